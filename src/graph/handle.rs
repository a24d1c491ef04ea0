//! Reaching a running network from other threads and tasks.

use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::topology::Topology;
use super::warnings::Warnings;
use super::{Command, CommandError, DropReason, Network, NodeId, Packet, Report, RunError, Target};
use crate::engine::{Clock, Control, Inbox, Refusal, lock};
use crate::units::Time;

pub(crate) type Request = Box<dyn FnOnce(&mut Network) + Send>;
pub(super) type OutsideDrops = BTreeMap<(NodeId, DropReason), u64>;

/// What a network shares with its handles.
pub(super) struct Door {
    pub inbox: Inbox<(NodeId, Packet), Request>,
    topology: Arc<Topology>,
    pub is_live: bool,
    outside_drops: Mutex<OutsideDrops>,
    outside_warnings: Mutex<Warnings>,
}

impl Door {
    pub fn new(topology: Arc<Topology>, is_live: bool) -> Self {
        let (outside_drops, outside_warnings) = Default::default();
        Self { inbox: Inbox::new(), topology, is_live, outside_drops, outside_warnings }
    }

    pub fn outside_drops(&self) -> MutexGuard<'_, OutsideDrops> {
        lock(&self.outside_drops)
    }

    pub fn count_drops(&self, node: NodeId, reason: DropReason, count: u64) {
        *self.outside_drops().entry((node, reason)).or_default() += count;
    }

    fn send(&self, came: Instant, node: NodeId, packet: Packet) -> Result<(), HandleError> {
        self.send_all(came, node, [packet])
    }

    fn send_all(
        &self,
        came: Instant,
        node: NodeId,
        packets: impl IntoIterator<Item = Packet>,
    ) -> Result<(), HandleError> {
        // A stream must lose nothing, and bounds itself.
        let weigh =
            |(_, packet): &(NodeId, Packet)| (!packet.is_stream()).then(|| packet.payload_len());
        match self.inbox.post_inputs(
            came,
            packets.into_iter().map(|packet| (node, packet)),
            weigh,
        )? {
            0 => Ok(()),
            refused => {
                self.count_drops(node, DropReason::OVERLOAD, refused);
                Err(HandleError::Full)
            }
        }
    }
}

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
/// waits for nothing, and in a run that is behind by more than its [tolerance](Clock::tolerance)
/// all else goes ahead of waiting packets. What is asked while the network is not running waits for
/// its next run.
///
/// ```
/// use wirepace::*;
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
pub struct Handle(Arc<Door>);

impl Handle {
    /// Sends `packet` from `node`. In a paced run it enters at the model time of this call.
    pub fn send(&self, node: impl Into<Target>, packet: Packet) -> Result<(), HandleError> {
        let node = self.0.topology.locate(&node.into()).map_err(CommandError::UnknownNode)?;
        self.0.send(Instant::now(), node, packet)
    }

    /// Applies `command` between two events, whether or not the reply is waited for.
    pub fn apply(&self, command: Command) -> Reply<()> {
        self.act(|network| Ok(network.apply_from_outside("handle", command)?))
    }

    pub(crate) fn act<T: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Network) -> Result<T, HandleError> + Send + 'static,
    ) -> Reply<T> {
        self.ask(Control::Serve, action)
    }

    /// The report so far.
    pub fn report(&self) -> Reply<Report> {
        self.inspect(Network::report)
    }

    /// What `look` makes of the network, between two events.
    pub fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Network) -> T + Send + 'static,
    ) -> Reply<T> {
        self.ask(Control::Serve, |network| Ok(look(network)))
    }

    /// Holds model time still. Packets and commands are still taken, at that time.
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
        self.receiver.recv().unwrap_or(Err(self.unanswered.into()))
    }

    /// Blocks until the answer comes, or for `timeout`. A command that times out still applies.
    pub fn wait_timeout(self, timeout: Duration) -> Result<T, HandleError> {
        match self.receiver.recv_timeout(timeout) {
            Ok(answer) => answer,
            Err(oneshot::RecvTimeoutError::Timeout) => Err(HandleError::TimedOut),
            Err(oneshot::RecvTimeoutError::Disconnected) => Err(self.unanswered.into()),
        }
    }
}

