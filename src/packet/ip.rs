//! The header of a real IP packet, or of a simulated socket's, as far as routers and filters read it.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::NodeId;
use super::Packet;
use super::flags::IP;
use crate::units::bytes;

/// Recordings hold these fields. A real packet's bytes are brought into line with them as it leaves.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct IpHeader {
    #[serde(flatten)]
    pub tuple: Tuple,
    pub ttl: u8,
    #[serde(default, skip_serializing_if = "is_default")]
    pub kind: IpKind,
    /// It is IPv4 without "don't fragment".
    #[serde(default, skip_serializing_if = "is_default")]
    pub may_fragment: bool,
    /// The identification of the datagram that it is a fragment of.
    #[serde(default, skip_serializing_if = "is_default")]
    pub fragment: Option<u32>,
    /// It goes to its subnet's broadcast address.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_broadcast: bool,
    #[serde(skip)]
    pub bytes: IpBytes,
}

/// A ping's identifier stands for the port of the host that pings. Other ports that are absent are 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Tuple {
    pub protocol: u8,
    pub from: SocketAddr,
    pub to: SocketAddr,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum IpKind {
    #[default]
    Data,
    LaterFragment,
    /// A later frame of a packet that the model has cut. The whole takes the header of the first.
    #[serde(skip)]
    Piece,
    EchoRequest,
    EchoReply,
    /// An ICMP error.
    Error {
        trouble: Trouble,
        about: Tuple,
        /// Of the packet that it is about, if the model made it.
        #[serde(skip)]
        destination: Option<NodeId>,
    },
}

/// What an ICMP error says.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Trouble {
    ClosedPort,
    Unreachable,
    TimeExceeded,
    /// With the next link's MTU.
    TooBig(u16),
}

/// How a real packet's bytes stand to its header.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum IpBytes {
    #[default]
    Current,
    Stale,
    /// They are of the packet that this error is about.
    Quoted,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Tuple {
    pub const ICMP: u8 = 1;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const ICMP6: u8 = 58;

    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from, ..self }
    }

    pub fn has_ports(&self) -> bool {
        matches!(self.protocol, Self::TCP | Self::UDP)
    }

    pub fn is_icmp(&self) -> bool {
        matches!(self.protocol, Self::ICMP | Self::ICMP6)
    }
}

impl IpHeader {
    pub const TTL: u8 = 64;

    pub fn new(protocol: u8, from: SocketAddr, to: SocketAddr) -> Self {
        let (kind, may_fragment, fragment, is_broadcast, bytes) = Default::default();
        Self {
            tuple: Tuple { protocol, from, to },
            ttl: Self::TTL,
            kind,
            may_fragment,
            fragment,
            is_broadcast,
            bytes,
        }
    }

    /// Stands in for that of a TCP segment between nodes that have no addresses.
    pub fn unaddressed() -> Self {
        let nowhere = (Ipv4Addr::UNSPECIFIED, 0).into();
        Self::new(Tuple::TCP, nowhere, nowhere)
    }

    pub fn is_for_many(&self) -> bool {
        let to = self.tuple.to.ip();
        self.is_broadcast || to.is_multicast() || to == Ipv4Addr::BROADCAST
    }

    /// That of an ICMP packet from `from` to this one's sender.
    fn answer(&self, from: IpAddr, kind: IpKind) -> Self {
        let protocol = if from.is_ipv4() { Tuple::ICMP } else { Tuple::ICMP6 };
        Self {
            kind,
            may_fragment: from.is_ipv4(),
            ..Self::new(protocol, (from, 0).into(), self.tuple.from)
        }
    }
}

impl Packet {
    #[inline]
    pub(crate) fn ip(&self) -> Option<&IpHeader> {
        self.contents()?.ip.as_deref()
    }

    #[inline]
    pub(crate) fn is_for_many(&self) -> bool {
        self.ip().is_some_and(IpHeader::is_for_many)
    }

    pub(crate) fn with_ip(mut self, header: IpHeader) -> Self {
        self.edit_payload(|payload| **payload.ip.get_or_insert_with(|| Box::new(header)) = header);
        self
    }

    /// Gives it a header that differs from its bytes.
    pub(crate) fn with_changed_ip(self, header: IpHeader) -> Self {
        let bytes = if header.bytes == IpBytes::Current { IpBytes::Stale } else { header.bytes };
        self.with_ip(IpHeader { bytes, ..header })
    }

    /// Has a simulated socket's packet go back to its sender. A real packet comes back as it was sent.
    pub(crate) fn reversed(self) -> Self {
        match self.ip().filter(|_| !self.is_ip()) {
            Some(&header) => self.with_ip(IpHeader {
                tuple: header.tuple.reversed(),
                ttl: IpHeader::TTL,
                ..header
            }),
            None => self,
        }
    }

    /// A later fragment of this packet, with no contents or size yet.
    pub(crate) fn next_fragment(&self) -> Self {
        let fragment = Self::blank().with_flow(self.flow);
        let Some(&header) = self.ip() else { return fragment };
        let fragment = fragment.with_ip(IpHeader { kind: IpKind::Piece, ..header });
        fragment.with_traffic_class(self.traffic_class() & !Self::ECN_BITS)
    }

    /// The answer to a ping that has been delivered.
    pub(crate) fn into_echo_reply(self) -> Option<Self> {
        let (request, source) = (*self.ip()?, self.source()?);
        Some(
            self.to(source)
                .with_changed_ip(request.answer(request.tuple.to.ip(), IpKind::EchoReply)),
        )
    }

    /// The ICMP error by which `reporter` tells this packet's sender, unless RFC 1812 (4.3.2.7) forbids one.
    pub(crate) fn icmp_error(&self, trouble: Trouble, reporter: IpAddr) -> Option<Self> {
        let own = self.ip().copied().unwrap_or_else(IpHeader::unaddressed);
        if matches!(own.kind, IpKind::Error { .. } | IpKind::LaterFragment | IpKind::Piece)
            || own.is_for_many()
            || self.is_corrupted()
        {
            return None;
        }
        // It quotes as much as the least MTU allows (RFC 1812, 4.3.2.3 and RFC 4443, 2.4).
        let (headers, most) = if reporter.is_ipv4() { (28, 576) } else { (48, 1280) };
        let length = self.size().as_bytes().min(most - headers);
        let mut error = Self::new(bytes(headers + length)).to(self.source()?).with_flow(self.flow);
        let mut header = own.answer(
            reporter,
            IpKind::Error { trouble, about: own.tuple, destination: self.destination() },
        );
        (error.marks, header.bytes) = (self.marks & IP, IpBytes::Quoted);
        header.tuple.to.set_port(0);
        let quote = self
            .bytes()
            .filter(|_| self.is_ip())
            .map(|ip| ip[..ip.len().min(length as usize)].into());
        error.edit_payload(|payload| {
            (payload.bytes, payload.tcp) = (quote, self.tcp().copied().map(Box::new))
        });
        Some(error.with_ip(header))
    }
}
