//! Choosing the width and number of buckets from what the queue has lately done.

use std::ops::RangeInclusive;

use crate::units::Time;

/// A prime, so that it is unlikely to fall in step with a model's own rhythm.
const PUSHES_PER_SAMPLE: u64 = 31;
const SAMPLES_PER_REVIEW: u64 = 256;
const PUSHES_PER_REVIEW: u64 = PUSHES_PER_SAMPLE * SAMPLES_PER_REVIEW;
/// Events per bucket: enough to share the cost of opening it, and few enough to be sorted in the nearest cache.
const FILLS: RangeInclusive<u64> = 16..=1024;
/// Between those, a bucket has this share of all events, so that few are pushed into one that is open.
const BUCKETS_IN_USE: u64 = 32;
/// Buckets this many doublings wider than the target send most pushes to the front's heap.
const CROWDED_SHIFTS: u32 = 4;
/// At most one push in this many should fall beyond the ring.
const OVERFLOW_ODDS: u64 = 32;
/// A push onto a heap costs about as much as moving this many events in a rebuild.
const HEAP_COST: u64 = 8;
const MIN_BUCKETS: usize = 256;
const MAX_BUCKETS: usize = 1 << 22;
const FIRST_SHIFT: u32 = 20;

/// Fixes the width or the number of the event queue's buckets.
///
/// Whatever is not fixed tunes itself, which is nearly always best. Results never depend on it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct QueueTuning {
    shift: Option<u32>,
    buckets: Option<usize>,
}

impl QueueTuning {
    /// The default: the queue tunes both.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fixes the time that a bucket spans. The queue may round it, by less than a factor of two.
    #[must_use]
    pub fn bucket_width(self, width: Time) -> Self {
        Self { shift: Some(width.as_nanos().max(1).ilog2()), ..self }
    }

