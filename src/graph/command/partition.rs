//! The commands that are for two sets of nodes, and not for one node.

use rustc_hash::FxHashSet;

use super::apply::shortened;
use super::{Command, CommandError};
use crate::graph::{Network, NodeId, Role, Target};
use crate::settings::{FromValue, Value, ValueError};

/// No node has this name, so it stands for the whole network.
const WHOLE: &str = "";

impl Command {
    /// The verbs, as a timeline's keys and as routes.
    pub(crate) const PARTITION_VERBS: [&str; 2] = ["partition", "repair"];

    /// Cuts the nodes of `one` off from those of `other`, both ways. Each item is an endpoint, a bridge, a
    /// host or a tag of those, and a host takes its programs along.
    ///
    /// A packet from one side is dropped as `partition`: as it is sent, if it is addressed to the other
    /// side, and otherwise as it arrives there. Routes do not change, and background flows go on.
    ///
    /// ```
    /// # use wirepace::prelude::*;
    /// let split = Command::partition(["leader"], ["n1", "n2"]);
    /// let mend = Command::repair(["leader"], ["n1", "n2"]);
    /// ```
    pub fn partition(
        one: impl IntoIterator<Item = impl Into<Target>>,
        other: impl IntoIterator<Item = impl Into<Target>>,
    ) -> Self {
        Self::for_sides("partition", [targets(one), targets(other)])
    }

    /// Undoes any [partition](Self::partition) between these two sets of nodes.
    pub fn repair(
        one: impl IntoIterator<Item = impl Into<Target>>,
        other: impl IntoIterator<Item = impl Into<Target>>,
    ) -> Self {
        Self::for_sides("repair", [targets(one), targets(other)])
    }

    /// `sides` is as a file has it: a list of two, each a name or a list of names.
    pub(crate) fn read_partition(verb: &str, sides: &Value) -> Result<Self, ValueError> {
        const WANTED: &str = "two sides, such as `[a, [b, c]]`";
        let [one, other] = sides.expect_list(WANTED)? else { return Err(sides.unexpected(WANTED)) };
        let names = |side: &Value| match side.as_text() {
            Some(name) => Ok(targets([name])),
            None => Vec::<String>::from_value(side).map(targets),
        };
        Ok(Self::for_sides(verb, [names(one)?, names(other)?]))
    }

    fn for_sides(verb: &str, sides: [Vec<Target>; 2]) -> Self {
        Self { sides: Some(sides.into()), ..Self::set(WHOLE, verb, Value::list([])) }
    }

    /// The nodes and tags that it names.
    pub(crate) fn targets(&self) -> impl Iterator<Item = &Target> {
        let sides = self.sides.iter().flat_map(|sides| sides.iter().flatten());
        sides.chain(self.sides.is_none().then_some(&self.node))
    }
}

fn targets(nodes: impl IntoIterator<Item = impl Into<Target>>) -> Vec<Target> {
    nodes.into_iter().map(Into::into).collect()
}

impl Network {
    /// The same command in plain settings, which a recording can hold.
    pub(super) fn with_named_sides(&self, mut command: Command) -> Command {
        let (Some(sides), Some((verb, _))) = (command.sides.take(), command.settings.iter().next())
        else {
            return command;
        };
        let name = |node: &Target| {
            node.name().or(self.find(node.clone()).map(|id| self.name_of(id))).unwrap_or("?").into()
        };
        let verb = verb.to_owned();
        command
            .settings
            .insert(&verb, Value::list(sides.map(|side| Value::list(side.iter().map(name)))));
        command
    }

    /// `None` if it is another command. Otherwise its wording in the report, and its result.
    pub(super) fn apply_partition(
        &mut self,
        command: &Command,
    ) -> Option<(String, Result<(), CommandError>)> {
        let (verb, sides) = command.settings.iter().next().filter(|(verb, _)| {
            command.node.name() == Some(WHOLE) && Command::PARTITION_VERBS.contains(verb)
        })?;
        let mut apply = || {
            let not_possible = |cause: &dyn ToString| CommandError::NotPossible(cause.to_string());
            command.settings.fields(&[verb]).map_err(|error| not_possible(&error))?;
            let read =
                Command::read_partition(verb, sides).map_err(|error| not_possible(&error))?;
            let sides = self.select_sides(&read.sides.unwrap_or_default())?;
            self.core.partition(sides, verb == "partition").map_err(CommandError::NotPossible)
        };
        Some((shortened(format!("{verb} {sides}")), apply()))
    }

    /// The nodes of each side, with their programs. A program of both sides is on neither.
    pub(in crate::graph) fn select_sides(
        &self,
        sides: &[Vec<Target>; 2],
    ) -> Result<[FxHashSet<NodeId>; 2], CommandError> {
        let refuse = |node: NodeId, cause: &str| {
            Err(CommandError::NotPossible(format!(
                "`{}` {cause}",
                self.name_of(node).escape_debug()
            )))
        };
        let select = |side: &Vec<Target>| {
            let nodes =
                side.iter().map(|node| self.select(node).map_err(CommandError::UnknownNode));
            Ok(FxHashSet::from_iter(nodes.collect::<Result<Vec<_>, _>>()?.concat()))
        };
        let [mut one, mut other] = [select(&sides[0])?, select(&sides[1])?];
        let only_forwards =
            |&&node: &&NodeId| self.role_of(node) != Role::End && self.kind_of(node) != "host";
        if one.is_empty() || other.is_empty() {
            return Err(CommandError::NotPossible("a side has no node".into()));
        } else if let Some(&both) = one.intersection(&other).min() {
            return refuse(both, "is on both sides");
        } else if let Some(&relay) = one.union(&other).filter(only_forwards).min() {
            return refuse(
                relay,
                "is neither an end nor a host; to cut a path, take a node on it down",
            );
        }
        let [ours, theirs] = [&one, &other].map(|side| self.programs_on(side));
        one.extend(ours.difference(&theirs).filter(|program| !other.contains(program)));
        other.extend(theirs.difference(&ours).filter(|program| !one.contains(program)));
        Ok([one, other])
    }

    /// The ends that the hosts among `nodes` reach through no interface and no other device.
    fn programs_on(&self, nodes: &FxHashSet<NodeId>) -> FxHashSet<NodeId> {
        let hosts = nodes.iter().copied().filter(|&node| self.role_of(node) == Role::Device);
        let (mut frontier, mut reached) = (Vec::from_iter(hosts), FxHashSet::default());
        while let Some(node) = frontier.pop() {
            let is_local_relay =
                |next| self.role_of(next).passes_on() && self.kind_of(next) != "interface";
            frontier.extend(
                self.outputs_of(node)
                    .iter()
                    .filter(|&&next| reached.insert(next) && is_local_relay(next)),
            );
        }
        reached.retain(|&node| self.role_of(node) == Role::End);
        reached
    }
}
