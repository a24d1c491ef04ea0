//! The command line. Scripts depend on these names: add to them, and rename none.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};
use wirepace::{Address, Scenario, ScenarioError, Time};

use crate::ctl::Ctl;
use crate::link::{DIRECTIONS_HELP, Link};
use crate::model::Model;
use crate::sweep::SweepFlags;

/// A network simulator and real-time emulator
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 done, 1 failed while running, 2 bad input, 3 stopped by a steering rule."
)]
pub struct Args {
    #[command(subcommand)]
    pub action: Action,
}

#[derive(Subcommand)]
pub enum Action {
    /// Write a starter scenario, and the files for Prometheus and Grafana. It overwrites nothing
    Init {
        /// Where
        #[arg(value_name = "DIR", default_value = ".")]
        folder: PathBuf,
    },
    /// Run a scenario and print its report
    Run {
        #[command(flatten)]
        model: Model,
        #[command(flatten)]
        flags: RunFlags,
    },
    /// Run a scenario over many values and seeds, for tables and plots with confidence intervals
    Sweep {
        #[command(flatten)]
        model: Model,
        #[command(flatten)]
        flags: SweepFlags,
    },
    /// Write the tables and plots of a sweep whose shards have run
    Merge {
        /// The sweep's --out
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Check a scenario without running it
    Check {
        #[command(flatten)]
        model: Model,
        /// Check this Prolog script too, by loading it and running its monitor/1
        #[arg(long, value_name = "FILE.pl")]
        steer: Option<PathBuf>,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Draw a scenario's topology
    Graph {
        #[command(flatten)]
        model: Model,
        /// The language to draw it in
        #[arg(long, value_enum, default_value = "mermaid")]
        format: Format,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Print the JSON Schema of scenario files
    Schema,
    /// Print a script that has a shell complete these commands and flags
    Completions { shell: clap_complete::Shell },
    /// Put a bad network in front of a real server
    #[command(after_help = DIRECTIONS_HELP)]
    Proxy {
        #[command(flatten)]
        ends: Ends,
        #[command(flatten)]
        link: Link,
        #[command(flatten)]
        flags: RunFlags,
    },
    /// Run any program behind a link. This machine is at $WIREPACE_HOST. Needs Linux and root
    #[command(after_help = DIRECTIONS_HELP)]
    Shell {
        #[command(flatten)]
        own: ShellFlags,
        #[command(flatten)]
        link: Link,
        #[command(flatten)]
        flags: RunFlags,
    },
    /// Look at a running network, and change it
    Ctl(Ctl),
    /// Run a pces model with pces's own flags, and add to its results file
    #[command(override_help = crate::pces::HELP)]
    Pces {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Run a recording again, at full speed
    Replay {
        /// A file from --record
        path: PathBuf,
        /// What to do with a steering script that the recording holds. It is code
        #[arg(long, value_enum, value_name = "CHOICE")]
        script: Option<HeldScript>,
        #[command(flatten)]
        overrides: Overrides,
        #[command(flatten)]
        outputs: Outputs,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum HeldScript {
    /// Trust it, and run it again
    Run,
    /// Replay without it
    Drop,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Mermaid,
    Dot,
    Text,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The run")]
pub struct RunFlags {
    /// Follow the wall clock, and serve a live page and metrics. A scenario with a live node always does
    #[arg(long)]
    pub paced: bool,
    /// Follow the wall clock at this many model seconds per second
    #[arg(long, value_name = "X", value_parser = parse_speed, allow_hyphen_values = true)]
    pub speed: Option<f64>,
    /// Begin paused, until `wirepace ctl resume` or `step`
    #[arg(long)]
    pub paused: bool,
    /// What a paced run does when it is later than the tolerance [default: catch-up]
    #[arg(long, value_enum, value_name = "CHOICE")]
    pub when_behind: Option<Behind>,
    /// How late an event may be before a paced run counts as behind [default: 10ms]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub tolerance: Option<Time>,
    /// How long before each event a paced run spins instead of sleeping [default: 250us]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub spin: Option<Time>,
    /// Model time to run for, in place of the scenario's
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub duration: Option<Time>,
    /// The random seed, in place of the scenario's
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub seed: Option<u64>,
    #[command(flatten)]
    pub overrides: Overrides,
    #[command(flatten)]
    pub outputs: Outputs,
    /// Keep the model and all that comes from outside here, for `replay`
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Keep the bytes of packets in the recording too
    #[arg(long, requires = "record")]
    pub payloads: bool,
    /// Steer the run with a Prolog script. Needs SWI-Prolog
    #[arg(long, value_name = "FILE.pl")]
    pub steer: Option<PathBuf>,
    /// Serve the live page, metrics and control here [default for a paced, paused or lingering run: 127.0.0.1:9464]
    #[arg(long, value_name = "ADDR")]
    pub http: Option<Address>,
    /// Have only these nodes or tags export metrics [default: the first 1,000 nodes]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    pub metrics_of: Vec<String>,
    /// Go on serving for this long after the run, for a last scrape
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub linger: Option<Time>,
    /// What /api then needs [default: none on loopback, and elsewhere a random one]
    #[arg(long, value_name = "TOKEN", env = "WIREPACE_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
}

#[derive(clap::Args)]
pub struct Outputs {
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    /// Write the topology, charts and a latency CDF here, as one web page
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Capture a node's packets, for tshark or Wireshark. A proxy's or a shell's near end needs no
    /// naming. May be repeated
    #[arg(long, value_name = "[NODE=]FILE")]
    pub pcap: Vec<String>,
    /// Write a line of JSON here for each packet's move, at the nodes that the scenario's `trace`
    /// lists, or else at all
    #[arg(long, value_name = "FILE")]
    pub trace_to: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Behind {
    /// Run events back to back until on time again
    CatchUp,
    /// Give up the lost time
    Slip,
    /// End the run with status 1
    Fail,
}

#[derive(clap::Args)]
pub struct Overrides {
    /// Change a key of the scenario, as in nodes.wan.delay=40ms. May be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_assignment)]
    pub set: Vec<(String, String)>,
}

impl Overrides {
    pub fn apply(&self, mut scenario: Scenario) -> Result<Scenario, ScenarioError> {
        self.warn_if_replaced([]);
        self.set.iter().try_for_each(|(path, value)| scenario.set(path, value))?;
        Ok(scenario)
    }

    /// Warns of each key that a later `--set` replaces, or one of `others`: a key and its flag.
    pub fn warn_if_replaced<'a>(&'a self, others: impl IntoIterator<Item = (&'a str, &'a str)>) {
        let own = self.set.iter().map(|(key, _)| (key.as_str(), "a later --set"));
        let all: Vec<_> = own.chain(others).collect();
        for (index, (key, _)) in self.set.iter().enumerate() {
            let replaces = |&&(later, _): &&(&str, &str)| {
                key.strip_prefix(later).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
            };
            if let Some((_, flag)) = all[index + 1..].iter().find(replaces) {
                let key = key.escape_debug();
                crate::warn(format_args!("--set {key} has no effect, since {flag} replaces it"));
            }
        }
    }
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("protocol").required(true).multiple(true))]
pub struct Ends {
    /// Carry UDP
    #[arg(long, group = "protocol")]
    pub udp: bool,
    /// Carry TCP. With --udp, the two share the port and the link
    #[arg(long, group = "protocol")]
    pub tcp: bool,
    /// Where clients send to, as HOST:PORT or PORT
    #[arg(long, value_name = "ADDR")]
    pub listen: Address,
    /// The real server, as HOST:PORT or PORT
    #[arg(long, value_name = "ADDR")]
    pub to: Address,
    /// Start even if the server's name does not resolve yet
    #[arg(long)]
    pub wait_for_name: bool,
}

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

fn parse_speed(text: &str) -> Result<f64, &'static str> {
    let speed = text.trim_end_matches('x').parse().ok();
    speed.filter(|&x: &f64| x > 0.0 && x.is_finite()).ok_or("it must be a number above zero")
}

pub fn parse_assignment(text: &str) -> Result<(String, String), &'static str> {
    let (path, value) =
        text.split_once('=').ok_or("expected KEY=VALUE, as in nodes.wan.delay=40ms")?;
    Ok((path.trim().to_owned(), value.to_owned()))
}
