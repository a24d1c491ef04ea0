//! A capture of one node's packets, for tshark and Wireshark.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};

use etherparse::TcpOptionElement::{
    MaximumSegmentSize, Noop, SelectiveAcknowledgement, SelectiveAcknowledgementPermitted,
    Timestamp, WindowScale,
};
use etherparse::{IpNumber, Ipv4Header, TcpHeader, UdpHeader};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use crate::graph::{Activity, Listener, Network, NodeId, Packet, Record, Role, Target, Topic};
use crate::live::{UDP_HEADERS, on_wire};
use crate::packet;
use crate::packet::Tuple;
use crate::units::{Time, bytes};

const SNAP_LENGTH: u32 = 1 << 16;
const MAX_PAYLOAD: usize = u16::MAX as usize - Ipv4Header::MIN_LEN - TcpHeader::MIN_LEN;
const FIRST_PORT: u16 = 49_152;

impl Network {
    /// Writes the packets that leave `node`, and those that end there, to `output` in the pcap
    /// format, stamped in model time. If a write fails, so does the run.
    ///
    /// A [`Tun`](crate::Tun)'s packets are written as they are. Any other gets made-up IPv4 and UDP
    /// headers: the first node that was added is 10.0.0.1,
    /// the next 10.0.0.2 and so on, and both ports are 49,152 plus the flow. The segments of the model's
    /// [TCP](crate::transport) have their true headers, and zeros for data that is only counted.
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
    // An ICMP error has the header of the segment that it is about.
    if let Some(header) = packet.tcp().filter(|_| packet.ip().is_none_or(|ip| !ip.tuple.is_icmp()))
    {
        let mut data = packet.bytes().unwrap_or_default().to_vec();
        data.resize(header.length as usize, 0);
        let (mut tcp, [from, to]) = (true_header(header, packet.flow())?, addresses(packet));
        let checksum = tcp.calc_checksum_ipv4_raw(from, to, &data).map_err(io::Error::other)?;
        // Damage to real bytes is in `data` already, and the sum must not agree with it.
        tcp.checksum = checksum ^ u16::from(packet.is_corrupted());
        return with_ip_header(packet, IpNumber::TCP, &tcp.to_bytes(), &data, data.len());
    }
    let port = FIRST_PORT + (packet.flow() % (1 << 14)) as u16;
    // A simulated socket's datagram has ports of its own.
    let ports = packet.ip().filter(|ip| ip.tuple.protocol == Tuple::UDP && !packet.is_ip());
    let [from, to] = ports.map_or([port; 2], |ip| [ip.tuple.from.port(), ip.tuple.to.port()]);
    // The size of a datagram counts its headers, and that of other traffic is all payload.
    let payload = packet.bytes();
    let is_datagram = ports.is_some()
        || payload.is_some_and(|own| packet.size() == bytes(own.len() as u64) + UDP_HEADERS);
    let payload = payload.unwrap_or_default();
    let length = if is_datagram { payload.len() } else { packet.size().as_bytes() as usize };
    let length = length.min(MAX_PAYLOAD);
    let udp = UdpHeader::without_ipv4_checksum(from, to, length).map_err(io::Error::other)?;
    with_ip_header(packet, IpNumber::UDP, &udp.to_bytes(), payload, length)
}

/// Both ends' sequence numbers start at `flow`, which is random.
fn true_header(own: &packet::TcpHeader, flow: u32) -> io::Result<TcpHeader> {
    use packet::TcpHeader as Own;
    let number = |sequence: u64| (sequence as u32).wrapping_add(flow);
    let (is_syn, [from, to]) = (own.has(Own::SYN), own.ports);
    let window = if is_syn { own.window } else { own.window >> own.window_scale };
    let mut header =
        TcpHeader::new(from, to, number(own.sequence), window.min(u16::MAX.into()) as u16);
    header.acknowledgment_number = if own.has(Own::ACK) { number(own.ack) } else { 0 };
    [header.fin, header.syn, header.rst, header.psh, header.ack, header.ece, header.cwr] =
        [Own::FIN, Own::SYN, Own::RST, Own::PSH, Own::ACK, Own::ECE, Own::CWR]
            .map(|flag| own.has(flag));

    // Milliseconds from 1, since an echo of 0 means none.
    let stamp = |time: Time| ((time.as_nanos() / 1_000_000) as u32).wrapping_add(1);
    let stamps =
        Timestamp(stamp(own.timestamp), if own.has(Own::ACK) { stamp(own.echo) } else { 0 });
    let mut blocks = own.sack_blocks().map(|block| (number(block.start), number(block.end)));
    let options = match blocks.next() {
        // The option counts the timestamps' 12 bytes as data.
        None if is_syn => {
            let size = MaximumSegmentSize(own.segment_size + 12);
            vec![
                size,
                SelectiveAcknowledgementPermitted,
                stamps,
                Noop,
                WindowScale(own.window_scale),
            ]
        }
        None => vec![Noop, Noop, stamps],
        Some(first) => {
            vec![
                Noop,
                Noop,
                stamps,
                Noop,
                Noop,
                SelectiveAcknowledgement(first, [blocks.next(), blocks.next(), None]),
            ]
        }
    };
    header.set_options(&options).map_err(io::Error::other)?;
    Ok(header)
}

/// Its source's and its destination's. The last address of the range stands for "none given".
fn addresses(packet: &Packet) -> [[u8; 4]; 2] {
    let number = |node: NodeId| (node.index() as u32 + 1) & 0xff_ffff;
    [packet.source(), packet.destination()]
        .map(|node| (10 << 24 | node.map_or(0xff_fffe, number)).to_be_bytes())
}

/// `payload` is as much as is known of `length` bytes.
fn with_ip_header(
    packet: &Packet,
    protocol: IpNumber,
    transport: &[u8],
    payload: &[u8],
    length: usize,
) -> io::Result<(usize, Cow<'static, [u8]>)> {
    const ECT_0: u8 = 0b10;
    let [from, to] = addresses(packet);
    let ip = Ipv4Header::new((transport.len() + length) as u16, 64, protocol, from, to);
    let (mut ip, mut bytes) = (ip.map_err(io::Error::other)?, Vec::new());
    let class = packet.traffic_class()
        | if packet.tcp().is_some() && packet.is_ecn_capable() { ECT_0 } else { 0 };
    ip.dscp = (class >> 2).try_into().map_err(io::Error::other)?;
    ip.ecn = (class & Packet::ECN_BITS).try_into().map_err(io::Error::other)?;
    ip.write(&mut bytes)?;
    bytes.extend(transport);
    let whole = bytes.len() + length;
    bytes.extend(payload.iter().take(length));
    Ok((whole, bytes.into()))
}
