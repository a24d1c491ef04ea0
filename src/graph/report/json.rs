//! The report's serialized form. Programs depend on its keys: add to them, and rename none. Keys that a later release
//! adds are passed over.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexMap;
use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::connection::{SizeClass, Timings};
use super::{
    Cause, ClassReport, CommandLog, CommandRecord, ConnectionReport, ConstraintReport,
    Conversation, Fact, FlowReport, Measure, ModelReport, NodeReport, Numbers, ObserverReport,
    Outcome, Report, RunReport, Share, Shares,
};
use crate::engine::Timing;
use crate::graph::dispatch::ledger::{Counter, NodeLedger, Totals};
use crate::graph::dispatch::topology::Topology;
use crate::graph::{CommandError, DropReason};
use crate::units::{Histogram, Rate, Size, Summary, Time, bytes};

const FORMAT_VERSION: u32 = 1;

/// A quantity as a report has it: a bare number of seconds or of bits per second. For `#[serde(with)]`.
pub(super) trait Plain: Sized {
    type Form: Serialize + DeserializeOwned;

    fn to_form(&self) -> Self::Form;

    fn from_form(form: Self::Form) -> Self;

    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_form().serialize(serializer)
    }

    fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::Form::deserialize(deserializer).map(Self::from_form)
    }
}

macro_rules! plain {
    ($($quantity:ty as $form:ty: $to:expr, $from:expr;)*) => {$(
        impl Plain for $quantity {
            type Form = $form;

            fn to_form(&self) -> $form {
                $to(self.clone())
            }

            fn from_form(form: $form) -> Self {
                $from(form)
            }
        }
    )*};
}

plain! {
    Time as f64: Time::as_secs_f64, Time::from_secs_f64;
    Rate as u64: Rate::as_bits_per_sec, Rate::bit;
    Vec<Time> as Vec<f64>:
        |all: Self| all.iter().map(Time::to_form).collect(),
        |all: Vec<f64>| all.into_iter().map(Time::from_form).collect();
}

/// Gives each type the serialized form of the struct that it converts to and from.
macro_rules! stored_as {
    ($($own:ty: $stored:ident),*) => {$(
        impl Serialize for $own {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $stored::from(self).serialize(serializer)
            }
        }

        impl<'de> Deserialize<'de> for $own {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $stored::deserialize(deserializer).map(Self::from)
            }
        }
    )*};
}

stored_as!(NodeReport: StoredNode, Numbers: StoredNumbers, ConnectionReport: StoredConnections, CommandRecord: StoredCommand);

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// `N` is a map of the nodes, of which there may be too many to copy.
#[derive(Serialize, Deserialize)]
struct Stored<'a, N> {
    version: u32,
    #[serde(default = "super::first_model")]
    model_version: u32,
    seed: u64,
    #[serde(with = "Plain")]
    sim_seconds: Time,
    #[serde(default, skip_serializing_if = "is_default", with = "Plain")]
    since_seconds: Time,
    events: u64,
    digest: String,
    in_flight: u64,
    packets: Totals,
    nodes: N,
    measures: Cow<'a, BTreeMap<String, Measure>>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    numbers: Cow<'a, BTreeMap<String, Numbers>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    unfinished_actors: Vec<String>,
    flows: IndexMap<String, FlowReport>,
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    connections: Cow<'a, IndexMap<Arc<str>, ConnectionReport>>,
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    observed: Cow<'a, IndexMap<Arc<str>, ObserverReport>>,
    warnings: Vec<String>,
    constraints: IndexMap<Arc<str>, ConstraintReport>,
    steering: Cow<'a, [CommandRecord]>,
    #[serde(default, skip_serializing_if = "is_default")]
    steering_omitted: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    stopped_by: Option<CommandRecord>,
    #[serde(default)]
    run: StoredRun,
}

struct NodesOf<'a>(&'a Report);

impl Serialize for NodesOf<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.nodes())
    }
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let model = &self.model;
        let stored = Stored {
            version: FORMAT_VERSION,
            model_version: model.version,
            seed: model.seed,
            sim_seconds: model.time,
            since_seconds: model.start,
            events: model.events.0,
            digest: format!("{:016x}", model.digest),
            in_flight: model.in_flight,
            packets: model.totals,
            nodes: NodesOf(self),
            measures: Cow::Borrowed(&model.measures),
            numbers: Cow::Borrowed(&model.numbers),
            unfinished_actors: self.unfinished_actors().map(String::from).collect(),
            flows: self.flows().map(|(name, flow)| (name.into(), flow)).collect(),
            connections: Cow::Borrowed(&model.connections),
            observed: Cow::Borrowed(&model.observed),
            warnings: model.warnings.clone(),
            constraints: model.constraints.iter().cloned().collect(),
            steering: self.steering().into(),
            steering_omitted: model.commands.omitted,
            stopped_by: model.commands.stopped_by.clone(),
            run: (&self.run).into(),
        };
        stored.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Report {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Stored::deserialize(deserializer)?.into_report().map_err(de::Error::custom)
    }
}

