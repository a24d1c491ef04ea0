//! The one way to change a running node.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Context, Network, NodeId, Target};
use crate::units::{FromValue, Time, Value, ValueError};

/// How many commands a report lists.
const MAX_RECORDS: usize = 10_000;

/// A change to the settings of one node, or of all with a [tag](super::Builder::tag), by the keys
/// that a scenario file uses.
///
/// It is applied between two events, whole or not at all. Packets already on a wire keep their
/// due times.
///
/// ```
/// use wirepace::{Command, ms};
///
/// let worsen = Command::set("wan", "delay", ms(80)).and("loss", "2%");
/// let cut = Command::down("wan");
/// ```
#[derive(Debug, Clone)]
pub struct Command {
    pub(crate) node: Target,
    pub(crate) settings: Value,
}

impl Command {
    /// Sets every key of the map `settings`.
    pub fn new(node: impl Into<Target>, settings: Value) -> Self {
        Self { node: node.into(), settings }
    }

    /// Sets one key.
    pub fn set(node: impl Into<Target>, key: &str, value: impl Into<Value>) -> Self {
        Self::new(node, Value::empty_map()).and(key, value)
    }

    /// Sets a further key.
    #[must_use]
    pub fn and(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.settings.insert(key, value.into());
        self
    }

    /// Takes a node down: it drops what reaches it and what it would send, as `down`.
    pub fn down(node: impl Into<Target>) -> Self {
        Self::set(node, "up", false)
    }

    /// Brings a node back up.
    pub fn up(node: impl Into<Target>) -> Self {
        Self::set(node, "up", true)
    }

    /// Parts `up`, which every node has, from the settings that are a node's own.
    pub(crate) fn split_up(mut settings: Value) -> Result<(Option<bool>, Value), ValueError> {
        settings.expect_map()?;
        let up = settings.remove("up").map(|up| bool::from_value(&up));
        Ok((up.transpose().map_err(|error| error.within("up"))?, settings))
    }
}

/// Why a [`Command`] was refused. Nothing was changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// The network has no such node.
    #[error("{0}")]
    UnknownNode(String),
    /// The node refused a setting.
    #[error("`{}`: {error}", node.escape_debug())]
    #[non_exhaustive]
    BadSetting {
        /// The node's name.
        node: String,
        /// The key and the cause.
        error: ValueError,
    },
}

/// A command and its outcome, as a report lists it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CommandRecord {
    time: Time,
    rule: &'static str,
    action: String,
    refusal: Option<CommandError>,
}

impl CommandRecord {
    /// When it was applied.
    pub fn time(&self) -> Time {
        self.time
    }

    /// What issued it: `timeline`, `handle`, or `program` for [`Network::apply`].
    pub fn rule(&self) -> &str {
        self.rule
    }

    /// What it asked for.
    pub fn action(&self) -> &str {
        &self.action
    }

    /// Why it was refused, if it was.
    pub fn refusal(&self) -> Option<&CommandError> {
        self.refusal.as_ref()
    }
}

impl Serialize for CommandRecord {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("time", &self.time.as_secs_f64())?;
        map.serialize_entry("rule", self.rule)?;
        map.serialize_entry("action", &self.action)?;
        map.serialize_entry("outcome", if self.refusal.is_some() { "refused" } else { "applied" })?;
        if let Some(refusal) = &self.refusal {
            map.serialize_entry("cause", &refusal.to_string())?;
        }
        map.end()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct CommandLog {
    pub records: Vec<CommandRecord>,
    pub omitted: u64,
}

impl Network {
    /// Applies `command` now. The report lists it, refused or not.
    pub fn apply(&mut self, command: Command) -> Result<(), CommandError> {
        self.apply_from("program", command)
    }

    pub(super) fn apply_from(
        &mut self,
        rule: &'static str,
        command: Command,
    ) -> Result<(), CommandError> {
        self.start();
        let topology = self.core.topology.clone();
        let name = topology.find(&command.node).map(|node| topology.name(node));
        let name = name.or(command.node.name()).unwrap_or("?");
        let outcome = match topology.select(&command.node) {
            Some(nodes) => {
                self.change(&nodes, command.settings.clone()).map_err(|(node, error)| {
                    CommandError::BadSetting { node: topology.name(node).to_owned(), error }
                })
            }
            None => Err(CommandError::UnknownNode(topology.explain_unknown(&command.node, true))),
        };
        if self.commands.records.len() < MAX_RECORDS {
            let action = format!("set {} {}", name.escape_debug(), command.settings);
            let refusal = outcome.clone().err();
            self.commands.records.push(CommandRecord { time: self.now(), rule, action, refusal });
        } else {
            self.commands.omitted += 1;
        }
        self.settle();
        outcome
    }

    /// There is at least one node.
    fn change(&mut self, nodes: &[NodeId], settings: Value) -> Result<(), (NodeId, ValueError)> {
        let (up, settings) = Command::split_up(settings).map_err(|error| (nodes[0], error))?;
        if !settings.entries().is_empty() {
            for &node in nodes.iter().filter(|_| nodes.len() > 1) {
                self.nodes[node.index()].accepts(&settings).map_err(|error| (node, error))?;
            }
            for &node in nodes {
                let ctx = &mut Context { core: &mut self.core, node };
                self.nodes[node.index()].set(&settings, ctx).map_err(|error| (node, error))?;
            }
        }
        if let Some(up) = up {
            nodes.iter().for_each(|node| self.core.ports[node.index()].up = up);
        }
        self.tell_overlay(|overlay, ctx| overlay.after_command(up.is_some(), ctx));
        Ok(())
    }

    /// A node's present settings, `up` among them, by the keys that a [`Command`] takes.
    pub fn settings(&self, node: impl Into<Target>) -> Option<Value> {
        let node = self.find(node)?;
        let mut settings = self.nodes[node.index()].settings();
        settings.insert("up", self.core.ports[node.index()].up.into());
        Some(settings)
    }
}
