//! Listeners hear of what happens at chosen nodes, and change nothing. Users' callbacks, traces,
//! captures and results files are all listeners.

use std::io;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::graph::dispatch::core::{Core, NodeState};
use crate::graph::dispatch::hops::Hop;
use crate::graph::dispatch::topology::Topology;
use crate::graph::{
    ConnectionRecord, Context, DropReason, Measured, ModelReport, Network, NodeId, Packet,
    RunError, RunReport,
};
use crate::settings::Value;
use crate::units::Time;

/// An error ends the run, so that a file never has a silent gap.
pub(crate) trait Listener: Send {
    fn hear(&mut self, record: &Record) -> io::Result<()>;

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Whether it may look at the bytes of packets.
    fn reads_contents(&self) -> bool {
        true
    }

    /// Adds what it has counted.
    fn report(&self, _model: &mut ModelReport, _run: &mut RunReport) {}

    /// What it writes, as an error names it.
    fn describe(&self) -> &str {
        "a callback"
    }
}

impl<F: FnMut(&Record) + Send> Listener for F {
    fn hear(&mut self, record: &Record) -> io::Result<()> {
        self(record);
        Ok(())
    }
}

pub(crate) struct Record<'a> {
    pub time: Time,
    pub node: NodeId,
    pub activity: Activity<'a>,
    pub(in crate::graph) topology: &'a Topology,
}

#[derive(Clone, Copy)]
pub(crate) enum Activity<'a> {
    Transfer {
        to: NodeId,
        packet: &'a Packet,
    },
    Delivery(&'a Packet),
    Drop {
        reason: DropReason,
        packet: &'a Packet,
    },
    /// A step of a job or a function.
    Note {
        event: &'static str,
        details: &'a Value,
    },
    Measure(&'a Measured<'a>),
    /// A connection of an item is over, or the network is.
    Connection(&'a ConnectionRecord),
}

/// A kind of [`Activity`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Topic {
    Transfer,
    Delivery,
    Drop,
    Note,
    Measure,
    Connection,
}

impl Record<'_> {
    pub fn name_of(&self, node: NodeId) -> &str {
        self.topology.name(node)
    }

    /// The name of an item of connections, by its number.
    pub fn name_of_item(&self, item: usize) -> &str {
        self.topology.item(item).unwrap_or_default()
    }
}

#[derive(Default)]
pub(crate) struct Listeners {
    /// `None` for one that has failed.
    all: Vec<Option<Box<dyn Listener>>>,
    /// Indexes into `all`: of those for one node, and by topic, of those for every node.
    by_node: FxHashMap<(NodeId, Topic), Vec<usize>>,
    everywhere: [Vec<usize>; 6],
    /// A bit for each topic that has a listener.
    topics: u8,
    /// Whether any may look at the bytes of packets.
    pub read_contents: bool,
    /// The node whose listener is being called, which a panic leaves set.
    pub calling: Option<NodeId>,
    failure: Option<RunError>,
}

impl Listeners {
    pub fn is_empty(&self) -> bool {
        self.topics == 0
    }

    #[inline(always)]
    pub fn hear_of(&self, topic: Topic) -> bool {
        self.topics & 1 << topic as u8 != 0
    }

    /// Returns false if the run must end, since one has failed.
    #[inline(never)]
    pub fn tell_of_transfer(&mut self, time: Time, hop: &Hop, topology: &Topology) -> bool {
        let activity = Activity::Transfer { to: hop.to, packet: &hop.packet };
        self.tell(Topic::Transfer, &Record { time, node: hop.from, activity, topology })
    }

    #[inline(always)]
    fn tell(&mut self, topic: Topic, record: &Record) -> bool {
        match self.everywhere[topic as usize][..] {
            [only] if self.by_node.is_empty() => self.tell_one(only, record),
            _ => self.tell_each(topic, record),
        }
    }

    #[inline(never)]
    fn tell_each(&mut self, topic: Topic, record: &Record) -> bool {
        let own = self.by_node.get(&(record.node, topic)).into_iter().flatten();
        let numbers: SmallVec<[usize; 4]> =
            own.chain(&self.everywhere[topic as usize]).copied().collect();
        numbers.into_iter().all(|number| self.tell_one(number, record))
    }

