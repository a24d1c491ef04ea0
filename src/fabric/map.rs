//! The graph as devices see it: which is next to which, and through what.

use std::net::IpAddr;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::port::Port;
use crate::graph::{Context, NodeId, Role, Setup};
use crate::packet::LastHop;

/// What a node is to the fabric, with its number among its kind.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    #[default]
    Other,
    Host(u32),
    Forwarder(u32),
    Interface(u32),
    Subnet(u32),
    /// Any other node that an edge leads through, such as a channel.
    Relay,
    /// An end, such as an endpoint or a bridge, that a device leads to.
    Leaf,
}

/// One step of a route: from a device to the next, or to a leaf.
pub(super) struct Edge {
    pub from: NodeId,
    pub to: NodeId,
    /// The device's output.
    pub first: NodeId,
    pub egress: Option<u32>,
    pub ingress: Option<u32>,
    /// What it crosses, if it is not a cable.
    pub subnet: Option<u32>,
    /// The nodes that it leads through after its interface, in order. Where they fork, those of the first branch.
    pub via: Box<[NodeId]>,
    /// Whether other branches lead to the same place.
    pub has_branches: bool,
    /// Whether all its nodes are up.
    pub is_whole: bool,
    /// What routing believes of that, which lags by the convergence delay.
    pub is_usable: bool,
    pub weight: u64,
    /// It is cut while any of these is down, as it is while either end is.
    parts: SmallVec<[NodeId; 4]>,
}

impl Edge {
    fn nodes(&self) -> impl Iterator<Item = NodeId> {
        [self.from, self.to].into_iter().chain(self.parts.iter().copied())
    }

    fn new(from: NodeId, to: NodeId, first: NodeId) -> Self {
        let (egress, ingress, subnet, parts) = (None, None, None, SmallVec::new());
        Self {
            from,
            to,
            first,
            egress,
            ingress,
            subnet,
            via: Box::default(),
            has_branches: false,
            is_whole: true,
            is_usable: true,
            weight: 1,
            parts,
        }
    }
}

/// An edge, and whether it has become whole or been cut.
pub(super) type Change = (u32, bool);

#[derive(Clone, Default)]
struct Spot {
    kind: Kind,
    /// A device's edges, in the order that their links were described.
    out: Range<u32>,
    into: SmallVec<[u32; 2]>,
}

#[derive(Default)]
pub(super) struct Map {
    /// By node.
    spots: Vec<Spot>,
    pub edges: Vec<Edge>,
    /// The addresses that each belong to one interface of a host, with that host and that port.
    pub bound: FxHashMap<IpAddr, (NodeId, u32)>,
    /// Each node that an edge depends on, and that edge. Sorted, and made at the first outage.
    dependents: Vec<(NodeId, u32)>,
    /// Whether several edges lead to one leaf.
    has_shared_leaf: bool,
}

impl Map {
    pub fn register(&mut self, node: NodeId, kind: Kind) {
        self.spot_mut(node).kind = kind;
    }

    fn spot_mut(&mut self, node: NodeId) -> &mut Spot {
        if self.spots.len() <= node.index() {
            self.spots.resize(node.index() + 1, Spot::default());
        }
        &mut self.spots[node.index()]
    }

    #[inline]
    pub fn kind(&self, node: NodeId) -> Kind {
        self.spots.get(node.index()).map_or(Kind::Other, |spot| spot.kind)
    }

    #[inline]
    pub fn is_host(&self, node: NodeId) -> bool {
        matches!(self.kind(node), Kind::Host(_))
    }

    #[inline]
    pub fn is_device(&self, node: NodeId) -> bool {
        matches!(self.kind(node), Kind::Host(_) | Kind::Forwarder(_))
    }

    #[inline]
    pub fn edge(&self, edge: u32) -> &Edge {
        &self.edges[edge as usize]
    }

    /// The edge that a packet came by.
    #[inline]
    pub fn came_by(&self, last_hop: LastHop) -> Option<&Edge> {
        self.edges.get(last_hop.0 as usize)
    }

    #[inline]
    pub fn edges_from(&self, device: NodeId) -> Range<u32> {
        self.spots[device.index()].out.clone()
    }

