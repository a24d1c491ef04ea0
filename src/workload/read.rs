//! A function's keys, in a scenario and in a command.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::sync::Arc;

use super::Function;
use super::arrivals::{Arrivals, Carry};
use super::rules::{ByType, Class, Spec};
use crate::graph::{Change, Packet, Scope};
use crate::nodes::BuiltIn;
use crate::settings::{
    FromValue, Keys, Limit, Named, Origin, Schema, Setting, Value, ValueError, Written, keys,
    keywords, serde_by_value, update,
};
use crate::units::{PacketRate, Size, Time, bytes};

keys! {
    pub(crate) struct CommonKeys {
        /// start, finish, measure, processPckt, srvReq, srvRsp, transfer, or your own.
        class: String [fixed, required],
        host: String [fixed, required],
        pattern: String [fixed],
        priority: NonZeroU32,
        next: ByType [fixed],
        branches: ByType [fixed],
        methods: ByType [fixed],
        serves: Named<Vec<String>> [fixed],
        config: Value [fixed],
    }
}

keys! {
    /// Each class takes some of these.
    pub(crate) struct ClassKeys {
        length: Size,
        size: Size,
        arrivals: Arrivals,
        rate: PacketRate,
        count: Limit<u64>,
        stop: Limit<Time>,
        message: String [fixed],
        start: Time [fixed],
        carry: Vec<Carry> [fixed],
        data: Value [fixed],
        begin: String [fixed],
        end: String [fixed],
        operations: ByType [fixed],
        accelerator: String [fixed],
        bypass: bool,
        operation: String [fixed],
        server: String [fixed],
        server_pattern: String [fixed],
        then: String [fixed],
        prefixes: Vec<String> [fixed],
        to: String [fixed],
    }
}

keys! {
    struct CarryKeys {
        to: String [required],
        message: String,
        weight: f64,
    }
}

keywords!(Arrivals {
    "once" => Once,
    "fixed" => Fixed,
    "poisson" => Poisson,
});
serde_by_value!(Arrivals);

type FunctionKeys = (CommonKeys, ClassKeys);

fn unless_empty(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| text.to_owned())
}

impl Class {
    fn named(name: &str) -> Self {
        let built_in = [
            Function::start(bytes(0), bytes(0)),
            Function::finish(),
            Function::of(Self::Measure { begin: None, end: None }),
            Function::of(Self::Process),
            Function::request(""),
            Function::respond([""; 0]),
            Function::transfer_as_carried(),
        ];
        let mut classes = built_in.into_iter().map(|function| function.spec.class);
        classes
            .find(|class| class.name().eq_ignore_ascii_case(name))
            .unwrap_or_else(|| Self::Custom(name.into()))
    }

    fn takes(&self, key: &str) -> bool {
        let own: &[&str] = match self {
            Self::Start { .. } => &[
                "length", "size", "arrivals", "rate", "count", "stop", "message", "start", "carry",
                "data",
            ],
            Self::Finish => &[],
            Self::Measure { .. } => &["begin", "end"],
            Self::Process | Self::Custom(_) => &["operations", "accelerator"],
            Self::Request { .. } => &["bypass", "operation", "server", "server_pattern", "then"],
            Self::Respond { .. } => &["operations", "prefixes"],
            Self::Transfer { .. } => &["to", "message"],
        };
        own.contains(&key)
    }

