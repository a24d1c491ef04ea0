//! Applying a command, and noting it in the report.

use std::sync::Arc;

use super::{Command, CommandError};
use crate::graph::control::recorder::Input;
use crate::graph::{Cause, CommandRecord, Network, NodeChange, NodeId, Outcome, Target, Trigger};
use crate::settings::{Value, ValueError};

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
        self.finish_instant();
        self.core.depth = 0;
        let command = self.with_named_sides(command);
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
        command = self.with_named_sides(command);
        if let Some((action, result)) = self.apply_partition(&command) {
            let outcome = result.clone().map_or_else(Outcome::Refused, |()| Outcome::Applied);
            self.commands.add(CommandRecord { time: self.now(), cause, action, outcome, held: 0 });
            self.update_facade();
            return result;
        }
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
        self.update_facade();
        result
    }

    /// A command as the report words it.
    pub(crate) fn describe(&self, command: &Command) -> String {
        let name = self.find(command.node.clone()).map(|node| self.name_of(node));
        let name = name.or(command.node.name()).unwrap_or("?");
        shortened(format!("set {} {}", name.escape_debug(), command.settings))
    }

    /// There is at least one node. If there is only one, `settings` becomes what it was set to.
    fn change(
        &mut self,
        nodes: &[NodeId],
        settings: &mut Value,
    ) -> Result<(), (NodeId, ValueError)> {
        let (up, own) = Command::split_up(settings.clone()).map_err(|error| (nodes[0], error))?;
        if !own.entries().is_empty() {
            let changes = self.plan(nodes, &own, false)?;
            let is_direct = matches!(changes[..], [(node, _)] if nodes == [node]);
            for (node, resolved) in changes {
                self.call_node(node, |node, ctx| node.set(&resolved, ctx))
                    .map_err(|error| (node, error))?;
                if is_direct {
                    *settings = resolved;
                    up.into_iter().for_each(|up| settings.insert("up", up.into()));
                }
            }
            let mut facade = self.facade.take();
            facade.iter_mut().for_each(|facade| facade.note_applied(self, nodes, &own));
            self.facade = facade;
        }
        for &node in nodes {
            up.into_iter().for_each(|up| self.core.set_up(node, up));
            self.core.trigger(node, Trigger::Command);
        }
        self.tell_overlay(|overlay, ctx| overlay.after_command(up.is_some(), ctx));
        Ok(())
    }

    /// The changes that `settings` for `nodes` come to. If there are several, or this `is_trial`, each
    /// node has said that it accepts its own.
    pub(in crate::graph) fn plan(
        &self,
        nodes: &[NodeId],
        settings: &Value,
        is_trial: bool,
    ) -> Result<Vec<NodeChange>, (NodeId, ValueError)> {
        let expanded =
            self.facade.as_ref().map_or(Ok(None), |facade| facade.expand(self, nodes, settings))?;
        let changes: Vec<_> = expanded
            .unwrap_or_else(|| nodes.iter().map(|&node| (node, settings.clone())).collect());
        let must_ask = is_trial || changes.len() > 1;
        let resolve = |(id, settings): NodeChange| {
            let node = &self.nodes[id.index()];
            let resolved = settings.resolved(|| node.settings()).map_err(|error| (id, error))?;
            if must_ask {
                node.accepts(&resolved).map_err(|error| (id, error))?;
            }
            Ok((id, resolved))
        };
        changes.into_iter().map(resolve).collect()
    }

    /// A node's present settings, `up` among them, by the keys that a [`Command`] takes.
    pub fn settings(&self, node: impl Into<Target>) -> Option<Value> {
        let node = self.find(node)?;
        let mut settings = self.nodes[node.index()].settings();
        self.facade.iter().for_each(|facade| facade.show(self, node, &mut settings));
        settings.insert("up", self.core.states[node.index()].up.into());
        Some(settings)
    }
}

pub(super) fn shortened(action: String) -> String {
    const MAX_CHARS: usize = 500;
    action
        .char_indices()
        .nth(MAX_CHARS)
        .map_or(action.clone(), |(end, _)| format!("{}…", &action[..end]))
}
