//! Everything on a route that has a rate, for fluid flows to meet.

use smallvec::SmallVec;

use super::Fabric;
use super::map::Kind;
use crate::graph::{Context, NodeId, Nodes, Packet};
use crate::nodes::{Bottleneck, Channel, FluidLoad, Restrict};
use crate::units::Rate;

/// One such place.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Stage {
    /// That of an interface or a restrict.
    Transmitter(NodeId),
    /// The `rate` of an interface's or a channel's netem.
    Netem(NodeId),
    /// A subnet, by its number.
    Medium(u32),
    /// What comes in through this port, in the mrnes profile.
    Inbound(u32),
}

impl Fabric {
    pub(super) fn node_of(&self, stage: Stage) -> NodeId {
        match stage {
            Stage::Transmitter(node) | Stage::Netem(node) => node,
            Stage::Medium(subnet) => self.subnets[subnet as usize].node,
            Stage::Inbound(port) => self.ports[port as usize].node,
        }
    }

    /// Those that `frame` meets on an edge, in order, each with its capacity.
    pub(super) fn stages_of(
        &mut self,
        number: u32,
        frame: &Packet,
        nodes: &mut Nodes,
    ) -> SmallVec<[(Stage, Rate); 2]> {
        let edge = self.map.edge(number);
        let passed =
            self.egress(edge).map(|port| port.node).into_iter().chain(edge.via.iter().copied());
        let mut stages = SmallVec::<[_; 4]>::from_iter(
            passed.flat_map(|node| [Stage::Transmitter(node), Stage::Netem(node)]),
        );
        stages.extend(
            edge.subnet
                .map(Stage::Medium)
                .into_iter()
                .chain(edge.ingress.filter(|_| self.is_mrnes()).map(Stage::Inbound)),
        );
        let with_capacity = |stage| {
            let capacity = match stage {
                Stage::Medium(subnet) => self.subnets[subnet as usize].bandwidth,
                Stage::Inbound(port) => self.ports[port as usize].transmitter.mean_rate()?,
                _ => self.bottleneck(stage, Some(frame), nodes)?.capacity(frame)?,
            };
            Some((stage, capacity))
        };
        stages.into_iter().filter_map(with_capacity).collect()
    }

    pub(super) fn set_fluid(
        &mut self,
        stage: Stage,
        load: FluidLoad,
        nodes: &mut Nodes,
        ctx: &mut Context,
    ) {
        let ctx = &mut ctx.of(self.node_of(stage));
        match stage {
            Stage::Medium(subnet) => self.subnets[subnet as usize].set_fluid(&load.sets),
            Stage::Inbound(port) => {
                let inbound = &mut self.ports[port as usize].inbound;
                inbound.set_fluid(load, inbound.per_byte, None, ctx);
            }
            Stage::Transmitter(node) | Stage::Netem(node) => {
                match self.map.port_of(node) {
                    Some(port) => {
                        if let Some(mut returned) = ctx.end_loan() {
                            self.ports[port as usize].take_back(&mut returned, ctx);
                        }
                    }
                    None => nodes.give_link_back(node, ctx),
                }
                if let Some(bottleneck) = self.bottleneck(stage, None, nodes) {
                    bottleneck.set_fluid(load, ctx);
                }
            }
        }
    }

    /// A node's transmitter or netem, if it has that, and `frame` does not go past it.
    fn bottleneck<'a>(
        &'a mut self,
        stage: Stage,
        frame: Option<&Packet>,
        nodes: &'a mut Nodes,
    ) -> Option<&'a mut dyn Bottleneck> {
        let node = self.node_of(stage);
        match (stage, self.map.kind(node)) {
            (Stage::Transmitter(_), Kind::Interface(port)) => {
                Some(&mut self.ports[port as usize].transmitter)
            }
            (Stage::Netem(_), Kind::Interface(port)) => {
                self.ports[port as usize].wire.bottleneck(frame)
            }
            (Stage::Transmitter(_), _) => Some(&mut nodes.get_as::<Restrict>(node)?.0),
            _ => nodes.get_as::<Channel>(node)?.0.bottleneck(frame),
        }
    }
}
