//! Asking the system what waits in a TCP socket.

#![allow(unsafe_code, reason = "neither std nor socket2 asks this")]

use std::io;

use tokio::net::TcpStream;

use crate::transport::SendQueue;

/// `SIOCOUTQ` is `TIOCOUTQ`: tcp(7).
#[cfg(target_os = "linux")]
pub(super) fn of(stream: &TcpStream) -> io::Result<SendQueue> {
    let unacknowledged = count(stream, libc::TIOCOUTQ)?;
    Ok(SendQueue { unacknowledged, unsent: count(stream, libc::SIOCOUTQNSD as _)? })
}

/// The bytes that have come, and have not been read.
#[cfg(target_os = "linux")]
pub(super) fn unread(stream: &TcpStream) -> u64 {
    count(stream, libc::FIONREAD).unwrap_or(0)
}

#[cfg(target_os = "linux")]
fn count(stream: &TcpStream, request: libc::Ioctl) -> io::Result<u64> {
    let (socket, mut bytes): (_, libc::c_int) = (std::os::fd::AsRawFd::as_raw_fd(stream), 0);
    // SAFETY: each request of this file writes one `int`, and the descriptor is open.
    let result = unsafe { libc::ioctl(socket, request, &mut bytes) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(bytes as u64) }
}

/// It does not tell how much is in flight, so all counts as unsent.
#[cfg(target_vendor = "apple")]
pub(super) fn of(stream: &TcpStream) -> io::Result<SendQueue> {
    let (mut bytes, mut size): (libc::c_int, _) = (0, size_of::<libc::c_int>() as libc::socklen_t);
    let (socket, place) = (std::os::fd::AsRawFd::as_raw_fd(stream), (&raw mut bytes).cast());
    // SAFETY: the option is one `int`, `size` says so, and the descriptor is open.
    if unsafe { libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_NWRITE, place, &mut size) } < 0
    {
        return Err(io::Error::last_os_error());
    }
    Ok(SendQueue { unacknowledged: bytes as u64, unsent: bytes as u64 })
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
pub(super) fn of(_: &TcpStream) -> io::Result<SendQueue> {
    Err(io::ErrorKind::Unsupported.into())
}
