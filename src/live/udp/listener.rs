//! The clients' side of a bridge: one socket, and a flow for each client.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use socket2::Socket;
use tokio::net::UdpSocket;

use super::sessions::{Limits, Sessions, Shared};
use super::socket::{self, Peer};
use super::system;
use crate::graph::{DropReason, Inlet, Packet};
use crate::live::address::Address;
use crate::live::edge::Edge;

/// Its client has been forgotten, or never wrote.
const NO_CLIENT: DropReason = DropReason::new("no_client");

pub(super) struct Listener {
    socket: Arc<UdpSocket>,
    clients: Shared<Clients>,
    inlet: Inlet,
    _edge: Edge,
}

struct Clients {
    addresses: Sessions<u32, Peer>,
    flows: HashMap<Peer, u32>,
    next_flow: u32,
}

impl Clients {
    /// A returning client gets a new flow, so that a late reply never reaches a stranger.
    fn flow_of(&mut self, client: Peer) -> u32 {
        if let Some(&flow) = self.flows.get(&client) {
            self.addresses.touch(flow);
            return flow;
        }
        let flow = self.next_flow;
        self.next_flow = flow.wrapping_add(1);
        let evicted = self.addresses.insert(flow, client);
        self.forget(&evicted);
        self.flows.insert(client, flow);
        flow
    }

    fn expire(&mut self) {
        let expired = self.addresses.expire();
        self.forget(&expired);
    }

    fn forget(&mut self, clients: &[Peer]) {
        for client in clients {
            self.flows.remove(client);
        }
    }
}

impl Listener {
    pub fn open(address: &Address, limits: Limits, inlet: Inlet) -> io::Result<Self> {
        let edge = Edge::start("wirepace-udp")?;
        let socket = socket::open(&edge, address.resolve()?, Socket::bind);
        let socket = Arc::new(socket.map_err(|error| address.explain("listen on", &error))?);
        let clients = Shared::new(Clients {
            addresses: Sessions::new(limits),
            flows: HashMap::new(),
            next_flow: 0,
        });

        let swept = clients.clone();
        edge.runtime().spawn(limits.sweep(move || swept.lock().expire()));
        edge.runtime().spawn(receive(socket.clone(), clients.clone(), inlet.clone()));
        Ok(Self { socket, clients, inlet, _edge: edge })
    }

    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.socket.local_addr().ok()
    }

    pub fn clients(&self) -> usize {
        self.clients.lock().addresses.len()
    }

    pub fn send(&self, packet: &Packet) {
        let Some(datagram) = packet.bytes() else { return };
        let Some(client) = self.clients.lock().addresses.touch(packet.flow()).copied() else {
            return self.inlet.count_drops(NO_CLIENT, 1);
        };
        socket::send(&self.inlet, || system::reply(&self.socket, datagram, client));
    }
}

async fn receive(socket: Arc<UdpSocket>, clients: Shared<Clients>, inlet: Inlet) {
    let address = |packet: Packet, client| packet.with_flow(clients.lock().flow_of(client));
    socket::receive(&socket, &inlet, address).await;
}
