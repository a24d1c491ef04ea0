//! The two-way link of a proxy or a shell, as a scenario's nodes.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use crate::settings::Value;
use crate::units::{Distribution, ParseError, Probability, Rate, Size, Time, ms};

const MIN_QUEUE_PACKETS: u64 = 100;
const TRACE_QUEUE_PACKETS: u64 = 1000;
const TYPICAL_PACKET_BITS: f64 = 1500.0 * 8.0;

/// A link between a client's side and a server's.
#[derive(Debug, Clone, Default)]
pub struct Link {
    /// From the client.
    pub up: Direction,
    /// To the client.
    pub down: Direction,
}

/// One direction of a [`Link`].
#[derive(Debug, Clone, Default)]
#[allow(missing_docs, reason = "each is the link flag of its name")]
pub struct Direction {
    pub delay: Time,
    pub jitter: Option<Time>,
    pub loss: Probability,
    pub rate: Option<Rate>,
    pub trace: Option<PathBuf>,
    pub burst: Option<Size>,
    pub queue: Option<QueueLimit>,
    pub discipline: Option<String>,
    pub ecn: bool,
    pub netem: Option<String>,
}

/// How much may wait in a direction's queue.
#[derive(Debug, Clone, Copy)]
pub enum QueueLimit {
    /// Written as a bare number.
    Packets(u64),
    /// Written with a unit.
    Size(Size),
}

impl FromStr for QueueLimit {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let count = text.trim_end_matches("packets").trim().parse();
        count.map(Self::Packets).or_else(|_| text.parse().map(Self::Size))
    }
}

/// A typical access link. `Display` gives its figures.
#[derive(Debug, Clone, Copy)]
pub struct Preset {
    /// What `--preset` calls it.
    pub name: &'static str,
    down: Rate,
    up: Rate,
    delay: Time,
}

impl Preset {
    /// Every preset.
    pub const ALL: [Self; 4] = [
        Self { name: "3g", down: Rate::kbit(1600), up: Rate::kbit(768), delay: ms(150) },
        Self { name: "lte", down: Rate::mbit(12), up: Rate::mbit(12), delay: ms(35) },
        Self { name: "dsl", down: Rate::kbit(1500), up: Rate::kbit(384), delay: ms(25) },
        Self { name: "satellite", down: Rate::mbit(25), up: Rate::mbit(3), delay: ms(300) },
    ];
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} down, {} up, {} each way", self.down, self.up, self.delay)
    }
}

impl From<Preset> for Link {
    fn from(Preset { down, up, delay, .. }: Preset) -> Self {
        let at = |rate| Direction { rate: Some(rate), delay, ..Direction::default() };
        Self { up: at(up), down: at(down) }
    }
}

/// Nodes by name, in the order that packets pass them.
pub(super) type Nodes = Vec<(String, Value)>;

impl Link {
    /// The nodes up, and the nodes down.
    pub(super) fn nodes(&self) -> [Nodes; 2] {
        let round_trip = self.up.delay + self.down.delay;
        [self.up.nodes("up", round_trip), self.down.nodes("down", round_trip)]
    }
}

impl Direction {
    /// Whether packets wait for a rate or a trace.
    pub fn has_queue(&self) -> bool {
        self.rate.is_some() || self.trace.is_some()
    }

    fn nodes(&self, way: &str, round_trip: Time) -> Nodes {
        let restrict =
            self.has_queue().then(|| (format!("{way}_queue"), self.restrict(round_trip)));
        restrict.into_iter().chain([(format!("{way}link"), self.channel())]).collect()
    }

    fn restrict(&self, round_trip: Time) -> Value {
        let product = |rate: Rate| {
            (rate.as_bits_per_sec() as f64 * round_trip.as_secs_f64() / TYPICAL_PACKET_BITS).ceil()
        };
        let usual = self
            .rate
            .map_or(TRACE_QUEUE_PACKETS, |rate| (product(rate) as u64).max(MIN_QUEUE_PACKETS));
        let limit = match self.queue.unwrap_or(QueueLimit::Packets(usual)) {
            QueueLimit::Packets(packets) => ("packets", Some(packets.into())),
            QueueLimit::Size(size) => ("bytes", Some(size.into())),
        };
        let queue = Value::sparse_map([
            limit,
            ("discipline", self.discipline.clone().map(Value::from)),
            ("ecn", self.ecn.then(|| true.into())),
        ]);
        Value::sparse_map([
            ("type", Some("restrict".into())),
            ("rate", self.rate.map(Value::from)),
            ("trace", self.trace.as_ref().map(|path| path.display().to_string().into())),
            ("burst", self.burst.map(Value::from)),
            ("queue", Some(queue)),
        ])
    }

    fn channel(&self) -> Value {
        let jittered = self
            .jitter
            .map(|jitter| Distribution::uniform(self.delay - jitter, self.delay + jitter));
        Value::sparse_map([
            ("type", Some("channel".into())),
            ("delay", Some(jittered.unwrap_or(self.delay.into()).into())),
            ("keep_order", Some(jittered.is_some().into())),
            ("loss", Some(self.loss.into())),
            ("netem", self.netem.clone().map(Value::from)),
        ])
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, {}",
            self.rate.map_or("a trace".to_owned(), |rate| rate.to_string()),
            self.delay
        )
    }
}

/// The keys of a scenario that has `nodes`, joined by `chains`.
pub(super) fn scenario<'a>(
    nodes: &[&Nodes],
    chains: impl IntoIterator<Item = Vec<&'a str>>,
) -> Value {
    let chains = chains.into_iter().map(|chain| Value::list(chain.into_iter().map(Value::from)));
    let nodes = nodes.iter().flat_map(|nodes| nodes.iter().cloned());
    Value::map([("nodes", Value::map(nodes)), ("chains", Value::list(chains))])
}

pub(super) fn names(nodes: &Nodes) -> Vec<&str> {
    nodes.iter().map(|(name, _)| name.as_str()).collect()
}
