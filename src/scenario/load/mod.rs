//! A scenario's sections as builder calls. Loading goes on past a problem, to find them all.

mod activity;
mod ending;
mod fabric;
mod limits;
mod names;
mod steering;

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use super::schema;
use super::types::{Definition, Registry};
use crate::graph::{BuildError, Builder, FaultKind, Network, NodeId};
use crate::nodes::Broadcast;
use crate::settings::{Entry, FromValue, Origin, Value, ValueError};
use ending::ends_with_messages;
pub(super) use ending::{UNTIL_MESSAGES_END, duration, has_endless_traffic};

const VERSION: u64 = 1;

pub(super) struct Loaded<'a> {
    pub builder: Builder,
    pub problems: Vec<ValueError>,
    /// Nodes that could not be read, and have a stand-in.
    pub broken: HashSet<&'a str>,
}

/// `is_for_builder` says that Rust may add to it before it is built.
pub(super) fn load<'a>(root: &'a Value, types: &'a Registry, is_for_builder: bool) -> Loaded<'a> {
    let mut loader = Loader {
        root,
        types,
        is_for_builder,
        nodes: section(root, "nodes")
            .iter()
            .map(|entry| (entry.key.as_str(), &entry.value))
            .collect(),
        groups: section(root, "groups").iter().map(|entry| entry.key.as_str()).collect(),
        tags: IndexMap::new(),
        loaded: Loaded {
            builder: Network::builder(),
            problems: Vec::new(),
            broken: HashSet::new(),
        },
    };
    // A file of another shape or version would only give a flood of false problems.
    if loader.note(check_shape(root)).is_some() {
        loader.read_settings();
        loader.read_timings();
        loader.read_nodes();
        loader.read_all_that_names_nodes();
    }
    loader.loaded
}

