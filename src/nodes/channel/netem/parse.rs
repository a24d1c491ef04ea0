//! netem's options, in tc's grammar.

use std::str::FromStr;

use super::draws::{Correlated, Losses, Spread, State};
use super::words::Words;
use super::{Netem, Shaping};
use crate::units::{Rate, Time, suggestion};

/// In tc's order, which decides what a shortened one means.
const OPTIONS: [&str; 14] = [
    "limit",
    "latency",
    "delay",
    "loss",
    "drop",
    "ecn",
    "reorder",
    "corrupt",
    "gap",
    "duplicate",
    "distribution",
    "rate",
    "slot",
    "seed",
];
const DEFAULT_LIMIT: u64 = 1000;

/// Why text is not a set of [`Netem`] options.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct NetemError(String);

impl FromStr for Netem {
    type Err = NetemError;

    fn from_str(text: &str) -> Result<Self, NetemError> {
        let mut netem = Self {
            text: text.trim().to_owned(),
            warnings: Vec::new(),
            limit: DEFAULT_LIMIT,
            delay: Time::ZERO,
            jitter: Time::ZERO,
            spread: Spread::Uniform,
            losses: Losses::Random(Correlated::NEVER),
            ecn: false,
            duplicate: Correlated::NEVER,
            corrupt: Correlated::NEVER,
            reorder: Correlated::NEVER,
            gap: 0,
            rate: None,
            seed: None,
        };
        let in_lower_case = text.to_lowercase();
        let (mut words, mut given) = (Words::new(&in_lower_case), Vec::new());
        while let Some(word) = words.next() {
            let option = match OPTIONS.into_iter().find(|option| option.starts_with(word)) {
                Some("latency") => "delay",
                Some("drop") => "loss",
                Some(option) => option,
                None => {
                    let hint = suggestion(word, OPTIONS.into_iter()).unwrap_or_default();
                    return Err(NetemError(format!(
                        "`{}` is not an option of netem{hint}",
                        word.escape_debug()
                    )));
                }
            };
            if option == "loss" && given.contains(&option) {
                return Err(NetemError("`loss` is given twice".into()));
            }
            netem
                .read(option, &mut words)
                .map_err(|cause| NetemError(format!("`{option}`: {cause}")))?;
            given.push(option);
        }
        netem.check(&given).map_err(|cause| NetemError(cause.into()))?;
        netem.warnings = words.warnings;
        netem.warn_of_low_limit(&given);
        Ok(netem)
    }
}

impl Netem {
    fn read(&mut self, option: &str, words: &mut Words) -> Result<(), String> {
        match option {
            "limit" => self.limit = words.count()?,
            "delay" => {
                self.delay = words.time()?;
                self.jitter = words.optional(Words::time)?.unwrap_or_default();
                if words.optional(Words::percentage)?.is_some_and(|correlation| correlation > 0.0) {
                    let warning =
                        "a delay's correlation has next to no effect in Linux, and none here";
                    words.warnings.push(warning.into());
                }
            }
            "distribution" => self.spread = read_spread(words.require("its name")?)?,
            "loss" => self.losses = read_losses(words)?,
            "ecn" => self.ecn = true,
            "duplicate" => self.duplicate = read_correlated(option, words)?,
            "corrupt" => self.corrupt = read_correlated(option, words)?,
            "reorder" => self.reorder = read_correlated(option, words)?,
            "gap" => self.gap = words.whole()?,
            "rate" => {
                let shaping = Shaping {
                    rate: words.rate()?,
                    packet_overhead: words.optional(Words::whole::<i32>)?.unwrap_or(0).into(),
                    cell: words.optional(Words::whole::<u32>)?.unwrap_or(0).into(),
                    cell_overhead: words.optional(Words::whole::<i32>)?.unwrap_or(0).into(),
                };
                self.rate = Some(shaping).filter(|shaping| shaping.rate > Rate::bit(0));
            }
            "seed" => self.seed = Some(words.whole()?),
            _ => {
                return Err(
                    "this option is not supported; for a link that sends in bursts, use a trace"
                        .into(),
                );
            }
        }
        Ok(())
    }

    /// Refuses what tc does.
    fn check(&self, given: &[&str]) -> Result<(), &'static str> {
        let has_delay = self.delay > Time::ZERO;
        if self.reorder.chance > 0.0 && !has_delay {
            Err("`reorder` needs a `delay`")
        } else if self.gap > 0 && self.reorder.chance == 0.0 {
            Err("`gap` needs `reorder`")
        } else if given.contains(&"distribution") && !(has_delay && self.jitter > Time::ZERO) {
            Err("`distribution` needs a `delay` with jitter")
        } else if self.ecn && !given.contains(&"loss") {
            Err("`ecn` needs a `loss`")
        } else {
            Ok(())
        }
    }

    fn warn_of_low_limit(&mut self, given: &[&str]) {
        let most = Rate::bit((self.limit as f64 * 1500.0 * 8.0 / self.delay.as_secs_f64()) as u64);
        if !given.contains(&"limit") && self.rate.is_some_and(|shaping| shaping.rate > most) {
            self.warnings.push(format!(
                "delayed packets count against the default `limit` of {DEFAULT_LIMIT}, as in tc, so at most {most} passes"
            ));
        }
    }
}

fn read_spread(name: &str) -> Result<Spread, String> {
    match name {
        "uniform" => Ok(Spread::Uniform),
        "normal" => Ok(Spread::Normal),
        "pareto" => Ok(Spread::Pareto),
        "paretonormal" => Ok(Spread::ParetoNormal),
        _ => Err(format!(
            "`{}` is not supported; there are uniform, normal, pareto and paretonormal",
            name.escape_debug()
        )),
    }
}

fn read_correlated(option: &str, words: &mut Words) -> Result<Correlated, String> {
    let chance =
        Correlated::new(words.percentage()?, words.optional(Words::percentage)?.unwrap_or(0.0));
    if chance.blend > 0.0 && chance.chance > 0.0 && chance.chance < 1.0 {
        let (asked, real) = (chance.chance * 100.0, chance.real_share() * 100.0);
        let instead = if option == "loss" { "; for bursts use `loss gemodel`" } else { "" };
        words.warnings.push(format!(
            "with a correlation, `{option}` picks about {real:.2}% of packets and not {asked:.2}%, as in tc{instead}"
        ));
    }
    Ok(chance)
}

fn read_losses(words: &mut Words) -> Result<Losses, String> {
    let is_four_state = words.take("state");
    if !is_four_state && !words.take("gemodel") {
        words.take("random");
        return read_correlated("loss", words).map(Losses::Random);
    }
    let first = words.percentage()?;
    let mut next = |default| Ok::<_, String>(words.optional(Words::percentage)?.unwrap_or(default));
    Ok(match is_four_state {
        true => {
            let chances = [first, next(1.0 - first)?, next(0.0)?, next(1.0)?, next(0.0)?];
            Losses::FourState { chances, state: State::Good }
        }
        false => Losses::GilbertElliott {
            chances: [first, next(1.0 - first)?, next(1.0)?, next(0.0)?],
            is_bad: false,
        },
    })
}
