//! A table of scheduled work that can be cancelled. The queue holds just a slot's number.

/// A handle by which to cancel a timer or a scheduled closure.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct EventId {
    slot: u32,
    generation: u32,
}

impl EventId {
    #[inline]
    pub(crate) fn slot(self) -> u32 {
        self.slot
    }
}

/// A cancelled slot stays taken until its number leaves the queue.
pub(crate) struct Timers<W> {
    slots: Vec<Slot<W>>,
    free: Vec<u32>,
}

struct Slot<W> {
    generation: u32,
    wanted: bool,
    work: W,
}

impl<W: Copy + Default> Timers<W> {
    pub fn new() -> Self {
        Self { slots: Vec::new(), free: Vec::new() }
    }

    #[inline(always)]
    pub fn insert(&mut self, work: W) -> EventId {
        let slot = self.free.pop().unwrap_or_else(|| self.add_slot());
        let taken = &mut self.slots[slot as usize];
        (taken.wanted, taken.work) = (true, work);
        EventId { slot, generation: taken.generation }
    }

    #[cold]
    fn add_slot(&mut self) -> u32 {
        self.slots.push(Slot { generation: 0, wanted: false, work: W::default() });
        self.slots.len() as u32 - 1
    }

    pub fn id_of(&self, slot: u32) -> EventId {
        EventId { slot, generation: self.slots[slot as usize].generation }
    }

    #[inline(always)]
    pub fn work(&self, slot: u32) -> W {
        self.slots[slot as usize].work
    }

    /// Any number will do.
    #[inline(always)]
    pub fn address(&self, slot: u32) -> *const u8 {
        self.slots.as_ptr().wrapping_add(slot as usize).cast()
    }

    pub fn set_work(&mut self, slot: u32, work: W) {
        self.slots[slot as usize].work = work;
    }

    /// Returns false if `id` was already over.
    pub fn cancel(&mut self, id: EventId) -> bool {
        let slot = self.slots.get_mut(id.slot as usize);
        slot.is_some_and(|slot| {
            slot.generation == id.generation && std::mem::take(&mut slot.wanted)
        })
    }

    /// Frees `slot` if it was cancelled, and says whether it was.
    #[inline(always)]
    pub fn release_if_cancelled(&mut self, slot: u32) -> bool {
        let cancelled = !self.slots[slot as usize].wanted;
        if cancelled {
            self.release(slot);
        }
        cancelled
    }

    /// Frees a slot whose number has left the queue.
    #[inline(always)]
    pub fn release(&mut self, slot: u32) {
        let released = &mut self.slots[slot as usize];
        released.wanted = false;
        released.generation += 1;
        // A slot whose generations are used up is retired, so that an old id never comes back.
        if released.generation < u32::MAX {
            self.free.push(slot);
        }
    }
}
