//! What a live page reads. The run only hands it reports, so no browser can hold that up.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};

use serde_json::{Value as Json, json};
use tokio::sync::watch;

use super::history::History;
use super::page_with;
use super::view::{self, Settings};
use crate::engine::lock;
use crate::graph::{Network, Report};

/// At four reports a second, two and a half minutes.
const SPANS: usize = 600;
/// What a page keeps of a run that has ended has charts of the busiest so many nodes.
const MAX_CHARTED: usize = 300;

pub(crate) struct Board {
    pub shape: Json,
    latest: Mutex<(Arc<Report>, History)>,
    /// As the last run ended.
    settings: Mutex<Settings>,
    /// How many runs have ended.
    endings: watch::Sender<u64>,
}

impl Board {
    pub fn attach(network: &mut Network) -> Arc<Self> {
        let mut shape = view::shape(network);
        // By this a page tells that another network has taken the port.
        shape["id"] = format!("{:x}", RandomState::new().hash_one(())).into();
        let latest = Mutex::new((Arc::new(network.report()), History::default()));
        let board = Arc::new(Self {
            shape,
            latest,
            settings: Mutex::default(),
            endings: watch::Sender::new(0),
        });
        let own = board.clone();
        network.on_progress(move |network| {
            if !network.is_running() {
                *lock(&own.settings) = view::settings(network);
            }
        });
        board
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
        if report.run().has_ended() {
            history.add_last(report.clone(), None);
            self.endings.send_modify(|count| *count += 1);
        } else {
            history.add(report.time(), report.clone());
        }
        history.keep_last(SPANS);
        *latest = report;
    }

    pub fn report(&self) -> Arc<Report> {
        lock(&self.latest).0.clone()
    }

    pub fn view(&self, node: Option<usize>) -> Json {
        let (report, history) = &*lock(&self.latest);
        let own = node.and_then(|node| view::Detail::of_node(report, Some(history), node));
        let settings = node
            .filter(|_| report.run().has_ended())
            .and_then(|node| lock(&self.settings).get(node).cloned());
        json!({"id": self.shape["id"], "overview": view::Overview::new(report, history), "own": own, "settings": settings})
    }

    /// Waits until more than so many runs have ended, and returns how many have.
    pub async fn wait_for_ending(&self, seen: u64) -> u64 {
        self.endings.subscribe().wait_for(|&count| count > seen).await.map_or(seen, |count| *count)
    }

    /// Has `show` see all that a page needs to go on with no server.
    pub fn with_whole<T>(&self, show: impl FnOnce(&view::Whole) -> T) -> T {
        let (report, history) = &*lock(&self.latest);
        show(&view::Whole::new(
            "",
            &self.shape,
            report,
            history,
            &lock(&self.settings),
            MAX_CHARTED,
        ))
    }
}
