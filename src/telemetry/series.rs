//! The metric names, and turning two successive reports into updates of them.

use metrics::{Counter, Gauge, Key, Label, Level, Metadata, Recorder, SharedString};

use crate::graph::{DropReason, NodeReport, Report};
use crate::units::Histogram;

const METADATA: Metadata<'static> = Metadata::new("wirepace", Level::INFO, None);

/// A name, which dashboards depend on, and its help text.
type Metric = (&'static str, &'static str);

const PACKETS: Metric = ("wirepace_packets_total", "Packets into and out of a node.");
const BYTES: Metric = ("wirepace_bytes_total", "Bytes into and out of a node.");
const DROPS: Metric = ("wirepace_drops_total", "Packets that the model dropped.");
const OUTSIDE_DROPS: Metric =
    ("wirepace_emulator_drops_total", "Packets lost outside the model, such as to overload.");
const MARKS: Metric = ("wirepace_marks_total", "Packets that a node marked as congested.");
const FAILURES: Metric = ("wirepace_constraint_failures_total", "Checks that a constraint failed.");
const ACTIONS: Metric =
    ("wirepace_steering_actions_total", "Commands and rules' actions, by outcome.");
const EVENTS: Metric = ("wirepace_events_total", "Events run.");
const QUEUE_PACKETS: Metric = ("wirepace_queue_packets", "Packets waiting in a node's queue.");
const QUEUE_BYTES: Metric = ("wirepace_queue_bytes", "Bytes waiting in a node's queue.");
const FLOW_RATE: Metric =
    ("wirepace_flow_bits_per_second", "The rate granted to a background flow.");
const SIM_TIME: Metric = ("wirepace_sim_time_seconds", "Model time.");
const LATENCY: Metric = ("wirepace_latency_seconds", "Model time from sending to delivery.");
const LATENESS: Metric =
    ("wirepace_lateness_seconds", "Wall time by which paced events were late.");

pub(super) struct Series {
    network: Option<Label>,
    nodes: Vec<NodeSeries>,
    last: Option<Report>,
}

/// Handles are kept for what every report updates, since a look-up by name costs far more.
struct NodeSeries {
    name: Label,
    /// In the order of `counts`.
    counters: [Counter; 4],
    queue: Option<[Gauge; 2]>,
}

fn counts(node: &NodeReport) -> [u64; 4] {
    [node.packets_in(), node.packets_out(), node.size_in().as_bytes(), node.size_out().as_bytes()]
}

impl Series {
    pub fn new(network: Option<Label>) -> Self {
        Self { network, nodes: Vec::new(), last: None }
    }

    pub fn publish(&mut self, recorder: &dyn Recorder, report: Report) {
        self.publish_changes(recorder, &report);
        self.last = Some(report);
    }

    fn publish_changes(&mut self, recorder: &dyn Recorder, report: &Report) {
        let sink = Sink { recorder, network: self.network.as_ref() };
        let last = self.last.as_ref();
        if last.is_none() {
            sink.describe();
            self.nodes = report.nodes().map(|(name, node)| sink.register(name, node)).collect();
        }

        let mut earlier = last.map(Report::nodes);
        for (series, (_, node)) in self.nodes.iter().zip(report.nodes()) {
            let before = earlier.as_mut().and_then(Iterator::next).map(|(_, node)| node);
            sink.update(series, node, before);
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
        for (name, flow) in report.flows() {
            let gauge = sink.gauge(FLOW_RATE, &[&Label::new("node", name.to_owned())]);
            gauge.set(flow.granted().as_bits_per_sec() as f64);
        }
        sink.count_steering(report, last);
        sink.counter(EVENTS, &[]).increment(report.events() - last.map_or(0, Report::events));
        sink.gauge(SIM_TIME, &[]).set(report.time().as_secs_f64());
        let lateness_before = last.and_then(|last| last.run().lateness());
        sink.record(LATENESS, &[], report.run().lateness(), lateness_before);
    }
}

struct Sink<'a> {
    recorder: &'a dyn Recorder,
    network: Option<&'a Label>,
}

impl Sink<'_> {
    fn describe(&self) {
        for (name, help) in [PACKETS, BYTES, DROPS, OUTSIDE_DROPS, MARKS, FAILURES, ACTIONS, EVENTS]
        {
            self.recorder.describe_counter(name.into(), None, help.into());
        }
        for (name, help) in [QUEUE_PACKETS, QUEUE_BYTES, FLOW_RATE, SIM_TIME] {
            self.recorder.describe_gauge(name.into(), None, help.into());
        }
        for (name, help) in [LATENCY, LATENESS] {
            self.recorder.describe_histogram(name.into(), None, help.into());
        }
        self.histogram(LATENESS, &[]).record_many(0.0, 0);
    }

    fn register(&self, name: &str, node: &NodeReport) -> NodeSeries {
        let name = Label::new("node", SharedString::from_shared(name.into()));
        let counters = [(PACKETS, "in"), (PACKETS, "out"), (BYTES, "in"), (BYTES, "out")]
            .map(|(metric, way)| self.counter(metric, &[&name, &Label::new("direction", way)]));
        let gauges = |_| [QUEUE_PACKETS, QUEUE_BYTES].map(|metric| self.gauge(metric, &[&name]));
        NodeSeries { counters, queue: node.backlog().map(gauges), name }
    }

    fn update(&self, series: &NodeSeries, node: &NodeReport, before: Option<&NodeReport>) {
        let counts = counts(node).into_iter().zip(before.map_or([0; 4], counts));
        for (counter, (now, before)) in series.counters.iter().zip(counts) {
            counter.increment(now.wrapping_sub(before));
        }
        if let (Some([packets, bytes]), Some(backlog)) = (&series.queue, node.backlog()) {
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
        self.record(LATENCY, &[&series.name], node.latency(), before.and_then(NodeReport::latency));
    }

    fn count_steering(&self, report: &Report, last: Option<&Report>) {
        let mut earlier = last.into_iter().flat_map(Report::constraints);
        for (name, constraint) in report.constraints() {
            let added = constraint.failures() - earlier.next().map_or(0, |(_, c)| c.failures());
            self.counter(FAILURES, &[&Label::new("constraint", name.to_owned())]).increment(added);
        }
        let mut earlier = last.into_iter().flat_map(Report::steering_counts).peekable();
        for (rule, outcome, count) in report.steering_counts() {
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

    fn record(
        &self,
        metric: Metric,
        labels: &[&Label],
        now: Option<&Histogram>,
        before: Option<&Histogram>,
    ) {
        let Some(now) = now else { return };
        let histogram = self.histogram(metric, labels);
        for (time, count) in now.since(before) {
            histogram.record_many(time.as_secs_f64(), count as usize);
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
