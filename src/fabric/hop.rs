//! A frame's passage through a device: in by one edge, and out by another.

use rustc_hash::FxHashSet;

use super::Fabric;
use super::map::Kind;
use super::routes::Way;
use super::timer::DeviceTimer;
use crate::engine::mix;
use crate::graph::{Context, DropReason, NodeId, Packet, StepId};
use crate::nodes::Inflow;
use crate::packet::LastHop;
use crate::units::{FineTime, Time};

/// The pairs of a device and a destination that have been warned of.
#[derive(Default)]
pub(super) struct Warned(FxHashSet<(NodeId, Option<NodeId>)>);

impl Fabric {
    /// Whether every frame is through the interface that it comes by at once, with no need to [`take_in`](Self::take_in).
    #[inline(always)]
    pub(super) fn takes_in_at_once(&self, ctx: &Context) -> bool {
        !self.is_mrnes() && !ctx.has_outages()
    }

    /// Takes `packet` in through the interface that it came by. Returns it and when it is through,
    /// unless it is dropped or must wait for [`take_in_together`](Self::take_in_together).
    pub(super) fn take_in(
        &mut self,
        packet: Packet,
        ctx: &mut Context,
    ) -> Option<(Packet, FineTime)> {
        let now = FineTime::of(ctx.now());
        let Some(number) = self.map.came_by(packet.last_hop).and_then(|edge| edge.ingress) else {
            return Some((packet, now));
        };
        let (is_mrnes, port) = (self.is_mrnes(), &mut self.ports[number as usize]);
        if !ctx.is_up(port.node) {
            ctx.drop(packet, DropReason::DOWN);
        } else if !is_mrnes {
            return Some((packet, now));
        } else if port.senders == 1 {
            let through = self.serve_inbound(number as usize, &packet, ctx.now());
            return Some((packet, through));
        } else {
            if port.just_in.is_empty() {
                ctx.set_own_timer(Time::ZERO, DeviceTimer::Inbound { port: number as usize });
            }
            port.just_in.push(packet);
        }
        None
    }

    /// The frames that reached a shared port at this instant, in a random order as in mrnes, each
    /// with when it is through.
    pub(super) fn take_in_together(
        &mut self,
        port: usize,
        ctx: &mut Context,
    ) -> Vec<(Packet, FineTime)> {
        let just_in = self.ports.get_mut(port).map(|port| std::mem::take(&mut port.just_in));
        let mut frames = just_in.unwrap_or_default();
        let salt = ctx.rng().next_u64();
        frames.sort_by_key(|frame| mix(salt, frame.last_hop.0.into()));
        let serve = |frame| {
            let through = self.serve_inbound(port, &frame, ctx.now());
            (frame, through)
        };
        frames.into_iter().map(serve).collect()
    }

    #[inline]
    fn serve_inbound(&mut self, port: usize, packet: &Packet, now: Time) -> FineTime {
        let has_fluid = self.ports[port].inbound.fluid.is_some();
        let lead = if has_fluid { self.time_upstream(packet) } else { FineTime::ZERO };
        let inbound = &mut self.ports[port].inbound;
        inbound.serve(
            now,
            inbound.per_byte * packet.size(),
            Some((Inflow::Edge(packet.last_hop.0), lead)),
        )
    }

    /// How long `packet` took to be serialised onto the link that it came by.
    pub(super) fn time_upstream(&self, packet: &Packet) -> FineTime {
        let sender = self.map.came_by(packet.last_hop).and_then(|edge| self.egress(edge));
        sender.map_or(FineTime::ZERO, |port| port.per_byte() * packet.size())
    }

    /// Passes on a frame that is through a switch's or a router's interface at `ready`.
    #[inline(always)]
    pub(super) fn relay(
        &mut self,
        number: usize,
        packet: Packet,
        ready: FineTime,
        ctx: &mut Context,
    ) {
        if packet.destination() == Some(ctx.id()) {
            self.take_at_forwarder(number, packet, ready, ctx);
        } else if let Some(way) = self.way_for(&packet, ctx) {
            let delay = self.operation_delay(number, &packet, ctx);
            self.launch_along(way, (ready + delay).round(), packet, ctx);
        } else {
            self.place_unroutable(packet, ctx);
        }
    }

    #[inline(never)]
    fn take_at_forwarder(
        &mut self,
        number: usize,
        packet: Packet,
        ready: FineTime,
        ctx: &mut Context,
    ) {
        if !packet.is_for_many() {
            return drop(ctx.deliver(packet));
        }
        let delay = self.operation_delay(number, &packet, ctx);
        self.flood(packet, (ready + delay).round(), ctx);
    }

    #[cold]
    pub(super) fn drop_unroutable(&mut self, packet: Packet, ctx: &mut Context) {
        if !ctx.is_up(ctx.id()) {
            return ctx.drop(packet, DropReason::DOWN);
        }
        self.warn_of_no_route(&packet, ctx);
        ctx.drop(packet, DropReason::NO_ROUTE);
    }

    pub(super) fn warn_of_no_route(&mut self, packet: &Packet, ctx: &mut Context) {
        const MAX_WARNED: usize = 1000;
        let said = &mut self.warned.0;
        if said.len() < MAX_WARNED && said.insert((ctx.id(), packet.destination())) {
            let name =
                |node: Option<NodeId>| node.map_or("", |node| ctx.name_of(node)).escape_debug();
            let warning = match packet.destination() {
                Some(_) => format!("there is no route to `{}`", name(packet.destination())),
                None => format!(
                    "a packet from `{}` has no destination; give it `to`",
                    name(packet.source())
                ),
            };
            ctx.warn(warning);
        }
    }

    /// Has `packet` leave this device by `edge` at `time`.
    #[inline(always)]
    pub(super) fn launch(&mut self, number: u32, time: Time, packet: Packet, ctx: &mut Context) {
        self.launch_along(Way { edge: number, onward: StepId::NONE }, time, packet, ctx);
    }

    #[inline(always)]
    pub(super) fn launch_along(&mut self, way: Way, time: Time, packet: Packet, ctx: &mut Context) {
        let number = way.edge;
        if packet.is_tracked() {
            self.follow_message(number, &packet, ctx);
        }
        let edge = self.map.edge(number);
        // An interface needs to know where the packet came from, and marks it itself.
        if edge.egress.is_some() {
            return ctx.pass_along(edge.first, time, packet, way.onward);
        }
        self.launch_without_interface(number, time, packet, ctx);
    }

    #[inline(never)]
    fn launch_without_interface(
        &self,
        number: u32,
        time: Time,
        mut packet: Packet,
        ctx: &mut Context,
    ) {
        let edge = self.map.edge(number);
        ctx.release_charge(&mut packet, time);
        let is_leaving = self.map.kind(edge.to) == Kind::Leaf;
        packet.last_hop = if is_leaving { LastHop::OUTSIDE } else { LastHop(number) };
        ctx.pass_to(edge.first, time, packet);
    }

    /// When a frame that is `ready` at its first host may join the queue of `edge`.
    #[inline]
    pub(super) fn slot_for(&self, edge: u32, frame: &Packet, ready: FineTime) -> FineTime {
        match self.egress(self.map.edge(edge)).filter(|_| self.is_mrnes()) {
            Some(port) => (ready - FineTime::HALF_A_NANOSECOND)
                .next_multiple_of(port.per_byte() * frame.size()),
            None => ready,
        }
    }
}
