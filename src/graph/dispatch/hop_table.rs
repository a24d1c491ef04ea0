//! The hops that are under way. The event queue holds just a slot's number, and a packet keeps its slot from link to
//! link.

use std::ops::{Index, IndexMut};

use super::hops::Hop;
use crate::engine::large_table;

#[derive(Default)]
pub(crate) struct HopTable {
    slots: Vec<Slot>,
    /// The slot freed last is used first, since its memory is still in the cache.
    free: Vec<u32>,
}

#[repr(align(64))]
struct Slot(Hop);

impl HopTable {
    /// A slot, for the caller to fill.
    #[inline(always)]
    pub fn reserve(&mut self) -> u32 {
        self.free.pop().unwrap_or_else(|| self.add_slot())
    }

    #[cold]
    fn add_slot(&mut self) -> u32 {
        large_table::reserve(&mut self.slots, 1);
        self.slots.push(Slot(Hop::default()));
        self.slots.len() as u32 - 1
    }

    #[inline(always)]
    pub fn get(&self, slot: u32) -> Option<&Hop> {
        self.slots.get(slot as usize).map(|slot| &slot.0)
    }

    #[inline(always)]
    pub fn get_mut(&mut self, slot: u32) -> Option<&mut Hop> {
        self.slots.get_mut(slot as usize).map(|slot| &mut slot.0)
    }

    /// The number of its last slot.
    #[inline(always)]
    pub fn last(&self) -> Option<u32> {
        (self.slots.len() as u32).checked_sub(1)
    }

    /// Any number will do.
    #[inline(always)]
    pub fn address(&self, slot: u32) -> *const Hop {
        self.slots.as_ptr().wrapping_add(slot as usize).cast()
    }

    /// Frees a slot, for the caller to empty.
    #[inline(always)]
    pub fn release(&mut self, slot: u32) -> &mut Hop {
        self.free.push(slot);
        &mut self[slot]
    }

    /// Gives back its memory, if it is empty and that is much.
    pub fn shrink(&mut self) {
        if self.slots.len() >= 1 << 16 && self.free.len() == self.slots.len() {
            *self = Self::default();
        }
    }
}

impl Index<u32> for HopTable {
    type Output = Hop;

    #[inline(always)]
    fn index(&self, slot: u32) -> &Hop {
        &self.slots[slot as usize].0
    }
}

impl IndexMut<u32> for HopTable {
    #[inline(always)]
    fn index_mut(&mut self, slot: u32) -> &mut Hop {
        &mut self.slots[slot as usize].0
    }
}