impl Stored<'_, IndexMap<String, NodeReport>> {
    fn into_report(mut self) -> Result<Report, String> {
        if self.version != FORMAT_VERSION {
            return Err(format!(
                "this wirepace reads reports of version {FORMAT_VERSION}, not {}",
                self.version
            ));
        }
        // Some reports leave out the nodes that no packet reached.
        for name in self.flows.keys() {
            self.nodes.entry(name.clone()).or_insert_with(|| StoredNode::default().into());
        }
        // No network has this number, so no node handle fits the report.
        let mut topology = Topology::new(u32::MAX);
        for name in self.nodes.keys() {
            topology.add_name(name.clone());
        }
        let topology = Arc::new(topology);
        let find = |name: &String| topology.locate(&name.into());

        let mut commands = CommandLog::default();
        for command in self.steering.into_owned() {
            commands.add(command);
        }
        (commands.omitted, commands.stopped_by) = (self.steering_omitted, self.stopped_by);
        let flows = self.flows.iter().map(|(name, &flow)| Ok((find(name)?, flow)));
        let mut flows: Vec<_> = flows.collect::<Result<_, String>>()?;
        flows.sort_by_key(|&(node, _)| node);
        let model = ModelReport {
            version: self.model_version,
            seed: self.seed,
            start: self.since_seconds,
            time: self.sim_seconds,
            in_flight: self.in_flight,
            events: super::Cost(self.events),
            number: super::Cost(0),
            digest: u64::from_str_radix(&self.digest, 16)
                .map_err(|_| "`digest` is not hexadecimal")?,
            totals: self.packets,
            nodes: self.nodes.into_values().collect(),
            measures: self.measures.into_owned(),
            numbers: self.numbers.into_owned(),
            unfinished_actors: self.unfinished_actors.iter().map(find).collect::<Result<_, _>>()?,
            flows,
            connections: self.connections.into_owned(),
            observed: self.observed.into_owned(),
            commands,
            constraints: self.constraints.into_iter().collect(),
            warnings: self.warnings,
        };

        let (run, mut dropped) = (self.run, BTreeMap::new());
        for (name, counts) in run.dropped {
            let node = find(&name)?;
            dropped.extend(counts.into_iter().map(|(reason, count)| ((node, reason), count)));
        }
        let run = RunReport {
            topology: topology.clone(),
            wall: run.wall_seconds,
            timing: Timing::of_report(
                run.paced.then_some(run.lateness),
                run.slipped_seconds,
                run.kept_time != Some(false),
            ),
            dropped,
            warnings: run.warnings,
            is_late_for_model: false,
            error: run.error,
            conversations: run.conversations,
        };
        Ok(Report { topology, model, run })
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct StoredRun {
    #[serde(with = "Plain")]
    wall_seconds: Time,
    paced: bool,
    lateness: Histogram,
    kept_time: Option<bool>,
    #[serde(with = "Plain")]
    slipped_seconds: Time,
    dropped: BTreeMap<String, BTreeMap<DropReason, u64>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    conversations: Vec<Conversation>,
}

impl From<&RunReport> for StoredRun {
    fn from(run: &RunReport) -> Self {
        let mut dropped = BTreeMap::<_, BTreeMap<_, _>>::new();
        for (node, reason, count) in run.drops() {
            dropped.entry(node.to_owned()).or_default().insert(reason, count);
        }
        Self {
            wall_seconds: run.wall,
            paced: run.lateness().is_some(),
            lateness: run.lateness().cloned().unwrap_or_default(),
            kept_time: Some(run.kept_time()),
            slipped_seconds: run.slipped(),
            dropped,
            warnings: run.warnings.clone(),
            error: run.error.clone(),
            conversations: run.conversations.clone(),
        }
    }
}

impl Serialize for RunReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        StoredRun::from(self).serialize(serializer)
    }
}

#[derive(Default, Serialize, Deserialize)]
struct StoredNode<'a> {
    packets_in: u64,
    packets_out: u64,
    bytes_in: u64,
    bytes_out: u64,
    dropped: BTreeMap<DropReason, u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    up: Option<bool>,
    #[serde(default, skip_serializing_if = "is_default")]
    marked: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    classes: Option<IndexMap<Arc<str>, ClassReport>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    queue_packets: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    queue_bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mean_queue_packets: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_queue_packets: Option<u32>,
    #[serde(default, skip_serializing_if = "is_default")]
    fluid_bytes: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    utilisation: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    corrupted: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    latency: Option<Cow<'a, Histogram>>,
}

