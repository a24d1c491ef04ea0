//! Polls an actor from a node's callbacks.

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{self, Wake, Waker};

use super::{Actor, ActorContext, Effect, Shared, State};
use crate::engine::{Rng, SharedFn};
use crate::graph::{Context, DropReason, Packet};
use crate::nodes::{Lifecycle, Program, ProgramTimer, Transport};
use crate::units::Time;

const MAX_MAILBOX: usize = 65_536;
const MAX_SIGNALS: usize = 1024;

const NOTHING_WAKES_IT: &str = "its actor awaits nothing of its context, so nothing here will wake it; \
    a runtime's timers, sockets and channels do not run in model time";

/// Gives `None` once a single actor has been taken.
type Factory = SharedFn<dyn FnMut() -> Option<Box<dyn Actor>> + Send>;

pub(crate) struct Task {
    /// `None` unless the actor is running.
    future: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
    shared: Arc<Shared>,
    woken: Arc<Flag>,
    waker: Waker,
    factory: Factory,
    can_restart: bool,
    has_begun: bool,
    has_crashed: bool,
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Shared {
    fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::new(State {
            now: Time::ZERO,
            rng: Rng::new(0),
            mailbox: Default::default(),
            signals: Default::default(),
            receivers: Default::default(),
            sleepers: Default::default(),
            last_serial: 0,
            calls: Arc::default(),
            effects: Vec::new(),
        })))
    }
}

impl Task {
    pub fn of(actor: impl Actor) -> Self {
        let mut actor: Option<Box<dyn Actor>> = Some(Box::new(actor));
        Self::new(SharedFn::new(Box::new(move || actor.take())), false)
    }

    pub fn from_factory<A: Actor>(mut make: impl FnMut() -> A + Send + 'static) -> Self {
        Self::new(SharedFn::new(Box::new(move || Some(Box::new(make()) as _))), true)
    }

    fn new(factory: Factory, can_restart: bool) -> Self {
        let woken = Arc::new(Flag(AtomicBool::new(false)));
        let (shared, waker) = (Shared::new(), woken.clone().into());
        Self {
            future: None,
            shared,
            waker,
            woken,
            factory,
            can_restart,
            has_begun: false,
            has_crashed: false,
        }
    }
}

impl Program for Task {
    fn duplicate(&self) -> Box<dyn Program> {
        Box::new(Self::new(self.factory.clone(), self.can_restart))
    }

    fn on_start(&mut self, ctx: &mut Context) {
        let Some(mut actor) = self.factory.call(|make| make()) else {
            return ctx.fail(
                "its actor went to a clone of it; give it `actor_with`, which makes one for each",
            );
        };
        let context =
            ActorContext { shared: self.shared.clone(), node: ctx.id(), names: ctx.names() };
        self.future = Some(Box::pin(async move { actor.run(&context).await }));
        (self.has_begun, self.has_crashed) = (true, false);
        self.waker.wake_by_ref();
        self.shared.lock().rng = ctx.stream("actor");
        ctx.note_actor(true);
        ctx.set_own_timer(Time::ZERO, ProgramTimer::Poll);
    }

    fn has_crashed(&self) -> bool {
        self.has_crashed
    }

    fn check_restart(&self) -> Result<(), &'static str> {
        match !self.can_restart {
            true => Err("only an actor from a factory can restart; give it with `actor_with`"),
            false => Ok(()),
        }
    }

    fn crash(&mut self, step: Lifecycle, ctx: &mut Context) {
        // Dropping it gives up its waits. Nothing else that its destructors ask for is done.
        (self.future, self.has_crashed) = (None, true);
        let crashed = std::mem::replace(&mut self.shared, Shared::new());
        for effect in std::mem::take(&mut crashed.lock().effects) {
            if let Effect::Cancel(timer) = effect {
                ctx.cancel(timer);
            }
        }
        Transport::tell(ctx, |protocol, ctx| protocol.on_crash(ctx));
        ctx.note_actor(false);
        if step == Lifecycle::Restart {
            self.on_start(ctx);
        }
    }

    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        if self.future.is_none() {
            return match self.has_crashed {
                true => ctx.drop(packet, DropReason::CRASHED),
                false => _ = ctx.deliver(packet),
            };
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

    fn check_signal(&self, step: Option<Lifecycle>) -> Result<(), &'static str> {
        match self.future {
            _ if step == Some(Lifecycle::Crash) => Err("a crashed actor hears nothing"),
            _ if step == Some(Lifecycle::Restart) => Ok(()),
            None if self.has_crashed => Err("its actor has crashed"),
            None if self.has_begun => Err("its actor has returned"),
            _ if self.shared.lock().signals.len() >= MAX_SIGNALS => {
                Err("its actor takes no signals")
            }
            _ => Ok(()),
        }
    }

    /// The actor runs in an event of its own, once the command has been applied in full.
    fn on_signal(&mut self, signal: String, ctx: &mut Context) {
        let mut state = self.shared.lock();
        state.signals.push_back(signal);
        let receivers = std::mem::take(&mut state.receivers);
        drop(state);
        receivers.into_values().for_each(Waker::wake);
        ctx.set_own_timer(Time::ZERO, ProgramTimer::Poll);
    }

    fn on_timer(&mut self, timer: ProgramTimer, ctx: &mut Context) {
        if let ProgramTimer::Sleep { serial } = timer {
            let sleeper = self.shared.lock().sleepers.remove(&serial);
            if let Some(sleeper) = sleeper {
                sleeper.waker.wake();
            }
        }
        self.poll(ctx);
    }

    fn on_socket(&mut self, ctx: &mut Context) {
        self.poll(ctx);
    }
}

impl Task {
    /// Does nothing unless the actor has been woken.
    fn poll(&mut self, ctx: &mut Context) {
        if !self.woken.0.swap(false, Ordering::Relaxed) {
            return;
        }
        self.shared.lock().now = ctx.now();
        let mut cx = task::Context::from_waker(&self.waker);
        if self.future.take_if(|future| future.as_mut().poll(&mut cx).is_ready()).is_some() {
            ctx.note_actor(false);
        }

        let State { effects, sleepers, receivers, calls, .. } = &mut *self.shared.lock();
        for effect in effects.drain(..) {
            match effect {
                Effect::Send(packet) => _ = ctx.send(packet),
                Effect::Measure(name, value) => ctx.measure(&name, value),
                Effect::MeasureNumber(name, value) => ctx.measure_number(&name, value),
                Effect::Stop => ctx.stop(),
                Effect::Act(act) => act(ctx),
                Effect::Cancel(timer) => _ = ctx.cancel(timer),
                Effect::SetTimer { serial, time } => {
                    if let Some(sleeper) = sleepers.get_mut(&serial).filter(|_| time < Time::MAX) {
                        sleeper.timer = Some(
                            ctx.set_own_timer(time - ctx.now(), ProgramTimer::Sleep { serial }),
                        );
                    }
                }
            }
        }
        if self.future.is_none() {
            return;
        }
        // An actor that wakes itself is yielding.
        if self.woken.0.load(Ordering::Relaxed) {
            ctx.set_own_timer(Time::ZERO, ProgramTimer::Poll);
        } else if receivers.is_empty() && sleepers.is_empty() && Arc::strong_count(calls) == 1 {
            ctx.warn(NOTHING_WAKES_IT);
        }
    }
}
