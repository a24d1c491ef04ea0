//! The ring of unsorted buckets.
//!
//! A bucket is a list of small chunks from one shared pool. Memory therefore follows the number of
//! events, not the fullest that each bucket has ever been, and a steady load allocates nothing.

use crate::units::Time;

const CHUNK: usize = 8;

pub(super) struct Ring<T> {
    buckets: Vec<Bucket>,
    occupied: Occupancy,
    slots: Vec<Option<(Time, T)>>,
    next_chunk: Vec<u32>,
    free_chunks: Vec<u32>,
    /// Scratch space for sorting one bucket.
    chunks: Vec<u32>,
    keys: Vec<u64>,
}

#[derive(Clone, Copy)]
struct Bucket {
    earliest: Time,
    first_chunk: u32,
    /// One past the last slot written; zero for an empty bucket.
    end: u32,
}

const EMPTY: Bucket = Bucket { earliest: Time::MAX, first_chunk: 0, end: 0 };

impl<T> Ring<T> {
    /// `buckets` is a power of two.
    pub fn new(buckets: usize) -> Self {
        Self {
            buckets: vec![EMPTY; buckets],
            occupied: Occupancy::new(buckets),
            slots: Vec::new(),
            next_chunk: Vec::new(),
            free_chunks: Vec::new(),
            chunks: Vec::new(),
            keys: Vec::new(),
        }
    }

    #[inline]
    fn index_of(&self, bucket: u64) -> usize {
        bucket as usize & (self.buckets.len() - 1)
    }

    #[inline]
    pub fn push(&mut self, bucket: u64, time: Time, event: T) {
        let index = self.index_of(bucket);
        let mut slot = self.buckets[index].end as usize;
        if slot.is_multiple_of(CHUNK) {
            slot = self.add_chunk(index);
        }
        let bucket = &mut self.buckets[index];
        bucket.end = slot as u32 + 1;
        bucket.earliest = bucket.earliest.min(time);
        // The slot is empty. Not dropping it saves reading memory that is about to be overwritten.
        std::mem::forget(self.slots[slot].replace((time, event)));
    }

    /// Gives bucket `index` one more chunk, and returns that chunk's first slot.
    #[inline]
    fn add_chunk(&mut self, index: usize) -> usize {
        let chunk = self.free_chunks.pop().unwrap_or_else(|| self.grow_pool());
        match self.buckets[index].end as usize {
            0 => {
                self.buckets[index].first_chunk = chunk;
                self.occupied.set(index);
            }
            end => self.next_chunk[end / CHUNK - 1] = chunk,
        }
        chunk as usize * CHUNK
    }

    #[cold]
    fn grow_pool(&mut self) -> u32 {
        assert!(self.slots.len() + CHUNK < u32::MAX as usize, "over 4 billion pending events");
        self.slots.resize_with(self.slots.len() + CHUNK, || None);
        self.next_chunk.push(0);
        self.next_chunk.len() as u32 - 1
    }

    /// The earliest time in the first occupied bucket, going round from `bucket`.
    #[inline]
    pub fn earliest_from(&self, bucket: u64) -> Option<Time> {
        let from = self.index_of(bucket);
        let index = self.occupied.first_from(from).or_else(|| self.occupied.first_from(0))?;
        Some(self.buckets[index].earliest)
    }

    /// Empties a bucket in time order, with ties in the order they were pushed.
    #[inline]
    pub fn drain_sorted(&mut self, bucket: u64, mut take: impl FnMut(Time, T)) {
        let (len, earliest) = self.detach(self.index_of(bucket));
        let Self { slots, chunks, keys, .. } = self;
        let slot_at =
            |position: usize| chunks[position / CHUNK] as usize * CHUNK + position % CHUNK;
        let time_at = |position| slots[slot_at(position)].as_ref().map_or(earliest, |slot| slot.0);

        // Offset and position packed into one word sort fastest, where both fit.
        let mut all_offsets = 0;
        keys.clear();
        keys.extend((0..len).map(|position| {
            let offset = time_at(position).as_nanos() - earliest.as_nanos();
            all_offsets |= offset;
            offset << 32 | position as u64
        }));
        if all_offsets >> 32 == 0 {
            keys.sort_unstable();
        } else {
            keys.sort_unstable_by_key(|&key| (time_at(key as u32 as usize), key as u32));
        }

        for &key in keys.iter() {
            if let Some((time, event)) = slots[slot_at(key as u32 as usize)].take() {
                take(time, event);
            }
        }
    }

    /// Marks a bucket empty and its chunks free, and lists those chunks in `self.chunks`.
    /// Returns how many events they hold, and the earliest time.
    #[inline]
    fn detach(&mut self, index: usize) -> (usize, Time) {
        let bucket = std::mem::replace(&mut self.buckets[index], EMPTY);
        self.chunks.clear();
        let Some(last_slot) = (bucket.end as usize).checked_sub(1) else {
            return (0, bucket.earliest);
        };
        self.occupied.clear(index);
        let mut chunk = bucket.first_chunk;
        loop {
            self.chunks.push(chunk);
            self.free_chunks.push(chunk);
            if chunk as usize == last_slot / CHUNK {
                return ((self.chunks.len() - 1) * CHUNK + last_slot % CHUNK + 1, bucket.earliest);
            }
            chunk = self.next_chunk[chunk as usize];
        }
    }

    /// Empties every bucket, each in the order it was filled, and changes their number.
    pub fn drain_all_and_resize(&mut self, buckets: usize, into: &mut Vec<(Time, T)>) {
        let mut from = 0;
        while let Some(index) = self.occupied.first_from(from) {
            self.detach(index);
            for &chunk in &self.chunks {
                let slots = &mut self.slots[chunk as usize * CHUNK..][..CHUNK];
                into.extend(slots.iter_mut().filter_map(Option::take));
            }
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
