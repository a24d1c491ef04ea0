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
const SURE_SPANS: (u64, u64) = (20_000, 24);
/// A span may end sooner once so many packets have been sent for each node. A report then takes a few percent of the time.
const PACKETS_PER_NODE: u64 = 16;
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

struct Gatherer {
    gathered: Arc<Mutex<Gathered>>,
    /// Spans end at its multiples. It doubles as the run goes on.
    period: Time,
    /// When the last span ended, and how many packets had been sent.
    last: (Time, u64),
}

impl Gatherer {
    fn ends_span(&self, network: &Network) -> bool {
        let (now, nodes, (totals, (ended, sent))) =
            (network.now(), network.node_count().max(1) as u64, (network.totals(), self.last));
        let spans = (SURE_SPANS.0 / nodes).max(SURE_SPANS.1);
        // The run is taken to last a few times as long as it has, if it may.
        let length = network.run_end().map_or(now * 2, |end| end.min(now * 8));
        let is_filling =
            totals.created > 0 && totals.created == totals.in_flight() && spans < MAX_SPANS;
        totals.created - sent >= PACKETS_PER_NODE * nodes
            || (now - ended) * spans.min(2 * MAX_SPANS) >= length && !is_filling
    }
}

impl Sampler for Gatherer {
    fn sample(&mut self, network: &Network) -> io::Result<Time> {
        let (now, history) = (network.now(), &mut lock(&self.gathered).history);
        if self.ends_span(network) {
            history.add(now, Arc::new(network.report()));
            self.last = (now, network.totals().created);
        }
        if now >= self.period * MAX_SPANS {
            self.period = self.period * 2;
            history.coarsen(self.period);
        }
        Ok(self.period * (now.as_nanos() / self.period.as_nanos() + 1))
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
        history.add_last(Arc::new(report.clone()));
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