    /// Fixes the number of buckets. The queue may round it likewise, and keeps it to a few million.
    #[must_use]
    pub fn bucket_count(self, count: usize) -> Self {
        Self { buckets: Some(count.min(MAX_BUCKETS).next_power_of_two()), ..self }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Layout {
    /// A bucket spans 2^`shift` nanoseconds.
    pub shift: u32,
    pub buckets: usize,
}

impl Layout {
    #[inline]
    pub fn bucket_of(self, time: Time) -> u64 {
        time.as_nanos() >> self.shift
    }
}

pub(super) struct Tuner {
    pub last_popped: Time,
    until_sample: u64,
    fixed: QueueTuning,
    seen: Window,
    /// Work to be done before another rebuild, so that rebuilding costs a constant per event.
    debt: u64,
}

/// The queue's state at a review.
#[derive(Clone, Copy, Default)]
pub(super) struct Reading {
    pub len: usize,
    /// How many events have ever gone to a heap.
    pub heap_pushes: u64,
}

/// What happened since the last review.
struct Window {
    start: Time,
    at_start: Reading,
    samples: u64,
    buckets: u64,
    removed: u64,
    /// Samples, by the highest bit of their delay.
    delays: [u32; 64],
}

impl Window {
    fn new(start: Time, at_start: Reading) -> Self {
        Self { start, at_start, samples: 0, buckets: 0, removed: 0, delays: [0; 64] }
    }
}

impl Tuner {
    pub fn new(fixed: QueueTuning) -> Self {
        let seen = Window::new(Time::ZERO, Reading::default());
        Self { last_popped: Time::ZERO, until_sample: PUSHES_PER_SAMPLE, fixed, seen, debt: 0 }
    }

    pub fn first_layout(&self) -> Layout {
        let QueueTuning { shift, buckets } = self.fixed;
        Layout { shift: shift.unwrap_or(FIRST_SHIFT), buckets: buckets.unwrap_or(MIN_BUCKETS) }
    }

    /// Returns whether this push is to be sampled.
    #[inline(always)]
    pub fn count_push(&mut self) -> bool {
        self.until_sample -= 1;
        self.until_sample == 0
    }

    /// Returns whether a review is due.
    pub fn sample(&mut self, time: Time) -> bool {
        let delay = (time - self.last_popped).as_nanos();
        self.until_sample = PUSHES_PER_SAMPLE;
        self.seen.delays[(delay | 1).ilog2() as usize] += 1;
        self.seen.samples += 1;
        self.seen.samples >= SAMPLES_PER_REVIEW
    }

    pub fn note_bucket(&mut self) {
        self.seen.buckets += 1;
    }

    /// Events have left the queue without being popped.
    pub fn note_removed(&mut self, count: usize) {
        self.seen.removed += count as u64;
    }

    pub fn restart(&mut self, reading: Reading) {
        self.seen = Window::new(self.last_popped, reading);
    }

    /// A better layout, if there is one worth a rebuild.
    pub fn review(&mut self, layout: Layout, now: Reading) -> Option<Layout> {
        let heap_pushes = now.heap_pushes - self.seen.at_start.heap_pushes;
        self.debt = self.debt.saturating_sub(PUSHES_PER_REVIEW + HEAP_COST * heap_pushes);

        // By Little's law this many full buckets span dozens of times the mean delay.
        let wanted = (now.len / 8).clamp(MIN_BUCKETS, MAX_BUCKETS).next_power_of_two();
        let buckets = self.fixed.buckets.unwrap_or(wanted);
        let shift =
            self.fixed.shift.unwrap_or_else(|| self.best_shift(layout.shift, buckets, now.len));

        // A step of slack keeps a load on the boundary from rebuilding for ever.
        let too_wide = shift < layout.shift && layout.shift != self.shift_for_reach(buckets) + 1;
        let too_short =
            layout.shift < self.shift_for_reach(layout.buckets) && buckets > layout.buckets;
        let worthwhile = (shift > layout.shift || too_wide || too_short) && self.debt == 0;
        worthwhile.then(|| {
            self.debt = 4 * now.len as u64;
            Layout { shift, buckets }
        })
    }

    /// Buckets narrow enough for the density of events, and wide enough to reach the far ones.
    /// Where no width is both, the one that sends fewer events to a heap.
    fn best_shift(&self, shift: u32, buckets: usize, len: usize) -> u32 {
        let (narrow, wide) = (self.shift_for_fill(shift, len), self.shift_for_reach(buckets));
        let shorter_than = |bits: u32| self.seen.delays.iter().take(bits as usize).sum::<u32>();
        let overflowing = SAMPLES_PER_REVIEW as u32 - shorter_than(narrow + buckets.ilog2());
        let spilling = if wide > narrow + CROWDED_SHIFTS { shorter_than(wide) } else { 0 };
        if spilling > overflowing { narrow } else { narrow.max(wide) }
    }

    /// The narrowest buckets with which the ring holds nearly all that is pushed.
    fn shift_for_reach(&self, buckets: usize) -> u32 {
        let mut beyond = 0;
        let highest = self.seen.delays.iter().rposition(|&count| {
            beyond += u64::from(count);
            beyond > SAMPLES_PER_REVIEW / OVERFLOW_ODDS
        });
        highest.map_or(0, |bit| bit as u32 + 1).saturating_sub(buckets.ilog2()).min(63)
    }

    fn shift_for_fill(&self, shift: u32, len: usize) -> u32 {
        let Window { start, at_start, buckets, removed, .. } = self.seen;
        let pops = (at_start.len as u64 + PUSHES_PER_REVIEW).saturating_sub(len as u64 + removed);
        let elapsed = (self.last_popped - start).as_nanos();
        let fill = (len as u64 / BUCKETS_IN_USE).clamp(*FILLS.start(), *FILLS.end());
        let shift_for = |span: u64| (span.saturating_mul(fill) / pops).max(1).ilog2();
        if pops < PUSHES_PER_REVIEW / 4 {
            shift
        } else if pops > 2 * fill * (buckets + 1) {
            // Idle gaps between bursts say nothing of how dense the bursts are.
            let busy = elapsed.min((buckets + 1).saturating_mul(1 << shift));
            shift_for(busy).min(shift.saturating_sub(1))
        } else if 3 * pops < fill * buckets {
            shift_for(elapsed).max(shift + 1).min(63)
        } else {
            shift
        }
    }
}
