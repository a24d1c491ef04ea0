//! What a sweep runs, and one run of it.

use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::figures::{MAX_NODES_UNASKED, Span};
use super::folder::{Saved, Status};
use super::plan::{Plan, Trial};
use crate::engine::{Clock, hash_text};
use crate::graph::Network;
use crate::units::{Time, ns};

const MAX_WARNINGS: usize = 10;

pub(super) trait NetworkSource: Send + Sync {
    /// The network, with no live node open, and how long the model says that it runs.
    fn build(&self, trial: &Trial) -> Result<(Network, Option<Time>), String>;

    /// A hash that changes when the model does. Unless `has_duration`, it must end by itself.
    fn examine(&self, trial: &Trial, network: &Network, has_duration: bool) -> Result<u64, String>;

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
    nodes: Vec<String>,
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
    let nodes = nodes.into_iter().map(|node| network.name_of(node).to_owned()).collect();
    Ok(Ready { network, duration, nodes })
}

/// Checks the model at the point of `trial`, and returns its hash and its warnings.
pub(super) fn check(
    model: &dyn NetworkSource,
    trial: &Trial,
) -> Result<(u64, Vec<String>), String> {
    without_panic(|| {
        let Ready { network, duration, .. } = prepare(model, trial)?;
        let warnings = network.warnings().iter().take(MAX_WARNINGS).cloned().collect();
        Ok((model.examine(trial, &network, duration.is_some())?, warnings))
    })
}

pub(super) fn run(model: &dyn NetworkSource, trial: &Trial) -> Saved {
    without_panic(|| run_to_the_end(prepare(model, trial)?, trial.plan.warm_up()))
        .unwrap_or_else(|cause| Saved { status: Status::Failed, cause, ..Saved::default() })
}

fn run_to_the_end(ready: Ready, warm_up: Time) -> Result<Saved, String> {
    let Ready { mut network, duration, nodes } = ready;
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
    let span = Span { from: warm.as_ref(), to: &report };
    Ok(Saved {
        status: if stop.is_some() { Status::Stopped } else { Status::Done },
        cause: stop.unwrap_or_default(),
        // The prefix keeps a spreadsheet from reading `1e5…` as a number.
        digest: format!("0x{:016x}", report.digest()),
        figures: if is_cold { Default::default() } else { span.figures(&nodes) },
        warnings: report.warnings().iter().take(MAX_WARNINGS).cloned().collect(),
        ..Saved::default()
    })
}

fn without_panic<T>(work: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        Err(format!("it panicked: {}", text.unwrap_or("with no message")))
    })
}
