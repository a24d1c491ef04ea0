//! ICMP's numbers (RFC 792 and RFC 4443), and making its errors.

use std::net::IpAddr;

use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};

use crate::packet::Trouble;

pub(in crate::live) const HEADER: usize = 8;

/// The types of a request and of a reply.
pub(in crate::live) fn echo_types(is_ipv6: bool) -> [u8; 2] {
    if is_ipv6 { [128, 129] } else { [8, 0] }
}

/// Any other error counts as "unreachable".
pub(super) fn trouble_in(header: &[u8; HEADER], is_ipv6: bool) -> Option<Trouble> {
    Some(match (is_ipv6, header[0], header[1]) {
        (false, 3, 3) | (true, 1, 4) => Trouble::ClosedPort,
        (false, 3, 4) | (true, 2, _) => Trouble::TooBig(u16::from_be_bytes([header[6], header[7]])),
        (false, 11, _) | (true, 3, _) => Trouble::TimeExceeded,
        (false, 3 | 12, _) | (true, 1 | 4, _) => Trouble::Unreachable,
        _ => return None,
    })
}

/// `None` if the two differ in version.
pub(in crate::live) fn between(
    from: IpAddr,
    to: IpAddr,
    ttl: u8,
) -> Option<PacketBuilderStep<IpHeaders>> {
    match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            Some(PacketBuilder::ipv4(from.octets(), to.octets(), ttl))
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            Some(PacketBuilder::ipv6(from.octets(), to.octets(), ttl))
        }
        _ => None,
    }
}

pub(in crate::live) fn error(
    trouble: Trouble,
    quote: &[u8],
    from: IpAddr,
    to: IpAddr,
    ttl: u8,
) -> Option<Vec<u8>> {
    let (builder, mut packet) = (between(from, to, ttl)?, Vec::new());
    let ([(kind, code), (kind6, code6)], mtu) = match trouble {
        Trouble::ClosedPort => ([(3, 3), (1, 4)], 0),
        Trouble::Unreachable => ([(3, 1), (1, 3)], 0),
        Trouble::TimeExceeded => ([(11, 0), (3, 0)], 0),
        Trouble::TooBig(mtu) => ([(3, 4), (2, 0)], mtu),
    };
    let rest = u32::from(mtu).to_be_bytes();
    let written = match from {
        IpAddr::V4(_) => builder.icmpv4_raw(kind, code, rest).write(&mut packet, quote),
        IpAddr::V6(_) => builder.icmpv6_raw(kind6, code6, rest).write(&mut packet, quote),
    };
    written.ok().map(|()| packet)
}
