//! The metric names, and turning two successive reports into updates of them.

use std::sync::Arc;

use metrics::{Counter, Gauge, Key, Label, Level, Metadata, Recorder, SharedString};

use crate::graph::{
    ConnectionReport, DropReason, NodeId, NodeReport, ObserverReport, Report, Spent,
};
use crate::units::{Histogram, Time, secs};

const METADATA: Metadata<'static> = Metadata::new("wirepace", Level::INFO, None);

/// A name, which dashboards depend on, and its help text.
type Metric = (&'static str, &'static str);

/// A histogram, and a gauge of its recent percentiles. Those that Prometheus works out are only as fine as the buckets.
type Times = [Metric; 2];

macro_rules! times {
    ($name:literal, $help:literal) => {
        [
            (concat!($name, "_seconds"), $help),
            (
                concat!($name, "_percentile_seconds"),
                concat!($help, " Percentiles over the last seconds."),
            ),
        ]
    };
}

const PACKETS: Metric = ("wirepace_packets_total", "Packets into and out of a node.");
const BYTES: Metric = ("wirepace_bytes_total", "Bytes into and out of a node.");
const DROPS: Metric = ("wirepace_drops_total", "Packets that the model dropped.");
const OUTSIDE_DROPS: Metric =
    ("wirepace_emulator_drops_total", "Packets lost outside the model, such as to overload.");
const MARKS: Metric = ("wirepace_marks_total", "Packets that a node marked as congested.");
const CLASS_PACKETS: Metric =
    ("wirepace_class_packets_total", "Packets of a queue's class, served or dropped.");
const CLASS_BYTES: Metric =
    ("wirepace_class_bytes_total", "Bytes of a queue's class that were served.");
const FAILURES: Metric = ("wirepace_constraint_failures_total", "Checks that a constraint failed.");
const ACTIONS: Metric =
    ("wirepace_steering_actions_total", "Commands and rules' actions, by outcome.");
const EVENTS: Metric = ("wirepace_events_total", "Events run.");
const QUEUE_PACKETS: Metric = ("wirepace_queue_packets", "Packets waiting in a node's queue.");
const QUEUE_BYTES: Metric = ("wirepace_queue_bytes", "Bytes waiting in a node's queue.");
const FLOW_RATE: Metric =
    ("wirepace_flow_bytes_per_second", "The rate granted to a background flow.");
const SIM_TIME: Metric = ("wirepace_sim_time_seconds", "Model time.");
const WALL_TIME: Metric = ("wirepace_wall_time_seconds", "Wall time spent running.");
const SPEED: Metric =
    ("wirepace_target_speed", "Model seconds per second that the run is paced to; 0 if it is not.");
const KEPT_TIME: Metric = ("wirepace_kept_time", "1 while the run has kept time, and otherwise 0.");
const IN_FLIGHT: Metric = ("wirepace_in_flight_packets", "Packets in a queue or on a wire.");
const FLOW_REQUEST: Metric =
    ("wirepace_flow_requested_bytes_per_second", "The rate that a background flow asks for.");
const UP: Metric = ("wirepace_node_up", "1 if a node is up, and otherwise 0.");
const OMITTED: Metric = ("wirepace_omitted_nodes", "Nodes that export no series of their own.");
const MEAN_QUEUE: Metric =
    ("wirepace_queue_mean_packets", "The mean of a node's queue, over the last seconds.");
const MAX_QUEUE: Metric =
    ("wirepace_queue_max_packets", "The peak of a node's queue, over the last seconds.");
const UTILISATION: Metric =
    ("wirepace_utilisation_ratio", "The share of the last seconds that a link was busy for.");
const OBSERVED_PACKETS: Metric =
    ("wirepace_observed_packets_total", "Delivered packets that an observer matches.");
const OBSERVED_BYTES: Metric =
    ("wirepace_observed_bytes_total", "Delivered bytes that an observer matches.");
const OBSERVED_DROPS: Metric =
    ("wirepace_observed_drops_total", "Dropped packets that an observer matches.");
const NUMBER: Metric = ("wirepace_number", "The latest value of a measure of plain numbers.");
const MEASURE: Times = times!("wirepace_measure", "The times of a measure.");
const SPENT: Metric =
    ("wirepace_measure_spent_seconds", "Where the mean of a measure has gone, so far.");
