//! A report from its serialized form. Keys that a later release adds are passed over.

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Deserializer, de};

use super::connection::Timings;
use super::json::FORMAT_VERSION;
use super::{
    Cause, CommandLog, CommandRecord, ConnectionReport, ConstraintReport, Fact, FlowReport,
    Measure, ModelReport, NodeReport, Numbers, Observed, Outcome, Report, RunReport, Spent,
};
use crate::engine::Timing;
use crate::graph::dispatch::ledger::{Counter, NodeLedger, Totals};
use crate::graph::dispatch::topology::Topology;
use crate::graph::{CommandError, DropReason};
use crate::units::{Histogram, Rate, Time, bytes};

#[derive(Deserialize)]
struct Stored {
    version: u32,
    #[serde(default = "super::first_model")]
    model_version: u32,
    seed: u64,
    sim_seconds: f64,
    #[serde(default)]
    since_seconds: f64,
    events: u64,
    digest: String,
    in_flight: u64,
    packets: Totals,
    nodes: IndexMap<String, StoredNode>,
    measures: BTreeMap<String, StoredMeasure>,
    #[serde(default)]
    numbers: BTreeMap<String, Summary>,
    #[serde(default)]
    unfinished_actors: Vec<String>,
    flows: IndexMap<String, StoredFlow>,
    #[serde(default)]
    connections: IndexMap<String, StoredConnections>,
    warnings: Vec<String>,
    constraints: IndexMap<String, StoredConstraint>,
    steering: Vec<StoredCommand>,
    #[serde(default)]
    steering_omitted: u64,
    stopped_by: Option<StoredCommand>,
    #[serde(default)]
    run: StoredRun,
}

#[derive(Default, Deserialize)]
struct Summary {
    count: u64,
    mean: f64,
    min: f64,
    p50: f64,
    p99: f64,
    max: f64,
    #[serde(default)]
    last: f64,
}

#[derive(Default, Deserialize)]
struct StoredNode {
    packets_in: u64,
    packets_out: u64,
    bytes_in: u64,
    bytes_out: u64,
    dropped: BTreeMap<DropReason, u64>,
    up: Option<bool>,
    #[serde(default)]
    marked: u64,
    #[serde(default)]
    classes: indexmap::IndexMap<String, super::ClassReport>,
    queue_packets: Option<u32>,
    #[serde(default)]
    queue_bytes: u64,
    mean_queue_packets: Option<f64>,
    utilisation: Option<f64>,
    #[serde(default)]
    corrupted: u64,
    #[serde(default)]
    latency: Summary,
}

#[derive(Deserialize)]
struct StoredMeasure {
    #[serde(flatten)]
    summary: Summary,
    spent: Option<BTreeMap<String, f64>>,
    #[serde(default)]
    values: Vec<f64>,
}

#[derive(Deserialize)]
struct StoredFlow {
    requested: u64,
    granted: u64,
    refused: bool,
}

#[derive(Deserialize)]
struct StoredConnections {
    opened: u64,
    completed: u64,
    failed: u64,
    open: u64,
    bytes_delivered: u64,
    bytes_returned: u64,
    retransmits: u64,
    timeouts: u64,
    open_seconds: f64,
    window_bytes: u64,
    rtt: Summary,
    completion: Summary,
    exchange: Summary,
    completion_by_size: Vec<StoredSizeClass>,
}

#[derive(Deserialize)]
struct StoredSizeClass {
    bytes: u64,
    #[serde(flatten)]
    times: Summary,
}

#[derive(Deserialize)]
struct StoredConstraint {
    checks: u64,
    failures: u64,
    facts: Vec<StoredFact>,
}

#[derive(Deserialize)]
struct StoredFact {
    constraint: String,
    time: f64,
    node: Option<String>,
    /// JSON has no NaN or infinity.
    value: Option<Observed>,
}

