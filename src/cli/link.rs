//! The flags that describe a link.

use std::path::PathBuf;

use crate::live::{Link, Preset};
use crate::nodes::QueueLimit;
use crate::nodes::link::Direction;
use crate::nodes::link::words::keys_for;
use crate::{FromValue, Probability, Rate, ScenarioError, Size, Time, Value};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::cli::console::{tell, warn};
use crate::cli::failure::Failure;

const QUEUE_FLAGS: [&str; 4] = ["queue", "discipline", "burst", "ecn"];

/// The flags of a direction, as a struct for each of their prefixes.
macro_rules! direction_flags {
    ($name:ident, $prefix:literal, $hidden:literal) => {
        #[derive(clap::Args)]
        struct $name {
            /// Delay, such as 20ms
            #[arg(id = concat!($prefix, "delay"), long, value_name = "TIME", hide = $hidden, allow_hyphen_values = true)]
            delay: Option<Time>,
            /// Let the delay wander by up to this much either way, keeping packets in order
            #[arg(id = concat!($prefix, "jitter"), long, value_name = "TIME", hide = $hidden, allow_hyphen_values = true)]
            jitter: Option<Time>,
            /// Random loss, such as 1%
            #[arg(id = concat!($prefix, "loss"), long, value_name = "P", hide = $hidden, allow_hyphen_values = true, value_parser = |text: &str| parse_loss($prefix, text))]
            loss: Option<Probability>,
            /// Rate, such as 10Mbit/s
            #[arg(id = concat!($prefix, "rate"), long, value_name = "RATE", hide = $hidden, allow_hyphen_values = true)]
            rate: Option<Rate>,
            /// A trace in place of a rate: Mahimahi's, or two columns of seconds and Mbit/s
            #[arg(id = concat!($prefix, "trace"), long, value_name = "FILE", hide = $hidden, conflicts_with = concat!($prefix, "rate"))]
            trace: Option<PathBuf>,
            /// Make the rate that of a token bucket of this size
            #[arg(id = concat!($prefix, "burst"), long, value_name = "SIZE", hide = $hidden)]
            burst: Option<Size>,
            /// The queue before the rate, as packets (100) or a size (64kB) [default: one
            /// bandwidth-delay product, and at least 100 packets]
            #[arg(id = concat!($prefix, "queue"), long, value_name = "LIMIT", hide = $hidden)]
            queue: Option<QueueLimit>,
            /// That queue's discipline: tail_drop, head_drop, red, codel, fq_codel or pie
            #[arg(id = concat!($prefix, "discipline"), long, value_name = "NAME", hide = $hidden)]
            discipline: Option<String>,
            /// Have the discipline mark packets that are capable of ECN, and not drop them
            #[arg(id = concat!($prefix, "ecn"), long, hide = $hidden)]
            ecn: bool,
            /// tc's netem options, such as "delay 50ms 10ms loss 1% rate 10mbit"
            #[arg(id = concat!($prefix, "netem"), long, value_name = "OPTIONS", hide = $hidden)]
            netem: Option<String>,
        }

        impl $name {
            /// The flags that are given, each with its value.
            fn words(&self) -> Vec<(&'static str, Value)> {
                let flags = [
                    ("delay", self.delay.map(Value::from)),
                    ("jitter", self.jitter.map(Value::from)),
                    ("loss", self.loss.map(Value::from)),
                    ("rate", self.rate.map(Value::from)),
                    ("trace", self.trace.as_ref().map(|path| path.display().to_string().into())),
                    ("burst", self.burst.map(Value::from)),
                    ("queue", self.queue.map(Value::from)),
                    ("discipline", self.discipline.clone().map(Value::from)),
                    ("ecn", self.ecn.then(|| true.into())),
                    ("netem", self.netem.clone().map(Value::from)),
                ];
                flags.into_iter().filter_map(|(flag, value)| Some((flag, value?))).collect()
            }

            fn given(&self) -> Vec<&'static str> {
                self.words().into_iter().map(|(flag, _)| flag).collect()
            }
        }
    };
}

direction_flags!(BothDirections, "", false);
direction_flags!(Upward, "up-", true);
direction_flags!(Downward, "down-", true);

pub const DIRECTIONS_HELP: &str = "Each link flag applies to each direction. For one alone, put up- (from the \
    client) or down- before its name: --up-rate, --down-delay, --up-trace, --down-netem.";

#[derive(clap::Args)]
#[command(next_help_heading = "The link")]
pub struct LinkFlags {
    /// A typical link, which other flags then change
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = preset_parser())]
    preset: Option<Preset>,
    #[command(flatten)]
    both: BothDirections,
    #[command(flatten)]
    up: Upward,
    #[command(flatten)]
    down: Downward,
}

fn preset_parser() -> impl TypedValueParser<Value = Preset> {
    let describe = |preset: &Preset| PossibleValue::new(preset.name()).help(preset.to_string());
    let names = PossibleValuesParser::new(Preset::ALL.iter().map(describe));
    names.try_map(|name| Preset::from_value(&name.into()))
}

