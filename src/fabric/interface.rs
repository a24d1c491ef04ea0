use std::fmt;
use std::sync::Arc;

use super::map::Kind;
use super::port::{LinkKeys, LinkSettings, Port};
use super::{Fabric, Routing};
use crate::graph::{
    Backlog, Context, DropReason, LastHop, Node, Packet, Role, Setup, Target, Usage,
};
use crate::nodes::{BuiltIn, Class, Custom, Discipline, Peer, Queue, QueueDiscipline};
use crate::settings::{Keys, Named, Origin, Value, ValueError, keys};
use crate::units::{FineTime, Rate, Size, Time};

keys! {
    pub(crate) struct PeerKeys {
        cable: Peer [fixed],
        reaches: Vec<Peer> [fixed],
        faces: Peer [fixed],
    }
}

type InterfaceKeys = (LinkKeys, PeerKeys);

/// One end of a link: it queues a device's frames, serialises them and sends them on their way.
///
/// [`Builder::link`](crate::Builder::link) makes one for each end. In a chain it goes straight after
/// its device. While it is down it neither sends nor receives, and routes avoid it.
///
/// ```
/// use wirepace::{Interface, Rate, us};
///
/// let uplink = Interface::new(Rate::gbit(10)).latency(us(5)).buffer_packets(200);
/// ```
#[derive(Clone)]
pub struct Interface {
    line: LinkSettings,
    /// Until the network is built.
    peers: Option<Box<Peers>>,
    classes: Option<Arc<Vec<(String, Class)>>>,
    number: usize,
    queue: Queue,
    /// All the time that it has taken to send frames, and when the last was sent.
    busy: FineTime,
    sent_at: FineTime,
    timer_is_set: bool,
    has_warned: bool,
}

#[derive(Clone, Default)]
struct Peers {
    cable: Option<Target>,
    reaches: Arc<[Target]>,
    faces: Option<Target>,
}

impl Default for Interface {
    /// 1 Gbit/s.
    fn default() -> Self {
        Self::new(Rate::gbit(1))
    }
}

impl Interface {
    /// An interface that sends at `bandwidth`, with no latency.
    pub fn new(bandwidth: Rate) -> Self {
        Self {
            line: LinkSettings {
                bandwidth,
                latency: Time::ZERO,
                mtu: None,
                buffer: None,
                frame_gap: None,
                cost: None,
            },
            peers: None,
            classes: None,
            number: 0,
            queue: Queue::default(),
            busy: FineTime::ZERO,
            sent_at: FineTime::ZERO,
            timer_is_set: false,
            has_warned: false,
        }
    }

    /// Sets the time that a frame takes on its cable. Across a subnet, the subnet's holds instead.
    #[must_use]
    pub fn latency(mut self, latency: Time) -> Self {
        self.line.latency = latency;
        self
    }

    /// Sets the largest frame. Hosts cut what they send to fit its route, and a larger frame is
    /// dropped as `too_big`. The default is 1,500 bytes, or 1,560 in the mrnes profile.
    #[must_use]
    pub fn mtu(mut self, mtu: Size) -> Self {
        self.line.mtu = Some(mtu);
        self
    }

    /// Limits the buffer, in frames. With no limit given it is 1,000, or none in the mrnes
    /// profile.
    #[must_use]
    pub fn buffer_packets(mut self, packets: u64) -> Self {
        self.line.buffer.get_or_insert_default().packets = Some(packets);
        self
    }

    /// Limits the backlog, in bytes.
    #[must_use]
    pub fn buffer_bytes(mut self, size: Size) -> Self {
        self.line.buffer.get_or_insert_default().size = Some(size);
        self
    }

    /// Sets its buffer's discipline, which fluid flows do not feel. The default is tail drop.
    #[must_use]
    pub fn discipline(mut self, discipline: Discipline) -> Self {
        self.line.buffer.get_or_insert_default().discipline = discipline;
        self.queue = Queue::default();
        self
    }

    /// Gives its buffer a discipline of your own, which fluid flows do not feel. Each clone of this
    /// interface, such as the two ends of a link, calls `make` for its own.
    #[must_use]
    pub fn discipline_with<D: QueueDiscipline>(
        mut self,
        make: impl Fn() -> D + Send + Sync + 'static,
    ) -> Self {
        self.line.buffer.iter_mut().for_each(|buffer| buffer.discipline = Discipline::default());
        self.queue = Queue::with_custom(Default::default(), Custom::new(make));
        self
    }

