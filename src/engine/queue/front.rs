//! The events of the buckets that have been opened, in order.
//!
//! A bucket is sorted by counting as it is opened. An event that comes later is slid in from the nearer end of the
//! row, or goes to a heap if it belongs far from both.

use std::collections::BinaryHeap;

use super::tuner::Layout;
use super::{Entry, Rank};
use crate::units::Time;

/// How many events an insertion may move.
const REACH: usize = 48;
/// A bucket is counted into 2 to this power times as many slots as it has events, or up to twice that.
const SPARE_BITS: u32 = 1;

pub(super) struct Front<T> {
    /// Those before `next` have been taken.
    row: Vec<Entry<T>>,
    next: usize,
    heap: BinaryHeap<Entry<T>>,
    /// How many events have ever gone to the heap.
    pub spills: u64,
    counts: Vec<u32>,
}

impl<T: Copy> Front<T> {
    pub fn new() -> Self {
        Self { row: Vec::new(), next: 0, heap: BinaryHeap::new(), spills: 0, counts: Vec::new() }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.row.len() - self.next + self.heap.len()
    }

    /// Adds a bucket that is later than all that it has. `chunks` are its events.
    #[inline]
    pub fn open<'a>(&mut self, chunks: impl Iterator<Item = &'a [Entry<T>]> + Clone, layout: Layout)
    where
        T: 'a,
    {
        self.drop_taken();
        let Some(&filler) = chunks.clone().flatten().next() else { return };
        let (start, count) = (self.row.len(), chunks.clone().map(<[_]>::len).sum::<usize>());
        let bits = (count.ilog2() + 1 + SPARE_BITS).min(layout.shift);
        let (shift, mask) = (layout.shift - bits, (1 << bits) - 1);
        let slot_of = |entry: &Entry<T>| (entry.time.as_nanos() >> shift) as usize & mask;

        self.counts.clear();
        self.counts.resize(mask + 1, 0);
        let counts = &mut self.counts[..=mask];
        for chunk in chunks.clone() {
            for entry in chunk {
                counts[slot_of(entry)] += 1;
            }
        }
        let mut before = 0;
        for count in counts.iter_mut() {
            before += std::mem::replace(count, before);
        }
        self.row.resize(start + count, filler);
        let bucket = &mut self.row[start..];
        for chunk in chunks {
            for entry in chunk {
                let position = &mut counts[slot_of(entry)];
                bucket[*position as usize] = *entry;
                *position += 1;
            }
        }
        finish_sorting(bucket);
    }

    fn drop_taken(&mut self) {
        self.row.drain(..self.next);
        self.next = 0;
    }

    #[inline(never)]
    pub fn push(&mut self, time: Time, rank: Rank, event: T) {
        let entry = Entry { time, rank, event };
        let (key, waiting) = (entry.key(), &self.row[self.next..]);
        let is_before = |other: &Entry<T>| key < other.key();
        let is_near_start = waiting.get(REACH).or(waiting.last()).is_some_and(is_before);
        if is_near_start && self.next > 0 {
            self.next -= 1;
            let mut free = self.next;
            while !is_before(&self.row[free + 1]) {
                self.row[free] = self.row[free + 1];
                free += 1;
            }
            self.row[free] = entry;
        } else if !waiting.iter().nth_back(REACH).is_some_and(is_before) {
            if self.row.len() == self.row.capacity() && self.next >= waiting.len() {
                self.drop_taken();
            }
            self.row.push(entry);
            slide_last_back(&mut self.row[self.next..]);
        } else {
            self.spills += 1;
            self.heap.push(entry);
        }
    }

    /// The events that are in order.
    #[inline(always)]
    pub fn row(&self) -> &[Entry<T>] {
        self.row.get(self.next..).unwrap_or_default()
    }

    #[inline(always)]
    pub fn first(&self) -> Option<&Entry<T>> {
        self.row.get(self.next).max(self.heap.peek())
    }

    /// Takes the first, if it `is_due`.
    #[inline(always)]
    pub fn pop_if(&mut self, is_due: impl FnOnce(&Entry<T>) -> bool) -> Option<Entry<T>> {
        if let Some(first) = self.heap.peek()
            && self.row.get(self.next).is_none_or(|other| first.time <= other.time)
        {
            self.bring_forward();
        }
        let first = self.row.get(self.next).filter(|first| is_due(first))?;
        self.next += 1;
        Some(Entry { time: first.time, rank: first.rank, event: first.event })
    }

    /// Moves the heap's first to the row, if it is before that.
    #[inline(never)]
    fn bring_forward(&mut self) {
        if self.heap.peek() > self.row.get(self.next)
            && let Some(first) = self.heap.pop()
        {
            if self.next == 0 {
                self.row.insert(0, first);
            } else {
                self.next -= 1;
                self.row[self.next] = first;
            }
        }
    }

    pub fn roughly_in_order(&self) -> impl Iterator<Item = (Time, &Entry<T>)> {
        let first = self.first().map_or(Time::ZERO, |first| first.time);
        let row = self.row[self.next..].iter().map(|entry| (entry.time, entry));
        self.heap.iter().map(move |entry| (first, entry)).chain(row)
    }

    pub fn drain(&mut self, into: &mut Vec<Entry<T>>) {
        self.drop_taken();
        into.append(&mut self.row);
        into.extend(self.heap.drain());
    }
}

/// Puts the last of `row` in its place among the rest, which are in order. Returns how far that was.
#[inline(always)]
fn slide_last_back<T: Copy>(row: &mut [Entry<T>]) -> usize {
    let Some((&entry, _)) = row.split_last() else { return 0 };
    let mut free = row.len() - 1;
    while free > 0 && entry.key() < row[free - 1].key() {
        row[free] = row[free - 1];
        free -= 1;
    }
    row[free] = entry;
    row.len() - 1 - free
}

/// An insertion sort, for events that are nearly in order. It gives way to a general one where they are not.
#[inline]
fn finish_sorting<T: Copy>(bucket: &mut [Entry<T>]) {
    let mut moves = 0;
    for last in 1..bucket.len() {
        if bucket[last].key() < bucket[last - 1].key() {
            moves += slide_last_back(&mut bucket[..=last]);
            if moves > 8 * bucket.len() {
                return bucket.sort_unstable_by_key(Entry::key);
            }
        }
    }
}
