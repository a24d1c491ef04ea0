//! What happened between successive reports, for charts.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use serde::Serialize;

use crate::graph::{NodeReport, Report};
use crate::units::{Histogram, Time, ns};

/// The page shows the first so many nodes. Its totals are of all.
pub(super) const MAX_NODES: usize = 2000;

/// What a node, or the whole network, did in one span.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Point {
    pub bytes_in: f32,
    pub bytes_out: f32,
    /// The packets that left it, or ended there.
    passed: f32,
    pub dropped: f32,
    queued: f32,
    delivered: f32,
    /// In seconds.
    latency_sum: f32,
    p99: f32,
}

impl Point {
    /// Also adds the new latencies to `all`.
    fn between(before: Option<&NodeReport>, node: &NodeReport, all: &mut Histogram) -> Self {
        let gain = |count: fn(&NodeReport) -> u64| {
            count(node).wrapping_sub(before.map_or(0, count)) as f32
        };
        let mut latency = Histogram::default();
        let earlier = before.and_then(NodeReport::latency);
        for (time, count) in node.latency().iter().flat_map(|now| now.since(earlier)) {
            latency.record_many(time, count);
            all.record_many(time, count);
        }
        Self {
            bytes_in: gain(|node| node.size_in().as_bytes()),
            bytes_out: gain(|node| node.size_out().as_bytes()),
            passed: gain(NodeReport::packets_out) + latency.count() as f32,
            dropped: gain(NodeReport::dropped_in_all),
            queued: node.backlog().map_or(0.0, |backlog| backlog.packets() as f32),
            ..Self::of_latency(&latency)
        }
    }

    fn of_latency(latency: &Histogram) -> Self {
        let delivered = latency.count() as f32;
        let [mean, p99] =
            [latency.mean(), latency.quantile(0.99)].map(|time| time.as_secs_f64() as f32);
        Self { delivered, latency_sum: mean * delivered, p99, ..Self::default() }
    }

    /// Two spans as one. The p99 is the worse of the two.
    pub fn join(self, other: Self) -> Self {
        Self {
            bytes_in: self.bytes_in + other.bytes_in,
            bytes_out: self.bytes_out + other.bytes_out,
            passed: self.passed + other.passed,
            dropped: self.dropped + other.dropped,
            queued: other.queued,
            delivered: self.delivered + other.delivered,
            latency_sum: self.latency_sum + other.latency_sum,
            p99: self.p99.max(other.p99),
        }
    }
}

struct Span {
    start: Time,
    end: Time,
    whole: Point,
    /// Of the whole, so that its p99 is still exact when spans are joined.
    latency: Histogram,
    /// Of those that did anything, by their numbers.
    nodes: Box<[(u32, Point)]>,
}

impl Span {
    fn point(&self, node: Option<usize>) -> Point {
        let Some(node) = node else { return self.whole };
        let place = self.nodes.binary_search_by_key(&(node as u32), |&(number, _)| number);
        place.map(|place| self.nodes[place].1).unwrap_or_default()
    }

    fn join(mut self, later: Self) -> Self {
        let mut nodes = BTreeMap::from_iter(self.nodes);
        nodes.values_mut().for_each(|point| point.queued = 0.0);
        for (number, point) in later.nodes {
            nodes.entry(number).and_modify(|own| *own = own.join(point)).or_insert(point);
        }
        later.latency.since(None).for_each(|(time, count)| self.latency.record_many(time, count));
        Self {
            end: later.end,
            whole: Point {
                p99: Point::of_latency(&self.latency).p99,
                ..self.whole.join(later.whole)
            },
            nodes: nodes.into_iter().collect(),
            ..self
        }
    }
}

#[derive(Default)]
pub(super) struct History {
    spans: VecDeque<Span>,
    /// The report at the end of the last span.
    last: Option<Arc<Report>>,
}

