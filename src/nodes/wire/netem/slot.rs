//! netem's `slot`: packets that are due wait, and leave in bursts, as on Wi-Fi or a cable modem.

use std::collections::BTreeMap;

use super::draws::Spread;
use crate::engine::{EventId, Rng};
use crate::graph::{Context, Packet, timers};
use crate::units::{FineTime, Time};

#[derive(Clone, Copy)]
pub(super) struct Slotting {
    /// The time from one slot to the next is this, and a multiple of `jitter` by `spread`.
    pub spacing: Time,
    pub jitter: Time,
    pub spread: Spread,
    /// A slot closes with the packet that reaches either. `u64::MAX` means unlimited.
    pub packets: u64,
    pub bytes: u64,
}

timers! {
    pub(in crate::nodes::wire) enum SlotTimer {
        Opens,
    }
}

/// The packets that wait for a slot.
#[derive(Default)]
pub(super) struct Slots {
    /// By due time, and then in the order they came.
    waiting: BTreeMap<(Time, u64), Packet>,
    arrivals: u64,
    /// When the next slot opens, once one has been drawn, and what it has room for.
    opens: Option<Time>,
    packets_left: u64,
    bytes_left: u64,
    timer: Option<(Time, EventId)>,
}

impl Slots {
    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn add(&mut self, due: Time, packet: Packet) {
        self.arrivals += 1;
        self.waiting.insert((due, self.arrivals), packet);
    }

    /// Sends what may leave now. As in Linux, a slot takes only what was due when it opened, and the
    /// next is drawn when the first packet has missed that.
    pub fn serve(&mut self, slotting: &Slotting, rng: &mut Rng, ctx: &mut Context) {
        let now = ctx.now();
        while let Some(&(due, _)) = self.waiting.keys().next() {
            let opens = match self.opens.filter(|&opens| opens >= due) {
                Some(opens) => opens,
                None => self.draw(slotting, now, rng),
            };
            if due.max(opens) > now {
                return self.wake_at(due.max(opens), ctx);
            }
            let Some((_, packet)) = self.waiting.pop_first() else { return };
            self.packets_left -= 1;
            self.bytes_left = self.bytes_left.saturating_sub(packet.size().as_bytes());
            ctx.forward(packet);
            if self.packets_left == 0 || self.bytes_left == 0 {
                self.draw(slotting, now, rng);
            }
        }
    }

    /// Lets every packet go, none before its due time or the next slot.
    pub fn release(&mut self, ctx: &mut Context) {
        let Self { waiting, opens, timer, .. } = std::mem::take(self);
        if let Some((_, timer)) = timer {
            _ = ctx.cancel(timer);
        }
        for ((due, _), packet) in waiting {
            ctx.forward_at(due.max(opens.unwrap_or_default()), 0, packet);
        }
    }

    fn draw(&mut self, slotting: &Slotting, now: Time, rng: &mut Rng) -> Time {
        let offset = slotting.jitter.as_nanos() as f64 * slotting.spread.draw(rng);
        let gap = FineTime::from_nanos(slotting.spacing.as_nanos() as f64 + offset);
        (self.packets_left, self.bytes_left) = (slotting.packets, slotting.bytes);
        *self.opens.insert(now + gap.round())
    }

    fn wake_at(&mut self, time: Time, ctx: &mut Context) {
        if self.timer.is_none_or(|(set_for, _)| set_for != time) {
            let stale =
                self.timer.replace((time, ctx.set_own_timer(time - ctx.now(), SlotTimer::Opens)));
            if let Some((_, timer)) = stale {
                _ = ctx.cancel(timer);
            }
        }
    }
}
