//! The flags that several commands share.

use std::path::PathBuf;

use crate::{Address, Scenario, ScenarioError, Time};
use clap::ValueEnum;

use crate::cli::console::warn;
use crate::cli::outputs::Outputs;
use crate::nodes::Filter;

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
    /// How long before each event a paced run spins instead of sleeping [default: as needed, up to 250us, or 2ms on Windows]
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
    /// What /api then needs, of any user [default: none for you on loopback, and elsewhere a random one]
    #[arg(long, value_name = "TOKEN", env = "WIREPACE_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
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
    /// Give the packets that match figures of their own, as in call='udp port 5004'. May be repeated
    #[arg(long, value_name = "NAME=FILTER", value_parser = parse_observer)]
    observe: Vec<(String, String)>,
    /// End with status 4 unless this holds of the report, as in 'nodes.server.latency.p99 < 0.3'. May be repeated
    #[arg(long, value_name = "CONDITION", allow_hyphen_values = true)]
    expect: Vec<String>,
}

impl Overrides {
    pub fn apply(&self, mut scenario: Scenario) -> Result<Scenario, ScenarioError> {
        self.warn_if_replaced([]);
        self.set.iter().try_for_each(|(path, value)| scenario.set(path, value))?;
        self.add_watchers(&mut scenario);
        Ok(scenario)
    }

    /// Adds what changes no packet.
    pub fn add_watchers(&self, scenario: &mut Scenario) {
        for (index, (name, filter)) in self.observe.iter().enumerate() {
            if self.observe[index + 1..].iter().any(|(later, _)| later == name) {
                warn(format_args!(
                    "--observe {name}={filter} has no effect, since a later one has its name"
                ));
            }
            scenario.observe(name, filter);
        }
        for condition in &self.expect {
            scenario.expect(condition);
        }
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
                warn(format_args!("--set {key} has no effect, since {flag} replaces it"));
            }
        }
    }
}

fn parse_speed(text: &str) -> Result<f64, &'static str> {
    let speed = text.trim_end_matches('x').parse().ok();
    speed.filter(|&x: &f64| x > 0.0 && x.is_finite()).ok_or("it must be a number above zero")
}

fn parse_observer(text: &str) -> Result<(String, String), String> {
    let (name, filter) =
        parse_assignment(text).map_err(|_| "expected NAME=FILTER, as in call='udp port 5004'")?;
    filter.parse::<Filter>().map(|_| (name, filter)).map_err(|error| error.to_string())
}

pub fn parse_assignment(text: &str) -> Result<(String, String), &'static str> {
    let (path, value) =
        text.split_once('=').ok_or("expected KEY=VALUE, with `=` and no space between")?;
    Ok((path.trim().to_owned(), value.to_owned()))
}
