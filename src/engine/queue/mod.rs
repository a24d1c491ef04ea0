//! The ring-of-heaps event queue.
//!
//! An event lives in one of three places, by its bucket number (its time divided by the width):
//! the *front* for the current bucket, the *ring* for the next so many, and the *overflow* heap
//! beyond.

mod entry;
mod front;
mod ring;
mod tuner;

use std::collections::BinaryHeap;

use crate::units::Time;
pub(crate) use entry::{Entry, Rank};
use front::Front;
use ring::Ring;
pub use tuner::QueueTuning;
use tuner::{Layout, Reading, Tuner};

/// A long queue opens the next bucket while so many events are left, so that its user can look that far ahead.
const LOOKAHEAD: usize = 26;
const LONG: usize = 1024;

/// A priority queue by time, in which ties keep the order they were pushed in.
///
/// Near events go unsorted into a ring of time buckets, and a bucket is put in order when its turn
/// comes. Far events wait in a heap. The queue tunes its buckets to the events it sees, which
/// changes its speed and never its order. Events are small plain values: keep anything larger in a
/// table, and queue its index.
///
/// ```
/// use wirepace::{internal::EventQueue, ms};
///
/// let mut queue = EventQueue::new();
/// queue.push(ms(2), "late");
/// queue.push(ms(1), "first");
/// queue.push(ms(1), "second");
/// assert_eq!(queue.pop(), Some((ms(1), "first")));
/// assert_eq!(queue.pop(), Some((ms(1), "second")));
/// ```
pub struct EventQueue<T> {
    front: Front<T>,
    ring: Ring<T>,
    overflow: BinaryHeap<Entry<T>>,
    overflows: u64,
    /// The time of the next event beyond the front, or `Time::MAX`.
    beyond: Time,
    current_bucket: u64,
    /// The next bucket is opened when the front has no more events than this.
    least_in_front: usize,
    last_rank: Rank,
    layout: Layout,
    len: usize,
    tuner: Tuner,
}

impl<T: Copy> Default for EventQueue<T> {
    fn default() -> Self {
        Self::with_tuning(QueueTuning::default())
    }
}

impl<T> std::fmt::Debug for EventQueue<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("EventQueue").field("len", &self.len).field("layout", &self.layout).finish()
    }
}

impl<T: Copy> EventQueue<T> {
    /// An empty queue that tunes itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty queue that keeps to whatever `tuning` sets, and tunes the rest.
    pub fn with_tuning(tuning: QueueTuning) -> Self {
        let tuner = Tuner::new(tuning);
        let layout = tuner.first_layout();
        Self {
            front: Front::new(),
            ring: Ring::new(layout.buckets),
            overflow: BinaryHeap::new(),
            overflows: 0,
            least_in_front: 0,
            last_rank: Rank::FIRST,
            beyond: Time::MAX,
            current_bucket: 0,
            layout,
            len: 0,
            tuner,
        }
    }

    /// How many events wait.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether no event waits.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds an event. One that is earlier than the last popped simply comes out next.
    #[inline(always)]
    pub fn push(&mut self, time: Time, event: T) {
        let rank = self.new_rank();
        self.insert(Entry { time, rank, event });
    }

    /// The rank of an event that is pushed now. It can be kept for one whose time is not yet known.
    #[inline(always)]
    pub(crate) fn new_rank(&mut self) -> Rank {
        self.last_rank = self.last_rank.next();
        self.last_rank
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, entry: Entry<T>) {
        self.len += 1;
        self.place(entry);
        if self.tuner.count_push() {
            self.sample(entry.time);
        }
    }

    /// The time of the event that would be popped next.
    #[inline]
    pub fn next_time(&self) -> Option<Time> {
        (self.len > 0).then(|| self.front.first().map_or(self.beyond, |first| first.time))
    }

    /// Takes the earliest event.
    #[inline]
    pub fn pop(&mut self) -> Option<(Time, T)> {
        self.pop_due(Time::MAX)
    }

    /// Takes the earliest event, if its time is at most `limit`.
    #[inline]
    pub fn pop_due(&mut self, limit: Time) -> Option<(Time, T)> {
        self.take_due(limit).map(|entry| (entry.time, entry.event))
    }

    #[inline(always)]
    pub(crate) fn take_due(&mut self, limit: Time) -> Option<Entry<T>> {
        if self.front.len() <= self.least_in_front {
            self.open_next_bucket(limit);
        }
        let entry = self.front.pop_if(|first| first.time <= limit)?;
        (self.len, self.tuner.last_popped) = (self.len - 1, entry.time);
        Some(entry)
    }

