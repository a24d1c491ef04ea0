//! The network's side of the event loop: what each sort of event does.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use super::core::Core;
use super::hops::Hop;
use super::schedule::{Event, Wakeup};
use crate::engine::{Ending, Entry, Simulation, Timing};
use crate::graph::control::recorder::Input;
use crate::graph::control::shared::Request;
use crate::graph::{
    Context, DropReason, Network, News, Node, NodeId, Packet, RunError, StepId, Ticket,
};
use crate::units::Time;

/// Packets from outside are refused while the payloads in flight are larger than this.
const MAX_PAYLOAD_BYTES: u64 = 1 << 30;

/// Notes a node only if it is dropped by an unwinding panic, and so costs a run nothing.
struct NoteOnDrop<'a>(&'a mut Option<NodeId>, NodeId);

impl Drop for NoteOnDrop<'_> {
    fn drop(&mut self) {
        *self.0 = Some(self.1);
    }
}

impl Network {
    pub(crate) fn outcome(&self, ending: &Ending) -> Result<(), RunError> {
        match *ending {
            Ending::Finished | Ending::Stopped => Ok(()),
            Ending::FellBehind(late) => Err(RunError::FellBehind { time: self.now(), late }),
            Ending::ClockOverflow => Err(RunError::ClockOverflow { time: self.now() }),
        }
    }