/// The builder's faults, each at the place where its node or group is defined.
pub(super) fn locate(
    root: &Value,
    faults: &BuildError,
    broken: &HashSet<&str>,
    is_alone: bool,
) -> Vec<ValueError> {
    let defined =
        |key| section(root, key).iter().map(move |entry| (entry.key.as_str(), (key, entry)));
    let definitions: HashMap<_, _> = defined("nodes").chain(defined("groups")).collect();
    // Unknown names are reported where they are written, if the loader could see them there.
    let faults =
        faults.faults().iter().filter(|fault| is_alone || fault.kind() != FaultKind::UnknownName);
    let located = faults.filter(|fault| !broken.contains(fault.name())).map(|fault| {
        if fault.kind() == FaultKind::Steering {
            return steering::locate(root, fault);
        }
        let has_name =
            |item: &Value| item.get("name").and_then(Value::as_text) == Some(fault.name());
        if fault.kind() == FaultKind::Connections
            && let Some(index) = items(root, "connections").iter().rposition(has_name)
        {
            return items(root, "connections")[index]
                .error(fault)
                .within(index)
                .within("connections");
        }
        if let Some(name) = fault.name().strip_prefix("observe.")
            && let Some(filter) = root.get("observe").and_then(|all| all.get(name))
        {
            return filter.error(fault.cause()).within(name).within("observe");
        }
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

fn items<'a>(root: &'a Value, key: &str) -> &'a [Value] {
    root.get(key).and_then(Value::as_list).unwrap_or_default()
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

    for key in ["nodes", "groups", "observe"] {
        root.get(key)
            .filter(|map| !is_absent(map))
            .map_or(Ok(()), Value::expect_map)
            .map_err(|error| error.within(key))?;
    }
    let nodes = section(root, "nodes");
    limits::check_nodes(nodes.len() as u64, root)?;
    nodes.iter().try_for_each(|node| {
        limits::check_name(&node.key, &node.value).map_err(|e| e.within("nodes"))
    })?;
    if root.get("endpts").or(root.get("expname")).or(root.get("listname")).is_some() {
        return Err(root.error("this is one file of an mrnes model; give the folder that holds it"));
    }
    if nodes.is_empty() && root.get("layouts").is_none_or(is_absent) {
        let misspelt =
            root.entries().iter().find_map(|entry| entry.misspelling_of(&["nodes", "layouts"]));
        return Err(
            misspelt.unwrap_or_else(|| root.error("a scenario needs `nodes`, with at least one"))
        );
    }
    Ok(())
}

struct Loader<'a> {
    root: &'a Value,
    types: &'a Registry,
    is_for_builder: bool,
    nodes: HashMap<&'a str, &'a Value>,
    groups: HashSet<&'a str>,
    tags: IndexMap<String, Vec<NodeId>>,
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

    fn read_settings(&mut self) {
        // A key that starts with `x-` is the user's own, a place to define anchors.
        let is_ours = |entry: &&Entry| !entry.key.starts_with("x-") && entry.key != "$schema";
        let known = schema::ROOT.names(Origin::File);
        for entry in self.root.entries().iter().filter(is_ours) {
            self.note(entry.check_key(&known));
        }
        self.note(duration(self.root));
        let mut builder = std::mem::take(&mut self.loaded.builder);
        if let Some(seed) = self.setting("seed") {
            builder = builder.seed(seed);
        }
        if let Some(limit) = self.setting("max_in_flight") {
            builder = builder.max_in_flight(limit);
        }
        if let Some(profile) = self.setting("profile") {
            builder = builder.profile(profile);
        }
        if let Some(ecmp) = self.setting("ecmp") {
            builder = builder.ecmp(ecmp);
        }
        if let Some(routing) = self.setting("routing") {
            builder = builder.routing(routing);
        }
        if let Some(delay) = self.setting("convergence") {
            builder = builder.convergence(delay);
        }
        if ends_with_messages(self.root) {
            builder.end_with_messages();
        }
        self.loaded.builder = builder.queue_tuning(self.setting("event_queue").unwrap_or_default());
    }

    fn read_nodes(&mut self) {
        for Entry { key: name, value, .. } in section(self.root, "nodes") {
            let Some(Definition { node, up, tags }) =
                self.note_in("nodes", name, self.types.read_node(value))
            else {
                self.loaded.broken.insert(name);
                self.loaded.builder.add(name.as_str(), Broadcast::new());
                continue;
            };
            let id = self.loaded.builder.add_boxed(name.to_string(), node);
            self.loaded.builder.seat_function(id);
            if !up {
                self.loaded.builder.start_down(id);
            }
            for tag in tags {
                _ = self.loaded.builder.tag(tag, id);
            }
        }
    }

    fn read_all_that_names_nodes(&mut self) {
        // Without a layout's nodes, every use of them would be a false problem.
        if !self.read_layouts() {
            self.loaded.builder = Network::builder();
            return;
        }
        self.read_links();
        #[cfg(feature = "proxy")]
        if let Some(keys) = self.setting::<Value>("two_way_link") {
            let joined = crate::live::link::join(&mut self.loaded.builder, &keys);
            self.note(joined.map_err(|problem| problem.within("two_way_link")));
        }
        self.tags = self.loaded.builder.tags();
        self.check_names_in_nodes();
        self.read_groups();
        self.read_chains();
        self.read_traffic();
        self.read_connections();
        self.read_programs();
        self.read_steering();
        self.read_timeline();
        self.read_trace();
        self.read_observers();
    }

    fn read_groups(&mut self) {
        for Entry { key: name, value, .. } in section(self.root, "groups") {
            let ends = value.fields_of(&schema::GROUP).and_then(|fields| {
                self.check_reference(value, "entry")?;
                self.check_reference(value, "exit")?;
                Ok((fields.require::<String>("entry")?, fields.require::<String>("exit")?))
            });
            if let Some((entry, exit)) = self.note_in("groups", name, ends) {
                self.loaded.builder.group(name.as_str(), entry, exit);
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
}