impl<T: Send + 'static> IntoFuture for Reply<T> {
    type Output = Result<T, HandleError>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.receiver.await.unwrap_or(Err(self.unanswered.into())) })
    }
}

/// A live node's way in from its own threads; see [`Node::open`](super::Node::open).
#[derive(Debug, Clone)]
pub struct Inlet {
    handle: Handle,
    node: NodeId,
}

impl Inlet {
    pub(super) fn new(handle: Handle, node: NodeId) -> Self {
        Self { handle, node }
    }

    /// Sends `packet` from the node, and wakes the network at once. It enters at the model time of
    /// the instant it `came`, unless the model has gone past that.
    pub fn send(&self, came: Instant, packet: Packet) -> Result<(), HandleError> {
        self.handle.0.send(came.min(Instant::now()), self.node, packet)
    }

    /// The same for several packets, with one wake-up. If the inbox is full, the first may still
    /// have got in.
    pub fn send_all(
        &self,
        came: Instant,
        packets: impl IntoIterator<Item = Packet>,
    ) -> Result<(), HandleError> {
        self.handle.0.send_all(came.min(Instant::now()), self.node, packets)
    }

    /// Counts packets that were lost outside the model. The report keeps these apart.
    pub fn count_drops(&self, reason: DropReason, count: u64) {
        if count > 0 {
            self.handle.0.count_drops(self.node, reason, count);
        }
    }

    /// Warns of trouble outside the model, such as a server that cannot be reached, unless this node
    /// has said the same before. See [`RunReport::warnings`](super::RunReport::warnings).
    pub fn warn(&self, warning: impl fmt::Display) {
        let door = &self.handle.0;
        let warning = format!("`{}`: {warning}", door.topology.name(self.node).escape_debug());
        lock(&door.outside_warnings).add("", warning);
    }
}

/// A network that runs on its own thread. Dropping this stops the run and waits for the thread.
#[derive(Debug)]
#[must_use = "dropping it stops the run"]
pub struct Running {
    handle: Handle,
    thread: Option<JoinHandle<Result<Report, RunError>>>,
}

impl Running {
    /// A handle to the network.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Whether the run has ended, so that [`wait`](Self::wait) would not block.
    pub fn is_finished(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Blocks until the run ends. A panic on its thread goes on in this one.
    pub fn wait(mut self) -> Result<Report, RunError> {
        let thread = self.thread.take().expect("only this and `drop` take the thread");
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Stops the run, and waits for its report.
    pub fn stop(self) -> Result<Report, RunError> {
        self.handle.stop();
        self.wait()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let Some(thread) = self.thread.take() else { return };
        self.handle.stop();
        if let Err(panic) = thread.join()
            && !thread::panicking()
        {
            std::panic::resume_unwind(panic);
        }
    }
}

impl Network {
    /// A handle for other threads and tasks.
    pub fn handle(&self) -> Handle {
        Handle(self.door.clone())
    }

    /// What its live nodes have [warned](Inlet::warn) of so far: the first 100.
    pub fn live_warnings(&self) -> Vec<String> {
        lock(&self.door.outside_warnings).lines.clone()
    }

    /// Like [`run`](Self::run), on a thread of its own. The network is dropped when the run ends,
    /// so to feed an idle one from a [`Handle`], pace it until [`Time::MAX`].
    pub fn spawn(mut self, clock: Clock, until: impl Into<Option<Time>>) -> Running {
        let (handle, until) = (self.handle(), until.into());
        Running { handle, thread: Some(thread::spawn(move || self.run(clock, until))) }
    }
}
