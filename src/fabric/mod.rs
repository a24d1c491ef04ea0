//! Routed networks: hosts, switches and routers, and the load on them.
//!
//! [`Builder::link`] joins two devices with an [`Interface`] at each end, and a [`Layout`] makes a whole
//! topology. Frames take the shortest path, and routes follow failures. A [`Host`] sends
//! [`Message`]s of any size and runs [`Job`]s on its [`Processor`]. A [`Flow`] is background load, as
//! packets or as a fluid. Devices are nodes of the one graph, so chains, commands and reports apply to them.

pub(crate) mod addresses;
mod bottlenecks;
mod cpu;
mod flow;
mod forwarder;
mod hop;
mod host;
mod interface;
mod ip;
pub(crate) mod kernel;
pub(crate) mod lab_limits;
mod layout;
mod legs;
mod links;
mod map;
mod medium;
mod message;
mod multihoming;
mod onward;
mod operations;
mod port;
mod position;
mod rerouting;
mod routes;
pub(crate) mod sites;
mod subnet;
mod timer;
mod timing;

use std::sync::Arc;

use crate::graph::{
    Builder, Context, ModelReport, Network, News, NodeChange, NodeId, Nodes, Service, Setup,
};
use crate::nodes::link::Direction;
use crate::nodes::node_types;
use crate::settings::{Value, ValueError, keywords, serde_by_value};
use crate::units::{Size, Time};
pub use cpu::{Job, JobReport, Processor};
pub use flow::Flow;
pub use forwarder::{Forwarder, Router, Switch};
pub use host::Host;
pub use interface::Interface;
pub(crate) use interface::LinkKeys;
pub use ip::{Nat, NatKind};
pub use layout::Layout;
pub(crate) use legs::Leg;
pub use links::LinkEnds;
use map::Kind;
pub use message::{Delivery, Latency, Message, MessageLost};
pub(crate) use onward::Shortcut;
pub(crate) use position::Position;
pub use routes::Routing;
pub use subnet::Subnet;
pub use timing::TimingTable;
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
        self.service::<Fabric>().profile = profile;
        self
    }

    /// Sets whether devices spread flows over all their shortest routes, by a hash of source, destination
    /// and flow. They do by default, except in the mrnes profile. Otherwise they take the route whose link was
    /// described first.
    #[must_use]
    pub fn ecmp(mut self, ecmp: bool) -> Self {
        self.service::<Fabric>().ecmp = Some(ecmp);
        self
    }

    /// Sets what routes have the least of. The default is [`Routing::Hops`].
    #[must_use]
    pub fn routing(mut self, routing: Routing) -> Self {
        self.service::<Fabric>().routing = routing;
        self
    }

    /// Sets how long routes take to follow a node that goes down or up. Meanwhile frames take the old
    /// ones, and may be lost. The default is no time.
    #[must_use]
    pub fn convergence(mut self, delay: Time) -> Self {
        self.service::<Fabric>().convergence.delay = delay;
        self
    }

    /// Adds a table of times, in place of any for the same model and operation.
    pub fn timing(&mut self, table: TimingTable) -> &mut Self {
        match table.check() {
            Ok(()) => Arc::make_mut(&mut self.service::<Fabric>().timings).insert(table),
            Err(cause) => self.fault(table.model(), cause),
        }
        self
    }

    /// Ends the run once every message of every [`Host::messages`] is delivered or lost.
    pub(crate) fn end_with_messages(&mut self) {
        self.service::<Fabric>().post.ends_run = true;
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
    subnets: Vec<medium::Medium>,
    hosts: Vec<host::HostState>,
    forwarders: Vec<operations::Operations>,
    flows: flow::Flows,
    post: message::Messages,
    jobs: slab::Slab<cpu::Admitted>,
    warned: hop::Warned,
    /// The hosts that have several addresses, until the network is built.
    multihomed: Vec<(NodeId, Vec<std::net::IpAddr>)>,
    /// The interfaces whose queues are `auto`, and are to be given their limits.
    unsized_queues: Vec<NodeId>,
    has_started: bool,
    has_routers: bool,
    /// What is no larger than this needs no look at its route's MTUs.
    least_mtu: Option<Size>,
}

impl Fabric {
    #[inline(always)]
    fn with<T>(ctx: &mut Context, work: impl FnOnce(&mut Self, &mut Context) -> T) -> T {
        work(&mut ctx.service(), ctx)
    }

    #[inline]
    fn is_mrnes(&self) -> bool {
        self.profile == Profile::Mrnes
    }
}

impl Service for Fabric {
    fn prepare(&mut self, nodes: &mut Nodes, setup: &mut Setup) {
        self.routes.ecmp = self.ecmp.unwrap_or(!self.is_mrnes());
        self.map.survey(&mut self.ports, setup);
        self.attach_flows(setup);
        self.check_operations(setup);
        self.check_ports(setup);
        self.bind_addresses(setup);
        if self.post.ends_run && self.post.open_sources == 0 {
            setup.fault_of_whole(
                "duration",
                "`messages` needs traffic with a `measure` or a `latency`",
            );
        }
        self.weigh_edges(nodes, setup.scope());
        self.warn_of_unrouted_nodes(setup);
        self.flows.is_stale = true;
    }

    fn update(&mut self, news: &News, nodes: &mut Nodes, ctx: &mut Context) {
        for node in std::mem::take(&mut self.unsized_queues) {
            if let Some(interface) = nodes.get_as::<Interface>(node) {
                interface.size_queue(self, &mut ctx.of(node));
            }
        }
        for &node in &news.changed {
            let kind = self.map.kind(node);
            self.routes.are_steps_stale |= matches!(kind, Kind::Forwarder(_));
            self.flows.is_stale |=
                matches!(kind, Kind::Interface(_) | Kind::Subnet(_) | Kind::Relay);
            self.routes.are_weights_stale |= self.routing == Routing::Latency
                && matches!(kind, Kind::Forwarder(_) | Kind::Subnet(_) | Kind::Relay);
        }
        if std::mem::take(&mut self.routes.are_weights_stale) {
            self.weigh_edges(nodes, ctx.scope());
        }
        if !news.switched.is_empty() {
            self.follow_switching(&news.switched, ctx);
        }
        if std::mem::take(&mut self.routes.are_steps_stale) || !news.switched.is_empty() {
            ctx.forget_steps();
        }
        self.has_started = true;
        self.flows.is_stale |= news.has_parted;
        self.share_bandwidth(nodes, ctx);
    }

    /// A word that names a direction is for that end of an interface's link.
    fn expand(
        &self,
        nodes: &mut Vec<NodeId>,
        settings: &Value,
        _: &Network,
    ) -> Result<Vec<NodeChange>, (NodeId, ValueError)> {
        Ok(if Direction::is_named_in(settings) {
            self.by_direction(nodes, settings)
        } else {
            Vec::new()
        })
    }

    fn ends_on(&self, device: NodeId) -> Option<Vec<NodeId>> {
        let edges = self
            .map
            .is_host(device)
            .then(|| self.map.edges_from(device))?
            .map(|edge| self.map.edge(edge));
        Some(
            edges
                .filter(|edge| edge.egress.is_none() && self.map.kind(edge.to) == Kind::Leaf)
                .map(|edge| edge.to)
                .collect(),
        )
    }

    fn report(&self, report: &mut ModelReport, _: &Network) {
        report.flows = self.flows.reports();
    }
}
