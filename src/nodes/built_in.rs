//! What makes a node built in: a file can name its type, and give it keys.

use crate::graph::{Change, Node, Scope, Target};
use crate::settings::{
    FromValue, Keys, Origin, Schema, Setting, Table, Value, ValueError, Written, unwritable,
};

pub(crate) trait BuiltIn: Node + Sized {
    /// Its `type` in a file.
    const TYPE: &str;
    /// Its description in the schema.
    const ABOUT: &str;
    type Keys: Keys;

    /// The node with nothing set.
    fn blank() -> Self;

    /// Its present settings.
    fn keys(&self) -> Self::Keys;

    /// Reads all of `settings`, and only then changes anything. A command comes here only to be tried
    /// on a copy, before the network is built.
    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError>;

    /// As [`Node::plan`].
    fn plan_change(&self, settings: &Value, scope: Scope) -> Result<Change, ValueError>;

    /// The name and the nature of a setting of its that no key can give.
    fn beyond_keys(&self) -> Option<(&'static str, &'static str)> {
        None
    }

    /// As [`Node::settings`].
    fn show(&self) -> Value {
        self.keys().show()
    }

    fn read(settings: &Value) -> Result<Self, ValueError> {
        let mut node = Self::blank();
        node.configure(settings, Origin::File).map(|()| node)
    }

    fn write(&self) -> Result<Value, ValueError> {
        match self.beyond_keys() {
            Some((name, what)) => Err(unwritable(what).within(name)),
            None => self.keys().write(),
        }
    }
}

/// The methods of [`Node`] that follow from those of [`BuiltIn`].
macro_rules! built_in_methods {
    () => {
        fn set(&mut self, settings: &Value, ctx: &mut Context) -> Result<(), ValueError> {
            self.plan_change(settings, ctx.scope()).map(|change| change.apply(self, ctx))
        }

        fn plan(&self, settings: &Value, scope: Scope) -> Option<Result<Change, ValueError>> {
            Some(self.plan_change(settings, scope))
        }

        fn settings(&self) -> Value {
            self.show()
        }

        fn kind(&self) -> &'static str {
            Self::TYPE
        }
    };
}
pub(crate) use built_in_methods;

/// A built-in node of any type.
pub(crate) trait AnyBuiltIn: Node {
    fn try_command(&mut self, settings: &Value) -> Result<(), ValueError>;
}

impl<N: BuiltIn> AnyBuiltIn for N {
    fn try_command(&mut self, settings: &Value) -> Result<(), ValueError> {
        self.configure(settings, Origin::Command)
    }
}

pub(crate) struct NodeType {
    pub name: &'static str,
    pub about: &'static str,
    pub table: &'static Table,
    pub read: fn(&Value) -> Result<Box<dyn AnyBuiltIn>, ValueError>,
}

impl NodeType {
    pub const fn of<N: BuiltIn>() -> Self {
        let read = |settings: &Value| N::read(settings).map(|node| Box::new(node) as _);
        Self { name: N::TYPE, about: N::ABOUT, table: &N::Keys::TABLE, read }
    }
}

/// Lists a folder's built-in nodes as `TYPES`, and implements serde's traits for each.
macro_rules! node_types {
    ($($node:ty),*) => {
        pub(crate) const TYPES: &[$crate::nodes::NodeType] = &[$($crate::nodes::NodeType::of::<$node>()),*];
        $(
            /// The keys of a scenario's node, without `type`. What only Rust can give is an error.
            impl serde::Serialize for $node {
                fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                    $crate::settings::serialize($crate::nodes::BuiltIn::write(self), serializer)
                }
            }

            /// The keys of a scenario's node, without `type`.
            impl<'de> serde::Deserialize<'de> for $node {
                fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                    $crate::settings::deserialize(deserializer, |keys| $crate::nodes::BuiltIn::read(&keys))
                }
            }
        )*
    };
}
pub(crate) use node_types;

/// A key that names a node.
#[derive(Debug, Clone)]
pub(crate) struct Peer(pub Target);

impl Peer {
    pub const ID: &str = "a node's id, unlike its name,";
}

impl FromValue for Peer {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        String::from_value(value).map(|name| Self(name.into()))
    }
}

impl Setting for Peer {
    const SCHEMA: Schema = String::SCHEMA;
}

impl Written for Peer {
    fn show(&self) -> Value {
        self.0.name().unwrap_or("?").into()
    }

    fn write(&self) -> Result<Value, ValueError> {
        self.0.name().map(Value::from).ok_or_else(|| unwritable(Self::ID))
    }
}
