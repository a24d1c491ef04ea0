//! Monitors, constraints and rules, by which a network checks and repairs itself.
//!
//! A [`Monitor`] takes [`Reading`]s of what it [`Watch`]es. A [constraint](crate::Builder::constraint) is a
//! predicate on those. When constraints fail, a [`Rule`] fires its [`Action`]s, which are mostly ordinary
//! commands. A [`Script`] says the same in Prolog.

mod action;
mod agenda;
mod attach;
mod connections;
mod probe;
mod prolog;
mod rule;
mod watch;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

pub use action::Action;
pub(crate) use action::{ActionKind, Edit};
use agenda::Agenda;
use probe::Probe;
pub use probe::Reading;
use prolog::Prolog;
pub use prolog::Script;
pub(crate) use rule::GATE_KEYS;
pub use rule::Rule;
use rule::{Failure, Matcher};
pub use watch::{Monitor, Watch, When};

use crate::graph::{
    Builder, Cause, ConstraintReport, Crossing, Fact, HopEnd, Interceptor, Network, NodeId,
    Reaction, Seen, Trigger,
};

use crate::units::Time;

const MAX_FACTS: usize = 100;

/// Whether a reading holds. The error says why that cannot be told.
pub(crate) type Test = Box<dyn FnMut(&Reading) -> Result<bool, String> + Send>;

impl Builder {
    /// States what should hold of a monitor's value. Each time that `holds` returns false is a fact,
    /// which the report counts and [rules](Self::rule) act on. Watching changes no packet.
    ///
    /// ```
    /// use wirepace::prelude::*;
    ///
    /// let mut net = Network::builder();
    /// net.chain()
    ///     .node(Endpoint::new().traffic(Traffic::every(ms(1))))
    ///     .named("uplink", Restrict::rate(Rate::mbit(4)))
    ///     .node(Endpoint::new());
    /// net.constraint("short_queue", Monitor::new("uplink", Watch::QueuePackets), |r| r.value() <= 50.0);
    /// net.rule("speed_up", Rule::when(["short_queue"]).then(Command::scale("uplink", "rate", 3.0)));
    ///
    /// let report = net.build()?.run(Clock::fast(), secs(1))?;
    /// assert_eq!(report.steering()[0].action(), "set uplink {rate: 12Mbit/s}");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn constraint(
        &mut self,
        name: impl Into<String>,
        monitor: Monitor,
        mut holds: impl FnMut(&Reading) -> bool + Send + 'static,
    ) -> &mut Self {
        self.fallible_constraint(name.into(), monitor, Box::new(move |reading| Ok(holds(reading))))
    }

    pub(crate) fn fallible_constraint(
        &mut self,
        name: String,
        monitor: Monitor,
        test: Test,
    ) -> &mut Self {
        self.interceptor::<Steering>().constraints.push(Constraint::new(
            &name,
            vec![monitor],
            Some(test),
        ));
        self
    }

    /// Adds a rule. Its commands are applied when the event that fired it is over, in the order
    /// that the rules were added. Of two at one instant that set one key of a node differently, the
    /// first stands, and the report lists the other as a [conflict](crate::Outcome::Conflict).
    pub fn rule(&mut self, name: impl Into<String>, rule: Rule) -> &mut Self {
        self.interceptor::<Steering>().rules.push((name.into().into(), rule));
        self
    }

    /// Adds the monitors, constraints and rules of a Prolog script, in place of any earlier script's.
    /// The build starts SWI-Prolog, and runs the script's `monitor/1`.
    pub fn script(&mut self, script: Script) -> &mut Self {
        self.interceptor::<Steering>().script = Some(script);
        self
    }
}

#[derive(Default)]
struct Steering {
    constraints: Vec<Constraint>,
    rules: Vec<(Arc<str>, Rule)>,
    /// One for each rule.
    matchers: Vec<Matcher>,
    script: Option<Script>,
    prolog: Option<Prolog>,
    checks: Vec<Check>,
    watched: Vec<Watched>,
    /// For each node that is watched, its place in that list.
    places: Vec<u32>,
    /// The numbers of the checks that hear of every event.
    event_checks: Vec<usize>,
    events_seen: u64,
    /// The checks on each item of connections, and those of them that are yet to have their first reading.
    item_checks: FxHashMap<usize, Vec<usize>>,
    unread_checks: Vec<usize>,
    /// The places of the nodes that have been active in this event, of those that ask.
    active: Vec<usize>,
    agenda: Agenda,
    error: Option<String>,
}

