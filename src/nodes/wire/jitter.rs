//! Varying a delay evenly by up to a bound either way.

use crate::engine::{Rng, Wander};
use crate::units::Time;

pub(super) struct Jitter {
    pub bound: Time,
    rng: Rng,
    /// For packets that keep their order with no need to wait for each other.
    pub wander: Wander,
}

impl Jitter {
    /// `None` for a bound of zero. Its real stream comes later.
    pub fn new(bound: Time) -> Option<Self> {
        (bound > Time::ZERO).then(|| Self::seeded(bound, Rng::new(0)))
    }

    pub fn seeded(bound: Time, rng: Rng) -> Self {
        Self { bound, wander: Wander::new(bound, rng.clone().next_u64()), rng }
    }

    /// A packet's own offset, in nanoseconds.
    #[inline]
    pub fn draw(&mut self) -> f64 {
        (2.0 * self.rng.fraction() - 1.0) * self.bound.as_nanos() as f64
    }
}
