//! A random offset that changes slowly over time.

use std::num::NonZeroU64;

use super::mix;
use crate::units::{Time, ns};

/// It is uniform within a bound either way, and changes by at most 0.8 ns in each. So what it delays keeps its order,
/// and its mean delay at any rate. It depends on the time alone, and not on when it was last asked.
#[derive(Debug, Clone, Copy)]
pub struct Wander {
    bound: NonZeroU64,
    seed: u64,
}

impl Wander {
    pub fn new(bound: Time, seed: u64) -> Self {
        Self {
            bound: NonZeroU64::new(bound.as_nanos().min(1 << 60)).unwrap_or(NonZeroU64::MIN),
            seed,
        }
    }

    /// In nanoseconds. A phase moves evenly from one random point of a circle to the next, and is folded onto a line.
    #[inline]
    pub fn offset(self, now: Time) -> i64 {
        let (bound, now) = (self.bound.get(), now.as_nanos());
        let leg_length = (5 * bound).div_ceil(2);
        let (leg, within) = (now / leg_length, now % leg_length);
        let [from, to] = [leg, leg.wrapping_add(1)].map(|leg| mix(mix(self.seed, leg), 0));
        let speed = to.wrapping_sub(from).cast_signed() / leg_length.cast_signed();
        let phase = from.cast_signed().wrapping_add(speed * within.cast_signed());
        let above_least = (u128::from(phase.unsigned_abs()) * u128::from(bound)) >> 62;
        above_least as i64 - bound.cast_signed()
    }

    /// `delay` with the offset of `now`, and no less than zero.
    #[inline(never)]
    pub fn vary(self, delay: Time, now: Time) -> Time {
        ns(delay.as_nanos().saturating_add_signed(self.offset(now)))
    }
}
