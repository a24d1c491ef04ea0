//! Delay lanes: a FIFO for each of the most common delays.
//!
//! Events that are scheduled the same delay ahead come due in the order that they were scheduled, whichever
//! nodes they belong to. Of two that are due at one instant, that with the longer delay was scheduled first.

use std::cmp::Reverse;
use std::hint::black_box;

use smallvec::SmallVec;

use super::RingBuffer;
use crate::units::{Time, ns};

/// Each lane costs every event a comparison.
const LANES: usize = 4;
const SAMPLES_PER_REVIEW: usize = 128;
/// How many of those samples earn a delay a lane.
const LEAST_SAMPLES: usize = 5;
/// A prime, so that it is unlikely to fall in step with a model's own rhythm.
const PUSHES_PER_SAMPLE: u32 = 251;
/// Delays from here up get no lane, so 32 bits say enough of any delay to break a tie.
pub(crate) const LONG_DELAY: Time = ns(u32::MAX as u64);

/// A lane takes every event of its delay, and takes on another delay only when it is empty.
pub(crate) struct Lanes<T> {
    /// The longest delay first.
    lanes: [Lane<T>; LANES],
    samples: Vec<Time>,
    until_sample: u32,
    /// It starts small, so that a short run gets its lanes too.
    pushes_per_sample: u32,
}

#[repr(align(64))]
pub(crate) struct Lane<T> {
    delay: Time,
    /// The time of its first event, or `Time::MAX`.
    head: Time,
    events: RingBuffer<(Time, T)>,
}

impl<T: Default> Lanes<T> {
    pub fn new() -> Self {
        let lanes = std::array::from_fn(|number| Lane::new(ns((LANES - 1 - number) as u64)));
        Self { lanes, samples: Vec::new(), until_sample: 1, pushes_per_sample: 1 }
    }

    pub fn len(&self) -> usize {
        self.lanes.iter().map(|lane| lane.events.len()).sum()
    }

    /// The lane that must take an event with this delay, if there is one.
    #[inline(always)]
    pub fn for_delay(&mut self, delay: Time) -> Option<&mut Lane<T>> {
        self.until_sample -= 1;
        if self.until_sample == 0 {
            self.sample(delay);
        }
        self.lanes.iter_mut().find(|lane| lane.delay == delay)
    }

    /// The number of the lane with the next event, and that event's time or `Time::MAX`.
    #[inline(always)]
    pub fn first(&self) -> (usize, Time) {
        // Which lane is first tells which kind of node comes next. A branch here is mispredicted in place of the call
        // of that node, and found out much sooner, so the optimiser is kept from making it a select.
        let earlier = |a: (usize, Time), b: (usize, Time)| {
            if b.1 < a.1 {
                black_box(());
                b
            } else {
                a
            }
        };
        let [a, b, c, d] =
            std::array::from_fn::<_, LANES, _>(|number| (number, self.lanes[number].head));
        earlier(earlier(a, b), earlier(c, d))
    }

    #[inline(always)]
    pub fn lane(&mut self, number: usize) -> &mut Lane<T> {
        &mut self.lanes[number % LANES]
    }

    pub fn iter(&self) -> impl Iterator<Item = &Lane<T>> {
        self.lanes.iter()
    }

    /// Throws away the events for which `keep` is false.
    pub fn retain(&mut self, mut keep: impl FnMut(Time, &mut T) -> bool) {
        for lane in &mut self.lanes {
            lane.events.retain(|(time, event)| keep(*time, event));
            lane.head = lane.time_at(0);
        }
    }

    /// Gives back the memory of large lanes that are empty.
    pub fn shrink(&mut self) {
        for lane in &mut self.lanes {
            lane.events.shrink();
        }
    }

    #[cold]
    fn sample(&mut self, delay: Time) {
        self.samples.push(delay);
        if self.samples.len() == SAMPLES_PER_REVIEW {
            self.review();
            self.pushes_per_sample = PUSHES_PER_SAMPLE.min(self.pushes_per_sample * 2 + 1);
        }
        self.until_sample = self.pushes_per_sample;
    }

    fn review(&mut self) {
        self.samples.sort_unstable();
        let is_common = |run: &&[Time]| run.len() >= LEAST_SAMPLES && run[0] < LONG_DELAY;
        let runs = self.samples.chunk_by(PartialEq::eq).filter(is_common);
        let mut runs: SmallVec<[_; 32]> = runs.map(|run| (Reverse(run.len()), run[0])).collect();
        runs.sort_unstable();
        let common: SmallVec<[_; LANES]> =
            runs.iter().take(LANES).map(|&(_, delay)| delay).collect();
        for &delay in &common {
            let is_spare =
                |lane: &&mut Lane<T>| lane.events.is_empty() && !common.contains(&lane.delay);
            if self.lanes.iter().all(|lane| lane.delay != delay)
                && let Some(spare) = self.lanes.iter_mut().rev().find(is_spare)
            {
                spare.delay = delay;
            }
        }
        self.lanes.sort_unstable_by_key(|lane| Reverse(lane.delay));
        self.samples.clear();
    }
}

impl<T: Default> Lane<T> {
    fn new(delay: Time) -> Self {
        Self { delay, head: Time::MAX, events: RingBuffer::new() }
    }

    pub fn delay(&self) -> Time {
        self.delay
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.events.len()
    }

    /// The place of a new event, for the caller to fill.
    #[inline(always)]
    pub fn push(&mut self, time: Time) -> &mut T {
        // A branch, so that choosing the next event need not wait for `time` to be worked out.
        if self.events.is_empty() {
            black_box(());
            self.head = time;
        }
        let (due, event) = self.events.push();
        *due = time;
        event
    }

    /// The first event, for the caller to empty. Must not be empty.
    #[inline(always)]
    pub fn pop(&mut self) -> &mut T {
        self.head = self.time_at(1);
        &mut self.events.pop().1
    }

    /// Must not be empty.
    #[inline(always)]
    pub fn front(&self) -> &T {
        &self.events.front().1
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Time, T)> {
        self.events.iter()
    }

    /// The event that has so many before it.
    #[inline(always)]
    pub fn peek(&self, position: usize) -> Option<&T> {
        self.events.get(position).map(|(_, event)| event)
    }

    #[inline(always)]
    fn time_at(&self, position: usize) -> Time {
        self.events.get(position).map_or(Time::MAX, |&(time, _)| time)
    }
}
