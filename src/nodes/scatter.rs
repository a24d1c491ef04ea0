use std::collections::HashMap;
use std::fmt;

use super::BuiltIn;
use crate::engine::SharedFn;
use crate::graph::{Context, DropReason, Node, NodeId, Packet, Role};
use crate::settings::{Keys, Origin, Value, ValueError, keys, keywords};

keys! {
    pub(crate) struct ScatterKeys {
        /// The default is round_robin.
        by: By,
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

#[derive(Clone)]
enum Rule {
    BuiltIn(By),
    Closure(Selector),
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
        Self::by(Rule::Closure(SharedFn::new(Box::new(select))))
    }

    fn by(rule: Rule) -> Self {
        Self { rule, turn: 0, routes: Routes::default() }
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

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        ctx.warn_of_unheard_timer();
    }

    fn set(&mut self, settings: &Value, _: &mut Context) -> Result<(), ValueError> {
        self.configure(settings, Origin::Command)
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        ScatterKeys::read(settings, Origin::Command).map(drop)
    }

    fn settings(&self) -> Value {
        match self.rule {
            Rule::BuiltIn(_) => self.keys().show(),
            Rule::Closure(_) => Value::map([("by", "closure".into())]),
        }
    }

    fn kind(&self) -> &'static str {
        Self::TYPE
    }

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
        ScatterKeys { by: if let Rule::BuiltIn(by) = self.rule { Some(by) } else { None } }
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        if let Some(by) = ScatterKeys::read(settings, origin)?.by {
            self.rule = Rule::BuiltIn(by);
        }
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
