use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::graph::{DropReason, Packet};
use crate::units::{Histogram, Size, Time, bytes};

/// What became of some packets: those that an [observer](crate::Builder::observe) matches, or those of a
/// [`Conversation`].
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObserverReport {
    delivered: u64,
    bytes: u64,
    dropped: BTreeMap<String, BTreeMap<DropReason, u64>>,
    latency: Histogram,
}

/// The packets from one address and port to another, in a [live run](crate::RunReport::conversations).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Conversation {
    /// `tcp`, `udp`, `icmp` or an IP protocol's number. For the model's own traffic, which has no addresses, its flow.
    pub protocol: String,
    /// An address and a port, or else a node's name.
    pub from: String,
    /// The other end.
    pub to: String,
    /// What became of its packets.
    #[serde(flatten)]
    pub figures: ObserverReport,
}

impl ObserverReport {
    /// Packets that were delivered.
    pub fn delivered(&self) -> u64 {
        self.delivered
    }

    /// Their size, with headers.
    pub fn size(&self) -> Size {
        bytes(self.bytes)
    }

    /// Their times from sending to delivery.
    pub fn latency(&self) -> &Histogram {
        &self.latency
    }

    /// Packets that were dropped, anywhere.
    pub fn dropped(&self) -> u64 {
        self.drops().map(|(.., count)| count).sum()
    }

    /// Each node and reason for which packets were dropped, and how many.
    pub fn drops(&self) -> impl Iterator<Item = (&str, DropReason, u64)> {
        self.dropped.iter().flat_map(|(node, reasons)| {
            reasons.iter().map(move |(&reason, &count)| (node.as_str(), reason, count))
        })
    }

    /// How many that node dropped for that reason.
    pub fn dropped_at(&self, node: &str, reason: DropReason) -> u64 {
        self.dropped.get(node).and_then(|reasons| reasons.get(&reason)).copied().unwrap_or(0)
    }

    pub(crate) fn count_delivery(&mut self, packet: &Packet, now: Time) {
        self.delivered += 1;
        self.bytes = self.bytes.wrapping_add(packet.size().as_bytes());
        self.latency.record(now - packet.sent());
    }

    pub(crate) fn count_drops(&mut self, node: &str, reason: DropReason, count: u64) {
        match self.dropped.get_mut(node) {
            Some(reasons) => *reasons.entry(reason).or_default() += count,
            None => _ = self.dropped.insert(node.to_owned(), [(reason, count)].into()),
        }
    }

    pub(crate) fn since(&self, earlier: Option<&Self>) -> Self {
        let Some(earlier) = earlier else { return self.clone() };
        let mut rest = Self {
            delivered: self.delivered.saturating_sub(earlier.delivered),
            bytes: self.bytes.wrapping_sub(earlier.bytes),
            dropped: BTreeMap::new(),
            latency: self.latency.without(Some(&earlier.latency)),
        };
        for (node, reason, count) in self.drops() {
            if let added @ 1.. = count.saturating_sub(earlier.dropped_at(node, reason)) {
                rest.count_drops(node, reason, added);
            }
        }
        rest
    }
}
