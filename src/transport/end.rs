//! An end of a connection that a node keeps for itself, outside the stack. It carries only counts.

use super::Congestion;
use super::binding::{Binding, Side};
use super::settings::TcpKeys;
use super::socket::Socket;
use super::stack::{BRIDGE_SLOT, CLIENT_PORTS, Stimulus};
use crate::graph::{Context, NodeId, Packet, Timer, TimerKind};
use crate::packet::{ConnectionId, IpKind, TcpHeader};
use crate::units::Size;

const SERVER_PORT: u16 = 9000;

/// The node is to [`flush`](Self::flush) after each change, and to keep the socket's deadline.
pub(crate) struct End {
    pub socket: Socket,
    binding: Binding,
    side: Side,
    segment_size: Option<Size>,
    timer: Timer,
}

impl End {
    /// The context's node is this end. `number` tells apart the connections of the client's node, and
    /// the node's `timer` may call for a flush at any time.
    pub fn new(
        (congestion, segment_size): (Congestion, Option<Size>),
        (peer, number): (Option<NodeId>, u32),
        is_client: bool,
        timer: impl TimerKind,
        ctx: &mut Context,
    ) -> Self {
        let side = Side::of(is_client);
        let mut binding = binding_to(peer, number, side, ctx);
        // Asking for ECN changes nothing until a queue marks.
        let keys = TcpKeys { congestion: Some(congestion), ecn: Some(true), ..TcpKeys::default() };
        let mut socket = Socket::new(&keys, is_client, false, binding.seed(side));
        binding.fit_woken_by(timer.erase(), &mut socket, segment_size, side, ctx);
        Self { socket, binding, side, segment_size, timer: timer.erase() }
    }

    /// The most data that [`send_instantly`](Self::send_instantly) takes: what an IP packet holds.
    pub const MAX_INSTANT: usize = u16::MAX as usize - TcpHeader::OVERHEAD as usize;

    /// The number of the connection of a segment that an `End` sent, or of an ICMP error about one.
    pub fn number_of(segment: &Packet) -> Option<u32> {
        let id = segment.tcp()?.connection;
        (id.slot == BRIDGE_SLOT).then_some(id.serial)
    }

    /// The flow of the segments of the connection of this number.
    pub fn flow_of(number: u32) -> u32 {
        Binding::flow_of(number.into())
    }

    /// The other end of that connection.
    pub fn peer_of(segment: &Packet) -> Option<NodeId> {
        match segment.ip().map(|ip| ip.kind) {
            Some(IpKind::Error { destination, .. }) => destination,
            _ => segment.source(),
        }
    }

    pub fn receive(&mut self, segment: &Packet, ctx: &mut Context) {
        let stimulus = match segment.tcp() {
            Some(header) if segment.ip().is_none() => Stimulus::Segment(header, segment),
            _ => Stimulus::of_error(segment, ctx),
        };
        stimulus.apply(&mut self.socket, ctx.now());
    }

    /// Answers a segment that found no end at the context's node.
    pub fn refuse(segment: &Packet, ctx: &mut Context) {
        if let Some(header) = segment.tcp().filter(|_| segment.ip().is_none()) {
            let side = Side::of(!header.is_from_client);
            binding_to(segment.source(), header.connection.serial, side, ctx)
                .refuse(header, side, ctx);
        }
    }

    /// Sends all that the socket has to send. `fill` adds a segment's contents.
    pub fn flush(&mut self, ctx: &mut Context, fill: impl Fn(Packet, &TcpHeader) -> Packet) {
        if self.side == Side::Client && !self.socket.is_open() {
            self.binding.fit_woken_by(
                self.timer,
                &mut self.socket,
                self.segment_size,
                self.side,
                ctx,
            );
        }
        let fill = |packet: &mut Packet, header: &TcpHeader| *packet = fill(packet.take(), header);
        self.binding.flush_with(&mut self.socket, self.side, &mut Vec::new(), ctx, fill);
    }

    /// Sends `length` bytes as one segment that needs no ACK. The socket must be [idle](Socket::is_idle), and
    /// its path one that can neither delay nor lose a packet.
    pub fn send_instantly(
        &mut self,
        length: usize,
        ctx: &mut Context,
        fill: impl Fn(Packet, &TcpHeader) -> Packet,
    ) {
        let header = self.socket.instant_segment(ctx.now(), length as u32);
        ctx.send(fill(self.binding.packet(&header, self.side), &header));
    }
}

fn binding_to(peer: Option<NodeId>, number: u32, side: Side, ctx: &Context) -> Binding {
    let mut nodes = [peer.unwrap_or(NodeId::NONE); 2];
    nodes[side as usize] = ctx.id();
    let port = CLIENT_PORTS.start + (number % CLIENT_PORTS.len() as u32) as u16;
    Binding::new(
        ConnectionId { slot: BRIDGE_SLOT, serial: number },
        nodes,
        [port, SERVER_PORT],
        number.into(),
    )
}
