//! A scenario's sections as builder calls. Loading goes on past a problem, to find them all.

use std::any::Any;
use std::collections::{HashMap, HashSet};

use super::error::MAX_SHOWN;
use super::items::{Change, Source, read_node};
use crate::graph::{BuildError, Builder, Command, FaultKind, Network};
use crate::nodes::{Broadcast, Configure, Endpoint};
use crate::units::{Entry, FromValue, Time, Value, ValueError, suggestion};

const VERSION: u64 = 1;
const KEYS: [&str; 10] = [
    "version",
    "seed",
    "duration",
    "nodes",
    "groups",
    "chains",
    "traffic",
    "timeline",
    "max_in_flight",
    "event_queue",
];

pub(super) struct Loaded<'a> {
    pub builder: Builder,
    pub problems: Vec<ValueError>,
    /// Nodes that could not be read, and have a stand-in.
    pub broken: HashSet<&'a str>,
}

pub(super) fn load(root: &Value) -> Loaded<'_> {
    let mut loader = Loader {
        root,
        nodes: section(root, "nodes")
            .iter()
            .map(|entry| (entry.key.as_str(), &entry.value))
            .collect(),
        groups: section(root, "groups").iter().map(|entry| entry.key.as_str()).collect(),
        loaded: Loaded {
            builder: Network::builder(),
            problems: Vec::new(),
            broken: HashSet::new(),
        },
    };
    // A file of another shape or version would only give a flood of false problems.
    if loader.note(check_shape(root)).is_some() {
        loader.read_settings();
        let traffic = loader.read_traffic();
        loader.read_nodes(traffic);
        loader.read_groups();
        loader.read_chains();
        loader.read_timeline();
    }
    loader.loaded
}

pub(super) fn has_endless_traffic(root: &Value) -> bool {
    let sources = root.get("traffic").and_then(|list| Vec::<Source>::from_value(list).ok());
    sources.into_iter().flatten().any(|source| source.traffic.is_endless())
}

/// The builder's faults, each at the place where its node or group is defined.
pub(super) fn locate(root: &Value, faults: &BuildError, broken: &HashSet<&str>) -> Vec<ValueError> {
    let defined =
        |key| section(root, key).iter().map(move |entry| (entry.key.as_str(), (key, entry)));
    let definitions: HashMap<_, _> = defined("nodes").chain(defined("groups")).collect();
    // Unknown names were reported where they were written.
    let faults = faults.faults().iter().filter(|fault| fault.kind() != FaultKind::UnknownName);
    let located = faults.filter(|fault| !broken.contains(fault.name())).map(|fault| {
        match definitions.get(fault.name()) {
            Some((key, entry)) => {
                ValueError::at(entry.place, fault.cause()).within(&entry.key).within(key)
            }
            None => ValueError::at(None, fault),
        }
    });
    located.collect()
}

fn section<'a>(root: &'a Value, key: &str) -> &'a [Entry] {
    root.get(key).map_or(&[], Value::entries)
}

/// A section is left blank when all its lines are commented out.
fn is_absent(section: &Value) -> bool {
    section.is_none() || section.as_text() == Some("")
}

fn check_shape(root: &Value) -> Result<(), ValueError> {
    if !is_absent(root) {
        root.expect_map()?;
    }
    let version = root.get("version").map(|version| (version, u64::from_value(version)));
    if let Some((version, number)) = version.filter(|(_, number)| *number != Ok(VERSION)) {
        let unknown =
            version.error(format!("this wirepace reads version {VERSION}, not {version}"));
        return Err(number.err().unwrap_or(unknown).within("version"));
    }

    for key in ["nodes", "groups"] {
        root.get(key)
            .filter(|map| !is_absent(map))
            .map_or(Ok(()), Value::expect_map)
            .map_err(|error| error.within(key))?;
    }
    if section(root, "nodes").is_empty() {
        let misspelt = root.entries().iter().find_map(|entry| entry.misspelling_of(&["nodes"]));
        return Err(
            misspelt.unwrap_or_else(|| root.error("a scenario needs `nodes`, with at least one"))
        );
    }
    Ok(())
}

struct Loader<'a> {
    root: &'a Value,
    nodes: HashMap<&'a str, &'a Value>,
    groups: HashSet<&'a str>,
    loaded: Loaded<'a>,
}

impl<'a> Loader<'a> {
    fn note<T>(&mut self, outcome: Result<T, ValueError>) -> Option<T> {
        outcome.map_err(|problem| self.loaded.problems.push(problem)).ok()
    }

    /// Notes a problem of item `item` in section `key`.
    fn note_in<T>(
        &mut self,
        key: &str,
        item: impl std::fmt::Display,
        outcome: Result<T, ValueError>,
    ) -> Option<T> {
        self.note(outcome.map_err(|problem| problem.within(item).within(key)))
    }

    fn setting<T: FromValue>(&mut self, key: &str) -> Option<T> {
        self.note(Option::from_value(self.root.get(key)?).map_err(|problem| problem.within(key)))?
    }

