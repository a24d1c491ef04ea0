use std::fmt;

use smallvec::SmallVec;

use super::actor::Task;
use super::program::NO_LISTENER;
use super::traffic::{ChangeKeys, TrafficChange};
use super::{
    Actor, BuiltIn, Lifecycle, Program, Traffic, TrafficTimer, Transport, built_in_methods,
};
use crate::engine::SharedFn;
use crate::graph::{Change, Context, Node, Packet, Role, Scope, Setup};
use crate::settings::{Keys, Origin, Value, ValueError, keys};
use crate::units::Time;

keys! {
    pub(crate) struct ReactionKeys {
        /// Sends back what it receives.
        echo: bool,
        signal: String [command],
        actor: Lifecycle [command],
    }
}

pub(crate) type EndpointKeys = (ReactionKeys, ChangeKeys);
type Callback<T> = SharedFn<dyn FnMut(T, &mut Context) + Send>;

/// Where packets start and end. What it sends goes to the node after it in a chain.
///
/// Every packet that reaches it counts as delivered. It can then react in one of three ways, of
/// which the last one set holds: [`echo`](Self::echo), [`on_receive`](Self::on_receive) or
/// [`actor`](Self::actor). The segments of [TCP connections](crate::transport) go to their sockets instead.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// net.chain()
///     .named("client", Endpoint::new().send_at(ms(1), Packet::from_bytes("ping")))
///     .node(Channel::new().delay(ms(20)))
///     .named("server", Endpoint::echo())
///     .node(Channel::new().delay(ms(5)))
///     .node("client");
/// let report = net.build()?.run(Clock::fast(), None)?;
/// assert_eq!((report["client"].packets_in(), report.time()), (1, ms(26)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
#[repr(C)]
pub struct Endpoint {
    // In this order, and the first source inline, since a node's first bytes are prefetched.
    reaction: Reaction,
    sources: SmallVec<[Traffic; 1]>,
    planned: Vec<(Time, Packet)>,
    on_timeout: Option<Callback<u64>>,
}

#[derive(Clone, Default)]
enum Reaction {
    #[default]
    Nothing,
    Echo,
    Closure(Callback<Packet>),
    Program(Box<dyn Program>),
}

impl Endpoint {
    /// An endpoint that only counts what it receives.
    pub fn new() -> Self {
        Self::default()
    }

    /// An endpoint that sends back all it receives; see [`Context::echo`].
    pub fn echo() -> Self {
        Self { reaction: Reaction::Echo, ..Self::default() }
    }

    /// Calls `receive` with each packet that arrives. It may send, now or later.
    #[must_use]
    pub fn on_receive(self, receive: impl FnMut(Packet, &mut Context) + Send + 'static) -> Self {
        Self { reaction: Reaction::Closure(SharedFn::new(Box::new(receive))), ..self }
    }

    /// Calls `timeout` with the token of each timer that a callback [set](Context::set_timer) here.
    #[must_use]
    pub fn on_timeout(self, timeout: impl FnMut(u64, &mut Context) + Send + 'static) -> Self {
        Self { on_timeout: Some(SharedFn::new(Box::new(timeout))), ..self }
    }

    /// Runs `actor` here, from time zero. Only one of this endpoint's clones can run it.
    #[must_use]
    pub fn actor(self, actor: impl Actor) -> Self {
        Self { reaction: Reaction::Program(Box::new(Task::of(actor))), ..self }
    }

    /// Runs an actor from `make`, which makes another for each [restart](crate::Command::restart).
    /// What `make` captures outlives a [crash](crate::Command::crash), as a disk would.
    #[must_use]
    pub fn actor_with<A: Actor>(self, make: impl FnMut() -> A + Send + 'static) -> Self {
        Self { reaction: Reaction::Program(Box::new(Task::from_factory(make))), ..self }
    }

    /// Adds a stream of packets to send.
    #[must_use]
    pub fn traffic(mut self, traffic: Traffic) -> Self {
        self.add_traffic(traffic);
        self
    }

    /// Adds one packet to send at `time`.
    #[must_use]
    pub fn send_at(mut self, time: Time, packet: Packet) -> Self {
        self.planned.push((time, packet));
        self
    }

