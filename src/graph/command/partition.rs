//! The commands that are for two sets of nodes, and not for one node.

use rustc_hash::FxHashSet;

use super::apply::shortened;
use super::{Command, CommandError};
use crate::graph::dispatch::partitions::{Partitions, Sides};
use crate::graph::{Network, NodeId, Role, Target, Verb};
use crate::settings::{FromValue, Key, NAMES, Schema, Table, Value, ValueError};

/// No node has this name, so it stands for the whole network.
const WHOLE: &str = "";

impl Verb {
    /// Each with its word, which is a key of a timeline or an action, and a route.
    pub const ALL: [(&str, Self); 6] = [
        ("partition", Self::Partition),
        ("repair", Self::Repair),
        ("partition_oneway", Self::PartitionOneway),
        ("repair_oneway", Self::RepairOneway),
        ("hold", Self::Hold),
        ("release", Self::Release),
    ];

    /// Each word, with its two sides.
    pub const KEYS: Table = {
        const SIDES: Schema = Schema::Defined(
            "sides",
            &Schema::With(&Schema::List(&NAMES), r#"{"minItems": 2, "maxItems": 2}"#),
        );
        const fn key(index: usize) -> Key {
            Key::new(Verb::ALL[index].0, "", SIDES)
        }
        Table { keys: &[key(0), key(1), key(2), key(3), key(4), key(5)], parts: &[] }
    };

    pub fn word(self) -> &'static str {
        Self::ALL[self as usize].0
    }
}