    /// So many of the next events, or most of them, if those are known yet.
    #[inline(always)]
    pub(crate) fn upcoming<const COUNT: usize>(&self) -> Option<&[Entry<T>; COUNT]> {
        self.front.row().first_chunk()
    }

    /// Every event, each after a time that neither it nor any that follows is before.
    pub(crate) fn roughly_in_order(&self) -> impl Iterator<Item = (Time, &Entry<T>)> {
        let overflow =
            self.overflow.iter().flat_map(|entry| Some((self.overflow.peek()?.time, entry)));
        self.front.roughly_in_order().chain(self.ring.after(self.current_bucket)).chain(overflow)
    }

    /// Throws away the events for which `keep` is false.
    pub(crate) fn retain(&mut self, keep: impl FnMut(&Entry<T>) -> bool) {
        let before = self.len;
        self.rebuild(self.layout, keep);
        self.tuner.note_removed(before - self.len);
    }

    /// An entry is handed on in its parts, which stay in registers.
    #[inline(always)]
    fn place(&mut self, entry: Entry<T>) {
        let bucket = self.layout.bucket_of(entry.time);
        if bucket <= self.current_bucket {
            return self.front.push(entry.time, entry.rank, entry.event);
        }
        self.beyond = self.beyond.min(entry.time);
        if self.is_within_ring(bucket) {
            self.ring.push(bucket, entry);
        } else {
            self.push_beyond_ring(entry.time, entry.rank, entry.event);
        }
    }

    #[inline(never)]
    fn push_beyond_ring(&mut self, time: Time, rank: Rank, event: T) {
        self.overflows += 1;
        self.overflow.push(Entry { time, rank, event });
    }

    #[inline]
    fn is_within_ring(&self, bucket: u64) -> bool {
        bucket - self.current_bucket < self.layout.buckets as u64
    }

    /// It skips no empty bucket before it must, since whatever is then pushed for those goes to the front.
    #[inline(never)]
    fn open_next_bucket(&mut self, limit: Time) {
        if self.len == self.front.len() || self.least_in_front == 0 && self.beyond > limit {
            return;
        }
        self.current_bucket = self.layout.bucket_of(self.beyond);
        self.tuner.note_bucket();
        while let Some(&entry) = self.overflow.peek()
            && let bucket = self.layout.bucket_of(entry.time)
            && self.is_within_ring(bucket)
        {
            self.overflow.pop();
            self.ring.push(bucket, entry);
        }
        self.front.open(self.ring.take(self.current_bucket), self.layout);
        let in_ring = self.ring.earliest_from(self.current_bucket);
        self.beyond = in_ring.or_else(|| Some(self.overflow.peek()?.time)).unwrap_or(Time::MAX);
        let is_adjacent = self.layout.bucket_of(self.beyond) - self.current_bucket == 1;
        self.least_in_front = if is_adjacent && self.len >= LONG { LOOKAHEAD } else { 0 };
    }

    fn reading(&self) -> Reading {
        Reading { len: self.len, heap_pushes: self.overflows + self.front.spills }
    }

    #[cold]
    fn sample(&mut self, time: Time) {
        if !self.tuner.sample(time) {
            return;
        }
        if let Some(layout) = self.tuner.review(self.layout, self.reading()) {
            self.rebuild(layout, |_| true);
        }
        self.tuner.restart(self.reading());
    }

    fn rebuild(&mut self, layout: Layout, keep: impl FnMut(&Entry<T>) -> bool) {
        let start = self.next_time().unwrap_or(Time::MAX).min(self.tuner.last_popped);
        let mut entries = Vec::with_capacity(self.len);
        self.front.drain(&mut entries);
        self.ring.drain_all_and_resize(layout.buckets, &mut entries);
        entries.extend(self.overflow.drain());
        entries.retain(keep);
        (self.layout, self.len, self.beyond) = (layout, entries.len(), Time::MAX);
        (self.current_bucket, self.least_in_front) = (layout.bucket_of(start), 0);
        let is_current = |entry: &mut Entry<T>| layout.bucket_of(entry.time) == self.current_bucket;
        let current = Vec::from_iter(entries.extract_if(.., is_current));
        self.front.open(std::iter::once(&current[..]), layout);
        for entry in entries {
            self.place(entry);
        }
    }
}
