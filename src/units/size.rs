use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};
use std::str::FromStr;

use super::number::{Decimal, ParseError, split_prefix, write_scaled};
use super::{Rate, Time, ns};

/// An amount of data, in whole bytes.
///
/// Parsed from `1500B`, `64kB` (64,000 bytes), `64KiB` (65,536) or a bare number of bytes. Arithmetic
/// saturates.
///
/// ```
/// use wirepace::prelude::*;
///
/// assert_eq!("64KiB".parse::<Size>()?, bytes(65_536));
/// assert_eq!((bytes(1460) + bytes(40)) / Rate::mbit(12), ms(1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Size(u64);

/// `count` bytes.
pub const fn bytes(count: u64) -> Size {
    Size(count)
}

impl Size {
    /// This size in bytes.
    pub const fn as_bytes(self) -> u64 {
        self.0
    }
}

impl Add for Size {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Size {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl SubAssign for Size {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Mul<u64> for Size {
    type Output = Self;
    fn mul(self, count: u64) -> Self {
        Self(self.0.saturating_mul(count))
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self(0), Self::add)
    }
}

/// The time to send it, rounded up to a nanosecond as a restrict does. No rate gives [`Time::MAX`].
impl Div<Rate> for Size {
    type Output = Time;
    fn div(self, rate: Rate) -> Time {
        let (bit_nanos, rate) = (u128::from(self.0) * 8_000_000_000, rate.as_bits_per_sec());
        let nanos = (rate > 0).then(|| bit_nanos.div_ceil(rate.into()));
        nanos.and_then(|nanos| nanos.try_into().ok()).map_or(Time::MAX, ns)
    }
}

impl FromStr for Size {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refuse = |cause| ParseError::new(text, "a size", cause);
        let (number, unit) = Decimal::split(text).map_err(refuse)?;
        let (scale, base) = split_prefix(unit);
        if base == "b" {
            return Err(refuse("`b` could be bits or bytes; write `B` for bytes"));
        }
        if !unit.is_empty() && !matches!(base.to_lowercase().as_str(), "b" | "byte" | "bytes") {
            return Err(refuse("its unit must be B, kB, MB, GB, KiB, MiB or GiB"));
        }
        if scale == 1 && !number.is_whole() {
            return Err(refuse("it must be a whole number of bytes"));
        }
        number.times(scale).map(Self).map_err(refuse)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, &["B", "kB", "MB", "GB", "TB"])
    }
}
