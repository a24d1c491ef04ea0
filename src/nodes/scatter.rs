use std::fmt;

use rustc_hash::FxHashMap;

use super::{BuiltIn, Filter, built_in_methods};
use crate::engine::SharedFn;
use crate::graph::{Change, Context, DropReason, Names, Node, NodeId, Packet, Role, Scope, Setup};
use crate::settings::{Keys, Named, Origin, Value, ValueError, keys, keywords, update};

keys! {
    pub(crate) struct ScatterKeys {
        /// The default is round_robin.
        by: By,
        /// In place of `by`: a filter for each of some outputs, by name. The rest goes to the first other.
        filters: Named<Filter>,
    }
}

type Selector = SharedFn<dyn FnMut(&Packet, &mut Context) -> Option<usize> + Send>;

/// Passes each packet to one of its outputs, with no delay.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// net.chain().node(Endpoint::new().traffic(Traffic::burst(5))).named("split", Scatter::round_robin());
/// // Its outputs are numbered in the order that they are chained.
/// net.chain().node("split").named("first", Endpoint::new());
/// net.chain().node("split").named("second", Endpoint::new());
/// let report = net.build()?.run(Clock::fast(), None)?;
/// assert_eq!((report["first"].packets_in(), report["second"].packets_in()), (3, 2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Scatter {
    rule: Rule,
    turn: usize,
    /// Each destination's output.
    routes: FxHashMap<NodeId, Option<u32>>,
    /// What a command's filters are bound to, once it is prepared.
    outputs: Box<[NodeId]>,
}

#[derive(Clone)]
enum Rule {
    BuiltIn(By),
    Closure(Selector),
    Filters(Box<Filters>),
}

#[derive(Clone)]
struct Filters {
    /// Each with the name of its output, and once it is bound that one's number.
    all: Vec<(String, Filter, usize)>,
    rest: Option<usize>,
}

