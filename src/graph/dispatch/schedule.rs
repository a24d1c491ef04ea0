//! The events that wait, and the model's clock.

use std::collections::HashMap;

use super::hop_table::HopTable;
use super::hops::{Hop, HopKind};
use super::prefetch::{Prefetcher, Targets};
use crate::engine::{EventId, EventQueue, LONG_DELAY, Lanes, QueueTuning, RingBuffer, Timers};
use crate::graph::{Network, NodeId, Timer};
use crate::units::{Time, ns};

/// Fewer cancelled events than this are not worth a sweep of the queue.
const MIN_SWEEP: usize = 1024;
/// Set in a queued number that is a timer's slot, and clear in a hop's.
const TIMER_BIT: u32 = 1 << 31;

/// A closure that returns how long until it runs again, if it does.
pub(crate) type Closure = Box<dyn FnMut(&mut Network) -> Option<Time> + Send>;

pub(crate) enum Event<'a> {
    /// Its time, and its place, which the caller must empty before it schedules anything.
    Hop(Time, &'a mut Hop),
    /// A slot in the timers.
    Timer(u32),
}

impl Hop {
    #[inline(always)]
    pub(super) fn timer(&self) -> Option<u32> {
        (self.kind == HopKind::Timer).then_some(self.to.0)
    }
}

/// An event that has no lane.
#[derive(Clone, Copy)]
pub(super) struct QueueEntry {
    /// A slot in the hops, or with `TIMER_BIT` in the timers.
    slot: u32,
    /// In nanoseconds, up to [`LONG_DELAY`].
    delay: u32,
}

impl QueueEntry {
    #[inline(always)]
    fn new(slot: u32, delay: Time) -> Self {
        Self { slot, delay: delay.min(LONG_DELAY).as_nanos() as u32 }
    }

    /// Whether it was pushed after the event of a lane with this delay that is due at the same instant. If it has
    /// that very delay, it came before the lane did.
    fn follows(self, delay: Time) -> bool {
        delay.as_nanos() > self.delay.into()
    }

    #[inline(always)]
    pub fn timer(self) -> Option<u32> {
        (self.slot & TIMER_BIT != 0).then_some(self.slot & !TIMER_BIT)
    }

