//! Moving a packet from one node to the next.
//!
//! Each step has a short inline path for the usual case, and a general one that gives the same
//! result.

use super::core::{Core, NodeState};
use super::watchdog::SHALLOW;
use crate::graph::{Activity, DropReason, NodeId, Packet, Role, Side, Topic, Trigger};
use crate::units::Time;

/// A packet on its way from one node to the next.
pub(crate) struct Hop {
    pub packet: Packet,
    pub from: NodeId,
    pub to: NodeId,
    /// Steps that led to this hop without time passing.
    pub depth: u32,
    pub kind: HopKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HopKind {
    Plain,
    /// Its packet is not sent yet, it leads back to its sender, or it may be part of a loop.
    Unusual,
    /// Steering has seen it on this side, and delayed it.
    Delayed(Side),
    /// A timer that waits in a lane. `to` is its slot.
    Timer,
}

/// An empty place for one.
impl Default for Hop {
    fn default() -> Self {
        Self {
            packet: Packet::blank(),
            from: NodeId::NONE,
            to: NodeId::NONE,
            depth: 0,
            kind: HopKind::Unusual,
        }
    }
}

impl Hop {
    /// Makes a hop of this empty place.
    #[inline(always)]
    pub fn fill(&mut self, from: NodeId, to: NodeId, depth: u32, packet: Packet) {
        let is_sent = packet.is_in_flight();
        self.fill_sent(from, to, depth, packet);
        if !is_sent {
            self.kind = HopKind::Unusual;
        }
    }

    /// The same, for a packet that is in flight.
    #[inline(always)]
    pub fn fill_sent(&mut self, from: NodeId, to: NodeId, depth: u32, packet: Packet) {
        (self.from, self.to, self.depth) = (from, to, depth);
        self.kind = if from != to && depth <= SHALLOW { HopKind::Plain } else { HopKind::Unusual };
        self.packet.fill(packet);
    }

    /// Leaves the place empty.
    #[inline(always)]
    pub fn take(&mut self) -> Self {
        Self { packet: self.packet.take(), ..*self }
    }

    /// Counts it if it has nothing unusual about it. Returns whether listeners are to hear of it, and the
    /// receiver's first output. `is_shown` says that steering has had its look.
    #[inline(always)]
    pub fn cross_plainly(
        &self,
        states: &mut [NodeState],
        is_shown: bool,
    ) -> Option<(bool, NodeId)> {
        let (from, to) = (states.get(self.from.index())?, states.get(self.to.index())?);
        let unless_shown =
            |side| if is_shown { NodeState::PARTITIONED } else { NodeState::PARTITIONED | side };
        if self.kind != HopKind::Plain
            || from.is(unless_shown(NodeState::SENDS_SHOWN))
            || to.is(unless_shown(NodeState::ARRIVALS_SHOWN))
            || !to.up
        {
            return None;
        }
        let facts = (from.is(NodeState::WATCHED), to.first_output);
        states[self.from.index()].sent.count(&self.packet);
        states[self.to.index()].received.count(&self.packet);
        Some(facts)
    }
}

impl Core {
    /// Has `packet` reach an output as part of the present event.
    #[inline(always)]
    pub fn pass_on(&mut self, from: NodeId, output: usize, packet: Packet) {
        match self.next_node(from, output, true) {
            Ok(to) => self.line_up(from, to, packet),
            Err(reason) => self.drop_packet(from, packet, reason),
        }
    }

    /// Has `packet` reach an output at `time`.
    #[inline(always)]
    pub fn pass_on_at(&mut self, time: Time, from: NodeId, output: usize, packet: Packet) {
        let depth = self.depth_at(time);
        match self.next_node(from, output, packet.is_in_flight()) {
            Ok(to) => self.schedule.add_hop(time).fill(from, to, depth, packet),
            Err(reason) => self.drop_packet(from, packet, reason),
        }
    }

    /// Has `packet` reach any node as part of the present event.
    #[inline(always)]
    pub fn line_up(&mut self, from: NodeId, to: NodeId, packet: Packet) {
        let (now, depth, is_new) =
            (self.now(), self.depth.saturating_add(1), !packet.is_in_flight());
        let hop = self.schedule.instant_hops.push();
        hop.fill_sent(from, to, depth, packet);
        // In its place, since copying fields that were just written stalls the processor.
        if is_new {
            self.ledger.stamp(now, from, &mut hop.packet);
            self.check_in_flight();
        }
    }

    /// An aborted run goes on only with a lone packet that cannot be in a loop.
    #[inline(always)]
    pub fn has_instant_hop(&self) -> bool {
        let hops = &self.schedule.instant_hops;
        !hops.is_empty()
            && (!self.is_aborted || hops.len() == 1 && hops.front().kind == HopKind::Plain)
    }

    #[inline(always)]
    fn next_node(&self, from: NodeId, output: usize, is_sent: bool) -> Result<NodeId, DropReason> {
        let state = &self.states[from.index()];
        if output == 0 && state.up && state.first_output != NodeId::NONE {
            Ok(state.first_output)
        } else if !state.up && is_sent {
            // A packet not yet sent is judged when its time comes.
            Err(DropReason::DOWN)
        } else {
            self.topology.output(from, output).ok_or(DropReason::NO_ROUTE)
        }
    }

    /// Counts any hop, and shows it to listeners. Returns its packet, unless that is dropped or held.
    #[inline(never)]
    pub fn cross_in_general(&mut self, hop: Hop) -> Option<Packet> {
        let Hop { from, to, depth, mut packet, .. } = hop;
        self.begin_step(Some(to), depth);
        if !packet.is_in_flight() && !self.states[from.index()].up {
            self.drop_packet(from, packet, DropReason::DOWN);
            return None;
        }
        self.stamp_if_new(from, &mut packet);
        if self.partitions.stop_departure(from, &packet) {
            self.drop_packet(from, packet, DropReason::PARTITION);
            return None;
        }
        let (role, is_up) = (self.topology.roles[to.index()], self.states[to.index()].up);
        let is_cut_off = self.partitions.stop_arrival(from, to, &packet);
        let packet = if is_cut_off { packet } else { self.partitions.hold(from, to, packet)? };
        // What a device hands to itself has not left it.
        if from != to || role != Role::Device {
            self.states[from.index()].sent.count(&packet);
            if self.states[from.index()].is(NodeState::WATCHED) {
                self.tell_listeners(
                    from,
                    Topic::Transfer,
                    Activity::Transfer { to, packet: &packet },
                );
            }
            // An end's count is of what it received; a relay's is of all that reached it.
            if is_up && !is_cut_off || role != Role::End {
                self.states[to.index()].received.count(&packet);
            }
        }
        if !is_up || is_cut_off {
            self.drop_packet(
                to,
                packet,
                if is_up { DropReason::PARTITION } else { DropReason::DOWN },
            );
            return None;
        }
        Some(packet)
    }

    #[inline(never)]
    pub fn drop_packet(&mut self, node: NodeId, mut packet: Packet, reason: DropReason) {
        self.stamp_if_new(node, &mut packet);
        self.release_charge(&mut packet, self.now());
        self.ledger.count_drop(node, &packet, reason);
        if self.listeners.hear_of(Topic::Drop) {
            self.tell_listeners(node, Topic::Drop, Activity::Drop { reason, packet: &packet });
        }
        self.trigger(node, Trigger::Drop);
        if packet.is_tracked() {
            self.track_end(node, &mut packet, reason);
        }
    }
}