struct Constraint {
    name: Arc<str>,
    monitors: Vec<Monitor>,
    /// `None` if it is the script's.
    test: Option<Test>,
    /// The numbers of the rules that name it.
    rules: Vec<usize>,
    /// How many of its checks failed when they last looked.
    failing: usize,
    report: ConstraintReport,
}

impl Constraint {
    fn new(name: &str, monitors: Vec<Monitor>, test: Option<Test>) -> Self {
        Self {
            name: name.into(),
            monitors,
            test,
            rules: Vec::new(),
            failing: 0,
            report: ConstraintReport::default(),
        }
    }
}

#[derive(Default)]
struct Watched {
    checks: SmallVec<[usize; 2]>,
    asks_for_activity: bool,
    is_active: bool,
}

/// One constraint on one node.
struct Check {
    constraint: usize,
    probe: Probe,
    is_failing: bool,
    spells: u64,
}

impl Steering {
    /// Makes each of these checks of connections once.
    #[inline(never)]
    fn read_items(&mut self, mut checks: Vec<usize>, network: &Network) {
        checks.sort_unstable();
        checks.dedup();
        for number in checks {
            self.take_reading(number, When::Event, network, None);
        }
    }

    /// Tells each of `node`'s checks of `occasion`.
    #[inline(always)]
    fn visit(
        &mut self,
        node: NodeId,
        occasion: When,
        network: &Network,
        crossing: Option<&Crossing>,
    ) {
        let place = self.places[node.index()] as usize;
        let watched = &mut self.watched[place];
        if watched.asks_for_activity && !std::mem::replace(&mut watched.is_active, true) {
            self.active.push(place);
        }
        for index in 0..watched.checks.len() {
            self.take_reading(self.watched[place].checks[index], occasion, network, crossing);
        }
    }

    #[inline(always)]
    fn take_reading(
        &mut self,
        number: usize,
        occasion: When,
        network: &Network,
        crossing: Option<&Crossing>,
    ) {
        let check = &mut self.checks[number];
        let Some(reading) = check.probe.read(occasion, network, crossing) else { return };
        let constraint = &mut self.constraints[check.constraint];
        constraint.report.checks += 1;
        let verdict = match (&mut constraint.test, &mut self.prolog) {
            (Some(test), _) => test(&reading),
            (None, Some(prolog)) => prolog.holds(&constraint.name, &reading),
            (None, None) => Ok(true),
        };
        match verdict {
            Ok(true) => constraint.failing -= usize::from(std::mem::take(&mut check.is_failing)),
            Ok(false) => self.fail(number, &reading),
            Err(cause) => self.give_up_on(number, &cause),
        }
    }

    #[cold]
    fn give_up_on(&mut self, check: usize, cause: &str) {
        let name = self.constraints[self.checks[check].constraint].name.escape_debug();
        self.error.get_or_insert(format!("the constraint `{name}` could not be checked: {cause}"));
        self.prolog = None;
    }

    #[inline(never)]
    fn fail(&mut self, number: usize, reading: &Reading) {
        let (check, network, now) = (&mut self.checks[number], reading.network(), reading.time());
        let starts = !std::mem::replace(&mut check.is_failing, true);
        check.spells += u64::from(starts);
        let failure =
            Failure { check: number, spell: check.spells, time: now, value: reading.observed() };
        let index = check.constraint;
        self.constraints[index].failing += usize::from(starts);
        self.constraints[index].report.failures += 1;
        if starts && self.constraints[index].report.facts.len() < MAX_FACTS {
            let fact = self.fact(&failure, network);
            self.constraints[index].report.facts.push(fact);
        }

        for place in 0..self.constraints[index].rules.len() {
            let order = self.constraints[index].rules[place];
            let is_open = self.matchers[order]
                .conditions
                .iter()
                .all(|&other| self.is_failing(other, reading.node));
            let (name, rule) = &mut self.rules[order];
            if let Some(failures) =
                self.matchers[order].complete(rule, index, reading.node, &failure)
                && is_open
                && rule.gate.admits(&failures, &rule.actions, now)
            {
                let (name, actions) = (name.clone(), rule.decide(reading));
                self.fire(order, name, &failures, actions, reading);
            }
        }
        match self
            .prolog
            .as_mut()
            .map(|prolog| prolog.steer(&self.constraints[index].name, failure, reading))
        {
            Some(Ok(firings)) => {
                for firing in firings {
                    let order = self.rules.len() + firing.order;
                    self.fire(order, firing.rule, &firing.failures, firing.actions, reading);
                }
            }
            Some(Err(cause)) => (_, self.prolog) = (self.error.get_or_insert(cause), None),
            None => {}
        }
    }

