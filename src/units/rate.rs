use std::fmt;
use std::str::FromStr;

use super::number::{Decimal, ParseError, shift_point, split_prefix, write_scaled};

/// A data rate, in whole bits per second.
///
/// `10Mbit/s`, `10 Mbit` and `10Mbps` are bits; `10MB/s` is bytes. A bare number is refused.
///
/// ```
/// use wirepace::prelude::*;
///
/// assert_eq!("1.25MB/s".parse::<Rate>()?, Rate::mbit(10));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u64);

impl Rate {
    /// `count` bits per second.
    pub const fn bit(count: u64) -> Self {
        Self(count)
    }

    /// `count` × 1,000 bits per second.
    pub const fn kbit(count: u64) -> Self {
        Self(count.saturating_mul(1_000))
    }

    /// `count` × 1,000,000 bits per second.
    pub const fn mbit(count: u64) -> Self {
        Self(count.saturating_mul(1_000_000))
    }

    /// `count` × 1,000,000,000 bits per second.
    pub const fn gbit(count: u64) -> Self {
        Self(count.saturating_mul(1_000_000_000))
    }

    /// `count` bytes per second.
    pub const fn bytes_per_sec(count: u64) -> Self {
        Self(count.saturating_mul(8))
    }

    /// This rate in bits per second.
    pub const fn as_bits_per_sec(self) -> u64 {
        self.0
    }
}

impl FromStr for Rate {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refuse = |cause| ParseError::new(text, "a rate", cause);
        let (number, unit) = Decimal::split(text).map_err(refuse)?;
        let (scale, base) = split_prefix(unit);
        let bits = match (base, base.to_lowercase().as_str()) {
            ("B/s" | "Bps", _) | (_, "byte/s" | "bytes/s") => 8,
            ("b/s" | "bps", _) | (_, "bit" | "bits" | "bit/s" | "bits/s") => 1,
            (_, "b/s" | "bps") => {
                return Err(refuse("it could be bits or bytes; write `bit/s` or `B/s`"));
            }
            (_, "b") => return Err(refuse("that is an amount; write `bit/s` or `B/s`")),
            _ => return Err(refuse("it needs a unit, as in `10Mbit/s` or `1.25MB/s`")),
        };
        number.times(scale * bits).map(Self).map_err(refuse)
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, &["bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"])
    }
}

/// A number of packets, threads or tasks per second, to a millionth of one.
///
/// Parsed from `100`, `0.5`, `100/s`, `100pps` or `2kpps`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PacketRate(u64);

impl PacketRate {
    const ONE: u64 = 1_000_000;

    /// `packets` per second. Negative values and NaN give zero, which a network refuses.
    pub fn per_sec(packets: impl Into<f64>) -> Self {
        Self((packets.into() * Self::ONE as f64).round() as u64)
    }

    /// This rate in packets per second.
    pub fn as_per_sec(self) -> f64 {
        self.0 as f64 / Self::ONE as f64
    }

    /// The time per packet in nanoseconds, as an exact numerator and denominator.
    pub(crate) fn period(self) -> (u64, u64) {
        (1_000_000_000 * Self::ONE, self.0)
    }
}

impl FromStr for PacketRate {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refuse = |cause| ParseError::new(text, "a packet rate", cause);
        let (number, unit) = Decimal::split(text).map_err(refuse)?;
        let (scale, base) = split_prefix(unit);
        if !matches!(base.to_lowercase().as_str(), "" | "/s" | "pps") {
            return Err(refuse("write packets per second, as in `100` or `2kpps`"));
        }
        number.times(scale * Self::ONE).map(Self).map_err(refuse)
    }
}

impl fmt::Display for PacketRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}/s", shift_point(self.0, Self::ONE.ilog10())))
    }
}
