//! Real TCP connections through a network.

mod budget;
mod carrier;
mod connection;
mod dial;
mod outbox;
mod sockets;

use std::fmt;
use std::io;
use std::net::SocketAddr;

use super::bridge::{BridgeConfig, BridgeKeys, CORRUPT, Side, refuse_changes};
use crate::graph::{
    Context, DropReason, Inlet, Node, NodeId, Packet, RECEIPT_TOKEN, RESUME_TOKEN, Role,
    SegmentKind, Setup, Target,
};
use crate::nodes::BuiltIn;
use crate::settings::{Keys, Origin, Value, ValueError, keys};
use crate::units::{Size, bytes};
use carrier::Accepted;
pub(crate) use connection::Segment;
use connection::{Connection, Key};
use outbox::Outbox;
use sockets::Sockets;

/// Smaller ones would take far more memory than the bytes that they carry.
const LEAST_SEGMENT: Size = bytes(256);
const DEFAULT_SEGMENT: Size = bytes(1460);

keys! {
    pub(crate) struct OwnKeys {
        segment: Size [fixed, unlisted],
        reset: bool [command],
    }
}

type TcpKeys = (BridgeKeys, OwnKeys);

/// A bridge to real TCP programs: it [listens](Self::listen) for clients or
/// [connects](Self::connect) to a server, once for each client.
///
/// Each stream crosses the network as segments. One that is lost or damaged is retransmitted about a
/// round trip later, and holds up the bytes behind it, so none is ever lost, changed or swapped. A
/// half-close and a reset are carried through, and a reader that stalls blocks the writer.
///
/// There is no handshake, no acknowledgement on the wire and no congestion control. A bridge feeds
/// the first queue on its way as that drains, taking its connections in turn.
///
/// The command `reset: true` resets every connection that it has.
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
    outbox: Outbox,
    sockets: Option<Sockets>,
}

impl Tcp {
    /// Accepts clients on `address`. Port 0 picks a free one, and a port alone is on 127.0.0.1. The
    /// socket opens when the network is built.
    pub fn listen(address: impl fmt::Display) -> Self {
        Self { config: BridgeConfig::new(Side::Listen, address), ..Self::blank() }
    }

    /// Connects to the server at `address` for each client. Each address of a name is tried, and
    /// the name is looked up again if none answers. If all that fails, the client is reset.
    pub fn connect(address: impl fmt::Display) -> Self {
        Self { config: BridgeConfig::new(Side::Connect, address), ..Self::blank() }
    }

    /// Lets a connecting bridge start while its server's name does not resolve yet. By default the
    /// build fails then.
    #[must_use]
    pub fn wait_for_name(mut self, waits: bool) -> Self {
        self.config.waits_for_name = waits;
        self
    }

    /// Addresses a listening bridge's segments to a node, for devices that route by destination.
    #[must_use]
    pub fn to(mut self, destination: impl Into<Target>) -> Self {
        self.config.to = Some(destination.into());
        self
    }

    /// Sets how many connections a listening bridge has at once; further clients wait to be
    /// accepted. The default is 10,000.
    #[must_use]
    pub fn max_clients(mut self, max_clients: u32) -> Self {
        self.config.max_clients = max_clients;
        self
    }

    /// Sets the maximum segment size (MSS), which is all that links count of it. The default is 1,460,
    /// and the least 256.
    #[must_use]
    pub fn segment(mut self, size: Size) -> Self {
        self.outbox.segment = size;
        self
    }

    /// The address that a listening bridge is bound to, once its network is built.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.sockets.as_ref()?.local_addr()
    }

    /// How many connections it has now.
    pub fn connections(&self) -> usize {
        self.outbox.connections.len()
    }

    /// `peer` is a segment's source, or an input's destination.
    fn key(&self, peer: Option<NodeId>, packet: &Packet) -> Key {
        (peer.filter(|_| self.config.side == Side::Connect), packet.flow())
    }

    /// Whether `settings` ask for a reset.
    fn read_command(settings: &Value) -> Result<bool, ValueError> {
        refuse_changes(settings, &TcpKeys::TABLE)?;
        Ok(OwnKeys::read(settings, Origin::Command)?.reset == Some(true))
    }
}

fn check_segment(size: Size) -> Result<(), String> {
    if size < LEAST_SEGMENT { Err(format!("it must be at least {LEAST_SEGMENT}")) } else { Ok(()) }
}

