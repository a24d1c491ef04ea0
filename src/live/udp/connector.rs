//! The server's side of a bridge: a socket for each client, so that replies can be told apart.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use socket2::{SockRef, Socket};
use tokio::net::UdpSocket;
use tokio::task::AbortHandle;

use super::sessions::{Limits, Sessions, Shared};
use super::socket;
use crate::graph::{Inlet, NodeId, Packet};
use crate::live::address::Address;
use crate::live::bridge::NO_SOCKET;
use crate::live::edge::Edge;

/// The node that a client's packets come from, and their flow.
type Client = (NodeId, u32);

pub(super) struct Connector {
    server: SocketAddr,
    sessions: Shared<Sessions<Client, Session>>,
    inlet: Inlet,
    edge: Edge,
}

struct Session {
    socket: Arc<UdpSocket>,
    receiver: AbortHandle,
}

impl Drop for Session {
    fn drop(&mut self) {
        self.receiver.abort();
    }
}

impl Connector {
    pub fn open(address: &Address, limits: Limits, inlet: Inlet) -> io::Result<Self> {
        let (server, edge) = (address.resolve()?, Edge::start("wirepace-udp")?);
        // Sends nothing, but finds a missing route or address family before the run does.
        socket::open(&edge, server, Socket::connect).map_err(|e| address.explain("reach", &e))?;
        let sessions = Shared::new(Sessions::new(limits));
        let swept = sessions.clone();
        edge.runtime().spawn(limits.sweep(move || drop(swept.lock().expire())));
        Ok(Self { server, sessions, inlet, edge })
    }

    pub fn clients(&self) -> usize {
        self.sessions.lock().len()
    }

    pub fn send(&self, packet: &Packet) {
        let (Some(datagram), Some(source)) = (packet.bytes(), packet.source()) else { return };
        match self.socket_for((source, packet.flow())) {
            Ok(socket) => socket::send(&self.inlet, || SockRef::from(&*socket).send(datagram)),
            Err(_) => self.inlet.count_drops(NO_SOCKET, 1),
        }
    }

    fn socket_for(&self, client: Client) -> io::Result<Arc<UdpSocket>> {
        if let Some(session) = self.sessions.lock().touch(client) {
            return Ok(session.socket.clone());
        }
        let socket = Arc::new(socket::open(&self.edge, self.server, Socket::connect)?);
        let replies = receive(socket.clone(), client, self.sessions.clone(), self.inlet.clone());
        let receiver = self.edge.runtime().spawn(replies).abort_handle();
        self.sessions.lock().insert(client, Session { socket: socket.clone(), receiver });
        Ok(socket)
    }
}

async fn receive(
    socket: Arc<UdpSocket>,
    client @ (source, flow): Client,
    sessions: Shared<Sessions<Client, Session>>,
    inlet: Inlet,
) {
    let address = |packet: Packet, _| {
        sessions.lock().touch(client);
        packet.to(source).with_flow(flow)
    };
    socket::receive(&socket, &inlet, address).await;
}
