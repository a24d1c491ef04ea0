//! A subnet as one shared medium. It carries a frame at a time, and its senders share its time equally, by start-time
//! fair queueing (Goyal, Vin and Cheng, 1996). Each keeps its own queue, and offers one frame at a time.
//!
//! A sender of fluid flows has its share too, so real frames take longer by what those have.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::Fabric;
use crate::graph::{Context, FLUSHED, NodeId, Packet, timers};
use crate::nodes::{FlowSet, Inflow, Serialiser, Transmit};
use crate::units::{FineTime, Rate, Size, Time};

/// Keeps the M/D/1 wait finite on a subnet that flows have filled.
const MAX_UTILISATION: f64 = 0.99;

/// What real frames keep of their sender's share, however much its own fluid flows ask for.
const LEAST_REAL_SHARE: f64 = 0.05;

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
    /// The port whose frame was the last to begin.
    last_sender: usize,
    /// All the time that it has given to real frames.
    pub busy: FineTime,
    fluid: FluidSenders,
}

/// The bits per second of each sender's inelastic flows. Elastic ones give way.
#[derive(Default)]
struct FluidSenders {
    by_port: FxHashMap<usize, f64>,
    /// In rising order, each with the sum of those before it.
    sorted: Vec<(f64, f64)>,
}

impl FluidSenders {
    /// The max-min fair rate of each of `real` senders that take all they can, one of which has the flows `own`.
    fn fair_rate(&self, capacity: f64, real: f64, own: f64) -> f64 {
        let count = self.sorted.len();
        let (mut low, mut high) = (0, count);
        // Those before `low` ask for no more than the fair rate.
        while low < high {
            let (middle, (rate, before)) = (low.midpoint(high), self.sorted[low.midpoint(high)]);
            let taken = before + rate * (real + (count - middle) as f64) - own.min(rate);
            if taken <= capacity { low = middle + 1 } else { high = middle }
        }
        let (largest, before) = low.checked_sub(1).map_or((0.0, 0.0), |last| self.sorted[last]);
        let (left, senders) = (capacity - before - largest, real + (count - low) as f64);
        if own <= largest { (left + own) / senders } else { left / (senders - 1.0) }
    }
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
            last_sender: usize::MAX,
            busy: FineTime::ZERO,
            fluid: FluidSenders::default(),
        }
    }

    pub fn set(&mut self, bandwidth: Rate, latency: Time) {
        (self.bandwidth, self.latency, self.serialiser.per_byte) =
            (bandwidth, latency, FineTime::per_byte(bandwidth));
    }

    /// Each of `sets` comes in by its port.
    pub fn set_fluid(&mut self, sets: &[FlowSet]) {
        let firm = |set: &FlowSet| match set.inflow {
            Inflow::Port(port) if set.rate > set.elastic_rate => {
                Some((port as usize, set.rate - set.elastic_rate))
            }
            _ => None,
        };
        let (by_port, mut sum): (FxHashMap<_, _>, _) =
            (sets.iter().filter_map(firm).collect(), 0.0);
        let mut rates = Vec::from_iter(by_port.values().copied());
        rates.sort_by(f64::total_cmp);
        let with_sum = |rate| {
            let before = sum;
            sum += rate;
            (rate, before)
        };
        self.fluid = FluidSenders { by_port, sorted: rates.into_iter().map(with_sum).collect() };
    }

    /// The time for which a real byte of `port` has the medium now, with the fluid that goes along.
    pub fn per_byte(&self, port: usize) -> FineTime {
        if self.fluid.sorted.is_empty() {
            return self.serialiser.per_byte;
        }
        let (real, own) =
            (self.offers.len() as f64 + 1.0, self.fluid.by_port.get(&port).copied().unwrap_or(0.0));
        let fair = self.fluid.fair_rate(self.bandwidth.as_bits_per_sec() as f64, real, own);
        FineTime::from_nanos(8e9 / (real * (fair - own).max(fair * LEAST_REAL_SHARE)))
    }

    /// The time for a byte of `port`, beside those that offer a frame now.
    pub fn fair_per_byte(&self, port: usize) -> FineTime {
        self.per_byte(port) * (self.offers.len() as u64 + 1)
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
        contender.finish_tag = start_tag + medium.per_byte(number) * frame.size();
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

    /// Drops the frame that the port offers, and frees a medium that it has. Its queue must be empty.
    pub(super) fn withdraw_offer(&mut self, number: usize, ctx: &mut Context) {
        if let Some(subnet) = self.subnet_of(number)
            && let (medium, now) = (&mut self.subnets[subnet], FineTime::of(ctx.now()))
            && medium.last_sender == number
        {
            medium.busy = medium.busy - (medium.serialiser.free_at - now);
            (medium.serialiser.free_at, medium.timer_is_set) =
                (medium.serialiser.free_at.min(now), false);
            self.wake_when_free(subnet, ctx);
        }
        if let Some((frame, ..)) =
            self.ports[number].contender.as_mut().and_then(|contender| contender.offer.take())
        {
            ctx.drop(frame, FLUSHED);
            self.sender(number).resume(ctx);
        }
    }

    /// The subnet that the port sends across, if it has no cable.
    pub(super) fn subnet_of(&self, port: usize) -> Option<usize> {
        Some(self.map.edge(self.ports[port].edges.clone().next()?).subnet? as usize)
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
        let medium = &mut self.subnets[subnet];
        let through = medium.serialiser.serve(came, medium.per_byte(port) * frame.size(), None);
        (medium.last_sender, medium.busy) =
            (port, medium.busy + medium.serialiser.per_byte * frame.size());
        let Medium { node, latency, .. } = *medium;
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
