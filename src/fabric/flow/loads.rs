//! Telling each lane of the flows that pass through it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Mode;
use super::fluid::{FlowSet, Fluid, Origin};
use crate::fabric::port::{Lane, Port};
use crate::fabric::{Fabric, Profile};
use crate::graph::{Context, Packet};
use crate::units::FineTime;

/// A port's number, and whether its inbound lane is meant.
type LaneId = (u32, bool);

#[derive(Default)]
pub(super) struct Loads {
    /// Those with any flow.
    lanes: Vec<LaneId>,
    /// The fluid flows' bits per second on each edge across a subnet.
    across: FxHashMap<u32, u64>,
}

#[derive(Default)]
struct LaneLoad {
    all: u64,
    firm: u64,
    fluid: u64,
    sets: BTreeMap<Origin, FlowSet>,
}

fn lane_of(port: &mut Port, is_inbound: bool) -> &mut Lane {
    if is_inbound { &mut port.inbound } else { &mut port.outbound }
}

impl Fabric {
    pub(super) fn apply_loads(&mut self, ctx: &mut Context) {
        let mut lanes: BTreeMap<LaneId, LaneLoad> = BTreeMap::new();
        let mut across = FxHashMap::default();
        (0..self.flows.all.len()).for_each(|flow| self.add_load(flow, &mut lanes, &mut across));
        let loads = Loads { lanes: lanes.keys().copied().collect(), across };
        for emptied in std::mem::replace(&mut self.flows.loads, loads).lanes {
            lanes.entry(emptied).or_default();
        }

        for ((port, is_inbound), load) in lanes {
            let port = &mut self.ports[port as usize];
            let (node, buffer) = (port.node, port.line.buffer(self.profile));
            let lane = lane_of(port, is_inbound);
            (lane.load, lane.firm_load, lane.fluid_load) = (load.all, load.firm, load.fluid);
            if lane.fluid.is_none() && !load.sets.is_empty() {
                lane.fluid = Some(Box::new(Fluid::new(ctx.of(node).stream("fluid"))));
            }
            if let Some(fluid) = &mut lane.fluid {
                let (sets, buffer) =
                    (load.sets.into_values().collect(), (!is_inbound).then_some(buffer));
                let is_mrnes = self.profile == Profile::Mrnes;
                fluid.change(sets, lane.per_byte, buffer, is_mrnes, ctx.now(), lane.free_at);
                // What the last flow leaves behind is sent before any real frame.
                if let Some(clear_at) = fluid.ends_at() {
                    (lane.free_at, lane.fluid) = (lane.free_at.max(clear_at), None);
                }
            }
        }
    }

    fn add_load(
        &self,
        number: usize,
        lanes: &mut BTreeMap<LaneId, LaneLoad>,
        across: &mut FxHashMap<u32, u64>,
    ) {
        let flow = &self.flows.all[number];
        let Some(path) = flow.path.as_ref().filter(|_| flow.granted > 0) else { return };
        let fluid = if flow.demand.mode == Mode::Packets { 0 } else { flow.granted };
        let frame = self.mtu_of(path).map_or(flow.demand.frame, |mtu| mtu.min(flow.demand.frame));
        let mut pass = |lane, queueing: Option<(Origin, f64)>, narrowest: f64| {
            let load: &mut LaneLoad = lanes.entry(lane).or_default();
            (load.all, load.fluid) =
                (load.all.saturating_add(flow.granted), load.fluid.saturating_add(fluid));
            if flow.demand.mode != Mode::Elastic {
                load.firm = load.firm.saturating_add(flow.granted);
            }
            if let Some((origin, link)) = queueing.filter(|_| fluid > 0) {
                let set = load.sets.entry(origin).or_insert_with(|| FlowSet::new(origin, link));
                set.add(fluid as f64, frame, narrowest, flow.demand.mode == Mode::Elastic);
            }
        };

        // Its frames come no closer together than the slowest link so far has let them.
        let (mut origin, mut link, mut narrowest) =
            (Origin::Flow(number), f64::INFINITY, f64::INFINITY);
        for (hop, &number) in path.iter().enumerate() {
            let edge = self.map.edge(number);
            let rate = self
                .egress(edge)
                .map_or(f64::INFINITY, |port| port.outbound.rate.as_bits_per_sec() as f64);
            if let Some(port) = edge.egress {
                pass((port, false), Some((origin, link)), if hop == 0 { rate } else { narrowest });
            }
            (link, narrowest) = (rate, narrowest.min(rate));
            if let Some((port, ingress)) = edge.ingress.zip(self.ingress(edge)) {
                let has_queue = self.is_mrnes() && hop + 1 < path.len();
                pass((port, true), has_queue.then_some((Origin::Edge(number), link)), narrowest);
                if self.is_mrnes() {
                    link = ingress.inbound.rate.as_bits_per_sec() as f64;
                    narrowest = narrowest.min(link);
                }
            }
            if edge.subnet.is_some() {
                *across.entry(number).or_default() += fluid;
            }
            origin = self.origin_by(number);
        }
    }

    /// The flow set that comes into a device by `edge`.
    pub(in crate::fabric) fn origin_by(&self, edge: u32) -> Origin {
        let serialiser = self.map.edge(edge).ingress.filter(|_| self.is_mrnes());
        serialiser.map_or(Origin::Edge(edge), Origin::Port)
    }

    /// The flow set that `packet` came with, and how long it kept that set's frames waiting.
    pub(in crate::fabric) fn origin_of(&self, packet: &Packet) -> Option<(Origin, FineTime)> {
        let serialiser =
            self.ingress(self.map.came_by(packet.last_hop)?).filter(|_| self.is_mrnes());
        let lead = serialiser.map(|port| port.inbound.per_byte * packet.size());
        Some((
            self.origin_by(packet.last_hop.0),
            lead.unwrap_or_else(|| self.time_upstream(packet)),
        ))
    }

    /// The bits per second of the fluid flows that leave by one interface of `edge` or enter by the
    /// other.
    pub(in crate::fabric) fn fluid_load_around(&self, number: u32) -> u64 {
        let edge = self.map.edge(number);
        let leaving = self.egress(edge).map_or(0, |port| port.outbound.fluid_load);
        let entering = self.ingress(edge).map_or(0, |port| port.inbound.fluid_load);
        let both = || self.flows.loads.across.get(&number).copied().unwrap_or(0);
        leaving.saturating_add(entering) - if leaving.min(entering) > 0 { both() } else { 0 }
    }
}
