//! What devices do with IP packets: routers, ICMP, NAT, broadcasts and path MTUs.

mod flood;
mod fragments;
mod mtu;
mod nat;
mod router;
mod settings;

use rustc_hash::FxHashMap;

use crate::graph::NodeId;
use crate::units::{Size, Time};
pub(super) use router::RouterState;
pub(super) use settings::{IpSettings, RouterKeys};
pub use settings::{Nat, NatKind};

#[derive(Default)]
pub(super) struct Ip {
    /// By forwarder. A switch has none.
    pub routers: Vec<Option<Box<RouterState>>>,
    router_count: u32,
    pub lans: flood::Lans,
    /// What each source has been told of its route to a destination, and when.
    learnt: FxHashMap<(NodeId, NodeId), (Size, Time)>,
}