    /// Adds a class of frames with a buffer of its own, which fluid flows do not feel.
    #[must_use]
    pub fn class(mut self, name: impl Into<String>, class: Class) -> Self {
        Arc::make_mut(self.classes.get_or_insert_default()).push((name.into(), class));
        self
    }

    /// Sets the pause between a message's frames at its source, which only the mrnes profile makes.
    /// The default is 10 µs.
    #[must_use]
    pub fn frame_gap(mut self, gap: Time) -> Self {
        self.line.frame_gap = Some(gap);
        self
    }

    /// Has it count so many times in a [route](crate::fabric::Routing), and at least once, which is the default.
    #[must_use]
    pub fn cost(mut self, cost: u32) -> Self {
        self.line.cost = std::num::NonZeroU32::new(cost);
        self
    }

    /// Names the interface at the other end of its cable, which then receives its frames.
    #[must_use]
    pub fn cable(mut self, peer: impl Into<Target>) -> Self {
        self.peers.get_or_insert_default().cable = Some(peer.into());
        self
    }

    /// Names the interfaces that it reaches with no cable, each across the subnet that that faces.
    #[must_use]
    pub fn reaches<T: Into<Target>>(self, peers: impl IntoIterator<Item = T>) -> Self {
        self.reaching(peers.into_iter().map(T::into).collect())
    }

    /// Names its [`Subnet`](crate::Subnet).
    #[must_use]
    pub fn faces(mut self, subnet: impl Into<Target>) -> Self {
        self.peers.get_or_insert_default().faces = Some(subnet.into());
        self
    }

    pub(super) fn reaching(mut self, peers: Arc<[Target]>) -> Self {
        self.peers.get_or_insert_default().reaches = peers;
        self
    }

    /// An interface from the keys that a link shares with it.
    #[cfg(feature = "scenario")]
    pub(crate) fn with_settings(mut self, settings: &Value) -> Result<Self, ValueError> {
        self.adopt(LinkKeys::read(settings, Origin::File)?, settings)?;
        Ok(self)
    }

    /// With `latency`, and `bandwidth` if that is given.
    pub(super) fn spanning(&self, latency: Time, bandwidth: Option<Rate>) -> Self {
        Self {
            line: LinkSettings {
                latency,
                bandwidth: bandwidth.unwrap_or(self.line.bandwidth),
                ..self.line
            },
            ..self.clone()
        }
    }

    pub(super) fn own_bandwidth(&self) -> Rate {
        self.line.bandwidth
    }

    pub(super) fn own_latency(&self) -> Time {
        self.line.latency
    }

    fn adopt(&mut self, keys: LinkKeys, settings: &Value) -> Result<(), ValueError> {
        self.line = self.changed_line(&keys, settings)?;
        self.classes = keys.classes.map(|all| all.0.into()).or(self.classes.take());
        Ok(())
    }

    fn link_keys(&self) -> LinkKeys {
        LinkKeys { classes: self.classes.as_deref().cloned().map(Named), ..self.line.keys() }
    }

    /// `keys` were read from `settings`.
    fn changed_line(&self, keys: &LinkKeys, settings: &Value) -> Result<LinkSettings, ValueError> {
        let line = self.line.changed_by(keys);
        line.check().map_err(|(key, cause)| settings.error_at(key, cause))?;
        self.queue
            .accepts(settings.get("buffer"))
            .map_err(|cause| settings.error_at("buffer", cause))?;
        Ok(line)
    }

