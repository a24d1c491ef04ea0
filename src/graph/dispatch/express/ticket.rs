//! What a packet keeps while a link's own nodes have it, so that it leaves as it would on the express path.

use super::StepId;
use crate::engine::Rank;
use crate::graph::{Context, Packet};
use crate::units::Time;

/// It goes with a packet through a transmitter and a wire.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ticket {
    /// That of its events, if it got one in a plain FIFO.
    pub rank: Option<Rank>,
    /// What it is to do at its next switch.
    pub step: StepId,
}

impl Ticket {
    pub const BLANK: Self = Self { rank: None, step: StepId::NONE };

    /// For a packet that is to get a new rank.
    #[inline(always)]
    pub fn unranked(self) -> Self {
        Self { rank: None, ..self }
    }
}

impl Context<'_> {
    /// In the `on_packet` of a link's node: the ticket of the packet that has come.
    #[inline(always)]
    pub(crate) fn take_ticket(&mut self) -> Ticket {
        std::mem::replace(&mut self.core.ticket, Ticket::BLANK)
    }

    /// The rank of an event that is scheduled now, for one whose time is not known yet.
    #[inline(always)]
    pub(crate) fn new_rank(&mut self) -> Rank {
        self.core.schedule.queue.new_rank()
    }

    /// As [`forward_at`](Self::forward_at) the first output.
    #[inline(always)]
    pub(crate) fn forward_with(&mut self, time: Time, ticket: Ticket, packet: Packet) {
        self.core.pass_on_at((time, ticket), self.node, 0, packet);
    }
}
