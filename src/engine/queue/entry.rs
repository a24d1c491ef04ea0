//! An event with what decides its turn.

use std::cmp::Ordering;
use std::num::NonZeroU64;

use crate::units::Time;

/// An event's turn among those of its instant. Ranks are given out in rising order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(NonZeroU64);

impl Rank {
    pub const FIRST: Self = Self(NonZeroU64::MIN);
    pub const LAST: Self = Self(NonZeroU64::MAX);

    #[inline(always)]
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Entry<T> {
    pub time: Time,
    pub rank: Rank,
    pub event: T,
}

impl<T> Entry<T> {
    /// One wide number compares without a branch.
    #[inline(always)]
    pub fn key(&self) -> u128 {
        u128::from(self.time.as_nanos()) << 64 | u128::from(self.rank.0.get())
    }
}

impl<T> Ord for Entry<T> {
    /// Reversed, because `BinaryHeap` pops its greatest.
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.key().cmp(&self.key())
    }
}

impl<T> PartialOrd for Entry<T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl<T> Eq for Entry<T> {}
