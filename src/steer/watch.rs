//! What a monitor can watch, and when it looks.

use std::fmt;

use crate::graph::Target;
use crate::nodes::Filter;
use crate::settings::{Fields, FromValue, Schema, Setting, Table, Value, ValueError, table};
use crate::units::{Time, secs};

macro_rules! watches {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// What a [`Monitor`] reads. Times are in seconds, and rates are per second of model time.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Watch {
            $($(#[$doc])* $variant,)*
        }

        pub(super) const WATCHES: &[(&str, Watch)] = &[$(($name, Watch::$variant),)*];
    };
}

watches! {
    /// Events run, in the whole network.
    Events = "events",
    /// Events that wait to run.
    EventsPending = "events_pending",
    /// Events run, over the window.
    EventsPerSecond = "events_per_second",
    /// Packets that have reached the node.
    PacketsIn = "packets_in",
    /// Packets that have left it.
    PacketsOut = "packets_out",
    /// Bytes that have reached it.
    BytesIn = "bytes_in",
    /// Bytes that have left it.
    BytesOut = "bytes_out",
    /// Packets that reached it, over the window.
    PacketsInPerSecond = "packets_in_per_second",
    /// Packets that left it, over the window.
    PacketsOutPerSecond = "packets_out_per_second",
    /// Bytes that reached it, over the window.
    BytesInPerSecond = "bytes_in_per_second",
    /// Bytes that left it, over the window.
    BytesOutPerSecond = "bytes_out_per_second",
    /// Packets that it has dropped.
    Drops = "drops",
    /// Packets that it dropped, over the window.
    DropsPerSecond = "drops_per_second",
    /// The time between its last two arrivals.
    Interarrival = "interarrival",
    /// The time between its last two sends.
    Intersend = "intersend",
    /// The time since its first arrival; zero before that.
    SinceFirstArrival = "since_first_arrival",
    /// The time since its last arrival, or else since the start.
    SinceLastArrival = "since_last_arrival",
    /// Packets in its queue.
    QueuePackets = "queue_packets",
    /// Bytes in its queue.
    QueueBytes = "queue_bytes",
    /// Its `bandwidth` or `rate`, in bits per second.
    Speed = "speed",
    /// The time since the packet was sent.
    Latency = "latency",
    /// The packet's size in bytes.
    Size = "size",
    /// The packet's [flow number](crate::Packet::flow), which serves as its port.
    Port = "port",
    /// The name of the packet's source, as text.
    Source = "source",
    /// The name of the packet's destination, as text; empty if it has none.
    Destination = "destination",
    /// The name of the node that the packet goes to next, as text. It serves as a hardware address.
    NextNode = "next_node",
    /// The packet's bytes, as text in UTF-8; empty if it has none.
    Contents = "contents",
    /// The bits that an item's connections have had read at both ends, over the window.
    Goodput = "goodput",
    /// Their latest round-trip sample.
    Rtt = "rtt",
    /// Their mean congestion window, in bytes.
    CongestionWindow = "congestion_window",
    /// The segments that they have sent again.
    Retransmits = "retransmits",
    /// Their retransmission timeouts.
    Timeouts = "timeouts",
    /// How many of them are under way.
    Open = "open",
    /// How many of them have failed.
    Failed = "failed",
    /// The latest one's time from connecting until its last byte was read.
    Completion = "completion",
    /// The latest request's time until the last byte of its reply.
    Exchange = "exchange",
}

/// When a [`Monitor`] reads its value, and has its constraint checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum When {
    /// As a packet reaches the node.
    Arrival,
    /// As a packet leaves it.
    Send,
    /// After it has dropped a packet.
    Drop,
    /// At the start, and after each command to it.
    Command,
    /// After each event in which a packet reached it, left it or was dropped, and after commands.
    Activity,
    /// After every event of the network.
    Event,
    /// After each such period. This adds events, but never keeps a run going.
    Every(Time),
}