impl<'a> From<&'a NodeReport> for StoredNode<'a> {
    fn from(node: &'a NodeReport) -> Self {
        let classes = node
            .ledger
            .as_ref()
            .map(|ledger| &ledger.classes)
            .filter(|classes| !classes.is_empty());
        Self {
            packets_in: node.received.packets,
            packets_out: node.sent.packets,
            bytes_in: node.received.bytes,
            bytes_out: node.sent.bytes,
            dropped: node.drops().collect(),
            up: (!node.is_up).then_some(false),
            marked: node.marked(),
            classes: classes.map(|classes| classes.iter().cloned().collect()),
            queue_packets: node.has_queue.then_some(node.queued_packets),
            queue_bytes: node.has_queue.then_some(node.queued_size.as_bytes()),
            mean_queue_packets: node.mean_queue(),
            max_queue_packets: node.max_queue,
            fluid_bytes: node.fluid.as_bytes(),
            utilisation: node.utilisation(),
            corrupted: node.latency().map(|_| node.corrupted()),
            latency: node.latency().map(Cow::Borrowed),
        }
    }
}

impl From<StoredNode<'_>> for NodeReport {
    fn from(node: StoredNode) -> Self {
        let ledger = NodeLedger {
            drops: node.dropped.into_iter().collect(),
            latency: node.latency.unwrap_or_default().into_owned(),
            corrupted: node.corrupted.unwrap_or(0),
            marked: node.marked,
            classes: node.classes.into_iter().flatten().collect(),
            name_hash: None,
        };
        Self {
            received: Counter { packets: node.packets_in, bytes: node.bytes_in },
            sent: Counter { packets: node.packets_out, bytes: node.bytes_out },
            ledger: (ledger != NodeLedger::default()).then(|| ledger.into()),
            queued_size: bytes(node.queue_bytes.unwrap_or(0)),
            queued_packets: node.queue_packets.unwrap_or(0),
            max_queue: node.max_queue_packets,
            peaks: Default::default(),
            fluid: bytes(node.fluid_bytes),
            mean_queue: node.mean_queue_packets.unwrap_or(f64::NAN).to_bits(),
            utilisation: node.utilisation.unwrap_or(f64::NAN).to_bits(),
            has_queue: node.queue_packets.is_some(),
            is_up: node.up != Some(false),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct StoredNumbers {
    #[serde(flatten)]
    summary: Summary,
    #[serde(default)]
    last: f64,
}

impl From<&Numbers> for StoredNumbers {
    fn from(numbers: &Numbers) -> Self {
        let [mean, min, p50, p99, max, last] = numbers.figures().map(|(_, figure)| figure);
        Self { summary: Summary { count: numbers.count(), mean, min, p50, p99, max }, last }
    }
}

impl From<StoredNumbers> for Numbers {
    fn from(
        StoredNumbers { summary: Summary { count, mean, min, p50, p99, max }, last }: StoredNumbers,
    ) -> Self {
        Self::with_figures(count, [mean, min, p50, p99, max, last])
    }
}

#[derive(Serialize, Deserialize)]
struct StoredConnections<'a> {
    opened: u64,
    completed: u64,
    failed: u64,
    bytes_delivered: u64,
    bytes_returned: u64,
    retransmits: u64,
    timeouts: u64,
    open: u64,
    #[serde(with = "Plain")]
    open_seconds: Time,
    window_bytes: u64,
    rtt: Cow<'a, Histogram>,
    completion: Completion<'a>,
    exchange: Cow<'a, Histogram>,
    completion_by_size: Vec<OfSize<'a, Histogram>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    slowdown: Option<Cow<'a, Numbers>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    slowdown_by_size: Vec<OfSize<'a, Numbers>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    fairness: Option<f64>,
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    shares: Cow<'a, [Share]>,
}

#[derive(Serialize, Deserialize)]
struct Completion<'a> {
    #[serde(flatten)]
    times: Cow<'a, Histogram>,
    #[serde(default)]
    unfinished: u64,
}

#[derive(Serialize, Deserialize)]
struct OfSize<'a, T: Clone> {
    bytes: u64,
    #[serde(flatten)]
    summary: Cow<'a, T>,
}

