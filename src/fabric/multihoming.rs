//! Hosts with several links and as many addresses. Each address then belongs to one link, in order, so a program
//! chooses a path by its addresses.

use std::net::IpAddr;

use super::Fabric;
use super::map::{Kind, Map};
use super::routes::Routes;
use crate::graph::{Context, NodeId, Packet, Setup};

impl Fabric {
    pub(super) fn bind_addresses(&mut self, setup: &mut Setup) {
        for (host, addresses) in std::mem::take(&mut self.multihomed) {
            let mut ports = Vec::from_iter(
                self.map.edges_from(host).filter_map(|edge| self.map.edge(edge).egress),
            );
            ports.dedup();
            for is_version in [IpAddr::is_ipv4, IpAddr::is_ipv6] {
                let own = Vec::from_iter(addresses.iter().copied().filter(is_version));
                if ports.len() < 2 || own.len() < 2 {
                    continue;
                } else if own.len() == ports.len() {
                    self.map
                        .bound
                        .extend(own.into_iter().zip(ports.iter().map(|&port| (host, port))));
                } else {
                    setup.of(host).warn(format_args!(
                        "it has {} links and {} addresses of one IP version, so all use the shortest route; with an address for each link, each has its own path",
                        ports.len(), own.len()
                    ));
                }
            }
        }
    }
}

impl Routes {
    /// The edge from `at`, or that there is none, if one of `packet`'s addresses decides that. It arrives by the link of
    /// its destination address, and where it can it leaves by that of its source address.
    #[inline(never)]
    pub(super) fn by_address(
        &mut self,
        map: &Map,
        at: NodeId,
        packet: &Packet,
        ctx: &Context,
    ) -> Option<Option<u32>> {
        let (tuple, goal) = (packet.ip()?.tuple, packet.destination()?);
        let port_of = |ip: IpAddr, node: NodeId| {
            map.bound.get(&ip).filter(|&&(host, _)| host == node).map(|&(_, port)| port)
        };
        let (egress, ingress) = (port_of(tuple.from.ip(), at), port_of(tuple.to.ip(), goal));
        let mut choose = |goal| {
            // A sender with one link reaches all of a host's addresses, as on Linux.
            [egress, None]
                .into_iter()
                .find_map(|port| Some(self.choose(map, (at, port), goal, packet, ctx)?.0))
        };
        if ingress.is_none() {
            return egress.map(|_| choose(goal));
        }
        // On a subnet, several devices lead to that link.
        let last = map.edges_to(goal).iter().map(|&number| (number, map.edge(number)));
        let last = last.filter(|(_, edge)| {
            edge.ingress == ingress
                && (edge.from == at || matches!(map.kind(edge.from), Kind::Forwarder(_)))
        });
        last.clone().next()?;
        let mut usable = last.filter(|(_, edge)| edge.is_usable);
        let direct = usable.clone().find(|(_, edge)| edge.from == at).map(|(number, _)| number);
        Some(direct.or_else(|| usable.find_map(|(_, edge)| choose(edge.from))))
    }
}
