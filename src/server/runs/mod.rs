//! Finding the runs that a user has, so that a command is never sent to one by chance.

#[cfg(any(test, not(target_os = "linux")))]
mod lock_files;
#[cfg(target_os = "linux")]
mod sockets;

use std::fmt;
use std::net::SocketAddr;

#[cfg(not(target_os = "linux"))]
use lock_files as register;
pub(super) use register::announce;
pub use register::candidate_runs;
#[cfg(target_os = "linux")]
use sockets as register;

/// A run that serves `/api`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ServedRun {
    /// Where it is reached.
    pub address: SocketAddr,
    process: u32,
}

impl ServedRun {
    fn of_this_process(bound: SocketAddr) -> Self {
        Self { address: crate::live::as_destination(bound), process: std::process::id() }
    }

    /// It is fit for a file's name.
    fn name(&self) -> String {
        format!("{}_{}", self.process, self.address.to_string().replace(':', "+"))
    }

    fn from_name(name: &str) -> Option<Self> {
        let (process, address) = name.split_once('_')?;
        Some(Self {
            address: address.replace('+', ":").parse().ok()?,
            process: process.parse().ok()?,
        })
    }
}

/// Its address, its process and, where the system tells that, its command up to the first flag.
impl fmt::Display for ServedRun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, process {}", self.address, self.process)?;
        let command =
            std::fs::read_to_string(format!("/proc/{}/cmdline", self.process)).unwrap_or_default();
        let words = command.split_terminator('\0').take_while(|word| !word.starts_with('-'));
        for (index, word) in words.enumerate() {
            match index {
                0 => write!(f, ": {}", word.rsplit('/').next().unwrap_or(word).escape_debug())?,
                _ => write!(f, " {}", word.escape_debug())?,
            }
        }
        Ok(())
    }
}
