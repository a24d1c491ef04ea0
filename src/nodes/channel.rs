use std::fmt;

use super::link::LinkPartKeys;
use super::{
    BuiltIn, Chance, Delay, Filter, Loss, Netem, Reorder, Wire, WireKeys, built_in_methods,
};
use crate::graph::{
    Change, Context, Gauge, Halves, Lender, Node, Packet, Refusal, Returned, Scope, Setup, Terms,
};
use crate::settings::{Keys, Origin, Value, ValueError};
use crate::units::Time;

type ChannelKeys = (WireKeys, LinkPartKeys);

/// A wire that delays, loses, reorders, duplicates and corrupts packets. It has no capacity limit;
/// for that, put a [`Restrict`](super::Restrict) before it.
///
/// Models compose: delays add up, and a packet is lost if any loss model says so. Every model sees
/// every packet and draws from its own stream, so changing one leaves the others' choices alone.
///
/// ```
/// use wirepace::{Channel, Delay, Loss, ms};
///
/// let wan = Channel::new().delay(Delay::normal(ms(20), ms(2))).loss(Loss::random(0.01));
/// ```
#[derive(Clone, Default)]
pub struct Channel(pub(crate) Wire);

impl Channel {
    /// A channel that passes every packet on at once.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a delay. A random one is drawn per packet, so packets may overtake each other. A sum
    /// below zero counts as zero: delay never drops a packet.
    #[must_use]
    pub fn delay(self, delay: impl Into<Delay>) -> Self {
        self.with(WireKeys { delay: Some(vec![delay.into()]), ..WireKeys::default() })
    }

    /// Varies the delay evenly by up to this much either way.
    #[must_use]
    pub fn jitter(self, jitter: impl Into<Time>) -> Self {
        self.with(WireKeys { jitter: Some(Some(jitter.into())), ..WireKeys::default() })
    }

    /// Keeps FIFO order: a packet is held until those before it have left. A [`Reorder`] model still applies.
    #[must_use]
    pub fn keep_order(self, keep_order: bool) -> Self {
        self.with(WireKeys { keep_order: Some(keep_order), ..WireKeys::default() })
    }

    /// Adds a loss model. Its packets are dropped as `loss` when they enter.
    #[must_use]
    pub fn loss(self, loss: impl Into<Loss>) -> Self {
        self.with(WireKeys { loss: Some(vec![loss.into()]), ..WireKeys::default() })
    }

    /// Adds a model that lets some packets leave early.
    #[must_use]
    pub fn reorder(self, reorder: Reorder) -> Self {
        self.with(WireKeys { reorder: Some(vec![reorder]), ..WireKeys::default() })
    }

    /// Adds a model that makes a copy of some packets. The copy arrives with the packet.
    #[must_use]
    pub fn duplicate(self, chance: impl Into<Chance>) -> Self {
        self.with(WireKeys { duplicate: Some(vec![chance.into()]), ..WireKeys::default() })
    }

    /// Adds a model that flips one bit in some packets; see [`Packet::corrupt`].
    #[must_use]
    pub fn corrupt(self, chance: impl Into<Chance>) -> Self {
        self.with(WireKeys { corrupt: Some(vec![chance.into()]), ..WireKeys::default() })
    }

    /// Has what the other models let through go through a netem as well. With its `rate` and
    /// `limit`, the channel does have a capacity.
    #[must_use]
    pub fn netem(self, netem: Netem) -> Self {
        self.with(WireKeys { netem: Some(Some(netem)), ..WireKeys::default() })
    }

    /// Has it act only on the packets that match. Others pass at once, and its models do not see them.
    #[must_use]
    pub fn only(self, filter: Filter) -> Self {
        self.with(WireKeys { only: Some(Some(filter)), ..WireKeys::default() })
    }

    fn with(mut self, keys: WireKeys) -> Self {
        self.0.add(keys);
        self
    }
}

impl Node for Channel {
    built_in_methods!();

    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        self.0.carry(packet, (None, ctx.take_ticket()), self.0.fixed_delay(), ctx);
    }

    fn lender(&mut self) -> Option<&mut dyn Lender> {
        Some(self)
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        self.0.on_timer(ctx);
    }

    fn prepare(&mut self, setup: &mut Setup) {
        self.0.prepare(setup);
    }

    fn gauge(&self, gauge: Gauge, _: Scope) -> Option<f64> {
        self.0.gauge(gauge)
    }
}

impl Lender for Channel {
    fn halves(&self) -> Halves {
        Halves::Wire
    }

    fn lend(&self, terms: &mut Terms, ctx: &mut Context) -> Result<(), Refusal> {
        self.0.lend(terms, ctx.now())
    }

    fn take_back(&mut self, returned: &mut Returned, _: &mut Context) {
        self.0.take_back(returned);
    }
}

impl BuiltIn for Channel {
    const TYPE: &str = "channel";
    const ABOUT: &str = "A wire that delays, loses, reorders, duplicates and corrupts.";
    type Keys = ChannelKeys;

    fn blank() -> Self {
        Self::new()
    }

    fn keys(&self) -> ChannelKeys {
        (self.0.keys(), LinkPartKeys { in_link: self.0.is_in_link().then_some(true), flush: None })
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        let (mut keys, part) = ChannelKeys::read(settings, origin)?;
        let is_in_link = part.in_link.unwrap_or(self.0.is_in_link());
        self.0.complete(&mut keys, is_in_link, settings, Scope::UNBUILT)?;
        self.0.replace(keys);
        self.0.set_in_link(is_in_link);
        Ok(())
    }

    fn plan_change(&self, settings: &Value, scope: Scope) -> Result<Change, ValueError> {
        let (mut keys, part) = ChannelKeys::read(settings, Origin::Command)?;
        self.0.complete(&mut keys, self.0.is_in_link(), settings, scope)?;
        Ok(Change::new(move |channel: &mut Self, ctx| {
            if part.flush == Some(true) {
                channel.0.flush(ctx);
            }
            channel.0.change(keys, ctx.now(), ctx);
        }))
    }
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Channel {}", self.settings())
    }
}