    pub(crate) fn running<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Result<T, RunError> {
        if mem::replace(&mut self.busy, true) {
            return Err(RunError::InsideEvent);
        }
        (self.commands.stopped_by, self.run_error) = (None, None);
        let result = catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|panic| {
            // The payload is the caller's, and stays as it is.
            eprintln!("note: the panic was {}", self.place_of_panic());
            resume_unwind(panic)
        });
        self.core.flush_listeners();
        self.core.schedule.hops.shrink();
        self.busy = false;
        self.core.depth = 0;
        self.core.halted = self.core.failure.is_some();
        self.core.failure.clone().map_or(Ok(result), Err)
    }

    fn place_of_panic(&self) -> String {
        let place = match self.core.listeners.calling.or(self.panicked_in) {
            Some(node) => format!("in `{}` ", self.name_of(node).escape_debug()),
            None => String::new(),
        };
        format!("{place}at {} of model time, with seed {}", self.now(), self.seed())
    }

    /// Every call of a node in a run goes through here.
    #[inline(always)]
    pub(crate) fn call_node<T>(
        &mut self,
        node: NodeId,
        call: impl FnOnce(&mut dyn Node, &mut Context) -> T,
    ) -> T {
        let callee = &mut *self.nodes[node.index()];
        let on_panic = NoteOnDrop(&mut self.panicked_in, node);
        let result =
            call(callee, &mut Context { core: &mut self.core, services: &self.services, node });
        mem::forget(on_panic);
        result
    }

    /// Starts the nodes, the first time that anything is asked of them.
    pub(crate) fn start(&mut self) {
        if mem::replace(&mut self.started, true) {
            return;
        }
        let switched = self.ids().filter(|node| !self.core.states[node.index()].up).collect();
        self.update_services(&News { switched, ..News::default() });
        for id in self.core.topology.ids() {
            self.call_node(id, |node, ctx| node.on_start(ctx));
        }
        let Self { core, services, .. } = self;
        for service in services.iter() {
            service.borrow_mut().on_start(&mut Context { core, services, node: NodeId::NONE });
        }
        self.settle();
    }

    pub(crate) fn take_input(&mut self, node: NodeId, packet: Packet) {
        self.core.depth = 0;
        self.call_node(node, |node, ctx| match node.live() {
            Some(live) => live.on_input(packet, ctx),
            None => _ = ctx.send(packet),
        });
        self.settle();
        self.run_triggers();
    }

    /// A context that is no node's.
    pub(crate) fn context(&mut self) -> Context<'_> {
        Context { core: &mut self.core, services: &self.services, node: NodeId::NONE }
    }

    /// Carries out the hops that take no time, and those that they cause.
    #[inline(always)]
    fn run_instant_hops(&mut self) {
        while self.core.has_instant_hop()
            && let Some(hop) = self.core.schedule.instant_hops.pop_front()
        {
            if !self.core.pass_by_express(hop, self.core.now()) {
                self.run_hop(hop);
            }
        }
    }

    /// Carries out the hops that take no time, and keeps the depth for a caller that goes on acting.
    #[inline(never)]
    pub(crate) fn settle(&mut self) {
        let depth = self.core.depth;
        self.core.recall();
        self.run_instant_hops();
        self.core.depth = depth;
    }

    #[inline(always)]
    fn run_hop(&mut self, mut event: Event) {
        let Core { schedule, states, listeners, topology, halted, .. } = &mut self.core;
        let hop = &schedule.hops[event.slot];
        if hop.is_plain(states) {
            if hop.count(states, true) {
                *halted |= !listeners.tell_of_transfer(schedule.now, hop, topology);
            }
            self.core.follow_step(&mut event);
        } else if !self.core.starts_route(event) {
            return self.run_judged_hop(event.slot);
        } else if self.core.leave_by_express(event) {
            return;
        } else if !self.core.follow_step(&mut event) {
            return self.run_judged_hop(event.slot);
        }
        self.enter_node(event);
    }

    #[inline(never)]
    fn run_judged_hop(&mut self, slot: u32) {
        let mut hop = self.core.schedule.hops.release(slot).take();
        let verdict = self.judge(&mut hop);
        if let Some(hop) = self.core.enforce(verdict, hop) {
            let slot = self.core.schedule.hops.reserve();
            let (is_internal, others) =
                (hop.is_internal(&self.core.topology), self.core.schedule.instant_hops.len());
            self.core.schedule.hops[slot] = hop;
            self.enter_node(Event { slot, step: StepId::NONE });
            // What a device sends reaches its link before any other hop runs, as it does on the express path.
            if is_internal {
                let hops = &mut self.core.schedule.instant_hops;
                hops.rotate_right(hops.len() - others);
            }
        }
    }

    /// For a hop that has been counted.
    #[inline(always)]
    fn enter_node(&mut self, event: Event) {
        let &Hop { to: node, depth, .. } = &self.core.schedule.hops[event.slot];
        self.core.depth = depth;
        if self.core.states[node.index()].may_lend && self.book_after_all(event, node) {
            return;
        }
        self.call_node(node, |callee, ctx| {
            let Core { schedule, states, ticket, .. } = &mut *ctx.core;
            let (state, hop) = (&states[node.index()], schedule.hops.release(event.slot));
            *ticket = Ticket {
                rank: (hop.depth == 0 && hop.from == state.feeder).then_some(schedule.rank),
                step: if state.has_transmitter { event.step } else { StepId::NONE },
            };
            callee.on_packet(hop.packet.take(), ctx);
        });
    }

    #[inline(never)]
    fn fire(&mut self, slot: u32) {
        let Wakeup { node, depth, timer } = self.core.schedule.timers.work(slot);
        self.core.begin_step(node.known(), depth);
        if node.index() >= self.nodes.len() {
            return self.call_closure(slot);
        }
        self.call_node(node, |node, ctx| {
            ctx.core.schedule.timers.release(slot);
            ctx.core.due_timer = timer;
            node.on_timer(timer.field, ctx);
        });
    }

    #[inline(never)]
    fn call_closure(&mut self, slot: u32) {
        let Some(mut action) = self.core.schedule.closures.remove(&slot) else { return };
        let Some(delay) = action(self) else { return self.core.schedule.timers.release(slot) };
        let time = self.now() + delay;
        let (depth, schedule) = (self.core.depth_at(time), &mut self.core.schedule);
        if !schedule.timers.release_if_cancelled(slot) {
            schedule.timers.set_work(slot, Wakeup { depth, ..Wakeup::default() });
            schedule.closures.insert(slot, action);
            schedule.add_timer(time, None, slot);
        }
    }

    #[cold]
    fn run_with_hooks(&mut self, event: Event) {
        let Core { schedule, topology, .. } = &self.core;
        let (node, id) = match event.timer() {
            Some(slot) => (schedule.timers.work(slot).node, Some(schedule.timers.id_of(slot))),
            None => (schedule.hops[event.slot].from, None),
        };
        if let Some(hooks) = &mut self.hooks {
            hooks.begin((schedule.now, node.known(), id), topology);
        }
        match event.timer() {
            Some(slot) => self.fire(slot),
            None => self.run_judged_hop(event.slot),
        }
        self.settle();
        if let Some(hooks) = &mut self.hooks {
            hooks.end(&self.core.topology);
        }
    }

    /// Takes the sample that is due before the next event, if that comes by `limit`. Returns whether it did.
    #[cold]
    fn sample_before_next(&mut self, limit: Time) -> bool {
        let next = self.core.schedule.next_time();
        let next = next.filter(|&next| self.sample_at < next && next <= limit && next < Time::MAX);
        next.map(|next| self.take_samples(next)).is_some()
    }
}

