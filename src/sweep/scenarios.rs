//! Sweeps of scenarios, and of a pces model's experiments.

use std::collections::BTreeSet;

use super::model::NetworkSource;
use super::plan::{Plan, Trial};
use super::{Axis, Sweep};
use crate::graph::{MAX_TRIED, Network, NodeId, Report};
use crate::scenario::{Experiment, Scenario, ScenarioError};
use crate::settings::{FromValue, Value};
use crate::units::{Time, ns};

struct Scenarios {
    all: Vec<Scenario>,
    /// Whether the first axis chooses among them.
    has_experiments: bool,
}

impl Sweep {
    /// A sweep whose keys are the scenario's, such as `nodes.wan.loss`. Keys that are to have the
    /// same value are joined with commas. Seeds start at the scenario's.
    pub fn of_scenario(scenario: Scenario) -> Self {
        Self::of_scenarios(Scenarios { all: vec![scenario], has_experiments: false })
    }

    /// The same for the experiments of a [`ModelFolder`](crate::ModelFolder). They are the first
    /// key, `experiment`, and the tables show their symbols.
    pub fn of_experiments(all: impl IntoIterator<Item = (Experiment, Scenario)>) -> Self {
        let (experiments, all): (Vec<Experiment>, _) = all.into_iter().unzip();
        let symbols = experiments.iter().flat_map(Experiment::symbols).map(|(symbol, _)| symbol);
        let column = |symbol: &str| {
            let cell = |experiment: &Experiment| {
                let found = experiment.symbols().find(|&(known, _)| known == symbol);
                found.unwrap_or_default().1.to_owned()
            };
            (symbol.to_owned(), experiments.iter().map(cell).collect())
        };
        let notes = symbols.collect::<BTreeSet<_>>().into_iter().map(column).collect();
        let axis = Axis::new("experiment", experiments.iter().map(Experiment::name));
        Self::of_scenarios(Scenarios { all, has_experiments: true }).axis(Axis { notes, ..axis })
    }

    fn of_scenarios(scenarios: Scenarios) -> Self {
        let seed = scenarios.all.first().and_then(|first| u64::from_value(first.get("seed")?).ok());
        let sweep = Self::of_model(Box::new(scenarios)).revision("");
        seed.into_iter().fold(sweep, Self::first_seed)
    }
}

impl Scenarios {
    fn at(&self, trial: &Trial) -> Result<Scenario, ScenarioError> {
        let chosen = if self.has_experiments { trial.plan.position(trial.point, 0) } else { 0 };
        let mut scenario = self.all[chosen].clone();
        self.changes(trial).try_for_each(|(key, value)| scenario.set(key, value))?;
        Ok(scenario)
    }

