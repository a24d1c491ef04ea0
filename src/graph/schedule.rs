//! The events that wait, and the model's clock.

use super::{Network, NodeId, Packet};
use crate::engine::{EventId, EventQueue, QueueTuning, Tickets};
use crate::units::Time;

/// Fewer cancelled events than this are not worth a sweep of the queue.
const MIN_SWEEP: usize = 1024;

/// A closure that returns how long until it runs again, if it does.
pub(super) type Action = Box<dyn FnMut(&mut Network) -> Option<Time> + Send>;

/// A packet on its way out of a node.
pub(super) struct Hop {
    pub from: NodeId,
    pub to: NodeId,
    pub packet: Packet,
}

/// `depth` counts the steps that led to an event without time passing.
pub(super) enum Event {
    Hop(Hop),
    Timer { id: EventId, depth: u32, node: NodeId, token: u64 },
    Call { id: EventId, depth: u32, action: Action },
}

impl Event {
    #[inline]
    pub fn id(&self) -> Option<EventId> {
        match *self {
            Self::Hop(_) => None,
            Self::Timer { id, .. } | Self::Call { id, .. } => Some(id),
        }
    }

    pub fn node(&self) -> Option<NodeId> {
        match *self {
            Self::Hop(Hop { from: node, .. }) | Self::Timer { node, .. } => Some(node),
            Self::Call { .. } => None,
        }
    }
}

pub(super) struct Schedule {
    pub now: Time,
    pub tickets: Tickets,
    queue: EventQueue<Event>,
    /// Cancelled events that are still in the queue.
    cancelled: usize,
    /// The closure that is running, which is out of the queue but may yet repeat.
    pub calling: Option<EventId>,
}

impl Schedule {
    pub fn new(tuning: QueueTuning) -> Self {
        let queue = EventQueue::with_tuning(tuning);
        Self { now: Time::ZERO, tickets: Tickets::default(), queue, cancelled: 0, calling: None }
    }

    pub fn len(&self) -> usize {
        self.queue.len() - self.cancelled
    }

    pub fn next_time(&self) -> Option<Time> {
        self.queue.next_time().filter(|_| self.len() > 0)
    }

    #[inline]
    pub fn push(&mut self, time: Time, event: Event) {
        self.queue.push(time.max(self.now), event);
    }

    /// Takes the next event that is due by `limit`, and moves the clock to it.
    #[inline]
    pub fn pop_due(&mut self, limit: Time) -> Option<Event> {
        loop {
            let (time, event) = self.queue.pop_due(limit)?;
            if self.cancelled == 0 || is_wanted(&self.tickets, &event) {
                self.now = time;
                return Some(event);
            }
            self.cancelled -= 1;
        }
    }

    pub fn cancel(&mut self, id: EventId) -> bool {
        let was_waiting = self.tickets.void(id);
        if was_waiting && self.calling != Some(id) {
            self.cancelled += 1;
            if self.cancelled > MIN_SWEEP.max(self.queue.len() / 2) {
                self.queue.retain(|event| is_wanted(&self.tickets, event));
                self.cancelled = 0;
            }
        }
        was_waiting
    }
}

#[inline]
fn is_wanted(tickets: &Tickets, event: &Event) -> bool {
    event.id().is_none_or(|id| tickets.is_valid(id))
}
