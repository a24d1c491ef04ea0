//! Borrowing a link from its nodes, and giving it back.

use super::terms::{Halves, Refusal, Returned, Terms};
use super::timetable::{Details, Timetable};
use crate::graph::dispatch::schedule::Event;
use crate::graph::{Context, Network, NodeId, Nodes};

use super::StepId;

/// A loan that ends before it has carried so many packets has cost more than it saved. The link then rests for so many.
/// One that is busy is asked again after the first number.
const WORTHWHILE: u64 = 16;
const REST: u32 = 200;

impl Network {
    /// Notes which nodes have a transmitter, and which wires are fed by one of those alone.
    pub(in crate::graph) fn find_links(&mut self) {
        let Self { nodes, core, .. } = self;
        let halves = Vec::from_iter(nodes.iter_mut().map(|node| Some(node.lender()?.halves())));
        let mut inputs = vec![0_u32; nodes.len()];
        for output in core.topology.ids().flat_map(|node| core.topology.outputs(node)) {
            inputs[output.index()] += 1;
        }
        core.express.link_of.resize(nodes.len(), u32::MAX);
        for state in &mut core.states {
            state.feeder = NodeId::NONE;
        }
        for node in core.topology.ids() {
            let (own, next) = (halves[node.index()], core.states[node.index()].first_output);
            let is_joined = next != NodeId::NONE && next != node;
            let state = &mut core.states[node.index()];
            state.has_transmitter = is_joined && own.is_some_and(|own| own != Halves::Wire);
            state.may_lend = state.has_transmitter;
            if is_joined
                && own == Some(Halves::Transmitter)
                && (halves[next.index()], inputs[next.index()]) == (Some(Halves::Wire), 1)
            {
                core.states[next.index()].feeder = node;
            }
        }
    }

    /// For a packet that has reached a node with a transmitter, and was not booked. Returns whether it has been dealt
    /// with. If not, the node has its link.
    #[inline(never)]
    pub(in crate::graph) fn book_after_all(&mut self, event: Event, node: NodeId) -> bool {
        let number = self.core.express.link_of[node.index()] as usize;
        if let Some(Details { rest: rest @ 1.., .. }) = self.core.express.details.get_mut(number) {
            *rest -= 1;
            return false;
        }
        if self.core.express.link(node).is_none()
            && let Err(refusal) = self.borrow_link(node)
        {
            self.core.states[node.index()].may_lend = refusal == Refusal::Busy;
            if let Some(details) = self.core.express.details.get_mut(number) {
                details.rest = WORTHWHILE as u32;
            }
            return false;
        }
        let is_done = self.core.book_or_drop(event, node);
        if !is_done {
            let booked = self
                .core
                .express
                .link(node)
                .map_or(0, |(link, details)| link.booked(details).packets);
            self.give_link_back(node);
            let express = &mut self.core.express;
            let rest = if booked < WORTHWHILE { REST } else { 0 };
            express.details[express.link_of[node.index()] as usize].rest = rest;
        }
        is_done
    }

    fn borrow_link(&mut self, node: NodeId) -> Result<(), Refusal> {
        let is_unwatched =
            |network: &Self, node: NodeId| network.core.states[node.index()].is_plain();
        if !is_unwatched(self, node) || self.is_each_event_seen() {
            return Err(Refusal::Busy);
        }
        let (mut terms, next) = (Terms::default(), self.core.states[node.index()].first_output);
        let mut ask = |network: &mut Self, node| {
            network.call_node(node, |node, ctx| {
                node.lender().ok_or(Refusal::Unfit)?.lend(&mut terms, ctx)
            })
        };
        ask(self, node)?;
        let mut is_pair = self.core.states[next.index()].feeder == node && is_unwatched(self, next);
        if is_pair {
            match ask(self, next) {
                Err(Refusal::Unfit) => is_pair = false,
                // The wire must take its packets in order, and the one that has just come is the first.
                Ok(()) if self.core.held_by(node) == 1 => {}
                _ => return Err(Refusal::Busy),
            }
        }
        let from = if is_pair { next } else { node };
        let to = Some(self.core.states[from.index()].first_output).filter(|&to| to != from);
        let to = to.and_then(NodeId::known).ok_or(Refusal::Unfit)?;
        let express = &mut self.core.express;
        let link = express.link_for(node) as usize;
        express.timetables[link] = Timetable::open(&terms, from, to, is_pair);
        express.details[link] = Details::new(node, terms);
        Ok(())
    }

    /// Whether a hook or a monitor looks at every event, and so is to have them all.
    fn is_each_event_seen(&self) -> bool {
        self.hooks.is_some()
            || self.interceptor.as_ref().is_some_and(|it| it.borrow().follows_every_event())
    }

    /// Must come before anything changes `node`, or begins to watch it.
    pub(in crate::graph) fn give_link_back(&mut self, node: NodeId) {
        let Self { nodes, core, services, .. } = self;
        Nodes(nodes).give_link_back(node, &mut Context { core, services, node });
    }

    pub(in crate::graph) fn give_all_links_back(&mut self) {
        for link in 0..self.core.express.details.len() {
            self.give_link_back(self.core.express.details[link].node);
        }
    }
}

impl Nodes<'_> {
    /// As [`Network::give_link_back`], for a service that none of the link's nodes uses.
    pub fn give_link_back(&mut self, node: NodeId, ctx: &mut Context) {
        let first = ctx.core.states[node.index()].feeder.known().unwrap_or(node);
        let wire =
            ctx.core.express.link(first).and_then(|(link, _)| link.is_pair.then_some(link.from));
        let returned = ctx.of(first).end_loan();
        if let Some(mut returned) = returned {
            for node in [first].into_iter().chain(wire) {
                if let Some(lender) = self.0[node.index()].lender() {
                    lender.take_back(&mut returned, &mut ctx.of(node));
                }
            }
        }
    }
}

impl Context<'_> {
    /// Takes this node's link off the express path, if it is there, and undoes what was done ahead of time. The node
    /// is about to change, so it is asked for its link again even if it has refused.
    pub(crate) fn end_loan(&mut self) -> Option<Returned> {
        let (core, node) = (&mut *self.core, self.node);
        let state = &mut core.states[node.index()];
        state.may_lend = state.has_transmitter;
        let wire = core.express.link(node)?.0.from;
        let (number, moment) = (core.express.link_of[node.index()] as usize, core.moment());
        let counts = [node, wire].map(|node| (node, core.counts(node)));
        for (node, [received, sent]) in counts {
            let state = &mut core.states[node.index()];
            (state.received, state.sent) = (received, sent);
        }
        let link = std::mem::replace(&mut core.express.timetables[number], Timetable::closed());
        core.states[node.index()].note_queue(link.take_peak(0, &core.express.details[number]));
        let (unstarted, mut waiting) = (link.waiting(moment), Vec::new());
        for position in link.before_wire(moment).rev() {
            let record = link.record(position);
            let mut packet = core.schedule.recall(record.slot).packet;
            if unstarted.contains(&position) {
                packet.last_hop = record.came_by;
                core.restore_charge(&mut packet);
                waiting.push((record.came(), record.rank, packet));
            } else {
                // What is being sent goes to the wire's node after all.
                let (time, rank) = (link.through_of(position), Some(record.rank));
                core.schedule.add_hop(time, rank, StepId::NONE).fill(node, wire, 0, packet);
            }
        }
        waiting.reverse();
        let (entered, last) = link.entered(moment, &core.express.details[number]);
        let (progress, waited) = (link.progress(moment), link.waited(moment));
        Some(Returned { progress, waited, waiting, entries: (entered.packets, last) })
    }
}
