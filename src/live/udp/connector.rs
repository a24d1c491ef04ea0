//! The server's side of a bridge: a socket for each client, so that replies can be told apart.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use tokio::net::UdpSocket;
use tokio::runtime;
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;

use super::sessions::{self, Limits, Presence, Sessions};
use super::socket::{self, Datagram, Peer};
use super::{system, tftp};
use crate::engine::lock;
use crate::graph::{DropReason, Inlet, NodeId, Packet};
use crate::live::bridge::{Site, UNREACHABLE};
use crate::live::descriptors;
use crate::live::edge::Edge;
use crate::live::upstream::Upstream;

/// It came to a client's port, but not from the server's address.
const STRANGER: DropReason = DropReason::new("stranger");
/// No file descriptor was left for its client.
const NO_SOCKET: DropReason = DropReason::new("no_socket");
/// When every address of a name has failed, they are left alone for this long.
const FAILOVER_PAUSE: Duration = Duration::from_millis(200);
const MAX_FAILOVERS: usize = 256;
/// A server that has moved may leave only silence, so its name is then looked up this often.
const SILENCE_PERIOD: Duration = Duration::from_secs(2);

/// The node that a client's packets come from, and their flow.
type Client = (NodeId, u32);

pub(super) struct Connector {
    shared: Arc<Shared>,
    _edge: Edge,
}

/// What the engine's thread and the sockets' thread both use.
struct Shared {
    upstream: Upstream,
    sessions: Mutex<Sessions<Client, Session>>,
    failovers: Arc<Semaphore>,
    no_failover_until: Mutex<Instant>,
    /// Whether anything was sent, and anything heard, in this `SILENCE_PERIOD`.
    has_sent: AtomicBool,
    has_heard: AtomicBool,
    has_met_stranger: AtomicBool,
    inlet: Inlet,
    runtime: runtime::Handle,
}

struct Session {
    socket: Arc<UdpSocket>,
    server: SocketAddr,
    receiver: AbortHandle,
    presence: Weak<Presence>,
    transfer: tftp::Transfer,
    /// With a name: the last datagram, until anything answers it.
    unanswered: Option<Attempt>,
}

/// A datagram on its way to some address of a name.
struct Attempt {
    bytes: Vec<u8>,
    traffic_class: u8,
    presence: Weak<Presence>,
    failures: Vec<(SocketAddr, io::Error)>,
}

impl sessions::Session for Session {
    fn holders(&self) -> usize {
        self.presence.strong_count()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.receiver.abort();
    }
}

impl Connector {
    pub fn open(site: &Site, limits: Limits, inlet: Inlet) -> io::Result<Self> {
        let (upstream, edge) = (Upstream::open(site, inlet.clone())?, Edge::start("wirepace-udp")?);
        // Sends nothing, but finds a missing route or address family before the run does.
        let (mut tried, mut outcome) = (Vec::new(), Ok(()));
        while let Some(server) = upstream.next(&tried) {
            outcome = socket::toward(edge.runtime(), server).map(|_| upstream.prefer(server));
            if outcome.is_ok() || site.waits_for_name {
                outcome = Ok(());
                break;
            }
            tried.push(server);
        }
        outcome.map_err(|error| site.address.explain("reach", &error))?;

        let shared = Arc::new(Shared {
            upstream,
            sessions: Sessions::new(limits).into(),
            failovers: Semaphore::new(MAX_FAILOVERS).into(),
            no_failover_until: Instant::now().into(),
            has_sent: false.into(),
            has_heard: false.into(),
            has_met_stranger: false.into(),
            inlet,
            runtime: edge.runtime().clone(),
        });
        let swept = shared.clone();
        edge.runtime().spawn(limits.sweep(move || drop(lock(&swept.sessions).expire())));
        if shared.upstream.is_name {
            edge.runtime().spawn(shared.clone().look_up_while_silent());
        }
        Ok(Self { shared, _edge: edge })
    }

    pub fn clients(&self) -> usize {
        lock(&self.shared.sessions).len()
    }

    pub fn send(&self, packet: &Packet) {
        let shared = &self.shared;
        let (Some(datagram), Some(source)) = (Datagram::of(packet, &shared.inlet), packet.source())
        else {
            return;
        };
        let client = (source, packet.flow());
        let presence = packet.shared_value().as_ref().map(Arc::downgrade).unwrap_or_default();
        let attempt = shared.upstream.is_name.then(|| Attempt {
            bytes: datagram.bytes.to_vec(),
            traffic_class: datagram.traffic_class,
            presence: presence.clone(),
            failures: Vec::new(),
        });
        // A client stays with its address for as long as that answers, or the name has it.
        let present = lock(&shared.sessions).get(client).and_then(|session| {
            let stays = session.unanswered.is_none() || shared.upstream.has(session.server);
            stays.then_some(session.server)
        });
        match present.or_else(|| shared.upstream.next(&[])) {
            Some(server) => shared.send(client, server, datagram, presence, attempt),
            None => attempt.into_iter().for_each(|attempt| shared.fail_over(client, attempt)),
        }
    }
}

