//! Times, sizes, rates and probabilities; distributions and histograms of them.
//!
//! Each quantity is a type, made with [`ms`], [`bytes`], [`Rate::mbit`] and the like. It parses from a
//! scenario's spelling, such as `20ms` or `10Mbit/s`, and prints and serializes in it. A [`Distribution`]
//! stands wherever a time or a size may be random, and a report's times come as a [`Histogram`].
//!
//! ```
//! use wirepace::prelude::*;
//!
//! let serialisation = bytes(1500) / "12Mbit/s".parse::<Rate>()?;
//! assert_eq!(serialisation * 2 + ms(40) / 2, ms(22));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cdf;
mod distribution;
mod fine;
mod histogram;
mod number;
mod probability;
mod rate;
mod size;
mod time;

pub use distribution::{Distribution, Quantity};
pub use histogram::Histogram;
pub use number::ParseError;
pub use probability::Probability;
pub use rate::{PacketRate, Rate};
pub use size::{Size, bytes};
pub use time::{Time, ms, ns, secs, us};

pub(crate) use cdf::Cdf;
pub(crate) use distribution::Shape;
pub(crate) use fine::FineTime;
pub(crate) use histogram::{Summary, summary_counts};
pub(crate) use number::{AMBIGUOUS_COMMA, Decimal, is_infinity, shift_point};
pub(crate) use time::Nanoseconds;
