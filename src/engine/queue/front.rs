//! The current bucket, whose events are put in order as they come.
//!
//! The bucket's span is cut into slots so fine that most hold one event or none, which orders
//! events with no comparing. A slot is a sorted list. Where that would be slow to insert into, a
//! heap takes over.

use super::heap::Heap;
use crate::units::Time;

const SLOT_BITS: u32 = 11;
const SLOTS: usize = 1 << SLOT_BITS;
/// An insertion looks at this many events of a slot before it turns to the heap.
const MAX_WALK: usize = 8;
const NONE: u32 = u32::MAX;

/// Hears twice of the events of a bucket as it is opened, so as to fetch the memory that they refer to.
pub(crate) trait Preview<T>: Copy {
    fn far(self, _event: T) {}
    fn near(self, _events: impl Iterator<Item = T>) {}
}

impl<T> Preview<T> for () {}

/// Every event in `spilled` is earlier than the last of its slot, so the slots empty last. While
/// any is there, slots only grow at their ends, so on a tie the slot's event was pushed first.
pub(super) struct Front<T> {
    /// Earlier events count as being at this time.
    start: Time,
    slot_shift: u32,
    earliest: Time,
    /// A bit for each word of `occupied` that has any.
    summary: u64,
    occupied: [u64; SLOTS / 64],
    /// A slot's ends mean nothing unless it is occupied.
    slots: Box<[Ends; SLOTS]>,
    links: Vec<Link<T>>,
    first_free: u32,
    spilled: Heap<T>,
}

#[derive(Clone, Copy)]
struct Ends {
    first: u32,
    last: u32,
}

#[derive(Clone, Copy)]
struct Link<T> {
    time: Time,
    next: u32,
    event: T,
}

