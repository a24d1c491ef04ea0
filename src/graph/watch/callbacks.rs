//! What callbacks are shown.

use crate::engine::EventId;
use crate::graph::{DropReason, Packet};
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

pub(crate) type EventHook = Box<dyn FnMut(&EventInfo) + Send>;
