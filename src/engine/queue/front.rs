//! The current bucket, in order.
//!
//! Events with equal delays are pushed in order already, so a bucket often starts with a long
//! sorted run. That is served as it lies, and only the rest is put into slots.

use super::slots::Slots;
use crate::units::Time;

/// How many events ahead of its turn an event of the run is previewed.
const FAR: usize = 8;
const NEAR: usize = 4;

/// Hears of most events twice before their turn, so as to fetch the memory that they refer to.
pub(crate) trait Preview<T>: Copy {
    fn far(&self, _event: T) {}
    fn near(&self, _event: T) {}
}

impl<T> Preview<T> for () {}

/// The run was pushed before anything in the slots, so it wins ties.
pub(super) struct Front<T> {
    run: Vec<(Time, T)>,
    served: usize,
    slots: Slots<T>,
}

impl<T: Copy> Front<T> {
    pub fn new(shift: u32) -> Self {
        Self { run: Vec::new(), served: 0, slots: Slots::new(shift) }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.served == self.run.len() && self.slots.is_empty()
    }

    /// How many events have ever gone to a heap.
    pub fn spills(&self) -> u64 {
        self.slots.spills()
    }

    /// Makes this empty front stand for the 2^`shift` nanoseconds from `start`.
    pub fn move_to(&mut self, start: Time, shift: u32) {
        self.run.clear();
        self.served = 0;
        self.slots.move_to(start, shift);
    }

    /// Adds events in the order they were pushed, between `move_to` and `order_loaded`.
    #[inline]
    pub fn load(&mut self, events: &[(Time, T)]) {
        self.run.extend_from_slice(events);
    }

    pub fn order_loaded(&mut self, preview: &impl Preview<T>) {
        let sorted = self
            .run
            .windows(2)
            .position(|pair| pair[0].0 > pair[1].0)
            .map_or(self.run.len(), |last| last + 1);
        let (run, rest) = self.run.split_at(sorted);
        let unannounced = || run.iter().take(FAR).chain(rest).map(|&(_, event)| event);
        unannounced().for_each(|event| preview.far(event));
        self.slots.fill(rest);
        unannounced().for_each(|event| preview.near(event));
        self.run.truncate(sorted);
    }

    #[inline(always)]
    pub fn push(&mut self, time: Time, event: T) {
        self.slots.push(time, event);
    }

    /// Empties it, with events of one instant in the order they were pushed.
    pub fn drain(&mut self, into: &mut Vec<(Time, T)>) {
        into.extend(self.run.drain(..).skip(std::mem::take(&mut self.served)));
        self.slots.drain(into);
    }

    pub fn next_time(&self) -> Option<Time> {
        let of_run = self.run.get(self.served).map_or(Time::MAX, |&(time, _)| time);
        (!self.is_empty()).then(|| of_run.min(self.slots.earliest()))
    }

    #[inline(always)]
    pub fn pop_due(&mut self, limit: Time, preview: &impl Preview<T>) -> Option<(Time, T)> {
        match self.run.get(self.served) {
            Some(&(time, event)) if time <= self.slots.earliest().min(limit) => {
                if let Some(&(_, far)) = self.run.get(self.served + FAR) {
                    preview.far(far);
                }
                if let Some(&(_, near)) = self.run.get(self.served + NEAR) {
                    preview.near(near);
                }
                self.served += 1;
                Some((time, event))
            }
            _ => self.slots.pop_due(limit),
        }
    }
}
