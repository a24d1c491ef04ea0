//! What callbacks are shown.

use crate::engine::EventId;
use crate::graph::dispatch::topology::Topology;
use crate::graph::{DropReason, NodeId, Packet};
use crate::units::Time;

/// A packet passing from one node to the next.
#[derive(Debug)]
#[non_exhaustive]
pub struct Transfer<'a> {
    /// When it leaves the one node and reaches the other.
    pub time: Time,
    /// The name of the node it leaves.
    pub from: &'a str,
    /// The name of the node it reaches.
    pub to: &'a str,
    /// The packet.
    pub packet: &'a Packet,
}

/// A packet ending its journey at a node.
#[derive(Debug)]
#[non_exhaustive]
pub struct Delivered<'a> {
    /// When. The packet's latency is this less its send time.
    pub time: Time,
    /// The name of the node that receives it.
    pub node: &'a str,
    /// The packet.
    pub packet: &'a Packet,
}

/// A packet being dropped.
#[derive(Debug)]
#[non_exhaustive]
pub struct Dropped<'a> {
    /// When.
    pub time: Time,
    /// The name of the node that drops it.
    pub node: &'a str,
    /// Why.
    pub reason: DropReason,
    /// The packet.
    pub packet: &'a Packet,
}

/// An event that is about to run, or has just run.
#[derive(Debug)]
#[non_exhaustive]
pub struct EventInfo<'a> {
    /// Its time.
    pub time: Time,
    /// The name of the node whose timer it is, or that a packet leaves; `None` for a closure.
    pub node: Option<&'a str>,
    /// The id of a timer or a closure; `None` for a packet.
    pub id: Option<EventId>,
}

type EventHook = Box<dyn FnMut(&EventInfo) + Send>;

/// The hooks that are called around every event.
#[derive(Default)]
pub(crate) struct EventHooks {
    pub before: Vec<EventHook>,
    pub after: Vec<EventHook>,
    /// Of the event that is running: its time, its node and its id.
    event: (Time, Option<NodeId>, Option<EventId>),
}

impl EventHooks {
    #[cold]
    pub fn begin(&mut self, event: (Time, Option<NodeId>, Option<EventId>), topology: &Topology) {
        self.event = event;
        let info = self.info(topology);
        for hook in &mut self.before {
            hook(&info);
        }
    }

    #[cold]
    pub fn end(&mut self, topology: &Topology) {
        let info = self.info(topology);
        for hook in &mut self.after {
            hook(&info);
        }
    }

    fn info<'a>(&self, topology: &'a Topology) -> EventInfo<'a> {
        let (time, node, id) = self.event;
        EventInfo { time, node: node.map(|node| topology.name(node)), id }
    }
}
