//! What callbacks are shown.

use std::fmt;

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
    pub(in crate::graph) names: NameTable<'a>,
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
    pub(in crate::graph) names: NameTable<'a>,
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
    pub(in crate::graph) names: NameTable<'a>,
}

#[derive(Clone, Copy)]
pub(in crate::graph) struct NameTable<'a>(pub &'a Topology);

impl fmt::Debug for NameTable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

macro_rules! name_look_ups {
    ($($shown:ident),*) => {$(
        impl<'a> $shown<'a> {
            /// The name of the node that sent the packet.
            pub fn source(&self) -> Option<&'a str> {
                Some(self.names.0.name(self.packet.source()?))
            }

            /// The name of the node that the packet is addressed to.
            pub fn destination(&self) -> Option<&'a str> {
                Some(self.names.0.name(self.packet.destination()?))
            }

            /// The name of the item of [connections](crate::Builder::connections) that the packet is a segment of.
            pub fn item(&self) -> Option<&'a str> {
                self.names.0.item(self.packet.tcp()?.item.checked_sub(1)? as usize)
            }
        }
    )*};
}

name_look_ups!(Transfer, Delivered, Dropped);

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
