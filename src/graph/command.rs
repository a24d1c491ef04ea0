//! The one way to change a running node.

use std::sync::Arc;

use super::control::recorder::Input;
use super::{Cause, CommandRecord, Context, Network, NodeId, Outcome, Target, Trigger};
use crate::settings::{FromValue, Value, ValueError};

/// A change to the settings of one node, or of all with a [tag](super::Builder::tag), by the keys
/// that a scenario file uses.
///
/// It is applied between two events, whole or not at all. Packets already on a wire keep their
/// due times.
///
/// A key is replaced whole, unless it has a dot: `queue.packets` leaves the rest of `queue` as it is.
/// A value can be relative to the present one: a map of `times`, `plus` or `minus`, with `min` and `max`.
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

    /// Multiplies one key's present value, such as a rate, by `factor`.
    pub fn scale(node: impl Into<Target>, key: &str, factor: f64) -> Self {
        Self::set(node, key, Value::map([("times", factor.into())]))
    }

    /// Adds `amount` to one key's present value.
    pub fn raise(node: impl Into<Target>, key: &str, amount: impl Into<Value>) -> Self {
        Self::set(node, key, Value::map([("plus", amount.into())]))
    }

    /// Takes `amount` from one key's present value, down to zero.
    pub fn lower(node: impl Into<Target>, key: &str, amount: impl Into<Value>) -> Self {
        Self::set(node, key, Value::map([("minus", amount.into())]))
    }

    /// Gives a node's actor a [signal](crate::ActorContext::signal). A node of your own gets it as
    /// the key `signal`.
    pub fn signal(node: impl Into<Target>, name: &str) -> Self {
        Self::set(node, "signal", name)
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
    /// A rule's action does not fit what fired the rule.
    #[error("{0}")]
    NotPossible(String),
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

impl Network {
    /// Applies `command` now. The report lists it, refused or not.
    pub fn apply(&mut self, command: Command) -> Result<(), CommandError> {
        let outcome = self.apply_from(Cause::plain("program"), command);
        self.settle();
        outcome
    }

    /// Applies a command that a recording must keep. `by` is its rule in the report.
    pub(crate) fn apply_from_outside(
        &mut self,
        by: &str,
        command: Command,
    ) -> Result<(), CommandError> {
        self.log(|_| Input::Command(by.to_owned(), command.clone()));
        let outcome = self.apply_from(Cause::plain(by), command);
        self.settle();
        self.run_triggers();
        outcome
    }

    /// The caller is to carry out the hops that it causes.
    pub(crate) fn apply_from(
        &mut self,
        cause: Arc<Cause>,
        mut command: Command,
    ) -> Result<(), CommandError> {
        self.start();
        let nodes = self.select(&command.node).map_err(CommandError::UnknownNode);
        let passes_on = |&&node: &&NodeId| self.role_of(node).passes_on();
        let held =
            nodes.iter().flatten().filter(passes_on).map(|&node| self.core.held_by(node)).sum();
        let result = nodes.and_then(|nodes| {
            self.change(&nodes, &mut command.settings).map_err(|(node, error)| {
                CommandError::BadSetting { node: self.name_of(node).to_owned(), error }
            })
        });
        let (outcome, held) = match result.clone() {
            Ok(()) => (Outcome::Applied, held),
            Err(error) => (Outcome::Refused(error), 0),
        };
        let action = self.describe(&command);
        self.commands.add(CommandRecord { time: self.now(), cause, action, outcome, held });
        result
    }

    /// A command as the report words it.
    pub(crate) fn describe(&self, command: &Command) -> String {
        const MAX_CHARS: usize = 500;
        let name = self.find(command.node.clone()).map(|node| self.name_of(node));
        let name = name.or(command.node.name()).unwrap_or("?");
        let mut action = format!("set {} {}", name.escape_debug(), command.settings);
        if let Some((end, _)) = action.char_indices().nth(MAX_CHARS) {
            action = format!("{}…", &action[..end]);
        }
        action
    }

    /// There is at least one node. If there is only one, `settings` becomes what it was set to.
    fn change(
        &mut self,
        nodes: &[NodeId],
        settings: &mut Value,
    ) -> Result<(), (NodeId, ValueError)> {
        let (up, own) = Command::split_up(settings.clone()).map_err(|error| (nodes[0], error))?;
        let resolve = |&id: &NodeId| {
            let node = &self.nodes[id.index()];
            let resolved = own.resolved(|| node.settings()).map_err(|error| (id, error))?;
            if nodes.len() > 1 {
                node.accepts(&resolved).map_err(|error| (id, error))?;
            }
            Ok((id, resolved))
        };
        let changed = nodes.iter().filter(|_| !own.entries().is_empty());
        for (node, resolved) in changed.map(resolve).collect::<Result<Vec<_>, _>>()? {
            let ctx = &mut Context { core: &mut self.core, node };
            self.nodes[node.index()].set(&resolved, ctx).map_err(|error| (node, error))?;
            if nodes.len() == 1 {
                *settings = resolved;
                up.into_iter().for_each(|up| settings.insert("up", up.into()));
            }
        }
        for &node in nodes {
            up.into_iter().for_each(|up| self.core.states[node.index()].set_up(up));
            self.core.trigger(node, Trigger::Command);
        }
        self.tell_overlay(|overlay, ctx| overlay.after_command(up.is_some(), ctx));
        Ok(())
    }

    /// A node's present settings, `up` among them, by the keys that a [`Command`] takes.
    pub fn settings(&self, node: impl Into<Target>) -> Option<Value> {
        let node = self.find(node)?;
        let mut settings = self.nodes[node.index()].settings();
        settings.insert("up", self.core.states[node.index()].up.into());
        Some(settings)
    }
}
