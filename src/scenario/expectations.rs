//! What a scenario expects of its report.

use super::condition::Expectation;
use super::{Scenario, ScenarioError};
use crate::graph::{Network, Report};
use crate::settings::{Value, ValueError};

/// Each is parsed on a thread of its own.
const MOST_EXPECTATIONS: usize = 1000;

/// The conditions under a scenario's `expect`, in CEL over the final report.
///
/// ```
/// use wirepace::{Clock, Scenario};
///
/// let mut scenario = Scenario::parse(
///     "nodes: {a: {type: endpoint}, wan: {type: channel, delay: 20ms}, b: {type: endpoint}}
/// chains: [[a, wan, b]]
/// traffic: [{from: a, interval: 1ms, count: 10}]",
/// )?;
/// scenario.expect("nodes.b.latency.max < 0.01");
/// let report = scenario.build()?.run(Clock::fast(), None)?;
/// let unmet = scenario.expectations()?.unmet(&report);
/// assert_eq!(unmet, ["`nodes.b.latency.max < 0.01`, where nodes.b.latency.max is 0.02"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Expectations(Vec<Expectation>);

impl Expectations {
    /// Each that `report` does not meet, with the figures that it found. One whose figure has no value, such as the
    /// latency of a node that no packet reached, is not met.
    pub fn unmet(&self, report: &Report) -> Vec<String> {
        Expectation::unmet(&self.0, report)
    }
}

impl Scenario {
    /// Adds a condition to its `expect`.
    pub fn expect(&mut self, condition: &str) {
        let all = conditions(&self.root).iter().cloned().chain([condition.into()]);
        self.root.insert("expect", Value::list(Vec::from_iter(all)));
    }

    /// Adds an observer to its `observe`, in place of any of that name.
    pub fn observe(&mut self, name: &str, filter: &str) {
        let given =
            self.root.get("observe").filter(|all| !all.is_none() && all.as_text() != Some(""));
        let mut all = given.cloned().unwrap_or_else(Value::empty_map);
        // What is no map is left for the build to refuse.
        if all.expect_map().is_ok() {
            all.insert(name, filter.into());
            self.root.insert("observe", all);
        }
    }

    /// Its conditions. [`build`](Self::build) checks their names too.
    pub fn expectations(&self) -> Result<Expectations, ScenarioError> {
        self.read_expectations(|_| Ok(()))
    }

    /// Refuses a condition that names what `network` does not have.
    pub(super) fn check_expectations(&self, network: &Network) -> Result<(), ScenarioError> {
        let report = std::cell::LazyCell::new(|| network.report());
        self.read_expectations(|expectation| expectation.check(network, &report)).map(drop)
    }

    fn read_expectations(
        &self,
        check: impl Fn(&Expectation) -> Result<(), String>,
    ) -> Result<Expectations, ScenarioError> {
        let all = conditions(&self.root);
        if all.len() > MOST_EXPECTATIONS {
            let cause = format!("there can be at most {MOST_EXPECTATIONS} conditions");
            return Err(self.source.explain([self.root.error_at("expect", cause)]));
        }
        let read = |condition: &Value| -> Result<_, ValueError> {
            let text = condition.expect_text(
                "a condition, in quotes if it has `: `, such as `packets.dropped == 0`",
            )?;
            let checked =
                Expectation::parse(text).and_then(|parsed| check(&parsed).map(|()| parsed));
            checked.map_err(|cause| condition.error(format!("in `{}`: {cause}", text.trim())))
        };
        let (mut parsed, mut problems) = (Vec::new(), Vec::new());
        for (index, condition) in all.iter().enumerate() {
            match read(condition) {
                Ok(expectation) => parsed.push(expectation),
                Err(problem) => problems.push(problem.within(index).within("expect")),
            }
        }
        if problems.is_empty() {
            Ok(Expectations(parsed))
        } else {
            Err(self.source.explain(problems))
        }
    }
}

/// One may stand alone.
fn conditions(root: &Value) -> &[Value] {
    let given = root.get("expect").filter(|all| !all.is_none() && all.as_text() != Some(""));
    given.map_or(&[], Value::one_or_many)
}
