use std::fmt;
use std::sync::Arc;

use super::arrivals::{ArrivalTimer, Arrivals, Carry, Schedule, Source};
use super::call::Call;
use super::directory::Registry;
use super::method::{Invocation, Method};
use super::rules::{Class, Heading, Spec};
use super::survey::survey;
use crate::graph::{Change, Context, DropReason, Node, Packet, Role, Scope, Setup};
use crate::nodes::{BuiltIn, built_in_methods};
use crate::settings::{Origin, Value, ValueError};
use crate::units::{PacketRate, Size, Time};

/// One step of a computation, on a [`Host`](crate::Host). Add it with [`Builder::pattern`](crate::Builder::pattern).
///
/// A message has a type, which picks the function's operation and edge. Operations are timed by the
/// network's [tables](crate::TimingTable), for the model of the host's [processor](crate::Processor).
/// A step to a function on the same host takes no time; to another, it crosses the network.
///
/// The setters that name a class do nothing to a function of another.
pub struct Function {
    pub(super) spec: Spec,
    registry: Option<Arc<Registry>>,
    source: Option<Box<Source>>,
    methods: Vec<(String, Method)>,
}

impl Function {
    pub(super) fn of(class: Class) -> Self {
        Self { spec: Spec::new(class), registry: None, source: None, methods: Vec::new() }
    }

    /// Begins a thread, by default once and at time zero. Operations on its message are timed by
    /// `length`, and it has `size` in the network.
    pub fn start(length: Size, size: Size) -> Self {
        Self::of(Class::Start { length, size, message: "".into(), schedule: Schedule::default() })
    }

    /// Ends a thread. Its latency in the report is that of whole threads.
    pub fn finish() -> Self {
        Self::of(Class::Finish)
    }

    /// Starts the thread's clock of this name, unless that is running. Several can run at once.
    pub fn begin_measure(name: &str) -> Self {
        Self::of(Class::Measure { begin: Some(name.into()), end: None })
    }

    /// Adds the time on that clock to the report's measure, with [where it went](crate::Spent).
    pub fn end_measure(name: &str) -> Self {
        Self::of(Class::Measure { begin: None, end: Some(name.into()) })
    }

    /// Holds a core for the time of `operation`, whatever the message's type.
    pub fn process(operation: &str) -> Self {
        Self::of(Class::Process).operation("*", operation)
    }

    /// Sends the message to a server, with `operation` as its type, and goes on when it is back.
    ///
    /// The server is the one that an edge leads to; or else the [one named](Self::server), or else
    /// the [service](Self::serves) of the operation's name up to its first `-`. Those two are looked for
    /// in the [pattern given](Self::server_pattern), or else in the one that the message came from.
    pub fn request(operation: &str) -> Self {
        let (server, server_pattern, then) = Default::default();
        Self::of(Class::Request {
            operation: operation.into(),
            server,
            server_pattern,
            then,
            bypass: false,
        })
    }

    /// Answers a request after the time of its operation, on no core and with no queue. A type that
    /// starts with one of `prefixes` and a `-` is itself the operation; for others, see
    /// [`operation`](Self::operation).
    pub fn respond<P: Into<String>>(prefixes: impl IntoIterator<Item = P>) -> Self {
        Self::of(Class::Respond { prefixes: prefixes.into_iter().map(P::into).collect() })
    }

    /// Sends the message on to `function` with this type, by no edge.
    pub fn transfer(function: &str, kind: &str) -> Self {
        Self::of(Class::Transfer { to: Some((function.into(), kind.into())) })
    }

    /// Sends the message on to the destination that it [carries](Self::carry).
    pub fn transfer_as_carried() -> Self {
        Self::of(Class::Transfer { to: None })
    }

    /// A function of your own class; see [`Builder::method`](crate::Builder::method).
    pub fn custom(class: impl Into<String>) -> Self {
        Self::of(Class::Custom(class.into()))
    }

    fn with(mut self, change: impl FnOnce(&mut Spec)) -> Self {
        change(&mut self.spec);
        self
    }

