use std::ops::{Add, Mul, Sub};

use super::{Rate, Size, Time, ns};

const ONE: u128 = 1 << 64;

/// Nanoseconds with 64 binary places, so that sums of service times do not drift. It saturates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(Rust, packed(8))]
pub(crate) struct FineTime(u128);

impl FineTime {
    pub const ZERO: Self = Self(0);
    pub const HALF_A_NANOSECOND: Self = Self(ONE / 2);
    /// Short of one by more than sums can have been rounded down.
    const ALMOST_A_NANOSECOND: Self = Self(ONE - (1 << 48));

    #[inline]
    pub fn of(time: Time) -> Self {
        Self(u128::from(time.as_nanos()) << 64)
    }

    #[inline(always)]
    pub fn from_bits(bits: u128) -> Self {
        Self(bits)
    }

    /// Its nanoseconds, times 2 to the 64th.
    #[inline(always)]
    pub fn to_bits(self) -> u128 {
        self.0
    }

    /// Rounds down, so that a sum which should be whole is not rounded up past it.
    pub fn ratio((nanos, divisor): (u64, u64)) -> Self {
        Self(Self::of(ns(nanos)).0 / u128::from(divisor.max(1)))
    }

    pub fn per_byte(rate: Rate) -> Self {
        Self::ratio((8_000_000_000, rate.as_bits_per_sec()))
    }

    /// Negative values and NaN give zero.
    #[inline]
    pub fn from_nanos(nanos: f64) -> Self {
        let whole = nanos as u64;
        let fraction = ((nanos - whole as f64) * (1u64 << 32) as f64) as u32;
        Self(u128::from(whole) << 64 | u128::from(fraction) << 32)
    }

    #[inline]
    pub fn as_nanos(self) -> f64 {
        self.round_down().as_nanos() as f64 + f64::from((self.0 >> 32) as u32) / (1u64 << 32) as f64
    }

    /// Of this much work, whose last part ends at `done`, the share of the time up to `now` that it fills.
    pub fn share_of(self, done: Self, now: Time) -> f64 {
        ((self - (done - Self::of(now))).as_nanos() / now.as_nanos().max(1) as f64).min(1.0)
    }

    #[inline]
    pub fn round_down(self) -> Time {
        ns((self.0 >> 64) as u64)
    }

    #[inline]
    pub fn round(self) -> Time {
        (self + Self::HALF_A_NANOSECOND).round_down()
    }

    #[inline]
    pub fn round_up(self) -> Time {
        self.round_down() + ns(u64::from(self.0 as u64 != 0))
    }

    /// The first multiple of `step` that is not before this time; itself, if `step` is zero.
    pub fn next_multiple_of(self, step: Self) -> Self {
        match step.0 {
            0 => self,
            step => Self(self.0.checked_next_multiple_of(step).unwrap_or(u128::MAX)),
        }
    }

    /// The first nanosecond at which this [is due](Self::is_due).
    pub fn due_at(self) -> Time {
        (self + Self(ONE) - Self::ALMOST_A_NANOSECOND).round_down()
    }

    /// Whether this has come by `now`, allowing for `now` having been rounded to a nanosecond.
    #[inline]
    pub fn is_due(self, now: Self) -> bool {
        self - now < Self::ALMOST_A_NANOSECOND
    }
}

impl Add for FineTime {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Add<Time> for FineTime {
    type Output = Self;
    #[inline]
    fn add(self, other: Time) -> Self {
        self + Self::of(other)
    }
}

impl Sub for FineTime {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for FineTime {
    type Output = Self;
    #[inline]
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor.into()))
    }
}

/// A time per byte, times so many bytes.
impl Mul<Size> for FineTime {
    type Output = Self;
    #[inline]
    fn mul(self, size: Size) -> Self {
        self * size.as_bytes()
    }
}
