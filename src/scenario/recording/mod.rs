//! Recordings: a scenario and all that came to it from outside, as lines of JSON.
//!
//! Users keep these files, so a later version must still read all that this one writes.

mod reader;
mod writer;

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::source::Source;
use super::{Scenario, ScenarioError};
use crate::graph::{IpHeader, Network, Node, Report, Revision, RunError};
use crate::settings::{Value, ValueError};
use crate::steer::Script;
use reader::Reader;
pub use writer::Payloads;

const FORMAT: &str = "wirepace recording";
const VERSION: u64 = 1;

/// The first line.
#[derive(Serialize, Deserialize)]
struct Header<'a> {
    format: Cow<'a, str>,
    version: u64,
    #[serde(default)]
    revision: Revision,
    scenario: Cow<'a, Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    script: Option<Script>,
}

/// Each other line: a packet, a command, the end of a run, or with none of those, progress.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Line<'a> {
    /// The model time in nanoseconds, and how many events had run.
    ns: u64,
    events: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    node: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bytes: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    flow: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    marks: Option<u8>,
    /// A datagram's DSCP and ECN field.
    #[serde(skip_serializing_if = "Option::is_none")]
    tos: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ip: Option<IpHeader>,
    /// In Base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    payload: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    set: Option<Cow<'a, Value>>,
    /// The command's rule in the report.
    #[serde(skip_serializing_if = "Option::is_none")]
    by: Option<Cow<'a, str>>,
    /// The digest, in hexadecimal.
    #[serde(skip_serializing_if = "Option::is_none")]
    end: Option<String>,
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
    revision: Revision,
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
        let Header { revision, scenario, script, .. } = header;
        let source = Source::new(&path.display().to_string(), "");
        let scenario = Scenario { source, ..scenario.into_owned().into() };
        Ok(Self { path, scenario, reader, revision, is_changed: false, has_own_end: false, script })
    }

    /// Changes its scenario, as [`Scenario::set`] does. The same packets are then offered at the same
    /// times: the programs that sent them do not react to the change. A new `duration` ends it
    /// sooner or later than the recording.
    pub fn set(&mut self, path: &str, value: &str) -> Result<(), ScenarioError> {
        self.is_changed = true;
        self.has_own_end |= path == "duration";
        self.scenario.set(path, value)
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
        self.script.take().into_iter().for_each(|script| self.scenario.steer(script));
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
    /// recording ends. Unless something was [set](Self::set), the report is the recorded run's in all
    /// but its `run` part. A recording that was cut short is played up to the cut, with a warning.
    pub fn replay(mut self, network: &mut Network) -> Result<Report, ReplayError> {
        let nodes = network.outline().nodes().map(|(name, ..)| name.to_owned()).collect::<Vec<_>>();
        self.reader.know(nodes.into_iter().filter_map(|name| Some((network.find(&name)?, name))));
        if !self.is_changed {
            network.set_revision(self.revision);
        }
        let duration = self.scenario.duration()?;
        let until = duration.filter(|_| self.has_own_end);
        // A lab goes on when nothing is left to do.
        let has_end = duration.is_some() || self.scenario.get("programs").is_some();
        let report = network.replay(&mut self.reader, !self.is_changed, has_end, until)?;
        if self.is_changed
            && until.is_none()
            && report.in_flight() > 0
            && report.stopped_by().is_none()
        {
            let left = report.in_flight();
            network.warn(&format!("it ends where the recording does, with {left} packets in flight; set `duration` to run on"));
        }
        if let Some(warning) = self.reader.finish().map_err(|cause| refusal(&self.path, cause))? {
            network.warn(&format!("{}: {warning}", self.path.display()));
        }
        Ok(network.report())
    }
}

fn refusal(path: &Path, cause: String) -> ScenarioError {
    Source::new(&path.display().to_string(), "").refusal(cause)
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording").field("path", &self.path).finish_non_exhaustive()
    }
}