    pub(crate) fn add_traffic(&mut self, traffic: Traffic) {
        self.sources.push(traffic);
    }

    pub(crate) fn sources(&self) -> &[Traffic] {
        &self.sources
    }

    #[inline]
    pub(crate) fn has_crashed(&self) -> bool {
        self.program().is_some_and(Program::has_crashed)
    }

    #[inline]
    pub(crate) fn program(&self) -> Option<&dyn Program> {
        if let Reaction::Program(program) = &self.reaction { Some(&**program) } else { None }
    }

    #[inline(always)]
    fn take_segment(&mut self, segment: Packet, ctx: &mut Context) {
        Transport::tell(ctx, |protocol, ctx| protocol.on_segment(segment, ctx));
        self.wake_program(ctx);
    }

    fn wake_program(&mut self, ctx: &mut Context) {
        if let Reaction::Program(program) = &mut self.reaction {
            program.on_socket(ctx);
        }
    }

    /// Runs `program`, in place of any of its type. Returns false if it reacts in some other way.
    pub(crate) fn spawn<P: Program>(&mut self, program: P) -> bool {
        let is_alike = |own: &dyn Program| (own as &dyn std::any::Any).is::<P>();
        let is_free =
            matches!(self.reaction, Reaction::Nothing) || self.program().is_some_and(is_alike);
        if is_free {
            self.reaction = Reaction::Program(Box::new(program));
        }
        is_free
    }

    fn echoes(&self) -> bool {
        matches!(self.reaction, Reaction::Echo)
    }
}

/// What a command asks of an endpoint, checked.
pub(crate) struct EndpointChange {
    reaction: ReactionKeys,
    traffic: Option<TrafficChange>,
}

/// A host has an endpoint, and `more` sources beside it.
impl Endpoint {
    /// `keys` were read from `settings`.
    pub(crate) fn check(
        &self,
        keys: EndpointKeys,
        settings: &Value,
        more: &[&Traffic],
        scope: Scope,
    ) -> Result<EndpointChange, ValueError> {
        let (reaction, traffic) = keys;

        if reaction.echo == Some(true)
            && !matches!(self.reaction, Reaction::Nothing | Reaction::Echo)
        {
            return Err(settings.error_at("echo", "it has a callback or an actor"));
        }
        let possible = match (reaction.actor, self.program()) {
            (Some(_), None) => Err("this node has no actor"),
            (Some(Lifecycle::Restart), Some(program)) => program.check_restart(),
            _ => Ok(()),
        };
        possible.map_err(|cause| settings.error_at("actor", cause))?;
        if reaction.signal.is_some() {
            let heard = self
                .program()
                .map_or(Err(NO_LISTENER), |program| program.check_signal(reaction.actor));
            heard.map_err(|cause| settings.error_at("signal", cause))?;
        }
        let traffic = TrafficChange::new(traffic, settings, &self.sources_with(more), scope)?;
        Ok(EndpointChange { reaction, traffic })
    }

    /// `more` are the sources of messages.
    pub(crate) fn apply<'a>(
        &mut self,
        change: EndpointChange,
        more: impl Iterator<Item = &'a mut Traffic>,
        ctx: &mut Context,
    ) {
        if let Some(traffic) = change.traffic {
            let own =
                self.sources.iter_mut().zip((0..).map(|source| TrafficTimer::Packet { source }));
            let more = more.zip((0..).map(|source| TrafficTimer::Message { source }));
            traffic.apply(own.chain(more.map(|(traffic, timer)| (&mut *traffic, timer))), ctx);
        }
        let ReactionKeys { echo, signal, actor } = change.reaction;
        self.set_echo(echo);
        let Reaction::Program(program) = &mut self.reaction else { return };
        if let Some(step) = actor {
            program.crash(step, ctx);
        }
        if let Some(signal) = signal {
            program.on_signal(signal, ctx);
        }
    }

    pub(crate) fn keys_with(&self, more: &[&Traffic]) -> EndpointKeys {
        let reaction = ReactionKeys { echo: self.echoes().then_some(true), ..Default::default() };
        (reaction, TrafficChange::keys(&self.sources_with(more)))
    }

    fn sources_with<'a>(&'a self, more: &[&'a Traffic]) -> Vec<&'a Traffic> {
        self.sources.iter().chain(more.iter().copied()).collect()
    }

    pub(crate) fn set_echo(&mut self, echo: Option<bool>) {
        match (echo, &self.reaction) {
            (Some(true), Reaction::Nothing) => self.reaction = Reaction::Echo,
            (Some(false), Reaction::Echo) => self.reaction = Reaction::Nothing,
            _ => {}
        }
    }
}

