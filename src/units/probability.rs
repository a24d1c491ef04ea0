use std::fmt;
use std::str::FromStr;

use super::number::{Decimal, ParseError};

/// A probability, parsed from `1%` or `0.01`.
///
/// Any `f64` converts to one, so that models read well. [`Builder::build`](crate::Builder::build)
/// refuses those outside 0 to 1, naming the node.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Probability(f64);

impl Probability {
    /// Never.
    pub const ZERO: Self = Self(0.0);
    /// Always.
    pub const ONE: Self = Self(1.0);

    /// This probability as a fraction.
    pub const fn as_f64(self) -> f64 {
        self.0
    }

    /// A warning, if `text` is a bare `1`. That is certainty, and is more often meant as 1%.
    pub(crate) fn doubt(text: &str) -> Option<String> {
        (text.trim() == "1")
            .then(|| "`1` is 100%; for one packet in a hundred, write `1%`".to_owned())
    }

    pub(crate) fn check(self) -> Result<(), String> {
        if (0.0..=1.0).contains(&self.0) {
            Ok(())
        } else {
            Err(format!("a probability must be from 0 to 1, not {}", self.0))
        }
    }
}

impl From<f64> for Probability {
    fn from(fraction: f64) -> Self {
        Self(fraction)
    }
}

impl FromStr for Probability {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refuse = |cause| ParseError::new(text, "a probability", cause);
        let fraction = match Decimal::split(text).map_err(refuse)? {
            (number, "") => number.to_f64(0),
            (number, "%") => number.to_f64(-2),
            _ => return Err(refuse("write it as `1%` or `0.01`")),
        };
        if fraction > 1.0 {
            return Err(refuse("it must be from 0 to 1, or from 0% to 100%"));
        }
        Ok(Self(fraction))
    }
}

impl fmt::Display for Probability {
    /// A percentage where that reads back as the same number, and otherwise a fraction.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = format!("{}%", (self.0 * 1e10).round() / 1e8);
        if percent.parse() == Ok(*self) { f.pad(&percent) } else { f.pad(&self.0.to_string()) }
    }
}
