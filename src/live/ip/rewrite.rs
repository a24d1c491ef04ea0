//! Bringing a real packet's bytes into line with the header that routers have given it.
//!
//! Checksums are adjusted as in RFC 1624 and not worked out anew, so that a damaged packet stays so. What a
//! packet is too short for is left out.

use std::net::IpAddr;

use etherparse::LaxIpSlice;
use etherparse::checksum::Sum16BitWords;

use super::{header, icmp};
use crate::packet::{IpHeader, IpKind, Tuple};

const IPV4_CHECKSUM: usize = 10;

/// Writes whole words at `at`, and adjusts the checksums at `sums`.
fn put(ip: &mut [u8], at: usize, new: &[u8], sums: &[Option<usize>]) -> Option<()> {
    let old = ip.get_mut(at..at + new.len()).filter(|old| *old != new)?;
    let removed = old
        .chunks_exact(2)
        .fold(Sum16BitWords::new(), |sum, word| sum.add_2bytes([!word[0], !word[1]]));
    let change = removed.add_slice(new);
    old.copy_from_slice(new);
    for &at in sums.iter().flatten() {
        if let Some([high, low]) = ip.get_mut(at..at + 2) {
            // UDP takes zero for no checksum, and the others take all ones for zero.
            [*high, *low] = change
                .clone()
                .add_2bytes([!*high, !*low])
                .to_ones_complement_with_no_zero()
                .to_ne_bytes();
        }
    }
    Some(())
}

fn header_sum(ip: &[u8]) -> Option<usize> {
    (ip[0] >> 4 == 4).then_some(IPV4_CHECKSUM)
}

pub(super) fn in_header(ip: &mut [u8], at: usize, new: &[u8]) {
    put(ip, at, new, &[header_sum(ip)]);
}

/// The header that `ip` has now, and where its payload starts.
fn survey(ip: &[u8]) -> Option<(IpHeader, usize)> {
    let (parsed, _) = LaxIpSlice::from_slice(ip).ok()?;
    Some((
        header::read_outer(&parsed),
        parsed.payload().payload.as_ptr().addr().checked_sub(ip.as_ptr().addr())?,
    ))
}

pub(super) fn all(ip: &mut [u8], wanted: &IpHeader) -> Option<()> {
    let (old, body) = survey(ip)?;
    let (is_ipv6, sum) = (old.tuple.to.is_ipv6(), Some(body + 2));
    match is_ipv6 {
        true => ip[7] = wanted.ttl,
        false => in_header(ip, 8, &[wanted.ttl, ip[9]]),
    }
    match wanted.kind {
        IpKind::EchoReply if old.kind == IpKind::EchoRequest => {
            _ = put(ip, body, &[icmp::echo_types(is_ipv6)[1], 0], &[sum])
        }
        IpKind::Error { about, .. } => {
            let mut quote = ip.get(body + icmp::HEADER..ip.len() & !1)?.to_vec();
            addresses(&mut quote, about);
            put(ip, body + icmp::HEADER, &quote, &[sum]);
        }
        _ => {}
    }
    addresses(ip, wanted.tuple)
}

/// The addresses and the ports.
pub(super) fn addresses(ip: &mut [u8], Tuple { from, to, .. }: Tuple) -> Option<()> {
    let (old, body) = survey(ip)?;
    let sum = match old.tuple.protocol {
        _ if old.kind == IpKind::LaterFragment => None,
        Tuple::TCP => Some(body + 16),
        Tuple::UDP => Some(body + 6).filter(|&at| ip.get(at..at + 2) != Some(&[0, 0])),
        Tuple::ICMP | Tuple::ICMP6 => Some(body + 2),
        _ => None,
    };
    // ICMP for IPv4 has no pseudo-header.
    let sums = [header_sum(ip), sum.filter(|_| old.tuple.protocol != Tuple::ICMP)];
    match (from.ip(), to.ip(), old.tuple.to.is_ipv6()) {
        (IpAddr::V4(from), IpAddr::V4(to), false) => {
            put(ip, 12, [from.octets(), to.octets()].as_flattened(), &sums)
        }
        (IpAddr::V6(from), IpAddr::V6(to), true) => {
            put(ip, 8, [from.octets(), to.octets()].as_flattened(), &sums)
        }
        _ => return None,
    };
    let [from, to] = [from, to].map(|end| end.port().to_be_bytes());
    match old.kind {
        IpKind::Data if old.tuple.has_ports() => put(ip, body, [from, to].as_flattened(), &[sum]),
        IpKind::EchoRequest => put(ip, body + 4, &from, &[sum]),
        IpKind::EchoReply => put(ip, body + 4, &to, &[sum]),
        _ => None,
    }
}
