//! Settings as a tree of text, which scenario files and commands share.

mod distribution;
mod range;
mod read;
mod relative;
mod serde_bridge;
mod value;

pub use read::{Fields, FromValue, ValueError};
pub use value::Value;

pub(crate) use range::{expand_range, is_range};
pub(crate) use read::suggestion;
#[cfg(feature = "scenario")]
pub(crate) use value::{Content, Entry, Place};
