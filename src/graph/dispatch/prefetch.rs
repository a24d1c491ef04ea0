//! Fetching the memory that an event will touch, a few events before its turn.
//!
//! In a large network each event would otherwise wait for memory several times in a row.

use super::core::NodeState;
use super::hop_table::HopTable;
use super::hops::Hop;
use super::ledger::Ledger;
use super::schedule::{QueueEntry, Wakeup};
use crate::engine::{Lane, Preview, Timers};
use crate::graph::{Node, NodeId};

/// Fewer nodes than this stay in the cache by themselves.
const MANY_NODES: usize = 256;
/// Fetching the nodes of a whole bucket at once stalls, and pays only from so many.
const VERY_MANY_NODES: usize = 4096;
const CACHE_LINE: usize = 64;
/// The nodes that a shorter lane leads to were fetched with their neighbours a moment ago.
const LONG_LANE: usize = 256;
/// How many events of its lane ahead of an event its node's entries in tables are fetched, and what they point to.
const FAR: usize = 12;
const NEAR: usize = 5;

#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    branches::prefetch_read_data::<T, 0>(address);
}

/// The memory of the nodes that events go to.
#[derive(Clone, Copy)]
pub(crate) struct Targets<'a> {
    pub states: &'a Vec<NodeState>,
    pub ledger: &'a Ledger,
    pub nodes: &'a Vec<Box<dyn Node>>,
}

impl Targets<'_> {
    #[inline(always)]
    pub fn prefetch_for_lane(self, lane: &Lane<Hop>, timers: &Timers<Wakeup>) {
        if self.nodes.len() >= MANY_NODES
            && lane.len() >= LONG_LANE
            && let (Some(far), Some(near)) = (lane.peek(FAR), lane.peek(NEAR))
        {
            self.prefetch_entries(far.to);
            prefetch(far.packet.payload_address());
            match near.timer() {
                Some(slot) => self.prefetch_woken(timers.work(slot).node),
                None => self.prefetch_reached(near.to),
            }
        }
    }

    /// A chain's nodes are usually numbered in a row, so a packet tends to meet the neighbours.
    #[inline(always)]
    fn prefetch_entries(self, node: NodeId) {
        let state = self.states.as_ptr().wrapping_add(node.index());
        [state.wrapping_sub(1), state, state.wrapping_add(1), state.wrapping_add(2)]
            .into_iter()
            .for_each(prefetch);
        prefetch(self.nodes.as_ptr().wrapping_add(node.index()));
        prefetch(self.nodes.as_ptr().wrapping_add(node.index() + 1));
        prefetch(self.ledger.nodes.as_ptr().wrapping_add(node.index()));
    }

    #[inline(always)]
    fn prefetch_woken(self, node: NodeId) {
        self.prefetch_entries(node);
        self.prefetch_node(node.index(), 5);
        self.prefetch_node(node.index() + 1, 1);
        self.prefetch_node(node.index() + 2, 1);
    }

    #[inline(always)]
    fn prefetch_reached(self, node: NodeId) {
        self.prefetch_node(node.index(), 1);
        self.prefetch_node(node.index() + 1, 1);
        if let Some(Some(ledger)) = self.ledger.nodes.get(node.index()) {
            prefetch(&ledger.latency);
            prefetch(&ledger.corrupted);
        }
    }

    #[inline(always)]
    fn prefetch_node(self, node: usize, lines: usize) {
        if let Some(node) = self.nodes.get(node) {
            let start = std::ptr::from_ref(&**node).cast::<u8>();
            (0..lines).for_each(|line| prefetch(start.wrapping_add(line * CACHE_LINE)));
        }
    }
}

/// For the events of the queue.
#[derive(Clone, Copy)]
pub(super) struct Prefetcher<'a> {
    pub hops: &'a HopTable,
    pub timers: &'a Timers<Wakeup>,
    pub targets: Targets<'a>,
}

impl Preview<QueueEntry> for Prefetcher<'_> {
    #[inline(always)]
    fn far(self, queued: QueueEntry) {
        queued.hop().into_iter().for_each(|slot| self.hops.prefetch(slot));
    }

    #[inline(always)]
    fn near(self, events: impl Iterator<Item = QueueEntry>) {
        for queued in events.take_while(|_| self.targets.nodes.len() >= VERY_MANY_NODES) {
            if let Some(slot) = queued.timer() {
                self.targets.prefetch_woken(self.timers.work(slot).node);
            } else if let Some(slot) = queued.hop() {
                let to = self.hops.get(slot).to;
                self.targets.prefetch_entries(to);
                self.targets.prefetch_reached(to);
            }
        }
    }
}
