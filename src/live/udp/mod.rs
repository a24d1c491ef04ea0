//! Real UDP datagrams in and out of a network.

mod connector;
mod listener;
mod sessions;
mod socket;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod system;

use std::fmt;
use std::io;
use std::net::SocketAddr;

use super::address::Address;
use crate::graph::{Context, DropReason, Inlet, Node, NodeId, Packet, Role, Setup, Target};
use crate::nodes::Configure;
use crate::units::{Time, Value, ValueError, secs};
use connector::Connector;
use listener::Listener;
use sessions::Limits;

/// A bridge to real UDP programs: it [listens](Self::listen) for clients or
/// [connects](Self::connect) to a server.
///
/// A datagram becomes a packet of its payload's size, and each client is a flow. The server sees
/// each client as a port of its own, so every reply finds its way back. A packet that carries no
/// bytes, such as simulated cross traffic, is delivered here and not sent on.
///
/// ```no_run
/// use wirepace::{Channel, Clock, Network, Udp, ms};
///
/// let mut net = Network::builder();
/// net.chain()
///     .named("clients", Udp::listen("127.0.0.1:9000"))
///     .node(Channel::new().delay(ms(20)))
///     .named("server", Udp::connect("127.0.0.1:9001"))
///     .node(Channel::new().delay(ms(20)))
///     .node("clients");
/// net.build()?.run(Clock::paced(), None)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Udp {
    side: Option<(Side, Address)>,
    limits: Limits,
    to: Option<Target>,
    destination: Option<NodeId>,
    bridge: Option<Bridge>,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Listen,
    Connect,
}

enum Bridge {
    Listener(Listener),
    Connector(Connector),
}

impl Udp {
    /// Takes datagrams from any client on `address`, and sends each its replies. Port 0 picks a
    /// free one, and a port alone is on 127.0.0.1. The socket opens when the network is built.
    pub fn listen(address: impl fmt::Display) -> Self {
        Self { side: Some((Side::Listen, Address::new(address))), ..Self::blank() }
    }

    /// Sends datagrams to the server at `address`, and takes its replies. The server may be down,
    /// or restart, at any time. A host name is resolved once, when the network is built.
    pub fn connect(address: impl fmt::Display) -> Self {
        Self { side: Some((Side::Connect, Address::new(address))), ..Self::blank() }
    }

    /// Addresses a listening bridge's packets to a node, for devices that route by destination.
    #[must_use]
    pub fn to(self, destination: impl Into<Target>) -> Self {
        Self { to: Some(destination.into()), ..self }
    }

    /// Sets how long a silent client is remembered, in wall time. The default is 2 minutes.
    #[must_use]
    pub fn idle(mut self, idle: Time) -> Self {
        self.limits.idle = idle;
        self
    }

    /// Sets how many clients are remembered; the longest silent makes way for a new one. The
    /// default is 10,000. A connecting bridge keeps a socket for each.
    #[must_use]
    pub fn max_clients(mut self, max_clients: u32) -> Self {
        self.limits.max_clients = max_clients;
        self
    }

    /// The address that a listening bridge is bound to, once its network is built.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        match self.bridge.as_ref()? {
            Bridge::Listener(listener) => listener.local_addr(),
            Bridge::Connector(_) => None,
        }
    }

    /// How many clients it remembers now.
    pub fn clients(&self) -> usize {
        match &self.bridge {
            Some(Bridge::Listener(listener)) => listener.clients(),
            Some(Bridge::Connector(connector)) => connector.clients(),
            None => 0,
        }
    }

    /// The key at fault and the cause, if the settings make no sense.
    fn check(&self) -> Result<(), (&'static str, String)> {
        let Some((side, address)) = &self.side else {
            return Err(("listen", "a udp node needs `listen` or `connect`".into()));
        };
        match address.check().map_err(|cause| (side.key(), cause))? {
            0 if *side == Side::Connect => Err(("connect", "a server's port cannot be 0".into())),
            _ if *side == Side::Connect && self.to.is_some() => Err((
                "to",
                "a server's replies go to its clients, so only a listener takes it".into(),
            )),
            _ if self.limits.idle == Time::ZERO => Err(("idle", "it must be above zero".into())),
            _ if self.limits.max_clients == 0 => {
                Err(("max_clients", "it must be above zero".into()))
            }
            _ => Ok(()),
        }
    }
}

