//! Real IP packets in and out of a network, through a TUN device.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "unsupported.rs")]
mod device;
#[cfg(target_os = "linux")]
mod outflow;
#[cfg(target_os = "linux")]
mod spares;

use std::net::IpAddr;
use std::sync::Arc;
use std::{fmt, io};

use ipnet::IpNet;

use super::bridge::refuse_changes;
use crate::fabric::addresses::Owners;
use crate::graph::{
    Change, Context, DropReason, Inlet, Live, Node, NodeId, Packet, Role, Scope, Setup, Target,
};
use crate::nodes::{BuiltIn, Peer, built_in_methods};
use crate::packet::IpHeader;
use crate::settings::{
    FromValue, Keys, NAMES, Origin, Schema, Setting, Value, ValueError, Written, keys,
};
use crate::units::{Size, bytes};
#[cfg(not(target_os = "linux"))]
use device::Device;
#[cfg(target_os = "linux")]
pub(super) use {
    device::{Device, Injector},
    outflow::{Outflow, SentSoFar},
};

keys! {
    pub(crate) struct TunKeys {
        netns: String [fixed],
        /// Such as 10.9.0.1/24.
        address: Addresses [fixed, required],
        mtu: Size [fixed],
        routes: Vec<String> [fixed],
        device: String [fixed],
        to: Peer [fixed],
    }
}

pub(super) const IPV6_LEAST_MTU: Size = bytes(1280);

/// A bridge to a whole network stack, on Linux: a TUN device, in a network namespace of its own or
/// in this process's. It needs root, unless the namespace is a path to one of a user namespace of yours. A
/// `Lab` needs none.
///
/// Each IP packet on the wire is one packet of its full size, whatever offloads carried it to the
/// device. Its flow is a hash of its addresses, protocol and ports, and its destination is the tun
/// or the router that has its destination address. The device goes with the network, even after SIGKILL.
///
/// ```no_run
/// use wirepace::{Channel, Clock, Network, Tun, ms};
///
/// let mut net = Network::builder();
/// net.chain()
///     .named("left", Tun::new("10.9.0.1/24").netns("left"))
///     .node(Channel::new().delay(ms(20)))
///     .named("right", Tun::new("10.9.0.2/24").netns("right"))
///     .node(Channel::new().delay(ms(20)))
///     .node("left");
/// net.build()?.run(Clock::paced(), None)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Tun {
    netns: Option<String>,
    addresses: Vec<String>,
    mtu: Size,
    routes: Option<Vec<String>>,
    name: Option<String>,
    to: Option<Target>,
    gateway: Option<NodeId>,
    owners: Arc<Owners>,
    device: Option<Device>,
    gate: Option<Box<dyn Gate>>,
}

/// Sees each packet before the kernel does.
pub(super) trait Gate: Send {
    /// Returns whether the kernel is to get it now.
    fn admits(&mut self, packet: &Packet) -> bool;

    fn flush(&mut self);
}

/// A tun's settings, checked.
#[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only Linux opens one"))]
pub(super) struct Plan<'a> {
    pub netns: Option<&'a str>,
    pub name: Option<&'a str>,
    pub mtu: u16,
    pub addresses: Vec<IpNet>,
    pub routes: Vec<IpNet>,
}

impl Tun {
    /// A device with this IPv4 or IPv6 address, such as `10.9.0.1/24`.
    pub fn new(address: impl fmt::Display) -> Self {
        Self::blank().and_address(address)
    }

    /// Gives it a further address.
    #[must_use]
    pub fn and_address(mut self, address: impl fmt::Display) -> Self {
        self.addresses.push(address.to_string());
        self
    }

    /// Puts it in the namespace that `ip netns` knows by this name, or in that of this absolute
    /// path. A named one that does not exist is made, and is deleted when the network is dropped.
    #[must_use]
    pub fn netns(self, netns: impl Into<String>) -> Self {
        Self { netns: Some(netns.into()), ..self }
    }

    /// Sets its MTU. The default is 1,500 bytes.
    #[must_use]
    pub fn mtu(self, mtu: Size) -> Self {
        Self { mtu, ..self }
    }

