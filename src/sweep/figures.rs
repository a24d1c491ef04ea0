//! The numbers that a sweep keeps of a run. Programs depend on their names: rename none.

use indexmap::IndexMap;

use crate::graph::{Measure, Numbers, Report};
use crate::units::Histogram;

/// With no nodes chosen, a network larger than this has only its totals kept.
pub(super) const MAX_NODES_UNASKED: usize = 50;
const TOTALS: [&str; 4] = ["sim_seconds", "events", "in_flight", "throughput"];

pub(super) fn is_total(name: &str) -> bool {
    TOTALS.contains(&name) || name.starts_with("packets.") || name.starts_with("latency.")
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    Plain,
    Seconds,
    Share,
    BitsPerSecond,
    Bytes,
    PerSecond,
}

impl Unit {
    pub fn of(figure: &str) -> Self {
        match figure.rsplit('.').next().unwrap_or_default() {
            _ if figure.starts_with("numbers.") => Self::Plain,
            "mean" | "min" | "p50" | "p99" | "max" | "sim_seconds" => Self::Seconds,
            "throughput" | "granted" | "goodput" => Self::BitsPerSecond,
            "bytes_delivered" | "bytes_returned" | "bytes_out" => Self::Bytes,
            "loss" | "utilisation" => Self::Share,
            _ => Self::Plain,
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Plain => "",
            Self::Seconds => "s",
            Self::Share => "share",
            Self::BitsPerSecond => "bit/s",
            Self::Bytes => "B",
            Self::PerSecond => "1/s",
        }
    }

    /// `value` for people, to four digits.
    pub fn show(self, value: f64) -> String {
        let scales: &[(f64, &str)] = match self {
            Self::Plain => &[(1e9, " G"), (1e6, " M"), (1.0, "")],
            Self::Seconds => &[(1.0, " s"), (1e-3, " ms"), (1e-6, " µs"), (1e-9, " ns")],
            Self::Share => &[(0.01, "%")],
            Self::BitsPerSecond => {
                &[(1e9, " Gbit/s"), (1e6, " Mbit/s"), (1e3, " kbit/s"), (1.0, " bit/s")]
            }
            Self::Bytes => &[(1e9, " GB"), (1e6, " MB"), (1e3, " kB"), (1.0, " B")],
            Self::PerSecond => &[(1.0, "/s")],
        };
        let filled = scales.iter().find(|(size, _)| value.abs() >= size * 0.99995);
        let (size, unit) = filled.unwrap_or(&scales[scales.len() - 1]);
        let rounded: f64 = format!("{:.3e}", value / size).parse().unwrap_or_default();
        if rounded == 0.0 { "0".into() } else { format!("{rounded}{unit}") }
    }
}

/// What happened between two reports of one run.
pub(super) struct Span<'a> {
    /// `None` for the start.
    pub from: Option<&'a Report>,
    pub to: &'a Report,
}

#[derive(Default)]
struct Figures(IndexMap<String, f64>);

impl Figures {
    /// A figure that has no value, such as a rate over no time, is left out.
    fn add(&mut self, prefix: &str, name: &str, value: impl Into<Option<f64>>) {
        if let Some(value) = value.into().filter(|value| value.is_finite()) {
            self.0.insert(format!("{prefix}{name}"), value);
        }
    }

    fn add_times(&mut self, prefix: &str, times: &Histogram) {
        if times.count() > 0 {
            self.add(prefix, "mean", times.mean_seconds());
            let (p50, p99) = (times.quantile(0.5), times.quantile(0.99));
            for (name, time) in
                [("min", times.min()), ("p50", p50), ("p99", p99), ("max", times.max())]
            {
                self.add(prefix, name, time.as_secs_f64());
            }
        }
    }
}

