//! A network simulator and real-time emulator.
//!
//! Describe a network once. Run it as fast as the processor allows to get answers, or paced to the
//! wall clock with real programs talking through it.
//!
//! ```
//! use wirepace::*;
//!
//! let mut net = Network::builder().seed(7);
//! let client = net.add("client", Endpoint::new().traffic(Traffic::poisson(ms(2)).count(5000)));
//! let server = net.add("server", Endpoint::new());
//! net.chain()
//!     .node(client)
//!     .named("uplink", Restrict::rate(Rate::mbit(10)).queue_packets(100))
//!     .named("wan", Channel::new().delay(Delay::normal(ms(20), ms(2))).loss(0.01))
//!     .node(server);
//!
//! let report = net.build()?.run(Clock::fast(), None)?;
//! assert_eq!(report[server].packets_in() + report["wan"].dropped(DropReason::LOSS), 5000);
//! println!("{report}");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Where to look
//!
//! | To | See |
//! |---|---|
//! | Describe a network | [`Builder`], [`Chain`] |
//! | Use the built-in nodes | [`Endpoint`], [`Channel`], [`Restrict`], [`Scatter`], [`Gather`], [`Broadcast`] |
//! | Shape a link | [`Discipline`], [`Netem`], [`LinkTrace`] |
//! | Build a routed network | [`Host`], [`Switch`], [`Router`], [`Builder::link`], [`Layout`], [`Profile`] |
//! | Load it | [`Message`], [`Flow`], [`Job`] |
//! | Time a computation on it | [`Builder::pattern`], [`Function`], [`TimingTable`] |
//! | Make traffic | [`Traffic`], [`Packet`], [`Actor`] |
//! | Write a node | [`Node`], [`Context`] |
//! | Run it, and schedule events | [`Network`], [`Clock`] |
//! | Change it as it runs | [`Command`], [`Handle`] |
//! | Have it check and repair itself | [`Builder::constraint`], [`Monitor`], [`Rule`], [`Script`] |
//! | Run it many times, with intervals | [`Sweep`] |
//! | Read the results | [`Report`], [`HtmlReport`], [`Builder::on_transfer`] |
//!
//! # Guarantees
//!
//! 1. **Order.** Events run in time order, and ties in the order they were scheduled. Nothing runs
//!    in the past. A hop that takes no time is part of the event that caused it.
//! 2. **Repeatability.** The same model, seed and inputs give the same report (all but its `run`
//!    part), whether fast, stepped or paced, and whatever the queue's tuning. Each random model has
//!    its own stream, derived from the seed and its node's name, so a new named node disturbs no
//!    other's draws.
//! 3. **Conservation.** Every packet is delivered, dropped with a named reason, or still in flight.
//! 4. **Honest pacing.** An event never runs early. Model time is never rounded to the wall clock,
//!    so lateness does not add up along a path. Lateness, and packets lost because the emulator
//!    itself was overloaded, are reported apart from what the model did.
//! 5. **No panic on input.** A bad model, file, flag or request gives an error that names the place
//!    and the cause.
//!
//! # Cargo features
//!
//! With `default-features = false` the library simulates without tokio, HTTP or clap.
//!
//! | Feature | Adds |
//! |---|---|
//! | `scenario` | `Scenario`, `Recording`: networks from YAML and JSON, and replays |
//! | `live` | `Udp`, `Tcp`, `Tun`: real programs through a network; captures |
//! | `metrics` | `Metrics`: figures to any recorder of the `metrics` crate |
//! | `server` | `Server`: a live page, `/metrics` for Prometheus, and control over HTTP |
//! | `cli` (default) | All of those, and the `wirepace` command |

mod engine;
mod fabric;
mod graph;
#[cfg(feature = "live")]
mod live;
mod nodes;
#[cfg(feature = "scenario")]
mod scenario;
#[cfg(feature = "server")]
mod server;
mod settings;
mod steer;
mod sweep;
mod telemetry;
mod units;
mod workload;

/// Goes on each `impl` of [`Actor`].
pub use async_trait::async_trait;
pub use engine::{Clock, EventId, QueueTuning, Rng, WhenBehind};
pub use fabric::{
    Delivery, Flow, Forwarder, Host, Interface, Job, JobReport, Latency, Layout, Message,
    MessageLost, Processor, Profile, Router, Subnet, Switch, TimingTable,
};
pub use graph::{
    Backlog, BuildError, Builder, Chain, ChainItem, Command, CommandError, CommandRecord,
    ConstraintReport, Context, DropReason, Dropped, EventInfo, Fact, Fault, FaultKind, FlowReport,
    Handle, HandleError, Inlet, Measure, Network, Node, NodeId, NodeRef, NodeReport, Observed,
    Outcome, Outline, Packet, Reply, Report, Role, RunError, RunReport, Running, Setup, Spent,
    Step, Target, Transfer, Usage,
};
#[cfg(feature = "live")]
pub use live::{Address, Tcp, Tun, Udp};
pub use nodes::{
    Actor, ActorContext, Broadcast, Chance, Channel, Delay, Discipline, Elapsed, Endpoint, Gather,
    LinkTrace, LinkTraceError, Loss, Netem, NetemError, Release, Reorder, Restrict, Scatter,
    Traffic,
};
#[cfg(feature = "scenario")]
pub use scenario::{
    Experiment, ModelFolder, Payloads, Problem, Recording, ReplayError, Scenario, ScenarioError,
};
#[cfg(feature = "server")]
pub use server::{Server, serve};
pub use settings::{Fields, FromValue, Value, ValueError};
pub use steer::{Action, Monitor, Reading, Rule, Script, Watch, When};
pub use sweep::{
    Axis, Estimate, PointReport, Shard, Slurm, Sweep, SweepError, SweepReport, Tally, Trial,
};
pub use telemetry::HtmlReport;
#[cfg(feature = "metrics")]
pub use telemetry::Metrics;
pub use units::{
    Distribution, Histogram, PacketRate, ParseError, Probability, Quantity, Rate, Size, Time,
    bytes, ms, ns, secs, us,
};
pub use workload::{Arrivals, Call, Function, Invocation, Pattern};

/// The version of the `metrics` crate that [`Metrics`] publishes to.
#[cfg(feature = "metrics")]
pub use ::metrics;

/// What only this package's own commands, benchmarks and fuzzers need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::engine::queue::EventQueue;
    #[cfg(feature = "live")]
    pub use crate::live::ip::{on_wire, read as read_ip, span as span_of_ip};
    #[cfg(feature = "live")]
    pub use crate::live::link::{Direction, Link, Preset, QueueLimit};
    #[cfg(feature = "live")]
    pub use crate::live::proxy::Proxy;
    #[cfg(all(feature = "live", target_os = "linux"))]
    pub use crate::live::shell::Shell;
    #[cfg(all(feature = "live", unix))]
    pub use crate::live::signals::{keep_exit_statuses, note_ignored, was_ignored};
    #[cfg(feature = "scenario")]
    pub use crate::scenario::text::{read_text, stream_text};
    pub use crate::telemetry::results::{PcesResults, ResultForm};
}

/// Runs the Rust in the README and the manual as tests.
#[cfg(all(doctest, feature = "server"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/library.md")]
#[doc = include_str!("../docs/metrics.md")]
struct Manual;
