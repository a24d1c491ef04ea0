//! Errors, and the exit status of each.

use std::fmt::Display;
use std::process::ExitCode;

use wirepace::{RunError, ScenarioError};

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

    pub fn replace(self, from: &str, to: &str) -> Self {
        Self { message: self.message.replace(from, to), ..self }
    }

    pub fn report(self) -> ExitCode {
        crate::tell(format_args!("error: {}", self.message));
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
