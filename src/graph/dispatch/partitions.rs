//! Pairs of nodes that cannot reach each other, whatever lies between them.

use rustc_hash::FxHashSet;

use super::core::{Core, NodeState};
use crate::graph::{NodeId, Packet};

const MAX_PAIRS: usize = 4_000_000;

/// Each pair is a sender and a receiver.
#[derive(Default)]
pub(crate) struct Partitions(FxHashSet<(NodeId, NodeId)>);

impl Partitions {
    /// Whether `packet` is leaving its source for a destination that is cut off.
    #[inline]
    pub fn stop_departure(&self, from: NodeId, packet: &Packet) -> bool {
        !self.0.is_empty() && packet.source == from && self.0.contains(&(from, packet.destination))
    }

    #[inline]
    pub fn stop_arrival(&self, from: NodeId, to: NodeId, packet: &Packet) -> bool {
        !self.0.is_empty()
            && [from, packet.source].iter().any(|&sender| self.0.contains(&(sender, to)))
    }
}

impl Core {
    /// Cuts each node of one side off from each of the other, or joins them again.
    pub(crate) fn partition(
        &mut self,
        sides: [FxHashSet<NodeId>; 2],
        is_cut: bool,
    ) -> Result<(), String> {
        let [one, other] = sides;
        let pairs = &mut self.partitions.0;
        if !is_cut {
            let parts = |a, b| one.contains(&a) && other.contains(&b);
            pairs.retain(|&(from, to)| !parts(from, to) && !parts(to, from));
            return Ok(());
        } else if pairs.len() + 2 * one.len() * other.len() > 2 * MAX_PAIRS {
            return Err(format!("at most {MAX_PAIRS} pairs of nodes can be partitioned"));
        }
        for &a in &one {
            pairs.extend(other.iter().flat_map(|&b| [(a, b), (b, a)]));
        }
        one.union(&other).for_each(|node| self.states[node.index()].add(NodeState::PARTITIONED));
        Ok(())
    }
}
