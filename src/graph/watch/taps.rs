//! Showing a writer all that happens at chosen nodes. With no tap, nothing here runs.

use std::io;

use crate::graph::dispatch::core::{Core, NodeState};
use crate::graph::dispatch::topology::Topology;
use crate::graph::{Context, DropReason, Network, NodeId, Packet, RunError};
use crate::settings::Value;
use crate::units::Time;

/// Where a tap's records go. An error ends the run, so that a file never has a silent gap.
pub(crate) trait Sink: Send {
    /// What it writes, as an error names it.
    fn describe(&self) -> &str;
    fn record(&mut self, record: &Record) -> io::Result<()>;
    fn flush(&mut self) -> io::Result<()>;
}

pub(crate) struct Record<'a> {
    pub time: Time,
    pub node: NodeId,
    pub what: Happening<'a>,
    topology: &'a Topology,
}

#[derive(Clone, Copy)]
pub(crate) enum Happening<'a> {
    Transfer { to: NodeId, packet: &'a Packet },
    Drop { reason: DropReason, packet: &'a Packet },
    Note { event: &'static str, details: &'a Value },
}

impl Record<'_> {
    pub fn name_of(&self, node: NodeId) -> &str {
        self.topology.name(node)
    }
}

pub(crate) struct Tap {
    chosen: Vec<bool>,
    sink: Box<dyn Sink>,
}

impl Core {
    #[cold]
    pub(crate) fn show_taps(&mut self, node: NodeId, what: Happening) {
        let other = if let Happening::Transfer { to, .. } = what { to } else { node };
        let (time, topology) = (self.now(), self.topology.clone());
        let record = Record { time, node, what, topology: &topology };
        self.use_taps(|tap| match tap.chosen[node.index()] || tap.chosen[other.index()] {
            true => tap.sink.record(&record),
            false => Ok(()),
        });
    }

    pub(crate) fn flush_taps(&mut self) {
        self.use_taps(|tap| tap.sink.flush());
    }

    fn use_taps(&mut self, mut work: impl FnMut(&mut Tap) -> io::Result<()>) {
        let failed = |(index, tap)| Some((index, work(tap).err()?));
        if let Some((index, error)) = self.taps.iter_mut().enumerate().find_map(failed) {
            let output = self.taps.remove(index).sink.describe().to_owned();
            self.fail(RunError::Output { time: self.now(), output, cause: error.to_string() });
        }
    }
}

impl Context<'_> {
    /// Tells any tap on this node of something that is not a packet's move.
    #[inline]
    pub(crate) fn note(&mut self, event: &'static str, details: impl FnOnce() -> Value) {
        if !self.core.taps.is_empty() {
            self.core.show_taps(self.node, Happening::Note { event, details: &details() });
        }
    }
}

impl Network {
    /// Shows `sink` what enters, leaves or happens at `nodes`.
    pub(crate) fn tap(&mut self, nodes: impl IntoIterator<Item = NodeId>, sink: Box<dyn Sink>) {
        let mut chosen = vec![false; self.nodes.len()];
        nodes.into_iter().for_each(|node| chosen[node.index()] = true);
        // A hop is looked at only if the node that it leaves is watched, and any may be that node.
        self.core.states.iter_mut().for_each(|state| state.add(NodeState::WATCHED));
        self.core.taps.push(Tap { chosen, sink });
    }

    /// The nodes that [`Builder::trace`](crate::graph::Builder::trace) chose, or else all.
    pub(crate) fn traced(&self) -> Vec<NodeId> {
        let topology = &self.core.topology;
        if topology.traced.is_empty() { topology.ids().collect() } else { topology.traced.clone() }
    }
}