impl Simulation for Network {
    type Input = (NodeId, Packet);
    type Request = Request;

    fn begin(&mut self) {
        self.start();
        self.run_triggers();
    }

    fn end(&mut self, ending: &Ending) {
        self.run_error = self.outcome(ending).err();
        // A replay cannot stop between two events of one instant.
        if self.recorder.is_some() {
            self.finish_instant();
        }
    }

    #[inline]
    fn now(&self) -> Time {
        self.core.now()
    }

    fn next_time(&self) -> Option<Time> {
        self.core.schedule.next_time().filter(|_| !self.is_idle())
    }

    fn next_visible_time(&mut self, soon: Time) -> Time {
        self.look_ahead(soon)
    }

    #[inline]
    fn run_next(&mut self, limit: Time) -> bool {
        self.run_batch(limit, 1, &AtomicBool::new(false)) == 1
    }

    #[inline(never)]
    fn run_batch(&mut self, limit: Time, most: usize, news: &AtomicBool) -> usize {
        let mut count = 0;
        while count < most && !self.core.halted && !self.is_idle() {
            let horizon = limit.min(self.sample_at);
            // Triggers that wait are due after the very next event.
            let last = if self.core.has_triggers { count } else { most - 1 };
            let next = loop {
                let Some(Entry { time, rank, event }) = self.core.schedule.pop_due(horizon) else {
                    break None;
                };
                self.core.prefetch(&self.nodes);
                let is_done = self.core.pass_by_express(event, time);
                if is_done || !self.core.schedule.forget_if_void(event) {
                    self.core.schedule.begin(time, rank);
                    if !is_done || count == last {
                        break Some((event, is_done));
                    }
                    count += 1;
                }
            };
            match next {
                Some((_, true)) => {}
                Some((event, _)) if self.hooks.is_some() => self.run_with_hooks(event),
                Some((event, _)) if let Some(slot) = event.timer() => self.fire(slot),
                Some((event, _)) => self.run_hop(event),
                None if horizon < limit && self.sample_before_next(limit) => continue,
                None => break,
            }
            self.run_instant_hops();
            self.run_triggers();
            count += 1;
            if news.load(Ordering::Relaxed) {
                break;
            }
        }
        count
    }

    fn advance(&mut self, time: Time) {
        if time > self.sample_at {
            self.take_samples(time);
        }
        self.core.schedule.advance(time);
    }

    #[inline]
    fn is_halted(&self) -> bool {
        self.core.halted
    }

    fn is_live(&self) -> bool {
        !self.live.is_empty()
    }

    fn admit(&mut self, (node, packet): Self::Input) {
        self.finish_instant();
        let ledger = &self.core.ledger;
        let is_full = ledger.payload_bytes > MAX_PAYLOAD_BYTES
            || ledger.totals.in_flight() >= self.core.max_in_flight;
        // A stream must lose nothing, and bounds itself.
        if is_full && !packet.is_stream() {
            return self.shared.count_drops(node, DropReason::OVERLOAD, 1);
        }
        self.log(|_| Input::Packet(node, packet.clone()));
        // Another network may have had it in flight, and a clone is new to any.
        self.take_input(node, packet.clone());
    }

    #[inline]
    fn flush(&mut self) {
        for node in &self.live {
            if let Some(live) = self.nodes[node.index()].live() {
                live.flush();
            }
        }
    }

    fn serve(&mut self, request: Request) {
        self.core.depth = 0;
        request(self);
    }

    fn show_progress(&mut self) {
        self.flush_samplers();
        self.core.flush_listeners();
        self.log(|network| match network.is_running() {
            true => Input::Progress,
            false => Input::End(network.core.ledger.digest),
        });
        for hook in self.progress_hooks.borrow_mut().iter_mut() {
            hook(self);
        }
    }

    fn has_audience(&self) -> bool {
        !self.progress_hooks.borrow().is_empty()
            || self.recorder.is_some()
            || !self.samplers.is_empty()
            || !self.core.listeners.is_empty()
    }

    #[inline]
    fn timing(&mut self) -> &mut Timing {
        &mut self.timing
    }
}
