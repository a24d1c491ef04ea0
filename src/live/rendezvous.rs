//! Abstract Unix sockets, by which one command finds a user's others. They leave no file behind.
//!
//! Each has a kind, a user and a name. Anyone may make one or connect to one, so each side checks the other's user.

use std::collections::BTreeSet;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::{fs, io};

use nix::sys::socket::{getsockopt, sockopt};
use socket2::{Domain, SockAddr, Socket, Type};

pub(crate) fn listen(kind: &str, user: u32, name: &str) -> io::Result<UnixListener> {
    UnixListener::bind_addr(&SocketAddr::from_abstract_name(format!(
        "wirepace/{kind}/{user}/{name}"
    ))?)
}

/// Returns the connection, and the user who really listens. It does not wait for a listener that is full.
pub(crate) fn connect(kind: &str, user: u32, name: &str) -> io::Result<(UnixStream, u32)> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    socket.connect(&SockAddr::unix(format!("\0wirepace/{kind}/{user}/{name}"))?)?;
    socket.set_nonblocking(false)?;
    let stream = UnixStream::from(socket);
    user_of(&stream).map(|user| (stream, user))
}

/// The user at the other end.
pub(crate) fn user_of(stream: &UnixStream) -> io::Result<u32> {
    Ok(getsockopt(stream, sockopt::PeerCredentials)?.uid())
}

/// The user and the name of each in this network namespace.
pub(crate) fn list(kind: &str) -> BTreeSet<(u32, String)> {
    let table = fs::read("/proc/thread-self/net/unix").unwrap_or_default();
    let prefix = format!(" @wirepace/{kind}/");
    let entry = |row: &str| {
        let (user, name) = row.split_once(&prefix)?.1.split_once('/')?;
        Some((user.parse().ok()?, name.to_owned()))
    };
    String::from_utf8_lossy(&table).lines().filter_map(entry).collect()
}
