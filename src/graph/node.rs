use std::any::Any;
use std::io;

use super::{Context, Inlet, Packet, Setup};
use crate::settings::{Value, ValueError};
use crate::units::{Size, Time};

/// Anything in a network that packets pass through. The built-in nodes use this same trait.
///
/// A node owns its state, and hears only of packets, timers and commands. It must end each packet's
/// stay with [`Context::forward`], [`Context::deliver`] or [`Context::drop`], at once or later: a
/// packet that it merely lets go of stays counted as in flight.
///
/// ```
/// use wirepace::{Context, DropReason, Node, Packet, bytes};
///
/// struct Mtu;
///
/// impl Node for Mtu {
///     fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
///         if packet.size() <= bytes(1500) {
///             ctx.forward(packet);
///         } else {
///             ctx.drop(packet, DropReason::new("too_big"));
///         }
///     }
/// }
/// ```
pub trait Node: Any + Send {
    /// A packet has arrived.
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context);

    /// The network starts, at time zero.
    fn on_start(&mut self, _ctx: &mut Context) {}

    /// The timer that was set with `token` is due.
    fn on_timer(&mut self, _token: u64, _ctx: &mut Context) {}

    /// A [`Command`](super::Command) changes some of this node's settings. Read them all before
    /// changing any, so that a refused command has no effect. The network handles `up` itself.
    fn set(&mut self, settings: &Value, _ctx: &mut Context) -> Result<(), ValueError> {
        settings.fields(&[]).map(|_| ())
    }

    /// Whether [`set`](Self::set) would take `settings`. A command on a
    /// [tag](super::Builder::tag) asks every node first, so that it changes all or none. By default
    /// a tag can only take this node up and down.
    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        Err(settings.error("through a tag, this node can only be taken up and down"))
    }

    /// The present settings, as a map with the keys that [`set`](Self::set) takes.
    fn settings(&self) -> Value {
        Value::empty_map()
    }

    /// What sort of node this is, in summaries and in the names of unnamed nodes.
    /// The default is the name of the type.
    fn kind(&self) -> &'static str {
        let path = std::any::type_name::<Self>();
        let path = path.split('<').next().unwrap_or(path);
        path.rsplit("::").next().unwrap_or(path)
    }

    /// How many outputs it takes. The default is exactly one.
    fn role(&self) -> Role {
        Role::Relay
    }

    /// Called once as the network is built, to check settings, look up names and take random
    /// streams. It must not touch the outside world, since a mere check of the model calls it too.
    fn prepare(&mut self, _setup: &mut Setup) {}

    /// Whether it talks to the outside world. A network with such a node must be paced, and runs
    /// until its end time or until it is stopped.
    fn is_live(&self) -> bool {
        false
    }

    /// Called on a live node once the whole model has passed its checks, to open its sockets.
    fn open(&mut self, _inlet: Inlet) -> io::Result<()> {
        Ok(())
    }

    /// A packet has come from outside, through an [`Inlet`] or a [`Handle`](super::Handle). By
    /// default it is sent. A replay calls this too, but not [`open`](Self::open).
    fn on_input(&mut self, packet: Packet, ctx: &mut Context) {
        ctx.send(packet);
    }

    /// Called on a live node whenever the run has caught up with the wall clock, and often while it
    /// has not, to write out what the node has gathered.
    fn flush(&mut self) {}

    /// What waits in its queue, if it has one.
    fn backlog(&self) -> Option<Backlog> {
        None
    }

    /// How it has been used from time zero to `now`, if it has a queue.
    fn usage(&self, _now: Time) -> Option<Usage> {
        None
    }

    /// The mean delay that it adds, apart from queueing. A live run
    /// [warns](super::RunReport::warnings) when its lateness is large beside this.
    fn mean_delay(&self) -> Option<Time> {
        None
    }

    /// How long its queue takes to drain when full of 1,500-byte packets, if it has a limit. A live
    /// run warns when its lateness is large beside this too.
    fn drain_time(&self) -> Option<Time> {
        None
    }
}

/// A node's place in a graph, which decides how many outputs it takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Passes packets on to exactly one output.
    Relay,
    /// Passes packets on to one or more outputs.
    Fork,
    /// Packets end here. It has one output if it sends any, and otherwise needs none.
    End,
    /// A host, a switch or the like, which takes any number of outputs. What its context sends
    /// comes back to it, to be routed. Only built-in nodes can route.
    Device,
}

impl Role {
    pub(crate) fn passes_on(self) -> bool {
        matches!(self, Self::Relay | Self::Fork)
    }
}

/// How a node has been used, as means over time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Usage {
    pub(super) mean_queue: f64,
    /// NaN if it has none.
    pub(super) utilisation: f64,
}

impl Usage {
    /// The mean number of packets waiting, and the share of the time that it was serving one.
    pub fn new(mean_queue: f64, utilisation: impl Into<Option<f64>>) -> Self {
        Self { mean_queue, utilisation: utilisation.into().unwrap_or(f64::NAN) }
    }
}

/// What waits in a node's queue.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Backlog {
    packets: u64,
    size: Size,
}

impl Backlog {
    /// So many packets, of this size in all.
    pub fn new(packets: u64, size: Size) -> Self {
        Self { packets, size }
    }

    /// How many packets wait.
    pub fn packets(self) -> u64 {
        self.packets
    }

    /// Their size in all.
    pub fn size(self) -> Size {
        self.size
    }
}
