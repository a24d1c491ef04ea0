//! The web page: live from a server, or of a finished run as one file.

mod history;
mod view;

use std::fmt;
use std::sync::{Arc, Mutex};

use serde_json::{Value as Json, json};

use crate::engine::lock;
use crate::graph::{Network, Report};
use crate::settings::Value;
use crate::units::{Time, us};
use history::{History, MAX_NODES};

const HTML: &str = include_str!("index.html");
pub(crate) const STYLE: &str =
    concat!(include_str!("uplot/uPlot.min.css"), include_str!("page.css"));
pub(crate) const SCRIPT: &str = concat!(
    "/*\n",
    include_str!("uplot/LICENSE"),
    "\n*/\n",
    include_str!("uplot/uPlot.iife.min.js"),
    include_str!("format.js"),
    include_str!("layout.js"),
    include_str!("graph.js"),
    include_str!("charts.js"),
    include_str!("items.js"),
    include_str!("settings.js"),
    include_str!("tables.js"),
    include_str!("source.js"),
    include_str!("main.js"),
);

/// A file has between half this many spans and this many, and fewer of a large network.
const MAX_SPANS: usize = 300;
const MAX_NODE_SPANS: usize = 4_000_000;
/// While its samples take more than their share of a run, it keeps only so many spans: where the run's end shows that
/// they are to be joined anyway, and elsewhere.
const EARLY_SPANS: usize = 16;
const THRIFTY_SPANS: usize = 100;
/// Samples may read so many nodes, and one more for every so many events. That takes about a twentieth of their time.
const FREE_READINGS: u64 = 50_000;
const EVENTS_PER_READING: u64 = 40;
/// A file has charts of the busiest so many nodes.
const MAX_CHARTED: usize = 100;

fn page_with(style: &str, script: &str) -> String {
    let (head, rest) = HTML.split_once("<!-- style -->").unwrap_or_default();
    let (body, tail) = rest.split_once("<!-- script -->").unwrap_or_default();
    [head, style, body, script, tail].concat()
}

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
    /// Each node's, at the end.
    settings: Vec<Option<Value>>,
}

impl HtmlReport {
    /// Starts to gather from `network`, in place of any earlier one of these.
    pub fn attach(network: &mut Network) -> Self {
        let gathered = Arc::new(Mutex::new(Gathered::default()));
        let most = (MAX_NODE_SPANS / network.node_count().max(1)).clamp(20, MAX_SPANS) & !1;
        let (for_samples, for_end) = (gathered.clone(), gathered.clone());
        let (mut period, mut readings) = (us(1), 0);
        let sample = move |network: &Network, time: Time, next_event: Time| {
            let history = &mut lock(&for_samples).history;
            let (report, mut end) = (Arc::new(network.report()), time);
            readings += network.node_count() as u64;
            let is_costly = readings > FREE_READINGS + network.events() / EVENTS_PER_READING;
            while end < next_event {
                let kept = match network.run_end() {
                    _ if !is_costly => most,
                    Some(last) if period * most as u64 <= last => EARLY_SPANS,
                    Some(_) => most,
                    None => THRIFTY_SPANS.min(most),
                };
                history.add(end, report.clone());
                if history.len() >= kept && history.len().is_multiple_of(2) {
                    history.coarsen();
                    period = period * 2;
                }
                end += period;
            }
            end
        };
        network.sample(network.now() + period, Box::new(sample));
        network.on_progress(move |network| {
            if !network.is_running() {
                lock(&for_end).settings =
                    network.ids().take(MAX_NODES).map(|node| network.settings(node)).collect();
            }
        });
        Self { shape: view::shape(network), gathered }
    }

    /// The page, up to `report`.
    pub fn render(&self, title: &str, report: &Report) -> String {
        let Gathered { history, settings } = &mut *lock(&self.gathered);
        history.add_last(Arc::new(report.clone()));
        let mut busiest: Vec<_> =
            report.nodes().take(MAX_NODES).map(|(_, node)| node).enumerate().collect();
        busiest.sort_by_key(|(_, node)| {
            std::cmp::Reverse((node.drops().len() > 0, node.packets_in() + node.packets_out()))
        });
        let mut details = vec![Json::Null; busiest.len()];
        for (rank, (node, _)) in busiest.into_iter().enumerate() {
            details[node] =
                view::detail(report, (rank < MAX_CHARTED).then_some(history), Some(node));
        }
        let data = json!({
            "title": title,
            "shape": self.shape,
            "figures": view::figures(report, history),
            "whole": view::detail(report, Some(history), None),
            "details": details,
            "settings": settings,
        });
        // With no `<`, no name can end the element that holds it.
        let data = data.to_string().replace('<', "\\u003c");
        let script = format!(
            "<script type=\"application/json\" id=\"data\">{data}</script>\n<script>{SCRIPT}</script>"
        );
        page_with(&format!("<style>{STYLE}</style>"), &script)
    }
}

impl fmt::Debug for HtmlReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HtmlReport").finish_non_exhaustive()
    }
}

/// What a live page reads. The run only hands it reports, so no browser can hold that up.
#[cfg(feature = "http")]
pub(crate) struct Board {
    pub shape: Json,
    latest: Mutex<(Arc<Report>, History)>,
}

#[cfg(feature = "http")]
impl Board {
    /// At four reports a second, two and a half minutes.
    const SPANS: usize = 600;

    pub fn new(network: &Network) -> Self {
        Self {
            shape: view::shape(network),
            latest: Mutex::new((Arc::new(network.report()), History::default())),
        }
    }

    /// The page, which fetches all else.
    pub fn html() -> String {
        page_with(
            r#"<link rel="stylesheet" href="page.css">"#,
            r#"<script src="page.js"></script>"#,
        )
    }

    pub fn post(&self, report: Arc<Report>) {
        let (latest, history) = &mut *lock(&self.latest);
        history.add(report.time(), report.clone());
        history.keep_last(Self::SPANS);
        *latest = report;
    }

    pub fn report(&self) -> Arc<Report> {
        lock(&self.latest).0.clone()
    }

    pub fn view(&self, node: Option<usize>) -> Json {
        let (report, history) = &*lock(&self.latest);
        json!({"figures": view::figures(report, history), "whole": view::detail(report, Some(history), None), "own": node.map(|_| view::detail(report, Some(history), node))})
    }
}
