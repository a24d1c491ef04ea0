//! The ICMP errors that the machine's sockets get, to be passed back across the link.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;

use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use socket2::{SockRef, Socket};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::live::udp::system::{ControlSpace, socket_address};
use crate::packet::Trouble;

pub(super) struct Complaint {
    pub trouble: Trouble,
    pub reporter: Option<IpAddr>,
    /// Where the packet was going.
    pub to: Option<SocketAddr>,
}

pub(super) fn ask_for(socket: &Socket, is_ipv6: bool) -> io::Result<()> {
    Ok(if is_ipv6 {
        setsockopt(socket, sockopt::Ipv6RecvErr, &true)
    } else {
        setsockopt(socket, sockopt::Ipv4RecvErr, &true)
    }?)
}

/// For a packet that came with `ttl`. The relay counts as a hop, as a router would.
pub(super) fn lower_ttl(socket: &UdpSocket, is_ipv6: bool, ttl: u8) {
    let (socket, ttl) = (SockRef::from(socket), u32::from(ttl.max(2) - 1));
    _ = if is_ipv6 { socket.set_unicast_hops_v6(ttl) } else { socket.set_ttl_v4(ttl) };
}

/// Waits for the next one.
pub(super) async fn next(socket: &UdpSocket) -> io::Result<Complaint> {
    loop {
        if let Some(complaint) = socket.async_io(Interest::ERROR, || take(socket)).await? {
            return Ok(complaint);
        }
    }
}

/// `None` is one that the sender inside need not hear of.
fn take(socket: &UdpSocket) -> io::Result<Option<Complaint>> {
    let mut control = ControlSpace::default();
    let message = recvmsg::<SockaddrStorage>(
        socket.as_raw_fd(),
        &mut [],
        Some(&mut control.0),
        MsgFlags::MSG_ERRQUEUE,
    )?;
    Ok(message.cmsgs()?.find_map(|control| {
        let (error, reporter, time_exceeded) = match control {
            ControlMessageOwned::Ipv4RecvErr(error, from) => (
                error,
                from.map(|from| Ipv4Addr::from(from.sin_addr.s_addr.to_ne_bytes()).into()),
                (libc::SO_EE_ORIGIN_ICMP, 11),
            ),
            ControlMessageOwned::Ipv6RecvErr(error, from) => (
                error,
                from.map(|from| from.sin6_addr.s6_addr.into()),
                (libc::SO_EE_ORIGIN_ICMP6, 3),
            ),
            _ => return None,
        };
        let trouble = match error.ee_errno as i32 {
            _ if (error.ee_origin, error.ee_type) == time_exceeded => Trouble::TimeExceeded,
            libc::ECONNREFUSED => Trouble::ClosedPort,
            libc::ENETUNREACH | libc::EHOSTUNREACH | libc::EACCES => Trouble::Unreachable,
            _ => return None,
        };
        let reporter = reporter.filter(|ip: &IpAddr| !ip.is_loopback() && !ip.is_unspecified());
        Some(Complaint { trouble, reporter, to: message.address.and_then(socket_address) })
    }))
}
