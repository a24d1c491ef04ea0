//! Quantities, and how each is parsed and printed.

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

pub(crate) use distribution::Shape;
pub(crate) use fine::FineTime;
pub(crate) use number::{AMBIGUOUS_COMMA, Decimal, is_infinity, shift_point};
pub(crate) use time::Nanoseconds;
