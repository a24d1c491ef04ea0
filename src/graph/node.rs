use std::any::Any;
use std::{fmt, io};

use super::{Context, Inlet, Lender, Packet, Scope, Setup};
use crate::settings::{Value, ValueError};
use crate::units::{Size, bytes};

/// Anything in a network that packets pass through. The built-in nodes use this same trait.
///
/// A node owns its state, and hears only of packets, timers and commands. It must end each packet's
/// stay with [`Context::forward`], [`Context::deliver`] or [`Context::drop`], at once or later: a
/// packet that it merely lets go of stays counted as in flight.
///
/// ```
/// use wirepace::{Context, DropReason, Node, Packet, bytes};
///
/// struct SizeLimit;
///
/// impl Node for SizeLimit {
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

    /// Itself, if it is a built-in link or half of one.
    #[doc(hidden)]
    fn lender(&mut self) -> Option<&mut dyn Lender> {
        None
    }

    /// The network starts, at time zero.
    fn on_start(&mut self, _ctx: &mut Context) {}

    /// The timer that was set with `token` is due.
    fn on_timer(&mut self, _token: u64, ctx: &mut Context) {
        ctx.warn_of_unheard_timer();
    }

    /// A [`Command`](super::Command) changes some of this node's settings. Read them all before
    /// changing any, so that a refused command has no effect. The network handles `up` itself.
    fn set(&mut self, settings: &Value, _ctx: &mut Context) -> Result<(), ValueError> {
        settings.fields(&[]).map(|_| ())
    }

    /// Checks `settings`, and returns a change that cannot fail. With this in place of [`set`](Self::set), the node
    /// can be changed through a [tag](super::Builder::tag): a command is planned for all its nodes before any changes.
    ///
    /// It is also called to try a command before the run, and the change is then dropped.
    fn plan(&self, _settings: &Value, _scope: Scope) -> Option<Result<Change, ValueError>> {
        None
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

    /// One of its measurements, if it has that.
    fn gauge(&self, _gauge: Gauge, _scope: Scope) -> Option<f64> {
        None
    }

    /// All that a report has of its queue, in one call.
    #[doc(hidden)]
    fn read_queue(&self, scope: Scope) -> QueueReading {
        let gauge = |gauge| self.gauge(gauge, scope);
        let size = || bytes(gauge(Gauge::QueueBytes).unwrap_or(0.0) as u64);
        let backlog =
            gauge(Gauge::QueuePackets).map(|packets| Backlog::new(packets as u64, size()));
        QueueReading {
            backlog,
            mean_length: backlog.and_then(|_| gauge(Gauge::MeanQueue)),
            utilisation: gauge(Gauge::Utilisation),
            fluid: Size::default(),
        }
    }

    /// Itself, if it talks to the outside world.
    fn live(&mut self) -> Option<&mut dyn Live> {
        None
    }
}

/// A node that talks to the outside world. A network with such a node must be paced, and runs until its end time or
/// until it is stopped.
pub trait Live {
    /// Opens its sockets, once the whole model has passed its checks.
    fn open(&mut self, inlet: Inlet) -> io::Result<()>;

    /// A packet has come from outside, through an [`Inlet`] or a [`Handle`](super::Handle). By
    /// default it is sent. A replay calls this too, but not [`open`](Self::open).
    fn on_input(&mut self, packet: Packet, ctx: &mut Context) {
        ctx.send(packet);
    }

    /// Writes out what it has gathered. It is called whenever the run has caught up with the wall clock, and often
    /// while it has not.
    fn flush(&mut self) {}
}

/// What a node can be [asked to measure](Node::gauge). Times are in nanoseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Gauge {
    /// The packets that wait in its queue.
    QueuePackets,
    /// Their size in bytes.
    QueueBytes,
    /// The mean queue length since time zero.
    MeanQueue,
    /// The share of the time since zero that it has been busy.
    Utilisation,
    /// The mean delay that it adds, apart from queueing. Routing by latency counts it.
    MeanDelay,
    /// The least time from any of its events until a packet reaches its output, if it does nothing else that
    /// could be seen from outside.
    LeastDelay,
    /// How long its queue takes to drain when full of 1,500-byte packets. A live run
    /// [warns](super::RunReport::warnings) when its lateness is large beside this, or beside the mean delay.
    DrainTime,
    /// The bits per second that it lets through, on average. A sender's `load` and a connection's slowdown count it.
    Rate,
}

