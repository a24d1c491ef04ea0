//! Running any program behind an emulated link.

mod addresses;
mod program;
mod publish;
mod relay;
mod resolvers;

use std::sync::Arc;
use std::{fmt, io};

use ipnet::IpNet;
use nix::net::if_::if_nametoindex;

use super::io_thread::IoThread;
use super::link::{self, Layout, names};
use super::namespace::{Namespace, Netlink, Route, Sandbox};
use super::tun::{Device, Outflow, Plan};
use super::{Tun, descriptors};
use crate::graph::Network;
use crate::nodes::{Filter, Link};
use crate::settings::{Value, ValueError};
use crate::units::Size;
use addresses::{Addresses, DEVICE, Role};
pub use publish::Published;
use relay::{Checkpoint, Relay};

/// Ahead of a tun's own routes, and behind those that choose a congestion control.
const METRIC: u32 = 2;

/// What a [`Shell`] is to be like.
#[derive(Debug, Clone, Default)]
#[allow(missing_docs, reason = "each is the flag of its name")]
pub struct ShellOptions {
    pub nat: bool,
    pub mtu: Option<Size>,
    pub congestion: Option<String>,
    pub publish: Vec<Published>,
    pub only: Option<Filter>,
}

/// What `wirepace shell` is made of: a program in a network namespace, whose only way out is a network
/// between two [`Tun`] nodes, and at its far end a relay to the machine.
pub struct Shell {
    options: ShellOptions,
    addresses: Addresses,
    sandbox: Sandbox,
    far: Arc<Namespace>,
    /// Once it has been attached: the relay, and what leaves the inside.
    relay: Option<Arc<Relay>>,
    outflow: Option<Outflow>,
    io: IoThread,
}

impl Shell {
    /// Makes the namespaces, and picks free addresses.
    pub fn new(options: ShellOptions) -> io::Result<Self> {
        descriptors::raise_limit();
        let (sandbox, far) =
            (Sandbox::new(&[resolvers::FILE], None)?, Arc::new(Namespace::anonymous()?));
        // The sandbox has warned of this, if it fails.
        _ = far.inherit_settings();
        let fits_ipv6 = options.mtu.is_none_or(|mtu| mtu >= super::tun::IPV6_LEAST_MTU);
        let has_ipv6 = fits_ipv6 && far.has_ipv6();
        let addresses = Addresses::choose(has_ipv6, options.nat, !far.is_rootless())?;
        Ok(Self {
            options,
            addresses,
            sandbox,
            far,
            relay: None,
            outflow: None,
            io: IoThread::start("wirepace-relay")?,
        })
    }

    /// The keys of its scenario: a tun at each end of `link`.
    pub fn scenario(&self, link: &Link) -> Result<Value, ValueError> {
        let Layout { nodes: [mut up, mut down], .. } = link.layout(false)?;
        let mut bypasses = Vec::new();
        for (path, [name, end]) in
            [(&mut up, ["up_only", "outside"]), (&mut down, ["down_only", "inside"])]
        {
            if let Some(filter) = &self.options.only {
                let filters = Value::map([(path[0].0.clone(), filter.to_string().into())]);
                path.insert(
                    0,
                    (name.into(), Value::map([("type", "scatter".into()), ("filters", filters)])),
                );
                bypasses.push(vec![name, end]);
            }
        }
        let mut inside = self.tun(Role::Inside, &self.sandbox.namespace);
        let everything = self.everything().filter(|_| self.options.nat);
        inside.insert("routes", Value::list(everything.map(|route| route.to_string().into())));
        inside.insert("to", "outside".into());
        let mut outside = self.tun(Role::Host, &self.far);
        outside.insert("routes", Value::list([]));
        let [inside, outside] = [("inside", inside), ("outside", outside)]
            .map(|(name, keys)| vec![(name.to_owned(), keys)]);
        let path = [&inside, &up, &outside, &down];
        let round_trip = [path.map(names).concat(), names(&inside)].concat();
        Ok(link::scenario(&path, [round_trip].into_iter().chain(bypasses)))
    }

    fn everything(&self) -> impl Iterator<Item = IpNet> {
        self.addresses.all(Role::Host).map(|ip| IpNet::new_assert(ip, 0).trunc())
    }

    fn tun(&self, role: Role, namespace: &Namespace) -> Value {
        let addresses = self.addresses.on_subnet(role).map(|address| address.to_string().into());
        Value::sparse_map([
            ("type", Some("tun".into())),
            ("address", Some(Value::list(addresses))),
            ("netns", Some(namespace.path().into())),
            ("device", Some(DEVICE.into())),
            ("mtu", self.options.mtu.map(Value::from)),
        ])
    }

