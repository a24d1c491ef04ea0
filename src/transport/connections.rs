use super::items::attach_items;
use super::settings::TcpKeys;
use super::stack::Stack;
use super::{Congestion, TcpSettings};
use crate::graph::{Builder, FaultKind, Target};
use crate::nodes::{Load, Peer, Transport};
use crate::packet::TcpHeader;
use crate::settings::{
    FromValue, Keys, Limit, Origin, Value, ValueError, Written, keys, serde_by_value,
};
use crate::units::{Distribution, Size, Time, bytes};

keys! {
    #[derive(Debug, Clone)]
    pub(crate) struct LoadKeys {
        /// An endpoint or a host, or a tag for each of its nodes.
        from: Peer [required],
        /// A node, or a tag to draw one from for each connection.
        to: Peer [required],
        /// Without it, a connection sends until `stop` or the run's end.
        send: Distribution<Size>,
        reply: Distribution<Size>,
        /// Requests and replies on each connection. The default is 1.
        exchanges: Limit<u64>,
        /// From the end of a reply to the next request.
        think: Distribution<Time>,
        /// Opens a new connection each time.
        interval: Distribution<Time>,
        /// In place of `interval`: Poisson arrivals that offer this share of the sender's link.
        load: Load,
        /// Connections from each sender. The default is 1, or with `interval` or `load` no limit.
        count: Limit<u64>,
        start: Distribution<Time>,
        stop: Limit<Time>,
    }
}

pub(crate) type ConnectionKeys = (LoadKeys, TcpKeys);

/// TCP connections as traffic, for [`Builder::connections`]. They carry counts, and no real bytes.
///
/// By default there is one, which opens at time zero and sends for as long as the run lasts.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// let (a, b) = (net.add("a", Host::new()), net.add("b", Host::new()));
/// net.link(a, b, Interface::new(Rate::mbit(50)).latency(ms(20)).buffer_packets(100));
/// net.connections("file", Connections::new(a, b).send(bytes(100_000)));
/// net.connections("rpc", Connections::new(a, b).send(bytes(200)).reply(bytes(900)).exchanges(20));
///
/// let report = net.build()?.run(Clock::fast(), None)?;
/// // The handshake, and then three rounds of slow start.
/// assert!((ms(145)..ms(155)).contains(&report.connection("file").unwrap().completion().max()));
/// assert_eq!(report.connection("rpc").unwrap().exchange().count(), 20);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Connections {
    pub(super) load: LoadKeys,
    pub(super) tcp: TcpKeys,
}

impl Connections {
    /// Between endpoints or hosts. `from` connects; it may be a [tag](Builder::tag), for each of its
    /// nodes other than `to`. With a tag as `to`, each connection goes to a node drawn from that, other than its sender.
    pub fn new(from: impl Into<Target>, to: impl Into<Target>) -> Self {
        let (from, to) = (Some(Peer(from.into())), Some(Peer(to.into())));
        Self { load: LoadKeys { from, to, ..LoadKeys::default() }, tcp: TcpKeys::default() }
    }

    /// Has each connection send this much, or each request be this large. A draw is at least one byte.
    #[must_use]
    pub fn send(mut self, size: impl Into<Distribution<Size>>) -> Self {
        self.load.send = Some(size.into());
        self
    }

    /// Has `to` answer with this much, once it has read all that was [sent](Self::send).
    #[must_use]
    pub fn reply(mut self, size: impl Into<Distribution<Size>>) -> Self {
        self.load.reply = Some(size.into());
        self
    }

    /// Sets how many requests each connection makes, one after the other. The default is 1, and
    /// `None` is no limit.
    #[must_use]
    pub fn exchanges(mut self, count: impl Into<Option<u64>>) -> Self {
        self.load.exchanges = Some(Limit(count.into()));
        self
    }