impl When {
    /// As one of a set.
    #[inline(always)]
    pub(super) fn bit(self) -> u8 {
        match self {
            Self::Arrival => 1,
            Self::Send => 2,
            Self::Drop => 4,
            Self::Command => 8,
            Self::Activity => 16,
            Self::Event => 32,
            Self::Every(_) => 64,
        }
    }
}

impl Watch {
    pub(super) fn is_of_run(self) -> bool {
        matches!(self, Self::Events | Self::EventsPending | Self::EventsPerSecond)
    }

    pub(super) fn is_of_connections(self) -> bool {
        self as usize >= Self::Goodput as usize
    }

    pub(crate) fn is_text(self) -> bool {
        matches!(self, Self::Source | Self::Destination | Self::NextNode | Self::Contents)
    }

    pub(super) fn is_of_packet(self) -> bool {
        self.is_text() || matches!(self, Self::Latency | Self::Size | Self::Port)
    }

    pub(super) fn has_window(self) -> bool {
        self.name().ends_with("_per_second") || self == Self::Goodput
    }

    /// When its value changes. A packet is looked at as it leaves, unless none can.
    pub(super) fn changes(self, node_sends: bool) -> When {
        use Watch::*;
        match self {
            Events | EventsPending | EventsPerSecond => When::Event,
            Goodput | Rtt | CongestionWindow | Retransmits | Timeouts => When::Event,
            Open | Failed | Completion | Exchange => When::Event,
            PacketsIn | BytesIn | PacketsInPerSecond | BytesInPerSecond => When::Arrival,
            Interarrival | SinceFirstArrival | SinceLastArrival | Latency => When::Arrival,
            PacketsOut | BytesOut | PacketsOutPerSecond | BytesOutPerSecond => When::Send,
            Intersend | NextNode => When::Send,
            Drops | DropsPerSecond => When::Drop,
            QueuePackets | QueueBytes => When::Activity,
            Speed => When::Command,
            Size | Port | Source | Destination | Contents if node_sends => When::Send,
            Size | Port | Source | Destination | Contents => When::Arrival,
        }
    }

    fn name(self) -> &'static str {
        WATCHES[self as usize].0
    }
}

/// Its name in a scenario.
impl fmt::Display for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Something to watch, for a [constraint](crate::Builder::constraint).
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// net.chain()
///     .node(Endpoint::new().traffic(Traffic::burst(20)))
///     .named("link", Restrict::rate(Rate::mbit(1)))
///     .node(Endpoint::new());
/// net.constraint("short", Monitor::new("link", Watch::QueuePackets), |queue| queue.value() < 10.0);
/// let report = net.build()?.run(Clock::fast(), None)?;
/// assert!(report.constraint("short").unwrap().failures() > 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Monitor {
    pub(super) node: Option<Target>,
    pub(crate) connections: Option<String>,
    pub(crate) watch: Watch,
    pub(super) when: Option<When>,
    window: Option<Time>,
    pub(super) only: Option<Filter>,
}

impl Monitor {
    /// Watches a node, or each with a [tag](crate::Builder::tag) on its own.
    pub fn new(node: impl Into<Target>, watch: Watch) -> Self {
        Self { node: Some(node.into()), ..Self::of_run(watch) }
    }

    /// Watches the events of the whole network.
    pub fn of_run(watch: Watch) -> Self {
        Self { node: None, connections: None, watch, when: None, window: None, only: None }
    }

    /// Watches an item of [connections](crate::Builder::connections), with [`Watch::Goodput`] or one after it.
    pub fn of_connections(name: impl Into<String>, watch: Watch) -> Self {
        Self { connections: Some(name.into()), ..Self::of_run(watch) }
    }

    /// Sets when it samples. The default is whenever the value changes; for a packet's values that is
    /// as it leaves, or as it arrives at a node with no output. Latency is read on arrival.
    #[must_use]
    pub fn when(self, when: When) -> Self {
        Self { when: Some(when), ..self }
    }

