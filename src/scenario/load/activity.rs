//! The sections that say what happens in a run: `traffic`, `connections`, `timeline`, `observe` and `trace`.

use std::any::Any;
use std::collections::{HashMap, HashSet};

use super::Loader;
use super::limits::{check_connection_items, check_sources};
use crate::fabric::kernel::{NoKernel, ProgramItem};
use crate::fabric::{Host, Message};
use crate::graph::{Command, MAX_TRIED, Node, NodeId, Scope, Verb};
use crate::nodes::link::Direction;
use crate::nodes::{AnyBuiltIn, Endpoint, Filter};
use crate::scenario::items::{Change, NamedConnections, Source, without_nulls};
use crate::settings::{Entry, FromValue, Value, ValueError};

/// Adds the source `item` to `node`. The error has the key at fault.
fn add_source(item: &Value, node: &mut dyn Node) -> Result<(), ValueError> {
    let (Source { traffic, measure, latency }, kind) = (Source::from_value(item)?, node.kind());
    let refuse = |key, cause: String| item.get(key).unwrap_or(item).error(cause).within(key);
    let node: &mut dyn Any = node;
    if let Some(host) = node.downcast_mut::<Host>() {
        if item.get("to").is_none() {
            return Err(
                item.error("the key `to` is missing; what a host sends needs a destination")
            );
        }
        let wrap = move |packet| {
            let message = Message::new(packet).latency(latency.unwrap_or_default());
            measure.iter().cloned().fold(message, Message::measure)
        };
        let is_plain = ["measure", "latency"].iter().all(|key| item.get(key).is_none());
        let before = std::mem::take(host);
        *host = if is_plain { before.traffic(traffic) } else { before.messages(traffic, wrap) };
    } else if let Some(endpoint) = node.downcast_mut::<Endpoint>() {
        if let Some(key) = ["measure", "latency"].into_iter().find(|key| item.get(key).is_some()) {
            return Err(refuse(key, "only a host's traffic takes it".into()));
        }
        endpoint.add_traffic(traffic);
    } else {
        return Err(refuse(
            "from",
            format!("traffic starts at an endpoint or a host, and this is a {kind}"),
        ));
    }
    Ok(())
}

