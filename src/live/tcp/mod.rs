//! Real TCP connections through a network.

mod budget;
mod carrier;
mod connection;
mod dial;
mod events;
mod faults;
mod listening;
mod part;
mod reset;
mod shaper;
mod sockets;
mod tunnel;

use std::fmt;
use std::io;
use std::net::SocketAddr;

use rustc_hash::FxHashMap;

use super::bridge::{BridgeConfig, BridgeKeys, Mode, common_setters, refuse_changes};
use crate::graph::{Change, Context, Inlet, Live, Node, Packet, Role, Scope, Setup};
use crate::nodes::{BuiltIn, built_in_methods};
use crate::settings::{Keys, Origin, Value, ValueError, keys, update};
use crate::transport::Congestion;
use crate::units::{Size, bytes};
use connection::{Connection, Key};
use events::Session;
pub(super) use faults::Fault;
use faults::{FaultKeys, Faults};
use part::Part;
use reset::PendingReset;
use sockets::Sockets;

/// Smaller ones would take far more memory than the bytes that they carry.
const LEAST_SEGMENT: Size = bytes(256);
/// That of a route with Ethernet's MTU.
const USUAL_SEGMENT: Size = bytes(1448);
const ONLY_A_LISTENER: &str = "the listener chooses it for both ends of a connection";

keys! {
    pub(crate) struct OwnKeys {
        segment: Size [fixed],
        /// That of a listener's new connections. The default is cubic.
        congestion: Option<Congestion>,
        /// Resets every connection.
        reset: bool [command],
        /// Closes every connection.
        close: bool [command],
        /// Takes every fault away.
        clear: bool [command],
    }
}

type TcpKeys = ((BridgeKeys, OwnKeys), FaultKeys);

/// A bridge to real TCP programs: it [listens](Self::listen) for clients or
/// [connects](Self::connect) to a server, once for each client.
///
/// Each stream crosses the network over the [model's TCP](crate::transport), with its handshake, headers,
/// slow start and loss recovery. So there must be a route back for the ACKs. No byte is lost, changed or
/// swapped, a half-close and a reset are carried through, and a reader that stalls blocks the writer.
///
/// Commands give its connections the faults that a [`Link`](super::Link) has, by the same words, and
/// `reset: true` or `close: true` ends them all.
///
/// ```no_run
/// use wirepace::{Channel, Clock, Network, Tcp, ms};
///
/// let mut net = Network::builder();
/// net.chain()
///     .named("clients", Tcp::listen("127.0.0.1:8080"))
///     .node(Channel::new().delay(ms(20)).loss(0.01))
///     .named("server", Tcp::connect("127.0.0.1:80"))
///     .node(Channel::new().delay(ms(20)))
///     .node("clients");
/// net.build()?.run(Clock::paced(), None)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Tcp {
    config: BridgeConfig,
    congestion: Option<Congestion>,
    faults: Faults,
    segment: Option<Size>,
    sessions: FxHashMap<Key, Box<Session>>,
    resets: FxHashMap<Key, Box<PendingReset>>,
    /// Those whose sockets have gathered parts to write.
    unflushed: Vec<Key>,
    /// In a replay on a slower network: what a server said before its client's SYN has arrived.
    early: FxHashMap<Key, Vec<Part>>,
    /// Set while it is a proxy's, whose link does nothing.
    pub(super) has_no_link: bool,
    sockets: Option<Sockets>,
    taken: Size,
}

impl Tcp {
    /// Accepts clients on `address`. Port 0 picks a free one, and a port alone is on 127.0.0.1. The
    /// socket opens when the network is built.
    pub fn listen(address: impl fmt::Display) -> Self {
        Self { config: BridgeConfig::new(Mode::Listen, address), ..Self::blank() }
    }

    /// Connects to the server at `address` for each client. Each address of a name is tried, and
    /// the name is looked up again if none answers. If all that fails, the client is reset.
    pub fn connect(address: impl fmt::Display) -> Self {
        Self { config: BridgeConfig::new(Mode::Connect, address), ..Self::blank() }
    }

    common_setters!();

    /// Sets how many connections a listening bridge has at once; further clients wait to be
    /// accepted. The default is 10,000.
    #[must_use]
    pub fn max_clients(mut self, max_clients: u32) -> Self {
        self.config.max_clients = max_clients;
        self
    }

    /// Limits the data in a segment (MSS), to no less than 256 bytes. By default segments fit the route's
    /// MTU, or else 1,500 bytes.
    #[must_use]
    pub fn segment(mut self, size: Size) -> Self {
        self.segment = Some(size);
        self
    }

    /// Sets the congestion control of a listening bridge's connections, at both ends. The default is CUBIC.
    #[must_use]
    pub fn congestion(self, congestion: Congestion) -> Self {
        Self { congestion: Some(congestion), ..self }
    }

