//! What a sweep came to.

use std::fmt;

use indexmap::IndexSet;

use super::Estimate;
use super::folder::{Saved, Status};
use super::plan::{Plan, Trial};
use super::unit::Unit;
use crate::telemetry::write_columns;

const MAX_NOTES: usize = 10;

/// How a number of runs ended.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Tally {
    runs: u64,
    failed: u64,
    stopped: u64,
    unmet: u64,
    failures: Vec<String>,
    last_cause: Option<String>,
    warnings: Vec<String>,
}

impl Tally {
    pub(super) fn beginning_with(warnings: &[String]) -> Self {
        Self { warnings: warnings.iter().take(MAX_NOTES).cloned().collect(), ..Self::default() }
    }

    pub(super) fn add(&mut self, trial: &Trial, saved: &Saved) {
        self.runs += 1;
        self.stopped += u64::from(saved.status == Status::Stopped);
        self.failed += u64::from(saved.status == Status::Failed);
        self.unmet += u64::from(saved.status == Status::Unmet);
        if matches!(saved.status, Status::Failed | Status::Unmet) && self.failures.len() < MAX_NOTES
        {
            let gap = if trial.values().len() == 0 { ": " } else { " " };
            let is_repeat = self.last_cause.as_ref() == Some(&saved.cause);
            let cause = if is_repeat { "the same" } else { &saved.cause };
            self.failures.push(format!("seed {}{gap}{}", trial.seed(), trial.explain(cause)));
            self.last_cause = Some(saved.cause.clone());
        }
        for warning in &saved.warnings {
            let is_told = self.warnings.iter().any(|told| told.ends_with(warning));
            if self.warnings.len() < MAX_NOTES && !is_told {
                self.warnings.push(trial.explain(warning));
            }
        }
    }

    pub(super) fn warn(&mut self, warning: String) {
        self.warnings.insert(0, warning);
    }

    /// How many there are, with those of earlier tries.
    pub fn runs(&self) -> u64 {
        self.runs
    }

    /// How many failed. They are left out of the statistics.
    pub fn failed(&self) -> u64 {
        self.failed
    }

    /// How many a steering rule ended. They count as far as they got.
    pub fn stopped(&self) -> u64 {
        self.stopped
    }

    /// How many did not show what their scenario expects. They count in the statistics.
    pub fn unmet(&self) -> u64 {
        self.unmet
    }

    /// The seed, values and cause of the first 10 that failed, or were not as expected. A cause that repeats is "the same".
    pub fn failures(&self) -> &[String] {
        &self.failures
    }

    /// The first 10 different warnings. One that a run gave names the first point to have it.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

/// Each figure's estimate at each point: what `summary.csv` holds. `Display` prints the main ones.
#[derive(Debug, Clone, PartialEq)]
pub struct SweepReport {
    pub(super) plan: Plan,
    pub(super) figures: IndexSet<String>,
    /// By point, and then by figure. A point's list stops after the last figure that it has.
    pub(super) estimates: Vec<Vec<Estimate>>,
    pub(super) tally: Tally,
}

impl SweepReport {
    /// The points, with the last key turning fastest.
    pub fn points(&self) -> impl ExactSizeIterator<Item = PointReport<'_>> {
        (0..self.estimates.len()).map(|index| self.point(index))
    }

    /// The names of the figures, such as `latency.mean` and `nodes.uplink.utilisation`.
    pub fn figures(&self) -> impl ExactSizeIterator<Item = &str> {
        self.figures.iter().map(String::as_str)
    }

    /// How the runs ended.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    pub(super) fn point(&self, index: usize) -> PointReport<'_> {
        PointReport { summary: self, index }
    }
}

/// One choice of a value for each key, in a [`SweepReport`].
#[derive(Clone, Copy)]
pub struct PointReport<'a> {
    summary: &'a SweepReport,
    index: usize,
}