    /// Whether `constraint` failed its last check: on `node` if it watches that, or else on any.
    fn is_failing(&self, constraint: usize, node: Option<NodeId>) -> bool {
        let is_its = |check: &&Check| check.constraint == constraint;
        let own =
            node.iter().flat_map(|node| &self.watched[self.places[node.index()] as usize].checks);
        let mut own = own.map(|&number| &self.checks[number]).filter(is_its).peekable();
        match own.peek() {
            Some(_) => own.any(|check| check.is_failing),
            None => self.constraints[constraint].failing > 0,
        }
    }

    fn fire(
        &mut self,
        order: usize,
        rule: Arc<str>,
        failures: &[Failure],
        actions: Vec<Action>,
        reading: &Reading,
    ) {
        let mut failures = Vec::from_iter(failures);
        failures.sort_by_key(|failure| (failure.time, failure.check));
        let facts = failures.iter().map(|failure| self.fact(failure, reading.network())).collect();
        self.agenda.add(order, &Arc::new(Cause { rule, facts }), actions, reading);
    }

    fn fact(&self, failure: &Failure, network: &Network) -> Fact {
        let check = &self.checks[failure.check];
        Fact {
            constraint: self.constraints[check.constraint].name.clone(),
            time: failure.time,
            node: check.probe.node.map(|node| network.name_of(node).to_owned()),
            value: failure.value.clone(),
        }
    }
}

impl Interceptor for Steering {
    fn attach(&mut self, network: &mut Network) -> Vec<(String, String)> {
        self.attach_all(network)
    }

    fn see(&mut self, network: &Network, crossing: &Crossing) -> Seen {
        match crossing.end {
            HopEnd::Sender => self.visit(crossing.node, When::Send, network, Some(crossing)),
            HopEnd::Receiver => self.visit(crossing.node, When::Arrival, network, Some(crossing)),
        }
        let has_triggers =
            !self.active.is_empty() || !self.agenda.is_empty() || self.error.is_some();
        Seen { has_triggers, edit: self.agenda.take_packet_edit(network) }
    }

    fn follows_every_event(&self) -> bool {
        !self.event_checks.is_empty() || !self.unread_checks.is_empty()
    }

    fn check(&mut self, triggers: &[(NodeId, Trigger)], network: &Network) -> Option<Reaction> {
        let mut due = Vec::new();
        for &(node, trigger) in triggers {
            match trigger {
                Trigger::Drop => self.visit(node, When::Drop, network, None),
                Trigger::Command => self.visit(node, When::Command, network, None),
                Trigger::Subject(item) => due.extend(&self.item_checks[&item]),
                Trigger::Period(number) => {
                    self.take_reading(number, When::Every(Time::MAX), network, None)
                }
            }
        }
        for turn in 0..self.active.len() {
            let place = self.active[turn];
            self.watched[place].is_active = false;
            for index in 0..self.watched[place].checks.len() {
                self.take_reading(self.watched[place].checks[index], When::Activity, network, None);
            }
        }
        self.active.clear();
        if std::mem::replace(&mut self.events_seen, network.events()) != network.events() {
            if !self.unread_checks.is_empty() {
                due.append(&mut self.unread_checks);
            }
            for place in 0..self.event_checks.len() {
                self.take_reading(self.event_checks[place], When::Event, network, None);
            }
        }
        if !due.is_empty() {
            self.read_items(due, network);
        }
        if self.agenda.is_empty() && self.error.is_none() {
            return None;
        }
        let (actions, error) = (self.agenda.take(), self.error.take());
        Some(Box::new(move |network| {
            actions(network);
            if let Some(cause) = error {
                network.fail_in_steering(cause);
            }
        }))
    }

    fn reads_contents(&self) -> bool {
        self.checks.iter().any(|check| check.probe.watch == Watch::Contents)
    }

    fn constraints(&self) -> Vec<(Arc<str>, ConstraintReport)> {
        self.constraints.iter().map(|c| (c.name.clone(), c.report.clone())).collect()
    }
}
