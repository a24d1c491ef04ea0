//! A trace: one line of JSON for each thing that happens at chosen nodes.

use std::io::{self, BufWriter, Write};

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::graph::{Activity, Listener, Network, Packet, Record, Topic};

impl Network {
    /// Writes a line of JSON to `output` for each packet that enters, leaves or is dropped at the
    /// nodes that [`Builder::trace`](crate::Builder::trace) chose, or at any node if it chose none,
    /// and for each step of their [jobs](crate::Job). If a write fails, so does the run.
    pub fn trace_to(&mut self, output: impl Write + Send + 'static) {
        let trace = JsonLines { output: BufWriter::new(output), is_traced: self.traced() };
        self.listen(&[Topic::Transfer, Topic::Drop, Topic::Note], trace);
    }
}

struct JsonLines<W: Write> {
    output: BufWriter<W>,
    /// By node.
    is_traced: Vec<bool>,
}

impl<W: Write + Send> Listener for JsonLines<W> {
    fn describe(&self) -> &str {
        "the trace"
    }

    fn hear(&mut self, record: &Record) -> io::Result<()> {
        let other =
            if let Activity::Transfer { to, .. } = record.activity { to } else { record.node };
        if !self.is_traced[record.node.index()] && !self.is_traced[other.index()] {
            return Ok(());
        }
        serde_json::to_writer(&mut self.output, &Line(record))?;
        self.output.write_all(b"\n")
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

struct Line<'a>(&'a Record<'a>);

impl Line<'_> {
    fn add_packet<M: SerializeMap>(&self, map: &mut M, packet: &Packet) -> Result<(), M::Error> {
        let name = |node| self.0.name_of(node);
        map.serialize_entry("packet", &packet.id())?;
        map.serialize_entry("bytes", &packet.size().as_bytes())?;
        map.serialize_entry("source", &packet.source().map(name))?;
        map.serialize_entry("destination", &packet.destination().map(name))?;
        map.serialize_entry("flow", &packet.flow())
    }
}

impl Serialize for Line<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("time", &self.0.time.as_secs_f64())?;
        map.serialize_entry("node", self.0.name_of(self.0.node))?;
        match self.0.activity {
            Activity::Transfer { to, packet } => {
                map.serialize_entry("event", "transfer")?;
                map.serialize_entry("to", self.0.name_of(to))?;
                self.add_packet(&mut map, packet)?;
            }
            Activity::Drop { reason, packet } => {
                map.serialize_entry("event", "drop")?;
                map.serialize_entry("reason", &reason)?;
                self.add_packet(&mut map, packet)?;
            }
            Activity::Note { event, details } => {
                map.serialize_entry("event", event)?;
                for entry in details.entries() {
                    let text = entry.value.as_text().unwrap_or_default();
                    map.serialize_entry(entry.key.as_str(), text)?;
                }
            }
            Activity::Delivery(_) | Activity::Measure(_) | Activity::Connection(_) => {}
        }
        map.end()
    }
}
