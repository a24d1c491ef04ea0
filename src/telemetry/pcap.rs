//! A capture of one node's packets, for tshark and Wireshark.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};

use etherparse::{IpNumber, Ipv4Header, TcpHeader, UdpHeader};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use crate::graph::{
    Activity, Listener, Network, NodeId, Packet, Record, Role, SegmentKind, Target, Topic,
};
use crate::live::{Segment, on_wire};

const SNAP_LENGTH: u32 = 1 << 16;
const MAX_PAYLOAD: usize = u16::MAX as usize - Ipv4Header::MIN_LEN - TcpHeader::MIN_LEN;
const FIRST_PORT: u16 = 49_152;

impl Network {
    /// Writes the packets that leave `node`, and those that end there, to `output` in the pcap
    /// format, stamped in model time. If a write fails, so does the run.
    ///
    /// A [`Tun`](crate::Tun)'s packets are written as they are. Any other gets made-up IPv4 and UDP
    /// headers, or TCP for a [`Tcp`](crate::Tcp) bridge's: the first node that was added is 10.0.0.1,
    /// the next 10.0.0.2 and so on, and both ports are 49,152 plus the flow.
    pub fn capture(
        &mut self,
        node: impl Into<Target>,
        output: impl Write + Send + 'static,
    ) -> io::Result<()> {
        let node = self
            .locate(&node.into())
            .map_err(|cause| io::Error::new(io::ErrorKind::NotFound, cause))?;
        let header = PcapHeader {
            snaplen: SNAP_LENGTH,
            datalink: DataLink::RAW,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let writer =
            PcapWriter::with_header(BufWriter::new(output), header).map_err(io::Error::other)?;
        let is_end = self.role_of(node) == Role::End;
        self.listen(&[Topic::Transfer], Capture { node, is_end, writer });
        Ok(())
    }
}

struct Capture<W: Write> {
    node: NodeId,
    is_end: bool,
    writer: PcapWriter<BufWriter<W>>,
}

impl<W: Write + Send> Listener for Capture<W> {
    fn describe(&self) -> &str {
        "the capture"
    }

    fn hear(&mut self, record: &Record) -> io::Result<()> {
        let Activity::Transfer { to, packet } = record.activity else { return Ok(()) };
        let ends_here = to == self.node && (self.is_end || packet.destination() == Some(to));
        if record.node != self.node && !ends_here {
            return Ok(());
        }
        let (length, bytes) =
            on_wire(packet).map_or_else(|| with_headers(packet), |ip| Ok((ip.len(), ip)))?;
        let captured =
            PcapPacket::new(record.time.into(), length as u32, bytes).map_err(io::Error::other)?;
        self.writer.write_packet(&captured).map(drop).map_err(root_cause)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(root_cause)
    }
}

fn root_cause(error: impl std::error::Error) -> io::Error {
    io::Error::other(error.source().map_or_else(|| error.to_string(), ToString::to_string))
}

/// A packet's length on a wire, and as much of it as is known.
fn with_headers(packet: &Packet) -> io::Result<(usize, Cow<'_, [u8]>)> {
    let segment = packet.value::<Segment>();
    let length = (packet.size().as_bytes() as usize).min(MAX_PAYLOAD);
    let payload = segment.map(Segment::bytes).or(packet.bytes()).unwrap_or_default();
    let port = FIRST_PORT + (packet.flow() % (1 << 14)) as u16;
    let (protocol, transport) = match segment {
        None => (
            IpNumber::UDP,
            UdpHeader::without_ipv4_checksum(port, port, length)
                .map_err(io::Error::other)?
                .to_bytes()
                .to_vec(),
        ),
        Some(&Segment { signal, offset, .. }) => {
            let sequence = (offset as u32).wrapping_add(u32::from(signal != SegmentKind::Open));
            let mut header = TcpHeader::new(port, port, sequence, u16::MAX);
            let is = |wanted| signal == wanted;
            (header.syn, header.psh, header.fin, header.rst) = (
                is(SegmentKind::Open),
                is(SegmentKind::Data),
                is(SegmentKind::Finish),
                is(SegmentKind::Reset),
            );
            (IpNumber::TCP, header.to_bytes().to_vec())
        }
    };
    // The last address of the range stands for "none given".
    let address = |node: Option<NodeId>| {
        (10 << 24 | node.map_or(0xff_fffe, |node| (node.index() as u32 + 1) & 0xff_ffff))
            .to_be_bytes()
    };
    let ip = Ipv4Header::new(
        (transport.len() + length) as u16,
        64,
        protocol,
        address(packet.source()),
        address(packet.destination()),
    );
    let (mut ip, mut bytes) = (ip.map_err(io::Error::other)?, Vec::new());
    ip.dscp = (packet.traffic_class() >> 2).try_into().map_err(io::Error::other)?;
    ip.ecn = (packet.traffic_class() & Packet::ECN_BITS).try_into().map_err(io::Error::other)?;
    ip.write(&mut bytes)?;
    bytes.extend(transport);
    let whole = bytes.len() + length;
    bytes.extend(payload.iter().take(length));
    Ok((whole, bytes.into()))
}
