//! Letting steering see what happens at chosen nodes. No hop between other nodes comes here.

use std::any::Any;
use std::sync::Arc;

use super::core::Port;
use super::ledger::Flow;
use super::report::Cause;
use super::schedule::Event;
use super::wires::Hop;
use super::{
    Backlog, CommandRecord, ConstraintReport, DropReason, Network, NodeId, Outcome, Packet, Role,
    RunError,
};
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

/// What else happens to an observed node.
#[derive(Clone, Copy)]
pub(crate) enum Stir {
    Drop,
    Command,
    /// The timer that the observer asked for under this number.
    Period(usize),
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
    /// Shows the observer the hop in `slot`. Returns whether the packet is to cross now.
    #[inline(always)]
    pub(super) fn show_hop(&mut self, slot: u32) -> bool {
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

    /// Lets the observer act, if it has anything to act on. The caller is between two events.
    #[inline(always)]
    pub(super) fn attend(&mut self) {
        if self.core.needs_attention {
            self.attend_now();
        }
    }

    #[inline(never)]
    fn attend_now(&mut self) {
        /// Rules that keep setting each other off go on after the next event.
        const MAX_ROUNDS: usize = 100;
        for _ in 0..MAX_ROUNDS {
            self.core.needs_attention = false;
            let Some(mut observer) = self.observer.take() else { return };
            observer.attend(self);
            self.observer = Some(observer);
            self.settle();
            if !self.core.needs_attention {
                break;
            }
        }
        self.core.needs_attention |= self.attends_always;
    }
}

/// What an observer can ask and do.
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

    /// How many commands and actions there have been.
    pub(crate) fn command_count(&self) -> u64 {
        self.commands.records.len() as u64 + self.commands.omitted
    }

    pub(crate) fn attend_after_every_event(&mut self) {
        (self.attends_always, self.core.needs_attention) = (true, true);
    }

    pub(crate) fn stir(&mut self, node: Option<NodeId>, stir: Stir) {
        self.core.stir(node.unwrap_or(NodeId::NONE), stir);
    }

    pub(crate) fn next_stir(&mut self) -> Option<(NodeId, Stir)> {
        self.core.stirs.pop_front()
    }

    pub(crate) fn record(&mut self, cause: Arc<Cause>, action: String, outcome: Outcome) {
        self.commands.add(CommandRecord { time: self.now(), cause, action, outcome, held: 0 });
    }

    pub(crate) fn stop_by_rule(&mut self, cause: Arc<Cause>) {
        if self.commands.stopped_by.is_some() {
            return self.record(cause, "stop".to_owned(), Outcome::Duplicate);
        }
        self.record(cause, "stop".to_owned(), Outcome::Applied);
        self.commands.stopped_by = self.commands.records.last().cloned();
        self.stop();
    }

    pub(crate) fn fail_in_steering(&mut self, cause: String) {
        self.core.fail(RunError::Steering { time: self.now(), cause });
    }

    /// Packets and bytes in, and packets and bytes out.
    #[inline]
    pub(crate) fn counts(&self, node: NodeId) -> [u64; 4] {
        let port = &self.core.ports[node.index()];
        [port.received.packets, port.received.bytes, port.sent.packets, port.sent.bytes]
    }

    pub(crate) fn drops_at(&self, node: NodeId) -> u64 {
        let ledger = self.core.ledger.nodes[node.index()].iter();
        ledger.flat_map(|ledger| &ledger.drops).map(|&(_, count)| count).sum()
    }

    #[inline]
    pub(crate) fn backlog(&self, node: NodeId) -> Option<Backlog> {
        self.nodes[node.index()].backlog()
    }
}
