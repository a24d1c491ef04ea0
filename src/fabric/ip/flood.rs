//! What a device reaches through switches and subnets alone: where its broadcasts go, and its gateway.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::fabric::Fabric;
use crate::fabric::map::Kind;
use crate::graph::{Context, DropReason, NodeId, Packet};
use crate::packet::{IpKind, TcpHeader, Trouble};
use crate::units::Time;

/// Trees are forgotten when they have this many edges in all.
const MAX_EDGES: usize = 16_000_000;

/// By the device that each starts from.
#[derive(Default)]
pub(in crate::fabric) struct Lans {
    trees: FxHashMap<NodeId, Tree>,
    edges: usize,
}

/// The shortest routes, so that a loop of switches makes no second copy.
struct Tree {
    /// In order, so that those of one device are side by side.
    edges: Vec<u32>,
    /// The nearest router.
    gateway: Option<NodeId>,
}

/// Of segments with no IP header, only this gets a router's "unreachable", since no other would heed it.
pub(super) fn is_syn(packet: &Packet) -> bool {
    packet.ip().is_none()
        && packet.tcp().is_some_and(|header| header.has(TcpHeader::SYN) && header.is_from_client)
}

impl Fabric {
    pub(in crate::fabric) fn is_router(&self, node: NodeId) -> bool {
        matches!(self.map.kind(node), Kind::Forwarder(number) if self.ip.routers[number as usize].is_some())
    }

    fn tree(&mut self, root: NodeId) -> &Tree {
        if !self.ip.lans.trees.contains_key(&root) {
            if self.ip.lans.edges > MAX_EDGES {
                self.ip.lans = Lans::default();
            }
            let tree = self.grow_tree(root);
            self.ip.lans.edges += tree.edges.len() + 1;
            self.ip.lans.trees.insert(root, tree);
        }
        &self.ip.lans.trees[&root]
    }

    fn grow_tree(&self, root: NodeId) -> Tree {
        let (map, mut tree) = (&self.map, Tree { edges: Vec::new(), gateway: None });
        let (mut seen, mut frontier) = (FxHashSet::from_iter([root]), VecDeque::from([root]));
        while let Some(device) = frontier.pop_front() {
            for number in map.edges_from(device) {
                let edge = map.edge(number);
                let passes_host = device != root && map.is_host(device) && map.is_device(edge.to);
                if !edge.is_usable || passes_host || !seen.insert(edge.to) {
                    continue;
                } else if self.is_router(edge.to) {
                    tree.gateway.get_or_insert(edge.to);
                    continue;
                }
                tree.edges.push(number);
                frontier.extend(map.is_device(edge.to).then_some(edge.to));
            }
        }
        // A switch with no receiver beyond it gets no copy.
        let mut senders = FxHashSet::default();
        tree.edges.reverse();
        tree.edges.retain(|&number| {
            let edge = map.edge(number);
            let is_needed =
                !matches!(map.kind(edge.to), Kind::Forwarder(_)) || senders.contains(&edge.to);
            senders.extend(is_needed.then_some(edge.from));
            is_needed
        });
        tree.edges.sort_unstable();
        tree
    }

    /// The edges by which a broadcast from `packet`'s source leaves this device.
    fn branches(&mut self, packet: &Packet, device: NodeId) -> SmallVec<[u32; 8]> {
        let Some(source) = packet.source() else { return SmallVec::new() };
        let hosting = self.map.edges_to(source).first().filter(|_| !self.map.is_device(source));
        let (root, own) =
            (hosting.map_or(source, |&edge| self.map.edge(edge).from), self.map.edges_from(device));
        let root = if self.map.is_device(root) { root } else { device };
        let all = &self.tree(root).edges;
        let [first, end] =
            [own.start, own.end].map(|bound| all.partition_point(|&edge| edge < bound));
        let mut branches = SmallVec::from_slice(&all[first..end]);
        branches.retain(|edge| self.map.edge(*edge).to != source);
        branches
    }

    /// Passes a broadcast or a multicast on at `time`, each copy addressed to the next device.
    pub(in crate::fabric) fn flood(&mut self, packet: Packet, time: Time, ctx: &mut Context) {
        let mut branches = self.branches(&packet, ctx.id());
        let Some(last) = branches.pop() else { return ctx.drop(packet, DropReason::NO_ROUTE) };
        self.send_copies(&packet, &branches, time, ctx);
        self.launch(last, time, packet.to(self.map.edge(last).to), ctx);
    }

    /// For one that has reached this host.
    pub(in crate::fabric) fn copy_to_leaves(&mut self, packet: &Packet, ctx: &mut Context) {
        // A host's own has come by loopback, and its leaves have theirs.
        if packet.source() != Some(ctx.id()) {
            let branches = self.branches(packet, ctx.id());
            self.send_copies(packet, &branches, ctx.now(), ctx);
        }
    }

    fn send_copies(&mut self, packet: &Packet, edges: &[u32], time: Time, ctx: &mut Context) {
        for &edge in edges {
            let copy = ctx.duplicate(packet).to(self.map.edge(edge).to);
            self.launch(edge, time, copy, ctx);
        }
    }

    /// For a packet that has no route from this device. An IP packet may be for many, or else goes from its
    /// host to the gateway, which tells the sender.
    #[cold]
    pub(in crate::fabric) fn place_unroutable(&mut self, mut packet: Packet, ctx: &mut Context) {
        if packet.is_for_many() && packet.destination().is_none() && !self.is_router(ctx.id()) {
            return self.flood(packet, ctx.now(), ctx);
        }
        let may_ask = |kind| matches!(kind, IpKind::Data | IpKind::EchoRequest);
        if let Kind::Forwarder(number) = self.map.kind(ctx.id())
            && self.is_router(ctx.id())
            && is_syn(&packet)
        {
            self.warn_of_no_route(&packet, ctx);
            return self.refuse(number as usize, packet, Trouble::Unreachable, ctx);
        }
        if self.map.is_host(ctx.id())
            && (packet.ip().is_some_and(|header| may_ask(header.kind)) || is_syn(&packet))
            && !packet.is_tracked()
            && let Some(gateway) = self.tree(ctx.id()).gateway
        {
            self.warn_of_no_route(&packet, ctx);
            packet = packet.to(gateway);
            if let Some(edge) = self.routes.next(&self.map, ctx.id(), &packet, ctx) {
                return self.launch(edge, ctx.now(), packet, ctx);
            }
        }
        self.drop_unroutable(packet, ctx);
    }
}
