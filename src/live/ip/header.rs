//! Reading a real packet's header. It may be a fragment, have extension headers, or be cut short.

use etherparse::{Ipv6ExtensionSlice, LaxIpSlice};

use super::icmp;
use crate::packet::{IpHeader, IpKind};

pub(in crate::live) fn read(ip: &LaxIpSlice) -> IpHeader {
    let mut header = read_outer(ip);
    if header.tuple.is_icmp()
        && header.kind == IpKind::Data
        && let Some((icmp, quote)) = ip.payload().payload.split_first_chunk()
        && let Some(trouble) = icmp::trouble_in(icmp, header.tuple.to.is_ipv6())
        && let Ok((quote, _)) = LaxIpSlice::from_slice(quote)
    {
        header.kind = IpKind::Error { trouble, about: read_outer(&quote).tuple, destination: None };
    }
    header
}

/// It does not look into ICMP errors.
pub(super) fn read_outer(ip: &LaxIpSlice) -> IpHeader {
    let mut header = IpHeader::new(
        ip.payload().ip_number.0,
        (ip.source_addr(), 0).into(),
        (ip.destination_addr(), 0).into(),
    );
    let fragment = match ip {
        LaxIpSlice::Ipv4(v4) => {
            let v4 = v4.header();
            (header.ttl, header.may_fragment) = (v4.ttl(), !v4.dont_fragment());
            v4.is_fragmenting_payload().then(|| (v4.identification().into(), v4.fragments_offset()))
        }
        LaxIpSlice::Ipv6(v6) => {
            header.ttl = v6.header().hop_limit();
            v6.extensions().clone().into_iter().find_map(|extension| match extension {
                Ipv6ExtensionSlice::Fragment(part) => {
                    Some((part.identification(), part.fragment_offset()))
                }
                _ => None,
            })
        }
    };
    header.fragment = fragment.map(|(id, _)| id);
    let word = |at: usize| {
        ip.payload()
            .payload
            .get(at..at + 2)
            .map_or(0, |word| u16::from_be_bytes([word[0], word[1]]))
    };
    let is_ipv6 = header.tuple.to.is_ipv6();
    if fragment.is_some_and(|(_, offset)| offset.value() > 0) {
        header.kind = IpKind::LaterFragment;
    } else if header.tuple.has_ports() {
        header.tuple.from.set_port(word(0));
        header.tuple.to.set_port(word(2));
    } else if header.tuple.is_icmp() && ip.payload().payload.len() >= icmp::HEADER {
        let [request, reply] =
            icmp::echo_types(is_ipv6).map(|kind| ip.payload().payload[0] == kind);
        if request {
            header.kind = IpKind::EchoRequest;
            header.tuple.from.set_port(word(4));
        } else if reply {
            header.kind = IpKind::EchoReply;
            header.tuple.to.set_port(word(4));
        }
    }
    header
}
