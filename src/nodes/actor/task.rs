//! Polls an actor from a node's callbacks.

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{self, Wake, Waker};

use super::{Actor, ActorContext, Effect, Shared, State};
use crate::engine::Rng;
use crate::graph::{Context, DropReason, Packet};
use crate::units::Time;

const MAX_MAILBOX: usize = 65_536;
const MAX_SIGNALS: usize = 1024;

/// The actor's timers have this token plus their wait's serial number, or just this for a plain
/// poll.
pub(super) const FIRST_TOKEN: u64 = 1 << 32;

pub(crate) struct Task {
    /// `None` once the actor has returned.
    future: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
    shared: Arc<Shared>,
    woken: Arc<Flag>,
    waker: Waker,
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
            signals: Default::default(),
            receivers: Default::default(),
            sleepers: Default::default(),
            last_serial: 0,
            effects: Vec::new(),
        })));
        let context = ActorContext(shared.clone());
        let woken = Arc::new(Flag(AtomicBool::new(true)));
        Self {
            future: Some(Box::pin(async move { actor.run(&context).await })),
            shared,
            waker: woken.clone().into(),
            woken,
        }
    }

    /// The node must pass on its timers whose tokens are 2^32 or more.
    pub fn begin(&mut self, ctx: &mut Context) {
        self.shared.lock().rng = ctx.stream("actor");
        ctx.set_timer(Time::ZERO, FIRST_TOKEN);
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
        let receivers = std::mem::take(&mut state.receivers);
        drop(state);
        receivers.into_values().for_each(Waker::wake);
        self.poll(ctx);
    }

    /// The error says why a signal would go unheard.
    pub fn can_hear(&self) -> Result<(), &'static str> {
        match self.future {
            None => Err("its actor has returned"),
            _ if self.shared.lock().signals.len() >= MAX_SIGNALS => {
                Err("its actor takes no signals")
            }
            _ => Ok(()),
        }
    }

    /// The actor runs in an event of its own, once the command has been applied in full.
    pub fn on_signal(&mut self, signal: String, ctx: &mut Context) {
        let mut state = self.shared.lock();
        state.signals.push_back(signal);
        let receivers = std::mem::take(&mut state.receivers);
        drop(state);
        receivers.into_values().for_each(Waker::wake);
        ctx.set_timer(Time::ZERO, FIRST_TOKEN);
    }

    pub fn on_timer(&mut self, token: u64, ctx: &mut Context) {
        let sleeper = self.shared.lock().sleepers.remove(&token.wrapping_sub(FIRST_TOKEN));
        if let Some(sleeper) = sleeper {
            sleeper.waker.wake();
        }
        self.poll(ctx);
    }

    fn poll(&mut self, ctx: &mut Context) {
        if !self.woken.0.swap(false, Ordering::Relaxed) {
            return;
        }
        self.shared.lock().now = ctx.now();
        let mut cx = task::Context::from_waker(&self.waker);
        self.future.take_if(|future| future.as_mut().poll(&mut cx).is_ready());

        let State { effects, sleepers, .. } = &mut *self.shared.lock();
        for effect in effects.drain(..) {
            match effect {
                Effect::Send(packet) => _ = ctx.send(packet),
                Effect::Measure(name, value) => ctx.measure(&name, value),
                Effect::Stop => ctx.stop(),
                Effect::Act(act) => act(ctx),
                Effect::Cancel(timer) => _ = ctx.cancel(timer),
                Effect::SetTimer { serial, time } => {
                    if let Some(sleeper) = sleepers.get_mut(&serial).filter(|_| time < Time::MAX) {
                        sleeper.timer = Some(ctx.set_timer(time - ctx.now(), FIRST_TOKEN + serial));
                    }
                }
            }
        }
        // An actor that wakes itself is yielding.
        if self.future.is_some() && self.woken.0.load(Ordering::Relaxed) {
            ctx.set_timer(Time::ZERO, FIRST_TOKEN);
        }
    }
}