/// Columns for the charts. NaN becomes a gap.
#[derive(Default, Serialize)]
pub(super) struct Series {
    time: Vec<f64>,
    bits_in: Vec<f32>,
    bits_out: Vec<f32>,
    loss: Vec<f32>,
    queued: Vec<f32>,
    mean: Vec<f32>,
    p99: Vec<f32>,
}

impl History {
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Adds the span up to `end`, by which all in `report` had happened, unless no time has passed.
    pub fn add(&mut self, end: Time, report: Arc<Report>) {
        let start = self.spans.back().map_or(Time::ZERO, |span| span.end);
        if end <= start {
            return;
        }
        let (mut latency, mut sum, mut nodes) =
            (Histogram::default(), Point::default(), Vec::new());
        let mut earlier = self.last.iter().flat_map(|last| last.nodes());
        for (number, (_, node)) in report.nodes().enumerate() {
            let point = Point::between(earlier.next().map(|(_, node)| node), node, &mut latency);
            sum.bytes_in += if point.delivered > 0.0 { point.bytes_in } else { 0.0 };
            (sum.dropped, sum.queued) = (sum.dropped + point.dropped, sum.queued + point.queued);
            nodes.extend(
                (number < MAX_NODES && point != Point::default()).then_some((number as u32, point)),
            );
        }
        drop(earlier);
        sum.passed =
            (report.delivered() - self.last.as_ref().map_or(0, |last| last.delivered())) as f32;
        self.spans.push_back(Span {
            start,
            end,
            whole: Point::of_latency(&latency).join(sum),
            nodes: nodes.into(),
            latency,
        });
        self.last = Some(report);
    }

    /// Adds what `report` has beyond the last span. If that is under half a span, it joins that one.
    pub fn add_last(&mut self, report: Arc<Report>) {
        let Some((start, end)) = self.spans.back().map(|span| (span.start, span.end)) else {
            return self.add(report.time(), report);
        };
        let is_short = (report.time() - end) * 2 < end - start;
        self.add(report.time().max(end + ns(1)), report);
        if is_short && let Some(last) = self.spans.pop_back() {
            let before = self.spans.pop_back();
            self.spans.extend(before.map(|before| before.join(last)));
        }
    }

    #[cfg(feature = "server")]
    pub fn keep_last(&mut self, spans: usize) {
        self.spans.drain(..self.spans.len().saturating_sub(spans));
        // These are never joined.
        self.spans.iter_mut().rev().take(1).for_each(|last| last.latency = Histogram::default());
    }

    /// Joins the spans in pairs.
    pub fn coarsen(&mut self) {
        let mut spans = std::mem::take(&mut self.spans).into_iter();
        while let Some(first) = spans.next() {
            self.spans.push_back(spans.next().into_iter().fold(first, Span::join));
        }
    }

    /// What `node` did in the last so many spans, and in how many seconds.
    pub fn lately(&self, node: usize, spans: usize) -> (Point, f64) {
        let add = |(sum, seconds): (Point, f64), span: &Span| {
            (sum.join(span.point(Some(node))), seconds + (span.end - span.start).as_secs_f64())
        };
        self.spans.iter().rev().take(spans).fold(Default::default(), add)
    }

    /// Of a node, or of the whole network, whose `bits_in` is what was delivered.
    pub fn series(&self, node: Option<usize>) -> Series {
        let mut series = Series::default();
        for span in &self.spans {
            let (point, seconds) = (span.point(node), (span.end - span.start).as_secs_f64() as f32);
            series.time.push(span.end.as_secs_f64());
            series.bits_in.push(point.bytes_in * 8.0 / seconds);
            series.bits_out.push(point.bytes_out * 8.0 / seconds);
            series.loss.push(point.dropped / (point.dropped + point.passed).max(1.0));
            series.queued.push(point.queued);
            series.mean.push(point.latency_sum / point.delivered);
            series.p99.push(if point.delivered > 0.0 { point.p99 } else { f32::NAN });
        }
        series
    }
}