#[derive(Deserialize)]
struct StoredCommand {
    time: f64,
    rule: String,
    action: String,
    outcome: StoredOutcome,
    #[serde(default)]
    cause: String,
    #[serde(default)]
    held: u64,
    #[serde(default)]
    facts: Vec<StoredFact>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum StoredOutcome {
    Applied,
    Refused,
    Conflict,
    Duplicate,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct StoredRun {
    wall_seconds: f64,
    paced: bool,
    lateness: Summary,
    kept_time: Option<bool>,
    slipped_seconds: f64,
    dropped: BTreeMap<String, BTreeMap<DropReason, u64>>,
    warnings: Vec<String>,
}

impl<'de> Deserialize<'de> for Report {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Stored::deserialize(deserializer)?.into_report().map_err(de::Error::custom)
    }
}

impl Stored {
    fn into_report(mut self) -> Result<Report, String> {
        if self.version != FORMAT_VERSION {
            return Err(format!(
                "this wirepace reads reports of version {FORMAT_VERSION}, not {}",
                self.version
            ));
        }
        // Some reports leave out the nodes that no packet reached.
        self.flows.keys().for_each(|name| _ = self.nodes.entry(name.clone()).or_default());
        // No network has this number, so no node handle fits the report.
        let mut topology = Topology::new(u32::MAX);
        self.nodes.keys().for_each(|name| topology.add_name(name.clone()));
        let topology = Arc::new(topology);
        let find = |name: &String| topology.locate(&name.into());

        let mut commands = CommandLog::default();
        self.steering.into_iter().for_each(|command| commands.add(command.into()));
        (commands.omitted, commands.stopped_by) =
            (self.steering_omitted, self.stopped_by.map(Into::into));
        let flows = self.flows.iter().map(|(name, flow)| {
            let [requested, granted] = [flow.requested, flow.granted].map(Rate::bit);
            Ok((find(name)?, FlowReport { requested, granted, refused: flow.refused }))
        });
        let mut flows: Vec<_> = flows.collect::<Result<_, String>>()?;
        flows.sort_by_key(|&(node, _)| node);
        let numbers = self.numbers.into_iter().map(|(name, n)| {
            (name, Numbers::with_figures(n.count, [n.mean, n.min, n.p50, n.p99, n.max, n.last]))
        });
        let constraints = self.constraints.into_iter().map(|(name, stored)| {
            let StoredConstraint { checks, failures, facts } = stored;
            (name.into(), ConstraintReport { checks, failures, facts: all(facts) })
        });
        let model = ModelReport {
            version: self.model_version,
            seed: self.seed,
            start: Time::from_secs_f64(self.since_seconds),
            time: Time::from_secs_f64(self.sim_seconds),
            in_flight: self.in_flight,
            events: self.events,
            digest: u64::from_str_radix(&self.digest, 16)
                .map_err(|_| "`digest` is not hexadecimal")?,
            totals: self.packets,
            nodes: all(self.nodes.into_values()),
            measures: self.measures.into_iter().map(|(name, m)| (name, m.into())).collect(),
            numbers: numbers.collect(),
            unfinished_actors: self.unfinished_actors.iter().map(find).collect::<Result<_, _>>()?,
            flows,
            connections: self.connections.into_iter().map(|(n, c)| (n.into(), c.into())).collect(),
            commands,
            constraints: constraints.collect(),
            warnings: self.warnings,
        };

        let (run, mut dropped) = (self.run, BTreeMap::new());
        for (name, counts) in run.dropped {
            let node = find(&name)?;
            dropped.extend(counts.into_iter().map(|(reason, count)| ((node, reason), count)));
        }
        let (lateness, slipped) =
            (run.paced.then(|| run.lateness.into()), Time::from_secs_f64(run.slipped_seconds));
        let run = RunReport {
            topology: topology.clone(),
            wall: Time::from_secs_f64(run.wall_seconds),
            timing: Timing::of_report(lateness, slipped, run.kept_time != Some(false)),
            dropped,
            warnings: run.warnings,
            is_late_for_model: false,
        };
        Ok(Report { topology, model, run })
    }
}

fn all<T: From<S>, S>(stored: impl IntoIterator<Item = S>) -> Vec<T> {
    stored.into_iter().map(T::from).collect()
}

impl From<Summary> for Histogram {
    fn from(Summary { count, mean, min, p50, p99, max, .. }: Summary) -> Self {
        Self::with_summary(count, mean, [min, p50, p99, max].map(Time::from_secs_f64))
    }
}

impl From<StoredNode> for NodeReport {
    fn from(node: StoredNode) -> Self {
        let ledger = NodeLedger {
            drops: node.dropped.into_iter().collect(),
            latency: node.latency.into(),
            corrupted: node.corrupted,
            marked: node.marked,
            classes: node.classes.into_iter().map(|(name, class)| (name.into(), class)).collect(),
            name_hash: None,
        };
        Self {
            received: Counter { packets: node.packets_in, bytes: node.bytes_in },
            sent: Counter { packets: node.packets_out, bytes: node.bytes_out },
            ledger: (ledger != NodeLedger::default()).then(|| ledger.into()),
            queued_size: bytes(node.queue_bytes),
            queued_packets: node.queue_packets.unwrap_or(0),
            mean_queue: node.mean_queue_packets.unwrap_or(f64::NAN).to_bits(),
            utilisation: node.utilisation.unwrap_or(f64::NAN).to_bits(),
            has_queue: node.queue_packets.is_some(),
            is_up: node.up != Some(false),
        }
    }
}

impl From<StoredMeasure> for Measure {
    fn from(StoredMeasure { summary, spent, values }: StoredMeasure) -> Self {
        let spent = spent.map(|parts| {
            let seconds =
                Spent::default().parts().map(|(part, _)| *parts.get(part).unwrap_or(&0.0));
            Spent::of(seconds.map(Time::from_secs_f64))
        });
        Self {
            summary: summary.into(),
            values: values.into_iter().map(Time::from_secs_f64).collect(),
            spent,
        }
    }
}

impl From<StoredConnections> for ConnectionReport {
    fn from(stored: StoredConnections) -> Self {
        let timings = |times: Summary| Timings { summary: times.into(), latest: Time::ZERO };
        let by_size = stored.completion_by_size.into_iter().map(|class| {
            let size = bytes(class.bytes);
            (Self::class_of(size), (size * class.times.count, class.times.into()))
        });
        Self {
            opened: stored.opened,
            completed: stored.completed,
            failed: stored.failed,
            open: stored.open,
            open_time: Time::from_secs_f64(stored.open_seconds),
            counted_to: Time::ZERO,
            delivered: bytes(stored.bytes_delivered),
            returned: bytes(stored.bytes_returned),
            retransmits: stored.retransmits,
            timeouts: stored.timeouts,
            windows: bytes(stored.window_bytes) * stored.open,
            rtt: timings(stored.rtt),
            completion: timings(stored.completion),
            exchange: timings(stored.exchange),
            by_size: by_size.collect(),
        }
    }
}

impl From<StoredFact> for Fact {
    fn from(StoredFact { constraint, time, node, value }: StoredFact) -> Self {
        let value = value.unwrap_or(Observed::Number(f64::NAN));
        Self { constraint: constraint.into(), time: Time::from_secs_f64(time), node, value }
    }
}

impl From<StoredCommand> for CommandRecord {
    fn from(
        StoredCommand { time, rule, action, outcome, cause, held, facts }: StoredCommand,
    ) -> Self {
        let outcome = match outcome {
            StoredOutcome::Applied => Outcome::Applied,
            StoredOutcome::Duplicate => Outcome::Duplicate,
            StoredOutcome::Refused => Outcome::Refused(CommandError::NotPossible(cause)),
            StoredOutcome::Conflict => {
                let first = cause.rsplit_once('`').map_or(&*cause, |(quoted, _)| quoted);
                Outcome::Conflict(first.trim_start_matches('`').to_owned())
            }
        };
        let cause = Arc::new(Cause { rule: rule.into(), facts: all(facts) });
        Self { time: Time::from_secs_f64(time), cause, action, outcome, held }
    }
}
