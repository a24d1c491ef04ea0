//! What the page's scripts are given, as JSON. `types.d.ts` describes it from their side.

use std::cmp::Reverse;

use serde::Serialize;
use serde_json::{Value as Json, json};

use super::history::{Columns, History, MAX_ITEMS, MAX_NODES, Point, Subject};
use crate::fabric::Position;
use crate::graph::{Network, NodeId, NodeReport, Report};
use crate::settings::{FromValue, Value};
use crate::units::Histogram;

const MAX_LINKS: usize = 20_000;
const MAX_ROWS: usize = 200;
/// A live picture shows the rates of the last so many spans.
const RECENT_SPANS: usize = 4;
/// A link that is busy for this share of the time is a bottleneck, however many are.
const SATURATED: f64 = 0.9;

/// By node.
pub(super) type Settings = Vec<Option<Value>>;

pub(super) fn settings(network: &Network) -> Settings {
    network.ids().take(MAX_NODES).map(|node| network.settings(node)).collect()
}

/// The names, kinds and links of the nodes.
pub(super) fn shape(network: &Network) -> Json {
    let shown = || network.ids().take(MAX_NODES);
    let nodes = shown().map(|node| [network.name_of(node), network.kind_of(node)]);
    let links = shown()
        .flat_map(|from| network.outputs_of(from).iter().map(move |to| [from.index(), to.index()]));
    let position = |node: NodeId| {
        let is_site = ["switch", "router"].contains(&network.kind_of(node));
        let settings = is_site.then(|| network.settings(node))??;
        Some((node.index(), Position::from_value(settings.get("position")?).ok()?.0))
    };
    let tags = network
        .tags()
        .take(MAX_NODES)
        .filter_map(|(tag, nodes)| Some((tag, network.kind_of(*nodes.first()?), nodes.len())));
    json!({
        "nodes": Vec::from_iter(nodes),
        "tags": Vec::from_iter(tags),
        "positions": Vec::from_iter(shown().filter_map(position)),
        "links": Vec::from_iter(links.filter(|&[_, to]| to < MAX_NODES).take(MAX_LINKS)),
        "omitted": network.node_count().saturating_sub(MAX_NODES),
        "live": network.is_live(),
    })
}

/// What a node does now, or has done over a run that has ended: bits per second in and out, whether it is dropping,
/// all its drops, its queue, and its utilisation.
#[derive(Serialize)]
struct Load(f64, f64, bool, u64, u64, Option<f32>);

/// All that changes, but for what is of one node alone.
#[derive(Serialize)]
pub(super) struct Overview<'a> {
    figures: Json,
    loads: Vec<Load>,
    /// The worst first.
    bottlenecks: Vec<usize>,
    whole: Detail<'a>,
    /// Of the worst bottleneck.
    worst: Option<Detail<'a>>,
}

impl<'a> Overview<'a> {
    pub fn new(report: &'a Report, history: &History) -> Self {
        let (mut loads, mut queues) = (Vec::new(), Vec::new());
        for (number, (name, node)) in report.nodes().take(MAX_NODES).enumerate() {
            let (point, seconds) = match report.run().has_ended() {
                true => (Point::of_run(node, report), report.time().as_secs_f64()),
                false => history.lately(number, RECENT_SPANS),
            };
            let per_second =
                |amount: f32| if seconds > 0.0 { f64::from(amount) / seconds } else { 0.0 };
            let granted = report.flow(name).map(|flow| flow.granted().as_bits_per_sec() as f64);
            let [rate_in, rate_out] =
                [point.bytes_in, point.bytes_out].map(|bytes| (8.0 * per_second(bytes)).round());
            let (queued, mean_queue) =
                (node.backlog().map_or(0, |backlog| backlog.packets()), per_second(point.waited));
            let busy = node.utilisation().map(|_| per_second(point.busy).min(1.0));
            // A link trace has no utilisation, and is as good as busy while packets wait.
            let pressure = busy.unwrap_or(mean_queue.min(1.0));
            queues.extend(
                (pressure >= 0.5 || point.peak > 1.0).then_some((number, pressure, mean_queue)),
            );
            let busy = busy.map(|share| share as f32);
            loads.push(Load(
                rate_in,
                granted.unwrap_or(rate_out),
                point.dropped > 0.0,
                node.dropped_in_all(),
                queued,
                busy,
            ));
        }
        // Of links that are about as busy, the one at which more waits is the narrower.
        queues.sort_by_key(|&(_, pressure, queue)| {
            Reverse(((pressure.min(SATURATED) * 10.0) as u8, queue.to_bits()))
        });
        let bottlenecks =
            queues.iter().enumerate().filter(|&(rank, queue)| rank == 0 || queue.1 >= SATURATED);
        let bottlenecks = Vec::from_iter(bottlenecks.map(|(_, queue)| queue.0));
        let worst =
            bottlenecks.first().and_then(|&node| Detail::of_node(report, Some(history), node));
        Self {
            figures: figures(report, history),
            loads,
            bottlenecks,
            whole: Detail::of_all(report, history),
            worst,
        }
    }
}

