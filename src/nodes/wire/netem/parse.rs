//! netem's options, in tc's grammar.

use std::str::FromStr;

use super::command_line::Pasted;
use super::draws::{Correlated, Losses, Spread, State};
use super::slot::Slotting;
use super::words::Words;
use super::{Netem, Shaping, command_line};
use crate::settings::suggestion;
use crate::units::{Rate, Time, ns};

/// In tc's order, which decides what a shortened one means.
pub(super) const OPTIONS: [&str; 14] = [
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
            slotting: None,
            has_correlations: false,
            seed: None,
        };
        let in_lower_case = text.to_lowercase();
        let Pasted { options, is_shown, skipped } =
            command_line::read(&in_lower_case).map_err(NetemError)?;
        let (mut words, mut given) = (Words::new(options), Vec::new());
        words.warnings.extend(skipped.map(|name| format!("the `{name}` before it is left out")));
        // What tc shows is what the kernel has.
        netem.has_correlations = is_shown;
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
            } else if given.contains(&option) {
                words
                    .warnings
                    .push(format!("`{option}` is given twice, and the last counts, as in tc"));
            }
            netem
                .read(option, &mut words)
                .map_err(|cause| NetemError(format!("`{option}`: {cause}")))?;
            given.push(option);
        }
        netem.check(&given).map_err(|cause| NetemError(cause.into()))?;
        netem.warnings = words.warnings;
        netem.warn_of_correlations();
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
                if self.read_correlation(words)? > 0.0 {
                    let warning =
                        "a delay's correlation has next to no effect in Linux, and none here";
                    words.warnings.push(warning.into());
                }
            }
            "distribution" => self.spread = read_spread(words.require("its name")?)?,
            "loss" => self.losses = self.read_losses(words)?,
            "ecn" => self.ecn = true,
            "duplicate" => {
                let chance = words.percentage()?;
                let blend = words.optional(Words::percentage)?.unwrap_or(0.0);
                self.duplicate = Correlated::new(chance, blend);
            }
            "corrupt" => self.corrupt = self.read_correlated(words)?,
            "reorder" => self.reorder = self.read_correlated(words)?,
            "gap" => self.gap = words.whole()?,
            "rate" => {
                let shaping = Shaping {
                    rate: words.rate()?,
                    packet_overhead: words
                        .labelled("packetoverhead", Words::whole::<i32>)?
                        .unwrap_or(0)
                        .into(),
                    cell: words.labelled("cellsize", Words::whole::<u32>)?.unwrap_or(0).into(),
                    cell_overhead: words
                        .labelled("celloverhead", Words::whole::<i32>)?
                        .unwrap_or(0)
                        .into(),
                };
                self.rate = Some(shaping).filter(|shaping| shaping.rate > Rate::bit(0));
            }
            "slot" => self.slotting = read_slotting(words)?,
            _ => self.seed = Some(words.whole()?),
        }
        Ok(())
    }

    /// That of any option but `duplicate`.
    fn read_correlation(&mut self, words: &mut Words) -> Result<f64, String> {
        let correlation = words.optional(Words::percentage)?;
        self.has_correlations |= correlation.is_some();
        Ok(correlation.unwrap_or(0.0))
    }

    fn read_correlated(&mut self, words: &mut Words) -> Result<Correlated, String> {
        Ok(Correlated::new(words.percentage()?, self.read_correlation(words)?))
    }

    fn read_losses(&mut self, words: &mut Words) -> Result<Losses, String> {
        let is_four_state = words.take("state");
        if !is_four_state && !words.take("gemodel") {
            words.take("random");
            return self.read_correlated(words).map(Losses::Random);
        }
        words.take(if is_four_state { "p13" } else { "p" });
        let first = words.percentage()?;
        let mut next = |label, default| {
            Ok::<_, String>(words.labelled(label, Words::percentage)?.unwrap_or(default))
        };
        Ok(match is_four_state {
            true => {
                let [p31, p32] = [next("p31", 1.0 - first)?, next("p32", 0.0)?];
                let chances = [first, p31, p32, next("p23", 1.0)?, next("p14", 0.0)?];
                Losses::FourState { chances, state: State::Good }
            }
            false => Losses::GilbertElliott {
                chances: [first, next("r", 1.0 - first)?, next("1-h", 1.0)?, next("1-k", 0.0)?],
                is_bad: false,
            },
        })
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

    fn warn_of_correlations(&mut self) {
        let loss = if let Losses::Random(loss) = self.losses { loss } else { Correlated::NEVER };
        let chances = [
            ("loss", loss),
            ("duplicate", self.duplicate),
            ("corrupt", self.corrupt),
            ("reorder", self.reorder),
        ];
        let is_changed = |chance: &Correlated| chance.blend > 0.0 && chance.chance.fract() > 0.0;
        for (option, chance) in chances.into_iter().filter(|(_, chance)| is_changed(chance)) {
            self.warnings.push(if option == "duplicate" && !self.has_correlations {
                "`duplicate`'s correlation has no effect unless another option has one, as in tc".into()
            } else {
                let (asked, real) = (chance.chance * 100.0, chance.real_share() * 100.0);
                let instead = if option == "loss" { "; for bursts use `loss gemodel`" } else { "" };
                format!(
                    "with a correlation, `{option}` picks about {real:.2}% of packets and not {asked:.2}%, as in tc{instead}"
                )
            });
        }
    }

    fn warn_of_low_limit(&mut self, given: &[&str]) {
        if self.limit == 0 {
            self.warnings.push("`limit 0` drops every packet, as in tc".into());
        }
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

/// `None` if the slots have no spacing, which turns them off.
fn read_slotting(words: &mut Words) -> Result<Option<Slotting>, String> {
    let (spacing, jitter, spread) = if words.take("distribution") {
        let spread = if words.is_at_number() {
            let warning = "`tc qdisc show` leaves out the name of a slot's distribution, so this takes `normal`";
            words.warnings.push(warning.into());
            Spread::Normal
        } else {
            read_spread(words.require("its name")?)?
        };
        let (spacing, jitter) = (words.time()?, words.time()?);
        if jitter == Time::ZERO {
            return Err("a distribution needs jitter above zero".into());
        }
        (spacing, jitter, spread)
    } else {
        let least = words.time()?;
        let most = words.optional(Words::time)?.unwrap_or(least);
        if most < least {
            return Err("its second time must be at least its first".into());
        }
        let half = ns((most - least).as_nanos() / 2);
        (least + half, half, Spread::Uniform)
    };
    let limit = |given: Option<u64>| given.filter(|&most| most > 0).unwrap_or(u64::MAX);
    let packets = limit(words.take_keyword("packets").then(|| words.whole()).transpose()?);
    let bytes = limit(words.take_keyword("bytes").then(|| words.size()).transpose()?);
    let is_on = spacing + jitter > Time::ZERO;
    if !is_on {
        words.warnings.push("`slot` has no effect with a time of zero, as in tc".into());
    }
    Ok(is_on.then_some(Slotting { spacing, jitter, spread, packets, bytes }))
}
