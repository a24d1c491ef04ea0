//! When a source acts: sends a packet, opens a connection or begins a thread.

use crate::engine::{EventId, Rng};
use crate::graph::{Context, TimerKind};
use crate::units::{Distribution, Time};

/// A renewal process, with an end by count and by time. Each context is that of its source's node.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct ArrivalProcess {
    pub interval: Distribution<Time>,
    pub stream: Rng,
    /// `None` is no limit.
    pub remaining: Option<u64>,
    /// Nothing arrives at or after it, unless it is [`Time::MAX`].
    pub stop: Time,
    /// The next arrival, or when that would be but for its end.
    due: Time,
    timer: Option<EventId>,
}

impl ArrivalProcess {
    /// One with no end.
    pub fn new(interval: Distribution<Time>, stream: Rng) -> Self {
        Self { interval, stream, remaining: None, stop: Time::MAX, due: Time::ZERO, timer: None }
    }

    #[inline]
    pub fn gap(&mut self) -> Time {
        self.stream.sample(&self.interval)
    }

    /// The gap before the first arrival, where no start is given. Only a random interval has one, so that many sources
    /// do not begin together.
    pub fn first_gap(&mut self) -> Option<Time> {
        self.interval.fixed().is_none().then(|| self.gap())
    }

    /// Its timer is due. Counts the arrival.
    #[inline]
    pub fn arrive(&mut self, ctx: &mut Context) {
        (self.due, self.timer) = (Time::MAX, None);
        if let Some(remaining) = &mut self.remaining {
            *remaining -= 1;
            ctx.note_progress();
        }
    }

    /// Sets `timer` for an arrival at `time`, unless it has ended by then. Returns whether it did.
    #[inline]
    pub fn schedule(&mut self, time: Time, timer: impl TimerKind, ctx: &mut Context) -> bool {
        let goes_on = self.remaining != Some(0) && (time < self.stop || self.stop == Time::MAX);
        (self.due, self.timer) =
            (time, goes_on.then(|| ctx.set_own_timer(time - ctx.now(), timer)));
        goes_on
    }

    pub fn cancel(&mut self, ctx: &mut Context) {
        if let Some(timer) = self.timer.take() {
            ctx.cancel(timer);
        }
    }

    pub fn due(&self) -> Time {
        self.due
    }

    pub fn goes_on(&self) -> bool {
        self.timer.is_some()
    }
}
