//! messages.yaml, a file of our own that drives a model with no application.

use super::exp::Flag;
use super::file::{File, Item, Seconds};
use super::topo::Topo;
use crate::fabric::Latency;
use crate::graph::Packet;
use crate::settings::{FromValue, Value, ValueError};
use crate::units::{Distribution, Size, Time};

const KEYS: [&str; 9] = ["name", "src", "dst", "len", "at", "count", "gap", "poisson", "latency"];

/// Its entries, as items of a scenario's `traffic`.
pub(super) fn read(file: &File, topo: &Topo) -> Vec<Value> {
    let root = file.root();
    if root.keys().next().is_some() {
        root.note(root.value().fields(&["messages"]));
    }
    root.list("messages").iter().filter_map(|entry| read_entry(entry, topo)).collect()
}

fn read_entry(entry: &Item, topo: &Topo) -> Option<Value> {
    entry.note(entry.value().fields(&KEYS))?;
    let (from, to) = (topo.endpoint(entry, "src"), topo.endpoint(entry, "dst"));
    let (name, size) = (entry.require::<String>("name"), entry.require::<Size>("len"));
    if size.is_some_and(|size| size > Packet::MAX_SIZE) {
        entry.refuse("len", "a message must be under 4GiB");
    }
    let time = |key| entry.get::<AnyTime>(key).map_or(Time::ZERO, |time| time.0);
    let interval = match entry.get("poisson") {
        Some(Flag(true)) => Distribution::exponential(time("gap")),
        _ => time("gap").into(),
    };
    let latency =
        entry.get::<Latency>("latency").and(entry.raw("latency")).and_then(Value::as_text);
    Some(Value::sparse_map([
        ("start", Some(time("at").into())),
        ("count", Some(entry.get::<u64>("count").unwrap_or(1).into())),
        ("interval", Some(interval.into())),
        ("latency", latency.map(Value::from)),
        ("measure", Some(name?.into())),
        ("from", Some(from?.into())),
        ("to", Some(to?.into())),
        ("size", Some(size?.into())),
    ]))
}

/// Seconds, as in the other files, or a time with its unit.
struct AnyTime(Time);

impl FromValue for AnyTime {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        match value.as_text().is_some_and(|text| text.ends_with(char::is_alphabetic)) {
            true => Time::from_value(value).map(Self),
            false => Seconds::from_value(value).map(|seconds| Self(Time::from_secs_f64(seconds.0))),
        }
    }
}
