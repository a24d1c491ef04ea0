//! Recordings: a scenario and all that came to it from outside, as lines of JSON.
//!
//! Users keep these files, so a later version must still read all that this one writes.

mod line;
mod reader;
mod writer;

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::source::Source;
use super::{Scenario, ScenarioError};
use crate::graph::{MODEL_VERSION, Network, Node, Report, RunError, first_model};
use crate::settings::{Value, ValueError};
use crate::steer::Script;
use reader::Reader;
pub use writer::Payloads;

const FORMAT: &str = "wirepace recording";
const VERSION: u64 = 2;

/// The first line.
#[derive(Serialize, Deserialize)]
struct Header<'a> {
    format: Cow<'a, str>,
    version: u64,
    #[serde(default = "first_model")]
    model_version: u32,
    scenario: Cow<'a, Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    script: Option<Script>,
}

/// A run that [`Scenario::record`] kept, to be run again with no socket and no other file.
///
/// ```no_run
/// let mut recording = wirepace::Recording::open("call.rec")?;
/// recording.set("nodes.uplink.delay", "80ms")?;
/// let mut network = recording.build()?;
/// println!("{}", recording.replay(&mut network)?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Recording {
    path: PathBuf,
    scenario: Scenario,
    reader: Reader,
    model_version: u32,
    is_changed: bool,
    has_own_end: bool,
    /// Until it is trusted or dropped.
    script: Option<Script>,
}

/// Why a [`Recording`] could not be played to its end.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ReplayError {
    /// A line of it could not be read. All before that line has been played.
    #[error(transparent)]
    Damaged(#[from] ScenarioError),
    /// The run failed.
    #[error(transparent)]
    Run(#[from] RunError),
}

impl Recording {
    /// Opens a recording, and reads its scenario.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ScenarioError> {
        let path = path.as_ref().to_owned();
        let (reader, header) = Reader::open(&path).map_err(|cause| refusal(&path, cause))?;
        let Header { model_version, scenario, script, .. } = header;
        let source = Source::new(&path.display().to_string(), "");
        let scenario = Scenario { source, ..scenario.into_owned().into() };
        Ok(Self {
            path,
            scenario,
            reader,
            model_version,
            is_changed: false,
            has_own_end: false,
            script,
        })
    }

    /// Changes its scenario, as [`Scenario::set`] does. The same packets are then offered at the same
    /// times: the programs that sent them do not react to the change. A new `duration` ends it
    /// sooner or later than the recording.
    pub fn set(&mut self, path: &str, value: &str) -> Result<(), ScenarioError> {
        self.is_changed = true;
        self.has_own_end |= path == "duration";
        self.scenario.set(path, value)
    }

    /// Its scenario, for what changes no packet.
    #[cfg(feature = "cli")]
    pub(crate) fn scenario_mut(&mut self) -> &mut Scenario {
        &mut self.scenario
    }

    /// Gives its scenario a node type of your own, as [`Scenario::register`] does.
    pub fn register<N: Node>(
        &mut self,
        name: impl Into<String>,
        read: impl Fn(&Value) -> Result<N, ValueError> + Send + Sync + 'static,
    ) {
        self.scenario.register(name, read);
    }

    /// The files that a [`set`](Self::set) has named. It holds all others itself.
    pub fn files(&self) -> Vec<PathBuf> {
        self.scenario.files()
    }

    /// Whether it holds a steering script that is yet to be trusted or dropped.
    pub fn has_script(&self) -> bool {
        self.script.is_some()
    }

    /// Lets the steering script that it holds, if any, be run. That is code, from whoever made the file.
    pub fn trust_script(&mut self) {
        if let Some(script) = self.script.take() {
            self.scenario.steer(script);
        }
    }

    /// Leaves out the steering script that it holds, if any.
    pub fn drop_script(&mut self) {
        self.is_changed |= self.script.take().is_some();
    }

    /// Its network, with no live node open. A script must first be trusted or dropped.
    pub fn build(&self) -> Result<Network, ScenarioError> {
        if self.script.is_some() {
            let cause = "it holds a steering script, which is code; give `--script run` if you trust it, or `--script drop`";
            return Err(refusal(&self.path, cause.into()));
        }
        self.scenario.assemble()
    }

    /// Runs `network`, which is fresh from [`build`](Self::build), at full speed to where the
    /// recording ends. Unless something was [set](Self::set), or the model has changed since, the report is the
    /// recorded run's in all but its `run` part. A recording that was cut short is played up to the cut, with a warning.
    pub fn replay(mut self, network: &mut Network) -> Result<Report, ReplayError> {
        let nodes = network.outline().nodes().map(|(name, ..)| name.to_owned()).collect::<Vec<_>>();
        self.reader.know(nodes.into_iter().filter_map(|name| Some((network.find(&name)?, name))));
        let is_same_model = self.model_version == MODEL_VERSION;
        if !is_same_model {
            network.warn(&format!(
                "the model has changed: this was recorded on version {} and is replayed on version {MODEL_VERSION}, so results may differ",
                self.model_version
            ));
        }
        let is_exact = is_same_model && !self.is_changed;
        let duration = self.scenario.duration()?;
        let until = duration.filter(|_| self.has_own_end);
        // A lab goes on when nothing is left to do.
        let has_end = duration.is_some() || self.scenario.get("programs").is_some();
        let report = network.replay(&mut self.reader, is_exact, has_end, until)?;
        if !is_exact
            && until.is_none()
            && report.stopped_by().is_none()
            && let Some(left) = left_undone(network)
        {
            network.warn(&format!(
                "it ends where the recording does, with {left}; set `duration` to run on"
            ));
        }
        if let Some(warning) = self.reader.finish().map_err(|cause| refusal(&self.path, cause))? {
            network.warn(&format!("{}: {warning}", self.path.display()));
        }
        Ok(network.report())
    }
}

/// What would go on if `network` ran further.
fn left_undone(network: &Network) -> Option<String> {
    // A stream that waits for a timeout has nothing in flight.
    #[cfg(feature = "proxy")]
    {
        let bridges = network.ids().filter_map(|node| network.find_as::<crate::live::Tcp>(node));
        if let streams @ 1.. = bridges.map(|bridge| network[bridge].sending()).sum::<usize>() {
            return Some(format!("{streams} of its TCP streams undelivered"));
        }
    }
    let packets = network.report().in_flight();
    (packets > 0).then(|| format!("{packets} packets in flight"))
}

fn refusal(path: &Path, cause: String) -> ScenarioError {
    Source::new(&path.display().to_string(), "").refusal(cause)
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording").field("path", &self.path).finish_non_exhaustive()
    }
}
