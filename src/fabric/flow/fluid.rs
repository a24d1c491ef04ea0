//! The wait of a real frame behind the imaginary ones of fluid flows, at one lane.

use super::Misses;
use super::backlog::FluidQueue;
use crate::engine::Rng;
use crate::nodes::QueuePolicy;
use crate::units::{FineTime, Size, Time, bytes};

/// Where the frames of a flow set come from. They come one at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::fabric) enum Origin {
    /// A flow that starts at this device.
    Flow(usize),
    Edge(u32),
    Port(u32),
    /// The smallest of very many sets, taken together.
    Rest,
}

/// The fluid flows that share an origin and a lane. Rates are in bits per second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct FlowSet {
    pub origin: Origin,
    pub rate: f64,
    pub elastic_rate: f64,
    frames_per_second: f64,
    /// The sum of its flows' slowest links so far, and the speed of the link that they share.
    narrowest: f64,
    link: f64,
}

impl FlowSet {
    pub fn new(origin: Origin, link: f64) -> Self {
        Self { origin, rate: 0.0, elastic_rate: 0.0, frames_per_second: 0.0, narrowest: 0.0, link }
    }

    pub fn add(&mut self, rate: f64, frame: Size, narrowest: f64, is_elastic: bool) {
        self.rate += rate;
        self.elastic_rate += if is_elastic { rate } else { 0.0 };
        self.frames_per_second += rate / (8 * frame.as_bytes()) as f64;
        self.narrowest += narrowest;
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            origin: Origin::Rest,
            rate: self.rate + other.rate,
            elastic_rate: self.elastic_rate + other.elastic_rate,
            frames_per_second: self.frames_per_second + other.frames_per_second,
            narrowest: self.peak() + other.peak(),
            link: f64::INFINITY,
        }
    }

    /// The mean size of its frames, in bytes.
    pub fn frame(&self) -> f64 {
        self.rate / self.frames_per_second / 8.0
    }

    /// The rate at which its frames come when they are back to back.
    pub fn peak(&self) -> f64 {
        self.narrowest.min(self.link).clamp(self.rate, self.rate * 1e6)
    }
}

pub(in crate::fabric) struct Fluid {
    given: (Vec<FlowSet>, FineTime, Option<QueuePolicy>),
    backlog: FluidQueue,
    slots: Option<Slots>,
    rng: Rng,
}

/// The rule of mrnes for a single flow set. Time is cut into slots of one imaginary frame, and
/// those slots that a real frame takes bring no imaginary one.
struct Slots {
    origin: Origin,
    length: FineTime,
    chance: f64,
    /// The slots with a frame before one without, in which the backlog shrinks.
    busy_run: Misses,
    /// One set cannot leave more than one frame behind.
    has_backlog: bool,
    last_real_end: FineTime,
}

impl Fluid {
    pub(super) fn new(rng: Rng) -> Self {
        Self {
            given: (Vec::new(), FineTime::ZERO, None),
            backlog: FluidQueue::default(),
            slots: None,
            rng,
        }
    }

    /// From `now` on, the lane has these flow sets. It is busy with real frames until `free_at`.
    pub(super) fn change(
        &mut self,
        sets: Vec<FlowSet>,
        per_byte: FineTime,
        buffer: Option<QueuePolicy>,
        is_mrnes: bool,
        now: Time,
        free_at: FineTime,
    ) {
        let given = (sets, per_byte, buffer);
        if given == self.given {
            return;
        }
        let room = |frame: f64| buffer.and_then(|limits| limits.room_for(bytes(frame as u64)));
        self.backlog.change(&given.0, per_byte.as_nanos(), room, now, free_at, &mut self.rng);
        self.slots = match given.0[..] {
            [set] if is_mrnes => {
                let chance = (set.rate * per_byte.as_nanos() / 8e9).min(1.0);
                Some(Slots {
                    origin: set.origin,
                    length: FineTime::from_nanos(per_byte.as_nanos() * set.frame()),
                    chance,
                    busy_run: Misses::new((1.0 - chance).max(f64::MIN_POSITIVE)),
                    has_backlog: false,
                    last_real_end: free_at.max(FineTime::of(now)),
                })
            }
            _ => None,
        };
        self.given = given;
    }

    /// When the last imaginary frame leaves, if no more are to come.
    pub(super) fn ends_at(&self) -> Option<FineTime> {
        self.given.0.is_empty().then(|| self.backlog.clear_at())
    }

    /// When a real frame that `came`, and is at the head of the queue from `earliest`, starts its
    /// `service`. `None` if it found the buffer full. `origin` is the set that it came with, and how
    /// long it took on their link.
    #[inline]
    pub fn admit(
        &mut self,
        came: Time,
        earliest: FineTime,
        service: FineTime,
        origin: Option<(Origin, FineTime)>,
    ) -> Option<FineTime> {
        let Some(slots) = &mut self.slots else {
            return self.backlog.admit(came, earliest, service, origin, &mut self.rng);
        };
        let came = FineTime::of(came);
        let idle = ((came - slots.last_real_end).as_nanos() / slots.length.as_nanos()).floor();
        let backlog = slots.has_backlog && slots.busy_run.draw(&mut self.rng) >= idle;
        let is_rival = origin.is_none_or(|(origin, _)| origin != slots.origin);
        let arrives = is_rival && self.rng.chance(slots.chance);
        let goes_ahead = arrives && self.rng.chance(0.5);
        let start =
            earliest.max(came + slots.length * (u64::from(backlog) + u64::from(goes_ahead)));
        slots.has_backlog = arrives && !goes_ahead;
        slots.last_real_end = start + service;
        Some(start)
    }

    /// Whether its imaginary frames take time from a run of real ones.
    pub fn takes_bandwidth(&self) -> bool {
        self.slots.is_none()
    }

    /// In nanoseconds, for a frame that comes with the set of `origin`.
    pub fn mean_wait(&self, origin: Option<Origin>) -> f64 {
        self.backlog.mean_wait(origin)
    }
}
