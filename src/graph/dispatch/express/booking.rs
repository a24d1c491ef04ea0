//! Taking a packet from the node that it has reached onto its next link.

use super::timetable::{Admission, Details, FAR, Timetable};
use crate::engine::{Entry, EventQueue, Rank};
use crate::graph::dispatch::core::Core;
use crate::graph::dispatch::hops::{Hop, HopKind};
use crate::graph::dispatch::ledger::Counter;
use crate::graph::dispatch::schedule::Event;
use crate::graph::{DropReason, NodeId, Packet};
use crate::packet::LastHop;
use crate::units::{Time, ns};

impl Timetable {
    /// Its `details` are read only for a packet that it is not ready for.
    #[inline(always)]
    fn would_carry<'a>(
        &mut self,
        packet: &Packet,
        now: Time,
        details: impl FnOnce() -> &'a mut Details,
    ) -> bool {
        now < ns(FAR)
            && (self.is_ready_for(packet.size(), now)
                || self.admit(packet, now, details()) == Admission::Carry)
    }

    /// Books the packet of `hop`, and makes that the hop from its wire to the next node. Returns when it starts.
    #[inline(always)]
    fn take(&mut self, hop: &mut Hop, slot: u32, rank: Rank, now: Time) -> Time {
        let start = self.book(&hop.packet, slot, rank, now);
        (hop.from, hop.to, hop.depth, hop.kind) = (self.from, self.to, 0, HopKind::Plain);
        if self.last_hop != LastHop::OUTSIDE {
            hop.packet.last_hop = self.last_hop;
        }
        start
    }

    /// Takes the packet of `hop`, and schedules `event` for its arrival.
    #[inline(always)]
    fn carry(&mut self, hop: &mut Hop, event: Event, now: Time, queue: &mut EventQueue<Event>) {
        let rank = queue.new_rank();
        self.take(hop, event.slot, rank, now);
        queue.insert(Entry { time: self.arrival(), rank, event });
    }
}

impl Core {
    /// Takes the packet of a hop that is due `now` onto the link that it has reached, or that its switch leads it to.
    /// With false, which a timer gets too, nothing has changed.
    #[inline(always)]
    pub fn pass_by_express(&mut self, mut event: Event, now: Time) -> bool {
        let Self { schedule, states, express, .. } = self;
        let Some(hop) = schedule.hops.get_mut(event.slot).filter(|hop| hop.kind == HopKind::Plain)
        else {
            return false;
        };
        let (from, to, size) = (hop.from.index(), hop.to.index(), hop.packet.size());
        let (number, is_switched) = match express.steps.get(event.step) {
            Some(step) if step.at == hop.to => (step.link as usize, true),
            _ => (express.link_of.get(to).map_or(usize::MAX, |&link| link as usize), false),
        };
        let Some(link) = express.timetables.get_mut(number).filter(|link| link.is_open) else {
            return false;
        };
        if hop.packet.is_charged()
            || states[from].is_sending_watched()
            || is_switched && !states[to].is_plain()
            || !link.would_carry(&hop.packet, now, || &mut express.details[number])
        {
            return false;
        }
        states[from].sent.count(size);
        if is_switched {
            states[to].passed.count(size);
            event.step = event.step.next();
        }
        link.carry(hop, event, now, &mut schedule.queue);
        true
    }

    /// Whether a device has handed a packet to itself with the first step of its route, and nothing can stop that
    /// there. If so, the packet is now in flight.
    #[inline(always)]
    pub fn starts_route(&mut self, event: Event) -> bool {
        let (now, hop) = (self.schedule.now, &mut self.schedule.hops[event.slot]);
        let starts = self.express.steps.get(event.step).is_some_and(|step| step.at == hop.to)
            && hop.from == hop.to
            && self.states[hop.to.index()].is_plain()
            && !self.partitions.are_any();
        if starts && !hop.packet.is_in_flight() {
            self.ledger.stamp(now, hop.to, &mut hop.packet);
            self.check_in_flight();
        }
        starts
    }

    /// As [`pass_by_express`](Self::pass_by_express), for a packet that [starts its route](Self::starts_route).
    #[inline(never)]
    pub fn leave_by_express(&mut self, event: Event) -> bool {
        let Self { schedule, states, express, .. } = self;
        let (now, hop) = (schedule.now, &mut schedule.hops[event.slot]);
        let number = express.steps.link_or(event.step, u32::MAX) as usize;
        let Some(link) = express.timetables.get_mut(number) else { return false };
        if !link.would_carry(&hop.packet, now, || &mut express.details[number]) {
            return false;
        }
        states[hop.to.index()].sent.count(hop.packet.size());
        link.carry(hop, Event { step: event.step.next(), ..event }, now, &mut schedule.queue);
        let through = link.through();
        self.release_charge_in(event.slot, through);
        true
    }

    /// Passes a packet that is at a device on to its link's node, as the device would, if its route is written out.
    #[inline(always)]
    pub fn follow_step(&mut self, event: &mut Event) -> bool {
        let Self { schedule, states, express, .. } = self;
        let Some(step) = express.steps.get(event.step) else { return false };
        let hop = &mut schedule.hops[event.slot];
        let Some(link) = express.details.get(step.link as usize).filter(|_| step.at == hop.to)
        else {
            return false;
        };
        if !(states[step.at.index()].is_plain() && states[link.node.index()].is_plain()) {
            return false;
        }
        (hop.from, hop.to, hop.depth) = (step.at, link.node, hop.depth.saturating_add(1));
        hop.count(states, true);
        event.step = event.step.next();
        true
    }

    /// For a packet that is counted as having reached `node`, whose link is lent. Returns false if it is one for that
    /// node to deal with.
    pub(super) fn book_or_drop(&mut self, event: Event, node: NodeId) -> bool {
        let (now, number) = (self.now(), self.express.link_of[node.index()] as usize);
        let (link, details) =
            (&mut self.express.timetables[number], &mut self.express.details[number]);
        let hop = &mut self.schedule.hops[event.slot];
        let (size, mut loss) = (hop.packet.size(), None);
        match link.admit(&hop.packet, now, details) {
            Admission::Carry => link.carry(hop, event, now, &mut self.schedule.queue),
            // A sender that hears of a loss must do so at its very place among the instant's events.
            Admission::Lose if !hop.packet.is_tracked() => {
                link.take_loss(details);
                let rank = self.schedule.queue.new_rank();
                let start = link.take(hop, event.slot, rank, now);
                hop.kind = HopKind::Lost;
                let time = if link.is_pair { link.through() } else { start };
                loss = Some(Entry { time, rank, event });
            }
            Admission::Lose | Admission::NotExpress => return false,
            Admission::QueueFull => {
                let packet = self.schedule.hops.release(event.slot).packet.take();
                self.drop_packet(node, packet, DropReason::QUEUE_FULL);
                return true;
            }
        }
        // From now on the link counts it.
        let (through, received) = (link.through(), &mut self.states[node.index()].received);
        *received = *received - Counter { packets: 1, bytes: size.as_bytes() };
        self.release_charge_in(event.slot, through);
        match loss {
            Some(entry) if entry.time > now => self.schedule.queue.insert(entry),
            Some(_) => {
                let hop = self.schedule.hops.release(event.slot).take();
                self.drop_packet(hop.from, hop.packet, DropReason::LOSS);
            }
            None => {}
        }
        true
    }
}
