//! Forwarding real TCP connections from one namespace to another.

use std::convert::Infallible;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsFd;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use slab::Slab;
use socket2::{SockRef, Socket, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::closing::TcpEnd;
use super::descriptors::{REMEDY, are_exhausted};
use super::join::join;
use super::namespace::{Namespace, congestion_of, default_congestion};
use super::send_queue;
use crate::engine::lock;
use crate::graph::Inlet;

const BACKLOG: i32 = 4096;
const PAUSE: Duration = Duration::from_millis(100);

/// For a runtime's thread.
pub(super) fn listen(namespace: &Namespace, address: SocketAddr) -> io::Result<TcpListener> {
    let socket = namespace.socket(address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

/// The next client. Errors, such as too many open files, pass and are waited out.
pub(super) async fn accept(listener: &TcpListener, inlet: &Inlet) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(client) => return client,
            Err(error) if are_exhausted(&error) => {
                inlet.warn(format_args!("no file descriptor is left, so clients wait; {REMEDY}"));
            }
            Err(_) => {}
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Tries each of `targets` in turn. The error is the first one's.
pub(super) async fn dial(
    socket: impl Fn(SocketAddr) -> io::Result<Socket>,
    targets: &[SocketAddr],
) -> io::Result<TcpStream> {
    let mut first_error = None;
    for &target in targets {
        let connect =
            async { TcpSocket::from_std_stream(socket(target)?.into()).connect(target).await };
        match connect.await {
            Ok(stream) => return Ok(stream),
            Err(error) => _ = first_error.get_or_insert(error),
        }
    }
    Err(first_error.unwrap_or_else(|| io::ErrorKind::HostUnreachable.into()))
}

/// For [`dial`].
pub(super) fn on_machine(to: SocketAddr) -> io::Result<Socket> {
    Namespace::own().socket(to, Type::STREAM)
}

/// The joined connections of a shell, so that its end can wait for what they hold.
#[derive(Clone, Default)]
pub(super) struct Joins(Arc<Mutex<Slab<Arc<Pair>>>>);

struct Pair {
    /// The end that leads towards the shell's programs.
    inner: TcpStream,
    outer: TcpStream,
}

impl Joins {
    /// See [`join`].
    pub async fn join(&self, inner: TcpStream, outer: TcpStream) {
        _ = (inner.set_nodelay(true), outer.set_nodelay(true));
        let pair = Arc::new(Pair { inner, outer });
        let key = lock(&self.0).insert(pair.clone());
        tokio::select! {
            // So that it looks before the peer's data is passed on.
            biased;
            never = pair.follow_congestion() => match never {},
            () = join(&pair.inner, &pair.outer) => {}
        }
        lock(&self.0).remove(key);
    }

    /// For each connection that a program has ended and whose end has not been passed on, roughly the bytes
    /// that are left.
    pub fn backlogs(&self) -> Vec<u64> {
        let pairs = Vec::from_iter(lock(&self.0).iter().map(|(_, pair)| pair.clone()));
        pairs.iter().filter_map(|pair| pair.backlog()).collect()
    }
}

impl Pair {
    /// Gives the inner end, which sends across the link, any congestion control that the outer end's peer on
    /// this machine chooses. A server may choose after it has accepted, so this looks again while data comes.
    async fn follow_congestion(&self) -> Infallible {
        static DEFAULT: LazyLock<Option<String>> = LazyLock::new(default_congestion);
        let (mut present, mut pause) =
            (DEFAULT.clone().map(String::into_bytes), Duration::from_millis(10));
        while let Ok(()) = self.outer.readable().await
            && let (Ok(peer), Ok(own)) = (self.outer.peer_addr(), self.outer.local_addr())
            && let Some(chosen) = congestion_of([peer, own])
        {
            if present.as_ref() != Some(&chosen) {
                _ = SockRef::from(&self.inner).set_tcp_congestion(&chosen);
                present = Some(chosen);
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_secs(1));
        }
        std::future::pending().await
    }

    fn backlog(&self) -> Option<u64> {
        let hang_up = PollFlags::from_bits_retain(libc::POLLRDHUP);
        let has_ended = poll(&mut [PollFd::new(self.inner.as_fd(), hang_up)], 0_u8) == Ok(1);
        // With no linger, the machine's kernel sends the rest even after this process has ended.
        let is_held =
            has_ended && SockRef::from(&self.outer).linger().is_ok_and(|time| time.is_some());
        is_held.then(|| send_queue::unread(&self.inner) + self.outer.send_queue().unacknowledged)
    }
}

/// Joins each client of `listener` to what `connect` gives, and resets it if that fails. The servers are the
/// inner ends of `joins`.
pub(super) async fn serve<F>(
    listener: TcpListener,
    inlet: Inlet,
    joins: Joins,
    connect: impl Fn() -> F,
) where
    F: Future<Output = io::Result<TcpStream>> + Send + 'static,
{
    loop {
        let ((client, _), server, joins) =
            (accept(&listener, &inlet).await, connect(), joins.clone());
        client.set_abortive();
        tokio::spawn(async move {
            if let Ok(server) = server.await {
                joins.join(server, client).await;
            }
        });
    }
}

/// A port on the loopback of `namespace` that leads straight to a server of the machine, past the network.
/// For a runtime's thread.
pub(super) fn open_door(
    namespace: &Namespace,
    server: SocketAddr,
    inlet: &Inlet,
) -> io::Result<()> {
    let listener = listen(namespace, (Ipv4Addr::LOCALHOST, server.port()).into())?;
    let server = super::address::as_destination(server);
    let connect = move || async move { dial(on_machine, &[server]).await };
    tokio::spawn(serve(listener, inlet.clone(), Joins::default(), connect));
    Ok(())
}