    /// Sets the pause between a reply's last byte and the next request.
    #[must_use]
    pub fn think(mut self, pause: impl Into<Distribution<Time>>) -> Self {
        self.load.think = Some(pause.into());
        self
    }

    /// Has each sender open a new connection after each `interval`, whatever became of the others.
    #[must_use]
    pub fn interval(mut self, interval: impl Into<Distribution<Time>>) -> Self {
        self.load.interval = Some(interval.into());
        self
    }

    /// In place of an [interval](Self::interval): Poisson arrivals whose bytes, with headers, offer this share of the
    /// sender's link as that is built. 0.6 is 60%. Replies that are larger than their requests count instead, on the
    /// link that brings them.
    #[must_use]
    pub fn load(mut self, share: f64) -> Self {
        self.load.load = Some(Load(share));
        self
    }

    /// Sets how many connections each sender opens. With no [interval](Self::interval), they open together.
    #[must_use]
    pub fn count(mut self, count: u64) -> Self {
        self.load.count = Some(Limit(Some(count)));
        self
    }

    /// Sets when a sender opens its first. Each sender of a tag has its own draw. The default is time zero,
    /// or a draw of the [interval](Self::interval) if that is random.
    #[must_use]
    pub fn start(mut self, start: impl Into<Distribution<Time>>) -> Self {
        self.load.start = Some(start.into());
        self
    }

    /// From `stop` on, no connection opens and no request is made, and one with no size sends nothing
    /// new. What has begun goes on to its end.
    #[must_use]
    pub fn stop(mut self, stop: Time) -> Self {
        self.load.stop = Some(Limit(Some(stop)));
        self
    }

    /// Sets the congestion control at both ends. The default is CUBIC.
    #[must_use]
    pub fn congestion(mut self, congestion: Congestion) -> Self {
        self.tcp.congestion = Some(congestion);
        self
    }

    /// Sets the sockets' settings at both ends. It keeps an earlier [`congestion`](Self::congestion),
    /// unless `settings` has its own.
    #[must_use]
    pub fn tcp(self, TcpSettings(settings): TcpSettings) -> Self {
        let congestion = settings.congestion.clone().or(self.tcp.congestion);
        Self { tcp: TcpKeys { congestion, ..settings }, ..self }
    }

    pub(super) fn stop_time(&self) -> Time {
        Limit::or(self.load.stop, None).unwrap_or(Time::MAX)
    }

    /// `None` is no limit.
    pub(super) fn per_sender(&self) -> Option<u64> {
        Limit::or(
            self.load.count,
            (self.load.interval.is_none() && self.load.load.is_none()).then_some(1),
        )
    }

    pub(super) fn has_larger_replies(&self) -> bool {
        self.load.reply.zip(self.load.send).is_some_and(|(reply, send)| reply.mean() > send.mean())
    }

    /// Whether its connections come one after another, and each has an end.
    pub(super) fn are_arriving_transfers(&self) -> bool {
        let has_gaps = self.load.load.is_some()
            || self.load.interval.is_some_and(|gap| gap.scale() > Time::ZERO);
        has_gaps && self.load.send.is_some() && self.per_connection().is_some()
    }

    /// The mean bytes of a connection's busier direction, with the headers of segments of `segment_size`, and the
    /// three segments with which an end opens and closes.
    pub(super) fn mean_bytes(&self, segment_size: u32) -> f64 {
        let with_headers = |size: Distribution<Size>| {
            let full = size.mean() / f64::from(segment_size);
            // The last segment of a drawn size is half full.
            let segments = if size.fixed().is_some() { full.ceil() } else { (full + 0.5).max(1.0) };
            size.mean() + segments * f64::from(TcpHeader::OVERHEAD)
        };
        let larger =
            self.load.send.into_iter().chain(self.load.reply).map(with_headers).fold(0.0, f64::max);
        larger * self.per_connection().map_or(f64::INFINITY, |count| count as f64)
            + 3.0 * f64::from(TcpHeader::OVERHEAD)
    }

