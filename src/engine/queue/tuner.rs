//! Choosing the width and number of buckets from what the queue has lately done.

use crate::units::Time;

const POPS_PER_REVIEW: u64 = 2048;
/// Events per bucket: enough to share the cost of opening it, few enough to sort at once.
const TARGET_FILL: u64 = 12;
const MIN_FILL: u64 = 4;
const MAX_FILL: u64 = 32;
const MIN_BUCKETS: usize = 256;
const MAX_BUCKETS: usize = 1 << 22;
const FIRST_SHIFT: u32 = 14;

/// Fixes the width or the number of an [`EventQueue`](super::EventQueue)'s buckets.
///
/// Whatever is not fixed tunes itself, which is nearly always best. Results never depend on it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct QueueTuning {
    shift: Option<u32>,
    buckets: Option<usize>,
}

impl QueueTuning {
    /// Nothing fixed.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fixes the time that a bucket spans, rounded down to a power of two nanoseconds.
    #[must_use]
    pub fn bucket_width(self, width: Time) -> Self {
        Self { shift: Some(width.as_nanos().max(1).ilog2()), ..self }
    }

    /// Fixes the number of buckets, rounded up to a power of two and at most 4,194,304.
    /// Each costs 16 bytes.
    #[must_use]
    pub fn bucket_count(self, count: usize) -> Self {
        Self { buckets: Some(count.min(MAX_BUCKETS).next_power_of_two()), ..self }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Layout {
    /// A bucket spans 2^`shift` nanoseconds.
    shift: u32,
    pub buckets: usize,
}

impl Layout {
    #[inline]
    pub fn bucket_of(self, time: Time) -> u64 {
        time.as_nanos() >> self.shift
    }
}

pub(super) struct Tuner {
    fixed: QueueTuning,
    seen: Window,
    last_popped: Time,
    /// Pops to wait before another rebuild, so that rebuilding costs a constant per event.
    debt: u64,
}

/// What happened since the last review.
#[derive(Default)]
struct Window {
    start: Time,
    pops: u64,
    instants: u64,
    buckets: u64,
    overflows: u64,
}

impl Tuner {
    pub fn new(fixed: QueueTuning) -> Self {
        Self { fixed, seen: Window::default(), last_popped: Time::ZERO, debt: 0 }
    }

    pub fn first_layout(&self) -> Layout {
        self.constrain(Layout { shift: FIRST_SHIFT, buckets: MIN_BUCKETS })
    }

    pub fn last_popped(&self) -> Time {
        self.last_popped
    }

    #[inline]
    pub fn note_pop(&mut self, time: Time) {
        self.seen.pops += 1;
        self.seen.instants += u64::from(time != self.last_popped);
        self.last_popped = time;
    }

    #[inline]
    pub fn note_bucket(&mut self) {
        self.seen.buckets += 1;
    }

    #[inline]
    pub fn note_overflow(&mut self) {
        self.seen.overflows += 1;
    }

    #[inline]
    pub fn review_is_due(&self) -> bool {
        self.seen.pops >= POPS_PER_REVIEW
    }

    pub fn forget(&mut self) {
        self.seen = Window { start: self.last_popped, ..Window::default() };
    }

    /// A better layout for a queue of `len` events, if there is one worth a rebuild.
    pub fn review(&mut self, layout: Layout, len: usize) -> Option<Layout> {
        // By Little's law this many buckets span several times the mean delay.
        let wanted = (len / 2).clamp(MIN_BUCKETS, MAX_BUCKETS).next_power_of_two();
        let overflowing = self.seen.overflows > self.seen.pops / 16;
        let buckets = if overflowing { wanted.max(layout.buckets) } else { layout.buckets };
        let shift = self.better_shift(layout.shift, overflowing && buckets == layout.buckets);
        let buckets = if shift == layout.shift { buckets } else { wanted };
        let better = self.constrain(Layout { shift, buckets });

        self.debt = self.debt.saturating_sub(self.seen.pops).min(2 * len as u64);
        self.forget();
        (better != layout && self.debt == 0).then(|| {
            self.debt = 2 * len as u64;
            better
        })
    }

    fn better_shift(&self, shift: u32, ring_is_short: bool) -> u32 {
        let Window { start, pops, instants, buckets, .. } = self.seen;
        let elapsed = (self.last_popped - start).as_nanos();
        let shift_for = |span: u64, events: u64| {
            (span.saturating_mul(TARGET_FILL) / events.max(1)).max(1).ilog2()
        };
        // No width parts events of one instant, so crowding is judged by distinct instants.
        if instants > MAX_FILL * buckets.max(1) {
            let busy = elapsed.min(buckets.max(1).saturating_mul(1 << shift));
            shift_for(busy, instants).min(shift.saturating_sub(1))
        } else if pops < MIN_FILL * buckets {
            shift_for(elapsed, pops).max(shift + 1).min(63)
        } else if ring_is_short && instants < MIN_FILL * buckets {
            shift_for(elapsed / TARGET_FILL, instants).max(shift + 1).min(63)
        } else {
            shift
        }
    }

    fn constrain(&self, layout: Layout) -> Layout {
        Layout {
            shift: self.fixed.shift.unwrap_or(layout.shift),
            buckets: self.fixed.buckets.unwrap_or(layout.buckets),
        }
    }
}
