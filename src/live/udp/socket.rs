//! Opening and reading a datagram socket, and naming what goes wrong on one.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::system;
use crate::graph::{DropReason, Inlet, Packet};
use crate::live::bridge::UNREACHABLE;
use crate::live::edge::Edge;

/// Asked for, to ride out bursts. The system may grant less.
const BUFFER_BYTES: usize = 4 << 20;

thread_local! {
    /// One buffer serves all sockets of a thread; it holds the largest datagram there is.
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; 1 << 16]);
}

/// Who sent a datagram.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Peer {
    pub address: SocketAddr,
    /// Which of this machine's addresses it wrote to, and so expects the reply from.
    pub wrote_to: Option<IpAddr>,
}

pub(super) struct Arrival {
    pub length: usize,
    pub peer: Peer,
    pub came: Instant,
    /// How many datagrams the system has dropped so far because this socket's buffer was full.
    pub overflows: u32,
}

/// Opens a socket for `address`'s family, lets `attach` bind or connect it, and hands it to `edge`.
pub(super) fn open(
    edge: &Edge,
    address: SocketAddr,
    attach: fn(&Socket, &socket2::SockAddr) -> io::Result<()>,
) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    // These only improve matters, and not every system allows them.
    _ = socket.set_recv_buffer_size(BUFFER_BYTES);
    _ = socket.set_send_buffer_size(BUFFER_BYTES);
    if address.is_ipv6() {
        _ = socket.set_only_v6(false);
    }
    system::prepare(&socket, address.is_ipv6());
    attach(&socket, &address.into())?;
    socket.set_nonblocking(true)?;
    let _runtime = edge.runtime().enter();
    UdpSocket::from_std(socket.into())
}

/// Sends each datagram into the network, once `address` has given it its flow.
pub(super) async fn receive(
    socket: &UdpSocket,
    inlet: &Inlet,
    mut address: impl FnMut(Packet, Peer) -> Packet,
) {
    let mut overflows = 0;
    while let Ok(ready) = socket.ready(Interest::READABLE | Interest::ERROR).await {
        let outcome = if ready.is_error() {
            let pending = || socket.take_error()?.ok_or(ErrorKind::WouldBlock.into());
            socket.try_io(Interest::ERROR, pending).and_then(Err)
        } else {
            BUFFER.with_borrow_mut(|buffer| {
                let arrival = system::receive(socket, buffer)?;
                let overflows = std::mem::replace(&mut overflows, arrival.overflows);
                inlet.count_drops(
                    DropReason::OVERLOAD,
                    arrival.overflows.wrapping_sub(overflows).into(),
                );
                let packet = address(Packet::from_bytes(&buffer[..arrival.length]), arrival.peer);
                // The inlet counts what it has no room for.
                _ = inlet.send(arrival.came, packet);
                Ok(())
            })
        };
        // An error here is the answer to an earlier send. The socket itself is still good.
        if outcome.is_err_and(|error| error.kind() != ErrorKind::WouldBlock) {
            inlet.count_drops(UNREACHABLE, 1);
        }
        // Waiting for a socket that is always ready would never let the others run.
        tokio::task::coop::consume_budget().await;
    }
}

/// Sends one datagram without blocking, and counts it if it is lost.
pub(super) fn send(inlet: &Inlet, attempt: impl Fn() -> io::Result<usize>) {
    let mut outcome = attempt();
    // An error may be about an earlier datagram, and have kept this one from being sent.
    if let Err(first) = outcome.as_ref().map_err(io::Error::kind)
        && first != ErrorKind::WouldBlock
    {
        outcome = attempt();
        let is_own = first != ErrorKind::ConnectionRefused
            && outcome.as_ref().is_err_and(|e| e.kind() == first);
        inlet.count_drops(UNREACHABLE, (!is_own).into());
    }
    match outcome {
        Ok(_) => {}
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            inlet.count_drops(DropReason::OVERLOAD, 1)
        }
        Err(_) => inlet.count_drops(UNREACHABLE, 1),
    }
}