    fn adopt(&mut self, keys: ClassKeys) {
        match self {
            Self::Start { length, size, message, schedule } => {
                update(length, keys.length);
                update(size, keys.size);
                update(message, keys.message.map(Arc::from));
                let in_data = keys.data.and_then(|data| PacketRate::from_value(&data).ok());
                schedule.rate = keys.rate.or(in_data).or(schedule.rate);
                schedule.count = Limit::or(keys.count, schedule.count);
                schedule.stop = Limit::or(keys.stop, schedule.stop);
                update(&mut schedule.arrivals, keys.arrivals);
                schedule.start = keys.start.or(schedule.start);
                update(&mut schedule.carry, keys.carry);
            }
            Self::Measure { begin, end } => {
                update(begin, keys.begin.map(|name| Some(name.into())));
                update(end, keys.end.map(|name| Some(name.into())));
            }
            Self::Request { operation, server, server_pattern, then, bypass } => {
                update(operation, keys.operation.map(Arc::from));
                update(server, keys.server);
                update(server_pattern, keys.server_pattern);
                update(then, keys.then);
                update(bypass, keys.bypass);
            }
            Self::Respond { prefixes } => update(prefixes, keys.prefixes),
            Self::Transfer { to } => {
                let message = keys.message.unwrap_or_default().into();
                update(to, keys.to.map(|to| Some((to, message))));
            }
            Self::Finish | Self::Process | Self::Custom(_) => {}
        }
    }

    fn keys(&self) -> ClassKeys {
        let none = ClassKeys::default();
        match self {
            Self::Start { length, size, message, schedule } => ClassKeys {
                length: Some(*length),
                size: Some(*size),
                arrivals: Some(schedule.arrivals),
                rate: schedule.rate,
                count: Limit::if_any(schedule.count),
                stop: Limit::if_any(schedule.stop),
                message: unless_empty(message),
                start: schedule.start,
                carry: Some(schedule.carry.clone()).filter(|carry| !carry.is_empty()),
                ..none
            },
            Self::Measure { begin, end } => {
                let [begin, end] = [begin, end].map(|name| name.as_deref().map(str::to_owned));
                ClassKeys { begin, end, ..none }
            }
            Self::Request { operation, server, server_pattern, then, bypass } => ClassKeys {
                bypass: Some(*bypass),
                operation: unless_empty(operation),
                server: unless_empty(server),
                server_pattern: unless_empty(server_pattern),
                then: unless_empty(then),
                ..none
            },
            Self::Respond { prefixes } => ClassKeys { prefixes: Some(prefixes.clone()), ..none },
            Self::Transfer { to: Some((to, message)) } => {
                ClassKeys { to: Some(to.clone()), message: unless_empty(message), ..none }
            }
            Self::Transfer { to: None } | Self::Finish | Self::Process | Self::Custom(_) => none,
        }
    }
}

impl FromValue for Carry {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let CarryKeys { to, message, weight } = CarryKeys::read(value, Origin::File)?;
        let [to, message] = [to, message].map(|name| name.unwrap_or_default().into());
        Ok(Self { to, message, weight: weight.unwrap_or(1.0) })
    }
}

impl Setting for Carry {
    const SCHEMA: Schema = Schema::Keys(&CarryKeys::TABLE);
}

impl Written for Carry {
    fn show(&self) -> Value {
        let [to, message] = [&self.to, &self.message].map(|name| unless_empty(name));
        CarryKeys { to, message, weight: Some(self.weight) }.show()
    }
}

/// A map by type, or one name for every type.
impl FromValue for ByType {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if let Some(only) = value.as_text() {
            return Ok(Self(vec![("*".into(), only.into())]));
        }
        let pairs = value
            .named(|name| name.as_text().map(Arc::from).ok_or_else(|| name.unexpected("a name")))?;
        Ok(Self(pairs.into_iter().map(|(kind, name)| (kind.into(), name)).collect()))
    }
}

impl Setting for ByType {
    const SCHEMA: Schema = Schema::AnyOf(&[String::SCHEMA, Named::<String>::SCHEMA]);
}

impl Written for ByType {
    fn show(&self) -> Value {
        Value::map(self.0.iter().map(|(kind, name)| (&**kind, (**name).into())))
    }
}

impl Spec {
    /// A host is not asked for, since a function gets one when it is added to a pattern.
    fn read(settings: &Value) -> Result<Self, ValueError> {
        let class = settings.get("class").ok_or_else(|| settings.missing("class"))?;
        let class = class.expect_text("a class").map_err(|error| error.within("class"))?;
        Self::new(Class::named(class)).changed_by(settings, Origin::File)
    }

