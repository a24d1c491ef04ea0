//! The count of what happened to every packet.

use std::collections::BTreeMap;
use std::ops::{Add, Sub};

use crate::engine::mix;
use crate::graph::report::{ClassReports, Samples};
use crate::graph::{DropReason, NodeId, Numbers, Packet};
use crate::units::{Histogram, Size, Time};

#[derive(Default)]
pub(crate) struct Ledger {
    pub totals: Totals,
    /// Of the packets in flight, to within 1%. A shared payload counts once for each.
    pub payload_bytes: u64,
    pub last_id: u64,
    pub digest: u64,
    /// Most nodes of a large network never drop or deliver, and have none.
    pub nodes: Vec<Option<Box<NodeLedger>>>,
    pub measures: BTreeMap<String, Samples>,
    pub numbers: BTreeMap<String, Numbers>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Totals {
    pub created: u64,
    pub delivered: u64,
    pub dropped: u64,
}

impl Totals {
    #[inline]
    pub fn in_flight(self) -> u64 {
        self.created.saturating_sub(self.delivered + self.dropped)
    }
}

/// What passed in and out of a node.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Counter {
    pub packets: u64,
    pub bytes: u64,
}

impl Counter {
    #[inline]
    pub fn count(&mut self, size: Size) {
        self.packets += 1;
        self.bytes = self.bytes.wrapping_add(size.as_bytes());
    }
}

impl Add for Counter {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self { packets: self.packets + other.packets, bytes: self.bytes.wrapping_add(other.bytes) }
    }
}

impl Sub for Counter {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { packets: self.packets - other.packets, bytes: self.bytes.wrapping_sub(other.bytes) }
    }
}

/// The counts that most hops do not touch.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct NodeLedger {
    // What a delivery needs comes first.
    /// Of the packets delivered here.
    pub latency: Histogram,
    pub corrupted: u64,
    /// The digest uses names, so that it does not depend on the order nodes were added in.
    pub name_hash: Option<u64>,
    pub marked: u64,
    /// Sorted by reason.
    pub drops: Vec<(DropReason, u64)>,
    pub classes: ClassReports,
}

impl NodeLedger {
    /// How many packets ended here, dropped or delivered.
    pub fn ended(&self) -> u64 {
        self.drops.iter().map(|&(_, count)| count).sum::<u64>() + self.latency.count()
    }
}

#[inline]
fn charged_bytes(packet: &Packet) -> u64 {
    f32::from_bits(u32::from(packet.charged) << 16) as u64
}

impl Ledger {
    /// Makes `packet` a new one, sent by `node`.
    #[inline]
    pub fn stamp(&mut self, now: Time, node: NodeId, packet: &mut Packet) {
        self.last_id += 1;
        (packet.id, packet.sent, packet.source) = (self.last_id, now, node);
        self.count_created(packet);
    }

    #[inline]
    pub fn count_created(&mut self, packet: &mut Packet) {
        packet.set_in_flight(true);
        self.charge(packet);
        self.totals.created += 1;
    }

    #[inline(always)]
    pub fn charge(&mut self, packet: &mut Packet) {
        packet.charged = 0;
        if packet.payload_len() > 0 {
            packet.charged = ((packet.payload_len() as f32).to_bits() >> 16) as u16;
            self.payload_bytes += charged_bytes(packet);
        }
    }

    #[inline]
    pub fn discharge(&mut self, packet: &Packet) {
        if packet.charged != 0 {
            self.payload_bytes = self.payload_bytes.saturating_sub(charged_bytes(packet));
        }
    }

    #[inline]
    pub fn count_delivery(
        &mut self,
        now: Time,
        node: NodeId,
        packet: &Packet,
        name_hash: impl FnOnce() -> u64,
    ) {
        self.discharge(packet);
        let deliveries = self.nodes[node.index()].get_or_insert_default();
        deliveries.latency.record(now - packet.sent());
        deliveries.corrupted += u64::from(packet.is_corrupted());
        self.totals.delivered += 1;

        let shape = packet.size().as_bytes() << 1 | u64::from(packet.is_corrupted());
        let place = mix(*deliveries.name_hash.get_or_insert_with(name_hash), now.as_nanos());
        let origin = mix(packet.sent().as_nanos(), packet.flow().into());
        // A sum, and with no packet id, since ties between unrelated packets may run in any order.
        self.digest = self.digest.wrapping_add(mix(mix(place, shape), origin));
    }

    pub fn count_drop(&mut self, node: NodeId, packet: &Packet, reason: DropReason) {
        self.totals.dropped += 1;
        self.discharge(packet);
        let drops = &mut self.nodes[node.index()].get_or_insert_default().drops;
        match drops.binary_search_by_key(&reason, |&(reason, _)| reason) {
            Ok(index) => drops[index].1 += 1,
            Err(index) => {
                drops.reserve_exact(1);
                drops.insert(index, (reason, 1));
            }
        }
    }
}
