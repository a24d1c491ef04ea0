//! The page of a whole run, as one file.

use std::sync::{Arc, Mutex};
use std::{fmt, io};

use serde_json::Value as Json;

use super::history::History;
use super::view::{self, Settings};
use super::{SCRIPT, STYLE, data_element, page_with};
use crate::engine::lock;
use crate::graph::{Network, Report, Sampler};
use crate::units::{Time, us};

/// A file has no more spans than this.
const MAX_SPANS: u64 = 300;
/// Whatever it costs, a run has so many spans over its count of nodes, and no fewer than the second number.
const SURE_SPANS: (u64, u64) = (20_000, 16);
/// Spans are joined to the length of the longest, if that leaves so many.
const EVEN_SPANS: u64 = 64;
/// A span may end sooner once so many packets have been sent for each node. A report then takes a few percent of the time.
const PACKETS_PER_NODE: u64 = 32;
/// A file has charts of the busiest so many nodes.
const MAX_CHARTED: usize = 100;

/// Gathers what a run does over model time, for one HTML file: the topology, charts, a latency CDF
/// and the steering log. It adds no event, and changes no result.
///
/// ```
/// # let mut network = wirepace::Network::builder().build()?;
/// let html = wirepace::HtmlReport::attach(&mut network);
/// let report = network.run(wirepace::Clock::fast(), None)?;
/// assert!(html.render("A first try", &report).starts_with("<!doctype html>"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct HtmlReport {
    shape: Json,
    gathered: Arc<Mutex<Gathered>>,
}

#[derive(Default)]
struct Gathered {
    history: History,
    /// At the end.
    settings: Settings,
    /// That of a run that has failed.
    failed: Option<Report>,
}

/// The length of each span is a power of two microseconds, and it ends at a multiple of that, so spans join evenly.
struct Gatherer {
    gathered: Arc<Mutex<Gathered>>,
    /// No span is shorter. It doubles as the run goes on.
    period: Time,
    /// When the last span ended, and how many packets had been sent.
    last: (Time, u64),
}

/// The longest span that is at most `time`, or else the shortest.
fn span_within(time: Time) -> Time {
    us(1 << (time.as_nanos() / 1000).max(1).ilog2())
}

impl Gatherer {
    /// For the next span. `sent` is the count of packets so far.
    fn length(&self, network: &Network, sent: u64) -> Time {
        let (now, nodes) = (network.now(), network.node_count().max(1) as u64);
        // The run is taken to last a few times as long as it has, if it may.
        let run = network.run_end().map_or(now * 2, |end| end.min(now * 8));
        let sure = run / (SURE_SPANS.0 / nodes).clamp(SURE_SPANS.1, 2 * MAX_SPANS);
        let affordable = (now - self.last.0)
            * ((PACKETS_PER_NODE * nodes) as f64 / (sent - self.last.1).max(1) as f64);
        span_within(sure.min(affordable))
    }
}

impl Sampler for Gatherer {
    fn sample(&mut self, network: &Network) -> io::Result<Time> {
        let (now, totals, history) =
            (network.now(), network.totals(), &mut lock(&self.gathered).history);
        // A large network has little to show until a packet has crossed it.
        let is_filling = totals.created > 0
            && totals.created == totals.in_flight()
            && network.node_count() as u64 * MAX_SPANS > SURE_SPANS.0;
        let mut length = span_within(now);
        if !is_filling {
            history.add(now, Arc::new(network.report()));
            (length, self.last) = (self.length(network, totals.created), (now, totals.created));
        }
        if now >= self.period * MAX_SPANS {
            self.period = span_within(now / (MAX_SPANS / 2));
            history.coarsen(self.period);
        }
        let length = length.max(self.period);
        Ok(length * (now.as_nanos() / length.as_nanos() + 1))
    }

    fn flush(&mut self, network: &Network) -> io::Result<()> {
        if !network.is_running() {
            let gathered = &mut lock(&self.gathered);
            gathered.settings = view::settings(network);
            gathered.failed = network.has_failed().then(|| network.report());
        }
        Ok(())
    }
}

impl HtmlReport {
    /// Starts to gather from `network`.
    pub fn attach(network: &mut Network) -> Self {
        let (gathered, period) = (Arc::<Mutex<Gathered>>::default(), us(1));
        let last = (network.now(), network.totals().created);
        network.add_sampler(
            network.now() + period,
            Gatherer { gathered: gathered.clone(), period, last },
        );
        Self { shape: view::shape(network), gathered }
    }

    /// The page, up to `report`.
    pub fn render(&self, title: &str, report: &Report) -> String {
        let Gathered { history, settings, .. } = &mut *lock(&self.gathered);
        // Spans of uneven lengths would draw steady traffic as if it changed.
        let (median, longest) = history.lengths();
        let period = span_within(longest.min(median.max(report.time() / EVEN_SPANS)));
        history.add_last(Arc::new(report.clone()), Some(period));
        let data = data_element(&view::Whole::new(
            title,
            &self.shape,
            report,
            history,
            settings,
            MAX_CHARTED,
        ));
        page_with(&format!("<style>{STYLE}</style>"), &format!("{data}\n<script>{SCRIPT}</script>"))
    }

    /// The last report, if the run has failed.
    #[cfg(all(feature = "cli", target_os = "linux"))]
    pub(crate) fn failed_report(&self) -> Option<Report> {
        lock(&self.gathered).failed.take()
    }
}

impl fmt::Debug for HtmlReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HtmlReport").finish_non_exhaustive()
    }
}
