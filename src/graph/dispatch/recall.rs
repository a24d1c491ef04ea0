//! Reaching the packets that nodes have put on their wires. That takes a pass through the whole event queue, so one
//! pass serves all the nodes of a command.

use rustc_hash::FxHashMap;

use super::core::Core;
use crate::engine::Entry;
use crate::graph::{Context, DropReason, NodeId, StepId};
use crate::units::Time;

/// A command emptied the node that held it.
pub(crate) const FLUSHED: DropReason = DropReason::new("flushed");

/// By when each node's packets are to arrive. With `None` they are dropped.
pub(crate) type Recalls = FxHashMap<NodeId, Option<Time>>;

impl Context<'_> {
    /// Has this node's packets arrive by `latest`, in the order that they would have.
    pub(crate) fn expedite(&mut self, latest: Time) {
        let recall = self.core.recalls.entry(self.node).or_insert(Some(latest));
        *recall = (*recall).min(Some(latest));
    }

    /// Drops this node's packets that have not arrived.
    pub(crate) fn flush_wires(&mut self) {
        self.core.recalls.insert(self.node, None);
    }
}

impl Core {
    /// Does what nodes have asked for above.
    pub fn recall(&mut self) {
        if self.recalls.is_empty() {
            return;
        }
        let recalls = std::mem::take(&mut self.recalls);
        let taken = self.schedule.take_hops_from(|node| recalls.contains_key(&node));
        // Those that now arrive together keep their order, and stay ahead of what follows them.
        let mut ranks = Vec::from_iter(taken.iter().map(|entry| entry.rank));
        ranks.sort_unstable();
        for (Entry { time, event: hop, .. }, rank) in taken.into_iter().zip(ranks) {
            match recalls[&hop.from] {
                Some(latest) => {
                    *self.schedule.add_hop(time.min(latest), Some(rank), StepId::NONE) = hop
                }
                None => self.drop_packet(hop.from, hop.packet, FLUSHED),
            }
        }
    }
}
