//! What happened between successive reports, for charts.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use indexmap::IndexSet;

use crate::graph::{ConnectionReport, NodeReport, ObserverReport, Report};
use crate::units::{Histogram, Time, ns};

/// The page shows the first so many nodes. Its totals are of all.
pub(super) const MAX_NODES: usize = 2000;

/// It charts the first so many items of connections and observers, and measures.
pub(super) const MAX_ITEMS: usize = 60;
const MAX_MEASURES: usize = 6;

/// The times that a summary gained in one span: their sum in seconds, and their number.
#[derive(Clone, Copy, Default, PartialEq)]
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

/// What a node, an observer or the whole network had in one span.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Point {
    pub bytes_in: f32,
    /// With those of fluid flows.
    pub bytes_out: f32,
    /// The packets that left it, or ended there.
    passed: f32,
    pub dropped: f32,
    marked: f32,
    /// The seconds that all packets waited in its queue, the most that did at once, and the seconds that it was busy.
    pub waited: f32,
    pub peak: f32,
    pub busy: f32,
    latency: Gain,
    p99: f32,
}

impl Point {
    /// From the start of the run, with no latency.
    pub fn of_run(node: &NodeReport, report: &Report) -> Self {
        Self::of_node(node, report, None)
    }

    /// Since `earlier`, which is that node and its report, with no latency.
    fn of_node(
        node: &NodeReport,
        report: &Report,
        earlier: Option<(&NodeReport, &Report)>,
    ) -> Self {
        let gain = |count: fn(&NodeReport) -> u64| {
            count(node).wrapping_sub(earlier.map_or(0, |(node, _)| count(node))) as f32
        };
        let integral = |mean: fn(&NodeReport) -> Option<f64>| {
            let of = |(node, report): (&NodeReport, &Report)| {
                mean(node).unwrap_or(0.0) * report.time().as_secs_f64()
            };
            let (now, before) = (of((node, report)), earlier.map_or(0.0, of));
            // Less than that is what rounding leaves.
            if now - before > 1e-14 * now { (now - before) as f32 } else { 0.0 }
        };
        let peak = earlier
            .map_or(node.max_queue(), |(_, then)| report.peak_since(node, then).map(u64::from));
        Self {
            bytes_in: gain(|node| node.size_in().as_bytes()),
            bytes_out: gain(|node| node.passed(false).as_bytes()),
            passed: gain(NodeReport::packets_out),
            dropped: gain(NodeReport::dropped_in_all),
            marked: gain(NodeReport::marked),
            waited: integral(NodeReport::mean_queue),
            peak: peak.unwrap_or(0) as f32,
            busy: integral(NodeReport::utilisation),
            ..Self::default()
        }
    }

    fn of_observer(own: &ObserverReport) -> Self {
        let counts = Self {
            bytes_in: own.size().as_bytes() as f32,
            dropped: own.dropped() as f32,
            ..Self::default()
        };
        counts.with_deliveries(own.latency())
    }

    fn with_deliveries(self, latency: &Histogram) -> Self {
        let p99 = latency.quantile(0.99).as_secs_f64() as f32;
        Self {
            passed: self.passed + latency.count() as f32,
            latency: Gain::between(None, latency),
            p99,
            ..self
        }
    }

    /// Two spans as one. The p99 is the worse of the two.
    fn join(self, other: Self) -> Self {
        Self {
            bytes_in: self.bytes_in + other.bytes_in,
            bytes_out: self.bytes_out + other.bytes_out,
            passed: self.passed + other.passed,
            dropped: self.dropped + other.dropped,
            marked: self.marked + other.marked,
            waited: self.waited + other.waited,
            peak: self.peak.max(other.peak),
            busy: self.busy + other.busy,
            latency: self.latency.join(other.latency),
            p99: self.p99.max(other.p99),
        }
    }
}

/// What has charts of its own. A node and an observer go by their numbers.
#[derive(Clone, Copy)]
pub(super) enum Subject {
    Network,
    Node(usize),
    Observer(usize),
}

struct Span {
    start: Time,
    end: Time,
    /// The whole network's, and then each observer's, with their latencies so that a p99 is still exact when spans are
    /// joined.
    wholes: Vec<(Point, Histogram)>,
    /// Of those that did anything, by their numbers.
    nodes: Vec<(u32, Point)>,
    items: Vec<ItemPoint>,
    /// In the order of [`History::measures`], as far as that went then.
    measures: Vec<Gain>,
}

