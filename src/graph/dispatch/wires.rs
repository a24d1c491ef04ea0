//! Packets that are between two nodes. The queue holds just a slot's number, since moving a whole
//! packet through it would cost more than all else that a hop does.

use super::prefetch::prefetch;
use crate::graph::{NodeId, Packet};

const NONE: u32 = u32::MAX;

/// A packet on its way out of a node. One fills a cache line.
#[repr(align(64))]
pub(crate) struct Hop {
    pub packet: Packet,
    pub from: NodeId,
    pub to: NodeId,
    /// Steps that led to this hop without time passing.
    pub depth: u32,
    /// The next free slot, or the next instant hop.
    next: u32,
}

pub(crate) struct Wires {
    hops: Vec<Hop>,
    /// The slot freed last, whose memory is still in the cache.
    first_free: u32,
    /// The line of hops that take no time. They run within the event that caused them.
    first_instant: u32,
    last_instant: u32,
    /// Set for good when the run is aborted, so that a loop of such hops ends.
    frozen: bool,
}

impl Wires {
    pub fn new() -> Self {
        Self {
            hops: Vec::new(),
            first_free: NONE,
            first_instant: NONE,
            last_instant: NONE,
            frozen: false,
        }
    }

    #[inline(always)]
    pub fn insert(&mut self, from: NodeId, to: NodeId, depth: u32, packet: Packet) -> u32 {
        let slot = self.first_free;
        let Some(hop) = self.hops.get_mut(slot as usize) else {
            return self.append(from, to, depth, packet);
        };
        self.first_free = hop.next;
        (hop.from, hop.to, hop.depth) = (from, to, depth);
        hop.packet.fill(packet);
        slot
    }

    #[cold]
    #[inline(never)]
    fn append(&mut self, from: NodeId, to: NodeId, depth: u32, packet: Packet) -> u32 {
        self.hops.push(Hop { packet, from, to, depth, next: 0 });
        self.hops.len() as u32 - 1
    }

    #[inline(always)]
    pub fn has_instant(&self) -> bool {
        self.first_instant != NONE
    }

    #[inline(always)]
    pub fn push_instant(&mut self, slot: u32) {
        if self.first_instant == NONE {
            self.first_instant = slot;
        } else {
            self.hops[self.last_instant as usize].next = slot;
        }
        self.last_instant = slot;
    }

    #[inline(always)]
    pub fn pop_instant(&mut self) -> Option<u32> {
        let slot = self.first_instant;
        if slot == NONE || self.frozen {
            return None;
        }
        self.first_instant = self.instant_after(slot).unwrap_or(NONE);
        Some(slot)
    }

    #[inline(always)]
    fn instant_after(&self, slot: u32) -> Option<u32> {
        (slot != self.last_instant).then(|| self.hop(slot).next)
    }

    pub fn instant_hops(&self) -> impl Iterator<Item = &Hop> {
        let first = Some(self.first_instant).filter(|&slot| slot != NONE);
        std::iter::successors(first, |&slot| self.instant_after(slot)).map(|slot| self.hop(slot))
    }

    pub fn is_frozen(&self) -> bool {
        self.frozen
    }

    pub fn freeze(&mut self) {
        self.frozen = true;
    }

    #[inline(always)]
    pub fn hop(&self, slot: u32) -> &Hop {
        &self.hops[slot as usize]
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: u32) {
        prefetch(self.hops.as_ptr().wrapping_add(slot as usize));
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: u32) -> Packet {
        let hop = &mut self.hops[slot as usize];
        hop.next = std::mem::replace(&mut self.first_free, slot);
        hop.packet.take()
    }
}
