//! Which failures fire a rule, and how often.

use std::fmt;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Action, Reading};
use crate::engine::SharedFn;
use crate::graph::{NodeId, Observed};
use crate::settings::{Fields, Setting, Table, ValueError, table};
use crate::units::Time;

type Decider = SharedFn<dyn FnMut(&Reading) -> Vec<Action> + Send>;

/// What to do when some [constraints](crate::Builder::constraint) fail.
///
/// By default it fires when all of them fail at one instant, and then not again until one of them has
/// held in between. If they all watch the same nodes, such as those of a tag, it works on each node
/// apart.
///
/// ```
/// use wirepace::{Command, Rule, ms, secs};
///
/// let speed_up = Rule::when(["short_queue", "low_latency"])
///     .within(ms(100))
///     .cooldown(secs(1))
///     .then(Command::scale("uplink", "rate", 2.0));
/// ```
#[derive(Clone)]
pub struct Rule {
    pub(super) constraints: Vec<String>,
    pub(super) conditions: Vec<String>,
    within: Option<Time>,
    in_order: bool,
    pub(super) gate: Gate,
    pub(super) actions: Vec<Action>,
    deciders: Vec<Decider>,
}

impl Rule {
    /// A rule on the constraints of these names.
    pub fn when<C: Into<String>>(constraints: impl IntoIterator<Item = C>) -> Self {
        Self {
            constraints: constraints.into_iter().map(C::into).collect(),
            conditions: Vec::new(),
            within: None,
            in_order: false,
            gate: Gate::default(),
            actions: Vec::new(),
            deciders: Vec::new(),
        }
    }

    /// Fires only while this other constraint is failing, as of its last check. That is on the same
    /// node if it watches that one, and otherwise on any.
    #[must_use]
    pub fn while_failing(mut self, constraint: impl Into<String>) -> Self {
        self.conditions.push(constraint.into());
        self
    }

    /// Lets the failures be up to `window` apart, from the first to the last.
    #[must_use]
    pub fn within(self, window: Time) -> Self {
        Self { within: Some(window), ..self }
    }

    /// Needs the failures in the order given, and by default any time apart. A constraint may be
    /// named several times.
    #[must_use]
    pub fn in_order(self) -> Self {
        Self { in_order: true, ..self }
    }

    /// Fires only the first time.
    #[must_use]
    pub fn once(mut self) -> Self {
        self.gate.once = true;
        self
    }

    /// Fires on every failure, and not only when the constraints start to fail. A rule that is
    /// [given](Self::then) an action on a packet always does.
    #[must_use]
    pub fn repeat(mut self) -> Self {
        self.gate.repeats = true;
        self
    }

    /// Waits at least this long before it fires again.
    #[must_use]
    pub fn cooldown(mut self, cooldown: Time) -> Self {
        self.gate.cooldown = cooldown;
        self
    }

    /// Adds an action.
    #[must_use]
    pub fn then(mut self, action: impl Into<Action>) -> Self {
        self.actions.push(action.into());
        self
    }

    /// Adds the actions that `decide` returns, given the last failure's reading.
    #[must_use]
    pub fn then_with<A: Into<Action>, I: IntoIterator<Item = A>>(
        mut self,
        mut decide: impl FnMut(&Reading) -> I + Send + 'static,
    ) -> Self {
        let decider = move |reading: &Reading| decide(reading).into_iter().map(A::into).collect();
        self.deciders.push(SharedFn::new(Box::new(decider)));
        self
    }

    pub(super) fn decide(&mut self, reading: &Reading) -> Vec<Action> {
        let decided =
            self.deciders.iter_mut().flat_map(|decide| decide.call(|decide| decide(reading)));
        self.actions.iter().cloned().chain(decided).collect()
    }

    /// Takes `once`, `repeat` and `cooldown` from a scenario's keys.
    pub(crate) fn gated_by(self, fields: Fields) -> Result<Self, ValueError> {
        Ok(Self { gate: Gate::read(fields)?, ..self })
    }

    /// What is wrong with it, whatever its network.
    pub(crate) fn check(&self) -> Result<(), &'static str> {
        let names = &self.constraints;
        if names.is_empty() {
            Err("it needs at least one constraint")
        } else if !self.in_order && (1..names.len()).any(|n| names[..n].contains(&names[n])) {
            Err("to name a constraint twice, it needs `in_order`")
        } else {
            Ok(())
        }
    }
}

