//! From the files of a sweep's runs to its tables. It holds one run at a time.

use std::io::Write;

use indexmap::IndexSet;

use super::folder::{Draft, Folder, Saved, Status, TABLES, refusal, write_whole};
use super::plan::Plan;
use super::{Axis, Estimate, SweepError, SweepReport, Tally, page};
use crate::telemetry::csv;

const RUN_TITLES: [&str; 4] = ["seed", "status", "cause", "digest"];
const TOTALS: [&str; 4] = ["sim_seconds", "events", "in_flight", "throughput"];
const SUMMARY_TITLES: [&str; 7] = ["figure", "unit", "runs", "mean", "sd", "ci95_low", "ci95_high"];

pub(super) fn is_title(name: &str) -> bool {
    [&RUN_TITLES[..], &SUMMARY_TITLES, &TOTALS].iter().any(|titles| titles.contains(&name))
        || name.starts_with("packets.")
        || name.starts_with("latency.")
}

pub(super) fn merge(folder: &Folder) -> Result<SweepReport, SweepError> {
    let mut summary = summarise(folder)?;
    let (keys, [runs, points, html]) =
        (Keys::of(&folder.plan), TABLES.map(|n| folder.path.join(n)));
    let (mut runs, mut points) = (Draft::begin(&runs)?, Draft::begin(&points)?);

    runs.add(&keys.titles(RUN_TITLES.into_iter().chain(summary.figures())))?;
    for trial in (0..folder.plan.runs()).map(|run| folder.plan.trial(run)) {
        match folder.load(&trial)? {
            Some(saved) => {
                runs.add(&keys.row(trial.point, run_cells(trial.seed(), saved, &summary)))?
            }
            None if folder.other_model().is_some() => {}
            None => return Err(incomplete(folder, 1)),
        }
    }
    points.add(&keys.titles(SUMMARY_TITLES))?;
    for (point, estimates) in summary.estimates.iter().enumerate() {
        for (figure, estimate) in summary.figures().zip(estimates).filter(|(_, e)| e.runs() > 0) {
            points.add(&keys.row(point, estimate_cells(figure, estimate)))?;
        }
    }
    runs.finish()?;
    points.finish()?;
    write_whole(&html, |file| file.write_all(page::render(&summary).as_bytes()))?;
    if let count @ 1.. = folder.runs_left_out() {
        summary.tally.warn(format!(
            "{count} saved runs have other seeds, and are left out; run the sweep with those too"
        ));
    }
    Ok(summary)
}

fn summarise(folder: &Folder) -> Result<SweepReport, SweepError> {
    let plan = &folder.plan;
    let (mut figures, mut tally) = (IndexSet::new(), Tally::beginning_with(&folder.warnings));
    let mut estimates = vec![Vec::<Estimate>::new(); plan.points()];
    for trial in (0..plan.runs()).map(|run| plan.trial(run)) {
        let Some(saved) = folder.load(&trial)? else { continue };
        tally.add(&trial, &saved);
        for (name, value) in saved.figures {
            let (column, row) = (figures.insert_full(name).0, &mut estimates[trial.point]);
            row.resize(row.len().max(column + 1), Estimate::default());
            row[column].add(value);
        }
    }
    match (plan.runs() - tally.runs(), folder.other_model()) {
        (0, None) => {}
        (missing, None) => return Err(incomplete(folder, missing)),
        (0, Some(warning)) => tally.warn(warning),
        // Nothing here can complete it.
        (missing, Some(warning)) => {
            tally.warn(format!("{warning}; the tables lack {missing} of the {} runs", plan.runs()))
        }
    }
    Ok(SweepReport { plan: plan.clone(), figures, estimates, tally })
}

fn incomplete(folder: &Folder, missing: u64) -> SweepError {
    let cause = format!("it lacks {missing} of its {} runs", folder.plan.runs());
    let remedy = "; run the sweep, or the shards that did not end, again. \
                  On a shared file system, new files can take a minute to show";
    refusal(&folder.path, cause + remedy)
}

fn number(value: Option<f64>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn run_cells(seed: u64, saved: Saved, summary: &SweepReport) -> impl Iterator<Item = String> {
    let status = match saved.status {
        Status::Done => "done",
        Status::Stopped => "stopped",
        Status::Unmet => "unmet",
        Status::Failed => "failed",
    };
    let Saved { cause, digest, figures, .. } = saved;
    let values = summary.figures().map(move |name| number(figures.get(name).copied()));
    [seed.to_string(), status.into(), cause, digest].into_iter().chain(values)
}

fn estimate_cells(figure: &str, estimate: &Estimate) -> impl Iterator<Item = String> {
    let (low, high) = estimate.interval().unzip();
    let unit = super::unit::Unit::of(figure).symbol();
    let numbers = [Some(estimate.mean()), estimate.sd(), low, high].map(number);
    [figure.into(), unit.into(), estimate.runs().to_string()].into_iter().chain(numbers)
}

/// The columns that say which point a row is of.
pub(super) struct Keys<'a> {
    plan: &'a Plan,
    columns: Vec<Vec<(String, Vec<String>)>>,
}

impl<'a> Keys<'a> {
    pub fn of(plan: &'a Plan) -> Self {
        Self { plan, columns: plan.axes.iter().map(Axis::columns).collect() }
    }

    pub fn titles<'b>(&'b self, rest: impl IntoIterator<Item = &'b str>) -> String {
        csv::line(self.columns.iter().flatten().map(|(title, _)| title.as_str()).chain(rest))
    }

    pub fn row(&self, point: usize, rest: impl Iterator<Item = String>) -> String {
        let cells = self.columns.iter().enumerate().flat_map(|(axis, columns)| {
            columns.iter().map(move |(_, cells)| cells[self.plan.position(point, axis)].clone())
        });
        csv::line(cells.chain(rest))
    }
}
