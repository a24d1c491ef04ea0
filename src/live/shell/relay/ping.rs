//! Relaying pings: the real host is pinged, and once it has answered the far kernel gets the request.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use etherparse::checksum::Sum16BitWords;
use socket2::{Domain, Protocol, Socket, Type};
use tokio::net::UdpSocket;

use super::{Relay, errors};
use crate::live::ip::icmp;
use crate::live::probe::Probe;
use crate::packet::Trouble;

const MAX_WAITING: usize = 512;
const PATIENCE: Duration = Duration::from_secs(10);
const FORBIDDEN: &str = "pings cannot go onward, since this user may not open an ICMP socket; allow that with \
    `sudo sysctl net.ipv4.ping_group_range='0 2147483647'`";

#[derive(Default)]
pub(super) struct Pings(AtomicUsize);

/// `shape` is the request's identifier and sequence number, and the length of its data. It returns false.
pub(super) fn hold(
    relay: &Arc<Relay>,
    probe: Probe,
    shape: ([u8; 4], usize),
    request: Vec<u8>,
) -> bool {
    if relay.pings.0.load(Ordering::Relaxed) >= MAX_WAITING {
        relay.lose(format_args!(
            "{MAX_WAITING} pings wait for their answers, so further ones are lost"
        ));
        return false;
    }
    relay.pings.0.fetch_add(1, Ordering::Relaxed);
    let relay = relay.clone();
    tokio::spawn(async move {
        let target = relay.addresses.targets(probe.to)[0];
        match tokio::time::timeout(PATIENCE, ping(target, probe.ttl, shape)).await {
            Ok(Ok(None)) => relay.injector.write(&request),
            Ok(Ok(Some(complaint))) => {
                relay.report(complaint.trouble, &request, complaint.reporter)
            }
            Ok(Err(error)) => {
                if error.kind() == ErrorKind::PermissionDenied {
                    relay.inlet.warn(FORBIDDEN);
                }
                relay.report(Trouble::Unreachable, &request, None);
            }
            Err(_) => {}
        }
        relay.pings.0.fetch_sub(1, Ordering::Relaxed);
    });
    false
}

/// `None` means that it has answered.
async fn ping(
    target: SocketAddr,
    ttl: u8,
    (label, length): ([u8; 4], usize),
) -> io::Result<Option<errors::Complaint>> {
    let protocol = if target.is_ipv6() { Protocol::ICMPV6 } else { Protocol::ICMPV4 };
    let [request, reply] = icmp::echo_types(target.is_ipv6());
    let open =
        |kind: Type| Socket::new(Domain::for_address(target), kind.nonblocking(), Some(protocol));
    let (socket, is_raw) = open(Type::DGRAM)
        .map(|socket| (socket, false))
        .or_else(|_| open(Type::RAW).map(|socket| (socket, true)))?;
    errors::ask_for(&socket, target.is_ipv6())?;
    socket.connect(&target.into())?;
    let socket = UdpSocket::from_std(socket.into())?;
    errors::lower_ttl(&socket, target.is_ipv6(), ttl);

    let mut message = [&[request, 0, 0, 0][..], &label, &vec![0; length]].concat();
    let sum = Sum16BitWords::new().add_slice(&message).ones_complement();
    message[2..4].copy_from_slice(&sum.to_ne_bytes());
    socket.send(&message).await?;
    let answered = async {
        let mut buffer = [0; 68];
        loop {
            // An error is read from the error queue.
            let Ok(length) = socket.recv(&mut buffer).await else { continue };
            // A raw socket hears all ICMP from that host, and over IPv4 with its IP header.
            let start =
                if is_raw && target.is_ipv4() { usize::from(buffer[0] & 15) * 4 } else { 0 };
            if !is_raw
                || length >= start + 8
                    && buffer[start] == reply
                    && buffer[start + 4..start + 8] == label
            {
                return;
            }
        }
    };
    tokio::select! {
        () = answered => Ok(None),
        complaint = errors::next(&socket) => complaint.map(Some),
    }
}
