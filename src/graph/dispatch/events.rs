//! The network's side of the event loop: what each sort of event does.

use std::mem::{self, ManuallyDrop};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use either::Either;

use super::core::Core;
use super::hops::Hop;
use super::prefetch::Targets;
use super::schedule::{Event, Schedule, Timer};
use super::topology::Topology;
use crate::engine::{Ending, Simulation, Timing};
use crate::graph::control::recorder::Input;
use crate::graph::control::shared::Request;
use crate::graph::watch::callbacks::EventHook;
use crate::graph::{
    Context, DropReason, EventInfo, Network, Node, NodeId, Overlay, Packet, RunError,
};
use crate::units::Time;

/// Packets from outside are refused while the payloads in flight are larger than this.
const MAX_PAYLOAD_BYTES: u64 = 1 << 30;

/// What an event came to.
enum Ran {
    Nothing,
    /// A packet went through a node to its next wire, and nothing else can have changed.
    Transit,
    /// A node, a closure or a listener was called.
    Code,
}

/// Notes a node only if it is dropped by an unwinding panic, and so costs a run nothing.
struct NoteOnDrop<'a>(&'a mut Option<NodeId>, NodeId);

impl Drop for NoteOnDrop<'_> {
    fn drop(&mut self) {
        *self.0 = Some(self.1);
    }
}

impl Network {
    pub(crate) fn outcome(&self, ending: Ending) -> Result<(), RunError> {
        match ending {
            Ending::Finished | Ending::Stopped => Ok(()),
            Ending::FellBehind(late) => Err(RunError::FellBehind { time: self.now(), late }),
            Ending::ClockOverflow => Err(RunError::ClockOverflow { time: self.now() }),
        }
    }

    pub(crate) fn running<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Result<T, RunError> {
        if mem::replace(&mut self.busy, true) {
            return Err(RunError::InsideEvent);
        }
        self.commands.stopped_by = None;
        let result = catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(|panic| {
            // The payload is the caller's, and stays as it is.
            eprintln!("note: the panic was {}", self.place_of_panic());
            resume_unwind(panic)
        });
        self.core.flush_listeners();
        self.core.schedule.shrink();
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
        let result = call(callee, &mut Context { core: &mut self.core, node });
        mem::forget(on_panic);
        result
    }

    /// Starts the nodes, the first time that anything is asked of them.
    pub(crate) fn start(&mut self) {
        if mem::replace(&mut self.started, true) {
            return;
        }
        self.update_facade();
        self.tell_overlay(|overlay, ctx| overlay.on_start(ctx));
        for id in self.core.topology.ids() {
            self.call_node(id, |node, ctx| node.on_start(ctx));
        }
        self.context().tell_transport(|transport, ctx| transport.on_start(ctx));
        self.settle();
    }

    pub(crate) fn take_input(&mut self, node: NodeId, packet: Packet) {
        self.core.depth = 0;
        self.call_node(node, |node, ctx| node.on_input(packet, ctx));
        self.settle();
        self.run_triggers();
    }

    pub(crate) fn tell_overlay(&mut self, hook: impl FnOnce(&mut dyn Overlay, &mut Context)) {
        self.context().tell_overlay(hook);
    }

