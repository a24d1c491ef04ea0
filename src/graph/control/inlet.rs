use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use super::shared::Shared;
use crate::engine::lock;
use crate::graph::{DropReason, HandleError, NodeId, Packet};
use crate::packet::Tuple;

/// The sender by which a live node's I/O threads inject packets; see [`Live::open`](crate::graph::Live::open).
#[derive(Clone)]
pub struct Inlet {
    shared: Arc<Shared>,
    node: NodeId,
}

impl Inlet {
    pub(crate) fn new(shared: Arc<Shared>, node: NodeId) -> Self {
        Self { shared, node }
    }

    /// Sends `packet` from the node, and wakes the network at once. It enters at the model time of
    /// the instant it `came`, unless the model has gone past that.
    pub fn send(&self, came: Instant, packet: Packet) -> Result<(), HandleError> {
        self.shared.send(came.min(Instant::now()), self.node, packet)
    }

    /// The same for several packets, with one wake-up. If the inbox is full, the first may still
    /// have got in.
    pub fn send_all(
        &self,
        came: Instant,
        packets: impl IntoIterator<Item = Packet>,
    ) -> Result<(), HandleError> {
        let came = came.min(Instant::now());
        self.shared.send_all(self.node, packets.into_iter().map(|packet| (came, packet)))
    }

    /// The same, for packets that each came at an instant of its own, which has passed. It counts those
    /// that it has no room for.
    pub(crate) fn send_stamped(&self, packets: impl IntoIterator<Item = (Instant, Packet)>) {
        _ = self.shared.send_all(self.node, packets);
    }

    /// Says which real client and port a new flow of this node stands for.
    pub(crate) fn name_flow(&self, flow: u32, tuple: Tuple) {
        /// A name is needed only until its flow's first packets have ended.
        const MOST_KEPT: usize = 1024;
        let mut flows = lock(&self.shared.flows);
        flows.truncate(MOST_KEPT);
        flows.push_front((self.node, flow, tuple));
    }

    /// How far the run is behind the wall clock.
    pub(crate) fn lag(&self) -> std::time::Duration {
        self.shared.inbox.lag()
    }

    /// Counts packets that were lost outside the model. The report keeps these apart.
    pub fn count_drops(&self, reason: DropReason, count: u64) {
        if count > 0 {
            self.shared.count_drops(self.node, reason, count);
        }
    }

    /// Warns of trouble outside the model, such as a server that cannot be reached, unless a node has
    /// said the same before. See [`RunReport::warnings`](crate::RunReport::warnings).
    pub fn warn(&self, warning: impl fmt::Display) {
        let node = format!("`{}`: ", self.shared.topology.name(self.node).escape_debug());
        self.shared.warn(&node, warning.to_string());
    }
}

impl fmt::Debug for Inlet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inlet").field("node", &self.shared.topology.name(self.node)).finish()
    }
}
