//! The items of a scenario's sections, each read on its own.

use std::borrow::Cow;
use std::sync::Arc;

use super::schema;
use crate::engine::QueueTuning;
use crate::fabric::Latency;
use crate::graph::Command;
use crate::nodes::{Traffic, TrafficKeys};
use crate::settings::{FromValue, Keys, Origin, Value, ValueError, keys};
use crate::transport::{ConnectionKeys, Connections};
use crate::units::Time;

keys! {
    pub(super) struct SenderKeys {
        from: String [required],
        measure: String,
        latency: Latency,
    }
}

pub(super) type SourceKeys = (SenderKeys, TrafficKeys);

/// An item of `traffic`.
pub(super) struct Source {
    pub traffic: Traffic,
    pub measure: Option<Arc<str>>,
    pub latency: Option<Latency>,
}

/// An item without the keys that are `null`, as Python writes a field that is not set. `is_a_name`
/// says that a node is called `null`.
pub(super) fn without_nulls(item: &Value, is_a_name: bool) -> Cow<'_, Value> {
    let is_unset = |(key, value): &(&str, &Value)| {
        value.as_text() == Some("null") && !(is_a_name && ["from", "to"].contains(key))
    };
    let mut kept = Cow::Borrowed(item);
    item.iter().filter(is_unset).for_each(|(key, _)| _ = kept.to_mut().remove(key));
    kept
}

impl FromValue for Source {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let value = &*without_nulls(value, true);
        let (SenderKeys { measure, latency, .. }, traffic) = SourceKeys::read(value, Origin::File)?;
        Ok(Self {
            traffic: Traffic::from_keys(traffic, value)?,
            measure: measure.map(Arc::from),
            latency,
        })
    }
}

keys! {
    pub(super) struct NameKey {
        /// Its name in the report.
        name: String [required],
    }
}

pub(super) type NamedConnectionKeys = (NameKey, ConnectionKeys);

/// An item of `connections`.
pub(super) struct NamedConnections {
    pub name: String,
    pub connections: Connections,
}

impl FromValue for NamedConnections {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let value = &*without_nulls(value, true);
        let (NameKey { name }, keys) = NamedConnectionKeys::read(value, Origin::File)?;
        Ok(Self {
            name: name.unwrap_or_default(),
            connections: Connections::from_keys(keys, value)?,
        })
    }
}

fn set<B, T>(builder: B, given: Option<T>, setter: fn(B, T) -> B) -> B {
    match given {
        Some(given) => setter(builder, given),
        None => builder,
    }
}

/// An item of `timeline`.
pub(super) struct Change {
    pub at: Time,
    pub command: Command,
    /// The period, and how many times in all.
    pub every: Option<(Time, Option<u64>)>,
}

impl FromValue for Change {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields_of(&schema::CHANGE)?;
        let every = match (fields.get("every")?, fields.limit("count")?.flatten()) {
            (Some(Time::ZERO), _) => return Err(fields.error("every", "it must be above zero")),
            (None, Some(_)) => return Err(fields.error("count", "it needs `every`")),
            (period, count) => period.map(|period| (period, count)),
        };
        let at = fields.require("at")?;
        let command = match Command::read_verb_in(value, &["node", "set"])? {
            Some(command) => command,
            None => Command::new(fields.require::<String>("node")?, fields.require("set")?),
        };
        Ok(Self { at, command, every })
    }
}

impl FromValue for QueueTuning {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields_of(&schema::EVENT_QUEUE)?;
        let (width, count) =
            (fields.get("bucket_width")?, fields.get::<std::num::NonZeroU32>("bucket_count")?);
        if width == Some(Time::ZERO) {
            return Err(fields.error("bucket_width", "it must be above zero"));
        }
        Ok(set(
            set(Self::new(), width, Self::bucket_width),
            count.map(|n| n.get() as usize),
            Self::bucket_count,
        ))
    }
}
