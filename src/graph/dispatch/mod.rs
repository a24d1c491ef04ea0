//! The hot path: moving packets between nodes, firing timers, and counting both.

mod bounds;
pub(super) mod charges;
pub(super) mod core;
mod events;
pub(super) mod executor;
pub(super) mod express;
mod fork_routes;
mod hop_table;
pub(super) mod hops;
pub(super) mod ledger;
mod lookahead;
pub(super) mod partitions;
mod reach;
pub(super) mod recall;
pub(super) mod receipts;
pub(super) mod schedule;
pub(super) mod topology;
mod watchdog;
