//! Datagrams as packets, and their arrival at a host.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, MutexGuard};

use rustc_hash::FxBuildHasher;

use crate::engine::lock;
use crate::graph::{Context, DropReason, Packet};
use crate::packet::{IpHeader, IpKind, Trouble, Tuple};
use crate::sim::agenda::Call;
use crate::sim::directory::{HostId, HostState, Status};
use crate::sim::world::World;
use crate::transport::Wakers;
use crate::units::bytes;

/// No socket was bound to its port.
const UNREACHABLE: DropReason = DropReason::new("unreachable");
/// It failed its checksum.
const CORRUPT: DropReason = DropReason::new("corrupt");

/// What a UDP socket shares with its host.
#[derive(Default)]
pub(in crate::sim) struct Mailbox(Mutex<Inbox>);

#[derive(Default)]
pub(super) struct Inbox {
    pub datagrams: VecDeque<(SocketAddr, Packet)>,
    pub readers: Wakers,
    pub peer: Option<SocketAddr>,
    pub is_refused: bool,
    pub groups: Vec<IpAddr>,
    pub may_broadcast: bool,
    pub has_warned_of_stray: bool,
    pub ttl: Option<u8>,
    /// By [`IpVersion`](crate::sim::IpVersion).
    pub skips_own_multicast: [bool; 2],
}

impl Mailbox {
    pub(super) fn lock(&self) -> MutexGuard<'_, Inbox> {
        lock(&self.0)
    }
}

pub(super) fn wrap(header: IpHeader, data: &[u8]) -> Packet {
    let Tuple { from, to, .. } = header.tuple;
    let size = bytes(data.len() as u64 + if to.is_ipv4() { 28 } else { 48 });
    // The top bit is set, as for TCP, so that it is no flow number that traffic has by default.
    let flow = (FxBuildHasher.hash_one((from, to)) >> 16) as u32 | 1 << 31;
    Packet::from_bytes(data).with_ip(header).with_size(size).with_flow(flow)
}

/// The socket of `host` that a datagram to `to` is for.
pub(super) fn socket_for(host: &HostState, to: SocketAddr) -> Option<&Mailbox> {
    let mailbox = host.udp.find(to)?;
    (!to.ip().is_multicast() || mailbox.lock().groups.contains(&to.ip())).then_some(mailbox)
}

/// Takes a packet that is no TCP segment at the node of `host`.
pub(in crate::sim) fn receive(world: &World, host: HostId, packet: Packet, ctx: &mut Context) {
    let Some(&header) = packet.ip().filter(|_| !packet.is_ip()) else {
        if packet.bytes().is_some() {
            ctx.warn("it got data that is for no port, so its program cannot read it; real clients need `Sim::bridge`");
        }
        return drop(ctx.deliver(packet));
    };
    if packet.destination() != Some(ctx.id()) {
        ctx.warn(
            "it got a datagram for another node; a scatter on the way needs `by: destination`",
        );
        return ctx.drop(packet, DropReason::NO_ROUTE);
    } else if packet.is_corrupted() {
        return ctx.drop(packet, CORRUPT);
    }
    ctx.learn_mtu_from(&packet);
    let (tuple, trouble) = match header.kind {
        IpKind::Error { trouble, about, .. } => (about.reversed(), Some(trouble)),
        _ => (header.tuple, None),
    };
    let directory = world.directory();
    let inbox = socket_for(&directory[host], tuple.to).map(Mailbox::lock);
    let mut inbox = inbox.filter(|inbox| inbox.peer.is_none_or(|peer| peer == tuple.from));
    match (inbox.as_deref_mut(), trouble) {
        // As on Linux, only a connected socket hears of an error, and only of a closed port.
        (Some(inbox), Some(Trouble::ClosedPort)) if inbox.peer.is_some() => {
            inbox.is_refused = true;
            ctx.deliver(packet);
        }
        (_, Some(_)) => return drop(ctx.deliver(packet)),
        (None, None) => {
            match packet.icmp_error(Trouble::ClosedPort, tuple.to.ip()) {
                Some(refusal) if packet.source() == Some(ctx.id()) => ctx.loop_back(refusal),
                Some(refusal) => _ = ctx.send(refusal),
                None => {}
            }
            let has_crashed = directory[host].status == Status::Crashed;
            return ctx.drop(packet, if has_crashed { DropReason::CRASHED } else { UNREACHABLE });
        }
        (Some(inbox), None) if inbox.datagrams.len() >= world.settings.udp_capacity => {
            ctx.warn(format_args!(
                "a socket had {} datagrams unread, and dropped more; see `udp_capacity`",
                inbox.datagrams.len()
            ));
            return ctx.drop(packet, DropReason::QUEUE_FULL);
        }
        (Some(inbox), None) => inbox.datagrams.push_back((tuple.from, ctx.deliver(packet))),
    }
    if let Some(inbox) = &mut inbox {
        inbox.readers.wake();
    }
    world.agenda.add(Call::Wake(host));
}