const LATENCY: Times = times!("wirepace_latency", "Model time from sending to delivery.");
const OBSERVED_LATENCY: Times =
    times!("wirepace_observed_latency", "The latency of the packets that an observer matches.");
const LATENESS: Times = times!("wirepace_lateness", "Wall time by which paced events were late.");

const CONNECTIONS: Metric =
    ("wirepace_connections_total", "TCP connections that have opened, completed and failed.");
const GOODPUT: Metric =
    ("wirepace_connection_bytes_total", "Application bytes read, at either end.");
const RETRANSMITS: Metric = ("wirepace_connection_retransmits_total", "Segments sent again.");
const TIMEOUTS: Metric =
    ("wirepace_connection_timeouts_total", "Expiries of the retransmission timer.");
const OPEN: Metric = ("wirepace_open_connections", "TCP connections under direction.");
const WINDOW: Metric =
    ("wirepace_connection_window_bytes", "The mean congestion window of the open connections.");
/// In the order of a report's summaries.
const CONNECTION_TIMES: [Times; 3] = [
    times!("wirepace_connection_rtt", "Round-trip samples at the end that connected."),
    times!("wirepace_connection_completion", "From connecting until the last byte is read."),
    times!("wirepace_connection_exchange", "From a request until the last byte of its reply."),
];

/// So many measures, items of connections, constraints, and pairs of a rule and an outcome have series.
const MAX_NAMES: usize = 1000;

pub(super) struct Exposition {
    network: Option<Label>,
    /// The nodes that export, with their kinds, and their series once they have them.
    chosen: Vec<(NodeId, &'static str)>,
    nodes: Vec<NodeSeries>,
    last: Option<Arc<Report>>,
}

/// The last two to four seconds of a paced run, or all of a fast one. A scrape each second then misses no peak.
#[derive(Default)]
pub(crate) struct Recent {
    start: Option<Arc<Report>>,
    next_start: Option<Arc<Report>>,
}

impl Recent {
    const LEAST: Time = secs(2);

