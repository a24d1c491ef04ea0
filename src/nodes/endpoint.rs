use std::fmt;

use smallvec::SmallVec;

use super::actor::Task;
use super::{Actor, Configure, Traffic, TrafficChange};
use crate::graph::{Context, Node, Packet, Role, Setup};
use crate::settings::{Value, ValueError};
use crate::units::Time;

type Receiver = Box<dyn FnMut(Packet, &mut Context) + Send>;

/// Where packets start and end. What it sends goes to the node after it in a chain.
///
/// Every packet that reaches it counts as delivered. It can then react in one of three ways, of
/// which the last one set holds: [`echo`](Self::echo), [`on_receive`](Self::on_receive) or
/// [`actor`](Self::actor).
///
/// ```
/// use wirepace::*;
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
#[derive(Default)]
#[repr(C)]
pub struct Endpoint {
    // In this order, and the first source inline, since a node's first bytes are prefetched.
    reaction: Reaction,
    sources: SmallVec<[Traffic; 1]>,
    planned: Vec<(Time, Packet)>,
}

#[derive(Default)]
enum Reaction {
    #[default]
    Nothing,
    Echo,
    Closure(Receiver),
    Actor(Box<Task>),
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
        Self { reaction: Reaction::Closure(Box::new(receive)), ..self }
    }

    /// Runs `actor` here, from time zero.
    #[must_use]
    pub fn actor(self, actor: impl Actor) -> Self {
        Self { reaction: Reaction::Actor(Box::new(Task::new(actor))), ..self }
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

    fn echoes(&self) -> bool {
        matches!(self.reaction, Reaction::Echo)
    }
}

/// What a command asks of an endpoint.
pub(crate) struct Change {
    echo: Option<bool>,
    traffic: Option<TrafficChange>,
    signal: Option<String>,
}

/// A host has an endpoint, and `more` sources beside it.
impl Endpoint {
    pub(crate) const KEYS: [&str; 7] = ["echo", "rate", "interval", "size", "to", "flow", "signal"];

    pub(crate) fn read(&self, settings: &Value, more: &[&Traffic]) -> Result<Change, ValueError> {
        let fields = settings.fields(&Self::KEYS)?;
        let (echo, signal) = (fields.get("echo")?, fields.get("signal")?);
        let actor = if let Reaction::Actor(task) = &self.reaction { Some(task) } else { None };
        if echo == Some(true) && !matches!(self.reaction, Reaction::Nothing | Reaction::Echo) {
            return Err(fields.error("echo", "it has a callback or an actor"));
        }
        if signal.is_some() {
            let heard =
                actor.map_or(Err("this node has no actor to hear it"), |task| task.can_hear());
            heard.map_err(|cause| fields.error("signal", cause))?;
        }
        let traffic = TrafficChange::read(settings, fields, &self.sources_with(more))?;
        Ok(Change { echo, traffic, signal })
    }

    /// Each of `more` comes with its timer's token.
    pub(crate) fn change(
        &mut self,
        settings: &Value,
        more: Vec<(&mut Traffic, u64)>,
        ctx: &mut Context,
    ) -> Result<(), ValueError> {
        let Change { echo, traffic, signal } =
            self.read(settings, &Vec::from_iter(more.iter().map(|(source, _)| &**source)))?;
        if let Some(traffic) = traffic {
            traffic.apply(self.sources.iter_mut().zip(0..).chain(more), ctx)?;
        }
        self.set_echo(echo);
        if let (Some(signal), Reaction::Actor(task)) = (signal, &mut self.reaction) {
            task.on_signal(signal, ctx);
        }
        Ok(())
    }

    pub(crate) fn settings_with(&self, more: &[&Traffic]) -> Vec<(&'static str, Option<Value>)> {
        let traffic = TrafficChange::settings(&self.sources_with(more));
        [("echo", self.echoes().then(|| true.into()))].into_iter().chain(traffic).collect()
    }

    fn sources_with<'a>(&'a self, more: &[&'a Traffic]) -> Vec<&'a Traffic> {
        self.sources.iter().chain(more.iter().copied()).collect()
    }

    fn set_echo(&mut self, echo: Option<bool>) {
        match (echo, &self.reaction) {
            (Some(true), Reaction::Nothing) => self.reaction = Reaction::Echo,
            (Some(false), Reaction::Echo) => self.reaction = Reaction::Nothing,
            _ => {}
        }
    }
}

impl Node for Endpoint {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        match &mut self.reaction {
            Reaction::Nothing => _ = ctx.deliver(packet),
            Reaction::Echo => {
                let packet = ctx.deliver(packet);
                ctx.echo(packet);
            }
            Reaction::Closure(receive) => receive(ctx.deliver(packet), ctx),
            Reaction::Actor(task) => task.on_packet(packet, ctx),
        }
    }

    fn on_start(&mut self, ctx: &mut Context) {
        for (time, packet) in std::mem::take(&mut self.planned) {
            ctx.send_at(time, packet);
        }
        for (source, token) in self.sources.iter_mut().zip(0..) {
            source.begin(token, ctx);
        }
        if let Reaction::Actor(task) = &mut self.reaction {
            task.begin(ctx);
        }
    }

    fn on_timer(&mut self, token: u64, ctx: &mut Context) {
        // A source's token is its index, and the actor's are higher.
        if let Some(source) =
            usize::try_from(token).ok().and_then(|index| self.sources.get_mut(index))
        {
            source.fire(token, ctx, |packet, ctx| _ = ctx.send(packet));
        } else if let Reaction::Actor(task) = &mut self.reaction {
            task.on_timer(token, ctx);
        }
    }

    fn set(&mut self, settings: &Value, ctx: &mut Context) -> Result<(), ValueError> {
        self.change(settings, Vec::new(), ctx)
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        self.read(settings, &[]).map(drop)
    }

    fn settings(&self) -> Value {
        Value::sparse_map(self.settings_with(&[]))
    }

    fn kind(&self) -> &'static str {
        "endpoint"
    }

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

impl Configure for Endpoint {
    fn blank() -> Self {
        Self::new()
    }

    fn configure(&mut self, settings: &Value) -> Result<(), ValueError> {
        settings.fields(&["echo"])?;
        self.set_echo(self.read(settings, &[])?.echo);
        Ok(())
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("traffic", &self.sources).finish_non_exhaustive()
    }
}
