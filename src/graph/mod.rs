//! Packets, nodes, the builder, and the network that runs them.

mod bounds;
mod build;
mod chores;
mod command;
mod context;
mod core;
mod error;
mod handle;
mod hooks;
mod hops;
mod ids;
#[cfg_attr(not(feature = "scenario"), allow(dead_code, reason = "only a scenario is recorded"))]
mod journal;
mod ledger;
mod network;
mod node;
mod observer;
mod outline;
mod overlay;
mod packet;
mod prefetch;
mod pressure;
mod report;
mod revision;
mod run;
mod schedule;
mod taps;
mod topology;
mod tracking;
mod warnings;
mod watchdog;
mod wires;

pub use build::{BuildError, Builder, Chain, ChainItem, Fault, FaultKind, Setup};
pub use command::{Command, CommandError};
pub use context::Context;
pub use error::RunError;
pub use handle::{Handle, HandleError, Inlet, Reply, Running};
pub use hooks::{Dropped, EventInfo, Transfer};
pub use ids::{NodeId, NodeRef, Target};
pub use network::Network;
pub use node::{Backlog, Node, Role, Usage};
pub use outline::Outline;
pub use packet::{DropReason, Packet};
pub use report::{
    CommandRecord, ConstraintReport, Fact, FlowReport, Measure, NodeReport, Observed, Outcome,
    Report, RunReport, Spent,
};
pub use run::Step;

pub(crate) use build::DEFAULT_SEED;
#[cfg(feature = "scenario")]
pub(crate) use build::MAX_TRIED;
pub(crate) use observer::{Crossing, Observer, Seen, Side, Stir, Treatment};
pub(crate) use overlay::Overlay;
pub(crate) use packet::Via;
pub(crate) use pressure::FULL_PRESSURE;
pub(crate) use report::{Cause, Measured};
pub(crate) use revision::Revision;
pub(crate) use taps::{Happening, Record, Sink};
pub(crate) use tracking::{FATE_TOKEN, Fate};

#[cfg(feature = "scenario")]
pub(crate) use journal::{Entry as JournalEntry, Journal, Moment};
#[cfg(feature = "live")]
pub(crate) use {packet::Signal, pressure::RELIEF_TOKEN};
