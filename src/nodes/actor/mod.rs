//! Straight-line async code that runs in model time.

mod task;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Poll, Waker};

use either::Either;
use futures_channel::oneshot;

use super::ProgramTimer;
use crate::engine::{EventId, Rng, lock};
use crate::graph::{Context, Names, NodeId, Packet, Target};
use crate::units::Time;
pub(crate) use task::Task;

/// A program on an [`Endpoint`](super::Endpoint) or a [`Host`](crate::Host), polled by the engine
/// in model time.
///
/// It is deterministic as long as it awaits only its [`ActorContext`], alone or through combinators
/// such as `join!`. To wait for the first of two things use [`race`](ActorContext::race):
/// `tokio::select!` picks among ready branches at random, unless it is `biased;`.
///
/// No async runtime is present: sockets, a runtime's timers, and channels to other actors or threads
/// do not wake it. An actor that awaits only such things gets a warning, and is among the report's
/// [unfinished actors](crate::Report::unfinished_actors).
///
/// ```
/// use wirepace::{Actor, ActorContext, Packet, async_trait, ms};
///
/// struct Ping;
///
/// #[async_trait]
/// impl Actor for Ping {
///     async fn run(&mut self, ctx: &ActorContext) {
///         ctx.send(Packet::from_bytes("ping"));
///         match ctx.timeout(ms(100), ctx.recv()).await {
///             Ok(_) => println!("answered at {}", ctx.now()),
///             Err(_) => println!("no answer"),
///         }
///     }
/// }
/// ```
#[async_trait::async_trait]
pub trait Actor: Send + 'static {
    /// The whole program. When it returns, the endpoint goes on counting what arrives.
    async fn run(&mut self, ctx: &ActorContext);
}

/// How an [`Actor`] acts and waits.
pub struct ActorContext {
    shared: Arc<Shared>,
    node: NodeId,
    names: Names,
}

/// The error from a [`timeout`](ActorContext::timeout) that expired.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the time ran out")]
#[non_exhaustive]
pub struct Elapsed;

/// The lock is only ever taken by the engine's thread; it is there to make the future `Send`.
struct Shared(Mutex<State>);

struct State {
    now: Time,
    rng: Rng,
    mailbox: VecDeque<Packet>,
    signals: VecDeque<String>,
    /// By the serial numbers of their waits.
    receivers: BTreeMap<u64, Waker>,
    sleepers: BTreeMap<u64, Sleeper>,
    last_serial: u64,
    /// Each [`call`](ActorContext::call) that is under way holds a clone.
    calls: Arc<()>,
    effects: Vec<Effect>,
}

struct Sleeper {
    waker: Waker,
    timer: Option<EventId>,
}

/// What the actor asked for, carried out when it next waits.
enum Effect {
    Send(Packet),
    Measure(String, Time),
    MeasureNumber(String, f64),
    Stop,
    Act(Act),
    SetTimer { serial: u64, time: Time },
    Cancel(EventId),
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }
}

impl ActorContext {
    /// The model time.
    pub fn now(&self) -> Time {
        self.shared.lock().now
    }

    /// The node that it runs on.
    pub fn id(&self) -> NodeId {
        self.node
    }

    /// The name of the node that it runs on.
    pub fn name(&self) -> &str {
        self.name_of(self.node)
    }

    /// Looks a node up, to address packets to it.
    pub fn find(&self, node: impl Into<Target>) -> Option<NodeId> {
        self.names.find(&node.into())
    }

    /// The name of `node`; empty if it is not of this network.
    pub fn name_of(&self, node: NodeId) -> &str {
        self.names.of(node)
    }

    /// Sends `packet` now.
    pub fn send(&self, packet: Packet) {
        self.shared.lock().effects.push(Effect::Send(packet));
    }

    /// The next packet. Up to 65,536 wait to be received; more are dropped as `queue_full`.
    /// It is cancel safe: dropping the future, as a timeout does, loses no packet.
    pub async fn recv(&self) -> Packet {
        self.wait_for(|state| state.mailbox.pop_front()).await
    }

    /// The name in the next [`Command::signal`](crate::Command::signal) to this node. Up to 1,024
    /// wait to be heard; more are refused.
    pub async fn signal(&self) -> String {
        self.wait_for(|state| state.signals.pop_front()).await
    }

    /// The next signal, if one is waiting.
    pub fn try_signal(&self) -> Option<String> {
        self.shared.lock().signals.pop_front()
    }

