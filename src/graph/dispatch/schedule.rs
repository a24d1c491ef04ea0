//! The events that wait, and the model's clock.

use std::collections::{HashMap, VecDeque};

use super::express::StepId;
use super::hop_table::HopTable;
use super::hops::{Hop, HopKind};
use crate::engine::{Entry, EventId, EventQueue, LAST_TIME, QueueTuning, Rank, Timers};
use crate::graph::{Network, NodeId, Timer};
use crate::units::Time;

/// Fewer cancelled events than this are not worth a sweep of the queue.
const MIN_SWEEP: usize = 1024;
/// Set in a queued number that is a timer's slot, and clear in a hop's.
const TIMER_BIT: u32 = 1 << 31;

/// A closure that returns how long until it runs again, if it does.
pub(crate) type Closure = Box<dyn FnMut(&mut Network) -> Option<Time> + Send>;

/// A hop or a timer.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub(crate) struct Event {
    /// A slot in the hops, or with `TIMER_BIT` in the timers.
    pub slot: u32,
    /// What its packet is to do at its next switch, if that is known.
    pub step: StepId,
}

impl Event {
    #[inline(always)]
    pub fn timer(self) -> Option<u32> {
        (self.slot & TIMER_BIT != 0).then_some(self.slot & !TIMER_BIT)
    }
}

/// An entry in the table of timers.
#[derive(Clone, Copy)]
pub(crate) struct Wakeup {
    /// The node to wake, or `NodeId::NONE` to run the closure of this entry's slot.
    pub node: NodeId,
    /// Steps that led to it without time passing.
    pub depth: u32,
    pub timer: Timer,
}

impl Default for Wakeup {
    fn default() -> Self {
        Self { node: NodeId::NONE, depth: 0, timer: Timer::default() }
    }
}

/// Events come out by time, and those of one instant by rank.
pub(crate) struct Schedule {
    pub now: Time,
    /// The present instant's events have come out up to this rank.
    pub rank: Rank,
    /// How many events have come out.
    pub taken: u64,
    pub timers: Timers<Wakeup>,
    /// By their timers' slots. One is taken out while it runs.
    pub closures: HashMap<u32, Closure>,
    pub hops: HopTable,
    /// The hops that take no time. They run within the event that caused them.
    pub instant_hops: VecDeque<Event>,
    pub queue: EventQueue<Event>,
    /// Cancelled timers and recalled hops that still wait.
    cancelled: usize,
}

impl Schedule {
    pub fn new(tuning: QueueTuning) -> Self {
        Self {
            now: Time::ZERO,
            rank: Rank::FIRST,
            taken: 0,
            timers: Timers::new(),
            closures: HashMap::new(),
            hops: HopTable::default(),
            instant_hops: VecDeque::new(),
            queue: EventQueue::with_tuning(tuning),
            cancelled: 0,
        }
    }

    pub fn pending(&self) -> usize {
        self.queue.len() - self.cancelled
    }

    pub fn next_time(&self) -> Option<Time> {
        self.queue.next_time().filter(|_| self.pending() > 0)
    }

    /// Moves the clock on to `time`, before which no event is left.
    pub fn advance(&mut self, time: Time) {
        self.now = self.now.max(time);
        if self.next_time().is_none_or(|next| next > self.now) {
            self.rank = Rank::LAST;
        }
    }

    /// The place of a hop that is due at `time`, for the caller to fill. With no `rank` it gets a new one.
    #[inline(always)]
    pub fn add_hop(&mut self, time: Time, rank: Option<Rank>, step: StepId) -> &mut Hop {
        let slot = self.hops.reserve();
        self.add(time, rank, Event { slot, step });
        &mut self.hops[slot]
    }

    /// The same for one that is part of the present event.
    #[inline(always)]
    pub fn add_instant_hop(&mut self, step: StepId) -> u32 {
        let slot = self.hops.reserve();
        self.instant_hops.push_back(Event { slot, step });
        slot
    }

    #[inline(always)]
    pub fn set_timer(&mut self, time: Time, rank: Option<Rank>, wakeup: Wakeup) -> EventId {
        let id = self.timers.insert(wakeup);
        self.add_timer(time, rank, id.slot());
        id
    }

    #[inline(always)]
    pub fn add_timer(&mut self, time: Time, rank: Option<Rank>, slot: u32) {
        self.add(time, rank, Event { slot: slot | TIMER_BIT, step: StepId::NONE });
    }

