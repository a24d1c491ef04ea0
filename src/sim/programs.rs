//! All programs of a simulation, and the order of their turns.

use std::error::Error;
use std::sync::Arc;

use rand::seq::SliceRandom;

use super::agenda::Call;
use super::directory::{HostId, Status};
use super::panics;
use super::runtime::{Main, Runtime};
use super::trace::Trace;
use super::world::{Order, World};
use crate::engine::{EventId, Rng, Simulation, hash_text};
use crate::graph::{Executor, Network, NodeId};
use crate::nodes::{Lifecycle, Owner, ProgramTimer, Transport};
use crate::transport::close_sockets;
use crate::units::Time;

pub(super) enum Source<'a> {
    Client(Option<Main>),
    Host(Box<dyn Fn() -> Main + 'a>),
}

struct Process<'a> {
    source: Source<'a>,
    node: NodeId,
    runtime: Option<Runtime>,
    is_to_start: bool,
    /// A client that a run waits for.
    is_awaited: bool,
    timer: Option<(Time, EventId)>,
    is_ready: bool,
    has_timer_due: bool,
}

pub(super) struct Programs<'a> {
    world: Arc<World>,
    /// By host.
    all: Vec<Option<Process<'a>>>,
    ready: Vec<HostId>,
    /// The hosts that had spawned tasks at the end of their last turn.
    with_tasks: indexmap::IndexSet<HostId, rustc_hash::FxBuildHasher>,
    timers: usize,
    awaited: usize,
    order: Option<Rng>,
    pub trace: Option<Trace>,
    pub failure: Option<(HostId, Box<dyn Error>)>,
    /// Whether the present run ends with its last client.
    pub ends_with_clients: bool,
    /// Whether the network may run the user's own code, which can wake a spawned task at any event.
    pub is_exposed: bool,
    /// Up to when nothing but the network's events can wake a host.
    pub undisturbed_until: Time,
    /// Empty lists, kept for their memory.
    spares: (Vec<Call>, Vec<Order>, Vec<(HostId, Time)>),
}

impl<'a> Programs<'a> {
    pub fn new(world: Arc<World>, trace: Option<Trace>) -> Self {
        let order =
            world.settings.is_order_random.then(|| Rng::new(hash_text(world.seed, "order")));
        Self {
            world,
            all: Vec::new(),
            ready: Vec::new(),
            with_tasks: Default::default(),
            timers: 0,
            awaited: 0,
            order,
            trace,
            failure: None,
            ends_with_clients: false,
            is_exposed: false,
            undisturbed_until: Time::ZERO,
            spares: Default::default(),
        }
    }

    /// Any program that the host had before has ended.
    pub fn add(&mut self, host: HostId, node: NodeId, source: Source<'a>) {
        let is_awaited = matches!(source, Source::Client(_));
        self.awaited += usize::from(is_awaited);
        self.all.resize_with(self.all.len().max(host + 1), || None);
        self.all[host] = Some(Process {
            source,
            node,
            runtime: None,
            is_to_start: true,
            is_awaited,
            timer: None,
            is_ready: false,
            has_timer_due: false,
        });
        self.world.agenda.add(Call::Wake(host));
    }

    pub fn has_clients_left(&self) -> bool {
        self.awaited > 0
    }

    pub fn clients_left(&self) -> impl Iterator<Item = HostId> {
        (0..self.all.len())
            .filter(|&host| self.all[host].as_ref().is_some_and(|own| own.is_awaited))
    }

    /// Carries out orders, and the crashes that they bring, but gives no turns.
    pub fn catch_up(&mut self, network: &mut Network) {
        loop {
            self.world.carry_out_orders(network, &mut self.spares.1);
            network.settle();
            if !self.read_agenda(network) {
                return;
            }
        }
    }