    /// `None` is no limit.
    pub(super) fn per_connection(&self) -> Option<u64> {
        Limit::or(self.load.exchanges, Some(1))
    }

    pub(crate) fn is_endless(&self) -> bool {
        let is_open_ended = self.per_sender().is_none() || self.per_connection().is_none();
        self.stop_time() == Time::MAX && (is_open_ended || self.load.send.is_none())
    }

    /// The key at fault and the cause, if the settings make no sense.
    pub(super) fn check(&self) -> Result<(), (&'static str, String)> {
        let LoadKeys { send, reply, exchanges, think, interval, load, start, .. } = self.load;
        for (key, size) in [("send", send), ("reply", reply)] {
            size.map_or(Ok(()), |size| size.check()).map_err(|cause| (key, cause))?;
            if size.is_some_and(|size| size.scale() == bytes(0)) {
                return Err((key, "it must be above zero".into()));
            }
        }
        for (key, time) in [("think", think), ("interval", interval), ("start", start)] {
            time.map_or(Ok(()), |time| time.check()).map_err(|cause| (key, cause))?;
        }
        if let Some(load) = load.filter(|_| send.is_some() && self.per_connection() > Some(0)) {
            load.check(self.mean_bytes(1))?;
        }
        let has_gaps =
            load.is_some() || interval.is_some_and(|interval| interval.scale() > Time::ZERO);
        let (key, cause) = match () {
            () if reply.is_some() && send.is_none() => {
                ("reply", "it needs `send`, the size of the request")
            }
            () if load.is_some() && interval.is_some() => {
                ("load", "give `interval` or `load`, not both")
            }
            () if load.is_some() && send.is_none() => {
                ("load", "it needs `send`, the size of each connection")
            }
            () if load.is_some() && self.per_connection().is_none() => {
                ("load", "it needs a limit on `exchanges`")
            }
            () if exchanges.is_some() && reply.is_none() => ("exchanges", "it needs `reply`"),
            () if self.per_connection() == Some(0) => ("exchanges", "it must be above zero"),
            () if think.is_some() && exchanges.is_none() => ("think", "it needs `exchanges`"),
            () if self.per_sender().is_none() && !has_gaps => {
                ("interval", "with no time between connections, a `count` is needed")
            }
            () if start.and_then(|start| start.fixed()) > Some(self.stop_time()) => {
                ("stop", "it is before `start`")
            }
            () => return self.tcp.check(),
        };
        Err((key, cause.into()))
    }

    /// `keys` were read from `settings`.
    pub(crate) fn from_keys(
        (load, tcp): ConnectionKeys,
        settings: &Value,
    ) -> Result<Self, ValueError> {
        let connections = Self { load, tcp };
        connections.check().map_err(|(key, cause)| settings.error_at(key, cause))?;
        Ok(connections)
    }
}

impl Builder {
    /// Adds TCP connections, whose figures are in the [report](crate::Report::connection) under `name`.
    /// The build fails unless there is a route from each sender to the receiver, and one back.
    pub fn connections(&mut self, name: impl Into<String>, connections: Connections) -> &mut Self {
        let mut transport = self.service::<Transport>();
        let planned = &mut Stack::of(&mut transport).planned;
        planned.push((name.into(), connections));
        let is_first = planned.len() == 1;
        drop(transport);
        if is_first {
            self.attach(FaultKind::Connections, attach_items);
        }
        self
    }
}

serde_by_value!(Connections);

/// An item of a scenario's `connections`, without `name`.
impl FromValue for Connections {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Self::from_keys(ConnectionKeys::read(value, Origin::File)?, value)
    }
}

impl Written for Connections {
    fn show(&self) -> Value {
        (self.load.clone(), self.tcp.clone()).show()
    }

    fn write(&self) -> Result<Value, ValueError> {
        (self.load.clone(), self.tcp.clone()).write()
    }
}