    #[inline]
    pub fn edges_to(&self, node: NodeId) -> &[u32] {
        self.spots.get(node.index()).map_or(&[], |spot| &spot.into)
    }

    /// Makes `leaf` an end that `host` passes packets to, though no chain joins them.
    pub fn attach(&mut self, host: NodeId, leaf: NodeId) {
        self.add(Edge::new(host, leaf, leaf));
    }

    fn add(&mut self, edge: Edge) {
        let number = self.edges.len() as u32;
        let spot = self.spot_mut(edge.to);
        if spot.kind == Kind::Other {
            spot.kind = Kind::Leaf;
        }
        spot.into.push(number);
        let is_shared_leaf = spot.kind == Kind::Leaf && spot.into.len() > 1;
        self.has_shared_leaf |= is_shared_leaf;
        self.edges.push(edge);
    }

    /// Notes which of the edges that depend on the `switched` nodes are whole, and returns how that has changed.
    pub fn changes(&mut self, switched: &[NodeId], ctx: &Context) -> Vec<Change> {
        if self.dependents.is_empty() {
            let edges = self.edges.iter().zip(0..);
            self.dependents = edges
                .flat_map(|(edge, number)| edge.nodes().map(move |node| (node, number)))
                .collect();
            self.dependents.sort_unstable();
        }
        let mut changes = Vec::new();
        for &node in switched {
            let own =
                &self.dependents[self.dependents.partition_point(|&(other, _)| other < node)..];
            for &(_, number) in own.iter().take_while(|&&(other, _)| other == node) {
                let edge = &mut self.edges[number as usize];
                let is_whole = edge.nodes().all(|node| ctx.is_up(node));
                changes.extend(
                    (std::mem::replace(&mut edge.is_whole, is_whole) != is_whole)
                        .then_some((number, is_whole)),
                );
            }
        }
        changes
    }

    /// Returns whether any of `changes` is of an edge that tables of routes have in them.
    pub fn follow(&mut self, changes: &[Change]) -> bool {
        let mut matters = false;
        for &(number, is_usable) in changes {
            let Edge { from, to, .. } = self.edges[number as usize];
            let has_choice =
                matches!(self.kind(to), Kind::Forwarder(_)) || self.edges_to(to).len() > 1;
            matters |= self.has_shared_leaf || has_choice && !self.is_host(from);
            self.edges[number as usize].is_usable = is_usable;
        }
        matters
    }

    /// Finds every edge, and tells each port whose it is.
    pub fn survey(&mut self, ports: &mut [Port], setup: &mut Setup) {
        let devices: Vec<_> = setup.ids().filter(|&node| self.is_device(node)).collect();
        for &device in &devices {
            self.claim_ports(device, ports, setup);
        }
        for device in devices {
            let start = self.edges.len() as u32;
            for first in setup.outputs_of(device).to_vec() {
                match self.kind(first) {
                    Kind::Interface(port) => self.survey_port(device, port, ports, setup),
                    _ => self.walk(Edge::new(device, first, first), ports, None, setup),
                }
            }
            self.spots[device.index()].out = start..self.edges.len() as u32;
        }
        for ingress in self.edges.iter().filter_map(|edge| edge.ingress) {
            ports[ingress as usize].senders += 1;
        }
    }

    fn claim_ports(&self, device: NodeId, ports: &mut [Port], setup: &mut Setup) {
        for output in setup.outputs_of(device).to_vec() {
            if let Kind::Interface(port) = self.kind(output)
                && let Some(other) = ports[port as usize].owner.replace(device)
            {
                let [one, other] = [other, device].map(|d| setup.name_of(d).escape_debug());
                let cause =
                    format!("an interface has one device, and follows `{one}` and `{other}`");
                setup.of(output).fault(cause);
            }
        }
    }