    #[inline(always)]
    fn tell_one(&mut self, number: usize, record: &Record) -> bool {
        let Some(place) = self.all.get_mut(number) else { return true };
        self.calling = Some(record.node);
        let heard = place.as_mut().map_or(Ok(()), |listener| listener.hear(record));
        self.calling = None;
        heard.map_err(|error| retire(place, error, record.time, &mut self.failure)).is_ok()
    }

    pub fn report(&self, model: &mut ModelReport, run: &mut RunReport) {
        for listener in self.all.iter().flatten() {
            listener.report(model, run);
        }
    }

    pub fn hear_everywhere(&self, topic: Topic) -> bool {
        !self.everywhere[topic as usize].is_empty()
    }
}

impl Core {
    /// `None` is every node.
    pub(crate) fn listen(
        &mut self,
        nodes: Option<&[NodeId]>,
        topics: &[Topic],
        listener: Box<dyn Listener>,
    ) {
        let listeners = &mut self.listeners;
        let number = listeners.all.len();
        listeners.read_contents |= listener.reads_contents();
        listeners.all.push(Some(listener));
        for &topic in topics {
            listeners.topics |= 1 << topic as u8;
            listeners.everywhere[topic as usize].extend(nodes.is_none().then_some(number));
            for &node in nodes.unwrap_or_default() {
                listeners.by_node.entry((node, topic)).or_default().push(number);
            }
        }
        if topics.contains(&Topic::Transfer) {
            match nodes {
                Some(nodes) => {
                    nodes.iter().for_each(|n| self.states[n.index()].add(NodeState::WATCHED))
                }
                None => self.states.iter_mut().for_each(|state| state.add(NodeState::WATCHED)),
            }
        }
    }

    #[inline(never)]
    pub(crate) fn tell_listeners(&mut self, node: NodeId, topic: Topic, activity: Activity) {
        let record = Record { time: self.now(), node, activity, topology: &self.topology };
        self.halted |= !self.listeners.tell(topic, &record);
    }

    /// Also fails the run if a listener has failed.
    pub(crate) fn flush_listeners(&mut self) {
        let Listeners { all, failure, .. } = &mut self.listeners;
        for place in all {
            if let Some(Err(error)) = place.as_mut().map(|listener| listener.flush()) {
                retire(place, error, self.schedule.now, failure);
            }
        }
        if let Some(failure) = failure.take() {
            self.fail(failure);
        }
    }
}

#[cold]
#[inline(never)]
fn retire(
    place: &mut Option<Box<dyn Listener>>,
    error: io::Error,
    time: Time,
    failure: &mut Option<RunError>,
) {
    let output = place.take().map(|listener| listener.describe().to_owned()).unwrap_or_default();
    failure.get_or_insert(RunError::Output { time, output, cause: error.to_string() });
}

impl Context<'_> {
    /// Tells any trace of a step that is not a packet's move.
    #[inline]
    pub(crate) fn note(&mut self, event: &'static str, details: impl FnOnce() -> Value) {
        if self.core.listeners.hear_of(Topic::Note) {
            let note = Activity::Note { event, details: &details() };
            self.core.tell_listeners(self.node, Topic::Note, note);
        }
    }

    pub(crate) fn note_connection(&mut self, record: &ConnectionRecord) {
        if self.core.listeners.hear_of(Topic::Connection) {
            self.core.tell_listeners(
                record.ends[0],
                Topic::Connection,
                Activity::Connection(record),
            );
        }
    }
}

impl Network {
    /// Has `listener` hear of `topics` at every node.
    pub(crate) fn listen(&mut self, topics: &[Topic], listener: impl Listener + 'static) {
        if topics.contains(&Topic::Transfer) {
            self.give_all_links_back();
        }
        self.core.listen(None, topics, Box::new(listener));
    }

    /// For each node, whether [`Builder::trace`](crate::Builder::trace) chose it, or chose none.
    pub(crate) fn traced(&self) -> Vec<bool> {
        let traced = &self.core.topology.traced;
        let mut chosen = vec![traced.is_empty(); self.nodes.len()];
        for node in traced.iter() {
            chosen[node.index()] = true;
        }
        chosen
    }
}
