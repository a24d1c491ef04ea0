//! The types that a scenario's nodes can have: the built-in ones, and a user's own.

use std::fmt;
use std::sync::Arc;

use crate::graph::{Command, Node};
use crate::nodes::{AnyBuiltIn, NodeType};
use crate::settings::{FromValue, Value, ValueError, keys, placed};

/// Each folder's list.
pub(super) const BUILT_IN: &[&[NodeType]] = &[
    crate::nodes::TYPES,
    crate::fabric::TYPES,
    crate::workload::TYPES,
    #[cfg(feature = "proxy")]
    crate::live::TYPES,
];

keys! {
    /// What every node has, besides `type`.
    pub(super) struct CommonKeys {
        up: bool,
        tags: Vec<String>,
    }
}

type Reader = Arc<dyn Fn(&Value) -> Result<Box<dyn Node>, ValueError> + Send + Sync>;

/// A user's types.
#[derive(Clone, Default)]
pub(super) struct Registry(Vec<(String, Reader)>);

#[derive(Clone, Copy)]
enum Type<'a> {
    BuiltIn(&'static NodeType),
    Registered(&'a Reader),
}

/// An item of `nodes`.
pub(super) struct Definition {
    pub node: Box<dyn Node>,
    pub up: bool,
    pub tags: Vec<String>,
}

impl Registry {
    pub fn add<N: Node>(
        &mut self,
        name: String,
        read: impl Fn(&Value) -> Result<N, ValueError> + Send + Sync + 'static,
    ) {
        self.0.retain(|(other, _)| *other != name);
        self.0.push((name, Arc::new(move |keys| read(keys).map(|node| Box::new(node) as _))));
    }

    pub fn read_node(&self, value: &Value) -> Result<Definition, ValueError> {
        let (kind, CommonKeys { up, tags }, own) = self.split(value)?;
        let node = match kind {
            Type::Registered(read) => placed(own.place, read(&own))?,
            Type::BuiltIn(kind) => {
                let node = (kind.read)(&own)?;
                kind.table.check_required(&own).map(|()| node)?
            }
        };
        Ok(Definition { node, up: up.unwrap_or(true), tags: tags.unwrap_or_default() })
    }

    /// The node, if it is built in and sound.
    pub fn read_built_in(&self, value: &Value) -> Option<Box<dyn AnyBuiltIn>> {
        let (Type::BuiltIn(kind), _, own) = self.split(value).ok()? else { return None };
        (kind.read)(&own).ok()
    }

    /// Whether `value` defines a node of a user's type.
    pub fn has_type_of(&self, value: &Value) -> bool {
        !self.0.is_empty() && matches!(self.split(value), Ok((Type::Registered(_), ..)))
    }

    /// The last is the keys of the type's own.
    fn split(&self, value: &Value) -> Result<(Type<'_>, CommonKeys, Value), ValueError> {
        value
            .expect_map()
            .map_err(|_| value.unexpected("keys and values, such as `{type: endpoint}`"))?;
        let mut own = value.clone();
        let Some(kind) = own.remove("type") else {
            let misspelt = value.entries().iter().find_map(|entry| entry.misspelling_of(&["type"]));
            return Err(misspelt.unwrap_or_else(|| value.missing("type")));
        };
        let registered = self.0.iter().map(|(name, read)| (name.as_str(), Type::Registered(read)));
        let built_in =
            BUILT_IN.iter().copied().flatten().map(|kind| (kind.name, Type::BuiltIn(kind)));
        let kind = kind.keyword(&Vec::from_iter(registered.chain(built_in)));
        let kind = kind.map_err(|error| error.within("type"))?;
        let tags = own.remove("tags").map(|tags| Vec::from_value(&tags)).transpose();
        let (up, own) = Command::split_up(own)?;
        Ok((kind, CommonKeys { up, tags: tags.map_err(|error| error.within("tags"))? }, own))
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(name, _)| name)).finish()
    }
}