    /// Sets the networks that are routed into it, besides those of its addresses. The default is
    /// none, or with a [namespace](Self::netns), all that have no other route.
    #[must_use]
    pub fn routes<R: fmt::Display>(self, routes: impl IntoIterator<Item = R>) -> Self {
        Self { routes: Some(routes.into_iter().map(|route| route.to_string()).collect()), ..self }
    }

    /// Names the device. The default is the first free one of `wirepace0`, `wirepace1`, ….
    #[must_use]
    pub fn device(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Sets the destination of packets whose address no tun has.
    #[must_use]
    pub fn to(self, gateway: impl Into<Target>) -> Self {
        Self { to: Some(gateway.into()), ..self }
    }

    /// `None` unless it is open.
    #[cfg(target_os = "linux")]
    pub(super) fn outflow(&self) -> Option<Outflow> {
        self.device.as_ref().map(Device::outflow)
    }

    /// For one that is open. `make` is given its device and its MTU.
    #[cfg(target_os = "linux")]
    pub(super) fn guard<G: Gate + 'static>(
        &mut self,
        make: impl FnOnce(&Device, u16) -> io::Result<G>,
    ) -> io::Result<()> {
        let device = self.device.as_ref().ok_or(io::ErrorKind::NotConnected)?;
        self.gate = Some(Box::new(make(device, self.mtu.as_bytes() as u16)?));
        Ok(())
    }

    fn from_keys(keys: TunKeys) -> Self {
        let blank = Self::blank();
        Self {
            netns: keys.netns,
            addresses: keys.address.map(|all| all.0).unwrap_or_default(),
            mtu: keys.mtu.unwrap_or(blank.mtu),
            routes: keys.routes,
            name: keys.device,
            to: keys.to.map(|to| to.0),
            ..blank
        }
    }

    /// The error has the key at fault and the cause.
    fn checked(&self) -> Result<Plan<'_>, (&'static str, String)> {
        let read = |key, texts: &[String]| -> Result<Vec<IpNet>, _> {
            let parse =
                |text: &String| text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            let refuse = |text: &String| {
                format!(
                    "`{}` is not of the form `10.9.0.1/24` or `fd00::1/64`",
                    text.escape_debug()
                )
            };
            texts.iter().map(|text| parse(text).map_err(|_| (key, refuse(text)))).collect()
        };
        let addresses = read("address", &self.addresses)?;
        let everything = |address: &IpNet| IpNet::new_assert(address.addr(), 0);
        let mut routes = match &self.routes {
            Some(routes) => read("routes", routes)?,
            None => addresses.iter().filter(|_| self.netns.is_some()).map(everything).collect(),
        };
        for route in &mut routes {
            *route = route.trunc();
        }
        routes.sort();
        routes.dedup();

        let is_word = |name: &str| {
            !name.starts_with(['-', '.']) && !name.is_empty() && !name.contains(['/', '\0'])
        };
        let is_device = |name: &str| {
            is_word(name)
                && name.len() < 16
                && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        let has_ipv6 = addresses.iter().any(|address| address.addr().is_ipv6());
        let (netns, name) = (self.netns.as_deref(), self.name.as_deref());
        let (key, cause) = match u16::try_from(self.mtu.as_bytes()) {
            _ if addresses.is_empty() => ("address", "a tun needs one, such as `10.9.0.1/24`"),
            _ if netns.is_some_and(|netns| !netns.starts_with('/') && !is_word(netns)) => (
                "netns",
                "it must be a name that starts with neither `-` nor `.`, or an absolute path",
            ),
            _ if !name.is_none_or(is_device) => {
                ("device", "it must be up to 15 letters, digits, `-`, `_` and `.`")
            }
            Ok(_) if has_ipv6 && self.mtu < IPV6_LEAST_MTU => ("mtu", "IPv6 needs at least 1280B"),
            Ok(mtu @ 576..) => return Ok(Plan { netns, name, mtu, addresses, routes }),
            _ => ("mtu", "it must be from 576B to 65535B"),
        };
        Err((key, cause.to_owned()))
    }
}

