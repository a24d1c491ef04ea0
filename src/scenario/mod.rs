//! Scenario files: YAML or JSON, turned into builder calls.

mod error;
mod items;
mod load;
mod overrides;
mod source;
mod yaml;

use std::path::Path;

use crate::graph::{BuildError, Builder, Network, Outline};
use crate::units::{FromValue, Time, Value};
pub use error::{Problem, ScenarioError};
use load::Loaded;
use source::Source;

/// A network described in a file. The format is in `docs/scenarios.md`.
///
/// ```
/// use wirepace::{Clock, Scenario, ms};
///
/// let mut scenario = Scenario::parse(
///     "nodes: {a: {type: endpoint}, wan: {type: channel, delay: 20ms}, b: {type: endpoint}}
/// chains: [[a, wan, b]]
/// traffic: [{from: a, interval: 1ms, count: 10}]",
/// )?;
/// scenario.set("nodes.wan.delay", "40ms")?;
/// let report = scenario.build()?.run(Clock::fast(), scenario.duration()?)?;
/// assert_eq!(report["b"].latency().unwrap().mean(), ms(40));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Scenario {
    source: Source,
    root: Value,
}

impl Scenario {
    /// The JSON Schema of a scenario file, for editors.
    pub const SCHEMA: &str = include_str!("schema.json");

    /// Reads a file. Only its syntax is checked here; the rest is when it is built or checked.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ScenarioError> {
        Self::from_source(Source::read(path.as_ref())?)
    }

    /// Reads YAML or JSON text, as [`load`](Self::load) does a file.
    pub fn parse(text: &str) -> Result<Self, ScenarioError> {
        Self::from_source(Source::new("scenario", text))
    }

    fn from_source(source: Source) -> Result<Self, ScenarioError> {
        match yaml::parse(source.text()) {
            Ok(root) => Ok(Self { source, root }),
            Err(error) => Err(source.explain([error])),
        }
    }

    /// Sets the key at a dotted `path`, such as `nodes.wan.delay` or `traffic.0.count`, to `value`,
    /// which is read as YAML.
    pub fn set(&mut self, path: &str, value: &str) -> Result<(), ScenarioError> {
        overrides::set(&mut self.root, path, value).map_err(|error| self.source.explain([error]))
    }

    /// How long it runs, if it says.
    pub fn duration(&self) -> Result<Option<Time>, ScenarioError> {
        let duration = self.root.get("duration").map_or(Ok(None), Option::from_value);
        duration.map_err(|error| self.source.explain([error.within("duration")]))
    }

    /// Whether some traffic has neither a count nor a stop time.
    pub fn has_endless_traffic(&self) -> bool {
        load::has_endless_traffic(&self.root)
    }

    /// Its network, ready to run. All its problems are reported at once.
    pub fn build(&self) -> Result<Network, ScenarioError> {
        self.finish(Builder::build)
    }

    /// Checks it as [`build`](Self::build) does, but opens no socket.
    pub fn check(&self) -> Result<Outline, ScenarioError> {
        self.finish(Builder::check)
    }

    /// Its network as a builder, to which nodes, chains and callbacks can be added.
    pub fn builder(&self) -> Result<Builder, ScenarioError> {
        self.finish(Ok)
    }

    fn finish<T>(&self, last: fn(Builder) -> Result<T, BuildError>) -> Result<T, ScenarioError> {
        let Loaded { builder, mut problems, broken } = load::load(&self.root);
        let faults = if problems.is_empty() {
            match last(builder) {
                Ok(finished) => return Ok(finished),
                Err(faults) => Some(faults),
            }
        } else {
            builder.check().err()
        };
        problems.extend(faults.iter().flat_map(|faults| load::locate(&self.root, faults, &broken)));
        Err(self.source.explain(problems))
    }
}

/// A scenario from a map with the keys of a file.
impl From<Value> for Scenario {
    fn from(root: Value) -> Self {
        Self { source: Source::new("", ""), root }
    }
}
