use std::collections::HashMap;
use std::fmt;

use super::Configure;
use crate::graph::{Context, DropReason, Node, NodeId, Packet, Role};
use crate::settings::{FromValue, Value, ValueError};

type Selector = Box<dyn FnMut(&Packet, &mut Context) -> Option<usize> + Send>;

/// Passes each packet to one of its outputs, with no delay.
///
/// ```
/// use wirepace::*;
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
    routes: Routes,
}

/// Each destination's output. A scatter that serves few destinations remembers only those, since
/// in a large network most scatters are such, and a table of all for each would not fit.
#[derive(Default)]
struct Routes {
    known: HashMap<NodeId, Option<usize>>,
    is_complete: bool,
}

impl Routes {
    const FEW: usize = 4;

    fn to(&mut self, destination: NodeId, ctx: &Context) -> Option<usize> {
        if !self.is_complete && !self.known.contains_key(&destination) {
            let all = ctx.routes();
            self.known.insert(destination, all.get(&destination).copied());
            if self.known.len() > Self::FEW {
                self.known = all.into_iter().map(|(end, output)| (end, Some(output))).collect();
                self.is_complete = true;
            }
        }
        *self.known.get(&destination)?
    }
}

enum Rule {
    BuiltIn(By),
    Closure(Selector),
}

#[derive(Clone, Copy, PartialEq)]
enum By {
    RoundRobin,
    Random,
    FlowHash,
    Destination,
}

const RULES: [(&str, By); 4] = [
    ("round_robin", By::RoundRobin),
    ("random", By::Random),
    ("flow_hash", By::FlowHash),
    ("destination", By::Destination),
];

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
    /// endpoint. A packet with no destination, or no way to it, is dropped as `no_route`.
    ///
    /// Each such scatter searches the graph for its first few destinations, and then once for all.
    pub fn destination() -> Self {
        Self::by(Rule::BuiltIn(By::Destination))
    }

    /// The output whose number `select` returns; see [`Context::outputs`]. `None` drops the packet
    /// as `no_route`.
    pub fn with(
        select: impl FnMut(&Packet, &mut Context) -> Option<usize> + Send + 'static,
    ) -> Self {
        Self::by(Rule::Closure(Box::new(select)))
    }

    fn by(rule: Rule) -> Self {
        Self { rule, turn: 0, routes: Routes::default() }
    }

    fn select(&mut self, packet: &Packet, ctx: &mut Context) -> Option<usize> {
        let outputs = ctx.outputs().len();
        match &mut self.rule {
            Rule::Closure(select) => select(packet, ctx),
            Rule::BuiltIn(By::Random) => Some(ctx.rng().below(outputs as u64) as usize),
            Rule::BuiltIn(By::FlowHash) => {
                Some((ctx.hash_flow(ctx.id(), packet) % outputs as u64) as usize)
            }
            Rule::BuiltIn(By::RoundRobin) => {
                let output = self.turn;
                self.turn = (output + 1) % outputs;
                Some(output)
            }
            Rule::BuiltIn(By::Destination) => self.routes.to(packet.destination()?, ctx),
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

    fn set(&mut self, settings: &Value, _: &mut Context) -> Result<(), ValueError> {
        self.configure(settings)
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        Self::blank().configure(settings)
    }

    fn settings(&self) -> Value {
        let named = RULES.iter().find(|(_, by)| matches!(&self.rule, Rule::BuiltIn(b) if b == by));
        Value::map([("by", named.map_or("closure", |&(name, _)| name).into())])
    }

    fn kind(&self) -> &'static str {
        "scatter"
    }

    fn role(&self) -> Role {
        Role::Fork
    }
}

impl Configure for Scatter {
    fn blank() -> Self {
        Self::round_robin()
    }

    fn configure(&mut self, settings: &Value) -> Result<(), ValueError> {
        if let Some(by) = settings.fields(&["by"])?.get("by")? {
            self.rule = Rule::BuiltIn(by);
        }
        Ok(())
    }
}

impl FromValue for By {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.keyword(&RULES)
    }
}

impl fmt::Debug for Scatter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Scatter {}", self.settings())
    }
}
