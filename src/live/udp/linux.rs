//! Datagram calls on Linux, which tells when a datagram came, where to, and how many it dropped.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, SystemTime};

use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use nix::sys::time::TimeSpec;
use socket2::Socket;
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::socket::{Arrival, Peer};

/// Room for the three control messages, aligned as the system lays them out.
#[repr(align(8))]
struct ControlSpace([u8; 128]);

pub(super) fn prepare(socket: &Socket, is_ipv6: bool) {
    // A sandbox may refuse these, and the bridge works without them.
    _ = setsockopt(socket, sockopt::ReceiveTimestampns, &true);
    _ = setsockopt(socket, sockopt::RxqOvfl, &1);
    _ = if is_ipv6 {
        setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)
    } else {
        setsockopt(socket, sockopt::Ipv4PacketInfo, &true)
    };
}

pub(super) fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<Arrival> {
    socket.try_io(Interest::READABLE, || {
        let (mut data, mut control) = ([IoSliceMut::new(buffer)], ControlSpace([0; 128]));
        let message =
            recvmsg(socket.as_raw_fd(), &mut data, Some(&mut control.0), MsgFlags::empty())?;
        let address = message.address.and_then(socket_address).ok_or(io::ErrorKind::InvalidData)?;
        // The calendar is read first, so that a pause between the two never makes an arrival early.
        let (calendar, came) = (SystemTime::now(), Instant::now());
        let peer = Peer { address, wrote_to: None };
        let mut arrival = Arrival { length: message.bytes, peer, came, overflows: 0 };
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::ScmTimestampns(stamp) => {
                    arrival.came = backdate(came, stamp, calendar)
                }
                ControlMessageOwned::RxqOvfl(overflows) => arrival.overflows = overflows,
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    arrival.peer.wrote_to =
                        Some(Ipv4Addr::from(info.ipi_spec_dst.s_addr.to_ne_bytes()).into());
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    arrival.peer.wrote_to = Some(Ipv6Addr::from(info.ipi6_addr.s6_addr).into());
                }
                _ => {}
            }
        }
        Ok(arrival)
    })
}

/// Stamps are on the calendar clock. Setting that clock misdates only what waits in a socket then.
fn backdate(came: Instant, stamp: TimeSpec, now: SystemTime) -> Instant {
    let age = now.duration_since(SystemTime::UNIX_EPOCH + Duration::from(stamp));
    came.checked_sub(age.unwrap_or_default()).unwrap_or(came)
}

fn socket_address(address: SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|&v4| v4.into());
    v4.or_else(|| address.as_sockaddr_in6().map(|&v6| v6.into()))
}

pub(super) fn reply(socket: &UdpSocket, datagram: &[u8], peer: Peer) -> io::Result<usize> {
    let (data, to) = ([IoSlice::new(datagram)], SockaddrStorage::from(peer.address));
    let send = |from: &[ControlMessage]| {
        sendmsg(socket.as_raw_fd(), &data, from, MsgFlags::empty(), Some(&to))
    };
    let sent = match peer.wrote_to {
        Some(IpAddr::V4(from)) => {
            let ipi_spec_dst = in_addr { s_addr: u32::from_ne_bytes(from.octets()) };
            let info = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst, ipi_addr: ipi_spec_dst };
            send(&[ControlMessage::Ipv4PacketInfo(&info)])
        }
        Some(IpAddr::V6(from)) => {
            let info =
                in6_pktinfo { ipi6_addr: in6_addr { s6_addr: from.octets() }, ipi6_ifindex: 0 };
            // It may have written to a group, which cannot be a source.
            send(&[ControlMessage::Ipv6PacketInfo(&info)]).or_else(|_| send(&[]))
        }
        None => send(&[]),
    };
    Ok(sent?)
}
