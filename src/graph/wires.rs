//! Packets that are between two nodes. The queue holds just a slot's number, since moving a whole
//! packet through it would cost more than all else that a hop does.

use super::prefetch::prefetch;
use super::{NodeId, Packet};
use crate::units::bytes;

/// A packet on its way out of a node. One fills a cache line.
#[repr(align(64))]
pub(super) struct Hop {
    pub packet: Packet,
    pub from: NodeId,
    pub to: NodeId,
    /// Steps that led to this hop without time passing.
    pub depth: u32,
    next_free: u32,
}

pub(super) struct Wires {
    hops: Vec<Hop>,
    /// The slot freed last, whose memory is still in the cache; out of range if there is none.
    first_free: u32,
}

impl Wires {
    pub fn new() -> Self {
        Self { hops: Vec::new(), first_free: u32::MAX }
    }

    #[inline(always)]
    pub fn insert(&mut self, from: NodeId, to: NodeId, depth: u32, packet: Packet) -> u32 {
        let slot = self.first_free;
        let Some(hop) = self.hops.get_mut(slot as usize) else {
            return self.append(from, to, depth, packet);
        };
        self.first_free = hop.next_free;
        (hop.from, hop.to, hop.depth) = (from, to, depth);
        // What is there is a blank, with nothing to drop.
        std::mem::forget(std::mem::replace(&mut hop.packet, packet));
        slot
    }

    #[cold]
    #[inline(never)]
    fn append(&mut self, from: NodeId, to: NodeId, depth: u32, packet: Packet) -> u32 {
        self.hops.push(Hop { packet, from, to, depth, next_free: 0 });
        self.hops.len() as u32 - 1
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
        hop.next_free = std::mem::replace(&mut self.first_free, slot);
        std::mem::replace(&mut hop.packet, Packet::new(bytes(0)))
    }
}
