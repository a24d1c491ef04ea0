//! The numbers that a sweep keeps of a run. Programs depend on their names: rename none.

use indexmap::IndexMap;

use crate::graph::{NodeReport, Report};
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
            "mean" | "min" | "p50" | "p99" | "max" | "sim_seconds" => Self::Seconds,
            "throughput" | "granted" => Self::BitsPerSecond,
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
        let mut figures = Figures::default();
        self.add_totals(&mut figures);
        for (name, measure) in self.to.measures() {
            let (prefix, earlier) =
                (format!("measures.{name}."), self.from.and_then(|r| r.measure(name)));
            let times = measure.summary().without(earlier.map(|earlier| earlier.summary()));
            figures.add(&prefix, "count", times.count() as f64);
            figures.add_times(&prefix, &times);
        }
        for (name, flow) in self.to.flows() {
            figures.add(
                &format!("flows.{name}."),
                "granted",
                flow.granted().as_bits_per_sec() as f64,
            );
        }
        for (name, _) in self.to.constraints() {
            let failures =
                self.growth(|report| report.constraint(name).map_or(0, |c| c.failures()));
            figures.add(&format!("constraints.{name}."), "failures", failures);
        }
        nodes.iter().for_each(|name| self.add_node(name, &mut figures));
        figures.0
    }

    fn growth(&self, count: impl Fn(&Report) -> u64) -> f64 {
        count(self.to).wrapping_sub(self.from.map_or(0, count)) as f64
    }

    fn seconds(&self) -> f64 {
        self.growth(|report| report.time().as_nanos()) / 1e9
    }

    fn add_totals(&self, figures: &mut Figures) {
        let (mut latency, mut earlier) = (Histogram::default(), self.from.map(Report::nodes));
        let mut bytes = 0.0;
        for (_, node) in self.to.nodes() {
            let earlier = earlier.as_mut().and_then(Iterator::next).map(|(_, node)| node);
            if let Some(times) = node.latency() {
                let before = earlier.map_or(0, |node| node.size_in().as_bytes());
                bytes += node.size_in().as_bytes().wrapping_sub(before) as f64;
                latency.add(&times.without(earlier.and_then(NodeReport::latency)));
            }
        }
        let (delivered, dropped) = (self.growth(Report::delivered), self.growth(Report::dropped));
        figures.add_times("latency.", &latency);
        figures.add("", "throughput", bytes * 8.0 / self.seconds());
        figures.add("packets.", "loss", dropped / (delivered + dropped));
        figures.add("packets.", "created", self.growth(Report::created));
        figures.add("packets.", "delivered", delivered);
        figures.add("packets.", "dropped", dropped);
        figures.add("", "in_flight", self.to.in_flight() as f64);
        figures.add("", "events", self.growth(Report::events));
        figures.add("", "sim_seconds", self.seconds());
    }

    fn add_node(&self, name: &str, figures: &mut Figures) {
        let Some(node) = self.to.node(name) else { return };
        let (prefix, earlier) = (format!("nodes.{name}."), self.from.and_then(|r| r.node(name)));
        let growth = |count: fn(&NodeReport) -> u64| {
            count(node).wrapping_sub(earlier.map_or(0, count)) as f64
        };
        let mean = |so_far: fn(&NodeReport) -> Option<f64>| match self.from.zip(earlier) {
            None => so_far(node),
            Some((from, earlier)) => {
                let before = so_far(earlier)? * from.time().as_secs_f64();
                Some(
                    (so_far(node)? * self.to.time().as_secs_f64() - before).max(0.0)
                        / self.seconds(),
                )
            }
        };
        let bytes = match node.latency() {
            Some(_) => growth(|node| node.size_in().as_bytes()),
            None => growth(|node| node.size_out().as_bytes()),
        };
        figures.add(&prefix, "packets_in", growth(NodeReport::packets_in));
        figures.add(&prefix, "packets_out", growth(NodeReport::packets_out));
        figures.add(&prefix, "dropped", growth(NodeReport::dropped_in_all));
        figures.add(&prefix, "throughput", bytes * 8.0 / self.seconds());
        figures.add(&prefix, "mean_queue_packets", mean(NodeReport::mean_queue));
        figures.add(&prefix, "utilisation", mean(NodeReport::utilisation));
        if let Some(times) = node.latency() {
            let times = times.without(earlier.and_then(NodeReport::latency));
            figures.add_times(&format!("{prefix}latency."), &times);
        }
    }
}