impl Node for Tcp {
    fn on_packet(&mut self, mut packet: Packet, ctx: &mut Context) {
        if packet.is_corrupted() {
            return ctx.drop(packet, CORRUPT);
        }
        if packet.destination().is_some_and(|to| to != ctx.id()) {
            return ctx.drop(packet, DropReason::NO_ROUTE);
        }
        let is_first_copy = packet.is_stream() && ctx.acknowledge(&mut packet);
        let packet = ctx.deliver(packet);
        let Some(segment) = packet.value::<Segment>().filter(|_| is_first_copy) else { return };

        let key = self.key(packet.source(), &packet);
        if self.config.side == Side::Connect && !segment.follows_finish {
            self.outbox.connections.entry(key).or_insert_with(|| Connection::new(key.0));
        }
        if let Some(connection) = self.outbox.connections.get_mut(&key) {
            connection.receive(segment.clone(), |spare| self.sockets.as_ref()?.connect(key, spare));
            self.outbox.attend_to(key);
            self.outbox.pump(ctx);
        }
    }

    fn on_input(&mut self, input: Packet, ctx: &mut Context) {
        let (Some(signal), key) = (input.signal(), self.key(input.destination(), &input)) else {
            ctx.send(input);
            return;
        };
        if signal == SegmentKind::Open {
            let mut connection = Connection::new(self.config.destination);
            (connection.socket, connection.spare) = input.value().and_then(Accepted::take).unzip();
            self.outbox.connections.insert(key, connection);
        }
        if let Some(connection) = self.outbox.connections.get_mut(&key) {
            connection.send(signal, input);
            self.outbox.attend_to(key);
            self.outbox.pump(ctx);
        }
    }

    fn on_timer(&mut self, token: u64, ctx: &mut Context) {
        if ctx.is_users_timer() {
            return ctx.warn_of_unheard_timer();
        }
        match token {
            RECEIPT_TOKEN => self.outbox.take_receipt(ctx),
            RESUME_TOKEN => {}
            _ => self.outbox.on_timer(token),
        }
        self.outbox.pump(ctx);
    }

    fn set(&mut self, settings: &Value, ctx: &mut Context) -> Result<(), ValueError> {
        if Self::read_command(settings)? {
            let mut keys: Vec<_> = self.outbox.connections.keys().copied().collect();
            keys.sort_unstable();
            for key in keys {
                self.outbox.connections.entry(key).and_modify(Connection::reset);
                self.outbox.attend_to(key);
            }
            self.outbox.pump(ctx);
        }
        Ok(())
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        Self::read_command(settings).map(drop)
    }

    fn settings(&self) -> Value {
        self.keys().show()
    }

    fn kind(&self) -> &'static str {
        Self::TYPE
    }

    fn role(&self) -> Role {
        Role::End
    }

    fn prepare(&mut self, setup: &mut Setup) {
        self.config.prepare::<Self>(setup);
        setup.check("segment", check_segment(self.outbox.segment));
        setup.require_output();
    }

    fn is_live(&self) -> bool {
        true
    }

    fn open(&mut self, inlet: Inlet) -> io::Result<()> {
        self.sockets = Some(Sockets::open(&self.config, self.outbox.segment, inlet)?);
        Ok(())
    }
}

impl BuiltIn for Tcp {
    const TYPE: &str = "tcp";
    const ABOUT: &str = "A bridge to real TCP programs. It needs listen or connect.";
    type Keys = TcpKeys;

    fn blank() -> Self {
        let config = BridgeConfig::new(Side::Listen, "");
        Self { config, outbox: Outbox::new(DEFAULT_SEGMENT), sockets: None }
    }

    fn keys(&self) -> TcpKeys {
        let segment = Some(self.outbox.segment).filter(|&segment| segment != DEFAULT_SEGMENT);
        (self.config.keys(), OwnKeys { segment, reset: None })
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        if origin == Origin::Command {
            return self.accepts(settings);
        }
        let (bridge, own) = TcpKeys::read(settings, origin)?;
        let segment = own.segment.unwrap_or(DEFAULT_SEGMENT);
        check_segment(segment).map_err(|cause| settings.error_at("segment", cause))?;
        (self.config, self.outbox.segment) = (BridgeConfig::from_keys(bridge, settings)?, segment);
        Ok(())
    }
}

/// The same settings, with no socket.
impl Clone for Tcp {
    fn clone(&self) -> Self {
        Self {
            config: self.config.clone(),
            outbox: Outbox::new(self.outbox.segment),
            sockets: None,
        }
    }
}

impl fmt::Debug for Tcp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tcp {}", self.settings())
    }
}
