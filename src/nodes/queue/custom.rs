//! A discipline that a user wrote.

use std::fmt;
use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use super::fifo::Waiting;
use crate::engine::Rng;
use crate::graph::{Backlog, Context, DropReason, Packet};
use crate::units::{Time, bytes};

/// A queue discipline of your own, for [`Restrict::discipline_with`](crate::Restrict::discipline_with)
/// and [`Interface::discipline_with`](crate::Interface::discipline_with).
///
/// It holds the packets that wait, and picks the next to serve. One that finds the link idle is served
/// at once, and bypasses it. The queue's limits are kept for it, and its backlog is reported.
///
/// ```
/// use wirepace::prelude::*;
///
/// #[derive(Default)]
/// struct Lifo(Vec<Queued>);
///
/// impl QueueDiscipline for Lifo {
///     fn enqueue(&mut self, packet: Queued, _: &mut QueueContext) {
///         self.0.push(packet);
///     }
///
///     fn dequeue(&mut self, _: &mut QueueContext) -> Option<Queued> {
///         self.0.pop()
///     }
/// }
///
/// let uplink = Restrict::rate(Rate::mbit(10)).queue_packets(100).discipline_with(Lifo::default);
/// ```
pub trait QueueDiscipline: Send + 'static {
    /// Keeps `packet`, or [drops](QueueContext::drop) it.
    fn enqueue(&mut self, packet: Queued, ctx: &mut QueueContext);

    /// The next packet to serve. It must be work-conserving: `None` while packets wait fails the run.
    fn dequeue(&mut self, ctx: &mut QueueContext) -> Option<Queued>;

    /// A packet to push out, when `arrival` would exceed the queue's limits. With `None`, the default,
    /// `arrival` is dropped instead. Either is dropped as `queue_full`.
    fn evict(&mut self, _arrival: &Packet) -> Option<Queued> {
        None
    }
}

/// A packet in a [`QueueDiscipline`]. It derefs to the [`Packet`]. To let go of it, other than by returning
/// it or by [`QueueContext::drop`], fails the run.
#[derive(Debug)]
pub struct Queued(Waiting, #[expect(dead_code, reason = "its clones are counted")] Arc<()>);

impl Queued {
    /// When it was enqueued.
    pub fn since(&self) -> Time {
        self.0.came
    }
}

impl Deref for Queued {
    type Target = Packet;

    fn deref(&self) -> &Packet {
        &self.0.packet
    }
}

/// What a [`QueueDiscipline`] can ask and do.
#[derive(Debug)]
pub struct QueueContext<'a, 'b> {
    node: &'a mut Context<'b>,
    held: &'a mut Held,
}

impl QueueContext<'_, '_> {
    /// The model time.
    pub fn now(&self) -> Time {
        self.node.now()
    }

    /// The node's random stream.
    pub fn rng(&mut self) -> &mut Rng {
        self.node.rng()
    }

    /// What waits, with the packet that is being enqueued.
    pub fn backlog(&self) -> Backlog {
        self.held.backlog()
    }

    /// Drops `packet`, and counts it under `reason`.
    pub fn drop(&mut self, packet: Queued, reason: DropReason) {
        let reason = self.held.forced_reason.unwrap_or(reason);
        self.held.release(packet).drop(reason, self.node);
    }

    /// Marks `packet` as congested, if it is [capable](Packet::with_ecn) of ECN. Returns whether it was.
    pub fn mark(&mut self, packet: &mut Queued) -> bool {
        self.node.mark(&mut packet.0.packet)
    }
}

#[derive(Debug, Default)]
struct Held {
    /// Each [`Queued`] has a clone, so that one which is let go of is noticed.
    tickets: Arc<()>,
    packets: u64,
    bytes: u64,
    /// Set during a flush.
    forced_reason: Option<DropReason>,
}

impl Held {
    fn backlog(&self) -> Backlog {
        Backlog::new(self.packets, bytes(self.bytes))
    }

    /// Saturates, since a user's code could bring a packet of another queue.
    fn release(&mut self, packet: Queued) -> Waiting {
        self.packets = self.packets.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(packet.size().as_bytes());
        packet.0
    }
}

type Factory = Arc<dyn Fn() -> Box<dyn QueueDiscipline> + Send + Sync>;

pub(crate) struct Custom {
    factory: Factory,
    /// Never locked. It makes a restrict `Sync`, so that the threads of a sweep can clone one.
    discipline: Mutex<Box<dyn QueueDiscipline>>,
    held: Held,
}

impl Custom {
    pub fn new<D: QueueDiscipline>(make: impl Fn() -> D + Send + Sync + 'static) -> Self {
        Self::from_factory(Arc::new(move || Box::new(make())))
    }

    fn from_factory(factory: Factory) -> Self {
        Self { discipline: Mutex::new(factory()), factory, held: Held::default() }
    }

    pub(super) fn backlog(&self) -> Backlog {
        self.held.backlog()
    }

    fn call<T>(
        &mut self,
        node: &mut Context,
        call: impl FnOnce(&mut dyn QueueDiscipline, &mut QueueContext) -> T,
    ) -> T {
        let discipline = self.discipline.get_mut().unwrap_or_else(PoisonError::into_inner);
        call(&mut **discipline, &mut QueueContext { node, held: &mut self.held })
    }

    fn check_none_is_lost(&self, ctx: &mut Context) {
        if Arc::strong_count(&self.held.tickets) as u64 <= self.held.packets {
            ctx.fail("its discipline let go of a packet; drop one with `QueueContext::drop`");
        }
    }

    /// Returns how many packets the discipline dropped.
    pub(super) fn push(&mut self, waiting: Waiting, ctx: &mut Context) -> u64 {
        self.held.packets += 1;
        self.held.bytes += waiting.packet.size().as_bytes();
        let before = self.held.packets;
        let packet = Queued(waiting, self.held.tickets.clone());
        self.call(ctx, |discipline, ctx| discipline.enqueue(packet, ctx));
        self.check_none_is_lost(ctx);
        before - self.held.packets
    }

    pub(super) fn pop(&mut self, ctx: &mut Context) -> Option<Waiting> {
        if self.held.packets == 0 {
            return None;
        }
        let next = self.call(ctx, |discipline, ctx| discipline.dequeue(ctx));
        self.check_none_is_lost(ctx);
        if next.is_none() && self.held.packets > 0 {
            ctx.fail(format_args!(
                "its discipline dequeued nothing, with a backlog of {}; it must be work-conserving",
                self.held.packets
            ));
        }
        Some(self.held.release(next?))
    }

    /// Drops all that it holds as `reason`, whatever the discipline would drop it as.
    pub(super) fn drop_all(&mut self, reason: DropReason, ctx: &mut Context) {
        self.held.forced_reason = Some(reason);
        while let Some(waiting) = self.pop(ctx) {
            waiting.drop(reason, ctx);
        }
        self.held.forced_reason = None;
    }

    pub(super) fn evict(&mut self, arrival: &Packet, ctx: &mut Context) -> Option<Waiting> {
        let victim = self.call(ctx, |discipline, _| discipline.evict(arrival))?;
        Some(self.held.release(victim))
    }
}

/// A new, empty discipline of the same kind.
impl Clone for Custom {
    fn clone(&self) -> Self {
        Self::from_factory(self.factory.clone())
    }
}

impl fmt::Debug for Custom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Custom").field("held", &self.held).finish_non_exhaustive()
    }
}