    /// A context that is no node's.
    pub(crate) fn context(&mut self) -> Context<'_> {
        Context { core: &mut self.core, node: NodeId::NONE }
    }

    /// Carries out the hops that take no time, and those that they cause.
    #[inline(always)]
    fn run_instant_hops(&mut self) {
        while self.core.has_instant_hop() {
            self.run_event(
                #[inline(always)]
                |schedule, _| Some(Event::Hop(schedule.now, schedule.instant_hops.pop())),
            );
        }
    }

    /// The same, for a caller that goes on acting at its own depth.
    #[inline(never)]
    pub(crate) fn settle(&mut self) {
        let depth = self.core.depth;
        self.run_instant_hops();
        self.core.depth = depth;
    }

    /// Runs the event that `take` gives, if any. A hop is read in its place, so that its packet is moved only once.
    #[inline(always)]
    fn run_event(
        &mut self,
        take: impl for<'a> FnOnce(&'a mut Schedule, Targets) -> Option<Event<'a>>,
    ) -> Ran {
        let Core { schedule, states, ledger, listeners, topology, halted, depth, .. } =
            &mut self.core;
        let (now, hop) = match take(schedule, Targets { states, ledger, nodes: &self.nodes }) {
            Some(Event::Hop(now, hop)) => (now, hop),
            Some(Event::Timer(slot)) => {
                self.fire(slot);
                return Ran::Code;
            }
            None => return Ran::Nothing,
        };
        let (node, callee) = (hop.to, &mut *self.nodes[hop.to.index()]);
        let Some((is_watched, next)) = hop.cross_plainly(states, false) else {
            let hop = hop.take();
            self.hop_in_general(hop);
            return Ran::Code;
        };
        if is_watched {
            *halted |= !listeners.tell_of_transfer(now, hop, topology);
        }
        if next != NodeId::NONE
            && next != node
            && let Some(delay) = callee.transit(hop.packet.size(), now)
        {
            // Having nothing to drop if the schedule panics spares a copy.
            let packet = ManuallyDrop::new(hop.packet.take());
            schedule.add_hop_after(delay).fill_sent(
                node,
                next,
                0,
                ManuallyDrop::into_inner(packet),
            );
            return if is_watched { Ran::Code } else { Ran::Transit };
        }
        *depth = hop.depth;
        let on_panic = NoteOnDrop(&mut self.panicked_in, node);
        callee.on_packet(hop.packet.take(), &mut Context { core: &mut self.core, node });
        mem::forget(on_panic);
        Ran::Code
    }

    #[inline(never)]
    fn hop_in_general(&mut self, mut hop: Hop) {
        if self.interceptor.is_some() && !self.show_hop(&mut hop) {
            return;
        }
        let (core, node) = (&mut self.core, hop.to);
        if let Some((is_watched, _)) = hop.cross_plainly(&mut core.states, true) {
            core.halted |= is_watched
                && !core.listeners.tell_of_transfer(core.schedule.now, &hop, &core.topology);
            core.depth = hop.depth;
            self.call_node(node, |node, ctx| node.on_packet(hop.packet, ctx));
        } else if let Some(packet) = core.cross_in_general(hop) {
            self.call_node(node, |node, ctx| node.on_packet(packet, ctx));
        }
    }

    #[inline(always)]
    fn fire(&mut self, slot: u32) {
        let Timer { node, depth, token } = self.core.schedule.timers.work(slot);
        self.core.begin_step(node.known(), depth & !Timer::OF_USER);
        if node.index() >= self.nodes.len() {
            return self.call_closure(slot);
        }
        self.call_node(node, |node, ctx| {
            ctx.core.schedule.timers.release(slot);
            ctx.core.is_users_timer = depth & Timer::OF_USER != 0;
            node.on_timer(token, ctx);
        });
    }

    #[inline(never)]
    fn call_closure(&mut self, slot: u32) {
        let Some(mut action) = self.core.schedule.closures.remove(&slot) else { return };
        let Some(delay) = action(self) else { return self.core.schedule.timers.release(slot) };
        let time = self.now() + delay;
        let (timer, schedule) =
            (Timer::for_closure(self.core.depth_at(time)), &mut self.core.schedule);
        if !schedule.timers.release_if_cancelled(slot) {
            schedule.timers.set_work(slot, timer);
            schedule.closures.insert(slot, action);
            schedule.add_timer(time, slot);
        }
    }

    #[inline(never)]
    fn run_next_with_hooks(&mut self, limit: Time) -> bool {
        if self.is_idle() {
            return false;
        }
        let targets =
            Targets { states: &self.core.states, ledger: &self.core.ledger, nodes: &self.nodes };
        let event = match self.core.schedule.pop_due(limit, targets) {
            Some(Event::Hop(_, hop)) => Either::Left(hop.take()),
            Some(Event::Timer(slot)) => Either::Right(slot),
            None => return false,
        };
        let time = self.now();
        if time > self.sample_at {
            // A sample is of the moment before this event.
            self.core.schedule.taken -= 1;
            self.take_sample(time);
            self.core.schedule.taken += 1;
        }
        let timers = &self.core.schedule.timers;
        let (node, id) = match event {
            Either::Left(ref hop) => (Some(hop.from), None),
            Either::Right(slot) => (timers.work(slot).node.known(), Some(timers.id_of(slot))),
        };
        let show = |hooks: &mut [EventHook], topology: &Topology| {
            let info = EventInfo { time, node: node.map(|node| topology.name(node)), id };
            hooks.iter_mut().for_each(|hook| hook(&info));
        };
        show(&mut self.before_hooks, &self.core.topology);
        match event {
            Either::Left(hop) => self.hop_in_general(hop),
            Either::Right(slot) => self.fire(slot),
        }
        self.settle();
        show(&mut self.after_hooks, &self.core.topology);
        true
    }
}

impl Simulation for Network {
    type Input = (NodeId, Packet);
    type Request = Request;

    fn begin(&mut self) {
        self.start();
        self.run_triggers();
    }

    fn end(&mut self) {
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
        while count < most && !self.core.halted {
            if self.runs_plainly {
                loop {
                    match self.run_event(
                        #[inline(always)]
                        |schedule, targets| schedule.pop_due(limit, targets),
                    ) {
                        Ran::Nothing => return count,
                        Ran::Transit if count + 1 < most && !self.core.has_triggers => count += 1,
                        Ran::Transit | Ran::Code => break,
                    }
                }
                self.run_instant_hops();
            } else if !self.run_next_with_hooks(limit) {
                break;
            }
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
            self.take_sample(time);
        }
        self.core.schedule.now = self.now().max(time);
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
        self.live.iter().for_each(|node| self.nodes[node.index()].flush());
    }

    fn serve(&mut self, request: Request) {
        self.core.depth = 0;
        request(self);
    }

    fn show_progress(&mut self) {
        self.core.flush_listeners();
        self.log(|network| match network.is_running() {
            true => Input::Progress,
            false => Input::End(network.core.ledger.digest),
        });
        let mut hooks = mem::take(&mut self.progress_hooks);
        hooks.iter_mut().for_each(|hook| hook(self));
        self.progress_hooks = hooks;
    }

    fn has_audience(&self) -> bool {
        !self.progress_hooks.is_empty()
            || self.recorder.is_some()
            || !self.core.listeners.is_empty()
    }

    #[inline]
    fn timing(&mut self) -> &mut Timing {
        &mut self.timing
    }
}