    #[inline(always)]
    pub fn hop(self) -> Option<u32> {
        (self.slot & TIMER_BIT == 0).then_some(self.slot)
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

/// Events come out by time, and those of one instant in the order that they were pushed.
pub(crate) struct Schedule {
    pub now: Time,
    /// How many events have come out.
    pub taken: u64,
    pub timers: Timers<Wakeup>,
    /// By their timers' slots. One is taken out while it runs.
    pub closures: HashMap<u32, Closure>,
    /// The hops that take no time. They run within the event that caused them.
    pub instant_hops: RingBuffer<Hop>,
    lanes: Lanes<Hop>,
    queue: EventQueue<QueueEntry>,
    hops: HopTable,
    /// Cancelled timers that still wait.
    cancelled: usize,
}

impl Schedule {
    pub fn new(tuning: QueueTuning) -> Self {
        Self {
            now: Time::ZERO,
            taken: 0,
            timers: Timers::new(),
            closures: HashMap::new(),
            instant_hops: RingBuffer::new(),
            lanes: Lanes::new(),
            queue: EventQueue::with_tuning(tuning),
            hops: HopTable::default(),
            cancelled: 0,
        }
    }

    pub fn pending(&self) -> usize {
        self.lanes.len() + self.queue.len() - self.cancelled
    }

    pub fn next_time(&self) -> Option<Time> {
        (self.pending() > 0).then(|| self.lanes.first().1.min(self.queue.head()))
    }

    /// The place of a hop that is due at `time`, for the caller to fill.
    #[inline(always)]
    pub fn add_hop(&mut self, time: Time) -> &mut Hop {
        self.add_hop_after(time - self.now)
    }

    /// `delay` must not overflow the clock.
    #[inline(always)]
    pub fn add_hop_after(&mut self, delay: Time) -> &mut Hop {
        let time = ns(self.now.as_nanos() + delay.as_nanos());
        match self.lanes.for_delay(delay) {
            Some(lane) => lane.push(time),
            None => {
                let slot = self.hops.reserve();
                self.queue.push(time, QueueEntry::new(slot, delay));
                self.hops.get_mut(slot)
            }
        }
    }

    #[inline(always)]
    pub fn set_timer(&mut self, time: Time, wakeup: Wakeup) -> EventId {
        let id = self.timers.insert(wakeup);
        self.add_timer(time, id.slot());
        id
    }

    #[inline(always)]
    pub fn add_timer(&mut self, time: Time, slot: u32) {
        let time = time.max(self.now);
        let delay = time - self.now;
        match self.lanes.for_delay(delay) {
            Some(lane) => {
                let place = lane.push(time);
                (place.from, place.to, place.kind) = (NodeId::NONE, NodeId(slot), HopKind::Timer);
            }
            None => self.queue.push(time, QueueEntry::new(slot | TIMER_BIT, delay)),
        }
    }

    /// Takes the next event that is due by `limit`, and moves the clock to it.
    #[inline(always)]
    pub fn pop_due(&mut self, limit: Time, targets: Targets) -> Option<Event<'_>> {
        loop {
            let ((first, in_lane), in_queue) = (self.lanes.first(), self.queue.head());
            let lane = self.lanes.lane(first);
            let (time, slot) = if in_lane <= limit
                && (in_lane < in_queue
                    || in_lane == in_queue
                        && in_lane < Time::MAX
                        && self.queue.peek_first().follows(lane.delay()))
            {
                targets.prefetch_for_lane(lane, &self.timers);
                let Some(slot) = lane.front().timer() else {
                    (self.now, self.taken) = (in_lane, self.taken + 1);
                    return Some(Event::Hop(in_lane, self.lanes.lane(first).pop()));
                };
                lane.pop();
                (in_lane, slot)
            } else if in_queue <= limit && in_queue < Time::MAX {
                let (_, queued) = self.queue.pop_first(|| Prefetcher {
                    hops: &self.hops,
                    timers: &self.timers,
                    targets,
                });
                let Some(slot) = queued.timer() else {
                    (self.now, self.taken) = (in_queue, self.taken + 1);
                    return Some(Event::Hop(in_queue, self.hops.release(queued.slot)));
                };
                (in_queue, slot)
            } else {
                return None;
            };
            if !self.timers.release_if_cancelled(slot) {
                (self.now, self.taken) = (time, self.taken + 1);
                return Some(Event::Timer(slot));
            }
            self.cancelled -= 1;
        }
    }

    pub fn cancel(&mut self, id: EventId) -> bool {
        let was_waiting = self.timers.cancel(id);
        // A closure that is running is out of the queue already.
        let is_queued = was_waiting
            && (self.timers.work(id.slot()).node != NodeId::NONE
                || self.closures.remove(&id.slot()).is_some());
        if is_queued {
            self.cancelled += 1;
            if self.cancelled > MIN_SWEEP && self.cancelled > self.pending() {
                self.sweep();
            }
        }
        was_waiting
    }

    /// Takes out the hops from the `chosen` nodes, with their times, in order.
    pub fn take_hops_from(&mut self, chosen: impl Fn(NodeId) -> bool) -> Vec<(Time, Hop)> {
        let mut taken = Vec::new();
        self.queue.retain(|time, queued| {
            let slot = queued.hop().filter(|&slot| chosen(self.hops.get(slot).from));
            slot.map(|slot| taken.push((time, self.hops.release(slot).take()))).is_none()
        });
        self.lanes
            .retain(|time, hop| chosen(hop.from).then(|| taken.push((time, hop.take()))).is_none());
        taken.sort_by_key(|(time, hop)| (*time, hop.packet.id));
        taken
    }

    /// The least of an event's time and its node's `slack` together. It may give less, if that is by `soon` or
    /// there are many events to go through.
    pub fn least_with_slack(&mut self, soon: Time, slack: impl Fn(NodeId) -> Time) -> Time {
        const MOST_EVENTS: usize = 128;
        let (timers, hops, mut least) = (&self.timers, &self.hops, Time::MAX);
        let woken = |slot| timers.work(slot).node;
        for lane in self.lanes.iter() {
            for (count, (time, hop)) in lane.iter().enumerate() {
                if *time >= least || least <= soon {
                    break;
                }
                let node = hop.timer().map_or(hop.to, woken);
                least = least.min(if count < MOST_EVENTS { *time + slack(node) } else { *time });
            }
        }
        if self.queue.head() >= least || least <= soon || self.queue.len() > MOST_EVENTS {
            return if least <= soon { Time::ZERO } else { least.min(self.queue.head()) };
        }
        self.queue.retain(|time, queued| {
            let node = queued.timer().map_or_else(|| hops.get(queued.slot).to, woken);
            least = least.min(if time < least { time + slack(node) } else { time });
            true
        });
        least
    }

    /// For the end of a run, whose report may need as much memory again.
    pub fn shrink(&mut self) {
        self.lanes.shrink();
    }

    fn sweep(&mut self) {
        let mut is_wanted = |slot| !self.timers.release_if_cancelled(slot);
        self.queue.retain(|_, queued| queued.timer().is_none_or(&mut is_wanted));
        self.lanes.retain(|_, hop| hop.timer().is_none_or(&mut is_wanted));
        self.cancelled = 0;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::engine::Rng;
    use crate::graph::Packet;
    use crate::graph::dispatch::ledger::Ledger;
    use crate::units::bytes;

    /// The common delays change, so lanes are given up and taken while the queue has events of their delays.
    #[test]
    fn events_come_out_by_time_and_then_in_the_order_of_their_pushes() {
        let (mut schedule, mut rng) = (Schedule::new(QueueTuning::new()), Rng::new(1));
        let (ledger, states, nodes) = (Ledger::default(), Vec::new(), Vec::new());
        let (mut expected, mut most_in_lanes) = (BTreeMap::new(), 0);
        for serial in 0..600_000 {
            let delay = match rng.below(10) {
                0 => rng.below(300),
                1 if serial % 64 == 0 => LONG_DELAY.as_nanos() - 1 + rng.below(3),
                _ => (serial / 50_000 + rng.below(6)) * 10,
            };
            let (time, node) = (schedule.now + ns(delay), NodeId(rng.below(2) as u32));
            let timer = rng.chance(0.5).then(|| {
                schedule.set_timer(
                    time,
                    Wakeup { node, depth: 0, timer: Timer { field: serial, ..Timer::default() } },
                )
            });
            if timer.is_none() {
                schedule.add_hop(time).fill(node, NodeId(2), 0, Packet::new(bytes(serial)));
            }
            match timer.filter(|_| rng.chance(0.3)) {
                Some(timer) => assert!(schedule.cancel(timer)),
                None => _ = expected.insert((time, serial), timer.is_none() && node == NodeId(0)),
            }
            if serial % 9973 == 0 {
                let taken = schedule.take_hops_from(|node| node == NodeId(0));
                let mut taken = Vec::from_iter(
                    taken.iter().map(|(time, hop)| (*time, hop.packet.size().as_bytes())),
                );
                taken.sort();
                assert!(
                    expected
                        .extract_if(.., |_, is_from_node| *is_from_node)
                        .map(|(key, _)| key)
                        .eq(taken)
                );
            }
            most_in_lanes = most_in_lanes.max(schedule.lanes.len());
            let limit = schedule.now + ns(if serial == 599_999 { u64::MAX } else { rng.below(12) });
            while rng.chance(0.6) || limit == Time::MAX && !expected.is_empty() {
                let serial = match schedule
                    .pop_due(limit, Targets { states: &states, ledger: &ledger, nodes: &nodes })
                {
                    Some(Event::Hop(_, hop)) => Some(hop.take().packet.size().as_bytes()),
                    Some(Event::Timer(slot)) => Some(
                        (schedule.timers.work(slot).timer.field, schedule.timers.release(slot)).0,
                    ),
                    None => None,
                };
                let due = expected.first_entry().filter(|first| first.key().0 <= limit);
                assert_eq!(
                    serial.map(|serial| (schedule.now, serial)),
                    due.map(|first| first.remove_entry().0)
                );
            }
            assert_eq!(schedule.pending(), expected.len());
        }
        assert!(most_in_lanes > 20, "{most_in_lanes}");
    }
}