    /// Returns whether a program was ended, whose sockets have then left orders.
    fn read_agenda(&mut self, network: &mut Network) -> bool {
        if !self.world.agenda.is_due() {
            return false;
        }
        let (mut calls, mut has_ended) = (std::mem::take(&mut self.spares.0), false);
        let mut is_survey_due = false;
        self.world.agenda.take(&mut calls);
        for call in calls.drain(..) {
            match call {
                Call::Timer(host) => self.make_ready(host, true),
                Call::Wake(host) => self.make_ready(host, false),
                Call::Survey => is_survey_due = true,
                Call::Lifecycle(host, step) => {
                    self.crash(host, network);
                    has_ended = true;
                    if let Some(program) =
                        self.all[host].as_mut().filter(|_| step == Lifecycle::Restart)
                    {
                        program.is_to_start = true;
                        self.make_ready(host, false);
                    }
                }
            }
        }
        // Last, so that hosts run in the same order whether or not an instant has a survey.
        if is_survey_due {
            (0..self.all.len()).for_each(|host| self.make_ready_if_woken(host));
        }
        self.spares.0 = calls;
        has_ended
    }

    fn make_ready(&mut self, host: HostId, is_for_timer: bool) {
        let Some(program) = &mut self.all[host] else { return };
        if !std::mem::replace(&mut program.is_ready, true) {
            self.ready.push(host);
        }
        if is_for_timer {
            program.has_timer_due = true;
            self.timers -= usize::from(program.timer.take().is_some());
        }
    }

    fn is_woken(&self, host: HostId) -> bool {
        self.all[host].as_ref().and_then(|own| own.runtime.as_ref()).is_some_and(Runtime::is_woken)
    }

    fn make_ready_if_woken(&mut self, host: HostId) {
        if self.is_woken(host) {
            self.make_ready(host, false);
        }
    }

    /// A channel wakes a spawned task with no word to the simulation.
    fn survey_tasks(&mut self) {
        (0..self.with_tasks.len())
            .for_each(|index| self.make_ready_if_woken(self.with_tasks[index]));
    }

    /// Returns when it wants its next turn.
    fn give_turn(&mut self, host: HostId, network: &mut Network) -> Option<Time> {
        let is_woken = self.is_woken(host);
        let (world, program) = (&self.world, self.all[host].as_mut()?);
        program.is_ready = false;
        if !std::mem::take(&mut program.has_timer_due) && !is_woken && !program.is_to_start {
            return None;
        }
        // The last program may have replaced the hook.
        panics::watch();
        let outcome = world.as_host(host, || {
            if std::mem::take(&mut program.is_to_start) {
                let rng = network.context().of(program.node).stream("program");
                let make = || match &mut program.source {
                    Source::Client(main) => main.take().expect("a client cannot be restarted"),
                    Source::Host(make) => make(),
                };
                program.runtime = Some(Runtime::start(world, host, rng, make)?);
            }
            program.runtime.as_mut().map_or(Ok(None), |runtime| runtime.turn(world))
        });
        match (outcome, &program.runtime) {
            (Ok(_), None) => None,
            (Ok(next), Some(runtime)) if !runtime.has_returned() => {
                match runtime.has_tasks() {
                    true => _ = self.with_tasks.insert(host),
                    false => _ = self.with_tasks.swap_remove(&host),
                }
                next
            }
            (outcome, _) => {
                let error = outcome.err();
                if let Some(trace) = &self.trace {
                    trace.note_end(network, program.node, error.as_deref());
                }
                self.world.directory()[host].status = Status::Finished;
                if let Some(error) = error {
                    self.fail(host, error);
                }
                self.end(host, network);
                None
            }
        }
    }

    fn fail(&mut self, host: HostId, error: Box<dyn Error>) {
        // A task's panic comes before the error of whoever joined it.
        if !self.world.has_failed() {
            self.failure.get_or_insert((host, error));
        }
    }

    /// A killed process runs no destructors, so what the program's destructors send goes nowhere.
    fn crash(&mut self, host: HostId, network: &mut Network) {
        self.world.directory()[host].is_crashing = true;
        self.end(host, network);
        let mut directory = self.world.directory();
        directory[host].is_crashing = false;
        directory[host].crashes += 1;
        drop(directory);
        self.cut_power_if_down(host, network);
    }

