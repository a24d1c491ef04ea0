//! What a route is made of, for those who work out a time along it.

use super::Fabric;
use super::map::Kind;
use crate::graph::{Context, NodeId, Packet};
use crate::units::{FineTime, Time};

/// A part of a route.
pub(crate) enum Leg {
    /// A node of a chain between two devices.
    Relay(NodeId),
    /// A link, or with no time for each byte, a device's mean delay.
    Known { per_byte: FineTime, delay: Time },
}

impl Context<'_> {
    /// Shows `visit` each leg that `packet` would take from `device`. `None` if it has no route.
    pub(crate) fn follow_route(
        &self,
        device: NodeId,
        packet: &Packet,
        mut visit: impl FnMut(Leg),
    ) -> Option<()> {
        let (fabric, mut at) = (&mut *self.service::<Fabric>(), device);
        while at != packet.destination()? && fabric.map.is_device(at) {
            let edge = fabric.routes.choose_afresh(&fabric.map, at, packet, self)?;
            let edge = fabric.map.edge(edge);
            if let Some(port) = edge.egress.map(|port| port as usize) {
                let medium =
                    edge.subnet.map(|subnet| fabric.subnets[subnet as usize].per_byte(port));
                let per_byte = fabric.ports[port].per_byte().max(medium.unwrap_or_default());
                visit(Leg::Known { per_byte, delay: fabric.delay_of(port) });
            }
            for &node in
                edge.via.iter().filter(|&&node| !matches!(fabric.map.kind(node), Kind::Subnet(_)))
            {
                visit(Leg::Relay(node));
            }
            let delay = match fabric.map.kind(edge.to) {
                Kind::Forwarder(number) => fabric.forwarders[number as usize].mean_delay(at),
                Kind::Host(number) => fabric.hosts[number as usize].interrupt_delay,
                _ => Time::ZERO,
            };
            visit(Leg::Known { per_byte: FineTime::ZERO, delay });
            at = edge.to;
        }
        Some(())
    }
}