    #[inline(always)]
    fn take(&mut self, fabric: &mut Fabric, packet: Packet, ctx: &mut Context) {
        if packet.size() > self.line.mtu(fabric.profile) {
            if !std::mem::replace(&mut self.has_warned, true) {
                let (size, mtu) = (packet.size(), self.line.mtu(fabric.profile));
                ctx.warn(format_args!("a packet of {size} exceeds its MTU of {mtu}; only what goes from host to host is cut to fit"));
            }
            return ctx.drop(packet, DropReason::TOO_BIG);
        }
        // In mrnes, frames that meet at one instant go in a random order, so they wait for each
        // other.
        let may_tie = fabric.is_mrnes() && packet.last_hop != LastHop::OUTSIDE;
        if self.timer_is_set && !may_tie {
            self.serve_those_due(fabric, ctx);
        }
        let (now, lane) = (FineTime::of(ctx.now()), &mut fabric.ports[self.number].outbound);
        if !(self.queue.is_empty() && lane.free_at.has_all_but_come(now)) {
            if self.queue.offer(packet, ctx) && may_tie {
                self.queue.shuffle_last(ctx.rng());
            }
        } else if self.classes.is_some() {
            lane.free_at = lane.free_at.max(now);
            return self.serve_class_at_once(fabric, packet, ctx);
        } else if may_tie {
            lane.free_at = lane.free_at.max(now);
            self.queue.push(packet, ctx);
        } else {
            lane.free_at = lane.free_at.max(now);
            return self.serve(fabric, ctx.now(), packet, ctx);
        }
        self.wake_for_next(fabric, ctx);
    }

    #[inline(never)]
    fn serve_class_at_once(&mut self, fabric: &mut Fabric, packet: Packet, ctx: &mut Context) {
        self.queue.note_bypass(&packet, ctx);
        self.serve(fabric, ctx.now(), packet, ctx);
    }

    fn serve_those_due(&mut self, fabric: &mut Fabric, ctx: &mut Context) {
        while fabric.ports[self.number].outbound.free_at.has_all_but_come(FineTime::of(ctx.now()))
            && let Some((came, packet)) = self.queue.pop(ctx)
        {
            self.serve(fabric, came, packet, ctx);
        }
        fabric.ports[self.number].note_backlog(&self.queue);
    }

    fn wake_for_next(&mut self, fabric: &mut Fabric, ctx: &mut Context) {
        let port = &mut fabric.ports[self.number];
        port.note_backlog(&self.queue);
        if !self.timer_is_set && !self.queue.is_empty() {
            self.timer_is_set = true;
            ctx.set_own_timer(port.outbound.free_at.round() - ctx.now(), 0);
        }
    }

    #[inline(always)]
    fn serve(&mut self, fabric: &mut Fabric, came: Time, mut packet: Packet, ctx: &mut Context) {
        let port = &fabric.ports[self.number];
        let edge = match port.owner.filter(|_| port.edges.len() > 1) {
            Some(device) => {
                let edge = fabric.routes.next(&fabric.map, device, &packet, ctx);
                let edge = edge.filter(|edge| port.edges.contains(edge));
                // The route has changed while it waited, and it is too late to take another interface.
                match edge.or_else(|| {
                    fabric.routes.best_of(port.edges.clone(), &fabric.map, &packet, ctx)
                }) {
                    None => return ctx.drop(packet, DropReason::NO_ROUTE),
                    edge => edge,
                }
            }
            _ => port.edges.clone().next(),
        };
        let origin = port.outbound.fluid.as_ref().and_then(|_| fabric.origin_of(&packet));
        let lane = &mut fabric.ports[self.number].outbound;
        let Some(sent) = lane.serve(packet.size(), came, || origin) else {
            return ctx.drop(packet, DropReason::QUEUE_FULL);
        };
        (self.busy, self.sent_at) = (self.busy + lane.per_byte * packet.size(), sent);
        ctx.release_charge(&mut packet, sent.round());

        let Some(number) = edge else {
            return ctx.forward_at((sent + self.line.latency).round(), 0, packet);
        };
        packet.last_hop = LastHop(number);
        if fabric.subnets.is_empty() && !fabric.is_mrnes() {
            return ctx.forward_at((sent + self.line.latency).round(), 0, packet);
        }
        let edge = fabric.map.edge(number);
        match edge.subnet {
            Some(subnet) => ctx.pass_to(fabric.subnets[subnet as usize].node, sent.round(), packet),
            None => ctx.forward_at((sent + fabric.cable_latency(edge)).round(), 0, packet),
        }
    }
}

