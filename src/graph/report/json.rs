//! The report's serialized form. Programs depend on its keys: add to them, and rename none.

use std::collections::BTreeMap;

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{
    CommandRecord, ConnectionReport, Fact, FlowReport, Measure, NodeReport, Numbers, Report,
    RunReport,
};
use crate::units::{Histogram, Time};

pub(super) const FORMAT_VERSION: u32 = 1;

/// Serializes as a map the pairs that its closure yields.
struct Pairs<F>(F);

impl<F: Fn() -> I, I: Iterator<Item = (K, V)>, K: Serialize, V: Serialize> Serialize for Pairs<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0())
    }
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("version", &FORMAT_VERSION)?;
        map.serialize_entry("model_version", &self.model_version())?;
        map.serialize_entry("seed", &self.seed())?;
        map.serialize_entry("sim_seconds", &self.time().as_secs_f64())?;
        if self.model.start > Time::ZERO {
            map.serialize_entry("since_seconds", &self.model.start.as_secs_f64())?;
        }
        map.serialize_entry("events", &self.events())?;
        map.serialize_entry("digest", &format!("{:016x}", self.digest()))?;
        map.serialize_entry("in_flight", &self.in_flight())?;
        map.serialize_entry("packets", &self.model.totals)?;
        map.serialize_entry("nodes", &Pairs(|| self.nodes()))?;
        map.serialize_entry("measures", &self.model.measures)?;
        if !self.model.numbers.is_empty() {
            map.serialize_entry("numbers", &self.model.numbers)?;
        }
        if self.unfinished_actors().len() > 0 {
            map.serialize_entry("unfinished_actors", &Vec::from_iter(self.unfinished_actors()))?;
        }
        map.serialize_entry("flows", &Pairs(|| self.flows()))?;
        if self.connections().len() > 0 {
            map.serialize_entry("connections", &Pairs(|| self.connections()))?;
        }
        map.serialize_entry("warnings", self.warnings())?;
        map.serialize_entry("constraints", &Pairs(|| self.constraints()))?;
        map.serialize_entry("steering", self.steering())?;
        if self.steering_omitted() > 0 {
            map.serialize_entry("steering_omitted", &self.steering_omitted())?;
        }
        if let Some(stop) = self.stopped_by() {
            map.serialize_entry("stopped_by", stop)?;
        }
        map.serialize_entry("run", &self.run)?;
        map.end()
    }
}

impl Serialize for NodeReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("packets_in", &self.received.packets)?;
        map.serialize_entry("packets_out", &self.sent.packets)?;
        map.serialize_entry("bytes_in", &self.received.bytes)?;
        map.serialize_entry("bytes_out", &self.sent.bytes)?;
        map.serialize_entry("dropped", &Pairs(|| self.drops()))?;
        if !self.is_up() {
            map.serialize_entry("up", &false)?;
        }
        if self.marked() > 0 {
            map.serialize_entry("marked", &self.marked())?;
        }
        if self.classes().len() > 0 {
            map.serialize_entry("classes", &Pairs(|| self.classes()))?;
        }
        if let Some(backlog) = self.backlog() {
            map.serialize_entry("queue_packets", &backlog.packets())?;
            map.serialize_entry("queue_bytes", &backlog.size().as_bytes())?;
        }
        for (key, mean) in
            [("mean_queue_packets", self.mean_queue()), ("utilisation", self.utilisation())]
        {
            mean.iter().try_for_each(|mean| map.serialize_entry(key, mean))?;
        }
        if let Some(latency) = self.latency() {
            map.serialize_entry("corrupted", &self.corrupted())?;
            map.serialize_entry("latency", latency)?;
        }
        map.end()
    }
}

impl Serialize for Measure {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.summary().serialize_into(&mut map)?;
        if let Some(spent) = self.spent() {
            map.serialize_entry(
                "spent",
                &Pairs(|| spent.parts().into_iter().map(|(part, time)| (part, time.as_secs_f64()))),
            )?;
        }
        let values: Vec<_> = self.values().iter().map(|value| value.as_secs_f64()).collect();
        map.serialize_entry("values", &values)?;
        map.end()
    }
}

impl Serialize for Numbers {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("count", &self.count())?;
        self.figures().iter().try_for_each(|(key, figure)| map.serialize_entry(key, figure))?;
        map.end()
    }
}

impl Serialize for FlowReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("requested", &self.requested.as_bits_per_sec())?;
        map.serialize_entry("granted", &self.granted.as_bits_per_sec())?;
        map.serialize_entry("refused", &self.refused)?;
        map.end()
    }
}

impl Serialize for ConnectionReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.counts().iter().try_for_each(|(key, count)| map.serialize_entry(key, count))?;
        map.serialize_entry("open", &self.open())?;
        map.serialize_entry("open_seconds", &self.open_time().as_secs_f64())?;
        map.serialize_entry("window_bytes", &self.window().as_bytes())?;
        map.serialize_entry("rtt", self.rtt())?;
        let completion = Completion { times: self.completion(), unfinished: self.unfinished() };
        map.serialize_entry("completion", &completion)?;
        map.serialize_entry("exchange", self.exchange())?;
        let classes = self.completion_by_size();
        let classes = classes.map(|(size, times)| SizeClass { bytes: size.as_bytes(), times });
        map.serialize_entry("completion_by_size", &Vec::from_iter(classes))?;
        map.end()
    }
}

#[derive(serde::Serialize)]
struct Completion<'a> {
    #[serde(flatten)]
    times: &'a Histogram,
    unfinished: u64,
}

#[derive(serde::Serialize)]
struct SizeClass<'a> {
    bytes: u64,
    #[serde(flatten)]
    times: &'a Histogram,
}

impl Serialize for CommandRecord {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("time", &self.time.as_secs_f64())?;
        map.serialize_entry("rule", self.rule())?;
        map.serialize_entry("action", &self.action)?;
        map.serialize_entry("outcome", self.outcome.as_str())?;
        if let Some(cause) = self.outcome.cause() {
            map.serialize_entry("cause", &cause)?;
        }
        if self.held > 0 {
            map.serialize_entry("held", &self.held)?;
        }
        if !self.facts().is_empty() {
            map.serialize_entry("facts", self.facts())?;
        }
        map.end()
    }
}

impl Serialize for Fact {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("constraint", self.constraint())?;
        map.serialize_entry("time", &self.time.as_secs_f64())?;
        map.serialize_entry("node", &self.node)?;
        map.serialize_entry("value", &self.value)?;
        map.end()
    }
}

impl Serialize for RunReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut dropped: BTreeMap<_, BTreeMap<_, _>> = BTreeMap::new();
        for (node, reason, count) in self.drops() {
            dropped.entry(node).or_default().insert(reason, count);
        }
        let unpaced = Histogram::default();
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("wall_seconds", &self.wall().as_secs_f64())?;
        map.serialize_entry("paced", &self.lateness().is_some())?;
        map.serialize_entry("lateness", self.lateness().unwrap_or(&unpaced))?;
        map.serialize_entry("kept_time", &self.kept_time())?;
        map.serialize_entry("slipped_seconds", &self.slipped().as_secs_f64())?;
        map.serialize_entry("dropped", &dropped)?;
        if !self.warnings().is_empty() {
            map.serialize_entry("warnings", self.warnings())?;
        }
        map.end()
    }
}