    fn scheduled(self, change: impl FnOnce(&mut Schedule)) -> Self {
        self.with(|spec| {
            if let Class::Start { schedule, .. } = &mut spec.class {
                change(schedule);
            }
        })
    }

    /// Adds an edge for messages of type `kind`, to a label in this pattern or to `pattern/label`.
    #[must_use]
    pub fn edge(self, kind: &str, function: impl Into<String>) -> Self {
        self.with(|spec| spec.next.push((kind.into(), function.into())))
    }

    /// Has a message that came as `kind`, or any for `*`, take the edge of the type `wanted`.
    #[must_use]
    pub fn branch(self, kind: &str, wanted: &str) -> Self {
        self.with(|spec| spec.messages.set(kind, wanted))
    }

    /// Sets the operation for messages of type `kind`, or any for `*`.
    #[must_use]
    pub fn operation(self, kind: &str, operation: &str) -> Self {
        self.with(|spec| spec.operations.set(kind, operation))
    }

    /// Has messages of type `kind`, or any for `*`, run the [method](crate::Builder::method) `name`.
    #[must_use]
    pub fn method(self, kind: &str, name: &str) -> Self {
        self.with(|spec| spec.methods.set(kind, name))
    }

    /// Gives it settings for your methods to read.
    #[must_use]
    pub fn config(self, config: Value) -> Self {
        self.with(|spec| spec.config = config)
    }

    /// Sets the [priority](crate::Job::priority) of its work. The default is 1.
    #[must_use]
    pub fn priority(self, priority: u32) -> Self {
        self.with(|spec| spec.priority = priority)
    }

    /// Has its work run on this accelerator of its host, and be timed by that one's model.
    #[must_use]
    pub fn accelerator(self, name: impl Into<String>) -> Self {
        self.with(|spec| spec.accelerator = Some(name.into()))
    }

    /// Lists it as `service` in the table of `pattern`.
    #[must_use]
    pub fn serves(self, pattern: impl Into<String>, service: impl Into<String>) -> Self {
        self.with(|spec| spec.serves.push((pattern.into(), service.into())))
    }

    /// A start's first thread begins at `time`. The default is time zero, or for Poisson arrivals a draw.
    #[must_use]
    pub fn at(self, time: Time) -> Self {
        self.scheduled(|schedule| schedule.start = Some(time))
    }

    /// A start begins threads at `rate`, without end unless it has a count.
    #[must_use]
    pub fn arrivals(self, arrivals: Arrivals, rate: PacketRate) -> Self {
        self.scheduled(|schedule| (schedule.arrivals, schedule.rate) = (arrivals, Some(rate)))
    }

    /// A start begins so many threads in all.
    #[must_use]
    pub fn count(self, count: u64) -> Self {
        self.scheduled(|schedule| schedule.count = Some(count))
    }

    /// Adds to the destinations that a start chooses one of, by weight, for each thread to carry.
    #[must_use]
    pub fn carry(self, function: &str, kind: &str, weight: f64) -> Self {
        self.scheduled(|schedule| {
            schedule.carry.push(Carry { to: function.into(), message: kind.into(), weight })
        })
    }

    /// Names a request's server, by its label or as `pattern/label`.
    #[must_use]
    pub fn server(mut self, function: impl Into<String>) -> Self {
        if let Class::Request { server, .. } = &mut self.spec.class {
            *server = function.into();
        }
        self
    }

    /// Sets the pattern that a request's server is looked for in.
    #[must_use]
    pub fn server_pattern(mut self, pattern: impl Into<String>) -> Self {
        if let Class::Request { server_pattern, .. } = &mut self.spec.class {
            *server_pattern = pattern.into();
        }
        self
    }

    /// Has a request spend the time of `operation` on the answer, on no core.
    #[must_use]
    pub fn then(mut self, operation: impl Into<String>) -> Self {
        if let Class::Request { then, .. } = &mut self.spec.class {
            *then = operation.into();
        }
        self
    }

