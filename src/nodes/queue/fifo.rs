use std::collections::VecDeque;

use crate::engine::{Rank, Rng};
use crate::graph::{Context, DropReason, Packet, Ticket};
use crate::units::Time;

/// A packet in a queue.
#[derive(Debug, Clone)]
pub(crate) struct Waiting {
    pub came: Time,
    pub ticket: Ticket,
    pub packet: Packet,
}

impl Waiting {
    pub fn drop(self, reason: DropReason, ctx: &mut Context) {
        ctx.drop(self.packet, reason);
    }
}

/// Packets in the order they came.
#[derive(Debug, Clone, Default)]
pub(super) struct Fifo {
    waiting: VecDeque<Waiting>,
    pub bytes: u64,
}

impl Fifo {
    #[inline]
    pub fn len(&self) -> u64 {
        self.waiting.len() as u64
    }

    #[inline]
    pub fn first_rank(&self) -> Option<Rank> {
        self.waiting.front()?.ticket.rank
    }

    pub fn oldest(&self) -> Option<Time> {
        self.waiting.front().map(|waiting| waiting.came)
    }

    #[inline]
    pub fn push(&mut self, waiting: Waiting) {
        self.bytes += waiting.packet.size().as_bytes();
        self.waiting.push_back(waiting);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Waiting> {
        let waiting = self.waiting.pop_front()?;
        self.bytes -= waiting.packet.size().as_bytes();
        Some(waiting)
    }

    /// Has the last packet get its rank as it is served.
    pub fn unrank_last(&mut self) {
        if let Some(last) = self.waiting.back_mut() {
            last.ticket.rank = None;
        }
    }

    /// Moves the last packet to a random place among those that came at the same instant, but
    /// ahead of none that came the same way.
    pub fn shuffle_last(&mut self, rng: &mut Rng) {
        let mut latest = self.waiting.iter().rev();
        let Some(last) = latest.next() else { return };
        let is_rival = |other: &&Waiting| {
            other.came == last.came && other.packet.last_hop != last.packet.last_hop
        };
        let rivals = latest.take_while(is_rival).count() as u64;
        if rivals > 0
            && let Some(last) = self.waiting.pop_back()
        {
            self.waiting.insert(self.waiting.len() - rng.below(rivals + 1) as usize, last);
        }
    }
}
