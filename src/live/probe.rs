//! Reading how a real packet opens a conversation, and making the packets that refuse it.

use std::net::{IpAddr, SocketAddr};

use etherparse::{LaxIpSlice, TcpHeaderSlice};

use super::ip::header;
use super::ip::icmp::{self, between};
use crate::packet::{IpHeader, IpKind, Trouble, Tuple};

const TTL: u8 = IpHeader::TTL;
/// An ICMP error quotes no more of a packet than this.
const MAX_QUOTE: usize = 512;

/// A packet's addresses, with ports where it has them.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub ttl: u8,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// With its sequence number.
    Syn(u32),
    SynAck,
    Reset,
    /// The reset that answers a SYN to a closed port, with that SYN's sequence number.
    Refusal(u32),
    Datagram,
    /// With its identifier and sequence number, and the length of its data.
    Ping([u8; 4], usize),
    /// A later segment or fragment, or other ICMP.
    Sequel,
    Other(u8),
}

impl Probe {
    pub fn of(ip: &[u8]) -> Option<Self> {
        let (parsed, _) = LaxIpSlice::from_slice(ip).ok()?;
        let (IpHeader { tuple, ttl, kind, .. }, data) =
            (header::read(&parsed), parsed.payload().payload);
        let kind = match (kind, tuple.protocol) {
            (IpKind::EchoRequest, _) => {
                Kind::Ping(*data[4..].first_chunk()?, data.len() - icmp::HEADER)
            }
            (IpKind::Data, Tuple::TCP) => match TcpHeaderSlice::from_slice(data) {
                Ok(tcp) if tcp.syn() && tcp.ack() => Kind::SynAck,
                Ok(tcp) if tcp.syn() => Kind::Syn(tcp.sequence_number()),
                Ok(tcp) if tcp.rst() && tcp.ack() && tcp.sequence_number() == 0 => {
                    Kind::Refusal(tcp.acknowledgment_number().wrapping_sub(1))
                }
                Ok(tcp) if tcp.rst() => Kind::Reset,
                _ => Kind::Sequel,
            },
            (IpKind::Data, Tuple::UDP) => Kind::Datagram,
            (IpKind::Data, other) if !tuple.is_icmp() => Kind::Other(other),
            _ => Kind::Sequel,
        };
        Some(Self { from: tuple.from, to: tuple.to, ttl, kind })
    }

    /// The reset that refuses its SYN.
    pub fn refusal(&self, sequence: u32) -> Option<Vec<u8>> {
        let tcp =
            between(self.to.ip(), self.from.ip(), TTL)?.tcp(self.to.port(), self.from.port(), 0, 0);
        let mut packet = Vec::new();
        tcp.rst().ack(sequence.wrapping_add(1)).write(&mut packet, &[]).ok().map(|()| packet)
    }
}

/// An empty datagram, for an error to quote.
pub(super) fn datagram(from: SocketAddr, to: SocketAddr) -> Option<Vec<u8>> {
    let mut packet = Vec::new();
    between(from.ip(), to.ip(), TTL)?
        .udp(from.port(), to.port())
        .write(&mut packet, &[])
        .ok()
        .map(|()| packet)
}

/// The ICMP error by which `reporter` tells the sender of `ip`.
pub(super) fn error_about(ip: &[u8], trouble: Trouble, reporter: IpAddr) -> Option<Vec<u8>> {
    icmp::error(trouble, &ip[..ip.len().min(MAX_QUOTE)], reporter, Probe::of(ip)?.from.ip(), TTL)
}
