//! Letting a scraper that comes regularly have a run's last figures.

use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

use crate::engine::lock;

/// A scraper that comes less often is not waited for.
const LONGEST_GAP: Duration = Duration::from_secs(3);
const LEEWAY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Scrapes {
    last: Mutex<Option<Scrape>>,
    noted: Condvar,
}

#[derive(Clone, Copy)]
struct Scrape {
    at: Instant,
    /// Since the one before.
    gap: Option<Duration>,
    has_seen_end: bool,
}

impl Scrapes {
    pub fn note(&self, has_seen_end: bool) {
        let (mut last, at) = (lock(&self.last), Instant::now());
        *last = Some(Scrape { at, gap: last.map(|last| at - last.at), has_seen_end });
        self.noted.notify_all();
    }

    /// For a run that has ended. It returns at once unless a scrape is due.
    pub fn wait_for_next(&self) {
        let last = lock(&self.last);
        let due = last
            .and_then(|last| Some(last.at + last.gap.filter(|&gap| gap <= LONGEST_GAP)? + LEEWAY));
        let patience =
            due.map(|due| due.saturating_duration_since(Instant::now())).unwrap_or_default();
        drop(self.noted.wait_timeout_while(last, patience, |last| {
            last.is_some_and(|last| !last.has_seen_end)
        }));
    }
}
