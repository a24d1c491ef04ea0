//! Segments leave in batches, as segmentation offload makes them, and a paced batch waits for its time.

use super::recovery::Phase;
use super::rtt::FIRST_RTO;
use super::sender::Sender;
use crate::units::{Rate, Time, bytes, ms};

/// Linux sends a connection's first segments unpaced.
const UNPACED: u8 = 10;
/// A batch waits to be filled only if the last left so recently, and the next ACK is expected as soon.
const LONGEST_DEFERRAL: Time = ms(1);

#[derive(Default)]
pub(super) struct Pacer {
    /// When the next batch may begin, and whether one is waiting for that.
    pub next: Time,
    pub is_waiting: bool,
    /// The segments left of the present batch, and those that it began with.
    pub left: u32,
    pub size: u32,
    /// How late the present batch began. Up to half of its time is made up.
    lateness: Time,
    sent: u8,
}

/// Why a sender that has something to send does not.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hold {
    Window,
    Pacing,
    OwnQueue,
}

impl Pacer {
    #[inline]
    pub fn note_sent(&mut self, now: Time, length: u32, rate: Option<Rate>) {
        self.left = self.left.saturating_sub(1);
        self.next = self.next.max(now);
        let Some(rate) = rate else { return };
        self.sent = self.sent.saturating_add(1);
        if self.sent >= UNPACED {
            // A rate of zero must not stop the connection for good.
            let time = (bytes(length.into()) / rate).min(FIRST_RTO);
            let made_up = self.lateness.min(time / 2);
            (self.next, self.lateness) = (self.next + time - made_up, self.lateness - made_up);
        }
    }
}

impl Sender {
    /// Begins a batch, unless one is under way.
    #[inline]
    pub(super) fn clear_to_send(&mut self, now: Time) -> Result<(), Hold> {
        let room = self.window.segments.saturating_sub(self.board.in_flight());
        if room == 0 {
            return Err(Hold::Window);
        } else if self.pacer.left > 0 {
            return Ok(());
        } else if now < self.pacer.next {
            return Err(Hold::Pacing);
        }
        let rate = self.pacing_rate();
        let quantum = self.batch_size(rate);
        if room < quantum && self.awaits_fuller_batch(now, room) {
            return Err(Hold::Window);
        }
        let size = room.min(quantum);
        if self.is_throttled(size, rate) {
            return Err(Hold::OwnQueue);
        }
        (self.pacer.left, self.pacer.size, self.pacer.lateness) =
            (size, size, now - self.pacer.next);
        Ok(())
    }

    /// A sender that is not paced goes by twice its window's rate early in slow start, and 1.2 times later.
    #[inline]
    fn pacing_rate(&self) -> Rate {
        self.window.pacing.unwrap_or_else(|| {
            let gain = if self.window.segments < self.window.threshold / 2 { 2.0 } else { 1.2 };
            let bits =
                self.window_size() as f64 * 8e9 * gain / self.rtt.smoothed().as_nanos() as f64;
            Rate::bit(bits as u64)
        })
    }

    #[inline]
    fn batch_size(&self, rate: Rate) -> u32 {
        // On a short path Linux makes batches larger: by 64 KiB, halved for each 512 µs of round trip.
        let extra = (1 << 16) >> (self.rtt.least.as_nanos() / 512_000).min(17);
        self.window.batch_at(rate, extra).max(if self.window.pacing.is_some() { 1 } else { 2 })
    }

    /// Linux's deferral for segmentation offload, with its `tcp_tso_win_divisor` of 3.
    fn awaits_fuller_batch(&self, now: Time, room: u32) -> bool {
        let is_ack_near = |oldest: Time| {
            oldest + self.rtt.smoothed() - now <= LONGEST_DEFERRAL.min(self.rtt.smoothed() / 2)
        };
        matches!(self.recovery.phase, Phase::Open | Phase::Reducing)
            && now - self.pacer.next <= LONGEST_DEFERRAL
            && room < self.window.segments / 3
            && self.unsent() > u64::from(room) * u64::from(self.window.segment_size)
            && self.board.first_sent().is_some_and(is_ack_near)
    }
}
