//! Moving a packet from one node to the next.
//!
//! A hop that nothing can interfere with is just counted. Any other gets one [`Verdict`] first.

use super::core::{Core, NodeState};
use super::express::{StepId, Ticket};
use super::topology::Topology;
use super::watchdog::SHALLOW;
use crate::graph::{Activity, DropReason, Network, NodeId, Packet, Role, Topic, Trigger};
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
    /// Steering has seen it at this end, and delayed it.
    Delayed(HopEnd),
    /// Its sender's wire is to lose it when it is due.
    Lost,
    /// Its packet has been taken out, and its event is void.
    Recalled,
}

/// One of the two nodes of a hop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HopEnd {
    Sender,
    Receiver,
}

/// What becomes of a hop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Pass,
    /// It is judged again after this time, from this end on.
    Delay(HopEnd, Time),
    /// It is judged again at a release.
    Hold,
    Drop(HopEnd, DropReason),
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

    /// Whether it would surely pass, with no need for a verdict.
    #[inline(always)]
    pub fn is_plain(&self, states: &[NodeState]) -> bool {
        let (from, to) = (&states[self.from.index()], &states[self.to.index()]);
        self.kind == HopKind::Plain
            && to.up
            && !from.is(NodeState::PARTITIONED | NodeState::SENDS_SHOWN)
            && !to.is(NodeState::PARTITIONED | NodeState::ARRIVALS_SHOWN)
    }

    /// Whether a device hands the packet to itself, so that it has not left that.
    #[inline]
    pub fn is_internal(&self, topology: &Topology) -> bool {
        self.from == self.to && topology.roles[self.to.index()] == Role::Device
    }

    /// Counts it as having left its sender, and if it `is_received` as having reached its receiver. Returns whether
    /// listeners are to hear of it.
    #[inline(always)]
    pub fn count(&self, states: &mut [NodeState], is_received: bool) -> bool {
        if is_received {
            states[self.to.index()].received.count(self.packet.size());
        }
        let sender = &mut states[self.from.index()];
        sender.sent.count(self.packet.size());
        sender.is(NodeState::WATCHED)
    }
}

impl Core {
    /// Has `packet` reach an output as part of the present event.
    #[inline(always)]
    pub fn pass_on(&mut self, from: NodeId, output: usize, packet: Packet) {
        match self.next_node(from, output, true) {
            Ok(to) => self.line_up(from, to, packet, StepId::NONE),
            Err(reason) => self.drop_packet(from, packet, reason),
        }
    }

    /// Has `packet` reach an output at `time`.
    #[inline(always)]
    pub fn pass_on_at(
        &mut self,
        (time, Ticket { rank, step }): (Time, Ticket),
        from: NodeId,
        output: usize,
        packet: Packet,
    ) {
        let depth = self.depth_at(time);
        match self.next_node(from, output, packet.is_in_flight()) {
            Ok(to) => self.schedule.add_hop(time, rank, step).fill(from, to, depth, packet),
            Err(reason) => self.drop_packet(from, packet, reason),
        }
    }

    /// Has `packet` reach any node as part of the present event.
    #[inline(always)]
    pub fn line_up(&mut self, from: NodeId, to: NodeId, packet: Packet, step: StepId) {
        let (now, depth, is_new) =
            (self.now(), self.depth.saturating_add(1), !packet.is_in_flight());
        let slot = self.schedule.add_instant_hop(step);
        let hop = &mut self.schedule.hops[slot];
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
            && (!self.is_aborted
                || hops.len() == 1 && self.schedule.hops[hops[0].slot].kind == HopKind::Plain)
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

    /// Carries `verdict` out. Returns the hop if it passes.
    #[inline(always)]
    pub fn enforce(&mut self, verdict: Verdict, hop: Hop) -> Option<Hop> {
        match verdict {
            Verdict::Pass => {
                self.cross(&hop, true);
                return Some(hop);
            }
            Verdict::Delay(end, delay) => {
                *self.schedule.add_hop(self.now() + delay, None, StepId::NONE) =
                    Hop { depth: 0, kind: HopKind::Delayed(end), ..hop };
            }
            Verdict::Hold => self.partitions.hold(hop),
            Verdict::Drop(HopEnd::Sender, reason) => self.drop_packet(hop.from, hop.packet, reason),
            Verdict::Drop(HopEnd::Receiver, reason) => {
                // An end's count is of what it received; a relay's is of all that reached it.
                self.cross(&hop, self.topology.roles[hop.to.index()] != Role::End);
                self.drop_packet(hop.to, hop.packet, reason);
            }
        }
        None
    }

    #[inline(always)]
    fn cross(&mut self, hop: &Hop, is_received: bool) {
        if !hop.is_internal(&self.topology) && hop.count(&mut self.states, is_received) {
            self.halted |= !self.listeners.tell_of_transfer(self.schedule.now, hop, &self.topology);
        }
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

impl Network {
    /// The sender's state, partitions, monitors of the sender, the receiver's state and its monitors have their say in
    /// that order. Steering may also change the packet.
    #[inline(always)]
    pub(super) fn judge(&mut self, hop: &mut Hop) -> Verdict {
        let core = &mut self.core;
        core.begin_step(Some(hop.to), hop.depth);
        if hop.kind == HopKind::Lost {
            return Verdict::Drop(HopEnd::Sender, DropReason::LOSS);
        }
        if !hop.packet.is_in_flight() && !core.states[hop.from.index()].up {
            return Verdict::Drop(HopEnd::Sender, DropReason::DOWN);
        }
        core.stamp_if_new(hop.from, &mut hop.packet);
        let parted = core.partitions.judge(hop);
        let verdict =
            if parted == Verdict::Hold { parted } else { self.intercept(hop, HopEnd::Sender) };
        match (verdict, parted) {
            (Verdict::Pass, Verdict::Drop(HopEnd::Sender, _)) => parted,
            (Verdict::Pass, _) if !self.core.states[hop.to.index()].up => {
                Verdict::Drop(HopEnd::Receiver, DropReason::DOWN)
            }
            (Verdict::Pass, Verdict::Pass) => self.intercept(hop, HopEnd::Receiver),
            (Verdict::Pass, _) => parted,
            _ => verdict,
        }
    }
}