fn figures(report: &Report, history: &History) -> Json {
    let run = report.run();
    let constraints = report.constraints().take(MAX_ROWS);
    let constraints =
        constraints.map(|(name, c)| json!([name, c.checks(), c.failures(), c.facts().first()]));
    let measures =
        report.measures().take(MAX_ROWS).map(|(name, measure)| json!([name, measure.summary()]));
    let items = report.connections().take(MAX_ROWS).enumerate().map(|(number, (name, item))| {
        let series = (number < MAX_ITEMS).then(|| history.series_of_item(number));
        json!({"name": name, "figures": item, "series": series})
    });
    let observed = report.observers().take(MAX_ROWS).enumerate().map(|(number, (name, own))| {
        let series = (number < MAX_ITEMS).then(|| history.columns(Subject::Observer(number)));
        json!({"name": name, "figures": own, "series": series})
    });
    let down = (0..)
        .zip(report.nodes())
        .take(MAX_NODES)
        .filter_map(|(n, (_, node))| (!node.is_up()).then_some(n));
    json!({
        "edges": history.edges(),
        "connections": Vec::from_iter(items),
        "observed": Vec::from_iter(observed),
        "measure_series": history.series_of_measures(),
        "ended": run.has_ended(),
        "paused": run.is_paused(),
        "speed": run.speed(),
        "time": report.time().as_secs_f64(),
        "events": report.events(),
        "delivered": report.delivered(),
        "dropped": report.dropped(),
        "in_flight": report.in_flight(),
        "run": run,
        "down": Vec::from_iter(down),
        "steering": &report.steering()[report.steering().len().saturating_sub(MAX_ROWS)..],
        "stopped_by": report.stopped_by(),
        "constraints": Vec::from_iter(constraints),
        "measures": Vec::from_iter(measures),
        "warnings": ([run.warnings(), report.warnings()].concat()),
    })
}

/// The charts and counts of one node, or of the whole network.
#[derive(Serialize)]
pub(super) struct Detail<'a> {
    counts: Option<&'a NodeReport>,
    series: Option<Columns>,
    cdf: [Vec<f32>; 2],
}

impl<'a> Detail<'a> {
    /// With no `history` it has no charts.
    pub fn of_node(report: &'a Report, history: Option<&History>, node: usize) -> Option<Self> {
        let counts = report.node(NodeId(u32::try_from(node).ok()?))?;
        let series = history.map(|history| history.columns(Subject::Node(node)));
        Some(Self {
            counts: Some(counts),
            series,
            cdf: counts.latency().filter(|_| history.is_some()).map(cdf).unwrap_or_default(),
        })
    }

    fn of_all(report: &Report, history: &History) -> Self {
        let mut latency = Histogram::default();
        for own in report.nodes().filter_map(|(_, node)| node.latency()) {
            latency.add(own);
        }
        Self { counts: None, series: Some(history.columns(Subject::Network)), cdf: cdf(&latency) }
    }
}

/// All that a page needs with no server.
#[derive(Serialize)]
pub(crate) struct Whole<'a> {
    title: &'a str,
    shape: &'a Json,
    overview: Overview<'a>,
    details: Vec<Option<Detail<'a>>>,
    settings: &'a Settings,
}

impl<'a> Whole<'a> {
    /// It has charts of the busiest `charted` nodes, and of those that nothing has passed.
    pub(super) fn new(
        title: &'a str,
        shape: &'a Json,
        report: &'a Report,
        history: &History,
        settings: &'a Settings,
        charted: usize,
    ) -> Self {
        let work = |node: &NodeReport| {
            (
                node.drops().len() > 0,
                node.max_queue() > Some(1),
                (node.size_in() + node.passed(false)).as_bytes(),
            )
        };
        let mut busiest =
            Vec::from_iter(report.nodes().take(MAX_NODES).map(|(_, node)| work(node)).enumerate());
        busiest.sort_by_key(|&(_, work)| Reverse(work));
        let mut details = Vec::from_iter(busiest.iter().map(|_| None));
        for (rank, (node, work)) in busiest.into_iter().enumerate() {
            let has_charts = rank < charted || work == Default::default();
            details[node] = Detail::of_node(report, has_charts.then_some(history), node);
        }
        Self { title, shape, overview: Overview::new(report, history), details, settings }
    }
}

/// Times in seconds, and the share of packets that took at most each. The share holds until the next time.
fn cdf(latency: &Histogram) -> [Vec<f32>; 2] {
    const LEAST_STEP: f64 = 0.004;
    let (mut times, mut shares, mut seen, mut last) = (Vec::new(), Vec::new(), 0, 0.0);
    for (time, count) in latency.since(None) {
        seen += count;
        let share = seen as f64 / latency.count() as f64;
        // The steps get finer towards the tail.
        if times.is_empty() || share - last >= LEAST_STEP.min((1.0 - last) / 4.0) {
            times.push(time.as_secs_f64() as f32);
            shares.push(share as f32);
            last = share;
        }
    }
    [times, shares]
}
