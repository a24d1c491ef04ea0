//! Warning of a scenario's keys that can have no effect, or far more than was meant.
//!
//! It looks at a scenario that has been built, so every key is known to be valid.

mod activity;
mod devices;
mod nodes;

use std::collections::HashSet;
use std::fmt::Display;

use super::Scenario;
use crate::graph::{Network, NodeId};
use crate::nodes::link::words::key_of;
use crate::settings::{FromValue, Value};
use crate::units::Time;

/// A report keeps 100 warnings, and the run's own need room.
const MAX_SHOWN: usize = 20;

/// Returns the warnings, each with the path of its key.
pub(super) fn check(scenario: &Scenario, network: &Network) -> Vec<String> {
    let root = &scenario.root;
    let mut has_input = vec![false; network.node_count()];
    for next in network.ids().flat_map(|node| network.outputs_of(node)) {
        has_input[next.index()] = true;
    }
    let actions = items(root.get("steering").and_then(|steering| steering.get("rules")));
    let actions = actions.flat_map(|(_, rule)| items(rule.get("do")));
    let changes = items(root.get("timeline")).chain(actions);
    let changed_keys = changes.filter_map(|(_, change)| change.get("set")).flat_map(Value::iter);
    let mut lint = Lint {
        root,
        network,
        duration: super::load::duration(root).ok().flatten(),
        kinds: network.ids().map(|node| network.kind_of(node)).collect(),
        has_input,
        changed_keys: changed_keys
            .filter_map(|(key, _)| key.split('.').next())
            .map(key_of)
            .collect(),
        has_script: scenario.script.is_some(),
        markers: Vec::new(),
        has_threshold: false,
        warnings: Vec::new(),
    };
    lint.check_nodes();
    if !scenario.is_converted {
        lint.check_devices();
    }
    lint.check_traffic();
    lint.check_connections();
    lint.check_timeline();
    lint.check_steering();
    lint.check_ecn();
    let more = lint.warnings.len().saturating_sub(MAX_SHOWN);
    lint.warnings.truncate(MAX_SHOWN);
    lint.warnings.extend((more > 0).then(|| format!("{more} more keys have such warnings")));
    lint.warnings
}

struct Lint<'a> {
    root: &'a Value,
    network: &'a Network,
    duration: Option<Time>,
    kinds: HashSet<&'static str>,
    has_input: Vec<bool>,
    /// The keys that the timeline or a rule sets, on any node.
    changed_keys: HashSet<&'a str>,
    has_script: bool,
    /// The paths of the settings that mark packets for ECN.
    markers: Vec<String>,
    has_threshold: bool,
    warnings: Vec<String>,
}

impl<'a> Lint<'a> {
    fn warn(&mut self, path: impl Display, warning: impl Display) {
        self.warnings.push(format!("{}: {warning}", path.to_string().escape_debug()));
    }

    fn no_effect(&mut self, path: impl Display, cause: impl Display) {
        self.warn(path, format_args!("it has no effect, since {cause}"));
    }

    /// Whether any of `keys` may be set during the run, and so give another key its effect.
    fn may_change(&self, keys: &[&str]) -> bool {
        self.has_script || keys.iter().any(|key| self.changed_keys.contains(key))
    }

    fn has_any(&self, kinds: &[&str]) -> bool {
        kinds.iter().any(|kind| self.kinds.contains(kind))
    }

    /// Each node that the file defines: its name, its keys and its id.
    fn nodes(&self) -> impl Iterator<Item = (&'a str, &'a Value, NodeId)> + use<'a> {
        let entries = self.root.get("nodes").into_iter().flat_map(Value::iter);
        // They are the first to be added.
        entries.zip(self.network.ids()).map(|((name, keys), id)| (name, keys, id))
    }

    /// The keys of the file's nodes of one kind.
    fn keys_of(&self, kind: &'static str) -> impl Iterator<Item = &'a Value> + use<'a> {
        let network = self.network;
        self.nodes().filter(move |&(.., id)| network.kind_of(id) == kind).map(|(_, keys, _)| keys)
    }

    /// The node that `name` names, or all with that tag.
    fn select(&self, name: Option<&Value>) -> Vec<NodeId> {
        let name = name.and_then(Value::as_text);
        name.and_then(|name| self.network.select(&name.into()).ok()).unwrap_or_default()
    }

    /// For what has a `start` and a `stop`.
    fn check_span(&mut self, path: impl Display, keys: &Value) {
        self.check_in_time(&path, keys, "start");
        if read(keys, "stop") == Some(read::<Time>(keys, "start").unwrap_or_default()) {
            self.no_effect(path, "it stops as it starts");
        }
    }

    /// Warns if the time under `key` is after the run's end.
    fn check_in_time(&mut self, path: impl Display, keys: &Value, key: &str) {
        if let Some((time, end)) = read::<Time>(keys, key).zip(self.duration)
            && time > end
        {
            self.no_effect(
                path,
                format_args!("its `{key}`, {time}, is after the run's end at {end}"),
            );
        }
    }
}

/// The first of `paths`, and how many more there are.
fn first_of(paths: &[String]) -> Option<String> {
    let (first, rest) = paths.split_first()?;
    Some(if rest.is_empty() { first.clone() } else { format!("{first}, and {} more", rest.len()) })
}

fn items(list: Option<&Value>) -> impl Iterator<Item = (usize, &Value)> {
    list.and_then(Value::as_list).unwrap_or_default().iter().enumerate()
}

/// The value under `key`, unless it is absent or `none`.
fn given<'v>(keys: &'v Value, key: &str) -> Option<&'v Value> {
    keys.get(key).filter(|value| !value.is_none())
}

fn read<T: FromValue>(keys: &Value, key: &str) -> Option<T> {
    T::from_value(given(keys, key)?).ok()
}

fn is_keyword(keys: &Value, key: &str, keyword: &str) -> bool {
    keys.get(key).is_some_and(|value| value.is_word(keyword))
}
