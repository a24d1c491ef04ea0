//! Fetching the memory that events will touch, some events before their turn.
//!
//! In a large network each event would otherwise wait for memory several times in a row. Events are taken in blocks,
//! and each stage reads what the one before it has fetched. Whether an event leads to a link cannot be predicted, so
//! those that do not are sorted out with no branch.

use std::hint::select_unpredictable;

use crate::engine::Entry;
use crate::graph::dispatch::core::Core;
use crate::graph::dispatch::schedule::Event;
use crate::graph::{Node, NodeId};
use crate::units::Time;

const BLOCK: usize = 8;
/// With so few links or events, those stay in the cache by themselves.
const FEW_LINKS: usize = 128;
const FEW_EVENTS: usize = 8192;
const CACHE_LINE: usize = 64;
/// As much as a TCP header can lie across, and about the size of a socket.
type Header = [u8; 3 * CACHE_LINE];
type Socket = [u8; 14 * CACHE_LINE];

/// What the second stage leaves for the third: the links that a block leads to, and its other events.
#[derive(Default)]
pub(super) struct Upcoming {
    links: [(u32, Time); BLOCK],
    /// Their slots.
    others: [(u32, Time); BLOCK],
    other_count: usize,
}

/// Fetches all of what `address` points to. Any address will do.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    for offset in (0..size_of::<T>()).step_by(CACHE_LINE) {
        branches::prefetch_read_data::<T, 0>(address.wrapping_byte_add(offset));
    }
}

impl Core {
    /// Called for each event.
    #[inline(always)]
    pub fn prefetch(&mut self, nodes: &[Box<dyn Node>]) {
        if self.schedule.taken.is_multiple_of(BLOCK as u64) {
            self.prefetch_block(nodes);
        }
    }

    #[inline(never)]
    fn prefetch_block(&mut self, nodes: &[Box<dyn Node>]) {
        let Self { schedule, express, states, .. } = self;
        let Some(ahead) = schedule.queue.upcoming::<{ 3 * BLOCK }>() else { return };
        for Entry { event, .. } in &ahead[2 * BLOCK..] {
            let timer = schedule.timers.address(event.timer().unwrap_or_default());
            prefetch(select_unpredictable(
                event.timer().is_some(),
                timer,
                schedule.hops.address(event.slot).cast(),
            ));
        }
        let (links, Some(last)) = (&express.timetables[..], schedule.hops.last()) else { return };
        if links.len() <= FEW_LINKS || schedule.queue.len() <= FEW_EVENTS {
            // Only the headers of segments, which come by routes, are too many for the cache.
            for Entry { event, .. } in
                ahead[BLOCK..2 * BLOCK].iter().filter(|_| express.steps.are_any())
            {
                let hop = &schedule.hops[event.slot.min(last)];
                let (header, own) = (hop.packet.payload_address(), std::ptr::from_ref(hop).cast());
                let is_there = (hop.to == hop.packet.destination) & !header.is_null();
                prefetch(select_unpredictable(is_there, header, own).cast::<Header>());
            }
            return;
        }
        // An address that is not mapped would cost a walk of the page tables.
        for Entry { event, .. } in ahead[2 * BLOCK..].iter().filter(|_| express.steps.are_any()) {
            prefetch(express.steps.address(event.step));
        }
        let Upcoming { links: reached, others, other_count } = &mut express.upcoming;
        let delivered = (*others, std::mem::take(other_count));
        for (&Entry { time, event, .. }, reached) in ahead[BLOCK..].iter().zip(reached) {
            prefetch(links[reached.0 as usize].next_record(reached.1));
            let hop = &schedule.hops[event.slot.min(last)];
            let direct = express.link_of.get(hop.to.index()).copied().unwrap_or(u32::MAX);
            let link = express.steps.link_or(event.step, direct)
                | (event.slot.cast_signed() >> 31).cast_unsigned();
            let is_link = (link as usize) < links.len();
            *reached = (select_unpredictable(is_link, link, 0), time);
            prefetch(&links[reached.0 as usize]);
            prefetch(states.as_ptr().wrapping_add(hop.from.index()));
            others[*other_count % BLOCK] = (event.slot, time);
            *other_count += usize::from(!is_link);
        }
        let Upcoming { others, other_count, .. } = self.express.upcoming;
        for &(slot, _) in others.iter().take(other_count) {
            self.prefetch_node(slot, nodes);
        }
        for &(slot, time) in delivered.0.iter().take(delivered.1) {
            self.prefetch_delivery(slot, time);
        }
    }

    /// For an event that calls a node.
    #[inline(always)]
    fn prefetch_node(&self, slot: u32, nodes: &[Box<dyn Node>]) {
        let start_of = |node: NodeId| {
            prefetch(self.states.as_ptr().wrapping_add(node.index()));
            nodes.get(node.index()).map(|node| std::ptr::from_ref(&**node).cast::<u8>())
        };
        if let Some(hop) = self.schedule.hops.get(slot) {
            start_of(hop.to).inspect(|&start| prefetch(start));
            if !hop.packet.payload_address().is_null() {
                prefetch(hop.packet.payload_address().cast::<Header>());
            }
            if let Some(Some(ledger)) = self.ledger.nodes.get(hop.to.index()) {
                prefetch(&ledger.latency);
                prefetch(&ledger.name_hash);
            }
        } else if let Some(slot) = (Event { slot, step: super::StepId::NONE }).timer() {
            // An endpoint begins with its first source, and a chain's nodes are usually numbered in a row.
            let node = self.schedule.timers.work(slot).node;
            start_of(node).inspect(|start| prefetch(start.cast::<[u8; 4 * CACHE_LINE]>()));
            let next = self.express.link_of.get(node.index().wrapping_add(1));
            next.and_then(|&link| self.express.timetables.get(link as usize))
                .inspect(|&link| prefetch(link));
        }
    }

    #[inline(always)]
    fn prefetch_delivery(&self, slot: u32, time: Time) {
        let Some(hop) = self.schedule.hops.get(slot) else { return };
        if let Some(Some(ledger)) = self.ledger.nodes.get(hop.to.index()) {
            prefetch(ledger.latency.bin_address(time - hop.packet.sent()));
        }
        if let Some(header) = hop.packet.tcp().filter(|header| header.socket_hint != 0) {
            prefetch(std::ptr::without_provenance::<Socket>(header.socket_hint));
        }
    }
}
