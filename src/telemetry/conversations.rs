//! The busiest conversations of a run, in bounded memory.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;

use super::observers;
use crate::graph::{
    Activity, Conversation, Handle, Listener, ModelReport, Names, Network, NodeId, ObserverReport,
    Packet, Record, RunReport, Service, Topic,
};
use crate::packet::Tuple;

const MOST_REPORTED: usize = 20;
/// When it has so many, it forgets the quieter half.
const MOST_KEPT: usize = 1024;

/// A network has it once it watches them.
#[derive(Default)]
struct IsWatched;

impl Service for IsWatched {}

impl Network {
    /// Has its reports list the busiest [conversations](crate::RunReport::conversations), unless it has
    /// [observers](crate::Builder::observe). The command and a `Server` do this for a live network.
    ///
    /// It follows 1,024 at a time. One that is forgotten for being quiet starts again from nothing.
    pub fn watch_conversations(&mut self) {
        let ctx = self.context();
        if !ctx.has_service::<IsWatched>() && !ctx.has_service::<observers::Planned>() {
            drop(ctx.service::<IsWatched>());
            let table =
                Table { all: HashMap::new(), begun: 0, names: self.names(), handle: self.handle() };
            self.listen(&[Topic::Delivery, Topic::Drop], table);
        }
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Addressed(Tuple),
    /// By its source and its flow, for a packet with no IP header.
    Flow(NodeId, u32),
}

struct Entry {
    /// Of all its packets, dropped or not.
    bytes: u64,
    /// How many conversations began before it.
    number: u64,
    /// For a flow, what a bridge has said that it stands for, or else the node that it goes to.
    tuple: Option<Tuple>,
    to: Option<NodeId>,
    figures: ObserverReport,
}

struct Table {
    all: HashMap<Key, Entry>,
    begun: u64,
    names: Names,
    handle: Handle,
}

impl Entry {
    /// The busiest comes first.
    fn place(&self) -> (Reverse<u64>, u64) {
        (Reverse(self.bytes), self.number)
    }

    fn identify(&mut self, packet: &Packet, record: &Record, handle: &Handle) {
        let receiver = matches!(record.activity, Activity::Delivery(_)).then_some(record.node);
        self.to = packet.destination().or(receiver);
        let of = |node: Option<NodeId>| handle.tuple_of(node?, packet.flow());
        self.tuple = packet
            .ip()
            .map(|ip| ip.tuple)
            .or_else(|| of(packet.source()))
            .or_else(|| of(self.to).map(Tuple::reversed));
    }
}

impl Table {
    fn forget_the_quieter(&mut self) {
        let mut places = Vec::from_iter(self.all.values().map(Entry::place));
        let (_, &mut middle, _) = places.select_nth_unstable(MOST_KEPT / 2);
        self.all.retain(|_, entry| entry.place() < middle);
    }

    fn describe(&self, key: &Key, entry: &Entry) -> Conversation {
        let (protocol, [from, to]) = match (entry.tuple, key) {
            (None, &Key::Flow(source, flow)) => {
                let name =
                    |node: Option<NodeId>| node.map_or("", |node| self.names.of(node)).to_owned();
                (format!("flow {flow}"), [Some(source), entry.to].map(name))
            }
            (Some(tuple), _) | (_, &Key::Addressed(tuple)) => {
                let protocol = match tuple.protocol {
                    Tuple::TCP => "tcp".to_owned(),
                    Tuple::UDP => "udp".to_owned(),
                    _ if tuple.is_icmp() => "icmp".to_owned(),
                    number => number.to_string(),
                };
                let show = |end: SocketAddr| {
                    if tuple.has_ports() { end.to_string() } else { end.ip().to_string() }
                };
                (protocol, [tuple.from, tuple.to].map(show))
            }
        };
        Conversation { protocol, from, to, figures: entry.figures.clone() }
    }
}

impl Listener for Table {
    fn hear(&mut self, record: &Record) -> io::Result<()> {
        let (Activity::Delivery(packet) | Activity::Drop { packet, .. }) = record.activity else {
            return Ok(());
        };
        if self.all.len() >= MOST_KEPT {
            self.forget_the_quieter();
        }
        let key = packet
            .ip()
            .map_or(Key::Flow(packet.source, packet.flow()), |ip| Key::Addressed(ip.tuple));
        let entry = self.all.entry(key).or_insert_with(|| {
            self.begun += 1;
            Entry {
                bytes: 0,
                number: self.begun,
                tuple: None,
                to: None,
                figures: ObserverReport::default(),
            }
        });
        // Only a delivery is sure to show where a flow goes.
        if entry.tuple.is_none() && entry.figures.delivered() == 0 {
            entry.identify(packet, record, &self.handle);
        }
        entry.bytes += packet.size().as_bytes();
        entry.figures.count(record);
        Ok(())
    }

    fn reads_contents(&self) -> bool {
        false
    }

    fn report(&self, _: &mut ModelReport, run: &mut RunReport) {
        let mut all = Vec::from_iter(&self.all);
        all.sort_unstable_by_key(|(_, entry)| entry.place());
        run.conversations = all
            .into_iter()
            .take(MOST_REPORTED)
            .map(|(key, entry)| self.describe(key, entry))
            .collect();
    }
}
