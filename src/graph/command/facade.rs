//! Commands in words that stand for the keys of several nodes.

use crate::graph::{Network, NodeId};
use crate::settings::{Value, ValueError};

/// Settings for a node.
pub(crate) type NodeChange = (NodeId, Value);

pub(crate) trait Facade: Send {
    /// What `settings` for all of `nodes` stand for, or `None` if they are those nodes' own keys.
    fn expand(
        &self,
        network: &Network,
        nodes: &[NodeId],
        settings: &Value,
    ) -> Result<Option<Vec<NodeChange>>, (NodeId, ValueError)>;

    /// All that [`expand`](Self::expand) gave has been applied.
    fn note_applied(&mut self, network: &Network, nodes: &[NodeId], settings: &Value);

    /// The network is about to start, or any command has been applied.
    fn follow(&self, network: &mut Network);

    /// Adds the present values of its words to a node's own settings.
    fn show(&self, network: &Network, node: NodeId, settings: &mut Value);
}

impl Network {
    pub(in crate::graph) fn update_facade(&mut self) {
        if let Some(facade) = self.facade.take() {
            facade.follow(self);
            self.facade = Some(facade);
        }
    }

    /// Whether a packet can be stopped or changed between two nodes: by an outage, a partition or steering.
    #[cfg(feature = "live")]
    pub(crate) fn may_intervene(&self) -> bool {
        use crate::graph::dispatch::core::NodeState;
        let is_cut = |state: &NodeState| !state.up || state.is(NodeState::PARTITIONED);
        self.interceptor.is_some() || self.core.states.iter().any(is_cut)
    }
}
