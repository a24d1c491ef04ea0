use super::Builder;
use crate::graph::{Node, NodeId, NodeRef, Target};

/// One element of a chain. Names are resolved when the network is built.
#[derive(Debug)]
pub(super) enum ChainStep {
    NewChain,
    /// A node or a named group.
    Visit(Target),
    /// Goes on from this node, with no link to it.
    Jump(Target),
}

/// A path being described, from [`Builder::chain`]. A link described twice is made once.
#[derive(Debug)]
pub struct Chain<'a>(&'a mut Builder);

impl<'a> Chain<'a> {
    pub(super) fn new(builder: &'a mut Builder) -> Self {
        builder.steps.push(ChainStep::NewChain);
        Self(builder)
    }

    /// Appends a new node, a handle, or the name of a node or a group.
    ///
    /// A new node is named after its kind, as in `channel#1`, and its random streams follow that
    /// name.
    pub fn node(self, item: impl ChainItem) -> Self {
        let target = item.into_target(self.0);
        self.0.steps.push(ChainStep::Visit(target));
        self
    }

    /// Appends each of `items` in turn.
    pub fn nodes<L: ChainItem>(self, items: impl IntoIterator<Item = L>) -> Self {
        items.into_iter().fold(self, Self::node)
    }

    /// Adds `node` under `name`, and appends it.
    pub fn named(self, name: impl Into<String>, node: impl Node) -> Self {
        let node = self.0.add(name, node);
        self.node(node)
    }

    /// Appends an unnamed group: links to `entry`, and goes on from `exit`.
    pub fn through(self, entry: impl Into<Target>, exit: impl Into<Target>) -> Self {
        self.0.steps.extend([ChainStep::Visit(entry.into()), ChainStep::Jump(exit.into())]);
        self
    }
}

/// What [`Chain::node`] takes: a new node, a [`NodeRef`], a [`NodeId`], or a name.
pub trait ChainItem: sealed::IntoTarget {}

impl<L: sealed::IntoTarget> ChainItem for L {}

mod sealed {
    pub trait IntoTarget {
        fn into_target(self, builder: &mut super::Builder) -> super::Target;
    }
}

impl<N: Node> sealed::IntoTarget for N {
    fn into_target(self, builder: &mut Builder) -> Target {
        let name = builder.free_name(self.kind());
        builder.add(name, self).into()
    }
}

macro_rules! link_to_existing {
    ($($(<$generic:ident>)? for $existing:ty),*) => {$(
        impl$(<$generic>)? sealed::IntoTarget for $existing {
            fn into_target(self, _: &mut Builder) -> Target {
                self.into()
            }
        }
    )*};
}
link_to_existing!(<N> for NodeRef<N>, for NodeId, for Target, for &str, for &String, for String);