    fn survey_port(&mut self, device: NodeId, number: u32, ports: &mut [Port], setup: &mut Setup) {
        let (port, start) = (&ports[number as usize], self.edges.len() as u32);
        let node = port.node;
        let mut setup = setup.of(node);
        let from_here = |to| {
            let mut edge = Edge { egress: Some(number), ..Edge::new(device, to, node) };
            edge.parts.extend([node].into_iter().chain(port.faces));
            edge
        };
        if port.faces.is_some_and(|subnet| !matches!(self.kind(subnet), Kind::Subnet(_))) {
            setup.fault("faces: that node is not a subnet");
        }

        for &peer in port.reaches.iter().filter(|&&peer| peer != node) {
            let far = self.port_of(peer).map(|ingress| (ingress, &ports[ingress as usize]));
            let facts = far.and_then(|(ingress, far)| Some((ingress, far.owner?, far.faces?)));
            match facts.map(|(ingress, owner, faces)| (ingress, owner, faces, self.kind(faces))) {
                Some((ingress, owner, faces, Kind::Subnet(subnet))) => {
                    let mut edge = from_here(owner);
                    (edge.ingress, edge.subnet) = (Some(ingress), Some(subnet));
                    edge.parts.extend([peer, faces]);
                    self.add(edge);
                }
                _ => {
                    let peer = setup.name_of(peer).escape_debug().to_string();
                    setup.fault(format_args!(
                        "reaches: `{peer}` is not a device's interface that faces a subnet"
                    ));
                }
            }
        }
        if port.reaches.is_empty()
            && let Some(&next) = setup.outputs().first()
        {
            let peer = port.cable.map(|peer| self.port_of(peer));
            if peer == Some(None) {
                setup.fault("cable: that node is not an interface");
            }
            self.walk(from_here(next), ports, peer.flatten(), &mut setup);
            let made = &self.edges[start as usize..];
            let is_astray = |edge: &Edge| self.is_device(edge.to) && edge.ingress.is_none();
            if peer.flatten().is_some() && !made.is_empty() && made.iter().all(is_astray) {
                setup.fault("cable: that interface is not of the device that this one leads to");
            }
        }
        ports[number as usize].edges = start..self.edges.len() as u32;
    }

    pub fn port_of(&self, node: NodeId) -> Option<u32> {
        if let Kind::Interface(port) = self.kind(node) { Some(port) } else { None }
    }

    /// Goes on from `begun.to` through other nodes, and adds an edge to each device or end it meets.
    fn walk(&mut self, begun: Edge, ports: &[Port], peer: Option<u32>, setup: &mut Setup) {
        let (mut parts, mut seen, mut via) =
            (begun.parts.clone(), FxHashSet::default(), Vec::new());
        // Each with the number of nodes before it.
        let mut ahead: SmallVec<[_; 2]> = [(begun.to, 0)].into_iter().collect();
        let (first, mut has_forked, mut has_joined) = (self.edges.len(), false, false);
        while let Some((node, depth)) = ahead.pop() {
            via.truncate(depth);
            if node == begun.from {
                continue;
            } else if (depth > 0 || !self.is_end_of_walk(node, setup)) && !seen.insert(node) {
                has_joined = true;
            } else if self.is_end_of_walk(node, setup) {
                let far =
                    peer.map(|peer| &ports[peer as usize]).filter(|far| far.owner == Some(node));
                let mut parts = parts.clone();
                parts.extend(
                    far.into_iter().flat_map(|far| [far.node].into_iter().chain(far.faces)),
                );
                self.add(Edge {
                    to: node,
                    ingress: far.and(peer),
                    via: via[..].into(),
                    parts,
                    ..begun
                });
            } else {
                match self.kind(node) {
            Kind::Subnet(_) => setup.of(node).fault("a subnet is joined by a `carry` or `wireless` link, and not by a cable or a chain"),
            Kind::Interface(_) => setup.of(node).warn("it is not straight after a device, so hosts do not cut frames to its MTU"),
            _ => self.register(node, Kind::Relay),
        }
                // Beyond a fork, one node that is down need not cut the edge.
                if !has_forked {
                    parts.push(node);
                }
                has_forked |= setup.outputs_of(node).len() > 1;
                via.push(node);
                ahead.extend(setup.outputs_of(node).iter().rev().map(|&next| (next, via.len())));
            }
        }
        for edge in &mut self.edges[first..] {
            edge.has_branches = has_joined;
        }
    }

    fn is_end_of_walk(&self, node: NodeId, setup: &Setup) -> bool {
        self.is_device(node) || setup.role_of(node) == Role::End
    }
}
