//! Where a connection meets the network: its segments become packets, and its deadlines timers.

use super::reach::{mtu_to, own_device};
use super::settings::segment_for;
use super::socket::{Socket, Transmit};
use crate::engine::{EventId, mix};
use crate::fabric::Shortcut;
use crate::graph::{Context, NodeId, Packet, Payer, Timer, TimerKind};
use crate::nodes::SocketTimer;
use crate::packet::{ConnectionId, IpHeader, SpareSegment, TcpHeader, Tuple};
use crate::units::{Size, Time, ns};

/// An end of a connection, and its index among the two.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Client,
    Server,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Client, Self::Server];

    pub fn of(is_client: bool) -> Self {
        if is_client { Self::Client } else { Self::Server }
    }

    pub fn peer(self) -> Self {
        Self::of(self == Self::Server)
    }
}

/// Each array is by [`Side`].
pub(super) struct Binding {
    pub id: ConnectionId,
    pub nodes: [NodeId; 2],
    pub ports: [u16; 2],
    /// A program's segments, as each end sends them. Behind a NAT the two do not mirror each other.
    pub tuples: Option<Box<[Tuple; 2]>>,
    /// See [`TcpHeader::item`].
    pub item: u32,
    pub flow: u32,
    timers: [Option<(Time, EventId)>; 2],
    /// When the last segment that was delayed leaves.
    departures: [Time; 2],
    /// Of an end whose segments wait in its own host.
    payers: [Option<Payer>; 2],
    routes: [Shortcut; 2],
    /// See [`TcpHeader::socket_hint`].
    socket_hints: [usize; 2],
}

impl Binding {
    /// Its top bit is set, so that it is none that traffic has by default.
    pub fn flow_of(entropy: u64) -> u32 {
        entropy as u32 | 1 << 31
    }

    /// `entropy` gives the flow number.
    pub fn new(id: ConnectionId, nodes: [NodeId; 2], ports: [u16; 2], entropy: u64) -> Self {
        Self {
            id,
            nodes,
            ports,
            tuples: None,
            item: 0,
            flow: Self::flow_of(entropy),
            timers: [None; 2],
            departures: [Time::ZERO; 2],
            payers: [None; 2],
            routes: [Shortcut::UNKNOWN; 2],
            socket_hints: [0; 2],
        }
    }

    /// A seed for an end's congestion control.
    pub fn seed(&self, side: Side) -> u64 {
        u64::from(self.flow) << 1 | side as u64
    }

    /// The stack's timer for an end.
    pub fn timer(&self, side: Side) -> SocketTimer {
        let slot = self.id.slot as usize;
        if side == Side::Client {
            SocketTimer::Client { slot }
        } else {
            SocketTimer::Server { slot }
        }
    }

    /// Fits an end's segments to its route. A client does so for each SYN, since its route may have been down.
    pub fn fit(
        &mut self,
        socket: &mut Socket,
        setting: Option<Size>,
        side: Side,
        ctx: &mut Context,
    ) {
        self.fit_woken_by(self.timer(side).erase(), socket, setting, side, ctx);
    }

    /// As [`fit`](Self::fit). If its host has a queue the end keeps that short, and `timer` wakes it when there is room.
    pub fn fit_woken_by(
        &mut self,
        timer: Timer,
        socket: &mut Socket,
        setting: Option<Size>,
        side: Side,
        ctx: &mut Context,
    ) {
        if !self.is_loopback() && own_device(ctx).is_some_and(|host| ctx.has_own_queue(host)) {
            self.payers[side as usize].get_or_insert(Payer::new(timer));
        }
        let mtu = mtu_to(self.nodes[side.peer() as usize], self.flow, ctx);
        socket.set_segment_size(segment_for(setting, mtu));
    }

    /// Sends all that `socket` has to send.
    #[inline]
    pub fn flush(
        &mut self,
        socket: &mut Socket,
        side: Side,
        spares: &mut Vec<SpareSegment>,
        ctx: &mut Context,
    ) {
        self.flush_with(socket, side, spares, ctx, |_, _| {});
    }