    /// The report at the start of that time, which ends with `report`.
    fn start_for(&mut self, report: &Arc<Report>) -> Option<&Report> {
        let wall = |report: &Report| report.run().wall();
        if report.run().speed().is_none() {
            *self = Self::default();
        } else if self
            .next_start
            .as_ref()
            .is_none_or(|next| wall(report) >= wall(next) + Self::LEAST)
        {
            self.start = self.next_start.replace(report.clone());
        }
        self.start.as_deref()
    }
}

/// Handles are kept for what every report updates, since a look-up by name costs far more.
struct NodeSeries {
    name: Label,
    /// In the order of `counts`.
    counters: [Counter; 4],
    /// Its packets and bytes, and their recent mean and peak.
    queue: Option<[Gauge; 4]>,
    utilisation: Option<Gauge>,
    up: Gauge,
}

fn counts(node: &NodeReport) -> [u64; 4] {
    [node.packets_in(), node.packets_out(), node.size_in().as_bytes(), node.size_out().as_bytes()]
}

impl Exposition {
    pub fn new(network: Option<Label>, chosen: Vec<(NodeId, &'static str)>) -> Self {
        Self { network, chosen, nodes: Vec::new(), last: None }
    }

    pub fn publish(&mut self, recorder: &dyn Recorder, report: Arc<Report>, recent: &mut Recent) {
        self.publish_changes(recorder, &report, recent.start_for(&report));
        self.last = Some(report);
    }

    fn publish_changes(
        &mut self,
        recorder: &dyn Recorder,
        report: &Report,
        start: Option<&Report>,
    ) {
        let sink = Sink { recorder, network: self.network.as_ref() };
        let last = self.last.as_deref();
        if last.is_none() {
            sink.describe();
            let register = |&(node, kind)| sink.register(report.name_of(node), kind, &report[node]);
            self.nodes = self.chosen.iter().map(register).collect();
            sink.gauge(OMITTED, &[]).set((report.nodes().len() - self.chosen.len()) as f64);
        }
        for (series, &(node, _)) in self.nodes.iter().zip(&self.chosen) {
            sink.update(series, &report[node], last.map(|last| &last[node]));
            if series.queue.is_some() || report[node].latency().is_some() {
                let recent = start.map(|start| report.node_since(node, start));
                sink.update_recent(series, recent.as_ref().unwrap_or(&report[node]), &report[node]);
            }
            if let Some(flow) = report.flow(node) {
                sink.gauge(FLOW_RATE, &[&series.name])
                    .set(flow.granted().as_bits_per_sec() as f64 / 8.0);
                sink.gauge(FLOW_REQUEST, &[&series.name])
                    .set(flow.requested().as_bits_per_sec() as f64 / 8.0);
            }
        }
        for (name, numbers) in report.numbers().take(MAX_NAMES) {
            sink.gauge(NUMBER, &[&Label::new("measure", name.to_owned())]).set(numbers.last());
        }
        for (name, measure) in report.measures().take(MAX_NAMES) {
            for (part, time) in measure.spent().into_iter().flat_map(Spent::parts) {
                sink.gauge(
                    SPENT,
                    &[&Label::new("measure", name.to_owned()), &Label::new("on", part)],
                )
                .set(time.as_secs_f64());
            }
            let earlier = [last, start].map(|report| Some(report?.measure(name)?.summary()));
            sink.add_times(
                MEASURE,
                &[&Label::new("measure", name.to_owned())],
                measure.summary(),
                earlier,
            );
        }
        for (name, item) in report.connections().take(MAX_NAMES) {
            sink.update_connections(
                name,
                item,
                [last, start].map(|report| report?.connection(name)),
            );
        }
        for (name, own) in report.observers() {
            sink.update_observed(name, own, [last, start].map(|report| report?.observed(name)));
        }
        for (node, reason, count) in report.run().drops() {
            let mut earlier = last.into_iter().flat_map(|last| last.run().drops());
            let before = earlier.find(|&(n, r, _)| (n, r) == (node, reason)).map_or(0, |d| d.2);
            sink.count_drops(
                OUTSIDE_DROPS,
                &Label::new("node", node.to_owned()),
                reason,
                count - before,
            );
        }
        sink.gauge(IN_FLIGHT, &[]).set(report.in_flight() as f64);
        sink.gauge(WALL_TIME, &[]).set(report.run().wall().as_secs_f64());
        sink.gauge(KEPT_TIME, &[]).set(u8::from(report.run().kept_time()));
        let speed =
            report.run().speed().filter(|_| !report.run().is_paused() && !report.run().has_ended());
        sink.gauge(SPEED, &[]).set(speed.unwrap_or(0.0));
        sink.count_steering(report, last);
        sink.counter(EVENTS, &[]).increment(report.events() - last.map_or(0, Report::events));
        sink.gauge(SIM_TIME, &[]).set(report.time().as_secs_f64());
        if let Some(lateness) = report.run().lateness() {
            sink.add_times(
                LATENESS,
                &[],
                lateness,
                [last, start].map(|report| report?.run().lateness()),
            );
        }
    }
}

/// Something in the last report, and in that at the start of the [`Recent`] time.
type Earlier<'a, T> = [Option<&'a T>; 2];

struct Sink<'a> {
    recorder: &'a dyn Recorder,
    network: Option<&'a Label>,
}