    fn list(&mut self, key: &str) -> impl Iterator<Item = (usize, &'a Value)> + use<'a> {
        let items = self
            .root
            .get(key)
            .filter(|list| !is_absent(list))
            .map(|list| list.expect_list("a list"));
        let items = items.and_then(|items| self.note(items.map_err(|problem| problem.within(key))));
        items.unwrap_or_default().iter().enumerate()
    }

    /// Checks that `name` is a node's.
    fn node_name<'v>(&self, name: &'v Value) -> Result<&'v str, ValueError> {
        let text = name.expect_text("a node's name")?;
        if self.nodes.contains_key(text) {
            return Ok(text);
        }
        let names = section(self.root, "nodes").iter().chain(section(self.root, "groups"));
        let hint = if self.groups.contains(text) {
            Some("; that is a group, which only a chain takes".to_owned())
        } else if self.loaded.problems.len() < MAX_SHOWN {
            suggestion(text, names.map(|entry| entry.key.as_str()))
        } else {
            None
        };
        Err(name.error(format!("no node is named `{name}`{}", hint.unwrap_or_default())))
    }

    /// Checks that `item`'s `key`, if it has one, names a node.
    fn check_reference(&self, item: &Value, key: &str) -> Result<(), ValueError> {
        item.get(key)
            .map_or(Ok(""), |name| self.node_name(name))
            .map(|_| ())
            .map_err(|e| e.within(key))
    }

    fn read_settings(&mut self) {
        // A key that starts with `x-` is the user's own, a place to define anchors.
        let is_ours = |entry: &&Entry| !entry.key.starts_with("x-") && entry.key != "$schema";
        for entry in self.root.entries().iter().filter(is_ours) {
            self.note(entry.check_key(&KEYS));
        }
        self.setting::<Time>("duration");
        let mut builder = std::mem::take(&mut self.loaded.builder);
        if let Some(seed) = self.setting("seed") {
            builder = builder.seed(seed);
        }
        if let Some(limit) = self.setting("max_in_flight") {
            builder = builder.max_in_flight(limit);
        }
        self.loaded.builder = builder.queue_tuning(self.setting("event_queue").unwrap_or_default());
    }

    /// Each node's sources, with their places in the list.
    fn read_traffic(&mut self) -> HashMap<String, Vec<(usize, Source)>> {
        let mut by_node: HashMap<_, Vec<_>> = HashMap::new();
        for (index, item) in self.list("traffic") {
            for key in ["from", "to"] {
                self.note_in("traffic", index, self.check_reference(item, key));
            }
            if let Some(source) = self.note_in("traffic", index, Source::from_value(item)) {
                by_node.entry(source.from.clone()).or_default().push((index, source));
            }
        }
        by_node
    }

    fn read_nodes(&mut self, mut traffic: HashMap<String, Vec<(usize, Source)>>) {
        for Entry { key: name, value, .. } in section(self.root, "nodes") {
            let Some((mut node, up)) = self.note_in("nodes", name, read_node(value)) else {
                self.loaded.broken.insert(name);
                self.loaded.builder.add(name, Broadcast::new());
                continue;
            };
            let kind = node.kind();
            for (index, source) in traffic.remove(name).unwrap_or_default() {
                match (&mut *node as &mut dyn Any).downcast_mut::<Endpoint>() {
                    Some(endpoint) => endpoint.add_traffic(source.traffic),
                    None => {
                        let cause = format!("traffic starts at an endpoint, and this is a {kind}");
                        let problem = ValueError::at(source.place, cause).within("from");
                        self.note_in::<()>("traffic", index, Err(problem));
                    }
                }
            }
            let id = self.loaded.builder.add_boxed(name.clone(), node);
            if !up {
                self.loaded.builder.start_down(id);
            }
        }
    }

    fn read_groups(&mut self) {
        for Entry { key: name, value, .. } in section(self.root, "groups") {
            let ends = value.fields(&["entry", "exit"]).and_then(|fields| {
                self.check_reference(value, "entry")?;
                self.check_reference(value, "exit")?;
                Ok((fields.require::<String>("entry")?, fields.require::<String>("exit")?))
            });
            if let Some((entry, exit)) = self.note_in("groups", name, ends) {
                self.loaded.builder.group(name, entry, exit);
            }
        }
    }

    fn read_chains(&mut self) {
        for (index, chain) in self.list("chains") {
            let links = chain.expect_list("a list of names, such as `[client, wan, server]`");
            let links = self.note_in("chains", index, links).unwrap_or_default();
            for link in links {
                if !link.as_text().is_some_and(|name| self.groups.contains(name)) {
                    self.note_in("chains", index, self.node_name(link));
                }
            }
            self.loaded
                .builder
                .chain()
                .nodes(links.iter().map(|link| link.as_text().unwrap_or_default()));
        }
    }

    fn read_timeline(&mut self) {
        let mut changes = Vec::new();
        for (index, item) in self.list("timeline") {
            let change = self.check_reference(item, "node").and_then(|()| Change::from_value(item));
            changes.extend(self.note_in("timeline", index, change).map(|change| (index, change)));
        }
        // Each change is tried, in its turn, on a copy of its node.
        changes.sort_by_key(|(_, change)| change.at);
        let mut copies: HashMap<String, Option<Box<dyn Configure>>> = HashMap::new();
        for (index, Change { at, node, set }) in changes {
            let fresh = || Some(read_node(self.nodes.get(node.as_str())?).ok()?.0);
            if let Some(copy) = copies.entry(node.clone()).or_insert_with(fresh) {
                let tried =
                    Command::split_up(set.clone()).and_then(|(_, rest)| copy.configure(&rest));
                self.note_in("timeline", index, tried.map_err(|problem| problem.within("set")));
            }
            self.loaded.builder.command_at(at, Command::new(node, set));
        }
    }
}
