//! A thread's message, and how it leaves a function.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};

use smallvec::SmallVec;

use super::rules::{Heading, Target};
use crate::engine::{lock, mix};
use crate::fabric::Job;
use crate::graph::{Context, Measured, NodeId, Packet, Spent};
use crate::units::{Size, Time};

/// The request that a [`Function`](crate::Function) is handling, as passed to your [method](crate::Builder::method).
#[must_use = "its thread stays in flight until it is sent on or finished"]
pub struct Call {
    packet: Packet,
    pub(super) thread: Box<Thread>,
    /// What it is to spend at this function: on a core, and then on none.
    pub(super) work: Option<Time>,
    pub(super) computing: Time,
    pub(super) service: Time,
}

#[derive(Clone)]
pub(super) struct Thread {
    id: u64,
    pub length: Size,
    pub heading: Heading,
    /// The requests that it is to return to, each with the type that it had there.
    pub returns: SmallVec<[(Target, Arc<str>); 1]>,
    pub is_reply: bool,
    clocks: SmallVec<[Clock; 1]>,
    spent: Spent,
    left: Time,
    value: Option<Arc<dyn Any + Send + Sync>>,
}

/// A measurement that has begun.
#[derive(Clone)]
struct Clock {
    name: Arc<str>,
    began: Time,
    spent: Spent,
    /// A hash of the functions passed since.
    path: u64,
}

/// Where a packet keeps its thread between two functions.
#[derive(Default)]
struct HostSlot(Mutex<Option<Box<Thread>>>);

fn berth_of(packet: &Packet) -> Option<MutexGuard<'_, Option<Box<Thread>>>> {
    Some(lock(&packet.value::<HostSlot>()?.0))
}

/// How a function's work is run.
#[derive(Clone, Copy)]
pub(super) struct Placement<'a> {
    pub host: NodeId,
    pub priority: u32,
    pub accelerator: Option<&'a str>,
}

impl Call {
    /// The message's type.
    pub fn kind(&self) -> &str {
        &self.thread.heading.kind
    }

    /// The number of its thread, which its forks share.
    pub fn thread(&self) -> u64 {
        self.thread.id
    }

    /// The length that operations are timed by.
    pub fn length(&self) -> Size {
        self.thread.length
    }

    /// Its size in the network.
    pub fn size(&self) -> Size {
        self.packet.size()
    }

    /// Changes its length and its size.
    pub fn resized(mut self, length: Size, size: Size) -> Self {
        self.thread.length = length;
        Self { packet: self.packet.with_size(size), ..self }
    }

    /// Attaches a value of your own to the request.
    pub fn with_value(mut self, value: impl Any + Send + Sync) -> Self {
        self.thread.value = Some(Arc::new(value));
        self
    }

    /// The attached value, if it is a `T`.
    pub fn value<T: Any>(&self) -> Option<&T> {
        self.thread.value.as_ref()?.downcast_ref()
    }

    fn of(packet: Packet, thread: Box<Thread>) -> Self {
        Self { packet, thread, work: None, computing: Time::ZERO, service: Time::ZERO }
    }

    fn new_packet(size: Size, ctx: &mut Context) -> Packet {
        let mut packet = Packet::new(size).with_value(HostSlot::default());
        ctx.stamp(&mut packet);
        packet
    }

    pub(super) fn begin(length: Size, size: Size, heading: Heading, ctx: &mut Context) -> Self {
        let (packet, (returns, clocks, spent)) = (Self::new_packet(size, ctx), Default::default());
        let (id, left) = (packet.id(), ctx.now());
        Self::of(
            packet,
            Box::new(Thread {
                id,
                length,
                heading,
                returns,
                is_reply: false,
                clocks,
                spent,
                left,
                value: None,
            }),
        )
    }

    pub(super) fn fork(&self, ctx: &mut Context) -> Self {
        Self::of(Self::new_packet(self.size(), ctx), self.thread.clone())
    }

    /// The error gives back a packet that has no thread, such as a second copy of one.
    pub(super) fn arrive(packet: Packet, ctx: &Context) -> Result<Self, Packet> {
        let Some(mut thread) = berth_of(&packet).and_then(|mut berth| berth.take()) else {
            return Err(packet);
        };
        thread.spent.network += ctx.now() - thread.left;
        for clock in &mut thread.clocks {
            clock.path = mix(clock.path, ctx.id().index() as u64);
        }
        Ok(Self::of(packet, thread))
    }

    /// A clock of that name that is already running goes on.
    pub(super) fn start_clock(&mut self, name: &Arc<str>, now: Time) {
        let Thread { clocks, spent, .. } = &mut *self.thread;
        if clocks.iter().all(|clock| clock.name != *name) {
            clocks.push(Clock { name: name.clone(), began: now, spent: *spent, path: 0 });
        }
    }

    pub(super) fn read_clock(&self, name: &str, ctx: &mut Context) {
        let Thread { clocks, spent, heading, .. } = &*self.thread;
        if let Some(clock) = clocks.iter().find(|clock| *clock.name == *name) {
            let carried = heading.carried.as_ref().map_or("", |(target, _)| &target.pattern);
            let (start, value, spent) =
                (clock.began, ctx.now() - clock.began, Some(spent.since(clock.spent)));
            ctx.record_measure(&Measured { name, start, value, spent, path: clock.path, carried });
        }
    }

    /// Spends what it is to, and then goes to `to`, or with none, ends here.
    pub(super) fn leave(mut self, to: Option<Target>, seat: Placement, ctx: &mut Context) {
        let (function, host) = (ctx.id(), seat.host);
        let Some(work) = self.work.take() else { return self.depart(to, host, ctx) };
        let job = seat
            .accelerator
            .into_iter()
            .fold(Job::new(work).priority(seat.priority), Job::on_accelerator);
        ctx.of(host).compute(job.on_done(move |done, ctx| {
            self.thread.spent.waiting += done.waited();
            self.thread.spent.computing += done.ran();
            self.depart(to, host, &mut ctx.of(function));
        }));
    }

    fn depart(self, to: Option<Target>, host: NodeId, ctx: &mut Context) {
        let Self { packet, mut thread, computing, service, .. } = self;
        let Some(to) = to else {
            ctx.deliver(packet);
            return;
        };
        thread.spent.computing += computing;
        thread.spent.service += service;
        let time = ctx.now() + computing + service;
        thread.left = time;
        if let Some(mut berth) = berth_of(&packet) {
            *berth = Some(thread);
        }
        ctx.pass_to(if to.host == host { to.node } else { host }, time, packet.to(to.node));
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call")
            .field("thread", &self.thread())
            .field("kind", &self.kind())
            .finish_non_exhaustive()
    }
}