impl Sink<'_> {
    fn describe(&self) {
        for (name, help) in [
            PACKETS,
            BYTES,
            DROPS,
            OUTSIDE_DROPS,
            MARKS,
            CLASS_PACKETS,
            CLASS_BYTES,
            FAILURES,
            ACTIONS,
            EVENTS,
        ]
        .into_iter()
        .chain([
            CONNECTIONS,
            GOODPUT,
            RETRANSMITS,
            TIMEOUTS,
            OBSERVED_PACKETS,
            OBSERVED_BYTES,
            OBSERVED_DROPS,
        ]) {
            self.recorder.describe_counter(name.into(), None, help.into());
        }
        for (name, help) in [
            QUEUE_PACKETS,
            QUEUE_BYTES,
            FLOW_RATE,
            FLOW_REQUEST,
            SIM_TIME,
            WALL_TIME,
            SPEED,
            KEPT_TIME,
            IN_FLIGHT,
            UP,
            OMITTED,
            SPENT,
            NUMBER,
            OPEN,
            WINDOW,
            MEAN_QUEUE,
            MAX_QUEUE,
            UTILISATION,
        ] {
            self.recorder.describe_gauge(name.into(), None, help.into());
        }
        for [histogram, percentiles] in
            [LATENCY, OBSERVED_LATENCY, LATENESS, MEASURE].into_iter().chain(CONNECTION_TIMES)
        {
            self.recorder.describe_histogram(histogram.0.into(), None, histogram.1.into());
            self.recorder.describe_gauge(percentiles.0.into(), None, percentiles.1.into());
        }
        self.histogram(LATENESS[0], &[]).record_many(0.0, 0);
    }

    fn register(&self, name: &str, kind: &'static str, node: &NodeReport) -> NodeSeries {
        let name = Label::new("node", SharedString::from_shared(name.into()));
        let counters = [(PACKETS, "in"), (PACKETS, "out"), (BYTES, "in"), (BYTES, "out")].map(
            |(metric, direction)| {
                self.counter(metric, &[&name, &Label::new("direction", direction)])
            },
        );
        let gauges = |_| {
            [QUEUE_PACKETS, QUEUE_BYTES, MEAN_QUEUE, MAX_QUEUE]
                .map(|metric| self.gauge(metric, &[&name]))
        };
        let up = self.gauge(UP, &[&name, &Label::new("type", kind)]);
        let utilisation = node.utilisation().map(|_| self.gauge(UTILISATION, &[&name]));
        NodeSeries { counters, queue: node.backlog().map(gauges), utilisation, up, name }
    }

    fn update(&self, series: &NodeSeries, node: &NodeReport, before: Option<&NodeReport>) {
        let counts = counts(node).into_iter().zip(before.map_or([0; 4], counts));
        for (counter, (now, before)) in series.counters.iter().zip(counts) {
            counter.increment(now.wrapping_sub(before));
        }
        series.up.set(u8::from(node.is_up()));
        if let (Some([packets, bytes, ..]), Some(backlog)) = (&series.queue, node.backlog()) {
            packets.set(backlog.packets() as f64);
            bytes.set(backlog.size().as_bytes() as f64);
        }
        for (reason, count) in node.drops() {
            let added = count - before.map_or(0, |before| before.dropped(reason));
            self.count_drops(DROPS, &series.name, reason, added);
        }
        if let added @ 1.. = node.marked() - before.map_or(0, NodeReport::marked) {
            self.counter(MARKS, &[&series.name]).increment(added);
        }
        for (name, class) in node.classes() {
            let (added, name) = (
                class.since(before.and_then(|before| before.class(name))),
                Label::new("class", name.to_owned()),
            );
            for (outcome, count) in [("served", added.packets_out()), ("dropped", added.dropped())]
            {
                self.counter(
                    CLASS_PACKETS,
                    &[&series.name, &name, &Label::new("outcome", outcome)],
                )
                .increment(count);
            }
            self.counter(CLASS_BYTES, &[&series.name, &name])
                .increment(added.size_out().as_bytes());
        }
        if let Some(latency) = node.latency() {
            self.record(LATENCY, &[&series.name], latency, before.and_then(NodeReport::latency));
        }
    }

    fn update_recent(&self, series: &NodeSeries, recent: &NodeReport, whole: &NodeReport) {
        if let Some([.., mean, max]) = &series.queue {
            mean.set(recent.mean_queue().unwrap_or(f64::NAN));
            max.set(recent.max_queue().unwrap_or(0) as f64);
        }
        if let Some(utilisation) = &series.utilisation {
            utilisation.set(recent.utilisation().unwrap_or(f64::NAN));
        }
        if whole.latency().is_some() {
            self.set_percentiles(LATENCY, &[&series.name], recent.latency());
        }
    }

    fn update_observed(&self, name: &str, own: &ObserverReport, earlier: Earlier<ObserverReport>) {
        let (name, added) = (Label::new("observer", name.to_owned()), own.since(earlier[0]));
        self.counter(OBSERVED_PACKETS, &[&name]).increment(added.delivered());
        self.counter(OBSERVED_BYTES, &[&name]).increment(added.size().as_bytes());
        for (node, reason, count) in added.drops() {
            let labels = [
                &name,
                &Label::new("node", node.to_owned()),
                &Label::new("reason", reason.as_str()),
            ];
            self.counter(OBSERVED_DROPS, &labels).increment(count);
        }
        self.add_times(
            OBSERVED_LATENCY,
            &[&name],
            own.latency(),
            earlier.map(|own| Some(own?.latency())),
        );
    }

    fn update_connections(
        &self,
        name: &str,
        item: &ConnectionReport,
        earlier: Earlier<ConnectionReport>,
    ) {
        let before = earlier[0];
        let name = Label::new("connections", name.to_owned());
        let event = |event| Some(Label::new("event", event));
        let direction = |direction| Some(Label::new("direction", direction));
        // In the order of a report's counts.
        let counters = [
            (CONNECTIONS, event("opened")),
            (CONNECTIONS, event("completed")),
            (CONNECTIONS, event("failed")),
            (GOODPUT, direction("delivered")),
            (GOODPUT, direction("returned")),
            (RETRANSMITS, None),
            (TIMEOUTS, None),
        ];
        for (index, (metric, label)) in counters.into_iter().enumerate() {
            let added =
                item.counts()[index].1 - before.map_or(0, |before| before.counts()[index].1);
            self.counter(metric, &Vec::from_iter([&name].into_iter().chain(&label)))
                .increment(added);
        }
        self.gauge(OPEN, &[&name]).set(item.open() as f64);
        self.gauge(WINDOW, &[&name]).set(item.window().as_bytes() as f64);
        for (index, metric) in CONNECTION_TIMES.into_iter().enumerate() {
            if let times = item.summaries()[index].1
                && times.count() > 0
            {
                self.add_times(
                    metric,
                    &[&name],
                    times,
                    earlier.map(|item| Some(item?.summaries()[index].1)),
                );
            }
        }
    }

    fn count_steering(&self, report: &Report, last: Option<&Report>) {
        let mut earlier = last.into_iter().flat_map(Report::constraints);
        for (name, constraint) in report.constraints().take(MAX_NAMES) {
            let added = constraint.failures() - earlier.next().map_or(0, |(_, c)| c.failures());
            self.counter(FAILURES, &[&Label::new("constraint", name.to_owned())]).increment(added);
        }
        let mut earlier = last.into_iter().flat_map(Report::steering_counts).peekable();
        for (rule, outcome, count) in report.steering_counts().take(MAX_NAMES) {
            let before = earlier.next_if(|&(r, o, _)| (r, o) == (rule, outcome)).map_or(0, |c| c.2);
            let labels = [&Label::new("rule", rule.to_owned()), &Label::new("outcome", outcome)];
            self.counter(ACTIONS, &labels).increment(count - before);
        }
    }

    fn count_drops(&self, metric: Metric, node: &Label, reason: DropReason, added: u64) {
        if added > 0 {
            self.counter(metric, &[node, &Label::new("reason", reason.as_str())]).increment(added);
        }
    }

    fn add_times(
        &self,
        metric: Times,
        labels: &[&Label],
        now: &Histogram,
        [last, start]: Earlier<Histogram>,
    ) {
        self.record(metric, labels, now, last);
        self.set_percentiles(metric, labels, Some(&now.without(start)));
    }

    fn record(
        &self,
        [metric, _]: Times,
        labels: &[&Label],
        now: &Histogram,
        before: Option<&Histogram>,
    ) {
        let histogram = self.histogram(metric, labels);
        for (time, count) in now.since(before) {
            histogram.record_many(time.as_secs_f64(), count as usize);
        }
    }

    /// With no recent times they are NaN.
    fn set_percentiles(&self, [_, metric]: Times, labels: &[&Label], recent: Option<&Histogram>) {
        let recent = recent.filter(|times| times.count() > 0);
        for (percentile, share) in [("50", 0.5), ("99", 0.99)] {
            let value = recent.map_or(f64::NAN, |times| times.quantile(share).as_secs_f64());
            self.gauge(metric, &[labels, &[&Label::new("percentile", percentile)]].concat())
                .set(value);
        }
    }

    fn counter(&self, metric: Metric, labels: &[&Label]) -> Counter {
        self.recorder.register_counter(&self.key(metric, labels), &METADATA)
    }

    fn gauge(&self, metric: Metric, labels: &[&Label]) -> Gauge {
        self.recorder.register_gauge(&self.key(metric, labels), &METADATA)
    }

    fn histogram(&self, metric: Metric, labels: &[&Label]) -> metrics::Histogram {
        self.recorder.register_histogram(&self.key(metric, labels), &METADATA)
    }

    fn key(&self, (name, _): Metric, labels: &[&Label]) -> Key {
        Key::from_parts(
            name,
            self.network.iter().chain(labels).map(|&l| l.clone()).collect::<Vec<_>>(),
        )
    }
}