impl Span<'_> {
    /// `nodes` have figures of their own.
    pub fn figures(&self, nodes: &[String]) -> IndexMap<String, f64> {
        let difference = self.from.map(|from| self.to.since(from));
        let (report, mut figures) = (difference.as_ref().unwrap_or(self.to), Figures::default());
        self.add_totals(report, &mut figures);
        // A measure that had values only in the warm-up has a count of zero.
        for (name, _) in self.to.measures() {
            let (prefix, times) =
                (format!("measures.{name}."), report.measure(name).map(Measure::summary));
            figures.add(&prefix, "count", times.map_or(0, Histogram::count) as f64);
            if let Some(times) = times {
                figures.add_times(&prefix, times);
            }
        }
        for (name, _) in self.to.numbers() {
            let (prefix, numbers) = (format!("numbers.{name}."), report.number(name));
            figures.add(&prefix, "count", numbers.map_or(0, Numbers::count) as f64);
            for (figure, value) in numbers.into_iter().flat_map(Numbers::figures) {
                figures.add(&prefix, figure, value);
            }
        }
        for (name, flow) in report.flows() {
            figures.add(
                &format!("flows.{name}."),
                "granted",
                flow.granted().as_bits_per_sec() as f64,
            );
        }
        for (name, item) in report.connections() {
            let prefix = format!("connections.{name}.");
            figures.add(&prefix, "goodput", item.goodput().as_bits_per_sec() as f64);
            for (key, count) in item.counts() {
                figures.add(&prefix, key, count as f64);
            }
            for (key, times) in item.summaries() {
                figures.add_times(&format!("{prefix}{key}."), times);
            }
            figures.add(&prefix, "completion.unfinished", item.unfinished() as f64);
        }
        for (name, constraint) in report.constraints() {
            figures.add(&format!("constraints.{name}."), "failures", constraint.failures() as f64);
        }
        for name in nodes.iter() {
            self.add_node(report, name, &mut figures);
        }
        figures.0
    }

    fn add_totals(&self, report: &Report, figures: &mut Figures) {
        let (mut latency, mut bytes) = (Histogram::default(), 0.0);
        // A receiver is a node that has had a delivery, even if only in the warm-up.
        for ((_, node), (_, whole)) in report.nodes().zip(self.to.nodes()) {
            bytes += whole.latency().map_or(0.0, |_| node.size_in().as_bytes() as f64);
            if let Some(times) = node.latency() {
                latency.add(times);
            }
        }
        let (delivered, dropped) = (report.delivered() as f64, report.dropped() as f64);
        let seconds = report.elapsed().as_secs_f64();
        figures.add_times("latency.", &latency);
        figures.add("", "throughput", bytes * 8.0 / seconds);
        figures.add("packets.", "loss", dropped / (delivered + dropped));
        figures.add("packets.", "created", report.created() as f64);
        figures.add("packets.", "delivered", delivered);
        figures.add("packets.", "dropped", dropped);
        figures.add("", "in_flight", report.in_flight() as f64);
        figures.add("", "events", report.events() as f64);
        figures.add("", "sim_seconds", seconds);
    }

    fn add_node(&self, report: &Report, name: &str, figures: &mut Figures) {
        let (Some(node), Some(whole)) = (report.node(name), self.to.node(name)) else { return };
        let prefix = format!("nodes.{name}.");
        let passed = whole.latency().map_or(node.size_out(), |_| node.size_in());
        figures.add(&prefix, "packets_in", node.packets_in() as f64);
        figures.add(&prefix, "packets_out", node.packets_out() as f64);
        figures.add(&prefix, "dropped", node.dropped_in_all() as f64);
        figures.add(
            &prefix,
            "throughput",
            passed.as_bytes() as f64 * 8.0 / report.elapsed().as_secs_f64(),
        );
        figures.add(&prefix, "mean_queue_packets", node.mean_queue());
        figures.add(&prefix, "utilisation", node.utilisation());
        for (class, counts) in node.classes() {
            let prefix = format!("{prefix}classes.{class}.");
            figures.add(&prefix, "packets_out", counts.packets_out() as f64);
            figures.add(&prefix, "bytes_out", counts.size_out().as_bytes() as f64);
            figures.add(&prefix, "dropped", counts.dropped() as f64);
        }
        if let Some(times) = node.latency() {
            figures.add_times(&format!("{prefix}latency."), times);
        }
    }
}
