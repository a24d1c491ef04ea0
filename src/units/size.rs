use std::fmt;
use std::str::FromStr;

use super::number::{Decimal, ParseError, split_prefix, write_scaled};

/// An amount of data, in whole bytes.
///
/// Parsed from `1500B`, `64kB` (64,000 bytes), `64KiB` (65,536) or a bare number of bytes.
///
/// ```
/// use wirepace::*;
///
/// assert_eq!("64KiB".parse::<Size>()?, bytes(65_536));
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