impl fmt::Debug for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rule").field("when", &self.constraints).finish_non_exhaustive()
    }
}

/// One failed check.
#[derive(Clone)]
pub(super) struct Failure {
    pub check: usize,
    /// How many times that check has started to fail.
    pub spell: u64,
    pub time: Time,
    pub value: Observed,
}

pub(super) type Failures = SmallVec<[Failure; 2]>;

/// A rule's memory of the failures that it has yet to fire on.
pub(super) struct Matcher {
    /// The numbers of the rule's constraints.
    pub constraints: Vec<usize>,
    pub conditions: Vec<usize>,
    is_per_node: bool,
    /// For each place in the rule: its last failure, or in order, the latest run of them up to it.
    progress: FxHashMap<Option<NodeId>, Vec<Failures>>,
}

impl Matcher {
    pub fn new(constraints: Vec<usize>, conditions: Vec<usize>, is_per_node: bool) -> Self {
        Self { constraints, conditions, is_per_node, progress: FxHashMap::default() }
    }

    /// The failures that complete `rule`, oldest first, if this one of `constraint` does. Each serves once.
    pub fn complete(
        &mut self,
        rule: &Rule,
        constraint: usize,
        node: Option<NodeId>,
        failure: &Failure,
    ) -> Option<Failures> {
        let count = self.constraints.len();
        if count == 1 {
            return Some(Failures::from_iter([failure.clone()]));
        }
        let places = self.progress.entry(node.filter(|_| self.is_per_node));
        let places = places.or_insert_with(|| vec![Failures::new(); count]);
        for place in (0..count).rev().filter(|&place| self.constraints[place] == constraint) {
            let mut run = Failures::new();
            if rule.in_order && place > 0 {
                run = places[place - 1].clone();
            }
            if !rule.in_order || run.len() == place {
                run.push(failure.clone());
                places[place] = run;
            }
        }
        let mut found: Failures = match rule.in_order {
            true => std::mem::take(&mut places[count - 1]),
            false => places.iter().flatten().cloned().collect(),
        };
        found.sort_by_key(|failure| failure.time);
        let window = rule.within.unwrap_or(if rule.in_order { Time::MAX } else { Time::ZERO });
        let is_complete = found.len() == count && failure.time - found[0].time <= window;
        is_complete.then(|| {
            places.iter_mut().for_each(Failures::clear);
            found
        })
    }
}

/// A scenario's and a script's keys for a [`Gate`].
pub(crate) const GATE_KEYS: Table =
    table! { once: bool::SCHEMA, repeat: bool::SCHEMA, cooldown: Time::SCHEMA, };

/// Decides whether failures that complete a rule fire it.
#[derive(Clone, Default)]
pub(super) struct Gate {
    once: bool,
    repeats: bool,
    cooldown: Time,
    /// By the checks that it fired on: when it last did, and the sum of their spells then.
    fired: FxHashMap<SmallVec<[usize; 2]>, (Time, u64)>,
}

impl Gate {
    pub fn read(fields: Fields) -> Result<Self, ValueError> {
        Ok(Self {
            once: fields.get("once")?.unwrap_or(false),
            repeats: fields.get("repeat")?.unwrap_or(false),
            cooldown: fields.get("cooldown")?.unwrap_or_default(),
            fired: FxHashMap::default(),
        })
    }

    pub fn admits(&mut self, failures: &[Failure], actions: &[Action], now: Time) -> bool {
        let mut checks: SmallVec<[usize; 2]> =
            failures.iter().map(|failure| failure.check).collect();
        checks.sort_unstable();
        checks.dedup();
        let latest =
            |&check: &usize| failures.iter().filter(|f| f.check == check).map(|f| f.spell).max();
        let spells = checks.iter().filter_map(latest).sum();
        if let Some(&(time, spells_then)) = self.fired.get(&checks) {
            let is_news =
                self.repeats || spells != spells_then || actions.iter().any(Action::is_on_packet);
            if self.once || !is_news || now - time < self.cooldown {
                return false;
            }
        }
        self.fired.insert(checks, (now, spells));
        true
    }
}
