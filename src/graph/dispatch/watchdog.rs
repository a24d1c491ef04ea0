//! Telling a loop that takes no time from a lot of honest work at one instant.

use std::collections::BTreeSet;

use crate::graph::NodeId;
use crate::units::Time;

/// Chains of causes no longer than this are not looked at.
pub(crate) const SHALLOW: u32 = 64;
/// Deep steps at one instant before the watchdog starts to take names.
const PATIENCE: u64 = 1_000_000;

/// A chain of causes that grows by more steps than it has visited nodes must be going round.
#[derive(Default)]
pub(crate) struct Watchdog {
    instant: Time,
    steps: u64,
    first_depth: u32,
    visited: BTreeSet<Option<NodeId>>,
}

impl Watchdog {
    /// Notes a step deeper than [`SHALLOW`], by a node or a closure. Returns the nodes of the loop,
    /// once it is sure of one.
    pub fn note(&mut self, now: Time, node: Option<NodeId>, depth: u32) -> Option<Vec<NodeId>> {
        if now != self.instant {
            *self = Self { instant: now, ..Self::default() };
        }
        self.steps += 1;
        if self.steps <= PATIENCE {
            self.first_depth = self.first_depth.max(depth);
            return None;
        }
        self.visited.insert(node);
        let growth = depth.saturating_sub(self.first_depth) as usize;
        (growth > self.visited.len() + SHALLOW as usize)
            .then(|| self.visited.iter().flatten().copied().collect())
    }
}
