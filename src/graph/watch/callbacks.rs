//! What callbacks are shown.

use std::collections::HashMap;

use crate::engine::EventId;
use crate::graph::{DropReason, Measured, NodeId, Packet};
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

pub(crate) type TransferHook = Box<dyn FnMut(&Transfer) + Send>;
pub(crate) type DropHook = Box<dyn FnMut(&Dropped) + Send>;
pub(crate) type MeasureHook = Box<dyn FnMut(&Measured) + Send>;
pub(crate) type EventHook = Box<dyn FnMut(&EventInfo) + Send>;

/// Callbacks of one sort, each for one node or for all.
pub(crate) struct Hooks<H> {
    for_all: Vec<H>,
    by_node: HashMap<NodeId, Vec<H>>,
}

impl<H> Hooks<H> {
    pub fn new() -> Self {
        Self { for_all: Vec::new(), by_node: HashMap::new() }
    }

    pub fn add(&mut self, node: Option<NodeId>, hook: H) {
        match node {
            Some(node) => self.by_node.entry(node).or_default().push(hook),
            None => self.for_all.push(hook),
        }
    }

    pub fn watch(&self, node: NodeId) -> bool {
        !self.for_all.is_empty() || self.by_node.contains_key(&node)
    }

    pub fn of(&mut self, node: NodeId) -> impl Iterator<Item = &mut H> {
        self.by_node.get_mut(&node).into_iter().flatten().chain(&mut self.for_all)
    }
}
