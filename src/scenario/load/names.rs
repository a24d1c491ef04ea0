//! Checking the names that a scenario uses, at the place where each is written.

use super::{Loader, section};
use crate::graph::NodeId;
use crate::scenario::error::MAX_SHOWN;
use crate::settings::{Value, ValueError, suggestion};

/// The keys of a node whose values are other nodes' names.
const NAMING_KEYS: [&str; 6] = ["from", "to", "host", "cable", "reaches", "faces"];

impl Loader<'_> {
    /// Checks that `name` is a node's.
    pub(super) fn node_name<'v>(&self, name: &'v Value) -> Result<&'v str, ValueError> {
        let text = name.expect_text("a node's name")?;
        let nodes = self.loaded.builder.names();
        if self.loaded.builder.has_node(text) {
            return Ok(text);
        }
        let hint = if self.groups.contains(text) {
            Some("; that is a group, which only a chain takes".to_owned())
        } else if self.tags.contains_key(text) {
            Some("; that is a tag, and one node is needed here".to_owned())
        } else if self.loaded.problems.len() < MAX_SHOWN {
            let groups = section(self.root, "groups").iter().map(|entry| entry.key.as_str());
            let tags = self.tags.keys().map(String::as_str);
            suggestion(text, nodes.iter().map(|name| &**name).chain(groups).chain(tags))
        } else {
            None
        };
        Err(name.error(format!("no node is named `{name}`{}", hint.unwrap_or_default())))
    }

    /// Checks the name, or the list of names, that `item` has under `key`, if any.
    pub(super) fn check_reference(&self, item: &Value, key: &str) -> Result<(), ValueError> {
        let names = item.get(key).map_or(&[][..], Value::one_or_many);
        names.iter().try_for_each(|name| self.node_name(name).map(drop)).map_err(|e| e.within(key))
    }

    /// The node that `name` names, or all that have it as a tag.
    pub(super) fn selection(&self, name: &Value) -> Result<Vec<NodeId>, ValueError> {
        match name.as_text().and_then(|tag| self.tags.get(tag)) {
            Some(tagged) => Ok(tagged.clone()),
            None => Ok(self.loaded.builder.find(self.node_name(name)?).into_iter().collect()),
        }
    }

    /// Checks the node or the tag that `item` has under `key`, if any.
    pub(super) fn check_selection(&self, item: &Value, key: &str) -> Result<(), ValueError> {
        let name = item
            .get(key)
            .filter(|name| !name.as_text().is_some_and(|tag| self.tags.contains_key(tag)));
        name.map_or(Ok(()), |name| self.node_name(name).map(drop))
            .map_err(|error| error.within(key))
    }

    pub(super) fn check_names_in_nodes(&mut self) {
        for node in section(self.root, "nodes") {
            if self.loaded.broken.contains(node.key.as_str()) {
                continue;
            }
            // A function names others by their labels too, and the build checks those.
            let is_function = node.value.get("class").is_some();
            for key in NAMING_KEYS.into_iter().filter(|&key| !is_function || key == "host") {
                self.note_in("nodes", &node.key, self.check_reference(&node.value, key));
            }
            for device in section(&node.value, "operation_from") {
                let name = Value { place: device.place, ..device.key.as_str().into() };
                let checked = self.node_name(&name).map_err(|e| e.within("operation_from"));
                self.note_in("nodes", &node.key, checked);
            }
        }
    }
}
