//! Datagram calls that every system has.

use std::io;
use std::time::Instant;

use socket2::{SockRef, Socket};
use tokio::net::UdpSocket;

use super::socket::{Arrival, Peer};

pub(super) fn prepare(_: &Socket, _is_ipv6: bool) {}

pub(super) fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<Arrival> {
    let (length, address) = socket.try_recv_from(buffer)?;
    let peer = Peer { address, wrote_to: None };
    Ok(Arrival { length, peer, came: Instant::now(), overflows: 0 })
}

pub(super) fn reply(socket: &UdpSocket, datagram: &[u8], peer: Peer) -> io::Result<usize> {
    SockRef::from(socket).send_to(datagram, &peer.address.into())
}