impl Span {
    fn seconds(&self) -> f64 {
        (self.end - self.start).as_secs_f64()
    }

    fn point(&self, subject: Subject) -> Point {
        match subject {
            Subject::Network => self.wholes[0].0,
            Subject::Observer(number) => self.wholes[1 + number].0,
            Subject::Node(node) => {
                let place = self.nodes.binary_search_by_key(&(node as u32), |&(number, _)| number);
                place.map(|place| self.nodes[place].1).unwrap_or_default()
            }
        }
    }

    fn extend(&mut self, later: Self) {
        self.end = later.end;
        for ((point, latency), (more, later)) in self.wholes.iter_mut().zip(later.wholes) {
            latency.add(&later);
            *point = Point { p99: latency.quantile(0.99).as_secs_f64() as f32, ..point.join(more) };
        }
        self.nodes.extend(later.nodes);
        self.nodes.sort_by_key(|&(number, _)| number);
        self.nodes.dedup_by(|(number, more), (own, point)| {
            (number == own).then(|| *point = point.join(*more)).is_some()
        });
        self.nodes.shrink_to_fit();
        for (own, more) in self.items.iter_mut().zip(later.items) {
            *own = own.join(more);
        }
        self.measures.resize(later.measures.len(), Gain::default());
        for (own, more) in self.measures.iter_mut().zip(later.measures) {
            *own = own.join(more);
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

/// A value for each span, by the name of its figure. NaN becomes a gap. A column with nothing above zero is left out.
pub(super) type Columns = BTreeMap<&'static str, Vec<f32>>;

impl History {
    /// Adds the span up to `end`, by which all in `report` had happened, unless no time has passed.
    pub fn add(&mut self, end: Time, report: Arc<Report>) {
        let start = self.spans.back().map_or(Time::ZERO, |span| span.end);
        if end <= start {
            return;
        }
        let last = self.last.as_deref();
        let (mut latency, mut sum, mut nodes) =
            (Histogram::default(), Point::default(), Vec::new());
        let mut earlier =
            last.into_iter().flat_map(|last| last.nodes().map(move |(_, node)| (node, last)));
        for (number, (_, node)) in report.nodes().enumerate() {
            let before = earlier.next();
            // Beyond those that are shown, only a node where packets end has anything to add.
            if number >= MAX_NODES && !node.has_ended_any() {
                continue;
            }
            let mut point = Point::of_node(node, &report, before);
            if let Some(own) = node.latency() {
                let added = own.without(before.and_then(|(node, _)| node.latency()));
                latency.add(&added);
                (point, sum.bytes_in) =
                    (point.with_deliveries(&added), sum.bytes_in + point.bytes_in);
            }
            (sum.dropped, sum.marked) = (sum.dropped + point.dropped, sum.marked + point.marked);
            nodes.extend(
                (number < MAX_NODES && point != Point::default()).then_some((number as u32, point)),
            );
        }
        let passed = (report.delivered() - last.map_or(0, Report::delivered)) as f32;
        let observed = report.observers().take(MAX_ITEMS).map(|(name, own)| {
            let added = own.since(last.and_then(|last| last.observed(name)));
            (Point::of_observer(&added), added.latency().clone())
        });
        let wholes = [(Point { passed, ..sum.with_deliveries(&latency) }, latency)]
            .into_iter()
            .chain(observed)
            .collect();
        let items = report.connections().take(MAX_ITEMS);
        let items = items
            .map(|(name, item)| ItemPoint::between(last.and_then(|l| l.connection(name)), item))
            .collect();
        self.measures.extend(report.measures().take(MAX_MEASURES).map(|(name, _)| name.to_owned()));
        self.measures.truncate(MAX_MEASURES);
        let measures = self.measures.iter().filter_map(|name| {
            let [now, before] =
                [Some(&*report), last].map(|report| Some(report?.measure(name)?.summary()));
            Some(Gain::between(before, now?))
        });
        self.spans.push_back(Span {
            start,
            end,
            wholes,
            nodes,
            items,
            measures: measures.collect(),
        });
        drop(earlier);
        self.last = Some(report);
    }

    /// Adds what `report` has beyond the last span, and joins spans up to `period`. If the last is then under half as
    /// long as the one before, it joins that.
    pub fn add_last(&mut self, report: Arc<Report>, period: Option<Time>) {
        let end = self.spans.back().map_or(Time::ZERO, |span| span.end + ns(1));
        self.add(report.time().max(end), report);
        period.into_iter().for_each(|period| self.coarsen(period));
        let is_short = |last: &Span, before: &Span| last.seconds() * 2.0 < before.seconds();
        if let Some(last) = self.spans.pop_back() {
            match self.spans.back_mut().filter(|before| is_short(&last, before)) {
                Some(before) => before.extend(last),
                None => self.spans.push_back(last),
            }
        }
    }

    #[cfg(feature = "http")]
    pub fn keep_last(&mut self, spans: usize) {
        self.spans.drain(..self.spans.len().saturating_sub(spans));
        // Only the last is ever joined with another.
        for (_, latency) in
            self.spans.iter_mut().nth_back(1).into_iter().flat_map(|span| &mut span.wholes)
        {
            *latency = Histogram::default();
        }
    }

    /// Joins the spans that lie between the same two multiples of `period`.
    pub fn coarsen(&mut self, period: Time) {
        for span in std::mem::take(&mut self.spans) {
            let limit = |own: &Span| period * (own.start.as_nanos() / period.as_nanos() + 1);
            match self.spans.back_mut().filter(|last| span.end <= limit(last)) {
                Some(last) => last.extend(span),
                None => self.spans.push_back(span),
            }
        }
    }

    /// The length that the spans of half of its time have at most, and the longest.
    pub fn lengths(&self) -> (Time, Time) {
        let mut lengths = Vec::from_iter(self.spans.iter().map(|span| span.end - span.start));
        lengths.sort_unstable();
        let (half, mut sum) =
            (self.spans.back().map_or(Time::ZERO, |last| last.end / 2), Time::ZERO);
        let median = lengths.iter().find(|&&length| {
            sum += length;
            sum >= half
        });
        (median.copied().unwrap_or_default(), lengths.last().copied().unwrap_or_default())
    }

    /// What `node` did in the last so many spans, and in how many seconds.
    pub fn lately(&self, node: usize, spans: usize) -> (Point, f64) {
        let add = |(sum, seconds): (Point, f64), span: &Span| {
            (sum.join(span.point(Subject::Node(node))), seconds + span.seconds())
        };
        self.spans.iter().rev().take(spans).fold(Default::default(), add)
    }

    /// The start of the first span, and the end of each, in seconds.
    pub fn edges(&self) -> Vec<f64> {
        let ends = self.spans.iter().map(|span| span.end);
        self.spans
            .front()
            .map(|first| first.start)
            .into_iter()
            .chain(ends)
            .map(Time::as_secs_f64)
            .collect()
    }

    /// An item's goodput, window and mean round trip in each span.
    pub fn series_of_item(&self, item: usize) -> [Vec<f32>; 3] {
        let column = |figure: fn(ItemPoint, f32) -> f32| {
            self.spans.iter().map(|span| figure(span.items[item], span.seconds() as f32)).collect()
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

    /// For the network and an observer, `bits_in` is what was delivered.
    pub fn columns(&self, subject: Subject) -> Columns {
        type Figure = fn(Point, f32) -> f32;
        const FIGURES: [(&str, Figure); 9] = [
            ("bits_in", |point, seconds| point.bytes_in * 8.0 / seconds),
            ("bits_out", |point, seconds| point.bytes_out * 8.0 / seconds),
            ("loss", |point, _| point.dropped / (point.dropped + point.passed).max(1.0)),
            ("marks", |point, _| (point.marked / (point.dropped + point.passed).max(1.0)).min(1.0)),
            ("mean_queue", |point, seconds| point.waited / seconds),
            ("max_queue", |point, _| point.peak),
            ("utilisation", |point, seconds| (point.busy / seconds).min(1.0)),
            ("mean", |point, _| point.latency.mean()),
            ("p99", |point, _| if point.latency.1 > 0.0 { point.p99 } else { f32::NAN }),
        ];
        let points = Vec::from_iter(
            self.spans.iter().map(|span| (span.point(subject), span.seconds() as f32)),
        );
        let has_latency = points.iter().any(|(point, _)| point.latency.1 > 0.0);
        let columns = FIGURES.map(|(name, figure)| {
            (name, Vec::from_iter(points.iter().map(|&(point, seconds)| figure(point, seconds))))
        });
        let is_wanted = |(name, column): &(&str, Vec<f32>)| match *name {
            "mean" | "p99" => has_latency,
            _ => column.iter().any(|&value| value > 0.0),
        };
        columns.into_iter().filter(is_wanted).collect()
    }
}
