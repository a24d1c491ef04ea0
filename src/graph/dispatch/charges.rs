//! Charging a packet to its sender until it has left its device, so that a sender can keep its own queue short.

use std::collections::VecDeque;

use slab::Slab;

use super::core::Core;
use crate::engine::{EventId, Rank};
use crate::graph::{Context, NodeId, Packet, Timer};
use crate::units::Time;

#[derive(Default)]
pub(crate) struct Accounts {
    open: Slab<Account>,
    /// The empty ones are closed when there are so many.
    crowd: usize,
}

struct Account {
    /// The sender's node, and its timer.
    owner: (NodeId, Timer),
    /// All that is charged, and the part of that whose departure is not known yet.
    bytes: u64,
    unscheduled: u64,
    /// The rest, in order.
    departures: VecDeque<Departure>,
    wait: Option<Wait>,
}

struct Departure {
    time: Time,
    charge: u64,
    packet: u64,
}

/// The sender is to be woken once no more than `most` is charged.
struct Wait {
    most: u64,
    rank: Rank,
    /// Set once it is known when that is.
    timer: Option<(Time, EventId)>,
}

impl Account {
    #[inline]
    fn balance(&mut self, now: Time) -> u64 {
        while let Some(left) = self.departures.pop_front_if(|first| first.time <= now) {
            self.bytes -= left.charge;
        }
        self.bytes
    }

    /// When its balance falls to `most`, if that is known.
    fn falls_to(&self, most: u64) -> Option<Time> {
        let mut excess = self.bytes.saturating_sub(most);
        if excess == 0 || self.unscheduled > most {
            return (excess == 0).then_some(Time::ZERO);
        }
        let last = self.departures.iter().find(|departure| {
            excess = excess.saturating_sub(departure.charge);
            excess == 0
        });
        Some(last?.time)
    }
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
        let (owner, accounts) = ((ctx.node, self.timer), &mut ctx.core.accounts.open);
        accounts.get_mut(self.account as usize).filter(|account| account.owner == owner)
    }

    /// The bytes that are charged to it now.
    #[inline]
    pub fn balance(&self, ctx: &mut Context) -> u64 {
        let now = ctx.now();
        self.account(ctx).map_or(0, |account| account.balance(now))
    }

    /// Ends any wait. Returns the account's number, for the packet to carry.
    #[inline]
    pub fn charge(&mut self, bytes: u64, ctx: &mut Context) -> u32 {
        let account = match self.account(ctx) {
            Some(account) => account,
            None => {
                self.account = ctx.core.open_account((ctx.node, self.timer));
                &mut ctx.core.accounts.open[self.account as usize]
            }
        };
        (account.bytes, account.unscheduled) = (account.bytes + bytes, account.unscheduled + bytes);
        if let Some(Wait { timer: Some((_, timer)), .. }) = account.wait.take() {
            ctx.cancel(timer);
        }
        self.account
    }

    /// Has it woken once its balance, which is higher now, is no more than `most`.
    pub fn wait_for(&self, most: u64, ctx: &mut Context) {
        let (rank, now) = (ctx.new_rank(), ctx.now());
        let Some(account) = self.account(ctx) else { return };
        let earlier = account.wait.replace(Wait { most, rank, timer: None });
        if let Some((_, timer)) =
            earlier.and_then(|wait| wait.timer).filter(|&(time, _)| time >= now)
        {
            ctx.cancel(timer);
        }
        ctx.core.review_wait(self.account);
    }
}

impl Core {
    #[cold]
    fn open_account(&mut self, owner: (NodeId, Timer)) -> u32 {
        let (now, Accounts { open, crowd }) = (self.now(), &mut self.accounts);
        if open.len() >= *crowd {
            open.retain(|_, account| account.balance(now) > 0);
            *crowd = 2 * open.len() + 64;
        }
        let departures = VecDeque::new();
        open.insert(Account { owner, bytes: 0, unscheduled: 0, departures, wait: None }) as u32
    }

    /// The packet with the id `packet` will have left its device at `time`, or has ended there.
    #[inline]
    fn settle_charge(&mut self, (number, charge): (u32, u64), packet: u64, time: Time) {
        let account = &mut self.accounts.open[number as usize];
        let (departures, departure) = (&mut account.departures, Departure { time, charge, packet });
        account.unscheduled -= charge;
        if departures.back().is_none_or(|last| last.time <= time) {
            departures.push_back(departure);
        } else {
            departures.insert(departures.partition_point(|other| other.time <= time), departure);
        }
        if account.wait.as_ref().is_some_and(|wait| wait.timer.is_none_or(|(due, _)| due > time)) {
            self.review_wait(number);
        }
    }

    /// Undoes that, for a packet that is to wait in its device after all. One that has left it is not charged again.
    pub fn restore_charge(&mut self, packet: &mut Packet) {
        let (Some(number), now) = (packet.tcp().map(|header| header.account), self.now()) else {
            return;
        };
        if let Some(account) = self.accounts.open.get_mut(number as usize)
            && let Some(last) = account
                .departures
                .iter()
                .rev()
                .take_while(|own| own.time > now)
                .position(|own| own.packet == packet.id)
            && let Some(departure) = account.departures.remove(account.departures.len() - 1 - last)
        {
            account.unscheduled += departure.charge;
            packet.set_marks_of_segment(true, false);
            self.review_wait(number);
        }
    }

    /// Sets or moves the timer of an account's wait, unless that is over.
    #[inline(never)]
    fn review_wait(&mut self, number: u32) {
        let (now, account) = (self.now(), &mut self.accounts.open[number as usize]);
        let Some(mut wait) = account.wait.take() else { return };
        let (due, (node, timer)) = (account.falls_to(wait.most), account.owner);
        if wait.timer.is_none_or(|(time, _)| time > now && Some(time) != due) {
            if let Some((_, timer)) = wait.timer {
                self.schedule.cancel(timer);
            }
            let due = due.map(|due| due.max(now));
            wait.timer =
                due.map(|due| (due, self.set_ranked_timer(due, Some(wait.rank), node, timer)));
        }
        self.accounts.open[number as usize].wait = Some(wait);
    }

    /// `packet` will have left its device at `end`, or has ended there.
    #[inline(always)]
    pub fn release_charge(&mut self, packet: &mut Packet, end: Time) {
        if let Some(charge) = packet.take_charge() {
            self.settle_charge(charge, packet.id, end);
        }
    }

    /// As [`release_charge`](Self::release_charge), for the packet of the hop in `slot`.
    #[inline(always)]
    pub fn release_charge_in(&mut self, slot: u32, end: Time) {
        let packet = &mut self.schedule.hops[slot].packet;
        if let (Some(charge), id) = (packet.take_charge(), packet.id) {
            self.settle_charge(charge, id, end);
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
