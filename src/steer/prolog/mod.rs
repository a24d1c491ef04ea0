//! Constraints and rules in Prolog. The script decides; facts, gates and actions stay here.

mod lookups;
mod process;

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::rule::{Failure, Gate};
use super::watch::WATCHES;
use super::{Action, Monitor, Reading};
use crate::graph::Network;
use crate::settings::{FromValue, Value, ValueError};
use process::{PATIENCE, Process, Quoted, atom, list, number};

/// `failed/3` has so many of the latest facts of each constraint on each node.
const KEPT_FACTS: usize = 64;

/// A steering script in Prolog, for [`Builder::script`](crate::Builder::script). `docs/steering.md`
/// has its predicates. It needs SWI-Prolog's `swipl` on the `PATH`.
///
/// A script is code, and can do all that this process can.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Script {
    name: String,
    text: String,
}

impl Script {
    /// `name` is what errors call it, and where the files that it loads are looked for.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its Prolog.
    pub fn text(&self) -> &str {
        &self.text
    }
}

pub(super) struct Prolog {
    process: Process,
    rules: Vec<(Arc<str>, Gate)>,
    /// For each check, how often it has failed, and the latest of those failures.
    facts: FxHashMap<usize, (usize, VecDeque<Failure>)>,
}

/// Monitors, by the names of their constraints.
type Constraints = IndexMap<String, Vec<Monitor>>;

pub(super) struct Firing {
    pub order: usize,
    pub rule: Arc<str>,
    pub failures: Vec<Failure>,
    pub actions: Vec<Action>,
}

fn item<T: FromValue>(list: &[Value], index: usize) -> Result<T, String> {
    T::from_value(list.get(index).ok_or("SWI-Prolog's answer is cut short")?)
        .map_err(|e| e.to_string())
}

impl Prolog {
    /// Loads `script`, and runs its `monitor/1`. `others` are the constraints that are not its own.
    pub fn start<'a>(
        script: &Script,
        others: impl Iterator<Item = &'a str>,
        network: &mut Network,
    ) -> Result<(Self, Constraints), String> {
        let mut prolog =
            Self { process: Process::start()?, rules: Vec::new(), facts: FxHashMap::default() };
        let (watches, text) =
            (list(WATCHES.iter().map(|&(name, _)| name)), Quoted('"', &script.text));
        let answer = {
            let (name, others, seed) = (atom(&script.name), list(others.map(atom)), network.seed());
            prolog.query(format_args!("load({name},{text},{watches},{others},{seed})"), network)?
        };

        let mut constraints = Constraints::new();
        for monitor in item::<Vec<Vec<Value>>>(&answer, 1)? {
            let name: String = item(&monitor, 0)?;
            let read =
                item(&monitor, 1).map_err(|cause| format!("the monitor of `{name}`: {cause}"))?;
            constraints.entry(name).or_default().push(read);
        }
        for rule in item::<Vec<Vec<Value>>>(&answer, 2)? {
            let (name, options): (String, Value) = (item(&rule, 0)?, item(&rule, 1)?);
            let in_rule = |error: ValueError| format!("the options of `{name}`: {error}");
            let gate =
                options.fields_of(&super::GATE_KEYS).and_then(Gate::read).map_err(in_rule)?;
            prolog.rules.push((name.into(), gate));
        }
        for warning in &item::<Vec<String>>(&answer, 3)? {
            network.warn(warning);
        }
        Ok((prolog, constraints))
    }

    #[inline(never)]
    pub fn holds(&mut self, constraint: &str, reading: &Reading) -> Result<bool, String> {
        let value = match reading.text() {
            Some(text) => atom(text).to_string(),
            None => number(reading.value()),
        };
        let time = number(reading.time().as_secs_f64());
        item(
            &self.query(
                format_args!("holds({},{time},{value})", atom(constraint)),
                reading.network(),
            )?,
            1,
        )
    }

    /// Tells the script of `failure`, and returns the rules that fire.
    pub fn steer(
        &mut self,
        constraint: &str,
        failure: Failure,
        reading: &Reading,
    ) -> Result<Vec<Firing>, String> {
        let (check, now) = (failure.check, failure.time);
        let (count, kept) = self.facts.entry(check).or_default();
        kept.truncate(KEPT_FACTS - 1);
        kept.push_front(failure);
        *count += 1;
        let (time, node) = (number(now.as_secs_f64()), atom(reading.node().unwrap_or("sim")));
        let request =
            format!("failed({},{time},{node},{check},{count},{KEPT_FACTS})", atom(constraint));

        let mut firings = Vec::new();
        for fired in item::<Vec<Vec<Value>>>(&self.query(request, reading.network())?, 1)? {
            let (order, used) =
                (item::<u32>(&fired, 0)? as usize, item::<Vec<Vec<u64>>>(&fired, 1)?);
            let fact = |id: &Vec<u64>| {
                let (count, kept) = self.facts.get(&(*id.first()? as usize))?;
                kept.get(count.checked_sub(*id.get(1)? as usize)?).cloned()
            };
            let failures: Vec<_> = used.iter().filter_map(fact).collect();
            let (rule, gate) = self.rules.get_mut(order).ok_or("SWI-Prolog named no known rule")?;
            let actions = item::<Vec<Value>>(&fired, 2)?;
            let actions: Result<Vec<_>, _> = actions.iter().map(Action::from_value).collect();
            let actions =
                actions.map_err(|error| format!("an action of `{rule}` is wrong: {error}"))?;
            if gate.admits(&failures, &actions, now) {
                firings.push(Firing { order, rule: rule.clone(), failures, actions });
            }
        }
        Ok(firings)
    }

    /// Sends `request`, and answers the script's questions until it answers that.
    fn query(&self, request: impl fmt::Display, network: &Network) -> Result<Vec<Value>, String> {
        let deadline = Instant::now() + PATIENCE;
        let mut answer = self.process.ask(request, deadline)?;
        loop {
            match answer.first().and_then(Value::as_text) {
                Some("ask") => {
                    let reply = lookups::answer(&answer[1..], network);
                    let reply = reply.unwrap_or_else(|cause| format!("refused({})", atom(&cause)));
                    answer = self.process.ask(reply, deadline)?;
                }
                Some("error") => return Err(item(&answer, 1)?),
                _ => return Ok(answer),
            }
        }
    }
}
