//! A table of scheduled work that can be cancelled. The queue holds just a slot's number.

/// Names a timer or a scheduled closure, so that it can be cancelled.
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

/// A cancelled slot stays taken, with no work in it, until its number leaves the queue.
pub(crate) struct Timers<W> {
    slots: Vec<Slot<W>>,
    free: Vec<u32>,
}

struct Slot<W> {
    generation: u32,
    work: Option<W>,
}

impl<W> Timers<W> {
    pub fn new() -> Self {
        Self { slots: Vec::new(), free: Vec::new() }
    }

    #[inline]
    pub fn insert(&mut self, work: W) -> EventId {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(Slot { generation: 0, work: None });
            self.slots.len() as u32 - 1
        });
        self.slots[slot as usize].work = Some(work);
        self.id_of(slot)
    }

    #[inline]
    pub fn id_of(&self, slot: u32) -> EventId {
        EventId { slot, generation: self.slots[slot as usize].generation }
    }

    /// The work in `slot`, unless it was cancelled.
    #[inline]
    pub fn work(&mut self, slot: u32) -> Option<&mut W> {
        self.slots[slot as usize].work.as_mut()
    }

    /// Drops the work of `id`. Returns false if it was already over.
    pub fn cancel(&mut self, id: EventId) -> bool {
        let slot = self.slots.get_mut(id.slot as usize);
        slot.is_some_and(|slot| slot.generation == id.generation && slot.work.take().is_some())
    }

    /// Frees `slot` if it was cancelled, and says whether it was.
    #[inline]
    pub fn release_if_cancelled(&mut self, slot: u32) -> bool {
        let cancelled = self.work(slot).is_none();
        if cancelled {
            self.release(slot);
        }
        cancelled
    }

    /// Frees a slot whose number has left the queue.
    #[inline]
    pub fn release(&mut self, slot: u32) {
        let released = &mut self.slots[slot as usize];
        released.work = None;
        released.generation += 1;
        // A slot whose generations are used up is retired, so that an old id never comes back.
        if released.generation < u32::MAX {
            self.free.push(slot);
        }
    }
}