    fn changes<'a>(&self, trial: &Trial<'a>) -> impl Iterator<Item = (&'a str, &'a str)> {
        let own = trial.values().skip(self.has_experiments.into());
        own.flat_map(|(keys, value)| keys.split(',').map(move |key| (key.trim(), value)))
    }

    /// The number and time of the earliest change that sets a node's key alike in two trials that
    /// differ in that key. Comparing the nodes finds it behind tags, links and traffic too.
    fn first_override(&self, trials: &[Trial; 2]) -> Option<(usize, Time)> {
        let scenarios = [self.at(&trials[0]).ok()?, self.at(&trials[1]).ok()?];
        let [ours, theirs] = scenarios.each_ref().map(|one| one.get("timeline")?.as_list());
        let changes = ours?.iter().zip(theirs?).enumerate();
        let ((first, end), (second, _)) =
            (self.build(&trials[0]).ok()?, self.build(&trials[1]).ok()?);
        let differs = |node: NodeId, key: &str| {
            let [a, b] = [&first, &second].map(|network| {
                let settings = network.settings(node)?;
                key.split('.').try_fold(&settings, |keys, key| keys.get(key)).map(Value::to_string)
            });
            a != b
        };
        let overriding = changes.filter_map(|(index, (change, other))| {
            let at = Time::from_value(change.get("at")?).ok()?;
            let nodes = first.select(&change.get("node")?.as_text()?.into()).ok()?;
            let is_alike = |key, value: &Value| {
                other.get("set").and_then(|set| set.get(key)).map(Value::to_string)
                    == Some(value.to_string())
            };
            let mut keys = change.get("set")?.iter();
            let overrides = keys.any(|(key, value)| {
                let mut nodes = nodes.iter().take(MAX_TRIED);
                !value.is_relative()
                    && is_alike(key, value)
                    && nodes.any(|&node| differs(node, key))
            });
            (overrides && end.is_none_or(|end| at <= end)).then_some((index, at))
        });
        overriding.min_by_key(|&(_, at)| at)
    }

    /// Refuses a key that would be in the tables and change nothing.
    fn check_keys(&self, trial: &Trial) -> Result<(), String> {
        let keys: Vec<_> = self.changes(trial).map(|(key, _)| key).collect();
        for (index, key) in keys.iter().enumerate() {
            let replaces = |later: &&&str| {
                key.strip_prefix(**later)
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
            };
            let by = match *key {
                "seed" => "the sweep's seeds".to_owned(),
                "duration" if trial.plan.duration_ns.is_some() => "the sweep's duration".to_owned(),
                _ => match keys[index + 1..].iter().find(replaces) {
                    Some(later) => format!("the later key `{}`", later.escape_debug()),
                    None => continue,
                },
            };
            return Err(format!(
                "`{}` changes nothing, since it is replaced by {by}",
                key.escape_debug()
            ));
        }
        Ok(())
    }
}

impl NetworkSource for Scenarios {
    fn build(&self, trial: &Trial) -> Result<(Network, Option<Time>), String> {
        let built = self.at(trial).and_then(|mut scenario| {
            scenario.set("seed", &trial.seed().to_string())?;
            // So that its warnings are of the real end. `messages` is more than a time, and stays.
            let is_time = |own: &Value| Time::from_value(own).is_ok() || own.is_none();
            let is_replaced = scenario.get("duration").is_none_or(is_time);
            if let Some(duration) = trial.plan.duration_ns.filter(|_| is_replaced) {
                scenario.set("duration", &ns(duration).to_string())?;
            }
            Ok((scenario.assemble()?, scenario.duration()?))
        });
        built.map_err(|error| error.to_string())
    }

    fn examine(&self, trial: &Trial, _: &Network, has_duration: bool) -> Result<u64, String> {
        let scenario = self.at(trial).map_err(|error| error.to_string())?;
        self.check_keys(trial)?;
        if scenario.get("programs").and_then(Value::as_list).is_some_and(|all| !all.is_empty()) {
            return Err("only `wirepace lab` runs its `programs`; to sweep the rest, add `--set programs=[]`".into());
        } else if !has_duration && scenario.has_endless_traffic() {
            return Err("its traffic never ends, so it needs a duration".into());
        }
        Ok(scenario.fingerprint())
    }

    fn unmet(&self, trial: &Trial, report: &Report) -> Result<Vec<String>, String> {
        let expected = self.at(trial).and_then(|scenario| scenario.expectations());
        Ok(expected.map_err(|error| error.to_string())?.unmet(report))
    }

    fn overridden_keys(&self, plan: &Plan) -> Vec<String> {
        let axes = plan.axes.iter().enumerate().skip(self.has_experiments.into());
        let warning = |(number, axis): (usize, &Axis)| {
            let last = (axis.values.len() - 1) * plan.stride(number);
            let trials = [0, last as u64].map(|point| plan.trial(point * plan.seeds));
            let (index, at) = self.first_override(&trials)?;
            Some(format!(
                "`{}` is varied, but timeline.{index} overrides it at {at}, so the points differ in it only until then",
                axis.key().escape_debug()
            ))
        };
        axes.filter_map(warning).collect()
    }
}
