//! A report as named numbers, for series, sweeps and expectations. Programs depend on the names: rename none.

use std::fmt::Arguments;

use crate::graph::{
    ConnectionReport, Measure, NodeId, NodeReport, Numbers, ObserverReport, Report,
};
use crate::units::{Histogram, Size};

/// An item has a figure for the share of each of so many connections.
const MOST_SHARES: usize = 20;

/// What happened in a part of a run.
#[derive(Clone, Copy)]
pub(crate) struct Span<'a> {
    pub report: &'a Report,
    /// From the start to its end. That knows what has ever had a value.
    pub whole: &'a Report,
    /// Whether to give what a mean over runs has no use for: states, bytes beside rates, and drops by reason.
    pub is_detailed: bool,
}

/// Is given a name such as `nodes.uplink`, which is empty for the whole network, a figure and its value.
type Visit<'a> = dyn FnMut(&str, Arguments, f64) + 'a;

/// The figures of one name.
struct Group<'a, 'b> {
    name: String,
    visit: &'a mut Visit<'b>,
}

impl Group<'_, '_> {
    /// A figure that has no value, such as a rate over no time, is left out.
    fn add_as(&mut self, figure: Arguments, value: impl Into<Option<f64>>) {
        if let Some(value) = value.into().filter(|value| value.is_finite()) {
            (self.visit)(&self.name, figure, value);
        }
    }

    fn add(&mut self, figure: &str, value: impl Into<Option<f64>>) {
        self.add_as(format_args!("{figure}"), value);
    }

    fn add_size(&mut self, figure: &str, size: Size) {
        self.add(figure, size.as_bytes() as f64);
    }

    fn add_times(&mut self, prefix: &str, times: Option<&Histogram>) {
        let Some(times) = times.filter(|times| times.count() > 0) else { return };
        self.add_as(format_args!("{prefix}mean"), times.mean_seconds());
        let (p50, p99) = (times.quantile(0.5), times.quantile(0.99));
        for (name, time) in [("min", times.min()), ("p50", p50), ("p99", p99), ("max", times.max())]
        {
            self.add_as(format_args!("{prefix}{name}"), time.as_secs_f64());
        }
    }

    fn add_numbers(&mut self, prefix: &str, numbers: &Numbers, wanted: &[&str]) {
        for (name, value) in numbers.figures() {
            if numbers.count() > 0 && wanted.contains(&name) {
                self.add_as(format_args!("{prefix}{name}"), value);
            }
        }
    }
}

