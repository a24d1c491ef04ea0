//! Errors, and the exit status of each.

use std::fmt::Display;
use std::process::ExitCode;

use crate::{Expectations, Report, RunError, ScenarioError};

const STOPPED: u8 = 3;
const UNMET: u8 = 4;

pub struct Failure {
    message: String,
    status: u8,
}

impl Failure {
    pub fn while_running(message: impl Display) -> Self {
        Self { message: message.to_string(), status: 1 }
    }

    pub fn bad_input(message: impl Display) -> Self {
        Self { message: message.to_string(), status: 2 }
    }

    pub fn stopped(message: impl Display) -> Self {
        Self { message: message.to_string(), status: STOPPED }
    }

    pub fn unmet(message: impl Display) -> Self {
        Self { message: message.to_string(), status: UNMET }
    }

    /// A command could not be started. The status is the one that a shell would give.
    #[cfg(target_os = "linux")]
    pub fn to_start(message: impl Display, is_missing: bool) -> Self {
        Self { message: message.to_string(), status: if is_missing { 127 } else { 126 } }
    }

    /// What makes a run that has ended a failure: a rule that stopped it, a change that it went on without, or what it
    /// was expected to show.
    pub fn of_report(report: &Report, expected: &Expectations) -> Result<(), Self> {
        Self::if_stopped(report)?;
        report.refused_change().map_or(Ok(()), |cause| Err(Self::while_running(cause)))?;
        Self::if_unmet(report, expected)
    }

    pub fn if_unmet(report: &Report, expected: &Expectations) -> Result<(), Self> {
        match &expected.unmet(report)[..] {
            [] => Ok(()),
            [only] => Err(Self::unmet(only)),
            all => {
                Err(Self::unmet(format_args!("{} conditions\n  {}", all.len(), all.join("\n  "))))
            }
        }
    }

    /// Says which rule ended the run, if one did, and why.
    pub fn if_stopped(report: &Report) -> Result<(), Self> {
        let Some(stop) = report.stopped_by() else { return Ok(()) };
        let facts: String = stop.facts().iter().map(|fact| format!("\n  {fact}")).collect();
        let message = format!(
            "the rule `{}` ended the run at {}{facts}",
            stop.rule().escape_debug(),
            stop.time()
        );
        Err(Self::stopped(message))
    }

    pub fn report(self) -> ExitCode {
        let label = match self.status {
            STOPPED => "stopped",
            UNMET => "not as expected",
            _ => "error",
        };
        crate::cli::console::tell(format_args!("{label}: {}", self.message));
        self.status.into()
    }
}

impl From<ScenarioError> for Failure {
    fn from(error: ScenarioError) -> Self {
        match error.problems().len() {
            1 => Self::bad_input(error),
            count => Self::bad_input(format_args!("the scenario has {count} problems\n{error}")),
        }
    }
}

impl From<RunError> for Failure {
    fn from(error: RunError) -> Self {
        match error {
            // A loop shows only in a run, but it is the model that is wrong.
            RunError::Loop { .. } | RunError::BadSpeed(_) => Self::bad_input(error),
            _ => Self::while_running(error),
        }
    }
}
