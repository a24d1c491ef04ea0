//! What a node tells the express path of its link, and what it gets back.

use crate::engine::{Rank, Rng, Wander};
use crate::graph::{Backlog, Context, Packet};
use crate::packet::LastHop;
use crate::units::{FineTime, Probability, Size, Time};

/// A node that is a link or a half of one, and can lend that to the express path. Its own state stays as it was
/// until it takes the link back.
pub trait Lender {
    /// The halves that it has.
    fn halves(&self) -> Halves;

    /// Fills in the terms of its halves.
    fn lend(&self, terms: &mut Terms, ctx: &mut Context) -> Result<(), Refusal>;

    /// Catches up with what has happened since.
    fn take_back(&mut self, returned: &mut Returned, ctx: &mut Context);
}

/// The halves of a link that a node has.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Halves {
    Transmitter,
    Wire,
    Both,
}

/// Why a link is not lent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Refusal {
    /// It may be for the next packet.
    Busy,
    /// Not until it is changed.
    Unfit,
}

/// All there is to a plain link: a queue, a rate, and a wire that keeps order.
#[derive(Debug, Default)]
pub struct Terms {
    pub(crate) per_byte: FineTime,
    pub(crate) most_packets: u64,
    pub(crate) most_bytes: u64,
    /// The node wants to see every packet that would wait.
    pub(crate) has_discipline: bool,
    /// The node wants to see a TCP segment that finds so many waiting.
    pub(crate) long_for_tcp: Option<u32>,
    pub(crate) mtu: Option<Size>,
    /// What its packets are marked with.
    pub(crate) last_hop: Option<LastHop>,
    pub(crate) delay: Time,
    pub(crate) wander: Option<Wander>,
    pub(crate) loss: Option<(Probability, Rng)>,
}

/// What a transmitter has done while it was lent, up to the present.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Progress {
    /// When the last packet to have started is through.
    pub free_at: FineTime,
    /// The service that it has begun.
    pub busy: FineTime,
    pub backlog: Backlog,
}

/// A link as it comes back.
#[derive(Debug)]
pub struct Returned {
    pub(crate) progress: Progress,
    /// The nanoseconds for which packets have waited.
    pub(crate) waited: u64,
    /// The packets that have not started, each with when it came and its rank.
    pub(crate) waiting: Vec<(Time, Rank, Packet)>,
    /// How many packets have entered the wire, and when the last did.
    pub(crate) entries: (u64, Time),
}
