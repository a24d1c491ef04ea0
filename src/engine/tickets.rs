//! Which scheduled events are still wanted.

/// Names a timer or a scheduled closure, so that it can be cancelled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct EventId {
    slot: u32,
    generation: u32,
}

/// Cancelling only voids a ticket; the event is skipped when it comes up.
#[derive(Default)]
pub(crate) struct Tickets {
    generations: Vec<u32>,
    free: Vec<u32>,
}

impl Tickets {
    #[inline]
    pub fn issue(&mut self) -> EventId {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.generations.push(0);
            self.generations.len() as u32 - 1
        });
        EventId { slot, generation: self.generations[slot as usize] }
    }

    #[inline]
    pub fn is_valid(&self, id: EventId) -> bool {
        self.generations.get(id.slot as usize) == Some(&id.generation)
    }

    /// Voids a ticket. Returns whether it was valid.
    #[inline]
    pub fn void(&mut self, id: EventId) -> bool {
        let valid = self.is_valid(id);
        if valid {
            self.generations[id.slot as usize] += 1;
            // A slot whose generations are used up is retired, so an old id never comes back.
            if id.generation + 1 < u32::MAX {
                self.free.push(id.slot);
            }
        }
        valid
    }
}