    /// `fill` adds to each segment what the socket does not hold.
    #[inline(always)]
    pub fn flush_with(
        &mut self,
        socket: &mut Socket,
        side: Side,
        spares: &mut Vec<SpareSegment>,
        ctx: &mut Context,
        fill: impl Fn(&mut Packet, &TcpHeader),
    ) {
        self.socket_hints[side as usize] = std::ptr::from_mut(socket).addr();
        if let Some(payer) = &self.payers[side as usize] {
            socket.own_queue().bytes = payer.balance(ctx);
        }
        while let Some(Transmit { mut header, is_ecn_capable }) = socket.poll_transmit(ctx.now()) {
            let payer = self.payers[side as usize].as_mut().filter(|_| header.length > 0);
            let is_charged = payer.is_some();
            if let Some(payer) = payer {
                socket.own_queue().bytes += header.charge();
                header.account = payer.charge(header.charge(), ctx);
            }
            let time = socket.jitter().filter(|_| !self.is_loopback()).map(|jitter| {
                let draw = mix(self.seed(side), ctx.now().as_nanos()) >> 32;
                let departure = &mut self.departures[side as usize];
                *departure = (ctx.now() + ns((draw * jitter.as_nanos()) >> 32)).max(*departure);
                *departure
            });
            let (spare, size, mut route) =
                (spares.pop(), header.size(), self.routes[side as usize]);
            let make = std::convert::identity(
                #[inline(always)]
                |packet: &mut Packet| {
                    self.fill_in(packet, &header, side, spare);
                    fill(packet, &header);
                    packet.set_marks_of_segment(is_charged, is_ecn_capable);
                    if let Some(data) = socket.data_of(&header) {
                        *packet = packet.take().with_bytes(data).with_size(size);
                    }
                },
            );
            if self.is_loopback() {
                let mut packet = Packet::blank();
                make(&mut packet);
                ctx.loop_back(packet);
            } else {
                route.send(time, size, ctx, make);
                self.routes[side as usize] = route;
            }
        }
        if let Some(limit) = socket.own_queue().exceeded_limit.take()
            && let Some(payer) = &self.payers[side as usize]
        {
            payer.wait_for(limit, ctx);
        }
    }

    /// Answers a segment that found no socket at `side` (RFC 9293, 3.10.7.1).
    pub fn refuse(&self, segment: &TcpHeader, side: Side, ctx: &mut Context) {
        if !segment.has(TcpHeader::RST) {
            let end = segment.sequence
                + u64::from(segment.length)
                + u64::from(segment.has(TcpHeader::SYN));
            let reset = self.packet(&Socket::reset(segment.ack, end), side);
            if self.is_loopback() { ctx.loop_back(reset) } else { _ = ctx.send(reset) }
        }
    }

    /// Whether `segment` has come from where its receiver expects. A server that has no socket expects
    /// nothing yet. From elsewhere it is for no connection, and is refused.
    pub fn knows(
        &mut self,
        came: Tuple,
        segment: &TcpHeader,
        has_socket: bool,
        ctx: &mut Context,
    ) -> bool {
        let side = Side::of(!segment.is_from_client);
        let Some(tuples) = self.tuples.as_deref_mut().filter(|_| side == Side::Server) else {
            return true;
        };
        let expected = std::mem::replace(&mut tuples[side as usize], came.reversed());
        if expected == came.reversed() || !has_socket {
            return true;
        }
        self.refuse(segment, side, ctx);
        if let Some(tuples) = &mut self.tuples {
            tuples[side as usize] = expected;
        }
        false
    }

    #[inline]
    fn is_loopback(&self) -> bool {
        self.nodes[0] == self.nodes[1]
    }

    pub fn packet(&self, header: &TcpHeader, side: Side) -> Packet {
        let mut packet = Packet::blank();
        self.fill_in(&mut packet, header, side, None);
        packet
    }

    /// Makes a segment of a blank.
    #[inline(always)]
    fn fill_in(
        &self,
        packet: &mut Packet,
        header: &TcpHeader,
        side: Side,
        spare: Option<SpareSegment>,
    ) {
        packet.set_segment(header, spare, self.flow, |own| {
            own.ports = [side, side.peer()].map(|side| self.ports[side as usize]);
            (own.connection, own.is_from_client) = (self.id, side == Side::Client);
            (own.socket_hint, own.item) = (self.socket_hints[side.peer() as usize], self.item);
        });
        packet.destination = self.nodes[side.peer() as usize];
        if let Some(tuples) = &self.tuples {
            add_addresses(packet, &tuples[side as usize]);
        }
    }

    /// Has the end woken by `deadline`. A timer that is too early is left to fire, which costs less
    /// than moving it with every segment.
    #[inline(always)]
    pub fn wake_by(&mut self, deadline: Time, side: Side, ctx: &mut Context) {
        if deadline < self.timers[side as usize].map_or(Time::MAX, |(time, _)| time) {
            self.cancel_timer(side, ctx);
            self.timers[side as usize] =
                Some((deadline, ctx.set_own_timer(deadline - ctx.now(), self.timer(side))));
        }
    }

    /// An end may also be woken before its timer, when its own queue has drained.
    pub fn note_wake(&mut self, side: Side, now: Time) {
        self.timers[side as usize].take_if(|&mut (time, _)| time <= now);
    }

    pub fn cancel_timer(&mut self, side: Side, ctx: &mut Context) {
        if let Some((_, timer)) = self.timers[side as usize].take() {
            ctx.cancel(timer);
        }
    }
}

#[inline(never)]
fn add_addresses(segment: &mut Packet, tuple: &Tuple) {
    *segment = segment.take().with_ip(IpHeader::new(tuple.protocol, tuple.from, tuple.to));
}
