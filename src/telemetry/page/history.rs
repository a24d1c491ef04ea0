//! What happened between successive reports, for charts.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use indexmap::IndexSet;
use serde::Serialize;

use crate::graph::{ConnectionReport, NodeReport, Report};
use crate::units::{Histogram, Time, ns};

/// The page shows the first so many nodes. Its totals are of all.
pub(super) const MAX_NODES: usize = 2000;

/// It charts the first so many items of connections, and measures.
pub(super) const MAX_ITEMS: usize = 60;
const MAX_MEASURES: usize = 6;

/// The times that a summary gained in one span: their sum in seconds, and their number.
#[derive(Clone, Copy, Default)]
struct Gain(f32, f32);

impl Gain {
    fn between(before: Option<&Histogram>, now: &Histogram) -> Self {
        let totals =
            |times: &Histogram| (times.mean_seconds() * times.count() as f64, times.count());
        let ((sum, count), (sum_before, count_before)) =
            (totals(now), before.map(totals).unwrap_or_default());
        Self((sum - sum_before) as f32, (count - count_before) as f32)
    }

    fn join(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }

    /// NaN if there were none.
    fn mean(self) -> f32 {
        if self.1 > 0.0 { self.0 / self.1 } else { f32::NAN }
    }
}

/// What an item of connections did in one span. The window is that at its end.
#[derive(Clone, Copy, Default)]
struct ItemPoint {
    bytes: f32,
    window: f32,
    rtt: Gain,
}

impl ItemPoint {
    fn between(before: Option<&ConnectionReport>, item: &ConnectionReport) -> Self {
        let read = |item: &ConnectionReport| (item.delivered() + item.returned()).as_bytes();
        Self {
            bytes: (read(item) - before.map_or(0, read)) as f32,
            window: if item.open() > 0 { item.window().as_bytes() as f32 } else { f32::NAN },
            rtt: Gain::between(before.map(ConnectionReport::rtt), item.rtt()),
        }
    }

    fn join(self, later: Self) -> Self {
        Self { bytes: self.bytes + later.bytes, rtt: self.rtt.join(later.rtt), ..later }
    }
}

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
    items: Box<[ItemPoint]>,
    /// In the order of [`History::measures`], as far as that went then.
    measures: Box<[Gain]>,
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
        let earlier = |index: usize| self.measures.get(index).copied().unwrap_or_default();
        Self {
            end: later.end,
            items: self.items.iter().zip(later.items).map(|(own, later)| own.join(later)).collect(),
            measures: later
                .measures
                .iter()
                .enumerate()
                .map(|(n, &later)| earlier(n).join(later))
                .collect(),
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
    /// Those that are charted, in the order that they appeared.
    measures: IndexSet<String>,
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
        let last = self.last.as_deref();
        let items = report.connections().take(MAX_ITEMS);
        let items = items
            .map(|(name, item)| ItemPoint::between(last.and_then(|l| l.connection(name)), item));
        self.measures.extend(report.measures().take(MAX_MEASURES).map(|(name, _)| name.to_owned()));
        self.measures.truncate(MAX_MEASURES);
        let measures = self.measures.iter().filter_map(|name| {
            let [now, before] =
                [Some(&*report), last].map(|report| Some(report?.measure(name)?.summary()));
            Some(Gain::between(before, now?))
        });
        self.spans.push_back(Span {
            items: items.collect(),
            measures: measures.collect(),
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

    #[cfg(feature = "http")]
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

    /// An item's goodput, window and mean round trip in each span.
    pub fn series_of_item(&self, item: usize) -> [Vec<f32>; 3] {
        let column = |figure: fn(ItemPoint, f32) -> f32| {
            let of_span = |span: &Span| {
                figure(span.items[item], (span.end - span.start).as_secs_f64() as f32)
            };
            self.spans.iter().map(of_span).collect()
        };
        [
            column(|p, seconds| p.bytes * 8.0 / seconds),
            column(|p, _| p.window),
            column(|p, _| p.rtt.mean()),
        ]
    }

    /// Each charted measure's name, and its mean in each span.
    pub fn series_of_measures(&self) -> Vec<(&str, Vec<f32>)> {
        let mean = |span: &Span, index: usize| {
            span.measures.get(index).map_or(f32::NAN, |gain| gain.mean())
        };
        let column = |index| self.spans.iter().map(|span| mean(span, index)).collect();
        self.measures.iter().enumerate().map(|(index, name)| (&**name, column(index))).collect()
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