    pub fn changed_by(mut self, settings: &Value, origin: Origin) -> Result<Self, ValueError> {
        let mut known = CommonKeys::TABLE.names(origin);
        known
            .extend(ClassKeys::TABLE.names(origin).into_iter().filter(|key| self.class.takes(key)));
        let (common, mut own) = FunctionKeys::take(settings.fields(&known)?)?;
        // With one edge, its type is the name that it leads to.
        let edge = |(kind, to): (Arc<str>, Arc<str>)| {
            (if &*kind == "*" { to.clone() } else { kind }, to.to_string())
        };
        update(&mut self.next, common.next.map(|next| next.0.into_iter().map(edge).collect()));
        for (pattern, services) in common.serves.unwrap_or_default().0 {
            self.serves.extend(services.into_iter().map(|service| (pattern.clone(), service)));
        }
        update(&mut self.host, common.host);
        update(&mut self.pattern, common.pattern.map(Some));
        update(&mut self.priority, common.priority.map(u32::from));
        update(&mut self.messages, common.branches);
        update(&mut self.methods, common.methods);
        update(&mut self.config, common.config);
        update(&mut self.accelerator, own.accelerator.take().map(Some));
        update(&mut self.operations, own.operations.take());
        self.class.adopt(own);
        self.check().map_err(|(key, cause)| settings.error_at(key, cause))?;
        Ok(self)
    }

    /// The key at fault and the cause, if it makes no sense on its own.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let mut kinds = HashSet::new();
        match &self.class {
            _ if !self.next.iter().all(|(kind, _)| kinds.insert(kind)) => {
                Err(("next", "two of its edges have one type"))
            }
            Class::Start { size, .. } if *size > Packet::MAX_SIZE => {
                Err(("size", "a message must be under 4GiB"))
            }
            Class::Start { schedule, .. } => schedule.check(),
            _ => Ok(()),
        }
    }
}

impl BuiltIn for Function {
    const TYPE: &str = "function";
    const ABOUT: &str =
        "One step of a computation, on a host. Each class takes some of these keys.";
    type Keys = FunctionKeys;

    fn blank() -> Self {
        Self::finish()
    }

    fn keys(&self) -> FunctionKeys {
        let spec = &self.spec;
        let by_type = |map: &ByType| Some(map.clone()).filter(|map| !map.0.is_empty());
        let edges = spec.next.iter().map(|(kind, to)| (kind.clone(), to.as_str().into()));
        let mut serves = indexmap::IndexMap::<String, Vec<String>>::new();
        for (pattern, service) in spec.serves.iter().cloned() {
            serves.entry(pattern).or_default().push(service);
        }
        let common = CommonKeys {
            class: Some(spec.class.name().into()),
            host: unless_empty(&spec.host),
            pattern: spec.pattern.clone(),
            priority: NonZeroU32::new(spec.priority).filter(|priority| priority.get() > 1),
            next: by_type(&ByType(edges.collect())),
            branches: by_type(&spec.messages),
            methods: by_type(&spec.methods),
            serves: (!serves.is_empty()).then(|| Named(serves.into_iter().collect())),
            config: Some(spec.config.clone()).filter(|config| !config.is_empty_map()),
        };
        let own = ClassKeys {
            operations: by_type(&spec.operations).filter(|_| spec.class.takes("operations")),
            accelerator: spec.accelerator.clone().filter(|_| spec.class.takes("accelerator")),
            ..spec.class.keys()
        };
        (common, own)
    }

    fn plan_change(&self, settings: &Value, _: Scope) -> Result<Change, ValueError> {
        self.plan_change_of_spec(settings)
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        self.spec = match origin {
            Origin::File => Spec::read(settings)?,
            Origin::Command => self.spec.clone().changed_by(settings, origin)?,
        };
        Ok(())
    }
}

impl Clone for Function {
    fn clone(&self) -> Self {
        let mut copy = Self::blank();
        copy.spec = self.spec.clone();
        copy
    }
}