impl Shared {
    fn send(
        self: &Arc<Self>,
        client: Client,
        server: SocketAddr,
        datagram: Datagram,
        presence: Weak<Presence>,
        attempt: Option<Attempt>,
    ) {
        let mut sessions = lock(&self.sessions);
        if sessions.get(client).is_none_or(|session| session.server != server) {
            match self.open_session(client, server, presence) {
                Ok(session) => drop(sessions.insert(client, session, &self.inlet)),
                Err(error) => return self.on_failure(client, server, error, attempt),
            }
        }
        let Some(session) = sessions.touch(client) else { return };
        let (socket, mut to) = (session.socket.clone(), server);
        to.set_port(session.transfer.port_for(datagram.bytes).unwrap_or(server.port()));
        session.unanswered = attempt.filter(|_| to == server);
        drop(sessions);
        self.has_sent.store(true, Ordering::Relaxed);
        let send = || system::send(&socket, datagram, to);
        socket::send(&self.inlet, send, |error| self.on_socket_error(client, server, error));
    }

    fn open_session(
        self: &Arc<Self>,
        client: Client,
        server: SocketAddr,
        presence: Weak<Presence>,
    ) -> io::Result<Session> {
        let socket = Arc::new(socket::toward(&self.runtime, server)?);
        let replies = self.clone().receive(socket.clone(), client, server);
        let (receiver, transfer) = (self.runtime.spawn(replies).abort_handle(), Default::default());
        Ok(Session { socket, server, receiver, presence, transfer, unanswered: None })
    }

    async fn receive(self: Arc<Self>, socket: Arc<UdpSocket>, client: Client, server: SocketAddr) {
        let address = |packet: Packet, Peer { address: from, .. }| {
            if from.ip() != server.ip() {
                self.turn_away(from, server);
                return None;
            }
            self.has_heard.store(true, Ordering::Relaxed);
            let presence = lock(&self.sessions).touch(client).and_then(|session| {
                session.unanswered = None;
                session.transfer.note_reply(packet.bytes()?, from.port());
                session.presence.upgrade()
            });
            let reply = packet.to(client.0).with_flow(client.1);
            Some(presence.into_iter().fold(reply, |reply, held| reply.with_shared_value(held)))
        };
        let on_error = |error| self.on_socket_error(client, server, error);
        socket::receive(&socket, &self.inlet, address, on_error).await;
    }

    fn turn_away(&self, from: SocketAddr, server: SocketAddr) {
        self.inlet.count_drops(STRANGER, 1);
        if !self.has_met_stranger.swap(true, Ordering::Relaxed) {
            self.inlet.warn(format_args!(
                "a datagram from {from} was not forwarded, since the server is at {}",
                server.ip()
            ));
        }
    }

    fn on_socket_error(self: &Arc<Self>, client: Client, server: SocketAddr, error: io::Error) {
        use ErrorKind::*;
        let is_absent = [ConnectionRefused, ConnectionReset, HostUnreachable, NetworkUnreachable];
        if !is_absent.contains(&error.kind()) {
            self.inlet.count_drops(UNREACHABLE, 1);
            return self.inlet.warn(format_args!("cannot send a datagram to {server}: {error}"));
        }
        let attempt = lock(&self.sessions)
            .get(client)
            .and_then(|session| session.unanswered.take_if(|_| session.server == server));
        match attempt {
            // The failover of a later datagram says whether the server can be reached.
            None if self.upstream.is_name => self.inlet.count_drops(UNREACHABLE, 1),
            attempt => self.on_failure(client, server, error, attempt),
        }
    }

    fn on_failure(
        self: &Arc<Self>,
        client: Client,
        server: SocketAddr,
        error: io::Error,
        attempt: Option<Attempt>,
    ) {
        if descriptors::are_exhausted(&error) {
            self.inlet.count_drops(NO_SOCKET, 1);
            let remedy = descriptors::REMEDY;
            self.inlet
                .warn(format_args!("new clients are lost: {error}; lower `idle`, or {remedy}"));
        } else if let Some(mut attempt) = attempt {
            attempt.failures.push((server, error));
            self.fail_over(client, attempt);
        } else {
            self.upstream.count_failure(&[(server, error)]);
        }
    }

    /// Sends a datagram to the next address of the name, which is looked up again when none is left.
    fn fail_over(self: &Arc<Self>, client: Client, attempt: Attempt) {
        let (shared, now) = (self.clone(), Instant::now());
        let is_paused = now < *lock(&self.no_failover_until);
        let Some(turn) = self.failovers.clone().try_acquire_owned().ok().filter(|_| !is_paused)
        else {
            return self.inlet.count_drops(UNREACHABLE, 1);
        };
        self.runtime.spawn(async move {
            let (_turn, upstream) = (turn, &shared.upstream);
            let tried: Vec<_> = attempt.failures.iter().map(|&(address, _)| address).collect();
            if upstream.next(&tried).is_none() {
                upstream.refresh(now).await;
            }
            let Some(server) = upstream.next(&tried) else {
                *lock(&shared.no_failover_until) = Instant::now() + FAILOVER_PAUSE;
                return upstream.count_failure(&attempt.failures);
            };
            upstream.prefer(server);
            let (bytes, presence) = (attempt.bytes.clone(), attempt.presence.clone());
            let datagram = Datagram { bytes: &bytes, traffic_class: attempt.traffic_class };
            shared.send(client, server, datagram, presence, Some(attempt));
        });
    }

    async fn look_up_while_silent(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SILENCE_PERIOD).await;
            let [has_sent, has_heard] =
                [&self.has_sent, &self.has_heard].map(|flag| flag.swap(false, Ordering::Relaxed));
            if has_sent && !has_heard {
                self.upstream.refresh(Instant::now()).await;
            }
        }
    }
}
