use super::{ExecFlags, LabFlags, ShellFlags};
use crate::cli::failure::Failure;
use crate::cli::flags::RunFlags;
use crate::cli::link::LinkFlags;
use crate::cli::model::ModelFlags;

fn refuse(what: &str) -> Result<(), Failure> {
    Err(Failure::bad_input(format_args!("{what} needs Linux; try `wirepace proxy`")))
}

pub fn shell(_: ShellFlags, _: &LinkFlags, _: &RunFlags) -> Result<(), Failure> {
    refuse("the shell")
}

pub fn lab(_: &ModelFlags, _: LabFlags, _: RunFlags) -> Result<(), Failure> {
    refuse("a lab")
}

pub fn exec(_: &ExecFlags) -> Result<(), Failure> {
    refuse("a lab")
}
