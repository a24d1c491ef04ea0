//! Charging a packet to its sender until it has left its device, so that a sender can keep its own queue short.

use slab::Slab;

use super::core::Core;
use crate::graph::{Context, NodeId, Packet, Timer};
use crate::units::Time;

/// An account is open while a packet is charged to it.
pub(crate) type Accounts = Slab<Account>;

pub(crate) struct Account {
    /// The sender's node, and its timer.
    owner: (NodeId, Timer),
    bytes: u64,
    /// When the packet that is on its way out will have left, and its charge.
    leaving: (Time, u64),
    /// The sender is to be woken once no more than this is charged.
    wake_at_most: Option<u64>,
}

/// A sender's hold on its account, which comes and goes with its packets.
#[derive(Clone, Copy)]
pub(crate) struct Payer {
    timer: Timer,
    account: u32,
}

impl Payer {
    /// `timer`, at its node, wakes it.
    pub fn new(timer: Timer) -> Self {
        Self { timer, account: u32::MAX }
    }

    #[inline]
    fn account<'a>(&self, ctx: &'a mut Context) -> Option<&'a mut Account> {
        let owner = (ctx.node, self.timer);
        ctx.core.accounts.get_mut(self.account as usize).filter(|account| account.owner == owner)
    }

    /// The bytes that are charged to it now.
    #[inline]
    pub fn balance(&self, ctx: &mut Context) -> u64 {
        let now = ctx.now();
        self.account(ctx).map_or(0, |&mut Account { bytes, leaving: (end, charge), .. }| {
            bytes + if end > now { charge } else { 0 }
        })
    }

    /// Returns the account's number, for the packet to carry.
    #[inline]
    pub fn charge(&mut self, bytes: u64, ctx: &mut Context) -> u32 {
        match self.account(ctx) {
            Some(account) => account.bytes += bytes,
            None => {
                let (owner, leaving) = ((ctx.node, self.timer), (Time::ZERO, 0));
                let account = Account { owner, bytes, leaving, wake_at_most: None };
                self.account = ctx.core.accounts.insert(account) as u32;
            }
        }
        self.account
    }

    /// Has it woken once its balance, which is higher now, is no more than `bytes`.
    pub fn wait_for(&self, bytes: u64, ctx: &mut Context) {
        let now = ctx.now();
        match self.account(ctx) {
            Some(account) if account.bytes > bytes => account.wake_at_most = Some(bytes),
            Some(&mut Account { leaving: (end, _), .. }) => {
                ctx.set_own_timer(end - now, self.timer);
            }
            None => {}
        }
    }
}

impl Core {
    #[inline(never)]
    fn settle_charge(&mut self, number: u32, charge: u64, end: Time) {
        let (now, account) = (self.now(), &mut self.accounts[number as usize]);
        account.bytes -= charge;
        account.leaving = account.leaving.max((end, charge));
        let ((node, timer), left) = (account.owner, account.bytes);
        let is_awaited = account.wake_at_most.take_if(|most| left <= *most).is_some();
        if left == 0 {
            self.accounts.remove(number as usize);
        }
        if is_awaited {
            self.set_timer(end.max(now), node, timer);
        }
    }

    /// `packet` will have left its device at `end`, or has ended there.
    #[inline(always)]
    pub fn release_charge(&mut self, packet: &mut Packet, end: Time) {
        if let Some((account, charge)) = packet.take_charge() {
            self.settle_charge(account, charge, end);
        }
    }
}

impl Context<'_> {
    /// See [`Core::release_charge`].
    #[inline(always)]
    pub(crate) fn release_charge(&mut self, packet: &mut Packet, end: Time) {
        self.core.release_charge(packet, end);
    }
}
