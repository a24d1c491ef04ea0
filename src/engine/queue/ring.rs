//! The ring of unsorted buckets.
//!
//! A bucket is a list of chunks from one shared pool. Memory therefore follows the number of
//! events, not the fullest that each bucket has ever been, and a steady load allocates nothing.

use super::{Entry, Rank};
use crate::engine::large_table;
use crate::units::Time;

const CHUNK: usize = 32;

pub(super) struct Ring<T> {
    buckets: Vec<Bucket>,
    occupied: Occupancy,
    slots: Vec<Entry<T>>,
    next_chunk: Vec<u32>,
    free_chunks: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Bucket {
    earliest: Time,
    first_chunk: u32,
    /// One past the last slot written; zero for an empty bucket.
    end: u32,
}

const EMPTY: Bucket = Bucket { earliest: Time::MAX, first_chunk: 0, end: 0 };

impl Bucket {
    #[inline]
    fn ends_in(self, chunk: u32) -> bool {
        chunk == self.end.wrapping_sub(1) / CHUNK as u32
    }

    #[inline]
    fn chunks(self, next_chunk: &[u32]) -> impl Iterator<Item = u32> {
        let next = move |&chunk: &u32| (!self.ends_in(chunk)).then(|| next_chunk[chunk as usize]);
        std::iter::successors((self.end > 0).then_some(self.first_chunk), next)
    }

    /// What it has in one of its chunks.
    #[inline]
    fn part<E>(self, chunk: u32, slots: &[E]) -> &[E] {
        let start = chunk as usize * CHUNK;
        &slots[start..if self.ends_in(chunk) { self.end as usize } else { start + CHUNK }]
    }
}

impl<T: Copy> Ring<T> {
    /// `buckets` is a power of two.
    pub fn new(buckets: usize) -> Self {
        Self {
            buckets: vec![EMPTY; buckets],
            occupied: Occupancy::new(buckets),
            slots: Vec::new(),
            next_chunk: Vec::new(),
            free_chunks: Vec::new(),
        }
    }

    #[inline]
    fn index_of(&self, bucket: u64) -> usize {
        bucket as usize & (self.buckets.len() - 1)
    }

    #[inline(always)]
    pub fn push(&mut self, bucket: u64, entry: Entry<T>) {
        let index = self.index_of(bucket);
        let bucket = &mut self.buckets[index];
        bucket.earliest = bucket.earliest.min(entry.time);
        let mut slot = bucket.end as usize;
        if slot.is_multiple_of(CHUNK) {
            slot = self.add_chunk(index, entry.event);
        } else {
            bucket.end += 1;
        }
        self.slots[slot] = entry;
    }

    /// Returns its first slot, for the caller to fill.
    #[inline(never)]
    fn add_chunk(&mut self, index: usize, event: T) -> usize {
        let chunk = self.free_chunks.pop().unwrap_or_else(|| {
            assert!(self.slots.len() + CHUNK < u32::MAX as usize, "over 4 billion pending events");
            large_table::reserve(&mut self.slots, CHUNK);
            self.slots.resize(
                self.slots.len() + CHUNK,
                Entry { time: Time::ZERO, rank: Rank::FIRST, event },
            );
            self.next_chunk.push(0);
            self.free_chunks.reserve(self.next_chunk.len());
            self.next_chunk.len() as u32 - 1
        });
        let bucket = &mut self.buckets[index];
        match bucket.end as usize {
            0 => {
                bucket.first_chunk = chunk;
                self.occupied.set(index);
            }
            end => self.next_chunk[end / CHUNK - 1] = chunk,
        }
        bucket.end = chunk * CHUNK as u32 + 1;
        chunk as usize * CHUNK
    }

    /// The earliest time in the first occupied bucket, going round from `bucket`.
    pub fn earliest_from(&self, bucket: u64) -> Option<Time> {
        let from = self.index_of(bucket);
        let index = self.occupied.first_from(from).or_else(|| self.occupied.first_from(0))?;
        Some(self.buckets[index].earliest)
    }

    /// The events of the buckets that follow `bucket`, each with the earliest time of its own.
    pub fn after(&self, bucket: u64) -> impl Iterator<Item = (Time, &Entry<T>)> {
        let start = self.index_of(bucket);
        let from = move |index| {
            std::iter::successors(self.occupied.first_from(index), move |&index| {
                self.occupied.first_from(Some(index + 1).filter(|&next| next < self.buckets.len())?)
            })
        };
        from(start).chain(from(0).take_while(move |&index| index < start)).flat_map(move |index| {
            let bucket = self.buckets[index];
            let chunks = bucket.chunks(&self.next_chunk);
            let entries = chunks.flat_map(move |chunk| bucket.part(chunk, &self.slots));
            entries.map(move |entry| (bucket.earliest, entry))
        })
    }

    /// Empties a bucket. Returns its events, in the order that it was filled.
    #[inline]
    pub fn take(&mut self, bucket: u64) -> impl Iterator<Item = &[Entry<T>]> + Clone {
        let (index, first_freed) = (self.index_of(bucket), self.free_chunks.len());
        let (bucket, slots) = (std::mem::replace(&mut self.buckets[index], EMPTY), &self.slots);
        self.occupied.clear(index);
        self.free_chunks.extend(bucket.chunks(&self.next_chunk));
        self.free_chunks[first_freed..].iter().map(move |&chunk| bucket.part(chunk, slots))
    }

    /// Empties every bucket, and changes their number.
    pub fn drain_all_and_resize(&mut self, buckets: usize, into: &mut Vec<Entry<T>>) {
        let mut from = 0;
        while let Some(index) = self.occupied.first_from(from) {
            into.extend(self.take(index as u64).flatten());
            from = index;
        }
        if buckets != self.buckets.len() {
            self.buckets = vec![EMPTY; buckets];
            self.occupied = Occupancy::new(buckets);
        }
    }
}

/// A bit per bucket, and a bit per word of those, so that finding the next event skips 4,096
/// empty buckets at a time.
struct Occupancy {
    words: Vec<u64>,
    summary: Vec<u64>,
}

impl Occupancy {
    fn new(buckets: usize) -> Self {
        let words = buckets.div_ceil(64);
        Self { words: vec![0; words], summary: vec![0; words.div_ceil(64)] }
    }

    #[inline]
    fn set(&mut self, index: usize) {
        let word = index / 64;
        self.words[word] |= 1 << (index % 64);
        self.summary[word / 64] |= 1 << (word % 64);
    }

    #[inline]
    fn clear(&mut self, index: usize) {
        let word = index / 64;
        self.words[word] &= !(1 << (index % 64));
        self.summary[word / 64] &= !(u64::from(self.words[word] == 0) << (word % 64));
    }

    #[inline]
    fn first_from(&self, index: usize) -> Option<usize> {
        let word = index / 64;
        first_bit(&self.words[..=word], index).or_else(|| {
            let word = first_bit(&self.summary, word + 1)?;
            first_bit(&self.words, word * 64)
        })
    }
}

#[inline]
fn first_bit(words: &[u64], from: usize) -> Option<usize> {
    let mut index = from / 64;
    let mut word = words.get(index)? & (u64::MAX << (from % 64));
    while word == 0 {
        index += 1;
        word = *words.get(index)?;
    }
    Some(index * 64 + word.trailing_zeros() as usize)
}