    #[inline(never)]
    fn add(&mut self, time: Time, rank: Option<Rank>, event: Event) {
        let rank = rank.unwrap_or_else(|| self.queue.new_rank());
        self.queue.insert(Entry { time: time.max(self.now), rank, event });
    }

    /// Takes the next event that is due by `limit`. The caller is to [begin](Self::begin) it, unless it [is void](Self::forget_if_void).
    #[inline(always)]
    pub fn pop_due(&mut self, limit: Time) -> Option<Entry<Event>> {
        let entry = self.queue.take_due(limit.min(LAST_TIME));
        if entry.is_none() && limit >= self.now {
            self.rank = Rank::LAST;
        }
        entry
    }

    /// Moves the clock to an event.
    #[inline(always)]
    pub fn begin(&mut self, time: Time, rank: Rank) {
        self.rank = std::hint::select_unpredictable(time > self.now, rank, rank.max(self.rank));
        (self.now, self.taken) = (time, self.taken + 1);
    }

    /// Returns whether `event` was cancelled or recalled.
    #[inline(always)]
    pub fn forget_if_void(&mut self, event: Event) -> bool {
        let is_void = Self::release_if_void(event, &mut self.timers, &mut self.hops);
        self.cancelled -= usize::from(is_void);
        is_void
    }

    #[inline(always)]
    fn release_if_void(event: Event, timers: &mut Timers<Wakeup>, hops: &mut HopTable) -> bool {
        if let Some(slot) = event.timer() {
            return timers.release_if_cancelled(slot);
        }
        let is_void = hops[event.slot].kind == HopKind::Recalled;
        if is_void {
            hops.release(event.slot);
        }
        is_void
    }

    pub fn cancel(&mut self, id: EventId) -> bool {
        let was_waiting = self.timers.cancel(id);
        // A closure that is running is out of the queue already.
        let is_queued = was_waiting
            && (self.timers.work(id.slot()).node != NodeId::NONE
                || self.closures.remove(&id.slot()).is_some());
        if is_queued {
            self.note_cancelled();
        }
        was_waiting
    }

    /// Takes out the hop that waits in `slot`.
    pub fn recall(&mut self, slot: u32) -> Hop {
        let hop = self.hops[slot].take();
        self.hops[slot].kind = HopKind::Recalled;
        self.note_cancelled();
        hop
    }

    fn note_cancelled(&mut self) {
        self.cancelled += 1;
        if self.cancelled > MIN_SWEEP && self.cancelled > self.pending() {
            let Self { queue, timers, hops, .. } = self;
            queue.retain(|entry| !Self::release_if_void(entry.event, timers, hops));
            self.cancelled = 0;
        }
    }

    /// Takes out the hops that are on their way from the `chosen` nodes, in order.
    pub fn take_hops_from(&mut self, chosen: impl Fn(NodeId) -> bool) -> Vec<Entry<Hop>> {
        let mut taken = Vec::new();
        self.queue.retain(|&Entry { time, rank, event }| {
            let is_chosen = self.hops.get(event.slot).is_some_and(|hop| {
                chosen(hop.from) && !matches!(hop.kind, HopKind::Recalled | HopKind::Lost)
            });
            if is_chosen {
                taken.push(Entry { time, rank, event: self.hops.release(event.slot).take() });
            }
            !is_chosen
        });
        taken.sort_by_key(Entry::key);
        taken
    }

    /// The least of an event's time and its node's `slack` together. It may give less, if that is by `soon` or
    /// there are many events to go through.
    pub fn least_with_slack(&self, soon: Time, slack: impl Fn(NodeId) -> Time) -> Time {
        const MOST_EVENTS: usize = 128;
        let next = self.queue.next_time().unwrap_or(Time::MAX);
        let (mut least, mut known_to) = (Time::MAX, Time::MAX);
        for (count, (floor, entry)) in self.queue.roughly_in_order().enumerate() {
            if count == MOST_EVENTS || floor >= least || least <= soon {
                known_to = floor;
                break;
            } else if entry.time < least {
                let woken = entry.event.timer().map(|slot| self.timers.work(slot).node);
                let node = woken.unwrap_or_else(|| self.hops[entry.event.slot].to);
                least = least.min(entry.time + slack(node));
            }
        }
        least.min(known_to).max(next)
    }
}
