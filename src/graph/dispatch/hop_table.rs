//! The hops that wait in the event queue. It holds just a slot's number, since moving a whole packet through
//! it would cost more than all else that a hop does.

use super::hops::Hop;
use super::prefetch::prefetch;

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
        self.slots.push(Slot(Hop::default()));
        self.slots.len() as u32 - 1
    }

    #[inline(always)]
    pub fn get(&self, slot: u32) -> &Hop {
        &self.slots[slot as usize].0
    }

    #[inline(always)]
    pub fn get_mut(&mut self, slot: u32) -> &mut Hop {
        &mut self.slots[slot as usize].0
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: u32) {
        prefetch(self.slots.as_ptr().wrapping_add(slot as usize));
    }

    /// Frees a slot, for the caller to empty.
    #[inline(always)]
    pub fn release(&mut self, slot: u32) -> &mut Hop {
        self.free.push(slot);
        self.get_mut(slot)
    }
}
