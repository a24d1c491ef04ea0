//! Letting steering see what happens at chosen nodes. No hop between other nodes comes here.

use std::any::Any;
use std::sync::Arc;

use crate::graph::dispatch::core::NodeState;
use crate::graph::dispatch::hops::{Hop, HopEnd, HopKind, Verdict};
use crate::graph::dispatch::ledger::Counter;
use crate::graph::{ConstraintReport, DropReason, Network, NodeId, Packet, Trigger};
use crate::units::Time;

/// What a network holds for its monitors and rules.
pub(crate) trait Interceptor: Any + Send {
    /// The network is built. Returns what is wrong, each with the name of what it is wrong with.
    fn attach(&mut self, network: &mut Network) -> Vec<(String, String)>;

    /// A packet leaves or reaches an observed node, and is counted as having done so.
    fn see(&mut self, network: &Network, crossing: &Crossing) -> Seen;

    /// Called between events, after any in which it has asked to be or there has been a trigger.
    fn check(&mut self, triggers: &[(NodeId, Trigger)], network: &Network) -> Option<Reaction>;

    /// Whether it is to be called after the next event, whatever that does.
    fn follows_every_event(&self) -> bool;

    fn constraints(&self) -> Vec<(Arc<str>, ConstraintReport)>;

    fn reads_contents(&self) -> bool;
}

/// What rules do to a network between two events.
pub(crate) type Reaction = Box<dyn FnOnce(&mut Network)>;

pub(crate) struct Crossing<'a> {
    pub end: HopEnd,
    /// The node at that end, and the one that the packet goes to.
    pub node: NodeId,
    pub to: NodeId,
    pub packet: &'a Packet,
}

pub(crate) struct Seen {
    pub has_triggers: bool,
    pub edit: Option<Box<PacketEdit>>,
}

impl NodeState {
    #[inline(always)]
    fn counter(&mut self, end: HopEnd) -> &mut Counter {
        if end == HopEnd::Sender { &mut self.sent } else { &mut self.received }
    }
}

/// What is to be done to a packet as it crosses.
#[derive(Default)]
pub(crate) struct PacketEdit {
    pub destination: Option<NodeId>,
    pub flow: Option<u32>,
    pub contents: Option<Vec<u8>>,
    pub delay: Time,
    pub is_dropped: bool,
}

impl Network {
    /// Has it hear of the drops and commands of `node`, and see the packets that it sends or receives.
    pub(crate) fn intercept_at(&mut self, node: NodeId, sends: bool, arrivals: bool) {
        let sides = if sends { NodeState::SENDS_SHOWN } else { 0 }
            | if arrivals { NodeState::ARRIVALS_SHOWN } else { 0 };
        self.give_link_back(node);
        self.core.states[node.index()].add(NodeState::OBSERVED | sides);
    }

    pub(crate) fn has_contents_read(&self) -> bool {
        self.interceptor.as_ref().is_some_and(|interceptor| interceptor.borrow().reads_contents())
    }

    /// Shows the interceptor one end of `hop`, if it watches that.
    #[inline(always)]
    pub(in crate::graph) fn intercept(&mut self, hop: &mut Hop, end: HopEnd) -> Verdict {
        let (node, mark) = match end {
            HopEnd::Sender => (hop.from, NodeState::SENDS_SHOWN),
            HopEnd::Receiver => (hop.to, NodeState::ARRIVALS_SHOWN),
        };
        // One that was delayed is not shown again what it has passed.
        let was_shown =
            matches!(hop.kind, HopKind::Delayed(at) if at == end || at == HopEnd::Receiver);
        let is_watched = self.core.states[node.index()].is(mark)
            && !was_shown
            && !hop.is_internal(&self.core.topology);
        let Some(interceptor) = self.interceptor.as_ref().filter(|_| is_watched) else {
            return Verdict::Pass;
        };
        let before = *self.core.states[node.index()].counter(end);
        self.core.states[node.index()].counter(end).count(hop.packet.size());
        let seen = interceptor
            .borrow_mut()
            .see(self, &Crossing { end, node, to: hop.to, packet: &hop.packet });
        *self.core.states[node.index()].counter(end) = before;
        self.core.has_triggers |= seen.has_triggers;
        seen.edit.map_or(Verdict::Pass, |edit| self.apply_edit(hop, end, *edit))
    }

    #[cold]
    fn apply_edit(&mut self, hop: &mut Hop, end: HopEnd, edit: PacketEdit) -> Verdict {
        let PacketEdit { destination, flow, contents, delay, is_dropped } = edit;
        if is_dropped {
            return Verdict::Drop(end, DropReason::STEERED);
        }
        let packet = destination.into_iter().fold(hop.packet.take(), Packet::to);
        hop.packet = flow.into_iter().fold(packet, Packet::with_flow);
        if let Some(contents) = contents {
            self.core.ledger.discharge(&hop.packet);
            hop.packet = hop.packet.take().with_bytes(contents);
            self.core.ledger.charge(&mut hop.packet);
        }
        if delay == Time::ZERO { Verdict::Pass } else { Verdict::Delay(end, delay) }
    }
}
