//! What a sweep runs, and one run of it.

use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};

use indexmap::IndexMap;

use super::folder::{Saved, Status};
use super::plan::{Plan, Trial};
use super::tables::Part;
use crate::engine::{Clock, hash_text};
use crate::graph::{Network, NodeId, Report};
use crate::telemetry::figures::Span;
use crate::units::{Time, ns};

const MAX_WARNINGS: usize = 10;
/// With no nodes chosen, a network larger than this has only its totals kept.
const MAX_NODES_UNASKED: usize = 50;

pub(super) trait NetworkSource: Send + Sync {
    /// The network, with no live node open, and how long the model says that it runs.
    fn build(&self, trial: &Trial) -> Result<(Network, Option<Time>), String>;

    /// A hash that changes when the model does. Unless `has_duration`, it must end by itself.
    fn examine(&self, trial: &Trial, network: &Network, has_duration: bool) -> Result<u64, String>;

    /// What the model expects and `report` does not show.
    fn unmet(&self, _: &Trial, _report: &Report) -> Result<Vec<String>, String> {
        Ok(Vec::new())
    }

    /// A warning for each key that the sweep varies and the model itself then sets.
    fn overridden_keys(&self, _: &Plan) -> Vec<String> {
        Vec::new()
    }
}

pub(super) struct Closure<F>(pub F);

impl<F: Fn(&Trial) -> Result<Network, Box<dyn Error>> + Send + Sync> NetworkSource for Closure<F> {
    fn build(&self, trial: &Trial) -> Result<(Network, Option<Time>), String> {
        let network = self.0(trial).map_err(|error| error.to_string())?;
        if network.seed() != trial.seed() {
            return Err(
                "the network does not have the run's seed; begin with `Trial::builder`".into()
            );
        }
        Ok((network, None))
    }

    fn examine(&self, _: &Trial, network: &Network, _: bool) -> Result<u64, String> {
        Ok(hash_text(0, &network.outline().to_string()))
    }
}

/// A model at one point, ready to run.
struct Ready {
    network: Network,
    duration: Option<Time>,
    nodes: Vec<NodeId>,
}

fn prepare(model: &dyn NetworkSource, trial: &Trial) -> Result<Ready, String> {
    let (plan, (network, own)) = (trial.plan, model.build(trial)?);
    let duration = plan.duration_ns.map(ns).or(own);
    if network.has_live_node() {
        return Err("a sweep cannot have a live node, since its runs would not repeat".into());
    } else if let Some(all) = duration.filter(|&all| plan.warm_up_ns > 0 && all <= plan.warm_up()) {
        return Err(format!(
            "the warm-up, {}, leaves nothing of the duration, {all}",
            plan.warm_up()
        ));
    }
    let mut nodes = Vec::new();
    for name in &plan.figures_of {
        nodes.extend(network.select(&name.as_str().into())?);
    }
    if plan.figures_of.is_empty() && network.node_count() <= MAX_NODES_UNASKED {
        nodes.extend(network.ids());
    }
    Ok(Ready { network, duration, nodes })
}

/// Checks the model at the point of `trial`, and returns its hash and its warnings.
pub(super) fn check(
    model: &dyn NetworkSource,
    trial: &Trial,
) -> Result<(u64, Vec<String>), String> {
    without_panic(|| {
        let Ready { mut network, duration, .. } = prepare(model, trial)?;
        for table in trial.plan.tables() {
            table
                .attach(&mut network, duration, std::io::sink())
                .map_err(|error| error.to_string())?;
        }
        let warnings = network.warnings().iter().take(MAX_WARNINGS).cloned().collect();
        Ok((model.examine(trial, &network, duration.is_some())?, warnings))
    })
}

/// `parts` are for its plan's tables.
pub(super) fn run(model: &dyn NetworkSource, trial: &Trial, parts: &[Part]) -> Saved {
    without_panic(|| run_to_the_end(model, trial, parts)).unwrap_or_else(|cause| Saved {
        status: Status::Failed,
        cause,
        ..Saved::default()
    })
}

fn run_to_the_end(
    model: &dyn NetworkSource,
    trial: &Trial,
    parts: &[Part],
) -> Result<Saved, String> {
    let (Ready { mut network, duration, nodes }, warm_up) =
        (prepare(model, trial)?, trial.plan.warm_up());
    for (table, part) in trial.plan.tables().zip(parts) {
        table.attach(&mut network, duration, part.clone()).map_err(|error| error.to_string())?;
    }
    let mut run = |until| network.run(Clock::fast(), until).map_err(|error| error.to_string());
    let warm = (warm_up > Time::ZERO).then(|| run(Some(warm_up))).transpose()?;
    let has_ended =
        warm.as_ref().filter(|warm| warm.time() < warm_up || warm.stopped_by().is_some());
    let report = has_ended.cloned().map_or_else(|| run(duration), Ok)?;
    let stop =
        report.stopped_by().map(|stop| format!("the rule `{}` at {}", stop.rule(), stop.time()));
    let is_cold = warm.is_some() && report.time() <= warm_up;
    if is_cold && stop.is_none() {
        return Err("it ended within its warm-up".into());
    }
    if let Some(cause) = report.refused_change() {
        return Err(cause);
    }
    network.finish().map_err(|error| error.to_string())?;
    let difference = warm.as_ref().filter(|_| !is_cold).map(|warm| report.since(warm));
    let span =
        Span { report: difference.as_ref().unwrap_or(&report), whole: &report, is_detailed: false };
    let (status, cause) = match stop {
        Some(rule) => (Status::Stopped, rule),
        None => match model.unmet(trial, span.report)?.join("; ") {
            none if none.is_empty() => (Status::Done, none),
            unmet => (Status::Unmet, unmet),
        },
    };
    Ok(Saved {
        status,
        cause,
        // The prefix keeps a spreadsheet from reading `1e5…` as a number.
        digest: format!("0x{:016x}", report.digest()),
        figures: if is_cold { Default::default() } else { figures_of(span, &nodes) },
        warnings: report.warnings().iter().take(MAX_WARNINGS).cloned().collect(),
        ..Saved::default()
    })
}

fn figures_of(span: Span, nodes: &[NodeId]) -> IndexMap<String, f64> {
    let mut figures = span.by_name(nodes);
    let after_totals = figures.get_index_of("in_flight").map_or(0, |last| last + 1);
    figures.shift_insert(after_totals, "sim_seconds".into(), span.report.elapsed().as_secs_f64());
    figures.shift_insert(after_totals, "events".into(), span.report.events() as f64);
    figures
}

fn without_panic<T>(work: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        Err(format!("it panicked: {}", text.unwrap_or("with no message")))
    })
}
