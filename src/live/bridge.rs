//! What UDP and TCP bridges share: which side they are on, and where.

use std::collections::HashMap;
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::{fmt, io};

use super::Address;
use super::address::leads_to;
use super::io_thread::IoThread;
use crate::engine::lock;
use crate::graph::{DropReason, Inlet, NodeId, Setup, Target};
use crate::nodes::Peer;
use crate::settings::{Origin, Table, Value, ValueError, keys};

/// The system refused to send it, or said that nobody took it.
pub(super) const UNREACHABLE: DropReason = DropReason::new("unreachable");
/// It failed its checksum.
pub(super) const CORRUPT: DropReason = DropReason::new("corrupt");

const DEFAULT_MAX_CLIENTS: u32 = 10_000;

keys! {
    /// The keys that both kinds of bridge have.
    pub(crate) struct BridgeKeys {
        listen: Address [fixed],
        connect: Address [fixed],
        /// Start before the server's name resolves.
        wait_for_name: bool [fixed],
        /// The destination of a listener's packets.
        to: Peer [fixed],
        max_clients: u32 [fixed],
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Listen,
    Connect,
}

impl Mode {
    fn key(self) -> &'static str {
        match self {
            Self::Listen => "listen",
            Self::Connect => "connect",
        }
    }
}

#[derive(Clone)]
pub(super) struct BridgeConfig {
    pub side: Mode,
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
    io_threads: Mutex<HashMap<&'static str, Weak<IoThread>>>,
}

/// Gives each kind of bridge siblings of its own.
struct SiblingsOf<N>(Arc<Siblings>, PhantomData<fn() -> N>);

impl<N> Default for SiblingsOf<N> {
    fn default() -> Self {
        Self(Arc::default(), PhantomData)
    }
}

impl Siblings {
    /// One thread serves all that ask for this name, however many ports they have.
    pub fn io_thread(&self, name: &'static str) -> io::Result<Arc<IoThread>> {
        let mut all = lock(&self.io_threads);
        let shared = all.entry(name).or_default();
        let thread = shared.upgrade().map_or_else(|| IoThread::start(name).map(Arc::new), Ok)?;
        *shared = Arc::downgrade(&thread);
        Ok(thread)
    }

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
    pub fn new(side: Mode, address: impl fmt::Display) -> Self {
        Self {
            side,
            address: Address::new(address),
            to: None,
            destination: None,
            max_clients: DEFAULT_MAX_CLIENTS,
            waits_for_name: false,
            siblings: Arc::default(),
        }
    }

    /// `keys` were read from `settings`.
    pub fn from_keys(keys: BridgeKeys, settings: &Value) -> Result<Self, ValueError> {
        let (side, address) = match (keys.listen, keys.connect) {
            (Some(address), None) => (Mode::Listen, address),
            (None, Some(address)) => (Mode::Connect, address),
            (None, None) => {
                return Err(settings.error_at("listen", "a bridge needs `listen` or `connect`"));
            }
            _ => return Err(settings.error_at("connect", "a bridge listens or connects, not both")),
        };
        let config = Self {
            address,
            to: keys.to.map(|to| to.0),
            max_clients: keys.max_clients.unwrap_or(DEFAULT_MAX_CLIENTS),
            waits_for_name: keys.wait_for_name.unwrap_or_default(),
            ..Self::new(side, "")
        };
        config.check().map_err(|(key, cause)| settings.error_at(key, cause))?;
        Ok(config)
    }

    pub fn keys(&self) -> BridgeKeys {
        let address = |side| (self.side == side).then(|| self.address.clone());
        BridgeKeys {
            listen: address(Mode::Listen),
            connect: address(Mode::Connect),
            wait_for_name: self.waits_for_name.then_some(true),
            to: self.to.clone().map(Peer),
            max_clients: Some(self.max_clients).filter(|&most| most != DEFAULT_MAX_CLIENTS),
        }
    }

    /// The key at fault and the cause, if the settings make no sense.
    fn check(&self) -> Result<(), (&'static str, String)> {
        let port = self.address.check().map_err(|cause| (self.side.key(), cause))?;
        let (key, cause) = match self.side {
            Mode::Connect if port == 0 => ("connect", "a server's port cannot be 0"),
            Mode::Connect if self.to.is_some() => {
                ("to", "a server's replies go to its clients, so only a listener takes it")
            }
            Mode::Listen if self.waits_for_name => {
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
        self.destination = self.to.clone().and_then(|to| setup.find(to));
        self.siblings = setup.shared::<SiblingsOf<N>>().0.clone();
        if self.side == Mode::Connect {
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
}

/// Refuses the keys of a command that a running live node cannot change.
pub(super) fn refuse_changes(settings: &Value, table: &Table) -> Result<(), ValueError> {
    let changeable = table.names(Origin::Command);
    let Some(entry) = settings.entries().iter().find(|entry| !changeable.contains(&&*entry.key))
    else {
        return Ok(());
    };
    let cause = match changeable.is_empty() {
        true => "while it runs, only `up` can be set",
        false if table.names(Origin::File).contains(&&*entry.key) => "it is fixed while it runs",
        false => return entry.check_key(&changeable),
    };
    Err(entry.value.error(cause).within(&entry.key))
}

/// The setters of a bridge's `config` that mean the same for both protocols.
macro_rules! common_setters {
    () => {
        /// Lets a connecting bridge start while its server's name does not resolve yet. By default the
        /// build fails then.
        #[must_use]
        pub fn wait_for_name(mut self, waits: bool) -> Self {
            self.config.waits_for_name = waits;
            self
        }

        /// Addresses a listening bridge's packets to a node, for devices that route by destination.
        #[must_use]
        pub fn to(mut self, destination: impl Into<$crate::graph::Target>) -> Self {
            self.config.to = Some(destination.into());
            self
        }
    };
}
pub(super) use common_setters;
