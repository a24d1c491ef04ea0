//! What monitors read of a network, and what rules write in its report.

use std::sync::Arc;

use crate::graph::{Cause, CommandRecord, Gauge, Network, NodeId, Outcome, RunError};

impl Network {
    /// How many commands and actions there have been.
    pub(crate) fn command_count(&self) -> u64 {
        self.commands.total()
    }

    pub(crate) fn record(&mut self, cause: Arc<Cause>, action: String, outcome: Outcome) {
        self.commands.add(CommandRecord { time: self.now(), cause, action, outcome, held: 0 });
    }

    pub(crate) fn stop_by_rule(&mut self, cause: Arc<Cause>) {
        if self.commands.stopped_by.is_some() {
            return self.record(cause, "stop".to_owned(), Outcome::Duplicate);
        }
        self.record(cause, "stop".to_owned(), Outcome::Applied);
        self.commands.stopped_by = self.commands.records.last().cloned();
        self.stop();
    }

    pub(crate) fn fail_in_steering(&mut self, cause: String) {
        self.core.fail(RunError::Steering { time: self.now(), cause });
    }

    /// Packets and bytes in, and packets and bytes out.
    #[inline]
    pub(crate) fn counts(&self, node: NodeId) -> [u64; 4] {
        let [received, sent] = self.core.counts(node);
        [received.packets, received.bytes, sent.packets, sent.bytes]
    }

    pub(crate) fn drops_at(&self, node: NodeId) -> u64 {
        let ledger = self.core.ledger.nodes[node.index()].iter();
        ledger.flat_map(|ledger| &ledger.drops).map(|&(_, count)| count).sum()
    }

    #[inline]
    pub(crate) fn gauge(&self, node: NodeId, gauge: Gauge) -> Option<f64> {
        self.nodes[node.index()].gauge(gauge, self.scope().of(node))
    }
}
