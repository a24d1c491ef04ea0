//! Fetching the memory that an event will touch, some events before its turn.
//!
//! In a large network each event would otherwise wait for memory several times in a row. Each stage reads what the one
//! before it has fetched.

use std::hint::select_unpredictable;

use super::timetable::Timetable;
use crate::graph::dispatch::core::Core;
use crate::graph::dispatch::hops::Hop;
use crate::graph::dispatch::schedule::Event;
use crate::graph::{Node, NodeId};
use crate::units::Time;

/// How many events ahead the stages are.
const PACKET: usize = 20;
const LINK: usize = 12;
const BOOKING: usize = 6;
/// With so few links or events, those stay in the cache by themselves.
const FEW_LINKS: usize = 128;
const FEW_EVENTS: usize = 8192;
const CACHE_LINE: usize = 64;
/// About the size of one end of a TCP connection.
const SOCKET: usize = 14 * CACHE_LINE;

/// Any address will do.
#[inline(always)]
fn prefetch_line<T>(address: *const T) {
    branches::prefetch_read_data::<T, 0>(address);
}

/// As much as a TCP header can lie across.
#[inline(always)]
fn prefetch_payload(address: *const u8) {
    prefetch(address.cast::<[u8; 3 * CACHE_LINE]>());
}

/// Fetches all of what `address` points to.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    for offset in (0..size_of::<T>()).step_by(CACHE_LINE) {
        prefetch_line(address.wrapping_byte_add(offset));
    }
}

impl Core {
    #[inline(always)]
    pub fn prefetch(&self, nodes: &[Box<dyn Node>]) {
        let Some(ahead) = self.schedule.queue.upcoming::<{ PACKET + 1 }>() else { return };
        let (schedule, event) = (&self.schedule, ahead[PACKET].event);
        let timer = schedule.timers.address(event.timer().unwrap_or_default());
        prefetch(select_unpredictable(
            event.timer().is_some(),
            timer,
            schedule.hops.address(event.slot).cast(),
        ));
        if self.express.timetables.len() > FEW_LINKS && self.schedule.queue.len() > FEW_EVENTS {
            prefetch(self.express.steps.address(event.step));
            self.prefetch_targets(ahead[LINK].event, nodes);
            self.prefetch_records(ahead[BOOKING].event, ahead[BOOKING].time);
        } else if let Some(hop) = self.schedule.hops.get(ahead[LINK].event.slot) {
            let is_there =
                hop.to == hop.packet.destination && !hop.packet.payload_address().is_null();
            prefetch_payload(select_unpredictable(
                is_there,
                hop.packet.payload_address(),
                std::ptr::from_ref(hop).cast(),
            ));
        }
    }

    #[inline(always)]
    fn prefetch_targets(&self, event: Event, nodes: &[Box<dyn Node>]) {
        let state_of = |node: NodeId| self.states.as_ptr().wrapping_add(node.index());
        let node = match (self.schedule.hops.get(event.slot), event.timer()) {
            (Some(hop), _) => {
                prefetch(state_of(hop.from));
                if let Some(link) = self.link_ahead(hop, event) {
                    return prefetch(link);
                } else if !hop.packet.payload_address().is_null() {
                    prefetch_payload(hop.packet.payload_address());
                }
                if let Some(Some(ledger)) = self.ledger.nodes.get(hop.to.index()) {
                    prefetch(&ledger.latency);
                    prefetch(&ledger.name_hash);
                }
                hop.to
            }
            (None, slot) => {
                // A chain's nodes are usually numbered in a row.
                let node = slot.map_or(NodeId::NONE, |slot| self.schedule.timers.work(slot).node);
                let next = self.express.link_of.get(node.index().wrapping_add(1));
                if let Some(link) =
                    next.and_then(|&link| self.express.timetables.get(link as usize))
                {
                    prefetch(link);
                }
                node
            }
        };
        if let Some(callee) = nodes.get(node.index()) {
            // A packet needs little of an endpoint, and a timer needs its first source.
            let start = std::ptr::from_ref(&**callee).cast::<u8>();
            prefetch(start);
            if event.timer().is_some() {
                prefetch(start.wrapping_add(CACHE_LINE).cast::<[u8; 3 * CACHE_LINE]>());
            }
            prefetch(state_of(node));
        }
    }

    #[inline(always)]
    fn prefetch_records(&self, event: Event, time: Time) {
        let Some(hop) = self.schedule.hops.get(event.slot) else { return };
        if let Some(link) = self.link_ahead(hop, event) {
            prefetch(link.next_record(time));
        } else if let Some(Some(ledger)) = self.ledger.nodes.get(hop.to.index()) {
            prefetch(ledger.latency.bin_address(time - hop.packet.sent()));
            if let Some(socket) =
                hop.packet.tcp().map(|header| header.socket_hint).filter(|&hint| hint != 0)
            {
                prefetch(std::ptr::without_provenance::<[u8; SOCKET]>(socket));
            }
        }
    }

    /// The link that a hop leads to.
    #[inline(always)]
    fn link_ahead(&self, hop: &Hop, event: Event) -> Option<&Timetable> {
        let link = match self.express.steps.get(event.step) {
            Some(step) if step.at == hop.to => step.link,
            _ => *self.express.link_of.get(hop.to.index())?,
        };
        self.express.timetables.get(link as usize)
    }
}
