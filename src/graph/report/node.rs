use crate::graph::dispatch::ledger::{Counter, NodeLedger};
use crate::graph::{Backlog, ClassReport, DropReason};
use crate::units::{Histogram, Size, bytes};

/// One node's part of a [`Report`](super::Report).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NodeReport {
    pub(super) received: Counter,
    pub(super) sent: Counter,
    pub(super) ledger: Option<Box<NodeLedger>>,
    /// These are packed, since a report may have millions. The two means are a double's bits, so
    /// that NaN, for none, equals itself.
    pub(super) queued_size: Size,
    pub(super) queued_packets: u32,
    pub(super) mean_queue: u64,
    pub(super) utilisation: u64,
    pub(super) has_queue: bool,
    pub(super) is_up: bool,
}

impl NodeReport {
    /// Packets that reached the node. For an end, those it received.
    pub fn packets_in(&self) -> u64 {
        self.received.packets
    }

    /// Packets that left the node and reached the next.
    pub fn packets_out(&self) -> u64 {
        self.sent.packets
    }

    /// The size of all [`packets_in`](Self::packets_in).
    pub fn size_in(&self) -> Size {
        bytes(self.received.bytes)
    }

    /// The size of all [`packets_out`](Self::packets_out).
    pub fn size_out(&self) -> Size {
        bytes(self.sent.bytes)
    }

    /// Packets dropped here for `reason`.
    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops().find(|&(counted, _)| counted == reason).map_or(0, |(_, count)| count)
    }

    pub(crate) fn dropped_in_all(&self) -> u64 {
        self.drops().map(|(_, count)| count).sum()
    }

    /// Each reason for which packets were dropped here, and how many.
    pub fn drops(&self) -> impl ExactSizeIterator<Item = (DropReason, u64)> {
        self.ledger.as_ref().map_or(&[][..], |ledger| &ledger.drops).iter().copied()
    }

    /// The time from sending to delivery, of the packets delivered here; `None` before the first.
    pub fn latency(&self) -> Option<&Histogram> {
        Some(&self.ledger.as_ref()?.latency).filter(|latency| latency.count() > 0)
    }

    /// Packets that were delivered here damaged.
    pub fn corrupted(&self) -> u64 {
        self.ledger.as_ref().map_or(0, |ledger| ledger.corrupted)
    }

    /// Packets that this node marked as congested.
    pub fn marked(&self) -> u64 {
        self.ledger.as_ref().map_or(0, |ledger| ledger.marked)
    }

    /// The counts of its queue's [classes](crate::nodes::Class), by name, once a packet has come.
    pub fn classes(&self) -> impl ExactSizeIterator<Item = (&str, &ClassReport)> {
        self.ledger
            .as_ref()
            .map_or(&[][..], |ledger| &ledger.classes)
            .iter()
            .map(|(name, class)| (&**name, class))
    }

    /// Those of one class.
    pub fn class(&self, name: &str) -> Option<&ClassReport> {
        self.classes().find(|&(own, _)| own == name).map(|(_, class)| class)
    }

    /// The backlog of the node's queue, if it has one.
    pub fn backlog(&self) -> Option<Backlog> {
        self.has_queue.then(|| Backlog::new(self.queued_packets.into(), self.queued_size))
    }

    /// The mean number of packets in its queue, over the time so far.
    pub fn mean_queue(&self) -> Option<f64> {
        Some(f64::from_bits(self.mean_queue)).filter(|mean| !mean.is_nan())
    }

    /// The share of the time so far that it was serving a packet. A restrict with a trace has none,
    /// and fluid flows do not count.
    pub fn utilisation(&self) -> Option<f64> {
        Some(f64::from_bits(self.utilisation)).filter(|share| !share.is_nan())
    }

    /// Whether it is up.
    pub fn is_up(&self) -> bool {
        self.is_up
    }
}
