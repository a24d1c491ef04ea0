//! The hot path: moving packets between nodes, firing timers, and counting both.

mod bounds;
pub(super) mod charges;
#[cfg(feature = "sim")]
pub(super) mod companion;
pub(super) mod core;
pub(super) mod daemons;
mod events;
pub(super) mod hops;
pub(super) mod ledger;
mod lookahead;
pub(super) mod overlay;
pub(super) mod partitions;
mod prefetch;
mod reach;
pub(super) mod recall;
pub(super) mod receipts;
pub(super) mod schedule;
pub(super) mod topology;
pub(super) mod transport;
mod watchdog;
mod ways;
mod wires;
