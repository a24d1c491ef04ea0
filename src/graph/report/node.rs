use super::peaks::Peaks;
use crate::graph::dispatch::ledger::{Counter, NodeLedger};
use crate::graph::{Backlog, ClassReport, DropReason, Network, QueueReading};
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
    /// A report that was read may have none.
    pub(super) max_queue: Option<u32>,
    pub(super) peaks: Peaks,
    pub(super) fluid: Size,
    pub(super) mean_queue: u64,
    pub(super) utilisation: u64,
    pub(super) has_queue: bool,
    pub(super) is_up: bool,
}

impl Network {
    /// With the number of the report that they are for.
    pub(super) fn node_reports(&self) -> (Vec<NodeReport>, u64) {
        let (core, (number, all_peaks)) = (&self.core, &mut *self.peaks.borrow_mut());
        *number += 1;
        all_peaks.resize(self.nodes.len(), Peaks::default());
        let parts = self.ids().zip(&core.states).zip(&core.ledger.nodes).zip(all_peaks);
        let nodes = parts.map(|(((node, state), ledger), peaks)| {
            let [received, sent] = core.counts(node);
            let QueueReading { backlog, mean_length, utilisation, fluid } =
                self.nodes[node.index()].read_queue(self.scope().of(node));
            let queued = backlog.unwrap_or_default();
            if backlog.is_some() {
                peaks.add(core.take_peak(node, queued.packets() as u32), *number);
            }
            NodeReport {
                received,
                sent,
                ledger: ledger.clone(),
                queued_size: queued.size(),
                queued_packets: queued.packets() as u32,
                max_queue: backlog.map(|_| peaks.most()),
                peaks: peaks.clone(),
                fluid,
                mean_queue: mean_length.unwrap_or(f64::NAN).to_bits(),
                utilisation: utilisation.unwrap_or(f64::NAN).to_bits(),
                has_queue: backlog.is_some(),
                is_up: state.up,
            }
        });
        (nodes.collect(), *number)
    }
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

    /// Whether any packet may have been delivered, dropped or marked here.
    pub(crate) fn has_ended_any(&self) -> bool {
        self.ledger.is_some()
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

    /// The most packets that its queue has held.
    pub fn max_queue(&self) -> Option<u64> {
        self.max_queue.map(u64::from)
    }

    /// What fluid [flows](crate::Flow) have sent through its queue. The other sizes count only packets.
    pub fn fluid(&self) -> Size {
        self.fluid
    }

    /// What has gone through it, fluid flows too; or for a node where packets end, what has reached it.
    pub(crate) fn passed(&self, is_receiver: bool) -> Size {
        if is_receiver { self.size_in() } else { self.size_out() + self.fluid }
    }

    /// The share of the time so far that it was serving a packet or a fluid flow. A restrict with a trace has none.
    pub fn utilisation(&self) -> Option<f64> {
        Some(f64::from_bits(self.utilisation)).filter(|share| !share.is_nan())
    }

    /// Whether it is up.
    pub fn is_up(&self) -> bool {
        self.is_up
    }
}