    /// The address that a listening bridge is bound to, once its network is built.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.sockets.as_ref()?.local_addr()
    }

    /// How many connections it has now.
    pub fn connections(&self) -> usize {
        self.sessions.len()
    }

    /// How much it has taken from its real peers, whether or not it has sent that on.
    pub fn taken(&self) -> Size {
        self.taken
    }

    /// How many of its connections have yet to deliver what they have taken.
    #[cfg(feature = "files")]
    pub(crate) fn sending(&self) -> usize {
        self.sessions.values().filter(|session| session.is_sending()).count()
    }

    /// Its own keys among `settings`, and the faults that it would then have.
    fn read_changes(
        &self,
        settings: &Value,
        origin: Origin,
    ) -> Result<((BridgeKeys, OwnKeys), Faults), ValueError> {
        if origin == Origin::Command {
            refuse_changes(settings, &TcpKeys::TABLE)?;
        }
        let keys = <(BridgeKeys, OwnKeys)>::take(settings.fields(&TcpKeys::TABLE.names(origin))?)?;
        let connects = keys.0.connect.is_some() || self.config.side == Mode::Connect;
        if connects && matches!(keys.1.congestion, Some(Some(_))) {
            return Err(settings.error_at("congestion", ONLY_A_LISTENER));
        }
        let faults = match keys.1.clear {
            Some(true) => Faults::default().changed_by(settings),
            _ => self.faults.changed_by(settings),
        };
        Ok((keys, faults?))
    }

    /// Those of its real sockets.
    #[cfg(feature = "http")]
    pub(crate) fn bytes_read_and_written(&self) -> [u64; 2] {
        self.sockets.as_ref().map(Sockets::totals).unwrap_or_default()
    }

    pub(super) fn is_listener(&self) -> bool {
        self.config.side == Mode::Listen
    }
}

fn check_segment(size: Option<Size>) -> Result<(), String> {
    match size.is_some_and(|size| size < LEAST_SEGMENT) {
        true => Err(format!("it must be at least {LEAST_SEGMENT}")),
        false => Ok(()),
    }
}

impl Node for Tcp {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        self.take_packet(packet, ctx);
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        match ctx.due_timer() {
            Some(timer) => self.take_timer(timer, ctx),
            None => ctx.warn_of_unheard_timer(),
        }
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::End
    }

    fn prepare(&mut self, setup: &mut Setup) {
        self.config.prepare::<Self>(setup);
        setup.check("segment", check_segment(self.segment));
        if self.congestion.is_some() && !self.is_listener() {
            setup.check("congestion", Err(ONLY_A_LISTENER.into()));
        }
        setup.require_output();
    }

    fn live(&mut self) -> Option<&mut dyn Live> {
        Some(self)
    }
}

impl Live for Tcp {
    fn open(&mut self, inlet: Inlet) -> io::Result<()> {
        let sockets = Sockets::open(&self.config, self.segment.unwrap_or(USUAL_SEGMENT), inlet)?;
        self.sockets.insert(sockets).set_refusing(self.faults.refuse_all(), Vec::new());
        Ok(())
    }

    fn on_input(&mut self, input: Packet, ctx: &mut Context) {
        self.take_input(input, ctx);
    }

    fn flush(&mut self) {
        self.flush_sockets();
    }
}

impl BuiltIn for Tcp {
    const TYPE: &str = "tcp";
    const ABOUT: &str = "A bridge to real TCP programs. It needs listen or connect.";
    type Keys = TcpKeys;

    fn blank() -> Self {
        Self {
            config: BridgeConfig::new(Mode::Listen, ""),
            congestion: None,
            faults: Faults::default(),
            segment: None,
            sessions: FxHashMap::default(),
            resets: FxHashMap::default(),
            unflushed: Vec::new(),
            early: FxHashMap::default(),
            has_no_link: false,
            sockets: None,
            taken: bytes(0),
        }
    }

    fn keys(&self) -> TcpKeys {
        let (segment, congestion) = (self.segment, self.congestion.clone().map(Some));
        let own = OwnKeys { segment, congestion, ..OwnKeys::default() };
        ((self.config.keys(), own), self.faults.keys())
    }

    fn plan_change(&self, settings: &Value, _: Scope) -> Result<Change, ValueError> {
        let ((_, own), faults) = self.read_changes(settings, Origin::Command)?;
        // Listening again can fail.
        let listeners =
            self.sockets.as_ref().map(|all| all.listeners_for(faults.refuse_all())).transpose();
        let listeners = listeners.map_err(|error| settings.error_at("refuse", error))?;
        let ending: Option<fn(&mut Connection)> = match (own.reset, own.close) {
            (Some(true), _) => Some(Connection::abort),
            (_, Some(true)) => Some(Connection::close),
            _ => None,
        };
        Ok(Change::new(move |bridge: &mut Self, ctx| {
            if let Some((sockets, listeners)) = bridge.sockets.as_mut().zip(listeners) {
                sockets.set_refusing(faults.refuse_all(), listeners);
            }
            bridge.faults = faults;
            update(&mut bridge.congestion, own.congestion);
            bridge.revise_connections(ending, ctx);
        }))
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        let ((bridge, own), faults) = self.read_changes(settings, origin)?;
        if origin == Origin::File {
            check_segment(own.segment).map_err(|cause| settings.error_at("segment", cause))?;
            self.config = BridgeConfig::from_keys(bridge, settings)?;
            self.segment = own.segment;
        }
        self.faults = faults;
        update(&mut self.congestion, own.congestion);
        Ok(())
    }
}

/// The same settings, with no socket.
impl Clone for Tcp {
    fn clone(&self) -> Self {
        Self {
            config: self.config.clone(),
            congestion: self.congestion.clone(),
            faults: self.faults.clone(),
            segment: self.segment,
            ..Self::blank()
        }
    }
}

impl fmt::Debug for Tcp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tcp {}", self.settings())
    }
}