/// See [`Node::read_queue`].
#[derive(Debug, Default)]
pub struct QueueReading {
    pub(crate) backlog: Option<Backlog>,
    pub(crate) mean_length: Option<f64>,
    pub(crate) utilisation: Option<f64>,
    /// What fluid flows have sent through it.
    pub(crate) fluid: Size,
}

type Apply = dyn FnOnce(&mut dyn Node, &mut Context);

/// What [`Node::plan`] has checked, and the network is yet to apply.
pub struct Change(Box<Apply>);

impl Change {
    /// `apply` is called with the node that planned it.
    pub fn new<N: Node>(apply: impl FnOnce(&mut N, &mut Context) + 'static) -> Self {
        Self(Box::new(|node, ctx| match downcast_mut(node) {
            Some(node) => apply(node, ctx),
            None => ctx.fail("it planned a change for a node of another type"),
        }))
    }

    /// Makes the change to `node`. A node that wraps another does this for that.
    pub fn apply(self, node: &mut dyn Node, ctx: &mut Context) {
        (self.0)(node, ctx);
    }
}

impl fmt::Debug for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Change").finish_non_exhaustive()
    }
}

/// So that a node whose type is chosen at run time can be added like any other.
#[deny(clippy::missing_trait_methods)]
impl Node for Box<dyn Node> {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        (**self).on_packet(packet, ctx);
    }

    fn lender(&mut self) -> Option<&mut dyn Lender> {
        (**self).lender()
    }

    fn on_start(&mut self, ctx: &mut Context) {
        (**self).on_start(ctx);
    }

    fn on_timer(&mut self, token: u64, ctx: &mut Context) {
        (**self).on_timer(token, ctx);
    }

    fn set(&mut self, settings: &Value, ctx: &mut Context) -> Result<(), ValueError> {
        (**self).set(settings, ctx)
    }

    fn plan(&self, settings: &Value, scope: Scope) -> Option<Result<Change, ValueError>> {
        (**self).plan(settings, scope)
    }

    fn settings(&self) -> Value {
        (**self).settings()
    }

    fn kind(&self) -> &'static str {
        (**self).kind()
    }

    fn role(&self) -> Role {
        (**self).role()
    }

    fn prepare(&mut self, setup: &mut Setup) {
        (**self).prepare(setup);
    }

    fn gauge(&self, gauge: Gauge, scope: Scope) -> Option<f64> {
        (**self).gauge(gauge, scope)
    }

    fn read_queue(&self, scope: Scope) -> QueueReading {
        (**self).read_queue(scope)
    }

    fn live(&mut self) -> Option<&mut dyn Live> {
        (**self).live()
    }
}

/// `node` as an `N`, also where it was added in a box.
pub(super) fn downcast<N: Node>(node: &dyn Node) -> Option<&N> {
    let node: &dyn Any = node;
    node.downcast_ref().or_else(|| downcast(&**node.downcast_ref::<Box<dyn Node>>()?))
}

pub(super) fn downcast_mut<N: Node>(node: &mut dyn Node) -> Option<&mut N> {
    let node: &mut dyn Any = node;
    match node.is::<N>() {
        true => node.downcast_mut(),
        false => downcast_mut(&mut **node.downcast_mut::<Box<dyn Node>>()?),
    }
}

/// For a node that [`downcast`] takes.
pub(super) fn unbox<N: Node>(node: Box<dyn Node>) -> N {
    match (node as Box<dyn Any>).downcast() {
        Ok(node) => *node,
        Err(boxed) => unbox(*boxed.downcast().expect("it is an `N` in boxes")),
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
    /// A source or a sink. It needs an output only if it sends packets.
    End,
    /// A switch, a router or the like, which takes any number of outputs. What its context sends
    /// comes back to it, to be routed. Only built-in nodes can route.
    Device,
}

impl Role {
    pub(crate) fn passes_on(self) -> bool {
        matches!(self, Self::Relay | Self::Fork)
    }
}

/// The contents of a node's queue, in packets and bytes.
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

    /// The queue length, in packets.
    pub fn packets(self) -> u64 {
        self.packets
    }

    /// The total size of the queued packets.
    pub fn size(self) -> Size {
        self.size
    }
}
