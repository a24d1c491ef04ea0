//! The command line.

use std::collections::HashMap;
use std::fmt::Write;

pub const HELP: &str = "\
usage: mm1 [-lambda lambda] [-mu mu] [-det num] [-exp num] [-s seed] [-t tsfile] [-z size] [-q]

  -lambda, -mu  Packets per second that arrive, and that are served. Default 1 and 0.7
  -det num      So many packets, with equal gaps and service times. The default, with 20
  -exp num      So many packets, with exponential ones
  -s seed       For -exp. The default, 0, takes one from the clock
  -t tsfile     The gaps and service times of a trace file
  -z size       The most packets that Q holds. Default: no limit
  -q            Print no trace
";

const VALUED: [&str; 7] = ["-lambda", "-mu", "-det", "-exp", "-s", "-t", "-z"];
pub const MAX_COUNT: u64 = i32::MAX as u64;

pub enum Mode {
    /// Whether `-det` was given.
    Deterministic(bool),
    Exponential {
        seed: i64,
    },
    Trace(String),
}

pub struct Args {
    pub mode: Mode,
    pub count: u64,
    pub lambda: f64,
    pub mu: f64,
    pub size: Option<u64>,
    pub is_quiet: bool,
}

impl Args {
    pub fn parse(words: &[String]) -> Result<Self, String> {
        let (mut given, mut is_quiet, mut words) =
            (HashMap::new(), false, words.iter().map(String::as_str));
        while let Some(flag) = words.next() {
            if flag == "-q" {
                is_quiet = true;
            } else if !VALUED.contains(&flag) {
                let hint = if flag == "-ext" { "; did you mean -exp?" } else { "" };
                return Err(format!("`{}` is not a flag{hint}", flag.escape_debug()));
            } else {
                let value = words.next().filter(|value| !VALUED.contains(value) && *value != "-q");
                if given.insert(flag, value.ok_or(format!("{flag} needs a value"))?).is_some() {
                    return Err(format!("{flag} is given twice"));
                }
            }
        }
        if ["-det", "-exp", "-t"].iter().filter(|mode| given.contains_key(*mode)).count() > 1 {
            return Err("give only one of -det, -exp and -t".into());
        }

        let refuse = |flag: &str, wanted: &str| {
            format!("{flag} must be {wanted}, not `{}`", given[flag].escape_debug())
        };
        let count = |flag, least| {
            let read =
                |text: &&str| text.parse().ok().filter(|count| (least..=MAX_COUNT).contains(count));
            let wanted = format!("a whole number from {least} to {MAX_COUNT}");
            given.get(flag).map(|text| read(text).ok_or_else(|| refuse(flag, &wanted))).transpose()
        };
        let rate = |flag, default| {
            let read = |text: &&str| {
                text.parse().ok().filter(|rate: &f64| *rate > 0.0 && rate.is_finite())
            };
            let text = given.get(flag).filter(|_| !given.contains_key("-t"));
            text.map_or(Ok(default), |text| {
                read(text).ok_or_else(|| refuse(flag, "a number above zero"))
            })
        };
        let mode = match given.get("-t") {
            Some(path) => Mode::Trace((*path).to_owned()),
            None if given.contains_key("-exp") => {
                let seed = given.get("-s").map_or(Ok(0), |seed| seed.parse());
                Mode::Exponential { seed: seed.map_err(|_| refuse("-s", "a whole number"))? }
            }
            None => Mode::Deterministic(given.contains_key("-det")),
        };
        Ok(Self {
            mode,
            count: count("-det", 1)?.or(count("-exp", 1)?).unwrap_or(20),
            lambda: rate("-lambda", 1.0)?,
            mu: rate("-mu", 0.7)?,
            size: count("-z", 0)?,
            is_quiet,
        })
    }

    /// The block of parameters, for so many packets.
    pub fn describe(&self, count: u64) -> String {
        let mut lines = vec![("number to arrive", count.to_string())];
        if !matches!(self.mode, Mode::Trace(_)) {
            lines.extend([("lambda", self.lambda.to_string()), ("mu", self.mu.to_string())]);
        }
        lines.extend(self.size.map(|size| ("size", size.to_string())));
        match &self.mode {
            Mode::Deterministic(is_given) => lines.extend(is_given.then(|| ("mode", "det".into()))),
            Mode::Exponential { seed } => {
                lines.extend([("mode", "exp".into()), ("seed", seed.to_string())])
            }
            Mode::Trace(path) => lines.push(("tsfile", path.clone())),
        }
        let mut text = String::from("Simulation Parameters:\n");
        for (name, value) in &lines {
            _ = writeln!(text, "    {name} = {value}");
        }
        text + "\n"
    }
}