impl Command {
    /// Cuts the nodes of `one` off from those of `other`, both ways. Each item is a node where packets end, with
    /// any programs on it, or a tag of those.
    ///
    /// A packet from one side is dropped as `partition`: as it is sent, if it is addressed to the other
    /// side, and otherwise as it arrives there. Routes do not change. Background flows between the sides pause.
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
        Self::for_sides(Verb::Partition, [targets(one), targets(other)])
    }

    /// Undoes any [partition](Self::partition) between these two sets of nodes.
    pub fn repair(
        one: impl IntoIterator<Item = impl Into<Target>>,
        other: impl IntoIterator<Item = impl Into<Target>>,
    ) -> Self {
        Self::for_sides(Verb::Repair, [targets(one), targets(other)])
    }

    /// A [partition](Self::partition) that stops only what `from` sends to `to`.
    pub fn partition_oneway(
        from: impl IntoIterator<Item = impl Into<Target>>,
        to: impl IntoIterator<Item = impl Into<Target>>,
    ) -> Self {
        Self::for_sides(Verb::PartitionOneway, [targets(from), targets(to)])
    }

    /// Lets `from` reach `to` again, and leaves the other direction as it is.
    pub fn repair_oneway(
        from: impl IntoIterator<Item = impl Into<Target>>,
        to: impl IntoIterator<Item = impl Into<Target>>,
    ) -> Self {
        Self::for_sides(Verb::RepairOneway, [targets(from), targets(to)])
    }

    /// As a [partition](Self::partition), but packets wait at the end of their path, still in flight,
    /// until a [release](Self::release).
    pub fn hold(
        one: impl IntoIterator<Item = impl Into<Target>>,
        other: impl IntoIterator<Item = impl Into<Target>>,
    ) -> Self {
        Self::for_sides(Verb::Hold, [targets(one), targets(other)])
    }

    /// Ends a [hold](Self::hold). Its packets arrive at once, in their order.
    pub fn release(
        one: impl IntoIterator<Item = impl Into<Target>>,
        other: impl IntoIterator<Item = impl Into<Target>>,
    ) -> Self {
        Self::for_sides(Verb::Release, [targets(one), targets(other)])
    }

    /// The command in a map that has a verb as a key, if it has one. `rivals` may not stand beside it.
    pub(crate) fn read_verb_in(
        map: &Value,
        rivals: &[&'static str],
    ) -> Result<Option<Self>, ValueError> {
        let given = Verb::ALL.into_iter().find_map(|(word, verb)| Some((verb, map.get(word)?)));
        let Some((verb, sides)) = given else { return Ok(None) };
        let is_extra = |key: &&str| *key != verb.word() && map.get(key).is_some();
        if let Some(key) =
            rivals.iter().copied().chain(Verb::ALL.map(|(word, _)| word)).find(is_extra)
        {
            return Err(map.error_at(key, format_args!("it cannot stand beside `{}`", verb.word())));
        }
        Self::read_sides(verb, sides).map(Some).map_err(|error| error.within(verb.word()))
    }

    pub(crate) fn read_sides(verb: Verb, sides: &Value) -> Result<Self, ValueError> {
        Self::read_two_sides(sides).map(|sides| Self::for_sides(verb, sides))
    }

    /// `sides` is as a file has it: a list of two, each a name or a list of names.
    pub(crate) fn read_two_sides(sides: &Value) -> Result<[Vec<Target>; 2], ValueError> {
        const WANTED: &str = "two sides, such as `[a, [b, c]]`";
        let [one, other] = sides.expect_list(WANTED)? else { return Err(sides.unexpected(WANTED)) };
        let names = |side: &Value| match side.as_text() {
            Some(name) => Ok(targets([name])),
            None => Vec::<String>::from_value(side).map(targets),
        };
        Ok([names(one)?, names(other)?])
    }

    pub(crate) fn for_sides(verb: Verb, sides: [Vec<Target>; 2]) -> Self {
        Self { sides: Some(sides.into()), ..Self::set(WHOLE, verb.word(), Value::list([])) }
    }

    /// `None` unless it is for two sides.
    pub(crate) fn verb(&self) -> Option<Verb> {
        let (key, _) = self.settings.iter().next().filter(|_| self.node.name() == Some(WHOLE))?;
        Verb::ALL.into_iter().find(|&(word, _)| word == key).map(|(_, verb)| verb)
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
        let verb = command.verb()?;
        let (word, sides) = (verb.word(), command.settings.get(verb.word())?);
        let mut apply = || {
            let not_possible = |cause: &dyn ToString| CommandError::NotPossible(cause.to_string());
            command.settings.fields(&[word]).map_err(|error| not_possible(&error))?;
            let read = Command::read_sides(verb, sides).map_err(|error| not_possible(&error))?;
            let sides = self.select_sides(&read.sides.unwrap_or_default())?;
            for &node in sides.iter().flatten() {
                self.give_link_back(node);
            }
            self.core.part(verb, sides).map_err(CommandError::NotPossible)
        };
        Some((shortened(format!("{word} {sides}")), apply()))
    }

    /// Whether a command for two sides could be applied, if no other had been.
    pub(crate) fn check_sides(&self, command: &Command) -> Result<(), CommandError> {
        let Some((verb, sides)) = command.verb().zip(command.sides.as_deref()) else {
            return Ok(());
        };
        let refusal = Partitions::first_refusal(&[(verb, self.select_sides(sides)?)]);
        refusal.map_or(Ok(()), |(_, cause)| Err(CommandError::NotPossible(cause)))
    }

    /// The nodes of each side, with their programs. A program of both sides is on neither.
    pub(crate) fn select_sides(&self, sides: &[Vec<Target>; 2]) -> Result<Sides, CommandError> {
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
            |&&node: &&NodeId| self.role_of(node) != Role::End && self.ends_on(node).is_none();
        if one.is_empty() || other.is_empty() {
            return Err(CommandError::NotPossible("one of the two sides has no node".into()));
        } else if let Some(&both) = one.intersection(&other).min() {
            return refuse(both, "is on both sides");
        } else if let Some(&relay) = one.union(&other).filter(only_forwards).min() {
            return refuse(relay, "only passes packets on; to cut a path, take a node on it down");
        }
        let [ours, theirs] = [&one, &other].map(|side| {
            FxHashSet::from_iter(side.iter().filter_map(|&node| self.ends_on(node)).flatten())
        });
        one.extend(ours.difference(&theirs).filter(|program| !other.contains(program)));
        other.extend(theirs.difference(&ours).filter(|program| !one.contains(program)));
        Ok([one, other])
    }

    fn ends_on(&self, device: NodeId) -> Option<Vec<NodeId>> {
        self.services.iter().find_map(|service| service.borrow().ends_on(device))
    }
}