impl Node for Interface {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let mut fabric = ctx.borrow_overlay::<Fabric>();
        self.take(&mut fabric, packet, ctx);
        ctx.return_overlay(fabric);
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        if ctx.is_users_timer() {
            return ctx.warn_of_unheard_timer();
        }
        self.timer_is_set = false;
        Fabric::lend(ctx, |fabric, ctx| {
            self.serve_those_due(fabric, ctx);
            self.wake_for_next(fabric, ctx);
        });
    }

    fn set(&mut self, settings: &Value, ctx: &mut Context) -> Result<(), ValueError> {
        self.configure(settings, Origin::Command)?;
        Fabric::lend(ctx, |fabric, ctx| {
            self.queue.change(self.line.buffer(fabric.profile), ctx);
            let before = std::mem::replace(&mut fabric.ports[self.number].line, self.line);
            fabric.routes.are_weights_stale |= before.cost != self.line.cost
                || fabric.routing == Routing::Latency && before.latency != self.line.latency;
            fabric.retune(self.number);
            fabric.flows.is_stale = true;
        });
        Ok(())
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        self.changed_line(&LinkKeys::read(settings, Origin::Command)?, settings).map(drop)
    }

    fn settings(&self) -> Value {
        self.link_keys().show()
    }

    fn kind(&self) -> &'static str {
        Self::TYPE
    }

    fn role(&self) -> Role {
        match &self.peers {
            Some(peers) if !peers.reaches.is_empty() => Role::Fork,
            _ => Role::Relay,
        }
    }

    fn prepare(&mut self, setup: &mut Setup) {
        if let Err((key, cause)) = self.line.check() {
            setup.check(key, Err(cause.to_owned()));
        }
        if let Some(Err((key, cause))) = self.line.buffer.map(|buffer| buffer.check()) {
            setup.fault(format_args!("buffer: {key}: {cause}"));
        }
        let (node, peers) = (setup.id(), self.peers.take().unwrap_or_default());
        if peers.cable.is_some() && !peers.reaches.is_empty() {
            setup.fault("an interface has a cable or reaches others, not both");
        }
        let mut port = Port::new(node, self.line);
        port.cable = peers.cable.and_then(|peer| setup.find(peer));
        port.faces = peers.faces.and_then(|subnet| setup.find(subnet));
        port.reaches = peers.reaches.iter().filter_map(|peer| setup.find(peer.clone())).collect();

        let fabric = setup.overlay::<Fabric>();
        self.number = fabric.ports.len();
        self.queue = self.queue.renewed(self.line.buffer(fabric.profile));
        fabric.map.register(node, Kind::Interface(self.number as u32));
        fabric.ports.push(port);
        self.classes.iter().for_each(|classes| self.queue.divide(classes, setup));
        setup.overlay::<Fabric>().ports[self.number].learn_classes(&self.queue);
    }

    fn backlog(&self) -> Option<Backlog> {
        Some(self.queue.backlog())
    }

    fn usage(&self, now: Time) -> Option<Usage> {
        Some(Usage::new(self.queue.mean_length(now), self.busy.share_of(self.sent_at, now)))
    }

    fn mean_delay(&self) -> Option<Time> {
        Some(self.line.latency)
    }

    fn drain_time(&self) -> Option<Time> {
        self.queue.policy().drain_time(|size| FineTime::per_byte(self.line.bandwidth) * size)
    }
}

impl BuiltIn for Interface {
    const TYPE: &str = "interface";
    const ABOUT: &str = "One end of a link.";
    type Keys = InterfaceKeys;

    fn blank() -> Self {
        Self::default()
    }

    fn keys(&self) -> InterfaceKeys {
        let Peers { cable, reaches, faces } = self.peers.as_deref().cloned().unwrap_or_default();
        let reaches = (!reaches.is_empty()).then(|| reaches.iter().cloned().map(Peer).collect());
        (self.link_keys(), PeerKeys { cable: cable.map(Peer), reaches, faces: faces.map(Peer) })
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        let (line, PeerKeys { cable, reaches, faces }) = InterfaceKeys::read(settings, origin)?;
        self.adopt(line, settings)?;
        if origin == Origin::File {
            let reaches = reaches.into_iter().flatten().map(|peer| peer.0).collect();
            let [cable, faces] = [cable, faces].map(|peer| Some(peer?.0));
            self.peers = Some(Box::new(Peers { cable, reaches, faces }));
        }
        Ok(())
    }

    fn beyond_keys(&self) -> Option<(&'static str, &'static str)> {
        self.queue.custom().map(|_| ("buffer", "a custom discipline"))
    }
}

impl fmt::Debug for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Interface {}", self.settings())
    }
}
