//! A subnet as one shared medium. It carries a frame at a time, and its senders share its time equally, by start-time
//! fair queueing (Goyal, Vin and Cheng, 1996). Each keeps its own queue, and offers one frame at a time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Fabric;
use crate::graph::{Context, FLUSHED, NodeId, Packet, timers};
use crate::nodes::{Inflow, Serialiser, Transmit};
use crate::units::{FineTime, Rate, Size, Time};

/// Keeps the M/D/1 wait finite on a subnet that flows have filled.
const MAX_UTILISATION: f64 = 0.99;

timers! {
    pub(super) enum MediumTimer {
        Free,
    }
}

pub(super) struct Medium {
    pub node: NodeId,
    pub bandwidth: Rate,
    pub latency: Time,
    pub serialiser: Serialiser,
    /// The ports that offer a frame, each after its start tag.
    offers: BinaryHeap<Reverse<(FineTime, usize)>>,
    /// The start tag of the frame in service.
    virtual_time: FineTime,
    timer_is_set: bool,
}

/// A port's part in that.
#[derive(Default)]
pub(super) struct Contender {
    /// The frame that it offers, since when, and when the port's own rate lets that be through.
    offer: Option<(Packet, Time, FineTime)>,
    finish_tag: FineTime,
}

impl Medium {
    pub fn new(node: NodeId) -> Self {
        let (serialiser, offers, virtual_time) = Default::default();
        Self {
            node,
            bandwidth: Rate::bit(0),
            latency: Time::ZERO,
            serialiser,
            offers,
            virtual_time,
            timer_is_set: false,
        }
    }

    pub fn set(&mut self, bandwidth: Rate, latency: Time) {
        (self.bandwidth, self.latency, self.serialiser.per_byte) =
            (bandwidth, latency, FineTime::per_byte(bandwidth));
    }

    /// The time for a byte of one more sender, beside those that offer a frame now.
    pub fn fair_per_byte(&self) -> FineTime {
        self.serialiser.per_byte * (self.offers.len() as u64 + 1)
    }
}

impl Fabric {
    /// The port, whose node is the context's, offers `frame` to a subnet. It sends nothing else until that has had its turn.
    pub(super) fn contend(
        &mut self,
        subnet: usize,
        number: usize,
        frame: Packet,
        sent: FineTime,
        ctx: &mut Context,
    ) {
        let (medium, port) = (&mut self.subnets[subnet], &mut self.ports[number]);
        let contender = port.contender.get_or_insert_default();
        let start_tag = medium.virtual_time.max(contender.finish_tag);
        contender.finish_tag = start_tag + medium.serialiser.per_byte * frame.size();
        if medium.offers.is_empty() && medium.serialiser.free_at.is_due(FineTime::of(ctx.now())) {
            medium.virtual_time = start_tag;
            return self.cross(subnet, number, (frame, ctx.now(), sent), ctx);
        }
        contender.offer = Some((frame, ctx.now(), sent));
        port.transmitter.pause();
        medium.offers.push(Reverse((start_tag, number)));
        self.wake_when_free(subnet, ctx);
    }

    pub(super) fn on_medium_free(&mut self, subnet: usize, ctx: &mut Context) {
        while let medium = &mut self.subnets[subnet]
            && medium.serialiser.free_at.is_due(FineTime::of(ctx.now()))
            && let Some(Reverse((start_tag, number))) = medium.offers.pop()
        {
            medium.virtual_time = start_tag;
            let port = &mut self.ports[number];
            // A flush may have taken it.
            if let Some(offer) =
                port.contender.as_mut().and_then(|contender| contender.offer.take())
            {
                let ctx = &mut ctx.of(port.node);
                self.cross(subnet, number, offer, ctx);
                self.sender(number).resume(ctx);
            }
        }
        self.subnets[subnet].timer_is_set = false;
        self.wake_when_free(subnet, ctx);
    }

    /// Drops the frame that the port offers. Its queue must be empty.
    pub(super) fn withdraw_offer(&mut self, number: usize, ctx: &mut Context) {
        if let Some((frame, ..)) =
            self.ports[number].contender.as_mut().and_then(|contender| contender.offer.take())
        {
            ctx.drop(frame, FLUSHED);
            self.sender(number).resume(ctx);
        }
    }

    fn wake_when_free(&mut self, subnet: usize, ctx: &mut Context) {
        let medium = &mut self.subnets[subnet];
        if !medium.offers.is_empty() && !std::mem::replace(&mut medium.timer_is_set, true) {
            let delay = medium.serialiser.free_at.round_up() - ctx.now();
            ctx.of(medium.node).set_own_timer(delay, MediumTimer::Free);
        }
    }

    fn cross(
        &mut self,
        subnet: usize,
        port: usize,
        (frame, came, sent): (Packet, Time, FineTime),
        ctx: &mut Context,
    ) {
        let Medium { node, latency, ref mut serialiser, .. } = self.subnets[subnet];
        let inflow = Some((Inflow::Edge(frame.last_hop.0), FineTime::ZERO));
        let through = serialiser.serve(came, serialiser.per_byte * frame.size(), inflow);
        self.ports[port].launch_across(node, frame, through.max(sent).round_up(), latency, ctx);
    }

    /// The time that a frame of `size` takes from one interface of `edge` to the other, once it is on the medium. As
    /// in mrnes, that profile's subnet is not shared, and adds the mean wait of an M/D/1 queue.
    pub(super) fn crossing(&self, number: u32, size: Size) -> FineTime {
        let edge = self.map.edge(number);
        let Some(medium) = edge.subnet.map(|subnet| &self.subnets[subnet as usize]) else {
            return FineTime::of(self.cable_latency(edge));
        };
        if !self.is_mrnes() {
            return FineTime::of(medium.latency);
        }
        let service = medium.serialiser.per_byte * size;
        let load =
            self.fluid_load_around(number) as f64 / medium.bandwidth.as_bits_per_sec() as f64;
        let load = load.min(MAX_UTILISATION);
        FineTime::from_nanos(service.as_nanos() * load / (2.0 * (1.0 - load)))
            + medium.latency
            + service
    }
}
