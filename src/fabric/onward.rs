//! Writing a route out for the express path, as far as its switches and routers do nothing but pass a frame on.

use smallvec::SmallVec;

use super::Fabric;
use super::map::Kind;
use super::routes::Way;
use crate::graph::{Context, NodeId, Packet, StepId};
use crate::units::{Size, Time};

/// A longer route is written out in parts.
const MOST_STEPS: usize = 32;

/// What a host remembers of the route of one flow, so that its packets need not ask for it.
#[derive(Clone, Copy)]
pub(crate) struct Shortcut {
    first: StepId,
    /// It is for packets up to this size.
    most: u32,
}

impl Shortcut {
    pub const UNKNOWN: Self = Self { first: StepId::NONE, most: u32::MAX };

    /// As [`Context::send_at`], or with `None` as [`Context::send`], for the packet of `size` that `make` makes of a
    /// blank. All must be alike in their node, destination, flow and kind of header.
    #[inline(always)]
    pub fn send(
        &mut self,
        time: Option<Time>,
        size: Size,
        ctx: &mut Context,
        make: impl FnOnce(&mut Packet),
    ) {
        if size.as_bytes() <= self.most.into() && ctx.has_step(self.first) {
            ctx.send_along(time, self.first, make);
        } else {
            self.send_and_learn(time, ctx, make);
        }
    }

    #[inline(always)]
    fn send_and_learn(
        &mut self,
        time: Option<Time>,
        ctx: &mut Context,
        make: impl FnOnce(&mut Packet),
    ) {
        let mut packet = Packet::blank();
        make(&mut packet);
        if self.most > 0 && !ctx.has_step(self.first) {
            *self = Self::find(packet.clone(), ctx);
        }
        match time {
            Some(time) => ctx.send_at(time, packet),
            None => _ = ctx.send(packet),
        }
    }

    fn find(packet: Packet, ctx: &mut Context) -> Self {
        let none = Self { most: 0, ..Self::UNKNOWN };
        let Some(mut fabric) = ctx.find_service::<Fabric>() else { return none };
        let probe = packet.with_source(ctx.id());
        let most = fabric.least_mtu.map_or(0, Size::as_bytes).min(u32::MAX.into()) as u32;
        if !fabric.map.is_host(ctx.id()) {
            return none;
        }
        let way = fabric.way_for(&probe, ctx).filter(|way| way.onward != StepId::NONE);
        way.map_or(none, |way| Self { first: way.onward.previous(), most })
    }
}

impl Fabric {
    /// How `packet` leaves the context's device, which is not its destination.
    #[inline(always)]
    pub(super) fn way_for(&mut self, packet: &Packet, ctx: &mut Context) -> Option<Way> {
        let may_matter = self.has_routers || !self.map.bound.is_empty();
        if packet.is_tracked()
            || self.is_mrnes()
            || may_matter && (packet.ip().is_some() || self.may_be_too_big(packet))
        {
            let edge = self.routes.next(&self.map, ctx.id(), packet, ctx)?;
            return Some(Way { edge, onward: StepId::NONE });
        }
        let way = self.routes.way(&self.map, ctx.id(), packet, ctx)?;
        Some(if ctx.has_step(way.onward) { way } else { self.write_out(way.edge, packet, ctx) })
    }

    #[inline(never)]
    fn write_out(&mut self, first: u32, packet: &Packet, ctx: &mut Context) -> Way {
        let (mut steps, mut last) = (SmallVec::<[_; 8]>::new(), first);
        steps.push((
            ctx.id(),
            if self.has_interface(first) { self.map.edge(first).first } else { ctx.id() },
        ));
        while steps.len() < MOST_STEPS
            && let Some(at) = self.plain_switch_after(last, ctx)
            && packet.destination() != Some(at)
            && let Some(next) = self.routes.choose_afresh(&self.map, at, packet, ctx)
            && self.has_interface(next)
        {
            steps.push((at, self.map.edge(next).first));
            last = next;
        }
        let way = Way { edge: first, onward: ctx.write_steps(&steps).next() };
        self.routes.remember(&self.map, ctx.id(), packet, way);
        way
    }

    fn has_interface(&self, edge: u32) -> bool {
        self.map.edge(edge).egress.is_some()
    }

    /// The switch or router that an edge leads straight to, if that passes on at once what comes by it.
    fn plain_switch_after(&self, number: u32, ctx: &Context) -> Option<NodeId> {
        let edge = self.map.edge(number);
        let Kind::Forwarder(switch) = self.map.kind(edge.to) else { return None };
        let is_plain = edge.via.is_empty()
            && self.has_interface(number)
            && self.ingress(edge).is_none_or(|port| ctx.is_up(port.node))
            && self.forwarders[switch as usize].takes_no_time();
        is_plain.then_some(edge.to)
    }
}