impl Node for Endpoint {
    fn on_packet(&mut self, mut packet: Packet, ctx: &mut Context) {
        if packet.tcp().is_some() && ctx.has_service::<Transport>() && !self.has_crashed() {
            return self.take_segment(packet, ctx);
        }
        match &mut self.reaction {
            Reaction::Nothing => ctx.deliver_in_place(&mut packet),
            Reaction::Echo => {
                let packet = ctx.deliver(packet);
                ctx.echo(packet);
            }
            Reaction::Closure(receive) => {
                let packet = ctx.deliver(packet);
                receive.call(|receive| receive(packet, ctx));
            }
            Reaction::Program(program) => program.on_packet(packet, ctx),
        }
    }

    fn on_start(&mut self, ctx: &mut Context) {
        for (time, packet) in std::mem::take(&mut self.planned) {
            ctx.send_at(time, packet);
        }
        for (source, traffic) in self.sources.iter_mut().enumerate() {
            traffic.begin(TrafficTimer::Packet { source }, ctx);
        }
        if let Reaction::Program(program) = &mut self.reaction {
            program.on_start(ctx);
        }
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        if let Some(timer @ TrafficTimer::Packet { source }) = ctx.due_timer() {
            self.sources[source].fire(timer, ctx, |packet, ctx| _ = ctx.send(packet));
        } else if let Some(timer) = ctx.due_timer() {
            Transport::tell(ctx, |protocol, ctx| protocol.on_timer(timer, ctx));
            self.wake_program(ctx);
        } else if let Some(timer) = ctx.due_timer() {
            if let Reaction::Program(program) = &mut self.reaction {
                program.on_timer(timer, ctx);
            }
        } else if let (Some(token), Some(timeout)) = (ctx.due_token(), &mut self.on_timeout) {
            timeout.call(|timeout| timeout(token, ctx));
        } else {
            ctx.warn_of_unheard_timer();
        }
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::End
    }

    fn prepare(&mut self, setup: &mut Setup) {
        if self.echoes() || !self.sources.is_empty() || !self.planned.is_empty() {
            setup.require_output();
        }
        for (index, source) in self.sources.iter_mut().enumerate() {
            source.prepare("traffic", index, setup);
        }
    }
}

impl BuiltIn for Endpoint {
    const TYPE: &str = "endpoint";
    const ABOUT: &str = "Where packets start and end.";
    type Keys = EndpointKeys;

    fn blank() -> Self {
        Self::new()
    }

    fn keys(&self) -> EndpointKeys {
        self.keys_with(&[])
    }

    fn plan_change(&self, settings: &Value, scope: Scope) -> Result<Change, ValueError> {
        let change =
            self.check(EndpointKeys::read(settings, Origin::Command)?, settings, &[], scope)?;
        Ok(Change::new(|endpoint: &mut Self, ctx| endpoint.apply(change, std::iter::empty(), ctx)))
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        self.set_echo(EndpointKeys::read(settings, origin)?.0.echo);
        Ok(())
    }

    fn beyond_keys(&self) -> Option<(&'static str, &'static str)> {
        match self.reaction {
            Reaction::Closure(_) => Some(("on_receive", "a closure")),
            Reaction::Program(_) => Some(("actor", "an actor")),
            _ if self.on_timeout.is_some() => Some(("on_timeout", "a closure")),
            _ if !self.planned.is_empty() => Some(("send_at", "a packet")),
            _ if !self.sources.is_empty() => {
                Some(("traffic", "unlike a `Traffic` on its own, a node's traffic"))
            }
            _ => None,
        }
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("traffic", &self.sources).finish_non_exhaustive()
    }
}
