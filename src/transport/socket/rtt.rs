//! The round-trip estimate, and the timers that follow from it.

use crate::units::{Time, ms, ns, secs};

pub(super) const FIRST_RTO: Time = secs(1);
pub(crate) const MAX_RTO: Time = secs(120);
const MIN_RTT_LIFE: Time = secs(300);

/// Linux's timer wheel at `HZ=250`. A delay is rounded up to a tick, and expires with its bucket.
/// Buckets are eight times as wide for each eightfold delay, so a long timer is up to 12% late.
#[derive(Clone, Copy)]
pub(super) struct TimerWheel {
    tick: Time,
}

impl TimerWheel {
    /// A least RTO below the default stands for a kernel with finer timers.
    pub fn new(min_rto: Time) -> Self {
        Self { tick: (min_rto / 50).clamp(ns(1), ms(4)) }
    }

    pub fn in_ticks(self, delay: Time) -> Time {
        self.tick * delay.as_nanos().div_ceil(self.tick.as_nanos())
    }

    /// With the mean lateness, since the phase of a host's wheel is arbitrary.
    #[inline]
    pub fn expiry(self, now: Time, delay: Time) -> Time {
        let (delay, mut bucket) = (self.in_ticks(delay), self.tick);
        while delay >= bucket * 63 && bucket < secs(2) {
            bucket = bucket * 8;
        }
        now + delay + bucket / 2
    }
}

/// RFC 6298, as Linux varies it: the least RTO bounds the variance term and not the sum, that term
/// falls only once a round, and a drop in the round trip hardly raises it.
pub(super) struct Rtt {
    smoothed: Time,
    deviation: Time,
    /// The variance term, and the largest that it was asked to be in this round.
    margin: Time,
    round_margin: Time,
    /// `Time::MAX` before the first sample.
    pub least: Time,
    least_at: Time,
    pub min_rto: Time,
    /// Timeouts since the last sample.
    pub backoff: u8,
    pub wheel: TimerWheel,
}

impl Rtt {
    pub fn new(min_rto: Time) -> Self {
        Self {
            smoothed: FIRST_RTO,
            deviation: Time::ZERO,
            margin: min_rto,
            round_margin: min_rto,
            least: Time::MAX,
            least_at: Time::ZERO,
            min_rto,
            backoff: 0,
            wheel: TimerWheel::new(min_rto),
        }
    }

    #[inline]
    pub fn smoothed(&self) -> Time {
        self.smoothed
    }

    /// One ACK's samples: from the oldest and from the newest segment that it covers.
    #[inline]
    pub fn sample(&mut self, now: Time, longest: Time, shortest: Time, is_new_round: bool) {
        let before = (self.least < Time::MAX).then_some(self.smoothed);
        if shortest <= self.least || now - self.least_at > MIN_RTT_LIFE {
            (self.least, self.least_at) = (shortest, now);
        }
        let towards =
            |from: Time, to: Time, parts: u64| from + (to - from) / parts - (from - to) / parts;
        (self.smoothed, self.deviation) = match before {
            None => (longest, longest / 2),
            Some(smoothed) => {
                let deviation = match smoothed - longest {
                    fall if fall > self.deviation => towards(self.deviation, fall, 32),
                    fall => towards(self.deviation, fall.max(longest - smoothed), 4),
                };
                (towards(smoothed, longest, 8), deviation)
            }
        };
        self.round_margin = self.round_margin.max(self.deviation * 4);
        self.margin = self.margin.max(self.round_margin);
        if is_new_round {
            (self.margin, self.round_margin) =
                (towards(self.margin, self.round_margin, 4), self.min_rto);
        }
        self.backoff = 0;
    }

    #[inline]
    pub fn rto(&self) -> Time {
        let base = self.smoothed + self.margin;
        match self.backoff {
            0 => base,
            times => self.wheel.in_ticks(base) * (1 << times.min(40)),
        }
        .min(MAX_RTO)
    }
}
