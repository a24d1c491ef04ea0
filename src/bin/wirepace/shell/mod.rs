//! `wirepace shell`: any program, behind a link.

#[cfg(target_os = "linux")]
mod linux;

use std::ffi::OsString;
use std::path::PathBuf;

#[cfg(target_os = "linux")]
pub use linux::run;

#[derive(clap::Args)]
pub struct ShellFlags {
    /// Give the command a route onward, to all that this machine can reach
    #[arg(long)]
    pub nat: bool,
    /// Write the report here, and not to standard error
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// Print no report and no notices; only warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
    /// The command and its arguments [default: your shell]
    #[arg(value_name = "CMD", trailing_var_arg = true)]
    pub command: Vec<OsString>,
}
