//! A function at work on one message: the usual behaviour of each class, and users' own.

use std::fmt;
use std::sync::Arc;

use super::call::{Call, Placement};
use super::directory::{Directory, Registry};
use super::rules::{Class, Onward, Place, Spec};
use crate::engine::Rng;
use crate::graph::{Builder, Context};
use crate::settings::Value;
use crate::units::Time;

pub(super) type Method = Box<dyn FnMut(Call, &mut Invocation) + Send>;
pub(super) type MethodMaker = Box<dyn Fn() -> Method + Send>;

impl Builder {
    /// Adds a method to a class of [functions](crate::Function), built in or your own. A function
    /// runs it for the message types that it [maps](crate::Function::method) to `name`, and a
    /// class of your own runs `default` for all others. Each function gets its own clone.
    ///
    /// ```
    /// # let mut net = wirepace::Network::builder();
    /// net.method("split", "default", |call, function| {
    ///     let copy = function.fork(&call);
    ///     function.forward(call, "left");
    ///     function.forward(copy, "right");
    /// });
    /// ```
    pub fn method(
        &mut self,
        class: impl Into<String>,
        name: impl Into<String>,
        method: impl FnMut(Call, &mut Invocation) + Clone + Send + 'static,
    ) -> &mut Self {
        let make = Box::new(move || Box::new(method.clone()) as Method);
        self.shared::<Registry>().draft().methods.insert((class.into(), name.into()), make);
        self
    }
}

/// How a [method](Builder::method) acts as its function. A mistake, such as an edge that the function
/// does not have, fails the run and names the function.
pub struct Invocation<'a, 'b> {
    pub(super) spec: &'a Spec,
    pub(super) place: &'a Place,
    pub(super) directory: &'a Directory,
    pub(super) ctx: &'a mut Context<'b>,
}

impl Invocation<'_, '_> {
    /// The model time.
    pub fn now(&self) -> Time {
        self.ctx.now()
    }

    /// The function's name: `pattern/label`.
    pub fn name(&self) -> &str {
        self.ctx.name_of(self.ctx.id())
    }

    /// The function's own [settings](crate::Function::config). From pces's files, that is its whole cfg.
    pub fn config(&self) -> &Value {
        &self.spec.config
    }

    /// The function's random stream.
    pub fn rng(&mut self) -> &mut Rng {
        self.ctx.rng()
    }

    /// A further message of the same thread, with the same measurements running.
    pub fn fork(&mut self, call: &Call) -> Call {
        call.fork(self.ctx)
    }

    /// Has `call` hold a core for the time of `operation` before it leaves.
    pub fn compute(&mut self, call: &mut Call, operation: &str) {
        call.work = Some(call.work.unwrap_or_default() + self.time_of(call, Ok(operation)));
    }

    /// Has `call` wait for `time` before it leaves, on no core. That counts as service.
    pub fn wait(&mut self, call: &mut Call, time: Time) {
        call.service += time;
    }

    /// Sends `call` along the function's only edge, or its edge of the type `wanted`.
    pub fn forward(&mut self, call: Call, wanted: &str) {
        self.go(call, self.place.edge(wanted));
    }

    /// Sends `call` to any function, by its label in this pattern or as `pattern/label`.
    pub fn send(&mut self, call: Call, function: &str, kind: &str) {
        self.go(
            call,
            self.directory.find(&self.place.own.pattern, function).map(|to| (to, kind.into())),
        );
    }

    /// Sends `call` back to the request that it came from.
    pub fn reply(&mut self, mut call: Call) {
        call.thread.is_reply = true;
        let kind = || Arc::from(format!("return-{}", call.kind()));
        let onward = call.thread.returns.last().map(|(client, _)| (client.clone(), kind()));
        self.go(
            call,
            onward
                .ok_or_else(|| "it has a message that is no request, and no one to answer".into()),
        );
    }

    /// Ends `call` here.
    pub fn finish(&mut self, call: Call) {
        self.leave(call, None);
    }

    /// Does with `call` what the function's class usually does. A class of your own forwards it.
    pub fn as_usual(&mut self, mut call: Call) {
        let (spec, place, kind) = (self.spec, self.place, call.thread.heading.kind.clone());
        match &spec.class {
            Class::Finish => return self.finish(call),
            Class::Start { message, .. } => return self.forward(call, message),
            Class::Measure { begin, end } => {
                if let Some(name) = &begin {
                    call.start_clock(name, self.ctx.now());
                }
                if let Some(name) = &end {
                    call.read_clock(name, self.ctx);
                }
            }
            Class::Process => {
                call.work = Some(
                    call.work.unwrap_or_default() + self.time_of(&call, spec.operation_for(&kind)),
                )
            }
            Class::Respond { .. } => {
                call.service += self.time_of(&call, spec.operation_for(&kind));
                return self.reply(call);
            }
            Class::Request { .. } | Class::Transfer { .. } => {
                if let Some(addressee) =
                    spec.addressee(place, &call.thread.heading, self.directory).transpose()
                {
                    let is_request = matches!(spec.class, Class::Request { .. });
                    call.thread.returns.extend(is_request.then(|| (place.own.clone(), kind)));
                    return self.go(call, addressee);
                }
            }
            Class::Custom(_) => {}
        }
        self.go(call, spec.onward(place, &kind));
    }

    /// A server has answered this function's request.
    pub(super) fn take_reply(&mut self, mut call: Call) {
        let kind = call.thread.returns.pop().map(|(_, kind)| kind).unwrap_or_default();
        if let Class::Request { then, .. } = &self.spec.class
            && !then.is_empty()
        {
            call.computing += self.time_of(&call, Ok(then));
        }
        self.go(call, self.spec.onward(self.place, &kind));
    }

    fn time_of(&mut self, call: &Call, operation: Result<&str, String>) -> Time {
        let (host, accelerator) = (self.place.own.host, self.spec.accelerator.as_deref());
        let time = operation
            .and_then(|operation| self.ctx.time_work(host, accelerator, operation, call.length()));
        time.map_err(|cause| self.ctx.fail(cause)).unwrap_or_default()
    }

    fn go(&mut self, mut call: Call, onward: Result<Onward, String>) {
        match onward {
            Ok(onward) => {
                (call.thread.heading.kind, call.thread.heading.previous) =
                    (onward.1.clone(), self.place.own.pattern.clone());
                self.leave(call, Some(onward));
            }
            Err(cause) => self.ctx.fail(cause),
        }
    }

    fn leave(&mut self, call: Call, onward: Option<Onward>) {
        let (priority, accelerator) = (self.spec.priority, self.spec.accelerator.as_deref());
        call.leave(
            onward.map(|(to, _)| to),
            Placement { host: self.place.own.host, priority, accelerator },
            self.ctx,
        );
    }
}

impl fmt::Debug for Invocation<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Invocation").field("function", &self.name()).finish_non_exhaustive()
    }
}
