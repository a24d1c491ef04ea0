//! The current bucket: a sorted run, and a heap for events that cut into it.

use std::collections::VecDeque;

use super::heap::Heap;
use crate::units::Time;

/// Every event in `inserted` is earlier than the last of `run`. So `run` empties last, and on a
/// tie its event is the one that was pushed first.
pub(super) struct Front<T> {
    run: VecDeque<(Time, T)>,
    inserted: Heap<T>,
}

impl<T> Front<T> {
    pub fn new() -> Self {
        Self { run: VecDeque::new(), inserted: Heap::new() }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.run.is_empty()
    }

    /// Adds an event that is known to be the latest.
    #[inline]
    pub fn append(&mut self, time: Time, event: T) {
        self.run.push_back((time, event));
    }

    #[inline]
    pub fn push(&mut self, time: Time, event: T) {
        match self.run.back() {
            Some(&(last, _)) if time < last => self.inserted.push(time, event),
            _ => self.append(time, event),
        }
    }

    #[inline]
    pub fn next_time(&self) -> Option<Time> {
        let &(first, _) = self.run.front()?;
        Some(self.inserted.next_time().map_or(first, |inserted| inserted.min(first)))
    }

    #[inline]
    pub fn pop_due(&mut self, limit: Time) -> Option<(Time, T)> {
        let &(first, _) = self.run.front()?;
        match self.inserted.next_time() {
            Some(inserted) if inserted < first && inserted <= limit => self.inserted.pop(),
            _ if first <= limit => self.run.pop_front(),
            _ => None,
        }
    }
}
