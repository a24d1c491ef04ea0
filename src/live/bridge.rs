//! What UDP and TCP bridges share: which side they are on, and where.

use std::marker::PhantomData;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::{fmt, io};

use super::Address;
use super::address::leads_to;
use crate::engine::lock;
use crate::graph::{DropReason, Inlet, NodeId, Setup, Target};
use crate::settings::{Fields, Value, ValueError};

/// The system refused to send it, or said that nobody took it.
pub(super) const UNREACHABLE: DropReason = DropReason::new("unreachable");
/// It failed its checksum.
pub(super) const CORRUPT: DropReason = DropReason::new("corrupt");

/// The keys that both kinds of bridge have.
pub(super) const KEYS: [&str; 5] = ["listen", "connect", "wait_for_name", "to", "max_clients"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Side {
    Listen,
    Connect,
}

impl Side {
    fn key(self) -> &'static str {
        match self {
            Self::Listen => "listen",
            Self::Connect => "connect",
        }
    }
}

pub(super) struct BridgeConfig {
    pub side: Side,
    pub address: Address,
    pub to: Option<Target>,
    /// The node that `to` names, once the network is built.
    pub destination: Option<NodeId>,
    pub max_clients: u32,
    pub waits_for_name: bool,
    pub siblings: Arc<Siblings>,
}

/// Where a network's bridges of one protocol listen and connect. Only the first address of a name
/// may join two of them, so that no other sends packets in a circle.
#[derive(Default)]
pub(super) struct Siblings {
    servers: Mutex<Vec<Address>>,
    listeners: Mutex<Vec<SocketAddr>>,
}

/// Gives each kind of bridge siblings of its own.
struct SiblingsOf<N>(Arc<Siblings>, PhantomData<fn() -> N>);

impl<N> Default for SiblingsOf<N> {
    fn default() -> Self {
        Self(Arc::default(), PhantomData)
    }
}

impl Siblings {
    pub fn listen_at(&self, to: SocketAddr) -> bool {
        lock(&self.listeners).iter().any(|&listener| leads_to(to, listener))
    }

    fn connect_to(&self, listener: SocketAddr) -> bool {
        let servers = lock(&self.servers);
        let mut servers = servers.iter().filter(|server| server.check() == Ok(listener.port()));
        servers.any(|server| server.resolve().is_ok_and(|to| leads_to(to, listener)))
    }
}

impl BridgeConfig {
    pub fn new(side: Side, address: impl fmt::Display) -> Self {
        Self {
            side,
            address: Address::new(address),
            to: None,
            destination: None,
            max_clients: 10_000,
            waits_for_name: false,
            siblings: Arc::default(),
        }
    }

    pub fn read(fields: Fields) -> Result<Self, ValueError> {
        let mut config = match (fields.get::<Address>("listen")?, fields.get::<Address>("connect")?)
        {
            (Some(address), None) => Self { address, ..Self::new(Side::Listen, "") },
            (None, Some(address)) => Self { address, ..Self::new(Side::Connect, "") },
            (None, None) => {
                return Err(fields.error("listen", "a bridge needs `listen` or `connect`"));
            }
            _ => return Err(fields.error("connect", "a bridge listens or connects, not both")),
        };
        config.to = fields.get::<String>("to")?.map(Target::from);
        config.max_clients = fields.get("max_clients")?.unwrap_or(config.max_clients);
        config.waits_for_name = fields.get("wait_for_name")?.unwrap_or_default();
        config.check().map_err(|(key, cause)| fields.error(key, cause))?;
        Ok(config)
    }

    /// The key at fault and the cause, if the settings make no sense.
    fn check(&self) -> Result<(), (&'static str, String)> {
        let port = self.address.check().map_err(|cause| (self.side.key(), cause))?;
        let (key, cause) = match self.side {
            Side::Connect if port == 0 => ("connect", "a server's port cannot be 0"),
            Side::Connect if self.to.is_some() => {
                ("to", "a server's replies go to its clients, so only a listener takes it")
            }
            Side::Listen if self.waits_for_name => {
                ("wait_for_name", "only a server's name can be waited for, so it needs `connect`")
            }
            _ if self.max_clients == 0 => ("max_clients", "it must be above zero"),
            _ => return Ok(()),
        };
        Err((key, cause.to_owned()))
    }

    /// `N` is the kind of bridge.
    pub fn prepare<N: 'static>(&mut self, setup: &mut Setup) {
        if let Err((key, cause)) = self.check() {
            setup.check(key, Err(cause));
        }
        self.destination = self.to.take().and_then(|to| setup.find(to));
        self.siblings = setup.shared::<SiblingsOf<N>>().0.clone();
        if self.side == Side::Connect {
            lock(&self.siblings.servers).push(self.address.clone());
        }
    }

    /// Has `bind` listen on each address of the name, all on one port. It returns its socket, and
    /// where that is bound. Only the first address must work.
    pub fn listen<S>(
        &self,
        inlet: &Inlet,
        bind: impl Fn(SocketAddr) -> io::Result<(S, SocketAddr)>,
    ) -> io::Result<Vec<(S, SocketAddr)>> {
        let addresses = self.address.resolve_all()?;
        let first = bind(addresses[0]).map_err(|e| self.address.explain("listen on", &e))?;
        let (port, mut bound) = (first.1.port(), vec![first]);
        for mut address in addresses.into_iter().skip(1) {
            address.set_port(port);
            match (!self.siblings.connect_to(address)).then(|| bind(address)) {
                Some(Ok(further)) => bound.push(further),
                Some(Err(error)) if error.kind() == io::ErrorKind::AddrInUse => {
                    inlet.warn(Address::new(address).explain("also listen on", &error))
                }
                // A name may have addresses of other machines, or of a family that this one lacks.
                Some(Err(_)) | None => {}
            }
        }
        lock(&self.siblings.listeners).extend(bound.iter().map(|&(_, address)| address));
        Ok(bound)
    }

    pub fn settings(&self) -> Value {
        Value::map([(self.side.key(), self.address.to_string().into())])
    }
}

/// Refuses any key of a running live node but the `changeable`.
pub(super) fn refuse_changes(settings: &Value, changeable: &[&str]) -> Result<(), ValueError> {
    match settings.entries().iter().find(|entry| !changeable.contains(&entry.key.as_str())) {
        None => Ok(()),
        Some(entry) => {
            let others: String = changeable.iter().map(|key| format!(" and `{key}`")).collect();
            Err(entry
                .value
                .error(format!("while it runs, only `up`{others} can be set"))
                .within(&entry.key))
        }
    }
}