impl Node for Tun {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        // A broadcast may bring what is meant for another.
        if packet.destination().is_some_and(|to| to != ctx.id()) {
            return ctx.drop(packet, DropReason::NO_ROUTE);
        }
        let packet = ctx.deliver(packet);
        if let Some(device) = &mut self.device
            && self.gate.as_mut().is_none_or(|gate| gate.admits(&packet))
        {
            device.write(&packet);
            device.recycle(packet);
        }
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::End
    }

    fn prepare(&mut self, setup: &mut Setup) {
        (self.owners, self.gateway) =
            (setup.shared(), self.to.clone().and_then(|to| setup.find(to)));
        let addresses = self.checked().map(|plan| plan.addresses).unwrap_or_else(|(key, cause)| {
            setup.check(key, Err(cause));
            Vec::new()
        });
        for address in &addresses {
            Owners::claim(address.addr(), setup);
        }
        setup.require_output();
    }

    fn live(&mut self) -> Option<&mut dyn Live> {
        Some(self)
    }
}

impl Live for Tun {
    fn open(&mut self, inlet: Inlet) -> io::Result<()> {
        let plan = self.checked().map_err(|(_, cause)| io::Error::other(cause))?;
        let (owners, gateway) = (self.owners.all(), self.gateway);
        let subnets =
            plan.addresses.iter().filter(|own| own.addr().is_ipv4() && own.prefix_len() < 31);
        let broadcasts = Vec::from_iter(subnets.map(IpNet::broadcast));
        let address = move |mut packet: Packet, to, _: &_| {
            if let Some(&header) = packet.ip().filter(|_| broadcasts.contains(&to)) {
                packet = packet.with_ip(IpHeader { is_broadcast: true, ..header });
            }
            Some(owners.get(&to).copied().or(gateway).into_iter().fold(packet, Packet::to))
        };
        self.device = Some(Device::open(&plan, inlet, address)?);
        Ok(())
    }

    fn flush(&mut self) {
        self.device.iter_mut().for_each(Device::flush);
        if let Some(gate) = &mut self.gate {
            gate.flush();
        }
    }
}

impl BuiltIn for Tun {
    const TYPE: &str = "tun";
    const ABOUT: &str = "A bridge to a network stack, on Linux.";
    type Keys = TunKeys;

    fn blank() -> Self {
        Self {
            netns: None,
            addresses: Vec::new(),
            mtu: bytes(1500),
            routes: None,
            name: None,
            to: None,
            gateway: None,
            owners: Arc::default(),
            device: None,
            gate: None,
        }
    }

    fn keys(&self) -> TunKeys {
        TunKeys {
            netns: self.netns.clone(),
            address: Some(Addresses(self.addresses.clone())),
            mtu: Some(self.mtu),
            routes: self.routes.clone(),
            device: self.name.clone(),
            to: self.to.clone().map(Peer),
        }
    }

    fn plan_change(&self, settings: &Value, _: Scope) -> Result<Change, ValueError> {
        refuse_changes(settings, &TunKeys::TABLE).map(|()| Change::new(|_: &mut Self, _| {}))
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        if origin == Origin::Command {
            return refuse_changes(settings, &TunKeys::TABLE);
        }
        let described = Self::from_keys(TunKeys::read(settings, origin)?);
        described.checked().map_err(|(key, cause)| settings.error_at(key, cause))?;
        *self = described;
        Ok(())
    }
}

/// The same settings, with no device.
impl Clone for Tun {
    fn clone(&self) -> Self {
        Self::from_keys(self.keys())
    }
}

/// Shown as a list, even of one.
pub(crate) struct Addresses(Vec<String>);

impl FromValue for Addresses {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Vec::from_value(value).map(Self)
    }
}

impl Setting for Addresses {
    const SCHEMA: Schema = NAMES;
}

impl Written for Addresses {
    fn show(&self) -> Value {
        Value::list(self.0.iter().map(Written::show))
    }
}

impl fmt::Debug for Tun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tun {}", self.settings())
    }
}
