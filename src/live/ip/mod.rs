//! Real IP packets: what a network needs to know of one, and its bytes as it leaves.

pub(super) mod header;
pub(super) mod icmp;
mod rewrite;

use std::borrow::Cow;
use std::net::IpAddr;

use etherparse::{IpNumber, LaxIpSlice, TcpSlice, UdpSlice};

use crate::engine::mix;
use crate::graph::Packet;
use crate::packet::{IpBytes, IpKind};

/// The packet that stands for `ip` in a network, and its destination. `None` if it is not IP.
pub fn read(ip: &[u8]) -> Option<(Packet, IpAddr)> {
    read_with(&mut Box::from(ip), |ip| Packet::from_bytes(std::mem::take(ip)))
}

/// The same, where `carry` makes a packet with those bytes, and may take them.
pub(super) fn read_with(
    ip: &mut Box<[u8]>,
    carry: impl FnOnce(&mut Box<[u8]>) -> Packet,
) -> Option<(Packet, IpAddr)> {
    let (parsed, _) = LaxIpSlice::from_slice(ip).ok()?;
    let (payload, destination) = (parsed.payload(), parsed.destination_addr());
    let has_ports =
        !payload.fragmented && matches!(payload.ip_number, IpNumber::TCP | IpNumber::UDP);
    let ports = payload
        .payload
        .first_chunk()
        .filter(|_| has_ports)
        .map_or(0, |&ports| u32::from_be_bytes(ports));
    let words = [parsed.source_addr(), destination].map(|address| match address {
        IpAddr::V4(v4) => u128::from(v4.to_bits()),
        IpAddr::V6(v6) => v6.to_bits(),
    });
    let start = u64::from(ports) << 8 | u64::from(payload.ip_number.0);
    let flow = words.iter().flat_map(|&word| [word as u64, (word >> 64) as u64]).fold(start, mix);
    let (header, traffic_class) =
        (header::read(&parsed), (u16::from_be_bytes([ip[0], ip[1]]) >> ecn_shift(ip)) as u8);
    if let Some(at) = unfinished_udp_checksum(ip, &parsed) {
        ip[at..at + 2].fill(u8::MAX);
    }
    Some((
        carry(ip).with_flow(flow as u32).of_ip().with_ip(header).with_traffic_class(traffic_class),
        destination,
    ))
}

/// The offloads can leave a UDP checksum of zero as it is, which IPv6 discards. It must be all ones.
fn unfinished_udp_checksum(ip: &[u8], parsed: &LaxIpSlice) -> Option<usize> {
    let payload = parsed.payload();
    if let (Some(v6), IpNumber::UDP, false) = (parsed.ipv6(), payload.ip_number, payload.fragmented)
        && let Ok(udp) = UdpSlice::from_slice(payload.payload)
        && udp.checksum() == 0
        && let (from, to) = (v6.header().source(), v6.header().destination())
        && udp.to_header().calc_checksum_ipv6_raw(from, to, udp.payload()) == Ok(u16::MAX)
    {
        return Some(payload.payload.as_ptr().addr() - ip.as_ptr().addr() + 6);
    }
    None
}

/// For a packet that the offloads may join to others: where in its flow it starts, and where the
/// next must. Both are zero for UDP.
pub fn span(ip: &[u8]) -> Option<[u32; 2]> {
    let (parsed, _) = LaxIpSlice::from_slice(ip).ok()?;
    let payload = Some(parsed.payload()).filter(|payload| !payload.fragmented)?;
    match payload.ip_number {
        IpNumber::UDP => Some([0, 0]),
        IpNumber::TCP => {
            let tcp = TcpSlice::from_slice(payload.payload).ok()?;
            let (start, length) = (tcp.sequence_number(), tcp.payload().len() as u32);
            (length > 0).then_some([start, start.wrapping_add(length)])
        }
        _ => None,
    }
}

/// The bytes of a packet that came from [`read`], with all that marks and routers have made of it.
pub fn on_wire(packet: &Packet) -> Option<Cow<'_, [u8]>> {
    let mut ip = Cow::from(packet.bytes().filter(|bytes| packet.is_ip() && bytes.len() >= 20)?);
    match packet.ip().map(|header| (header, header.bytes, header.kind)) {
        Some((header, IpBytes::Quoted, IpKind::Error { trouble, about, .. })) => {
            rewrite::addresses(ip.to_mut(), about);
            ip = icmp::error(
                trouble,
                &ip,
                header.tuple.from.ip(),
                header.tuple.to.ip(),
                header.ttl,
            )?
            .into();
        }
        Some((header, IpBytes::Stale, _)) => _ = rewrite::all(ip.to_mut(), header),
        _ => {}
    }
    if packet.is_marked() {
        let marked = [ip[0], ip[1] | Packet::ECN_BITS << ecn_shift(&ip)];
        rewrite::in_header(ip.to_mut(), 0, &marked);
    }
    Some(ip)
}

/// Where in its second byte a packet has its two ECN bits.
fn ecn_shift(ip: &[u8]) -> u8 {
    if ip[0] >> 4 == 6 { 4 } else { 0 }
}
