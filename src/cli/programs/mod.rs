//! `wirepace shell`, `lab` and `exec`: real programs in namespaces.

#![cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only Linux reads the flags"))]

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "unsupported.rs")]
mod system;

use std::ffi::OsString;
use std::path::PathBuf;

use crate::Size;
use crate::nodes::Filter;
pub use system::{exec, lab, shell};

#[derive(clap::Args)]
pub struct ShellFlags {
    /// Give the command a way onward, to all that this machine can reach
    #[arg(long)]
    nat: bool,
    /// Let this machine reach a server inside, across the link, as in 8080:80. May be repeated
    #[arg(long, value_name = "[[ADDR:]PORT:]INNER[/udp]")]
    publish: Vec<String>,
    /// Send only the packets that match across the link, and all others past it, as in 'udp port 53'
    #[arg(long, value_name = "FILTER")]
    only: Option<Filter>,
    /// The largest IP packet on the link [default: 1500B]
    #[arg(long, value_name = "SIZE", value_parser = parse_mtu)]
    mtu: Option<Size>,
    /// The kernel's congestion control at both ends, such as cubic or bbr [default: this machine's]
    #[arg(long, value_name = "NAME")]
    congestion: Option<String>,
    #[command(flatten)]
    reporting: Reporting,
    /// The command and its arguments [default: your shell]
    #[arg(value_name = "CMD", trailing_var_arg = true)]
    command: Vec<OsString>,
}

#[derive(clap::Args)]
pub struct LabFlags {
    /// Run this by `sh -c` on a host, or on each with a tag. May be repeated; the lab ends with the last
    #[arg(long, value_name = "HOST=CMD", value_parser = parse_program)]
    on: Vec<(String, String)>,
    /// Write each host's output to HOST.log in this folder, and not to the terminal
    #[arg(long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// The kernel's congestion control on every host, such as cubic or bbr [default: this machine's]
    #[arg(long, value_name = "NAME")]
    congestion: Option<String>,
    #[command(flatten)]
    reporting: Reporting,
}

#[derive(clap::Args)]
pub struct ExecFlags {
    /// Which lab, by its process id, if you have several
    #[arg(long, value_name = "PID")]
    lab: Option<u32>,
    /// One of its hosts
    host: String,
    /// The command and its arguments [default: your shell]
    #[arg(value_name = "CMD", trailing_var_arg = true)]
    command: Vec<OsString>,
}

#[derive(clap::Args)]
struct Reporting {
    /// Write the report here, and not to standard error
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print no report and no notices; only warnings and errors
    #[arg(long, short)]
    quiet: bool,
}

fn parse_mtu(text: &str) -> Result<Size, String> {
    let size = text
        .parse()
        .map(crate::bytes)
        .or_else(|_| text.parse::<Size>())
        .map_err(|error| error.to_string())?;
    (576..=65_535)
        .contains(&size.as_bytes())
        .then_some(size)
        .ok_or_else(|| "it must be from 576B to 65535B".into())
}

fn parse_program(text: &str) -> Result<(String, String), &'static str> {
    let parts =
        text.split_once('=').filter(|(host, run)| !host.is_empty() && !run.trim().is_empty());
    parts
        .map(|(host, run)| (host.to_owned(), run.to_owned()))
        .ok_or("expected HOST=CMD, as in r0='iperf3 -s'")
}