    /// Has a request go on at once, with no server. A command can change this.
    #[must_use]
    pub fn bypass(mut self, is_bypassed: bool) -> Self {
        if let Class::Request { bypass, .. } = &mut self.spec.class {
            *bypass = is_bypassed;
        }
        self
    }

    pub(crate) fn is_endless(&self) -> bool {
        matches!(&self.spec.class, Class::Start { schedule, .. } if schedule.is_endless())
    }

    pub(super) fn plan_change_of_spec(&self, settings: &Value) -> Result<Change, ValueError> {
        let spec = self.spec.clone().changed_by(settings, Origin::Command)?;
        let reschedules =
            ["arrivals", "rate", "count", "stop"].iter().any(|key| settings.get(key).is_some());
        Ok(Change::new(move |function: &mut Self, ctx| {
            function.spec = spec;
            if let (Class::Start { schedule, .. }, Some(source), true) =
                (&function.spec.class, &mut function.source, reschedules)
            {
                source.follow_change(schedule, ctx);
            }
        }))
    }

    fn handle(&mut self, mut call: Call, ctx: &mut Context) {
        let Some(directory) = self.registry.as_ref().and_then(|registry| registry.directory.get())
        else {
            return;
        };
        let Some(place) = directory.places.get(&ctx.id()) else { return };
        ctx.note("function", || {
            Value::map([("thread", call.thread().into()), ("type", call.kind().into())])
        });
        let invocation = &mut Invocation { spec: &self.spec, place, directory, ctx };
        if std::mem::take(&mut call.thread.is_reply) {
            return invocation.take_reply(call);
        }
        let Some(name) = self.spec.method_for(call.kind()) else {
            return invocation.as_usual(call);
        };
        match self.methods.iter_mut().find(|(known, _)| known == name) {
            Some((_, method)) => method(call, invocation),
            None => ctx.fail(format_args!("its class has no method `{}`", name.escape_debug())),
        }
    }
}

impl Node for Function {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        match Call::arrive(packet, ctx) {
            Ok(call) => self.handle(call, ctx),
            Err(packet) => ctx.drop(packet, DropReason::new("no_thread")),
        }
    }

    fn on_start(&mut self, ctx: &mut Context) {
        if let Class::Start { schedule, .. } = &self.spec.class {
            self.source = Some(Box::new(Source::new(schedule, ctx)));
        }
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        if ctx.due_timer::<ArrivalTimer>().is_none() {
            return ctx.warn_of_unheard_timer();
        }
        let (Class::Start { length, size, message, schedule }, Some(source)) =
            (&self.spec.class, &mut self.source)
        else {
            return;
        };
        let Some(directory) = self.registry.as_ref().and_then(|registry| registry.directory.get())
        else {
            return;
        };
        let previous = directory.places[&ctx.id()].own.pattern.clone();
        let find = |carry: &Carry| {
            Some((directory.find(&previous, &carry.to).ok()?, carry.message.clone()))
        };
        let carried = source.fire(schedule, ctx).and_then(find);
        let call =
            Call::begin(*length, *size, Heading { kind: message.clone(), previous, carried }, ctx);
        self.handle(call, ctx);
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::End
    }

    fn prepare(&mut self, setup: &mut Setup) {
        if let Err((key, cause)) = self.spec.check() {
            setup.check(key, Err(cause.into()));
        }
        if self.spec.host.is_empty() {
            setup.fault("it is on no host");
        }
        let registry = setup.shared::<Registry>();
        let mut draft = registry.draft();
        let own = draft.methods.iter().filter(|((class, _), _)| class == self.spec.class.name());
        self.methods = own.map(|((_, name), make)| (name.clone(), make())).collect();
        if draft.functions.is_empty() {
            let registry = registry.clone();
            setup.after_all(move |setup| {
                _ = registry.directory.set(survey(&registry.draft(), setup))
            });
        }
        draft.functions.push((setup.id(), self.spec.clone()));
        self.registry = Some(registry.clone());
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Function {}", self.settings())
    }
}
