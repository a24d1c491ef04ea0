//! Routed networks: hosts, switches and routers, and the load on them.
//!
//! [`Builder::link`] joins two devices with an [`Interface`] at each end, and a [`Layout`] makes a whole
//! topology. Frames take the shortest path, and routes follow failures. A [`Host`] sends
//! [`Message`]s of any size and runs [`Job`]s on its [`Processor`]. A [`Flow`] is background load, as
//! packets or as a fluid. Devices are nodes of the one graph, so chains, commands and reports apply to them.

pub(crate) mod addresses;
mod cpu;
mod flow;
mod forwarder;
mod hop;
mod host;
mod interface;
mod ip;
pub(crate) mod kernel;
#[cfg(any(feature = "scenario", all(feature = "live", target_os = "linux")))]
pub(crate) mod lab_limits;
mod layout;
mod links;
mod map;
mod message;
mod operations;
mod port;
mod position;
mod rerouting;
mod routes;
pub(crate) mod sites;
mod subnet;
mod timing;
mod token;

use std::sync::Arc;

use crate::graph::{Builder, Context, FlowReport, NodeId, Overlay, Packet, Setup};
use crate::nodes::node_types;
use crate::settings::{keywords, serde_by_value};
use crate::units::{Size, Time};
pub use cpu::{Job, JobReport, Processor};
pub use flow::Flow;
pub use forwarder::{Forwarder, Router, Switch};
pub use host::Host;
pub use interface::Interface;
pub use ip::{Nat, NatKind};
pub use layout::Layout;
pub use message::{Delivery, Latency, Message, MessageLost};
#[cfg(feature = "scenario")]
pub(crate) use port::LinkKeys;
pub(crate) use position::Position;
pub use routes::Routing;
pub use subnet::Subnet;
pub use timing::TimingTable;
#[cfg(feature = "scenario")]
pub(crate) use timing::Timings;

node_types!(Host, Switch, Router, Interface, Subnet, Flow);
serde_by_value!(Profile, Latency, Routing);

/// The rules by which frames are timed between devices.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// As on real links: a frame is serialised once per link, leaves as soon as it can and is not
    /// padded, and a full buffer drops it. Waiting jobs gain priority with age.
    #[default]
    Physical,
    /// As in mrnes: a frame waits for a slot at its source, is serialised at both ends of each link
    /// and is padded, and buffers have no limit. Priority is strict.
    Mrnes,
}

keywords!(Profile {
    "physical" => Physical,
    "mrnes" => Mrnes,
});

impl Builder {
    /// Sets the rules by which devices time frames. The default is [`Profile::Physical`].
    #[must_use]
    pub fn profile(mut self, profile: Profile) -> Self {
        self.overlay::<Fabric>().profile = profile;
        self
    }

    /// Sets whether devices spread flows over all their shortest routes, by a hash of source, destination
    /// and flow. They do by default, except in the mrnes profile. Otherwise they take the route whose link was
    /// described first.
    #[must_use]
    pub fn ecmp(mut self, ecmp: bool) -> Self {
        self.overlay::<Fabric>().ecmp = Some(ecmp);
        self
    }

    /// Sets what routes have the least of. The default is [`Routing::Hops`].
    #[must_use]
    pub fn routing(mut self, routing: Routing) -> Self {
        self.overlay::<Fabric>().routing = routing;
        self
    }

    /// Sets how long routes take to follow a node that goes down or up. Meanwhile frames take the old
    /// ones, and may be lost. The default is no time.
    #[must_use]
    pub fn convergence(mut self, delay: Time) -> Self {
        self.overlay::<Fabric>().convergence.delay = delay;
        self
    }

    /// Adds a table of times, in place of any for the same model and operation.
    pub fn timing(&mut self, table: TimingTable) -> &mut Self {
        match table.check() {
            Ok(()) => Arc::make_mut(&mut self.overlay::<Fabric>().timings).insert(table),
            Err(cause) => self.fault(table.model(), cause),
        }
        self
    }

    /// Ends the run once every message of every [`Host::messages`] is delivered or lost.
    #[cfg(feature = "scenario")]
    pub(crate) fn end_with_messages(&mut self) {
        self.overlay::<Fabric>().post.ends_run = true;
    }
}

#[derive(Default)]
pub(crate) struct Fabric {
    profile: Profile,
    timings: Arc<timing::Timings>,
    map: map::Map,
    routes: routes::Routes,
    routing: Routing,
    /// `None` leaves it to the profile.
    ecmp: Option<bool>,
    convergence: rerouting::Convergence,
    ip: ip::Ip,
    ports: Vec<port::Port>,
    subnets: Vec<subnet::Medium>,
    hosts: Vec<host::HostState>,
    forwarders: Vec<operations::Operations>,
    flows: flow::Flows,
    post: message::Messages,
    jobs: slab::Slab<cpu::Admitted>,
    complaints: hop::Warned,
    /// What is no larger than this needs no look at its route's MTUs.
    least_mtu: Option<Size>,
}

impl Fabric {
    #[inline(always)]
    fn lend<T>(ctx: &mut Context, work: impl FnOnce(&mut Self, &mut Context) -> T) -> T {
        ctx.with_overlay(work)
    }

    #[inline]
    fn is_mrnes(&self) -> bool {
        self.profile == Profile::Mrnes
    }
}

impl Overlay for Fabric {
    fn prepare(&mut self, setup: &mut Setup) {
        self.routes.ecmp = self.ecmp.unwrap_or(!self.is_mrnes());
        self.map.survey(&mut self.ports, setup);
        self.attach_flows(setup);
        self.check_operations(setup);
        if self.post.ends_run && self.post.open_sources == 0 {
            setup.fault_of_whole(
                "duration",
                "`messages` needs traffic with a `measure` or a `latency`",
            );
        }
        (0..self.ports.len()).for_each(|port| self.retune(port));
        // Connections are checked against the routes that there are when every node is up.
        self.map.edges.iter_mut().for_each(|edge| (edge.is_whole, edge.is_usable) = (true, true));
        self.weigh_edges();
        self.warn_of_unweighed_edges(setup);
    }

    fn on_start(&mut self, ctx: &mut Context) {
        let changes = self.map.changes(ctx);
        self.reroute(&changes, ctx);
    }

    fn after_command(&mut self, has_switched: bool, ctx: &mut Context) {
        if std::mem::take(&mut self.routes.are_weights_stale) {
            self.weigh_edges();
        }
        if has_switched {
            self.follow_switching(ctx);
        }
        if self.flows.is_stale {
            self.share_bandwidth(ctx);
        }
    }

    fn flows(&self) -> Vec<(NodeId, FlowReport)> {
        self.flows.reports()
    }

    fn has_own_queue(&self, device: NodeId) -> bool {
        self.map.is_host(device)
            && self.map.edges_from(device).any(|edge| self.map.edge(edge).egress.is_some())
    }

    fn route_mtu(
        &mut self,
        device: NodeId,
        packet: &Packet,
        ctx: &Context,
    ) -> Option<Option<Size>> {
        self.routes
            .path(&self.map, device, packet, ctx)
            .map(|path| self.known_mtu(&path, packet, ctx.now()))
    }

    fn learn_mtu(&mut self, destination: NodeId, mtu: Size, ctx: &Context) {
        self.note_mtu((ctx.id(), destination), mtu, ctx.now());
    }
}
