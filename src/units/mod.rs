//! Quantities, and how each is parsed and printed.

mod adjust;
mod distribution;
mod fine;
mod histogram;
mod number;
mod probability;
mod range;
mod rate;
mod read;
mod serial;
mod size;
mod time;
mod value;

pub use distribution::{Distribution, Quantity};
pub use histogram::Histogram;
pub use number::ParseError;
pub use probability::Probability;
pub use rate::{PacketRate, Rate};
pub use read::{Fields, FromValue, ValueError};
pub use size::{Size, bytes};
pub use time::{Time, ms, ns, secs, us};
pub use value::Value;

pub(crate) use distribution::Shape;
pub(crate) use fine::FineTime;
pub(crate) use number::AMBIGUOUS_COMMA;
pub(crate) use range::{expand_range, is_range};
pub(crate) use read::suggestion;
pub(crate) use time::Nanoseconds;
#[cfg(feature = "scenario")]
pub(crate) use value::{Content, Entry, Place};
