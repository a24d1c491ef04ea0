//! The wait of a real frame behind the imaginary ones of fluid flows, at one serialiser.

mod backlog;
mod work;

use crate::engine::Rng;
use crate::graph::{Context, Packet};
use crate::nodes::QueuePolicy;
use crate::units::{FineTime, Rate, Size, Time, bytes};
use backlog::FluidQueue;
pub(super) use work::FluidWork;

/// Where the frames of a flow set come from. They come one at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Inflow {
    /// A flow that starts at this device.
    Flow(usize),
    Edge(u32),
    Port(u32),
    /// The smallest of very many sets, taken together.
    Rest,
}

/// The fluid flows that share an inflow and a serialiser. Rates are in bits per second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FlowSet {
    pub inflow: Inflow,
    pub rate: f64,
    pub elastic_rate: f64,
    frames_per_second: f64,
    /// The sum of its flows' slowest links so far, and the speed of the link that they share.
    narrowest: f64,
    link: f64,
}

impl FlowSet {
    pub fn new(inflow: Inflow, link: f64) -> Self {
        Self { inflow, rate: 0.0, elastic_rate: 0.0, frames_per_second: 0.0, narrowest: 0.0, link }
    }

    pub fn add(&mut self, rate: f64, frame: Size, narrowest: f64, is_elastic: bool) {
        self.rate += rate;
        self.elastic_rate += if is_elastic { rate } else { 0.0 };
        self.frames_per_second += rate / (8 * frame.as_bytes()) as f64;
        self.narrowest += narrowest;
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            inflow: Inflow::Rest,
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

pub(crate) struct Fluid {
    given: (Vec<FlowSet>, FineTime, Option<QueuePolicy>),
    backlog: FluidQueue,
    slots: Option<Slots>,
    rng: Rng,
}

/// The rule of mrnes for a single flow set. Time is cut into slots of one imaginary frame, and
/// those slots that a real frame takes bring no imaginary one.
struct Slots {
    inflow: Inflow,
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

    /// From `now` on, the serialiser has these flow sets. It is busy with real frames until `free_at`.
    pub(super) fn change(
        &mut self,
        sets: Vec<FlowSet>,
        per_byte: FineTime,
        buffer: Option<QueuePolicy>,
        is_slotted: bool,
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
            [set] if is_slotted => {
                let chance = (set.rate * per_byte.as_nanos() / 8e9).min(1.0);
                Some(Slots {
                    inflow: set.inflow,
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
    /// `service`. `None` if it found the buffer full. `inflow` is the set that it came with, and how
    /// long it took on their link.
    #[inline]
    pub fn admit(
        &mut self,
        came: Time,
        earliest: FineTime,
        service: FineTime,
        inflow: Option<(Inflow, FineTime)>,
    ) -> Option<FineTime> {
        let Some(slots) = &mut self.slots else {
            return self.backlog.admit(came, earliest, service, inflow, &mut self.rng);
        };
        let came = FineTime::of(came);
        let idle = ((came - slots.last_real_end).as_nanos() / slots.length.as_nanos()).floor();
        let backlog = slots.has_backlog && slots.busy_run.draw(&mut self.rng) >= idle;
        let is_rival = inflow.is_none_or(|(inflow, _)| inflow != slots.inflow);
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

    /// In nanoseconds, for a frame that comes with the set of `inflow`.
    pub fn mean_wait(&self, inflow: Option<Inflow>) -> f64 {
        self.backlog.mean_wait(inflow)
    }
}

/// The number of slots without a frame before one with, where each has one with a given chance.
#[derive(Clone, Copy)]
pub(crate) struct Misses {
    scale: f64,
}

impl Misses {
    pub fn new(chance: f64) -> Self {
        Self { scale: if chance < 1.0 { -1.0 / libm::log1p(-chance) } else { 0.0 } }
    }

    #[inline]
    pub fn draw(self, rng: &mut Rng) -> f64 {
        (rng.exponential() * self.scale) as u64 as f64
    }
}

/// The fluid flows at one bottleneck.
pub(crate) struct FluidLoad {
    pub sets: Vec<FlowSet>,
    /// Whether a single set follows the rule of mrnes.
    pub is_slotted: bool,
}

/// What serves packets at a limited rate, which fluid flows can then take a share of.
pub(crate) trait Bottleneck {
    /// The rate at which it could serve packets such as `frame`. `None` if it does not limit them.
    fn capacity(&self, frame: &Packet) -> Option<Rate>;

    /// From now on, real packets meet `load`. The context is its node's.
    fn set_fluid(&mut self, load: FluidLoad, ctx: &mut Context);
}

impl FluidLoad {
    /// The mean size of its frames.
    pub fn frame(&self) -> Size {
        let all = self.sets.iter().copied().reduce(FlowSet::merge);
        bytes(all.map_or(1, |all| all.frame().round().max(1.0) as u64))
    }
}
