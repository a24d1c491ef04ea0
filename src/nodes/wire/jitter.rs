//! Varying a delay evenly by up to a bound either way.

use crate::engine::Rng;
use crate::units::Time;

/// How fast a wandering delay changes, in time per time. Below 1, so that no packet overtakes another.
const SLOPES: std::ops::Range<f64> = 0.1..0.8;
/// After so many changes of slope, the delay no longer depends on what it was.
const MEMORY: u64 = 32;

pub(super) struct Jitter {
    pub bound: Time,
    pub rng: Rng,
    /// From 0 to 4, in bounds: the offset rises from its least to its most in the first half, and falls in the second.
    phase: f64,
    slope: f64,
    /// When `phase` held, and when the slope next changes. `None` before the first packet.
    leg: Option<(Time, Time)>,
}

impl Jitter {
    /// `None` for a bound of zero. Its real stream comes later.
    pub fn new(bound: Time) -> Option<Self> {
        (bound > Time::ZERO).then(|| Self {
            bound,
            rng: Rng::new(0),
            phase: 0.0,
            slope: 0.0,
            leg: None,
        })
    }

    /// A packet's own offset, in nanoseconds.
    #[inline]
    pub fn draw(&mut self) -> f64 {
        (2.0 * self.rng.fraction() - 1.0) * self.bound.as_nanos() as f64
    }

    /// The offset of a delay that wanders over time, in nanoseconds. Packets keep their order with no need
    /// to wait for each other, so the mean is zero at any packet rate.
    pub fn wander(&mut self, now: Time) -> f64 {
        let (mut at, mut end) = match self.leg {
            Some((at, end)) if now - at <= self.bound * MEMORY => (at, end),
            _ => {
                self.phase = 4.0 * self.rng.fraction();
                (now, now)
            }
        };
        while end <= now && end < Time::MAX {
            self.phase += self.slope * ((end - at) / self.bound);
            self.slope = SLOPES.start + self.rng.fraction() * (SLOPES.end - SLOPES.start);
            (at, end) = (end, end + self.bound);
        }
        self.phase = (self.phase + self.slope * ((now - at) / self.bound)) % 4.0;
        self.leg = Some((now, end));
        (1.0 - (self.phase - 2.0).abs()) * self.bound.as_nanos() as f64
    }
}