impl Span<'_> {
    /// Of the nodes, only `nodes` have figures of their own.
    pub fn visit(self, nodes: &[NodeId], visit: &mut Visit) {
        let Self { report, whole, .. } = self;
        let mut group = Group { name: String::new(), visit };
        self.add_totals(&mut group);
        // A measure that had values only before the span has a count of zero.
        for (name, _) in whole.measures() {
            let times = report.measure(name).map(Measure::summary);
            group.name = format!("measures.{name}");
            group.add("count", times.map_or(0, Histogram::count) as f64);
            group.add_times("", times);
        }
        for (name, _) in whole.numbers() {
            let numbers = report.number(name).cloned().unwrap_or_default();
            group.name = format!("numbers.{name}");
            group.add("count", numbers.count() as f64);
            group.add_numbers("", &numbers, &["mean", "min", "p50", "p99", "max", "last"]);
        }
        for (name, flow) in report.flows() {
            group.name = format!("flows.{name}");
            group.add("granted", flow.granted().as_bits_per_sec() as f64);
        }
        for (name, item) in report.connections() {
            group.name = format!("connections.{name}");
            self.add_item(item, &mut group);
        }
        for ((name, own), (_, so_far)) in report.observers().zip(whole.observers()) {
            group.name = format!("observed.{name}");
            self.add_observed(own, so_far, &mut group);
        }
        for (name, constraint) in report.constraints() {
            group.name = format!("constraints.{name}");
            group.add("failures", constraint.failures() as f64);
        }
        for &node in nodes {
            group.name = format!("nodes.{}", report.name_of(node));
            self.add_node(&report[node], &whole[node], &mut group);
        }
    }

    fn rate_of(self, size: Size) -> f64 {
        size.as_bytes() as f64 * 8.0 / self.report.elapsed().as_secs_f64()
    }

    fn add_totals(self, group: &mut Group) {
        let (report, mut latency, mut received) =
            (self.report, Histogram::default(), Size::default());
        // A receiver is a node that has had a delivery, even if only before the span.
        for ((_, node), (_, whole)) in report.nodes().zip(self.whole.nodes()) {
            received += whole.latency().map_or(Size::default(), |_| node.size_in());
            if let Some(times) = node.latency() {
                latency.add(times);
            }
        }
        group.add_times("latency.", Some(&latency));
        group.add("throughput", self.rate_of(received));
        let (delivered, dropped) = (report.delivered() as f64, report.dropped() as f64);
        group.name = "packets".into();
        group.add("loss", dropped / (delivered + dropped));
        group.add("created", report.created() as f64);
        group.add("delivered", delivered);
        group.add("dropped", dropped);
        group.name.clear();
        group.add("in_flight", report.in_flight() as f64);
    }

    fn add_item(self, item: &ConnectionReport, group: &mut Group) {
        group.add("goodput", item.goodput().as_bits_per_sec() as f64);
        for (key, count) in item.counts() {
            group.add(key, count as f64);
        }
        for (key, times) in item.summaries() {
            group.add_times(&format!("{key}."), Some(times));
        }
        group.add("completion.unfinished", item.unfinished() as f64);
        if self.is_detailed {
            group.add("open", item.open() as f64);
            group.add("window_bytes", (item.open() > 0).then(|| item.window().as_bytes() as f64));
        }
        group.add_numbers("slowdown.", item.slowdown(), &["mean", "min", "p50", "p99", "max"]);
        for (size, slowdown) in item.slowdown_by_size().filter(|_| !self.is_detailed) {
            let least = 1_u64 << ConnectionReport::class_of(size);
            group.add_numbers(&format!("slowdown_by_size.{least}."), slowdown, &["mean", "p99"]);
        }
        group.add("fairness", item.fairness());
        let has_shares = item.shares().len() <= MOST_SHARES && item.fairness().is_some();
        for (number, share) in item.shares().iter().enumerate().filter(|_| has_shares) {
            group.add_as(format_args!("shares.{number}"), share.fraction());
        }
    }

    fn add_observed(self, own: &ObserverReport, so_far: &ObserverReport, group: &mut Group) {
        let (delivered, dropped) = (own.delivered() as f64, own.dropped() as f64);
        group.add("delivered", delivered);
        group.add_size("bytes", own.size());
        group.add("throughput", self.rate_of(own.size()));
        group.add("dropped", dropped);
        group.add("loss", dropped / (delivered + dropped));
        for (node, reason, _) in so_far.drops().filter(|_| self.is_detailed) {
            group.add_as(
                format_args!("dropped.{node}.{reason}"),
                own.dropped_at(node, reason) as f64,
            );
        }
        group.add_times("latency.", Some(own.latency()));
    }

    fn add_node(self, node: &NodeReport, so_far: &NodeReport, group: &mut Group) {
        group.add("packets_in", node.packets_in() as f64);
        group.add("packets_out", node.packets_out() as f64);
        group.add("dropped", node.dropped_in_all() as f64);
        group.add("throughput", self.rate_of(node.passed(so_far.latency().is_some())));
        group.add("mean_queue_packets", node.mean_queue());
        group.add("max_queue_packets", node.max_queue().map(|packets| packets as f64));
        group.add("utilisation", node.utilisation());
        group.add("marked", node.backlog().map(|_| node.marked() as f64));
        if self.is_detailed {
            group.add_size("bytes_in", node.size_in());
            group.add_size("bytes_out", node.size_out());
            group.add("queue_packets", node.backlog().map(|backlog| backlog.packets() as f64));
            if so_far.fluid() > Size::default() {
                group.add_size("fluid_bytes", node.fluid());
            }
            for (reason, _) in so_far.drops() {
                group.add_as(format_args!("dropped.{reason}"), node.dropped(reason) as f64);
            }
        }
        for (class, counts) in node.classes() {
            group.add_as(format_args!("classes.{class}.packets_out"), counts.packets_out() as f64);
            group.add_as(
                format_args!("classes.{class}.bytes_out"),
                counts.size_out().as_bytes() as f64,
            );
            group.add_as(format_args!("classes.{class}.dropped"), counts.dropped() as f64);
        }
        group.add_times("latency.", node.latency());
    }

    /// Each figure by its whole name, such as `nodes.uplink.utilisation`.
    pub fn by_name(self, nodes: &[NodeId]) -> indexmap::IndexMap<String, f64> {
        let mut all = indexmap::IndexMap::new();
        self.visit(nodes, &mut |name, figure, value| {
            let dot = if name.is_empty() { "" } else { "." };
            all.insert(format!("{name}{dot}{figure}"), value);
        });
        all
    }
}