    /// Puts the relay behind the network of its [`scenario`](Self::scenario), and returns the ports that it
    /// has published. With `asks_for_ecn`, TCP inside does so whatever the machine's does.
    pub fn attach(
        &mut self,
        network: &mut Network,
        asks_for_ecn: bool,
    ) -> io::Result<Vec<Published>> {
        let ends = network.find("inside").zip(network.find("outside"));
        let (inside, outside) =
            ends.ok_or_else(|| io::Error::other("a shell needs its nodes `inside` and `outside`"))?;
        self.add_routes()?;
        let (addresses, far, mut made) = (self.addresses, &self.far, None);
        let checkpoint = |device: &Device, mtu| {
            let relay =
                made.insert(Arc::new(Relay::new(addresses, far.clone(), device, inside))).clone();
            let (name, addresses_there) = (
                format!("wirepace-{:x}", addresses.slot),
                addresses.on_subnet(Role::Direct).collect(),
            );
            let mut plan = Plan {
                netns: None,
                name: Some(&name),
                mtu,
                addresses: addresses_there,
                routes: Vec::new(),
            };
            plan.addresses
                .retain(|address| address.addr().is_ipv4() || Namespace::own().has_ipv6());
            let open = || {
                Device::open(&plan, relay.inlet.clone(), move |packet, _, _| {
                    Some(packet.to(inside))
                })
            };
            let direct = (!far.is_rootless()).then(open).transpose()?;
            Ok(Checkpoint { relay, runtime: self.io.runtime().clone(), direct })
        };
        let tun = network
            .node_mut::<Tun>(outside)
            .ok_or_else(|| io::Error::other("a shell's `outside` must be a tun"))?;
        tun.guard(checkpoint)?;
        self.relay = made;
        self.outflow = network.node_mut::<Tun>(inside).and_then(|tun| tun.outflow());

        let mut warnings = std::mem::take(&mut self.sandbox.warnings);
        let ecn = [&*self.sandbox.namespace, far]
            .into_iter()
            .filter(|_| asks_for_ecn)
            .try_for_each(|end| end.set("ipv4/tcp_ecn", "1"));
        warnings.extend(ecn.err().map(|error| format!("TCP may not ask for ECN: {error}")));
        warnings.extend(self.show_resolvers().err());
        for warning in &warnings {
            network.warn(&format!("`inside`: {warning}"));
        }
        let _entered = self.io.runtime().enter();
        let open = |port: &Published| {
            self.relay.as_ref().map(|relay| port.open(relay, &self.sandbox.namespace))
        };
        self.options.publish.iter().filter_map(open).collect()
    }

    /// The far namespace takes every address but the inside's as its own.
    fn add_routes(&self) -> io::Result<()> {
        let across = |role| self.addresses.all(role).map(IpNet::from);
        // IPv4 looks in the local and the main table at once, where the subnet's own route would win.
        let own =
            self.everything().chain(self.addresses.on_subnet(Role::Host).map(|own| own.trunc()));
        let added = self.far.enter(|| {
            let (netlink, device) = (Netlink::open()?, Some(if_nametoindex(DEVICE)?));
            let routes =
                across(Role::Inside).map(|to| (to, device)).chain(own.map(|to| (to, None)));
            routes.into_iter().try_for_each(|(to, device)| {
                netlink.add_route(Route {
                    to,
                    device,
                    metric: METRIC,
                    is_first: true,
                    congestion: None,
                })
            })
        });
        added.map_err(|error| {
            io::Error::new(error.kind(), format!("adding the shell's routes failed: {error}"))
        })?;
        let Some(name) = &self.options.congestion else { return Ok(()) };
        let onward = self.everything().filter(|_| self.options.nat);
        let near = [Role::Host, Role::Direct, Role::Visitor].into_iter().flat_map(across);
        self.sandbox.namespace.use_congestion(name, DEVICE, near.chain(onward), false)?;
        self.far.use_congestion(name, DEVICE, across(Role::Inside), true)
    }

    /// The error is a warning.
    fn show_resolvers(&self) -> Result<(), String> {
        let shown = self.sandbox.replace(resolvers::FILE, &resolvers::file_inside(&self.addresses));
        shown.map_err(|error| {
            format!("names will not resolve, since {} cannot be replaced: {error}", resolvers::FILE)
        })
    }
}

impl fmt::Debug for Shell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shell")
            .field("host", &self.addresses.of(Role::Host, false))
            .finish_non_exhaustive()
    }
}
