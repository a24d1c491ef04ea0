//! The clients' side of a bridge: a socket for each of its addresses, and a flow for each client.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::net::UdpSocket;

use super::sessions::{Limits, Presence, Session, Sessions};
use super::socket::{self, Datagram, Peer};
use super::system;
use crate::engine::lock;
use crate::graph::{DropReason, Inlet, Packet};
use crate::live::bridge::{BridgeConfig, UNREACHABLE};
use crate::live::io_thread::IoThread;
use crate::packet::Tuple;

/// Its client has been forgotten, or never wrote.
const NO_CLIENT: DropReason = DropReason::new("no_client");

pub(super) struct Listener {
    shared: Arc<Shared>,
    _io_thread: Arc<IoThread>,
}

/// What the engine's thread and the sockets' thread both use.
struct Shared {
    sockets: Vec<(UdpSocket, SocketAddr)>,
    clients: Mutex<Clients>,
    inlet: Inlet,
}

/// Which socket a client wrote to, and from where.
type Origin = (usize, Peer);

struct Client {
    origin: Origin,
    presence: Arc<Presence>,
}

impl Session for Client {
    fn holders(&self) -> usize {
        Arc::strong_count(&self.presence)
    }
}

struct Clients {
    by_flow: Sessions<u32, Client>,
    flows: HashMap<Origin, u32>,
    next_flow: u32,
}

impl Clients {
    /// A returning client gets a new flow, so that a late reply never reaches a stranger.
    fn admit(&mut self, origin: Origin, port: SocketAddr, inlet: &Inlet) -> (u32, Arc<Presence>) {
        if let Some(&flow) = self.flows.get(&origin)
            && let Some(client) = self.by_flow.touch(flow)
        {
            return (flow, client.presence.clone());
        }
        let (flow, presence) = (self.next_flow, Arc::new(Presence));
        self.next_flow = flow.wrapping_add(1);
        inlet.name_flow(flow, Tuple { protocol: Tuple::UDP, from: origin.1.address, to: port });
        let client = Client { origin, presence: presence.clone() };
        let evicted = self.by_flow.insert(flow, client, inlet);
        self.forget(&evicted);
        self.flows.insert(origin, flow);
        (flow, presence)
    }

    fn expire(&mut self) {
        let expired = self.by_flow.expire();
        self.forget(&expired);
    }

    fn forget(&mut self, clients: &[Client]) {
        for client in clients {
            self.flows.remove(&client.origin);
        }
    }
}

impl Listener {
    pub fn open(config: &BridgeConfig, limits: Limits, inlet: Inlet) -> io::Result<Self> {
        let io_thread = config.siblings.io_thread("wirepace-udp")?;
        let sockets =
            config.listen(&inlet, |address| socket::listen(io_thread.runtime(), address))?;
        let clients =
            Clients { by_flow: Sessions::new(limits), flows: HashMap::new(), next_flow: 0 };
        let shared = Arc::new(Shared { sockets, clients: clients.into(), inlet });

        let swept = shared.clone();
        io_thread.runtime().spawn(lock(&shared.clients).by_flow.sweep(move || {
            let mut clients = lock(&swept.clients);
            clients.expire();
            clients.by_flow.len() > 0
        }));
        for number in 0..shared.sockets.len() {
            io_thread.runtime().spawn(shared.clone().receive(number));
        }
        Ok(Self { shared, _io_thread: io_thread })
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.shared.sockets[0].1
    }

    pub fn clients(&self) -> usize {
        lock(&self.shared.clients).by_flow.len()
    }

    /// Sends several datagrams like `first` in one call. Returns false if none was sent.
    pub fn send_joined(&self, first: &Packet, joined: &[u8]) -> bool {
        let origin =
            lock(&self.shared.clients).by_flow.touch(first.flow()).map(|client| client.origin);
        origin.is_some_and(|(number, peer)| {
            system::reply(&self.shared.sockets[number].0, Datagram::joined(first, joined), peer)
                .is_ok()
        })
    }

    pub fn send(&self, packet: &Packet) {
        let Shared { sockets, clients, inlet } = &*self.shared;
        let Some(datagram) = Datagram::of(packet, inlet) else { return };
        let origin = lock(clients).by_flow.touch(packet.flow()).map(|client| client.origin);
        let Some((number, peer)) = origin else { return inlet.count_drops(NO_CLIENT, 1) };
        let reply = || system::reply(&sockets[number].0, datagram, peer);
        socket::send(inlet, reply, |_| inlet.count_drops(UNREACHABLE, 1));
    }
}

impl Shared {
    async fn receive(self: Arc<Self>, number: usize) {
        let address = |packet: Packet, peer| {
            let (flow, presence) =
                lock(&self.clients).admit((number, peer), self.sockets[number].1, &self.inlet);
            Some(packet.with_flow(flow).with_shared_value(presence))
        };
        let on_error = |_| self.inlet.count_drops(UNREACHABLE, 1);
        socket::receive(&self.sockets[number].0, &self.inlet, address, on_error).await;
    }
}
