use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};
use std::str::FromStr;
use std::time::Duration;

use super::number::{Decimal, ParseError, write_scaled};

const SECOND: u64 = 1_000_000_000;

/// A span of model time, or the instant that long after a run's start, in whole nanoseconds.
///
/// Arithmetic saturates at zero and at [`Time::MAX`].
///
/// ```
/// use wirepace::{Time, us};
///
/// assert_eq!("0.25 ms".parse::<Time>(), Ok(us(250)));
/// assert_eq!(us(1500).to_string(), "1.5ms");
/// assert_eq!((us(10) / 4, us(10) * 1.5, us(10) / us(4)), (us(5) / 2, us(15), 2.5));
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

/// `count` nanoseconds.
pub const fn ns(count: u64) -> Time {
    Time(count)
}

/// `count` microseconds.
pub const fn us(count: u64) -> Time {
    Time(count.saturating_mul(1_000))
}

/// `count` milliseconds.
pub const fn ms(count: u64) -> Time {
    Time(count.saturating_mul(1_000_000))
}

/// `count` seconds.
pub const fn secs(count: u64) -> Time {
    Time(count.saturating_mul(SECOND))
}

impl Time {
    /// No time, and the start of a run.
    pub const ZERO: Self = Self(0);
    /// The end of the clock's range, about 584 years. No event runs at this time.
    pub const MAX: Self = Self(u64::MAX);

    /// The nearest time to `seconds`. Negative values and NaN give zero.
    pub fn from_secs_f64(seconds: f64) -> Self {
        Self((seconds * 1e9).round() as u64)
    }

    /// This time in nanoseconds.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// This time in seconds.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// This time `factor` times over, to the nearest nanosecond. `time * factor` is the same.
    pub fn mul_f64(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor).round() as u64)
    }

    /// This time to `digits` significant digits (at least one), for display.
    pub fn rounded(self, digits: u32) -> Self {
        let step = 10u64.pow((self.0.max(1).ilog10() + 1).saturating_sub(digits.max(1)));
        Self(self.0.saturating_add(step / 2) / step * step)
    }
}

impl Add for Time {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Time {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Time {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Time {
    type Output = Self;
    #[inline]
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl SubAssign for Time {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Mul<f64> for Time {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        self.mul_f64(factor)
    }
}

impl Mul<Time> for f64 {
    type Output = Time;
    fn mul(self, time: Time) -> Time {
        time.mul_f64(self)
    }
}

/// Rounds down. Dividing by zero gives [`Time::MAX`].
impl Div<u64> for Time {
    type Output = Self;
    fn div(self, parts: u64) -> Self {
        self.0.checked_div(parts).map_or(Self::MAX, Self)
    }
}

impl Div<f64> for Time {
    type Output = Self;
    fn div(self, divisor: f64) -> Self {
        Self((self.0 as f64 / divisor).round() as u64)
    }
}

impl Div for Time {
    type Output = f64;
    fn div(self, other: Self) -> f64 {
        self.0 as f64 / other.0 as f64
    }
}

impl Sum for Time {
    fn sum<I: Iterator<Item = Self>>(times: I) -> Self {
        times.fold(Self::ZERO, Self::add)
    }
}

impl<'a> Sum<&'a Self> for Time {
    fn sum<I: Iterator<Item = &'a Self>>(times: I) -> Self {
        times.copied().sum()
    }
}

impl From<Duration> for Time {
    #[inline]
    fn from(duration: Duration) -> Self {
        secs(duration.as_secs()) + ns(duration.subsec_nanos().into())
    }
}

impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        Self::from_nanos(time.0)
    }
}

/// The number in `text`, and its unit in nanoseconds.
fn split_time(text: &str) -> Result<(Decimal, u64), &'static str> {
    let (number, unit) = Decimal::split(text)?;
    // The capital of the micro sign lowers to the Greek letter, so both are listed.
    let unit = match unit.to_lowercase().as_str() {
        "ns" | "nsec" => 1,
        "us" | "µs" | "μs" | "usec" => 1_000,
        "ms" | "msec" => 1_000_000,
        "s" | "sec" | "secs" | "second" | "seconds" => SECOND,
        "min" | "mins" | "minute" | "minutes" => 60 * SECOND,
        "h" | "hour" | "hours" => 3_600 * SECOND,
        "d" | "day" | "days" => 86_400 * SECOND,
        "" => return Err("it needs a unit, as in `20ms` or `0s`"),
        _ => return Err("its unit must be ns, us, ms, s, min, h or d"),
    };
    Ok((number, unit))
}

impl FromStr for Time {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let nanos = split_time(text).and_then(|(number, unit)| number.times(unit));
        nanos.map(Self).map_err(|cause| ParseError::new(text, "a time", cause))
    }
}

/// A measured time, which keeps its fractions of a nanosecond.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Nanoseconds(pub f64);

impl FromStr for Nanoseconds {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let nanos = split_time(text).map(|(number, unit)| number.to_f64(0) * unit as f64);
        let nanos =
            nanos.and_then(|n| if n < u64::MAX as f64 { Ok(n) } else { Err("it is too large") });
        nanos.map(Self).map_err(|cause| ParseError::new(text, "a time", cause))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => f.pad("0s"),
            nanos => write_scaled(f, nanos, &["ns", "µs", "ms", "s"]),
        }
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