impl Side {
    fn key(self) -> &'static str {
        match self {
            Self::Listen => "listen",
            Self::Connect => "connect",
        }
    }
}

impl Node for Udp {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let for_another = packet.destination().is_some_and(|to| to != ctx.id());
        match &self.bridge {
            // Flows are numbered per listener, so another's reply would go to the wrong client.
            Some(Bridge::Listener(_)) if for_another => ctx.drop(packet, DropReason::NO_ROUTE),
            Some(Bridge::Listener(listener)) => listener.send(&ctx.deliver(packet)),
            Some(Bridge::Connector(connector)) => connector.send(&ctx.deliver(packet)),
            None => ctx.drop(packet, DropReason::DOWN),
        }
    }

    fn set(&mut self, settings: &Value, _: &mut Context) -> Result<(), ValueError> {
        self.configure(settings)
    }

    fn settings(&self) -> Value {
        Value::map(self.side.iter().map(|(side, address)| (side.key(), address.to_string().into())))
    }

    fn kind(&self) -> &'static str {
        "udp"
    }

    fn role(&self) -> Role {
        Role::End
    }

    fn prepare(&mut self, setup: &mut Setup) {
        if let Err((key, cause)) = self.check() {
            setup.check(key, Err(cause));
        }
        self.destination = self.to.take().and_then(|to| setup.find(to));
        if matches!(self.side, Some((Side::Listen, _))) {
            setup.require_output();
        }
    }

    fn is_live(&self) -> bool {
        true
    }

    fn open(&mut self, inlet: Inlet) -> io::Result<()> {
        self.bridge = match &self.side {
            Some((Side::Listen, at)) => {
                Some(Bridge::Listener(Listener::open(at, self.limits, self.destination, inlet)?))
            }
            Some((Side::Connect, to)) => {
                Some(Bridge::Connector(Connector::open(to, self.limits, inlet)?))
            }
            None => None,
        };
        Ok(())
    }
}

impl Configure for Udp {
    fn blank() -> Self {
        let limits = Limits { idle: secs(120), max_clients: 10_000 };
        Self { side: None, limits, to: None, destination: None, bridge: None }
    }

    fn configure(&mut self, settings: &Value) -> Result<(), ValueError> {
        let fields = settings.fields(&["listen", "connect", "to", "idle", "max_clients"])?;
        if let (Some(_), Some(entry)) = (&self.side, settings.entries().first()) {
            return Err(fields.error(&entry.key, "of a running udp node, only `up` can be changed"));
        }
        let side = match (fields.get("listen")?, fields.get("connect")?) {
            (Some(_), Some(_)) => {
                return Err(fields.error("connect", "a udp node listens or connects, not both"));
            }
            (Some(address), None) => Some((Side::Listen, address)),
            (None, connect) => connect.map(|address| (Side::Connect, address)),
        };
        let limits = Limits {
            idle: fields.get("idle")?.unwrap_or(self.limits.idle),
            max_clients: fields.get("max_clients")?.unwrap_or(self.limits.max_clients),
        };
        if self.side.is_none() {
            let to = fields.get::<String>("to")?.map(Target::from);
            let configured = Self { side, limits, to, ..Self::blank() };
            configured.check().map_err(|(key, cause)| fields.error(key, cause))?;
            *self = configured;
        }
        Ok(())
    }
}

impl fmt::Debug for Udp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Udp {}", self.settings())
    }
}