    async fn wait_for<T>(&self, take: fn(&mut State) -> Option<T>) -> T {
        let wait = Wait::new(&self.shared);
        poll_fn(|cx| {
            let mut state = self.shared.lock();
            let taken = take(&mut state);
            if taken.is_none() {
                state.receivers.insert(wait.serial, cx.waker().clone());
            }
            taken.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// The next packet, if one is waiting.
    pub fn try_recv(&self) -> Option<Packet> {
        self.shared.lock().mailbox.pop_front()
    }

    /// Waits for `delay` of model time.
    pub fn sleep(&self, delay: Time) -> impl Future<Output = ()> + Send + '_ {
        self.sleep_until(self.now() + delay)
    }

    /// Waits until model time `time`. Even if that has come, events already due run first.
    pub async fn sleep_until(&self, time: Time) {
        let (wait, mut is_set) = (Wait::new(&self.shared), false);
        poll_fn(|cx| {
            let (mut state, serial, waker) = (self.shared.lock(), wait.serial, cx.waker().clone());
            if !std::mem::replace(&mut is_set, true) {
                state.sleepers.insert(serial, Sleeper { waker, timer: None });
                state.effects.push(Effect::SetTimer { serial, time });
                return Poll::Pending;
            }
            // The timer takes its sleeper away.
            let Some(sleeper) = state.sleepers.get_mut(&serial) else { return Poll::Ready(()) };
            sleeper.waker = waker;
            Poll::Pending
        })
        .await;
    }

    /// Waits for `future`, but no longer than `limit`.
    pub async fn timeout<F: Future>(&self, limit: Time, future: F) -> Result<F::Output, Elapsed> {
        self.race(future, self.sleep(limit)).await.map_right(|()| Elapsed).flip().into()
    }

    /// Waits for the first of two futures, and drops the other. If both are ready, `left` wins, so
    /// the outcome is the same in every run.
    ///
    /// ```
    /// use wirepace::nodes::{ActorContext, Either};
    ///
    /// async fn serve(ctx: &ActorContext) {
    ///     match ctx.race(ctx.signal(), ctx.recv()).await {
    ///         Either::Left(signal) => println!("told to {signal}"),
    ///         Either::Right(packet) => println!("got {}", packet.size()),
    ///     }
    /// }
    /// ```
    pub async fn race<L: Future, R: Future>(
        &self,
        left: L,
        right: R,
    ) -> Either<L::Output, R::Output> {
        let (mut left, mut right) = (pin!(left), pin!(right));
        poll_fn(|cx| match left.as_mut().poll(cx) {
            Poll::Ready(output) => Poll::Ready(Either::Left(output)),
            Poll::Pending => right.as_mut().poll(cx).map(Either::Right),
        })
        .await
    }

    /// A new random stream. Each is derived from the seed, the node's name and how many came
    /// before.
    pub fn rng(&self) -> Rng {
        Rng::new(self.shared.lock().rng.next_u64())
    }

    /// Adds `value` to the report's measure called `name`.
    pub fn measure(&self, name: impl Into<String>, value: Time) {
        let name = name.into();
        self.shared.lock().effects.push(Effect::Measure(name, value));
    }

    /// Adds a plain number, such as a window, to the report's [numbers](crate::Report::number) called
    /// `name`.
    pub fn measure_number(&self, name: impl Into<String>, value: f64) {
        let name = name.into();
        self.shared.lock().effects.push(Effect::MeasureNumber(name, value));
    }

    /// Ends the run, once this actor next waits or returns.
    pub fn stop(&self) {
        self.shared.lock().effects.push(Effect::Stop);
    }

    pub(crate) fn owner(&self) -> Arc<dyn Owner> {
        self.shared.clone()
    }

    /// Has `start` act as the actor's node, whether or not its outcome is then waited for.
    pub(crate) fn call<T: Send + 'static, F>(
        &self,
        start: F,
    ) -> impl Future<Output = T> + Send + use<T, F>
    where
        F: FnOnce(Resolver<T>, &mut Context) + Send + 'static,
    {
        let (sender, receiver) = oneshot::channel();
        let act = move |ctx: &mut Context| start(Resolver { sender, node: ctx.id() }, ctx);
        let mut state = self.shared.lock();
        state.effects.push(Effect::Act(Box::new(act)));
        let under_way = state.calls.clone();
        async move {
            let _under_way = under_way;
            match receiver.await {
                Ok(outcome) => outcome,
                // The run has failed, or the network is being dropped.
                Err(_) => std::future::pending().await,
            }
        }
    }
}

/// How a socket reaches the network from the program that owns it.
pub(crate) trait Owner: Send + Sync {
    fn now(&self) -> Time;

    /// Has `act` called when the program next waits or returns, with the context of any node. It must
    /// not use its owner.
    fn act(&self, act: Act);

    /// While this is held, the program counts as waiting for something that its node will bring.
    fn waiting(&self) -> Option<Arc<()>> {
        None
    }
}

pub(crate) type Act = Box<dyn FnOnce(&mut Context) + Send>;

impl Owner for Shared {
    fn now(&self) -> Time {
        self.lock().now
    }

    fn act(&self, act: Act) {
        self.lock().effects.push(Effect::Act(act));
    }

    fn waiting(&self) -> Option<Arc<()>> {
        Some(self.lock().calls.clone())
    }
}

/// Gives an actor the outcome of a [`call`](ActorContext::call), from any node's context.
pub(crate) struct Resolver<T> {
    sender: oneshot::Sender<T>,
    node: NodeId,
}

impl<T> Resolver<T> {
    pub fn resolve(self, outcome: T, ctx: &mut Context) {
        if self.sender.send(outcome).is_ok() {
            ctx.of(self.node).set_own_timer(Time::ZERO, ProgramTimer::Poll);
        }
    }
}

impl fmt::Debug for ActorContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ActorContext").field("now", &self.now()).finish()
    }
}

/// A wait for a packet or a time. Giving it up leaves no waker and no timer behind.
struct Wait<'a> {
    shared: &'a Shared,
    serial: u64,
}

impl<'a> Wait<'a> {
    fn new(shared: &'a Shared) -> Self {
        let mut state = shared.lock();
        state.last_serial += 1;
        Self { shared, serial: state.last_serial }
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        let mut state = self.shared.lock();
        let (receiver, sleeper) =
            (state.receivers.remove(&self.serial), state.sleepers.remove(&self.serial));
        state
            .effects
            .extend(sleeper.as_ref().and_then(|sleeper| sleeper.timer).map(Effect::Cancel));
        // A waker may own other waits, which would take the lock.
        drop(state);
        drop((receiver, sleeper));
    }
}
