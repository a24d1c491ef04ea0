//! Letting steering see what happens at chosen nodes. No hop between other nodes comes here.

use std::any::Any;
use std::sync::Arc;

use crate::graph::dispatch::core::Port;
use crate::graph::dispatch::ledger::Flow;
use crate::graph::dispatch::schedule::Event;
use crate::graph::dispatch::wires::Hop;
use crate::graph::{ConstraintReport, DropReason, Network, NodeId, Packet, Role};
use crate::units::Time;

/// What a network holds for its monitors and rules.
pub(crate) trait Observer: Any + Send {
    /// The network is built. Returns what is wrong, each with the name of what it is wrong with.
    fn attach(&mut self, network: &mut Network) -> Vec<(String, String)>;

    /// A packet leaves or reaches an observed node, and is counted as having done so.
    fn see(&mut self, network: &Network, crossing: &Crossing) -> Seen;

    /// Called between events, after any in which it has asked to be or a node has been stirred.
    fn attend(&mut self, network: &mut Network);

    fn constraints(&self) -> Vec<(Arc<str>, ConstraintReport)>;

    #[cfg(feature = "scenario")]
    fn reads_contents(&self) -> bool;
}

pub(crate) struct Crossing<'a> {
    pub side: Side,
    /// The node whose side it is, and the one that the packet goes to.
    pub node: NodeId,
    pub to: NodeId,
    pub packet: &'a Packet,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Send,
    Arrival,
}

pub(crate) struct Seen {
    pub needs_attention: bool,
    pub treatment: Option<Box<Treatment>>,
}

impl Port {
    #[inline(always)]
    fn flow(&mut self, side: Side) -> &mut Flow {
        if side == Side::Send { &mut self.sent } else { &mut self.received }
    }
}

/// What is to be done to a packet as it crosses.
#[derive(Default)]
pub(crate) struct Treatment {
    pub destination: Option<NodeId>,
    pub flow: Option<u32>,
    pub contents: Option<Vec<u8>>,
    pub delay: Time,
    pub is_dropped: bool,
}

impl Network {
    /// Has it hear of the drops and commands of `node`, and see the packets on those sides.
    pub(crate) fn observe(&mut self, node: NodeId, sends: bool, arrivals: bool) {
        let sides = if sends { Port::SENDS_SHOWN } else { 0 }
            | if arrivals { Port::ARRIVALS_SHOWN } else { 0 };
        self.core.ports[node.index()].add(Port::OBSERVED | sides);
    }

    #[cfg(feature = "scenario")]
    pub(crate) fn has_contents_read(&self) -> bool {
        self.observer.as_ref().is_some_and(|observer| observer.reads_contents())
    }

    /// Shows the observer the hop in `slot`. Returns whether the packet is to cross now.
    #[inline(always)]
    pub(crate) fn show_hop(&mut self, slot: u32) -> bool {
        let &Hop { from, to, ref packet, .. } = self.core.schedule.wires.hop(slot);
        let (sender, receiver) = (&self.core.ports[from.index()], &self.core.ports[to.index()]);
        let is_inside = from == to && self.role_of(to) == Role::Device;
        if is_inside || !(packet.in_flight || sender.up) {
            return true;
        }
        let (is_sent, arrives) =
            (sender.is(Port::SENDS_SHOWN), receiver.is(Port::ARRIVALS_SHOWN) && receiver.up);
        // One that was delayed is not shown to the same side again.
        let shown = if self.delayed.is_empty() { None } else { self.delayed.remove(&slot) };
        (!is_sent || shown.is_some() || self.show(slot, Side::Send))
            && (!arrives || shown == Some(Side::Arrival) || self.show(slot, Side::Arrival))
    }

    #[inline(always)]
    fn show(&mut self, slot: u32, side: Side) -> bool {
        let Some(mut observer) = self.observer.take() else { return true };
        let &Hop { from, to, depth, ref packet, .. } = self.core.schedule.wires.hop(slot);
        if !packet.in_flight {
            let mut packet = self.core.schedule.wires.remove(slot);
            self.core.stamp(from, &mut packet);
            self.core.schedule.wires.insert(from, to, depth, packet);
        }
        let (node, packet) = (
            if side == Side::Send { from } else { to },
            &self.core.schedule.wires.hop(slot).packet,
        );
        let before = *self.core.ports[node.index()].flow(side);
        self.core.ports[node.index()].flow(side).count(packet);
        let seen = observer.see(self, &Crossing { side, node, to, packet });
        *self.core.ports[node.index()].flow(side) = before;
        self.observer = Some(observer);
        self.core.needs_attention |= seen.needs_attention;
        seen.treatment.is_none_or(|treatment| self.treat(slot, side, *treatment))
    }

    #[cold]
    fn treat(&mut self, slot: u32, side: Side, treatment: Treatment) -> bool {
        let (core, Treatment { destination, flow, contents, delay, is_dropped }) =
            (&mut self.core, treatment);
        let &Hop { from, to, depth, .. } = core.schedule.wires.hop(slot);
        let mut packet = core.schedule.wires.remove(slot);
        if is_dropped {
            if side == Side::Arrival {
                core.ports[from.index()].sent.count(&packet);
                if core.topology.roles[to.index()] != Role::End {
                    core.ports[to.index()].received.count(&packet);
                }
            }
            core.drop_packet(
                if side == Side::Send { from } else { to },
                packet,
                DropReason::STEERED,
            );
            return false;
        }
        packet = destination.into_iter().fold(packet, Packet::to);
        packet = flow.into_iter().fold(packet, Packet::with_flow);
        if let Some(contents) = contents {
            core.ledger.discharge(&packet);
            packet = packet.with_bytes(contents);
            core.ledger.charge(&mut packet);
        }
        // The slot freed last is the next to be used, so the packet goes back where it was.
        let goes_on = delay == Time::ZERO;
        core.schedule.wires.insert(from, to, if goes_on { depth } else { 0 }, packet);
        if !goes_on {
            core.schedule.push(core.now() + delay, Event::Hop(slot));
            self.delayed.insert(slot, side);
        }
        goes_on
    }
}