impl<'a, T: Clone> OfSize<'a, T> {
    fn new((size, summary): (Size, &'a T)) -> Self {
        Self { bytes: size.as_bytes(), summary: Cow::Borrowed(summary) }
    }
}

impl<'a> From<&'a ConnectionReport> for StoredConnections<'a> {
    fn from(item: &'a ConnectionReport) -> Self {
        let shares = Some(item.shares()).filter(|all| all.len() <= Shares::MOST_LISTED);
        Self {
            opened: item.opened,
            completed: item.completed,
            failed: item.failed,
            bytes_delivered: item.delivered.as_bytes(),
            bytes_returned: item.returned.as_bytes(),
            retransmits: item.retransmits,
            timeouts: item.timeouts,
            open: item.open,
            open_seconds: item.open_time,
            window_bytes: item.window().as_bytes(),
            rtt: Cow::Borrowed(item.rtt()),
            completion: Completion {
                times: Cow::Borrowed(item.completion()),
                unfinished: item.unfinished(),
            },
            exchange: Cow::Borrowed(item.exchange()),
            completion_by_size: item.completion_by_size().map(OfSize::new).collect(),
            slowdown: Some(item.slowdown()).filter(|all| all.count() > 0).map(Cow::Borrowed),
            slowdown_by_size: item.slowdown_by_size().map(OfSize::new).collect(),
            fairness: item.fairness(),
            shares: shares.unwrap_or_default().into(),
        }
    }
}

impl From<StoredConnections<'_>> for ConnectionReport {
    fn from(stored: StoredConnections) -> Self {
        let timings =
            |times: Cow<Histogram>| Timings { summary: times.into_owned(), latest: Time::ZERO };
        let mut by_size = BTreeMap::<_, SizeClass>::new();
        for OfSize { bytes: mean, summary } in stored.completion_by_size {
            let class = by_size.entry(Self::class_of(bytes(mean))).or_default();
            (class.size, class.times) = (bytes(mean) * summary.count(), summary.into_owned());
        }
        for OfSize { bytes: mean, summary } in stored.slowdown_by_size {
            by_size.entry(Self::class_of(bytes(mean))).or_default().slowdown = summary.into_owned();
        }
        Self {
            opened: stored.opened,
            completed: stored.completed,
            failed: stored.failed,
            open: stored.open,
            open_time: stored.open_seconds,
            counted_to: Time::ZERO,
            delivered: bytes(stored.bytes_delivered),
            returned: bytes(stored.bytes_returned),
            retransmits: stored.retransmits,
            timeouts: stored.timeouts,
            windows: bytes(stored.window_bytes) * stored.open,
            rtt: timings(stored.rtt),
            completion: timings(stored.completion.times),
            exchange: timings(stored.exchange),
            slowdown: stored.slowdown.unwrap_or_default().into_owned(),
            by_size,
            shares: Shares { all: stored.shares.into_owned(), fairness: stored.fairness },
        }
    }
}

#[derive(Serialize, Deserialize)]
struct StoredCommand {
    #[serde(with = "Plain")]
    time: Time,
    rule: Arc<str>,
    action: String,
    #[serde(flatten)]
    outcome: StoredOutcome,
    #[serde(default, skip_serializing_if = "is_default")]
    held: u64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    facts: Vec<Fact>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "outcome", content = "cause", rename_all = "lowercase")]
enum StoredOutcome {
    Applied,
    Refused(String),
    Conflict(String),
    Duplicate,
}

impl From<&CommandRecord> for StoredCommand {
    fn from(record: &CommandRecord) -> Self {
        let (Cause { rule, facts }, cause) =
            ((*record.cause).clone(), record.outcome.cause().unwrap_or_default());
        let outcome = match record.outcome {
            Outcome::Applied => StoredOutcome::Applied,
            Outcome::Refused(_) => StoredOutcome::Refused(cause),
            Outcome::Conflict(_) => StoredOutcome::Conflict(cause),
            Outcome::Duplicate => StoredOutcome::Duplicate,
        };
        Self {
            time: record.time,
            rule,
            action: record.action.clone(),
            outcome,
            held: record.held,
            facts,
        }
    }
}

impl From<StoredCommand> for CommandRecord {
    fn from(StoredCommand { time, rule, action, outcome, held, facts }: StoredCommand) -> Self {
        let outcome = match outcome {
            StoredOutcome::Applied => Outcome::Applied,
            StoredOutcome::Duplicate => Outcome::Duplicate,
            StoredOutcome::Refused(cause) => Outcome::Refused(CommandError::NotPossible(cause)),
            StoredOutcome::Conflict(cause) => {
                let first = cause.rsplit_once('`').map_or(&*cause, |(quoted, _)| quoted);
                Outcome::Conflict(first.trim_start_matches('`').to_owned())
            }
        };
        Self { time, cause: Arc::new(Cause { rule, facts }), action, outcome, held }
    }
}
