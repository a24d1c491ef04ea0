//! Reaching a running network from other threads and tasks.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_channel::oneshot;

use super::shared::{Request, Shared};
use crate::engine::{Control, Refusal, block_on};
use crate::graph::{Command, CommandError, Network, NodeId, Packet, Report, Target};
use crate::packet::Tuple;
use crate::units::Time;

/// Why a [`Handle`] could not do what was asked.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HandleError {
    /// The network has been dropped.
    #[error("the network is gone: its run has ended")]
    Closed,
    /// The inbox is full. A packet refused so is counted as `overload`.
    #[error("the network's inbox is full")]
    Full,
    /// No answer came in the time allowed.
    #[error("the network did not answer in time")]
    TimedOut,
    /// The speed is not a finite number above zero.
    #[error("the speed must be a finite number above zero")]
    BadSpeed,
    /// A live network was asked to run as fast as it can.
    #[error("a network with a live node must stay paced")]
    NeedsPacing,
    /// The network refused it.
    #[error(transparent)]
    Refused(#[from] CommandError),
}

impl From<Refusal> for HandleError {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Full => Self::Full,
            Refusal::Closed => Self::Closed,
        }
    }
}

/// Sends packets and commands into a network, from any thread or task. Clones are cheap.
///
/// No method blocks. Calls take effect in the order they were made, with two exceptions: a stop
/// waits for nothing, and in a run that is behind by more than its [tolerance](crate::Clock::tolerance)
/// all else goes ahead of waiting packets. What is asked while the network is not running waits for
/// its next run.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// net.chain().named("a", Endpoint::new()).named("wan", Channel::new()).named("b", Endpoint::new());
/// let running = net.build()?.spawn(Clock::paced(), Time::MAX);
///
/// let handle = running.handle();
/// handle.apply(Command::set("wan", "delay", ms(80))).wait()?;
/// assert!(handle.apply(Command::set("wan", "loss", 2)).wait().is_err());
/// running.stop()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Handle(pub(in crate::graph) Arc<Shared>);

impl Handle {
    /// Sends `packet` from `node`. In a paced run it enters at the model time of this call.
    pub fn send(&self, node: impl Into<Target>, packet: Packet) -> Result<(), HandleError> {
        let node = self.0.topology.locate(&node.into()).map_err(CommandError::UnknownNode)?;
        self.0.send(Instant::now(), node, packet)
    }

    /// Applies `command` after the events of the present instant, whether or not the reply is waited for.
    pub fn apply(&self, command: Command) -> Reply<()> {
        self.act(|network| Ok(network.apply_from_outside("handle", command)?))
    }

    pub(crate) fn act<T: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Network) -> Result<T, HandleError> + Send + 'static,
    ) -> Reply<T> {
        self.ask(Control::Serve, action)
    }

    /// Calls `hook` with each of [`Network::live_warnings`], on the thread that gives it.
    #[cfg(feature = "http")]
    pub(crate) fn on_warning(&self, hook: impl Fn(&str) + Send + 'static) {
        self.0.on_warning(hook);
    }

    /// What a bridge has [said](super::inlet::Inlet::name_flow) of one of its flows.
    pub(crate) fn tuple_of(&self, bridge: NodeId, flow: u32) -> Option<Tuple> {
        let flows = crate::engine::lock(&self.0.flows);
        flows.iter().find(|known| (known.0, known.1) == (bridge, flow)).map(|known| known.2)
    }

    /// Adds to [`Network::live_warnings`], in the name of no node.
    pub(crate) fn warn(&self, warning: String) {
        self.0.warn("", warning);
    }

    /// The report so far.
    pub fn report(&self) -> Reply<Report> {
        self.inspect(Network::report)
    }

    /// Calls `look` on the network's thread between two events, and replies with its result.
    pub fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Network) -> T + Send + 'static,
    ) -> Reply<T> {
        self.ask(Control::Serve, |network| Ok(look(network)))
    }

    /// Pauses model time. Packets and commands are still accepted, at that time.
    pub fn pause(&self) -> Result<(), HandleError> {
        Ok(self.0.inbox.post_control(Control::Pause)?)
    }

    /// Ends a pause. A paced run goes on from the present, with nothing to catch up.
    pub fn resume(&self) -> Result<(), HandleError> {
        Ok(self.0.inbox.post_control(Control::Resume)?)
    }

    /// Goes on at `speed` model seconds per second, or with `None` as fast as it can. A pause holds.
    /// A live network must stay paced.
    pub fn set_speed(&self, speed: impl Into<Option<f64>>) -> Result<(), HandleError> {
        match speed.into() {
            Some(speed) if !(speed > 0.0 && speed.is_finite()) => Err(HandleError::BadSpeed),
            None if self.0.is_live => Err(HandleError::NeedsPacing),
            speed => Ok(self.0.inbox.post_control(Control::Speed(speed))?),
        }
    }

    /// Pauses, runs up to `events` events, and replies with the model time.
    pub fn step(&self, events: u64) -> Reply<Time> {
        self.step_and(events, Network::now)
    }

    pub(crate) fn step_and<T: Send + 'static>(
        &self,
        events: u64,
        look: fn(&Network) -> T,
    ) -> Reply<T> {
        self.ask(|request| Control::Step(events, request), move |network| Ok(look(network)))
    }

    /// Ends the run after its present event; it returns its report as usual.
    pub fn stop(&self) {
        self.0.inbox.post_stop();
    }

    fn ask<T: Send + 'static>(
        &self,
        control: impl FnOnce(Request) -> Control<Request>,
        answer: impl FnOnce(&mut Network) -> Result<T, HandleError> + Send + 'static,
    ) -> Reply<T> {
        let (sender, receiver) = oneshot::channel();
        let request = Box::new(move |network: &mut Network| _ = sender.send(answer(network)));
        let refusal = self.0.inbox.post_control(control(request)).err();
        Reply { receiver, unanswered: refusal.unwrap_or(Refusal::Closed) }
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}

/// A network's answer to a [`Handle`]. Either `.await` it or [`wait`](Self::wait) for it.
#[derive(Debug)]
pub struct Reply<T> {
    receiver: oneshot::Receiver<Result<T, HandleError>>,
    unanswered: Refusal,
}

impl<T> Reply<T> {
    /// Blocks until the answer comes. Never call this from the network's own thread.
    pub fn wait(self) -> Result<T, HandleError> {
        self.wait_timeout(Duration::MAX)
    }

    /// Blocks until the answer comes, or for `timeout`. A command that times out still applies.
    pub fn wait_timeout(self, timeout: Duration) -> Result<T, HandleError> {
        let answer = block_on(self.receiver, timeout).ok_or(HandleError::TimedOut)?;
        answer.unwrap_or(Err(self.unanswered.into()))
    }
}

impl<T: Send + 'static> IntoFuture for Reply<T> {
    type Output = Result<T, HandleError>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.receiver.await.unwrap_or(Err(self.unanswered.into())) })
    }
}