impl Filters {
    /// The error is for users.
    fn bind(&mut self, outputs: &[NodeId], names: &Names) -> Result<(), String> {
        for (name, filter, output) in &mut self.all {
            let found = outputs.iter().position(|&output| names.of(output) == name);
            *output = found.ok_or_else(|| {
                format!("no chain leads from this scatter to `{}`", name.escape_debug())
            })?;
            filter.bind(names)?;
        }
        self.rest =
            (0..outputs.len()).find(|&output| self.all.iter().all(|&(.., taken)| taken != output));
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum By {
    RoundRobin,
    Random,
    FlowHash,
    Destination,
}

keywords!(By {
    "round_robin" => RoundRobin,
    "random" => Random,
    "flow_hash" => FlowHash,
    "destination" => Destination,
});

impl Scatter {
    /// Each output in turn.
    pub fn round_robin() -> Self {
        Self::by(Rule::BuiltIn(By::RoundRobin))
    }

    /// Any output, with equal chances.
    pub fn random() -> Self {
        Self::by(Rule::BuiltIn(By::Random))
    }

    /// One output for all packets that share a source, a destination and a flow.
    pub fn flow_hash() -> Self {
        Self::by(Rule::BuiltIn(By::FlowHash))
    }

    /// The output with the fewest hops to the packet's destination, never through another
    /// endpoint. A packet with no destination, or no route to it, is dropped as `no_route`.
    pub fn destination() -> Self {
        Self::by(Rule::BuiltIn(By::Destination))
    }

    /// The first of these outputs, by name, whose filter matches. Other packets go to the first output that
    /// has no filter, or are dropped as `no_route`.
    pub fn filters<S: Into<String>>(filters: impl IntoIterator<Item = (S, Filter)>) -> Self {
        let all = filters.into_iter().map(|(output, filter)| (output.into(), filter, 0)).collect();
        Self::by(Rule::Filters(Box::new(Filters { all, rest: None })))
    }

    /// The output whose number `select` returns; see [`Context::outputs`]. `None` drops the packet
    /// as `no_route`.
    pub fn with(
        select: impl FnMut(&Packet, &mut Context) -> Option<usize> + Send + 'static,
    ) -> Self {
        Self::by(Rule::Closure(SharedFn::new(Box::new(select))))
    }

    fn by(rule: Rule) -> Self {
        Self { rule, turn: 0, routes: FxHashMap::default(), outputs: Box::default() }
    }

    fn select(&mut self, packet: &Packet, ctx: &mut Context) -> Option<usize> {
        let outputs = ctx.outputs().len();
        match &mut self.rule {
            Rule::Closure(select) => select.call(|select| select(packet, ctx)),
            Rule::BuiltIn(By::Random) => Some(ctx.rng().below(outputs as u64) as usize),
            Rule::BuiltIn(By::FlowHash) => {
                Some((ctx.hash_flow(ctx.id(), packet) % outputs as u64) as usize)
            }
            Rule::BuiltIn(By::RoundRobin) => {
                let output = self.turn;
                self.turn = (output + 1) % outputs;
                Some(output)
            }
            Rule::BuiltIn(By::Destination) => {
                let to = packet.destination()?;
                self.routes
                    .entry(to)
                    .or_insert_with(|| ctx.output_towards(to))
                    .map(|output| output as usize)
            }
            Rule::Filters(filters) => {
                let found = filters.all.iter().find(|(_, filter, _)| filter.matches(packet));
                found.map(|&(.., output)| output).or(filters.rest)
            }
        }
    }
}

fn read_rule(settings: &Value, origin: Origin) -> Result<Option<Rule>, ValueError> {
    match ScatterKeys::read(settings, origin)? {
        ScatterKeys { by: Some(_), filters: Some(_) } => {
            Err(settings.error_at("filters", "give `by` or `filters`, not both"))
        }
        ScatterKeys { by, filters } => {
            Ok(by.map(Rule::BuiltIn).or(filters.map(|all| Scatter::filters(all.0).rule)))
        }
    }
}

impl Node for Scatter {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        match self.select(&packet, ctx) {
            Some(output) => ctx.forward_to(output, packet),
            None => ctx.drop(packet, DropReason::NO_ROUTE),
        }
    }

    fn prepare(&mut self, setup: &mut Setup) {
        self.outputs = setup.outputs().into();
        if let Rule::Filters(filters) = &mut self.rule {
            setup.check("filters", filters.bind(setup.outputs(), &setup.names()));
        }
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::Fork
    }
}

impl BuiltIn for Scatter {
    const TYPE: &str = "scatter";
    const ABOUT: &str = "Passes each packet to one output.";
    type Keys = ScatterKeys;

    fn blank() -> Self {
        Self::round_robin()
    }

    fn keys(&self) -> ScatterKeys {
        match &self.rule {
            Rule::BuiltIn(by) => ScatterKeys { by: Some(*by), filters: None },
            Rule::Filters(filters) => {
                let named =
                    filters.all.iter().map(|(output, filter, _)| (output.clone(), filter.clone()));
                ScatterKeys { by: None, filters: Some(Named(named.collect())) }
            }
            Rule::Closure(_) => ScatterKeys::default(),
        }
    }

    fn show(&self) -> Value {
        match self.rule {
            Rule::BuiltIn(_) | Rule::Filters(_) => self.keys().show(),
            Rule::Closure(_) => Value::map([("by", "closure".into())]),
        }
    }

    fn plan_change(&self, settings: &Value, scope: Scope) -> Result<Change, ValueError> {
        let mut rule = read_rule(settings, Origin::Command)?;
        if let (Some(Rule::Filters(filters)), Some(names)) = (&mut rule, scope.names()) {
            filters
                .bind(&self.outputs, &names)
                .map_err(|cause| settings.error_at("filters", cause))?;
        }
        Ok(Change::new(|scatter: &mut Self, _| update(&mut scatter.rule, rule)))
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        update(&mut self.rule, read_rule(settings, origin)?);
        Ok(())
    }

    fn beyond_keys(&self) -> Option<(&'static str, &'static str)> {
        matches!(self.rule, Rule::Closure(_)).then_some(("by", "a closure"))
    }
}

impl Clone for Scatter {
    fn clone(&self) -> Self {
        Self::by(self.rule.clone())
    }
}

impl fmt::Debug for Scatter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Scatter {}", self.settings())
    }
}