impl<T: Copy> Front<T> {
    pub fn new(shift: u32) -> Self {
        Self {
            start: Time::ZERO,
            slot_shift: shift.saturating_sub(SLOT_BITS),
            earliest: Time::MAX,
            summary: 0,
            occupied: [0; SLOTS / 64],
            slots: Box::new([Ends { first: NONE, last: NONE }; SLOTS]),
            links: Vec::new(),
            first_free: NONE,
            spilled: Heap::new(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.summary == 0
    }

    /// How many events have ever gone to the heap.
    pub fn spills(&self) -> u64 {
        self.spilled.pushed()
    }

    /// Makes these empty slots stand for the 2^`shift` nanoseconds from `start`.
    pub fn move_to(&mut self, start: Time, shift: u32) {
        (self.start, self.slot_shift) = (start, shift.saturating_sub(SLOT_BITS));
        self.links.clear();
        self.first_free = NONE;
    }

    /// Adds events in the order they were pushed, between `move_to` and `order_loaded`.
    #[inline]
    pub fn load(&mut self, events: &[(Time, T)]) {
        self.links.extend(events.iter().map(|&(time, event)| Link { time, next: NONE, event }));
    }

    pub fn order_loaded(&mut self, preview: impl Preview<T>) {
        for link in &self.links {
            preview.far(link.event);
        }
        if (0..self.links.len()).any(|index| !self.link_in(index as u32, self.links[index].time)) {
            self.sort_loaded();
        }
        self.find_earliest();
        preview.near(self.links.iter().map(|link| link.event));
    }

    /// For a bucket whose events crowd into few slots: sorting them beats a heap.
    #[cold]
    fn sort_loaded(&mut self) {
        (self.summary, self.occupied) = (0, [0; SLOTS / 64]);
        self.links.iter_mut().zip(0..).for_each(|(link, position)| link.next = position);
        self.links.sort_unstable_by_key(|link| {
            u128::from(link.time.as_nanos()) << 32 | u128::from(link.next)
        });
        for index in 0..self.links.len() {
            self.links[index].next = NONE;
            self.link_in(index as u32, self.links[index].time);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, time: Time, event: T) {
        self.earliest = self.earliest.min(time);
        let link = Link { time, next: NONE, event };
        let mut index = self.first_free;
        match self.links.get_mut(index as usize) {
            Some(free) => self.first_free = std::mem::replace(free, link).next,
            None => {
                index = self.links.len() as u32;
                self.links.push(link);
            }
        }
        if !self.link_in(index, time) {
            self.spill(index);
        }
    }

    #[cold]
    fn spill(&mut self, index: u32) {
        let link = &mut self.links[index as usize];
        link.next = std::mem::replace(&mut self.first_free, index);
        self.spilled.push(link.time, link.event);
    }

    #[inline(always)]
    fn slot_of(&self, time: Time) -> usize {
        (time.max(self.start).as_nanos() >> self.slot_shift) as usize % SLOTS
    }

    /// Puts a link into its slot, unless that is a job for the heap.
    #[inline(always)]
    fn link_in(&mut self, index: u32, time: Time) -> bool {
        let slot = self.slot_of(time);
        let (word, bit) = (&mut self.occupied[slot / 64], 1 << (slot % 64));
        if *word & bit != 0 {
            return self.link_among_others(slot, index, time);
        }
        *word |= bit;
        self.summary |= 1 << (slot / 64);
        self.slots[slot] = Ends { first: index, last: index };
        true
    }

    #[inline(never)]
    fn link_among_others(&mut self, slot: usize, index: u32, time: Time) -> bool {
        let ends = &mut self.slots[slot];
        let last = &mut self.links[ends.last as usize];
        if time >= last.time {
            (last.next, ends.last) = (index, index);
            return true;
        }
        if self.spilled.next_time().is_some() {
            return false;
        }
        let (mut before, mut after) = (NONE, ends.first);
        for _ in 0..MAX_WALK {
            if self.links[after as usize].time > time {
                self.links[index as usize].next = after;
                *self
                    .links
                    .get_mut(before as usize)
                    .map_or(&mut ends.first, |link| &mut link.next) = index;
                return true;
            }
            (before, after) = (after, self.links[after as usize].next);
        }
        false
    }

    /// Empties it, with events of one instant in the order they were pushed.
    pub fn drain(&mut self, into: &mut Vec<(Time, T)>) {
        let mut spilled = Vec::new();
        self.spilled.drain_in_push_order(&mut spilled);
        self.find_earliest();
        into.extend(std::iter::from_fn(|| (!self.is_empty()).then(|| self.pop())));
        into.append(&mut spilled);
    }

    #[inline(always)]
    fn first_slot(&self) -> usize {
        let word = self.summary.trailing_zeros() as usize % (SLOTS / 64);
        word * 64 + self.occupied[word].trailing_zeros() as usize % 64
    }

    /// The time of the next event, or `Time::MAX` if there is none.
    #[inline(always)]
    pub fn earliest(&self) -> Time {
        self.earliest
    }

    #[inline(always)]
    fn find_earliest(&mut self) {
        self.earliest = if self.is_empty() {
            Time::MAX
        } else {
            let first = self.links[self.slots[self.first_slot()].first as usize].time;
            self.spilled.next_time().map_or(first, |spilled| spilled.min(first))
        };
    }

    /// Must not be empty.
    pub fn peek(&self) -> T {
        let link = &self.links[self.slots[self.first_slot()].first as usize];
        *self.spilled.peek().filter(|_| link.time != self.earliest).unwrap_or(&link.event)
    }

    /// Must not be empty.
    #[inline(always)]
    pub fn pop(&mut self) -> (Time, T) {
        let time = self.earliest;
        let slot = self.slot_of(time);
        let index = self.slots[slot].first;
        if self.links[index as usize].time != time
            && let Some(spilled) = self.pop_spilled()
        {
            return spilled;
        }
        let link = &mut self.links[index as usize];
        let (event, next) = (link.event, std::mem::replace(&mut link.next, self.first_free));
        self.first_free = index;
        if next == NONE {
            // The slot's bit is the lowest of its word, and that word's the lowest of the summary.
            let word = &mut self.occupied[slot / 64];
            *word &= word.wrapping_sub(1);
            self.summary &= self.summary.wrapping_sub(u64::from(*word == 0));
        } else {
            self.slots[slot].first = next;
        }
        self.find_earliest();
        (time, event)
    }

    #[inline(never)]
    fn pop_spilled(&mut self) -> Option<(Time, T)> {
        let popped = self.spilled.pop();
        self.find_earliest();
        popped
    }
}