    /// Sets the sliding window of a rate. The default is a second. It slides in steps of at
    /// most a thousandth of its length, and the time before the start counts as idle.
    #[must_use]
    pub fn window(self, window: Time) -> Self {
        Self { window: Some(window), ..self }
    }

    /// Has it see and count only the packets that match. It must watch what reaches or leaves its node.
    #[must_use]
    pub fn only(self, filter: Filter) -> Self {
        Self { only: Some(filter), ..self }
    }

    pub(super) fn window_length(&self) -> Time {
        self.window.unwrap_or(secs(1))
    }

    /// The key at fault and the cause, if it makes no sense whatever its node.
    pub(super) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let (watch, has_packet) =
            (self.watch, matches!(self.when, None | Some(When::Arrival | When::Send)));
        let needs_node = !matches!(self.when, None | Some(When::Event | When::Every(_)));
        Err(match self.node {
            Some(_) if self.connections.is_some() => {
                ("node", "give `node` or `connections`, not both")
            }
            _ if watch.is_of_connections() && self.connections.is_none() => {
                ("watch", "it needs `connections`, the name of an item")
            }
            None if self.connections.is_some() && !watch.is_of_connections() => (
                "watch",
                "connections have goodput, rtt, congestion_window, retransmits, timeouts, open, failed, completion and exchange",
            ),
            None if !watch.is_of_run() && !watch.is_of_connections() => {
                ("watch", "it needs a `node`")
            }
            Some(_) if watch.is_of_run() => {
                ("node", "events are counted for the whole run, with no node")
            }
            None if needs_node => ("on", "with no node, it can only be `event`"),
            _ if watch.is_of_packet() && !has_packet => {
                ("watch", "a packet is seen only `on` `send` or `arrival`")
            }
            _ if self.only.is_some()
                && !matches!(watch.changes(true), When::Arrival | When::Send) =>
            {
                ("only", "a filter needs a watch of the packets that reach or leave a node")
            }
            _ if self.window.is_some() && !watch.has_window() => ("window", "only a rate has one"),
            _ if self.window == Some(Time::ZERO) => ("window", "it must be above zero"),
            _ if self.when == Some(When::Every(Time::ZERO)) => ("every", "it must be above zero"),
            _ => return Ok(()),
        })
    }
}

const OCCASIONS: [(&str, When); 6] = [
    ("arrival", When::Arrival),
    ("send", When::Send),
    ("drop", When::Drop),
    ("command", When::Command),
    ("activity", When::Activity),
    ("event", When::Event),
];

impl Monitor {
    pub(crate) const KEYS: Table = table! {
        node: String::SCHEMA,
        connections: String::SCHEMA,
        watch: Schema::Made(|_| Schema::of_options(WATCHES)) => required,
        on: Schema::Made(|_| Schema::of_options(&OCCASIONS)),
        every: Time::SCHEMA,
        window: Time::SCHEMA,
        only: Filter::SCHEMA,
    };
}

fn read_when(fields: Fields) -> Result<Option<When>, ValueError> {
    match (fields.get::<Value>("on")?, fields.get("every")?) {
        (Some(_), Some(_)) => Err(fields.error("every", "give `on` or `every`, not both")),
        (Some(on), None) => on.keyword(&OCCASIONS).map(Some).map_err(|error| error.within("on")),
        (None, period) => Ok(period.map(When::Every)),
    }
}

impl FromValue for Watch {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.keyword(WATCHES)
    }
}

impl FromValue for Monitor {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields_of(&Self::KEYS)?;
        let monitor = Self {
            node: fields.get::<String>("node")?.map(Target::from),
            connections: fields.get("connections")?,
            watch: fields.require("watch")?,
            when: read_when(fields)?,
            window: fields.get("window")?,
            only: fields.get("only")?,
        };
        monitor.check().map_err(|(key, cause)| fields.error(key, cause))?;
        Ok(monitor)
    }
}
