//! The names that most programs use: `use wirepace::prelude::*;`.
//!
//! It can stand beside `rand::prelude`, so [`Rng`](crate::engine::Rng) and
//! [`Distribution`](crate::units::Distribution) are left to be imported by name. Later releases may add to it.

#[doc(no_inline)]
pub use crate::{
    async_trait,
    engine::Clock,
    fabric::{
        Flow, Host, Interface, Job, Layout, Message, Processor, Router, Subnet, Switch, TimingTable,
    },
    graph::{Builder, Command, Context, DropReason, Network, Node, NodeId, Packet, Report},
    nodes::{
        Actor, ActorContext, Broadcast, Chance, Channel, Delay, Discipline, Either, Endpoint,
        Gather, Link, Loss, Preset, QueueContext, QueueDiscipline, Queued, Reorder, Restrict,
        Scatter, Traffic,
    },
    settings::{Value, ValueError},
    steer::{Action, Monitor, Rule, Watch},
    sweep::{Axis, Sweep},
    transport::{Congestion, Connections, TcpSettings},
    units::{PacketRate, Probability, Rate, Size, Time, bytes, ms, ns, secs, us},
    workload::{Arrivals, Function},
};

#[cfg(feature = "live")]
pub use crate::live::Tun;
#[cfg(feature = "proxy")]
#[doc(no_inline)]
pub use crate::live::{Tcp, Udp};
#[cfg(feature = "files")]
#[doc(no_inline)]
pub use crate::scenario::Scenario;
#[cfg(feature = "http")]
#[doc(no_inline)]
pub use crate::server::{Server, serve};
