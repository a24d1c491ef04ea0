//! What built-in nodes can do beyond their own links.

use super::hops::HopKind;
use crate::engine::{hash_text, mix};
use crate::graph::{Context, DropReason, NodeId, Packet, Role, StepId};
use crate::units::{Time, us};

impl Context<'_> {
    pub(crate) fn role_of(&self, node: NodeId) -> Role {
        self.core.topology.roles[node.index()]
    }

    /// So many packets wait in this node's queue, which has just grown.
    #[inline]
    pub(crate) fn note_queue(&mut self, packets: u64) {
        self.core.states[self.node.index()].note_queue(packets as u32);
    }

    /// The context of another node.
    pub(crate) fn of(&mut self, node: NodeId) -> Context<'_> {
        Context { core: self.core, services: self.services, node }
    }

    #[inline]
    pub(crate) fn is_up(&self, node: NodeId) -> bool {
        !self.has_outages() || self.core.states[node.index()].up
    }

    /// Whether any node is down.
    #[inline]
    pub(crate) fn has_outages(&self) -> bool {
        self.core.nodes_down > 0
    }

    /// Has `packet` reach the node `to` at `time`, linked to this one or not. If that is this node,
    /// the packet just waits here, and no transfer is counted.
    #[inline(always)]
    pub(crate) fn pass_to(&mut self, to: NodeId, time: Time, packet: Packet) {
        self.pass_along(to, time, packet, StepId::NONE);
    }

    /// The same, for a packet whose route from there on is [written out](Self::write_steps).
    #[inline(always)]
    pub(crate) fn pass_along(&mut self, to: NodeId, time: Time, packet: Packet, step: StepId) {
        if !self.is_up(self.node) {
            self.drop(packet, DropReason::DOWN);
        } else if time > self.now() {
            self.core.schedule.add_hop(time, None, step).fill(self.node, to, 0, packet);
        } else {
            self.core.line_up(self.node, to, packet, step);
        }
    }

    /// As [`send_at`](Self::send_at) for a device, or with `None` as [`send`](Self::send). `step` is the first of the
    /// packet's route. `make` fills in a blank in its place, since copying fields that were just written stalls the
    /// processor.
    #[inline(always)]
    pub(crate) fn send_along(
        &mut self,
        time: Option<Time>,
        step: StepId,
        make: impl FnOnce(&mut Packet),
    ) {
        let (node, core) = (self.node, &mut *self.core);
        let (now, depth) = (core.now(), core.depth_at(time.unwrap_or_default()));
        let hop = match time {
            Some(time) => core.schedule.add_hop(time, None, step),
            None => {
                let slot = core.schedule.add_instant_hop(step);
                &mut core.schedule.hops[slot]
            }
        };
        (hop.from, hop.to, hop.depth, hop.kind) = (node, node, depth, HopKind::Unusual);
        make(&mut hop.packet);
        if time.is_none() {
            core.ledger.stamp(now, node, &mut hop.packet);
            core.check_in_flight();
        }
    }

    /// Sends `packet` to this node itself, past its links.
    pub(crate) fn loop_back(&mut self, mut packet: Packet) {
        // About what Linux takes. With none, a program that talks to itself would stop the clock.
        const LATENCY: Time = us(10);
        self.core.stamp_if_new(self.node, &mut packet);
        self.pass_to(self.node, self.now() + LATENCY, packet);
    }

    /// Whether a partition or a hold stops what `from` sends to `to`.
    pub(crate) fn is_parted(&self, from: NodeId, to: NodeId) -> bool {
        self.core.partitions.separates(from, to)
    }

    /// Whether a packet can be stopped or changed between two nodes: by an outage, a partition or steering.
    pub(crate) fn may_intervene(&self) -> bool {
        self.has_outages() || self.core.partitions.are_any() || self.core.is_intercepted
    }

    pub(crate) fn node_count(&self) -> usize {
        self.core.topology.len()
    }

    /// The same for all packets of one flow at `node`, and unrelated from node to node.
    pub(crate) fn hash_flow(&self, node: NodeId, packet: &Packet) -> u64 {
        let nodes = [Some(node), packet.source(), packet.destination()].into_iter().flatten();
        let names = nodes.fold(0, |hash, node| hash_text(hash, self.name_of(node)));
        mix(mix(names, packet.flow().into()), 0)
    }
}
