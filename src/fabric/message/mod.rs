//! Messages: what a host sends when it wants to know, or to choose, how the journey goes.

mod estimate;
mod transit;

use std::fmt;
use std::sync::Arc;

use super::{Fabric, Host};
use crate::graph::{Context, DropReason, Network, NodeId, NodeRef, Packet};
use crate::nodes::ActorContext;
use crate::settings::keywords;
use crate::units::{Probability, Rate, Time};
pub(super) use transit::Messages;

type Outcome = Result<Delivery, MessageLost>;
type Callback = Box<dyn FnOnce(&Outcome, &mut Context) + Send>;

/// A packet of any size and contents for a [`Host`] to send, and what to do when it ends.
///
/// It is cut into frames that fit its route. The receiver gets the whole packet once, when the last
/// frame has come. If any frame is dropped the message is lost, and nothing is sent again.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// let [a, b] = net.layout(Layout::star(2))[..] else { unreachable!() };
/// let mut network = net.build()?;
///
/// let file = Packet::new(bytes(15_000)).with_value("report.pdf").to(b);
/// let message = Message::new(file)
///     .measure("upload")
///     .on_delivery(|delivery, _| assert_eq!(delivery.devices().len(), 3));
/// network.send_message(a, message);
///
/// let report = network.run(Clock::fast(), None)?;
/// assert_eq!(report.measure("upload").unwrap().values(), [us(11 * 12)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Message {
    packet: Packet,
    handling: Handling,
}

#[derive(Default)]
struct Handling {
    latency: Latency,
    measure: Option<Arc<str>>,
    callbacks: Vec<Callback>,
}

/// How a [`Message`]'s latency is found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Latency {
    /// Its frames go from device to device, wait their turns and may be dropped.
    #[default]
    Simulated,
    /// It is placed at its destination after a time that is estimated from the queues and flows on
    /// its route now. That is one event, and loads no link. A route with other nodes than devices,
    /// interfaces and subnets on it, or with a link that does more than limit and delay, is simulated.
    Placed,
    /// It is there at once, if there is a route.
    Zero,
}

keywords!(Latency {
    "simulated" => Simulated,
    "placed" => Placed,
    "zero" => Zero,
});

impl Message {
    /// A message of `packet`, whose destination is a host or a program on one. It counts as
    /// delivered when it is whole at that host.
    pub fn new(packet: Packet) -> Self {
        Self { packet, handling: Handling::default() }
    }

    /// Sets how its latency is found. The default is [`Latency::Simulated`].
    #[must_use]
    pub fn latency(mut self, latency: Latency) -> Self {
        self.handling.latency = latency;
        self
    }

    /// Adds its latency, if it is delivered, to the report's measure called `name`.
    #[must_use]
    pub fn measure(mut self, name: impl Into<Arc<str>>) -> Self {
        self.handling.measure = Some(name.into());
        self
    }

    /// Calls `delivered` at the receiving host, just before that host reacts to the packet.
    #[must_use]
    pub fn on_delivery(
        self,
        delivered: impl FnOnce(&Delivery, &mut Context) + Send + 'static,
    ) -> Self {
        self.on_end(|outcome, ctx| _ = outcome.as_ref().map(|delivery| delivered(delivery, ctx)))
    }

    /// Calls `lost` at the sending host, at the instant that the first frame is dropped.
    #[must_use]
    pub fn on_loss(self, lost: impl FnOnce(&MessageLost, &mut Context) + Send + 'static) -> Self {
        self.on_end(|outcome, ctx| _ = outcome.as_ref().map_err(|loss| lost(loss, ctx)))
    }

    pub(crate) fn on_end(
        mut self,
        ended: impl FnOnce(&Outcome, &mut Context) + Send + 'static,
    ) -> Self {
        self.handling.callbacks.push(Box::new(ended));
        self
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut message = f.debug_struct("Message");
        message.field("packet", &self.packet).field("latency", &self.handling.latency);
        message.finish_non_exhaustive()
    }
}

/// How a [`Message`] reached its destination.
#[derive(Debug, Clone)]
pub struct Delivery {
    packet: Packet,
    latency: Time,
    journey: Journey,
}

/// What a message's first frame met on its way.
#[derive(Debug, Clone)]
struct Journey {
    devices: Vec<NodeId>,
    least_rate: Option<Rate>,
    /// The estimated chance of getting this far.
    survival: f64,
}

impl Delivery {
    /// The whole packet.
    pub fn packet(&self) -> &Packet {
        &self.packet
    }

    /// The time from hand-over to delivery.
    pub fn latency(&self) -> Time {
        self.latency
    }

    /// The least bandwidth that flows left at any interface it passed; `None` if it passed none.
    /// Elastic flows give way, and so do not count.
    pub fn least_rate(&self) -> Option<Rate> {
        self.journey.least_rate
    }

    /// The chance that a frame finds a buffer full on this route, estimated by taking each
    /// interface for an M/M/1/K queue that is loaded by its flows.
    pub fn loss_probability(&self) -> Probability {
        (1.0 - self.journey.survival).into()
    }

    /// The devices that its first frame visited, both hosts included.
    pub fn devices(&self) -> &[NodeId] {
        &self.journey.devices
    }
}

/// The error for a [`Message`] that lost a frame, and so will not be delivered.
#[derive(Debug, Clone, thiserror::Error)]
#[error("the message was lost: a frame was dropped as `{reason}`")]
pub struct MessageLost {
    packet: Packet,
    node: NodeId,
    reason: DropReason,
}

impl MessageLost {
    /// The whole packet, which can be sent again.
    pub fn packet(&self) -> &Packet {
        &self.packet
    }

    /// The node that dropped a frame.
    pub fn node(&self) -> NodeId {
        self.node
    }

    /// The reason for the drop.
    pub fn reason(&self) -> DropReason {
        self.reason
    }
}

impl Context<'_> {
    /// Sends `message` from this [`Host`]. On any other node, the run fails.
    pub fn send_message(&mut self, message: Message) {
        Fabric::with(self, |fabric, ctx| match fabric.map.is_host(ctx.id()) {
            true => fabric.send_message(message, ctx),
            false => ctx.fail("only a host can send a message"),
        });
    }
}

impl Network {
    /// Sends `message` from `host` now.
    pub fn send_message(&mut self, host: NodeRef<Host>, message: Message) {
        self.with(host, |_, ctx| ctx.send_message(message));
    }
}

impl ActorContext {
    /// Sends `message` from this [`Host`] now. It is sent whether or not the future is awaited. It is known at
    /// the instant of the delivery or the loss: no acknowledgement is modelled.
    pub fn send_message(
        &self,
        message: Message,
    ) -> impl Future<Output = Result<Delivery, MessageLost>> + Send + use<> {
        self.call(|resolver, ctx| {
            ctx.send_message(message.on_end(|outcome, ctx| resolver.resolve(outcome.clone(), ctx)));
        })
    }
}