impl<'a> PointReport<'a> {
    /// Its first run, which has its values.
    pub fn trial(&self) -> Trial<'a> {
        self.summary.plan.trial(self.index as u64 * self.summary.plan.seeds)
    }

    /// `None` if none of its runs has `figure`.
    pub fn estimate(&self, figure: &str) -> Option<Estimate> {
        let found =
            self.summary.estimates[self.index].get(self.summary.figures.get_index_of(figure)?);
        found.copied().filter(|estimate| estimate.runs() > 0)
    }

    /// The mean and half the interval, for people.
    pub(super) fn show(&self, figure: &str) -> String {
        let (Some(estimate), unit) = (self.estimate(figure), Unit::of(figure)) else {
            return String::new();
        };
        let half = estimate.interval().map(|(_, high)| high - estimate.mean());
        // Two digits say all that there is to say of a spread.
        let half = half.and_then(|half| format!("{half:.1e}").parse().ok());
        match half.filter(|&half| half > 0.0) {
            Some(half) => format!("{} ± {}", unit.show(estimate.mean()), unit.show(half)),
            None => unit.show(estimate.mean()),
        }
    }
}

impl fmt::Debug for PointReport<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.trial().values()).finish()
    }
}

impl SweepReport {
    /// The titles and the rows of the table for people.
    pub(super) fn headlines(&self) -> (Vec<String>, impl Iterator<Item = Vec<String>>) {
        let measures =
            self.figures().filter(|f| f.starts_with("measures.") && f.ends_with(".mean"));
        let mut figures: Vec<_> = measures.take(3).collect();
        // An item's tail if it has one, and otherwise its goodput.
        let items = self
            .figures()
            .filter_map(|f| f.strip_suffix("goodput").filter(|_| f.starts_with("connections.")));
        for item in items.take(3) {
            let named = |key| self.figures().find(|figure| figure.strip_prefix(item) == Some(key));
            let main = ["exchange.p99", "completion.p99", "goodput"].into_iter().find_map(named);
            let is_completion = main == named("completion.p99");
            figures.extend(main);
            let beside = if is_completion {
                &["slowdown.p99", "completion.unfinished"][..]
            } else {
                &["fairness"]
            };
            figures.extend(beside.iter().filter_map(|key| named(key)));
        }
        if figures.is_empty() {
            figures = vec!["latency.mean", "latency.p99", "throughput"];
        }
        figures.push("packets.loss");
        let titles = self.plan.axes.iter().map(|axis| axis.key()).chain(figures.iter().copied());
        let titles = titles.map(String::from).collect();
        let row = move |point: PointReport| {
            let values = point.trial().values().map(|(_, value)| value.to_owned());
            values.chain(figures.iter().map(|figure| point.show(figure))).collect()
        };
        (titles, self.points().map(row))
    }

    pub(super) fn describe(&self) -> String {
        let (Plan { first_seed, seeds, .. }, tally) = (&self.plan, &self.tally);
        let mut parts = vec![format!("Points: {}", self.plan.points())];
        parts.push(format!("seeds: {first_seed} to {}", first_seed + (seeds - 1)));
        parts.extend(
            (self.plan.warm_up_ns > 0).then(|| format!("warm-up: {}", self.plan.warm_up())),
        );
        parts.push(format!("runs: {}", tally.runs));
        parts.extend((tally.stopped > 0).then(|| format!("stopped by a rule: {}", tally.stopped)));
        parts.extend((tally.unmet > 0).then(|| format!("not as expected: {}", tally.unmet)));
        parts.extend((tally.failed > 0).then(|| format!("failed: {}", tally.failed)));
        parts.join(", ") + ". Figures are means over seeds, with 95% intervals."
    }
}

impl fmt::Display for SweepReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (titles, rows) = self.headlines();
        write_columns(f, titles, false, rows, "summary.csv")?;
        f.write_str(&self.describe())
    }
}
