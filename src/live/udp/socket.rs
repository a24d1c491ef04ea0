//! Opening and reading a datagram socket, and naming what goes wrong on one.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::graph::{DropReason, Inlet};
use crate::live::edge::Edge;

/// The system refused to send it, or said that nobody took it.
const UNREACHABLE: DropReason = DropReason::new("unreachable");
/// Asked for, to ride out bursts. The system may grant less.
const BUFFER_BYTES: usize = 4 << 20;

thread_local! {
    /// One buffer serves all sockets of a thread; it holds the largest datagram there is.
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; 1 << 16]);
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
    attach(&socket, &address.into())?;
    socket.set_nonblocking(true)?;
    let _runtime = edge.runtime().enter();
    UdpSocket::from_std(socket.into())
}

/// Gives `take` each datagram and its sender, for as long as the runtime lasts.
pub(super) async fn receive(
    socket: &UdpSocket,
    inlet: &Inlet,
    mut take: impl FnMut(&[u8], SocketAddr),
) {
    while let Ok(ready) = socket.ready(Interest::READABLE | Interest::ERROR).await {
        let outcome = if ready.is_error() {
            let pending = || socket.take_error()?.ok_or(ErrorKind::WouldBlock.into());
            socket.try_io(Interest::ERROR, pending).and_then(Err)
        } else {
            BUFFER.with_borrow_mut(|buffer| {
                socket.try_recv_from(buffer).map(|(length, from)| take(&buffer[..length], from))
            })
        };
        // An error here is the answer to an earlier send. The socket itself is still good.
        if outcome.is_err_and(|error| error.kind() != ErrorKind::WouldBlock) {
            inlet.count_drop(UNREACHABLE);
        }
        // Waiting for a socket that is always ready would never let the others run.
        tokio::task::coop::consume_budget().await;
    }
}

/// Sends one datagram without blocking, and counts it if it is lost.
pub(super) fn send(inlet: &Inlet, attempt: impl Fn() -> io::Result<usize>) {
    let mut outcome = attempt();
    // A refusal is about an earlier datagram, and keeps this one from being sent.
    if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused) {
        inlet.count_drop(UNREACHABLE);
        outcome = attempt();
    }
    match outcome {
        Ok(_) => {}
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            inlet.count_drop(DropReason::OVERLOAD)
        }
        Err(_) => inlet.count_drop(UNREACHABLE),
    }
}
