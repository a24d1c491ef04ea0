//! A function's keys, in a scenario and in a command.

use std::num::NonZeroU32;

use std::collections::HashSet;
use std::sync::Arc;

use super::Function;
use super::arrivals::{Arrivals, Carry, Schedule};
use super::rules::{ByType, Class, Spec};
use crate::graph::Packet;
use crate::nodes::Configure;
use crate::settings::{Fields, FromValue, Value, ValueError};
use crate::units::{PacketRate, bytes};

const COMMON_KEYS: [&str; 9] =
    ["class", "host", "pattern", "priority", "next", "branches", "methods", "serves", "config"];
const ARRIVALS: [(&str, Arrivals); 3] =
    [("once", Arrivals::Once), ("fixed", Arrivals::Fixed), ("poisson", Arrivals::Poisson)];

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

    /// Its own keys: those that a command can set too, and the rest.
    fn keys(&self) -> [&'static [&'static str]; 2] {
        match self {
            Self::Start { .. } => [
                &["length", "size", "arrivals", "rate", "count", "stop"],
                &["message", "start", "carry", "data"],
            ],
            Self::Finish => [&[], &[]],
            Self::Measure { .. } => [&[], &["begin", "end"]],
            Self::Process | Self::Custom(_) => [&[], &["operations", "accelerator"]],
            Self::Request { .. } => {
                [&["bypass"], &["operation", "server", "server_pattern", "then"]]
            }
            Self::Respond { .. } => [&[], &["operations", "prefixes"]],
            Self::Transfer { .. } => [&[], &["to", "message"]],
        }
    }

    fn read(&mut self, fields: Fields) -> Result<(), ValueError> {
        let name = |key| Ok::<_, ValueError>(fields.get::<String>(key)?.map(Arc::from));
        match self {
            Self::Start { length, size, message, schedule } => {
                update(length, fields.get("length")?);
                update(size, fields.get("size")?);
                update(message, name("message")?);
                schedule.read(fields)?;
            }
            Self::Measure { begin, end } => {
                update(begin, name("begin")?.map(Some));
                update(end, name("end")?.map(Some));
            }
            Self::Request { operation, server, server_pattern, then, bypass } => {
                update(operation, name("operation")?);
                update(server, fields.get("server")?);
                update(server_pattern, fields.get("server_pattern")?);
                update(then, fields.get("then")?);
                update(bypass, fields.get("bypass")?);
            }
            Self::Respond { prefixes } => update(prefixes, fields.get("prefixes")?),
            Self::Transfer { to } => {
                let message = name("message")?.unwrap_or_default();
                update(to, fields.get("to")?.map(|to| Some((to, message))));
            }
            Self::Finish | Self::Process | Self::Custom(_) => {}
        }
        Ok(())
    }
}

fn update<T>(setting: &mut T, given: Option<T>) {
    if let Some(given) = given {
        *setting = given;
    }
}

impl Schedule {
    fn read(&mut self, fields: Fields) -> Result<(), ValueError> {
        let in_data =
            fields.get::<Value>("data")?.and_then(|data| PacketRate::from_value(&data).ok());
        update(&mut self.arrivals, fields.get("arrivals")?);
        self.rate = fields.get("rate")?.or(in_data).or(self.rate);
        update(&mut self.start, fields.get("start")?);
        update(&mut self.count, fields.limit("count")?);
        update(&mut self.stop, fields.limit("stop")?);
        update(&mut self.carry, fields.get("carry")?);
        Ok(())
    }
}

impl FromValue for Arrivals {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.keyword(&ARRIVALS)
    }
}

impl FromValue for Carry {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields(&["to", "message", "weight"])?;
        let (to, message) = (fields.require::<String>("to")?, fields.get::<String>("message")?);
        Ok(Self {
            to: to.into(),
            message: message.unwrap_or_default().into(),
            weight: fields.get("weight")?.unwrap_or(1.0),
        })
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

impl Spec {
    fn read(settings: &Value) -> Result<Self, ValueError> {
        let class =
            settings.get("class").ok_or_else(|| settings.error("the key `class` is missing"))?;
        let mut spec = Self::new(Class::named(
            class.expect_text("a class").map_err(|error| error.within("class"))?,
        ));
        let fields = settings.fields(&[&COMMON_KEYS[..], &spec.class.keys().concat()].concat())?;
        (spec.host, spec.pattern) = (fields.require("host")?, fields.get("pattern")?);
        spec.accelerator = fields.get("accelerator")?;
        // With one edge, its type is the name that it leads to.
        let edges = fields.get::<ByType>("next")?.unwrap_or_default().0.into_iter();
        spec.next = edges
            .map(|(kind, to)| (if &*kind == "*" { to.clone() } else { kind }, to.to_string()))
            .collect();
        update(&mut spec.operations, fields.get("operations")?);
        update(&mut spec.messages, fields.get("branches")?);
        update(&mut spec.methods, fields.get("methods")?);
        update(&mut spec.config, fields.get("config")?);
        let serves = settings.get("serves").map(|serves| serves.named(Vec::<String>::from_value));
        for (pattern, services) in
            serves.transpose().map_err(|error| error.within("serves"))?.unwrap_or_default()
        {
            spec.serves.extend(services.into_iter().map(|service| (pattern.clone(), service)));
        }
        spec.with(fields)
    }

    pub fn changed_by(&self, settings: &Value) -> Result<Self, ValueError> {
        self.clone().with(settings.fields(&[&["priority"], self.class.keys()[0]].concat())?)
    }

    fn with(mut self, fields: Fields) -> Result<Self, ValueError> {
        update(&mut self.priority, fields.get::<NonZeroU32>("priority")?.map(u32::from));
        self.class.read(fields)?;
        self.check().map_err(|(key, cause)| fields.error(key, cause))?;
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

    /// What it is, and the keys that a command can set.
    pub fn describe(&self) -> Value {
        let priority = (self.priority > 1).then(|| self.priority.into());
        let mut keys = vec![
            ("class", Some(self.class.name().into())),
            ("host", Some(self.host.as_str().into())),
            ("priority", priority),
        ];
        match &self.class {
            Class::Start { length, size, schedule, .. } => keys.extend([
                ("length", Some((*length).into())),
                ("size", Some((*size).into())),
                (
                    "arrivals",
                    ARRIVALS
                        .iter()
                        .find(|(_, known)| *known == schedule.arrivals)
                        .map(|&(name, _)| name.into()),
                ),
                ("rate", schedule.rate.map(Value::from)),
                ("count", schedule.count.map(Value::from)),
                ("stop", schedule.stop.map(Value::from)),
            ]),
            Class::Request { bypass, .. } => keys.push(("bypass", Some((*bypass).into()))),
            _ => {}
        }
        Value::sparse_map(keys)
    }
}

impl Configure for Function {
    fn blank() -> Self {
        Self::finish()
    }

    fn configure(&mut self, settings: &Value) -> Result<(), ValueError> {
        self.spec = if self.spec.host.is_empty() {
            Spec::read(settings)?
        } else {
            self.spec.changed_by(settings)?
        };
        Ok(())
    }
}
