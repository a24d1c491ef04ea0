//! The hot path: moving packets between nodes, firing timers, and counting both.

mod bounds;
pub(super) mod charges;
#[cfg(feature = "sim")]
pub(super) mod companion;
pub(super) mod core;
mod events;
mod hop_table;
pub(super) mod hops;
pub(super) mod ledger;
mod lookahead;
pub(super) mod partitions;
mod prefetch;
mod reach;
pub(super) mod recall;
pub(super) mod receipts;
pub(super) mod schedule;
pub(super) mod topology;
mod watchdog;
mod ways;
