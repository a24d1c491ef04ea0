//! Delivery receipts: telling a node that a packet which it sent is lost, wherever that happened.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::core::Core;
use crate::graph::{Context, DropReason, NodeId, Packet, TimerKind, timers};

timers! {
    pub(crate) enum ReceiptTimer {
        /// [`Context::next_receipt`] has one for the node.
        Lost,
    }
}

#[derive(Default)]
pub(crate) struct Receipts {
    /// By packet id, which duplicates share.
    packets: FxHashMap<u64, Tracked>,
    /// In the order of their timers.
    receipts: VecDeque<(usize, Loss)>,
}

struct Tracked {
    owner: NodeId,
    copies: u32,
    label: usize,
}

/// Where and why the last copy of a packet ended unclaimed.
pub(crate) struct Loss {
    pub node: NodeId,
    pub reason: DropReason,
}

impl Core {
    #[cold]
    pub(crate) fn track_copy(&mut self, packet: &Packet) {
        if let Some(tracked) = self.receipts.packets.get_mut(&packet.id) {
            tracked.copies = tracked.copies.saturating_add(1);
        }
    }

    #[cold]
    pub(crate) fn track_end(&mut self, node: NodeId, packet: &mut Packet, reason: DropReason) {
        packet.set_tracked(false);
        let Entry::Occupied(mut entry) = self.receipts.packets.entry(packet.id) else { return };
        entry.get_mut().copies -= 1;
        if entry.get().copies == 0 {
            let Tracked { owner, label, .. } = entry.remove();
            self.receipts.receipts.push_back((label, Loss { node, reason }));
            self.set_timer(self.now(), owner, ReceiptTimer::Lost.erase());
        }
    }
}

impl Context<'_> {
    /// Puts `packet` in flight, if it is not yet, as sent now by this node.
    pub(crate) fn stamp(&mut self, packet: &mut Packet) {
        self.core.stamp_if_new(self.node, packet);
    }

    /// A new packet in flight, with no contents, that has the addresses and send time of `whole`.
    pub(crate) fn piece_of(&mut self, whole: &Packet) -> Packet {
        let mut piece = whole.next_fragment();
        self.stamp(&mut piece);
        (piece.source, piece.destination) = (whole.source, whole.destination);
        piece.sent = whole.sent;
        piece
    }

    /// From now on `packet` is either [claimed](Self::claim) once, or this node hears that it is lost.
    pub(crate) fn track(&mut self, packet: &mut Packet, label: usize) {
        // One that has been elsewhere may have duplicates, which are not this packet's copies.
        let is_fresh = (packet.id, packet.source) == (self.core.ledger.last_id, self.node)
            && !self.core.receipts.packets.contains_key(&packet.id);
        if !is_fresh {
            self.core.ledger.last_id += 1;
            packet.id = self.core.ledger.last_id;
        }
        packet.set_tracked(true);
        let tracked = Tracked { owner: self.node, copies: 1, label };
        self.core.receipts.packets.insert(packet.id, tracked);
    }

    pub(crate) fn label_of(&self, packet: &Packet) -> Option<usize> {
        Some(self.core.receipts.packets.get(&packet.id).filter(|_| packet.is_tracked())?.label)
    }

    /// The label of a tracked packet, unless a copy of it has claimed that already.
    pub(crate) fn claim(&mut self, packet: &mut Packet) -> Option<usize> {
        packet.set_tracked(false);
        Some(self.core.receipts.packets.remove(&packet.id)?.label)
    }

    pub(crate) fn next_receipt(&mut self) -> Option<(usize, Loss)> {
        self.core.receipts.receipts.pop_front()
    }

    /// Counts as delivered a piece that has become part of its whole. Only the whole has a latency.
    pub(crate) fn absorb(&mut self, piece: Packet) {
        self.core.ledger.totals.delivered += 1;
        self.core.ledger.discharge(&piece);
    }
}