    /// Drops the host's runtime, which closes its sockets.
    fn end(&mut self, host: HostId, network: &mut Network) {
        let Some(program) = &mut self.all[host] else { return };
        program.is_to_start = false;
        self.awaited -= usize::from(std::mem::take(&mut program.is_awaited));
        if let Some((_, timer)) = program.timer.take() {
            network.cancel(timer);
            self.timers -= 1;
        }
        self.with_tasks.swap_remove(&host);
        let (Some(runtime), node) = (program.runtime.take(), program.node) else { return };
        let outcome = self.world.as_host(host, || runtime.shut_down(&self.world));
        if let Some(error) = outcome.err() {
            self.fail(host, error);
        }
        // A socket that the program left in shared state is closed all the same.
        let state = &mut self.world.directory()[host];
        state.udp.clear();
        if state.tcp.clear() || state.streams > 0 {
            self.world.act(Box::new(move |ctx| close_sockets(&mut ctx.of(node))));
        }
    }

    /// A machine that crashes while its node is down loses its TCP's state, with what was yet to be sent.
    fn cut_power_if_down(&self, host: HostId, network: &mut Network) {
        let node = self.all[host].as_ref().map(|own| own.node);
        if let Some(node) = node.filter(|&node| !network.context().is_up(node)) {
            self.world.act(Box::new(move |ctx| {
                Transport::tell(&mut ctx.of(node), |tcp, ctx| tcp.on_crash(ctx))
            }));
        }
    }

    pub fn end_all(&mut self, network: &mut Network) {
        (0..self.all.len()).for_each(|host| self.end(host, network));
        self.all.clear();
    }

    fn set_timer(&mut self, host: HostId, mut time: Time, is_alone: bool, network: &mut Network) {
        let Some(Process { runtime: Some(runtime), timer, node, .. }) = &mut self.all[host] else {
            return;
        };
        if is_alone {
            let horizon = network.next_time().unwrap_or(Time::MAX).min(self.undisturbed_until);
            time = self.world.as_host(host, || runtime.skip(horizon)).unwrap_or(time);
        }
        // A timer that is too early is left to fire, which costs less than moving it with every turn.
        if time < timer.map_or(Time::MAX, |(time, _)| time) {
            match timer.take() {
                Some((_, old)) => _ = network.cancel(old),
                None => self.timers += 1,
            }
            let delay = time - network.now();
            *timer =
                Some((time, network.context().of(*node).set_own_timer(delay, ProgramTimer::Poll)));
        }
    }
}

impl Executor for Programs<'_> {
    #[inline]
    fn is_due(&self) -> bool {
        !self.ready.is_empty()
            || self.world.agenda.is_due()
            || self.is_exposed && self.with_tasks.iter().any(|&host| self.is_woken(host))
    }

    fn run(&mut self, network: &mut Network) {
        self.world.set_now(network.now());
        self.read_agenda(network);
        if self.is_exposed {
            self.survey_tasks();
        }
        if let Some(rng) = &mut self.order {
            self.ready.shuffle(rng);
        }
        // Poll all programs, and then apply their effects, so that a server that starts at the same instant as its client is in time.
        let mut wishes = std::mem::take(&mut self.spares.2);
        for index in 0..self.ready.len() {
            let host = self.ready[index];
            let next = self.give_turn(host, network);
            wishes.extend(next.map(|next| (host, next)));
        }
        self.ready.clear();
        self.catch_up(network);
        self.survey_tasks();
        let is_over = self.failure.is_some()
            || self.world.has_failed()
            || self.ends_with_clients && self.awaited == 0;
        let is_alone = wishes.len() == 1 && self.timers == 0 && !is_over && !self.is_due();
        for (host, time) in wishes.drain(..) {
            self.set_timer(host, time, is_alone, network);
        }
        self.spares.2 = wishes;
        if is_over {
            network.stop();
        }
    }
}
