//! Bridges between a network and real sockets.

mod address;
mod edge;
mod udp;

pub use udp::Udp;

#[cfg(feature = "server")]
pub(crate) use {address::Address, edge::Edge};
