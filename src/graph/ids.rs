//! The ways to say which node is meant.

use crate::packet::NodeId;
use std::fmt;
use std::marker::PhantomData;

/// A node of type `N`, as returned by [`Builder::add`](super::Builder::add).
///
/// Index a [`Network`](super::Network) with it to get the `N` itself.
pub struct NodeRef<N> {
    pub(super) id: NodeId,
    pub(super) network: u32,
    node: PhantomData<fn() -> N>,
}

impl<N> NodeRef<N> {
    pub(super) fn new(id: NodeId, network: u32) -> Self {
        Self { id, network, node: PhantomData }
    }

    /// The node's address.
    pub fn id(self) -> NodeId {
        self.id
    }
}

impl<N> Clone for NodeRef<N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<N> Copy for NodeRef<N> {}

impl<N> fmt::Debug for NodeRef<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NodeRef").field(&self.id.0).finish()
    }
}

impl<N> From<NodeRef<N>> for NodeId {
    fn from(node: NodeRef<N>) -> Self {
        node.id
    }
}

/// A node given by name, by [`NodeRef`] or by [`NodeId`]. Each converts to this, and so do the two ends of a link,
/// which then act as a tag would.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target(pub(super) Reference);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Reference {
    Name(Box<str>),
    Id { id: NodeId, network: Option<u32> },
    Pair { ids: [NodeId; 2], network: u32 },
}

impl Target {
    pub(crate) fn name(&self) -> Option<&str> {
        match &self.0 {
            Reference::Name(name) => Some(name),
            Reference::Id { .. } | Reference::Pair { .. } => None,
        }
    }
}

impl From<&str> for Target {
    fn from(name: &str) -> Self {
        Self(Reference::Name(name.into()))
    }
}

impl From<&String> for Target {
    fn from(name: &String) -> Self {
        name.as_str().into()
    }
}

impl From<String> for Target {
    fn from(name: String) -> Self {
        Self(Reference::Name(name.into()))
    }
}

impl From<NodeId> for Target {
    fn from(id: NodeId) -> Self {
        Self(Reference::Id { id, network: None })
    }
}

impl<N> From<NodeRef<N>> for Target {
    fn from(node: NodeRef<N>) -> Self {
        Self(Reference::Id { id: node.id, network: Some(node.network) })
    }
}

impl<N> From<[NodeRef<N>; 2]> for Target {
    fn from(pair: [NodeRef<N>; 2]) -> Self {
        Self(Reference::Pair { ids: pair.map(NodeRef::id), network: pair[0].network })
    }
}