impl Loader<'_> {
    pub(super) fn read_traffic(&mut self) {
        let mut count = 0;
        for (index, item) in self.list("traffic") {
            count += item
                .get("from")
                .and_then(|from| Some(self.tags.get(from.as_text()?)?.len()))
                .unwrap_or(1);
            if self.note_in("traffic", index, check_sources(count, item)).is_none() {
                return;
            }
        }
        for (index, item) in self.list("traffic") {
            let item = &*without_nulls(item, self.has_name_null());
            let senders =
                item.get("from").map(|from| self.selection(from).map_err(|e| e.within("from")));
            let senders = senders.and_then(|senders| self.note_in("traffic", index, senders));
            self.note_in("traffic", index, self.check_selection(item, "to"));
            let is_sound = self.note_in("traffic", index, Source::from_value(item)).is_some();
            let from = item.get("from").and_then(Value::as_text).unwrap_or_default();
            if is_sound && !self.loaded.broken.contains(from) {
                let builder = &mut self.loaded.builder;
                let mut senders = senders.into_iter().flatten();
                let added =
                    senders.try_for_each(|sender| add_source(item, builder.node_mut(sender)));
                self.note_in("traffic", index, added);
            }
        }
    }

    fn has_name_null(&self) -> bool {
        self.loaded.builder.find("null").is_some() || self.tags.contains_key("null")
    }

    pub(super) fn read_connections(&mut self) {
        let count = super::items(self.root, "connections").len();
        if self.note(check_connection_items(count, self.root)).is_none() {
            return;
        }
        for (index, item) in self.list("connections") {
            let item = &*without_nulls(item, self.has_name_null());
            for key in ["from", "to"] {
                self.note_in("connections", index, self.check_selection(item, key));
            }
            let read = self.note_in("connections", index, NamedConnections::from_value(item));
            // With a stand-in for a node, its routes would be false problems.
            let is_sound = self.loaded.problems.is_empty();
            if let Some(NamedConnections { name, connections }) = read.filter(|_| is_sound) {
                self.loaded.builder.connections(name, connections);
            }
        }
    }

    /// With that key, even if it lists none, the scenario is a lab's, and any host may run programs.
    pub(super) fn read_programs(&mut self) {
        for (index, item) in self.list("programs") {
            let checked = ProgramItem::from_value(item).and_then(|_| {
                let hosts = self
                    .selection(item.get("host").unwrap_or(item))
                    .map_err(|problem| problem.within("host"))?;
                let builder = &mut self.loaded.builder;
                match hosts
                    .into_iter()
                    .map(|node| builder.node_mut(node).kind())
                    .find(|&kind| kind != "host")
                {
                    Some(kind) => Err(item.error_at(
                        "host",
                        format_args!("a program needs a host, and that names a {kind}"),
                    )),
                    None => Ok(()),
                }
            });
            self.note_in("programs", index, checked);
        }
        if self.root.get("programs").is_some() {
            self.loaded.builder.for_each(|host: &mut Host| host.set_kernel(NoKernel));
        }
    }

    pub(super) fn read_timeline(&mut self) {
        let mut changes = Vec::new();
        for (index, item) in self.list("timeline") {
            let nodes = item.get("node").map_or(Ok(Vec::new()), |node| self.selection(node));
            let nodes = nodes.map_err(|problem| problem.within("node"));
            let nodes = self.check_sides(item).and(nodes);
            let first = |nodes: Vec<_>| nodes[..nodes.len().min(MAX_TRIED)].to_vec();
            let change =
                nodes.and_then(|nodes| Ok((index, first(nodes), Change::from_value(item)?)));
            changes.extend(self.note_in("timeline", index, change));
        }
        // Each change is tried, in its turn, on a copy of its node, if the file defines that.
        changes.sort_by_key(|(.., change)| change.at);
        let mut copies: HashMap<String, Option<Box<dyn AnyBuiltIn>>> = HashMap::new();
        for (index, nodes, Change { at, command, every }) in changes {
            let (node, set) = (command.node.name().unwrap_or_default(), &command.settings);
            let copy = self.nodes.get(node).map(|definition| {
                copies
                    .entry(node.to_owned())
                    .or_insert_with(|| self.types.read_built_in(definition))
            });
            let tried = match copy {
                // The build tries a link's words.
                _ if self.root.get("two_way_link").is_some() => Ok(()),
                // A copy has no traffic.
                Some(Some(copy)) if !matches!(copy.kind(), "endpoint" | "host") => {
                    let own = Command::split_up(set.clone())
                        .and_then(|(_, own)| own.resolved(|| copy.settings()));
                    own.and_then(|own| copy.try_command(&own))
                }
                // A user's node need only have a plan for tags. A refusal in the run is warned of.
                _ if self.nodes.get(node).is_some_and(|node| self.types.has_type_of(node)) => {
                    Ok(())
                }
                _ => self.try_change(&nodes, set),
            };
            self.note_in("timeline", index, tried.map_err(|problem| problem.within("set")));
            match every {
                Some((period, count)) => {
                    self.loaded.builder.command_every(at, period, count, command)
                }
                None => self.loaded.builder.command_at(at, command),
            };
        }
    }

    /// Checks the names in a change or an action that is for two sides.
    pub(super) fn check_sides(&self, change: &Value) -> Result<(), ValueError> {
        Verb::ALL.into_iter().try_for_each(|(verb, _)| {
            let sides = change.get(verb).and_then(Value::as_list);
            let mut names = sides
                .unwrap_or_default()
                .iter()
                .flat_map(|side| side.as_list().unwrap_or(std::slice::from_ref(side)));
            names.try_for_each(|name| self.selection(name).map(drop)).map_err(|e| e.within(verb))
        })
    }

    /// Whether each of `nodes`, as it starts out, would take `settings`.
    pub(super) fn try_change(
        &mut self,
        nodes: &[NodeId],
        settings: &Value,
    ) -> Result<(), ValueError> {
        let (_, mut own) = Command::split_up(settings.clone())?;
        // Rust may yet give the node an actor.
        for key in ["signal", "actor"].into_iter().filter(|_| self.is_for_builder) {
            own.remove(key);
        }
        let can_try = !own.entries().is_empty() && self.root.get("two_way_link").is_none();
        for &id in nodes.iter().take(MAX_TRIED).filter(|_| can_try) {
            if self.loaded.broken.contains(self.loaded.builder.name_of(&id.into())) {
                continue;
            }
            let node = self.loaded.builder.node_mut(id);
            // Which direction an interface sends in makes no difference to that.
            for own in if node.kind() == "interface" {
                Direction::BOTH.map(|it| it.pick(&own, true)).into()
            } else {
                vec![own.clone()]
            } {
                let plan = node.plan(&own.resolved(|| node.settings())?, Scope::UNBUILT);
                plan.unwrap_or_else(|| {
                    Err(own.error("through a tag, this node can only be taken up and down"))
                })?;
            }
            if matches!(node.kind(), "endpoint" | "host") {
                self.check_selection(&own, "to")?;
            }
        }
        Ok(())
    }

    pub(super) fn read_observers(&mut self) {
        for Entry { key: name, value, .. } in super::section(self.root, "observe") {
            if let Some(filter) = self.note_in("observe", name, Filter::from_value(value)) {
                self.loaded.builder.observe(name.as_str(), filter);
            }
        }
    }

    pub(super) fn read_trace(&mut self) {
        let (names, mut seen) =
            (self.setting::<Vec<Value>>("trace").into_iter().flatten(), HashSet::new());
        for (index, name) in names.enumerate().filter(|(_, name)| seen.insert(name.to_string())) {
            for node in self.note_in("trace", index, self.selection(&name)).into_iter().flatten() {
                self.loaded.builder.trace(node);
            }
        }
    }
}
