//! Taking a packet from the node that it has reached onto its next link.

use super::timetable::{Admission, FAR, Timetable};
use crate::engine::{Entry, Rank};
use crate::graph::dispatch::core::Core;
use crate::graph::dispatch::hops::{Hop, HopKind};
use crate::graph::dispatch::ledger::Counter;
use crate::graph::dispatch::schedule::Event;
use crate::graph::{DropReason, NodeId};
use crate::packet::LastHop;
use crate::units::{Time, ns};

impl Timetable {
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
}

impl Core {
    /// Takes the packet of a hop that is due `now` onto the link that it has reached, or that its switch leads it to.
    /// With false, which a timer gets too, nothing has changed.
    #[inline(always)]
    pub fn pass_by_express(&mut self, event: Event, now: Time) -> bool {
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
        if now >= ns(FAR)
            || hop.packet.is_charged()
            || states[from].is_sending_watched()
            || is_switched && !states[to].is_plain()
            || !link.is_ready_for(size, now)
                && link.admit(&hop.packet, now, &mut express.details[number]) != Admission::Carry
        {
            return false;
        }
        states[from].sent.count(size);
        let (rank, mut step) = (schedule.queue.new_rank(), event.step);
        if is_switched {
            states[to].passed.count(size);
            step = step.next();
        }
        link.take(hop, event.slot, rank, now);
        schedule.queue.insert(Entry { time: link.arrival(), rank, event: Event { step, ..event } });
        true
    }

    /// The same for a packet that a device has handed to itself, with the first step of its route.
    #[inline(never)]
    pub fn leave_by_express(&mut self, event: Event) -> bool {
        let Self { schedule, states, express, ledger, partitions, .. } = self;
        let (now, hop) = (schedule.now, &mut schedule.hops[event.slot]);
        let Some(step) = express.steps.get(event.step) else { return false };
        let (device, number, size) = (step.at, step.link as usize, hop.packet.size());
        let Some(link) = express.timetables.get_mut(number) else { return false };
        if (hop.from, hop.to) != (device, device)
            || now >= ns(FAR)
            || !states[device.index()].is_plain()
            || partitions.are_any()
            || !link.is_ready_for(size, now)
                && link.admit(&hop.packet, now, &mut express.details[number]) != Admission::Carry
        {
            return false;
        }
        if !hop.packet.is_in_flight() {
            ledger.stamp(now, device, &mut hop.packet);
        }
        states[device.index()].sent.count(size);
        let (rank, step) = (schedule.queue.new_rank(), event.step.next());
        link.take(hop, event.slot, rank, now);
        schedule.queue.insert(Entry { time: link.arrival(), rank, event: Event { step, ..event } });
        self.settle_booked(event.slot, number);
        self.check_in_flight();
        true
    }

    /// Ends the charge of the packet that a link has booked last.
    #[inline(always)]
    fn settle_booked(&mut self, slot: u32, link: usize) {
        let packet = &mut self.schedule.hops[slot].packet;
        if let Some(charge) = packet.take_charge() {
            let id = packet.id;
            self.settle_charge(charge, id, self.express.timetables[link].through());
        }
    }

    /// For a packet that is counted as having reached `node`, whose link is lent. Returns false if it is one for that
    /// node to deal with.
    pub(super) fn book_or_drop(&mut self, event: Event, node: NodeId) -> bool {
        let (now, number) = (self.now(), self.express.link_of[node.index()] as usize);
        let (link, details) =
            (&mut self.express.timetables[number], &mut self.express.details[number]);
        let hop = &mut self.schedule.hops[event.slot];
        let admission = link.admit(&hop.packet, now, details);
        match admission {
            Admission::Carry => {}
            // A sender that hears of a loss must do so at its very place among the instant's events.
            Admission::Lose if !hop.packet.is_tracked() => link.take_loss(details),
            Admission::Lose | Admission::NotExpress => return false,
            Admission::QueueFull => {
                let packet = self.schedule.hops.release(event.slot).packet.take();
                self.drop_packet(node, packet, DropReason::QUEUE_FULL);
                return true;
            }
        }
        // From now on the link counts it.
        let received = &mut self.states[node.index()].received;
        *received = *received - Counter { packets: 1, bytes: hop.packet.size().as_bytes() };
        let rank = self.schedule.queue.new_rank();
        let start = link.take(hop, event.slot, rank, now);
        let mut time = link.arrival();
        if admission == Admission::Lose {
            (hop.kind, time) = (HopKind::Lost, if link.is_pair { link.through() } else { start });
        }
        self.settle_booked(event.slot, number);
        if time > now {
            self.schedule.queue.insert(Entry { time, rank, event });
        } else {
            let hop = self.schedule.hops.release(event.slot).take();
            self.drop_packet(hop.from, hop.packet, DropReason::LOSS);
        }
        true
    }
}