fn parse_loss(prefix: &str, text: &str) -> Result<Probability, crate::ParseError> {
    if let Some(doubt) = Probability::doubt(text) {
        warn(format!("--{prefix}loss: {doubt}"));
    }
    text.parse()
}

impl LinkFlags {
    /// The link that they describe. A preset's figures go to standard error, unless it is to be `quiet`.
    pub fn link(&self, quiet: bool) -> Result<Link, Failure> {
        let link = self.preset.map(Link::from).unwrap_or_default();
        let add = |link: Link, words: Vec<_>| {
            words.into_iter().fold(link, |link, (word, value)| link.with(word, value))
        };
        let link = add(link, self.both.words());
        let link = add(link.up(), self.up.words());
        let link = add(link.down(), self.down.words()).both();

        let words_for =
            |direction| keys_for(&link.words, Some(direction)).map_err(Failure::bad_input);
        let (up, down) = (words_for(Direction::Up)?, words_for(Direction::Down)?);
        let has_queue = |words: &Value| words.get("rate").or(words.get("trace")).is_some();
        self.check_flags(has_queue(&up), has_queue(&down))?;
        let time = |words: &Value, word| {
            words.get(word).and_then(|time| Time::from_value(time).ok()).unwrap_or_default()
        };
        if [&up, &down].iter().any(|words| time(words, "jitter") > time(words, "delay")) {
            return Err(Failure::bad_input(
                "--jitter is above --delay, and a delay cannot be negative",
            ));
        }
        if self.preset.is_some() && !quiet {
            let [up, down] = [up, down].map(|words| {
                let pace = words.get("rate").map_or("a trace".to_owned(), Value::to_string);
                format!("{pace}, {}", time(&words, "delay"))
            });
            tell(format_args!("Link: down {down}; up {up}"));
        }
        Ok(link)
    }

    /// Whether any direction has `--ecn`.
    #[cfg(target_os = "linux")]
    pub fn has_ecn(&self) -> bool {
        self.both.ecn || self.up.ecn || self.down.ecn
    }

    /// Refuses a queue's flag where there is no queue, and warns of a flag that others replace.
    fn check_flags(&self, up_has_queue: bool, down_has_queue: bool) -> Result<(), Failure> {
        let [both, up, down] = [self.both.given(), self.up.given(), self.down.given()];
        let groups = [
            ("", &both, up_has_queue || down_has_queue),
            ("up-", &up, up_has_queue),
            ("down-", &down, down_has_queue),
        ];
        for (prefix, given, _) in groups.into_iter().filter(|&(.., has_queue)| !has_queue) {
            if let Some(flag) = QUEUE_FLAGS.into_iter().find(|flag| given.contains(flag)) {
                return Err(Failure::bad_input(format_args!(
                    "--{prefix}{flag} needs --{prefix}rate or a trace, or nothing would wait"
                )));
            }
        }
        for flag in both.iter().filter(|&&flag| flag != "ecn") {
            let misses = |own: &Vec<&str>, has_queue: bool| {
                let is_pace = |flag: &&str| ["rate", "trace"].contains(flag);
                own.contains(flag)
                    || is_pace(flag) && own.iter().any(is_pace)
                    || QUEUE_FLAGS.contains(flag) && !has_queue
            };
            if misses(&up, up_has_queue) && misses(&down, down_has_queue) {
                warn(format_args!("--{flag} has no effect, since each direction has its own"));
            }
        }
        Ok(())
    }
}

/// Names the flags that the user wrote, and not the scenario keys that they became.
pub fn in_terms_of_flags(error: ScenarioError) -> Failure {
    let mut lines: Vec<String> = Vec::new();
    for problem in error.problems() {
        let flag = match problem.key().split('.').collect::<Vec<_>>()[..] {
            ["nodes", name] | ["nodes", name, "listen"] if name.contains("client") => {
                Some("--listen".to_owned())
            }
            ["nodes", name] | ["nodes", name, "connect"] if name.contains("server") => {
                Some("--to".to_owned())
            }
            ["nodes", name, key, ..] if name.contains("client") || name.contains("server") => {
                Some(format!("--fault {key}"))
            }
            ["nodes", "inside" | "outside"] => Some("the shell".to_owned()),
            ["nodes", _, "trace"] => Some("the link's trace".to_owned()),
            ["nodes", _, .., key @ ("rate" | "burst" | "netem" | "discipline" | "ecn")] => {
                Some(format!("--{key}"))
            }
            _ => None,
        };
        let cause = problem.cause().replace("set `wait_for_name`", "add --wait-for-name");
        let line = flag.map_or_else(|| problem.to_string(), |flag| format!("{flag}: {cause}"));
        // Both directions have the same flags, and so the same faults.
        if !lines.contains(&line) {
            lines.push(line);
        }
    }
    Failure::bad_input(lines.join("\n"))
}
