//! Polls an actor from a node's callbacks.

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{self, Wake, Waker};

use super::{Actor, ActorContext, Effect, Shared, State};
use crate::engine::{EventId, Rng};
use crate::graph::{Context, DropReason, Packet};
use crate::units::Time;

const MAX_MAILBOX: usize = 65_536;

pub(crate) struct Task {
    /// `None` once the actor has returned.
    future: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
    shared: Arc<Shared>,
    woken: Arc<Flag>,
    waker: Waker,
    token: u64,
    /// The one engine timer, for the earliest sleeper.
    timer: Option<(Time, EventId)>,
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Task {
    pub fn new(mut actor: impl Actor) -> Self {
        let shared = Arc::new(Shared(Mutex::new(State {
            now: Time::ZERO,
            rng: Rng::new(0),
            mailbox: Default::default(),
            receivers: Vec::new(),
            sleepers: Default::default(),
            sleeps: 0,
            effects: Vec::new(),
        })));
        let context = ActorContext(shared.clone());
        let woken = Arc::new(Flag(AtomicBool::new(true)));
        Self {
            future: Some(Box::pin(async move { actor.run(&context).await })),
            shared,
            waker: woken.clone().into(),
            woken,
            token: 0,
            timer: None,
        }
    }

    /// The node must call [`on_timer`](Self::on_timer) for timers with `token`.
    pub fn begin(&mut self, token: u64, ctx: &mut Context) {
        self.token = token;
        self.shared.lock().rng = ctx.stream("actor");
        self.keep_timer(ctx);
    }

    pub fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        if self.future.is_none() {
            ctx.deliver(packet);
            return;
        }
        let mut state = self.shared.lock();
        if state.mailbox.len() >= MAX_MAILBOX {
            return ctx.drop(packet, DropReason::QUEUE_FULL);
        }
        state.mailbox.push_back(ctx.deliver(packet));
        state.receivers.drain(..).for_each(Waker::wake);
        drop(state);
        self.poll(ctx);
    }

    pub fn on_timer(&mut self, ctx: &mut Context) {
        self.timer = None;
        let mut state = self.shared.lock();
        while let Some(due) =
            state.sleepers.first_entry().filter(|first| first.key().0 <= ctx.now())
        {
            due.remove().wake();
        }
        drop(state);
        self.poll(ctx);
    }

    fn poll(&mut self, ctx: &mut Context) {
        self.shared.lock().now = ctx.now();
        if self.woken.0.swap(false, Ordering::Relaxed) {
            let mut cx = task::Context::from_waker(&self.waker);
            self.future.take_if(|future| future.as_mut().poll(&mut cx).is_ready());
        }
        for effect in self.shared.lock().effects.drain(..) {
            match effect {
                Effect::Send(packet) => _ = ctx.send(packet),
                Effect::Measure(name, value) => ctx.measure(&name, value),
                Effect::Stop => ctx.stop(),
            }
        }
        self.keep_timer(ctx);
    }

    fn keep_timer(&mut self, ctx: &mut Context) {
        let wanted = match self.future {
            None => None,
            // An actor that wakes itself is yielding.
            Some(_) if self.woken.0.load(Ordering::Relaxed) => Some(ctx.now()),
            Some(_) => self.shared.lock().sleepers.keys().next().map(|&(time, _)| time),
        };
        let wanted = wanted.filter(|&time| time < Time::MAX);
        if wanted != self.timer.map(|(time, _)| time) {
            if let Some((_, id)) = self.timer {
                ctx.cancel(id);
            }
            self.timer = wanted.map(|time| (time, ctx.set_timer(time - ctx.now(), self.token)));
        }
    }
}
