//! Telling each bottleneck of the flows that pass through it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Mode;
use crate::fabric::Fabric;
use crate::fabric::bottlenecks::Stage;
use crate::graph::{Context, Nodes, Packet};
use crate::nodes::{FlowSet, FluidLoad, Inflow};
use crate::units::FineTime;

#[derive(Default)]
pub(super) struct Loads {
    /// Those with any flow.
    stages: FxHashMap<Stage, Load>,
    /// The fluid flows' bits per second on each edge across a subnet.
    across: FxHashMap<u32, u64>,
}

/// In bits per second: of all flows, of those that do not give way, and of those that send no packets.
#[derive(Clone, Copy, Default)]
pub(in crate::fabric) struct Load {
    pub all: u64,
    pub firm: u64,
    pub fluid: u64,
}

type Sets = BTreeMap<Stage, BTreeMap<Inflow, FlowSet>>;

impl Fabric {
    /// `flows` are all that use any of `stages`.
    pub(super) fn apply_loads(
        &mut self,
        flows: &[usize],
        stages: Vec<Stage>,
        nodes: &mut Nodes,
        ctx: &mut Context,
    ) {
        let (mut loads, mut sets) = (std::mem::take(&mut self.flows.loads), Sets::new());
        for stage in stages {
            if loads.stages.remove(&stage).is_some() {
                sets.entry(stage).or_default();
            }
        }
        for &flow in flows {
            self.add_load(flow, &mut loads, &mut sets);
        }
        self.flows.loads = loads;
        for (stage, sets) in sets {
            let load =
                FluidLoad { sets: sets.into_values().collect(), is_slotted: self.is_mrnes() };
            self.set_fluid(stage, load, nodes, ctx);
        }
    }

    /// For a flow whose loads are to be applied anew, with those of all that share its subnets.
    pub(super) fn forget_crossings(&mut self, number: usize) {
        for edge in self.flows.all[number].path.iter().flatten() {
            self.flows.loads.across.remove(edge);
        }
    }

    fn add_load(&self, number: usize, loads: &mut Loads, sets: &mut Sets) {
        let flow = &self.flows.all[number];
        let Some(path) = flow.path.as_ref().filter(|_| flow.granted > 0) else { return };
        let is_elastic = flow.demand.mode == Mode::Elastic;
        let fluid = if flow.demand.mode == Mode::Packets { 0 } else { flow.granted };
        let frame = self.mtu_of(path).map_or(flow.demand.frame, |mtu| mtu.min(flow.demand.frame));
        // Its frames come no closer together than the slowest stage so far has let them.
        let (mut inflow, mut link, mut narrowest) =
            (Inflow::Flow(number), f64::INFINITY, f64::INFINITY);
        for (hop, (&edge, stages)) in path.iter().zip(&flow.stages).enumerate() {
            let mut previous = link;
            link = f64::INFINITY;
            for &(stage, capacity) in stages {
                let (load, rate) =
                    (loads.stages.entry(stage).or_default(), capacity.as_bits_per_sec() as f64);
                (load.all, load.fluid) =
                    (load.all.saturating_add(flow.granted), load.fluid.saturating_add(fluid));
                load.firm = load.firm.saturating_add(if is_elastic { 0 } else { flow.granted });
                let has_queue = match stage {
                    // The mrnes profile has a formula for that.
                    Stage::Medium(_) if self.is_mrnes() => continue,
                    Stage::Inbound(_) => hop + 1 < path.len(),
                    _ => true,
                };
                let is_its_own = hop == 0
                    && self
                        .egress(self.map.edge(edge))
                        .is_some_and(|port| stage == Stage::Transmitter(port.node));
                if let (Stage::Medium(_), Some(port)) = (stage, self.map.edge(edge).egress) {
                    inflow = Inflow::Port(port);
                }
                if has_queue && fluid > 0 {
                    let set = sets
                        .entry(stage)
                        .or_default()
                        .entry(inflow)
                        .or_insert_with(|| FlowSet::new(inflow, previous));
                    set.add(
                        fluid as f64,
                        frame,
                        if is_its_own { rate } else { narrowest },
                        is_elastic,
                    );
                }
                (inflow, previous, link, narrowest) =
                    (Inflow::Edge(edge), rate, rate, narrowest.min(rate));
            }
            if self.map.edge(edge).subnet.is_some() {
                *loads.across.entry(edge).or_default() += fluid;
            }
            inflow = self.inflow_by(edge);
        }
    }

    pub(in crate::fabric) fn load_at(&self, stage: Stage) -> Load {
        self.flows.loads.stages.get(&stage).copied().unwrap_or_default()
    }

    /// The flow set that comes into a device by `edge`.
    pub(in crate::fabric) fn inflow_by(&self, edge: u32) -> Inflow {
        let serialiser = self.map.edge(edge).ingress.filter(|_| self.is_mrnes());
        serialiser.map_or(Inflow::Edge(edge), Inflow::Port)
    }

    /// The flow set that `packet` came with, and how long it kept that set's frames waiting.
    pub(in crate::fabric) fn inflow_of(&self, packet: &Packet) -> Option<(Inflow, FineTime)> {
        let serialiser =
            self.ingress(self.map.came_by(packet.last_hop)?).filter(|_| self.is_mrnes());
        let lead = serialiser.map(|port| port.inbound.per_byte * packet.size());
        Some((
            self.inflow_by(packet.last_hop.0),
            lead.unwrap_or_else(|| self.time_upstream(packet)),
        ))
    }

    /// The bits per second of the fluid flows that leave by one interface of `edge` or enter by the
    /// other.
    pub(in crate::fabric) fn fluid_load_around(&self, number: u32) -> u64 {
        let edge = self.map.edge(number);
        let leaving =
            self.egress(edge).map_or(0, |port| self.load_at(Stage::Transmitter(port.node)).fluid);
        let entering = edge.ingress.map_or(0, |port| self.load_at(Stage::Inbound(port)).fluid);
        let both = || self.flows.loads.across.get(&number).copied().unwrap_or(0);
        leaving.saturating_add(entering) - if leaving.min(entering) > 0 { both() } else { 0 }
    }
}
