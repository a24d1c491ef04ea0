//! All the connections of a network, and which of them each segment and timer is for.
//!
//! A connection's two ends share a slot, which is freed once both are done. So a late segment finds no
//! socket that is not its own, and none need wait in TIME-WAIT.

use rustc_hash::FxHashMap;
use slab::Slab;

use super::Connections;
use super::items::Source;
use super::listener::Listeners;
use super::pipe::SharedPipe;
use super::settings::segment_for;
use super::socket::Socket;
use super::transfer::{Item, Transfer};
use super::wire::{Side, Token, Wire};
use crate::graph::{
    ConnectionId, Context, DropReason, IpHeader, Network, NodeId, Packet, SpareSegment, TcpHeader,
    Transport,
};
use crate::units::{Size, Time};

const MAX_SPARES: usize = 4096;
/// The slot of a connection between two `tcp` bridges, which is in no stack.
pub(super) const BRIDGE_SLOT: u32 = u32::MAX;

/// Linux's range of ephemeral ports.
pub(super) const CLIENT_PORTS: std::ops::Range<u16> = 32_768..61_000;

#[derive(Default)]
pub(super) struct Stack {
    /// Until the network is built.
    pub planned: Vec<(String, Connections)>,
    pub items: Vec<Item>,
    pub sources: Vec<Source>,
    pub connections: Slab<Connection>,
    pub listeners: Listeners,
    opened: u32,
    last_ports: FxHashMap<NodeId, u16>,
    pub spares: Vec<SpareSegment>,
}

pub(super) struct Connection {
    pub wire: Wire,
    pub user: User,
}

/// Each array is by [`Side`]. A server has no socket until a SYN has come.
pub(super) enum User {
    Traffic { sockets: [Option<Box<Socket>>; 2], transfer: Transfer },
    Actors([Option<SharedPipe>; 2]),
}

/// Why an end of a connection is attended to.
#[derive(Clone, Copy)]
pub(super) enum Stimulus<'a> {
    Segment(&'a TcpHeader, &'a Packet),
    /// A router has refused a segment, and has this MTU.
    TooBig(Size),
    /// A router has no route for a segment, or its TTL has run out.
    Unreachable,
    Timer,
    Application,
}

impl Stimulus<'_> {
    /// What an ICMP error says to the context's node, which sent the segment that it is about.
    pub fn of_error(error: &Packet, ctx: &mut Context) -> Self {
        ctx.learn_mtu_from(error).map_or(Self::Unreachable, Self::TooBig)
    }

    #[inline]
    pub fn apply(self, socket: &mut Socket, now: Time) {
        match self {
            Self::Segment(header, packet) => {
                socket.handle_segment(
                    now,
                    header,
                    packet.bytes().unwrap_or_default(),
                    packet.is_marked(),
                );
            }
            Self::TooBig(mtu) => socket.handle_too_big(segment_for(None, Some(mtu))),
            Self::Unreachable => socket.handle_unreachable(),
            Self::Timer => socket.handle_timeout(now),
            Self::Application => {}
        }
    }

    pub fn is_first_syn(self) -> bool {
        matches!(self, Self::Segment(header, _) if header.has(TcpHeader::SYN) && header.is_from_client)
    }
}

impl Stack {
    /// The wire of a new connection from the context's node, for the next free slot.
    pub fn new_wire(&mut self, to: NodeId, port: u16, entropy: u64, ctx: &mut Context) -> Wire {
        ctx.has_room(self.connections.len() as u64, "connections are open; open fewer");
        self.opened = self.opened.wrapping_add(1);
        let own = self.last_ports.entry(ctx.id()).or_insert(CLIENT_PORTS.end);
        *own =
            Some(*own + 1).filter(|next| CLIENT_PORTS.contains(next)).unwrap_or(CLIENT_PORTS.start);
        let id = ConnectionId { slot: self.connections.vacant_key() as u32, serial: self.opened };
        Wire::new(id, [ctx.id(), to], [*own, port], entropy)
    }

    #[inline]
    pub fn find(&self, id: ConnectionId) -> Option<&Connection> {
        self.connections.get(id.slot as usize).filter(|connection| connection.wire.id == id)
    }

    #[inline]
    pub fn attend(&mut self, slot: usize, side: Side, stimulus: Stimulus, ctx: &mut Context) {
        let is_over = match self.connections[slot].user {
            User::Traffic { .. } => self.attend_traffic(slot, side, stimulus, ctx),
            User::Actors(_) => self.attend_actor(slot, side, stimulus, ctx),
        };
        if is_over {
            let mut connection = self.connections.remove(slot);
            Side::BOTH.into_iter().for_each(|side| connection.wire.cancel_timer(side, ctx));
        }
    }
}

impl Stack {
    /// Deals with an ICMP error, and with a segment whose source a NAT has changed. Returns whether the
    /// packet is for its socket.
    #[inline(never)]
    fn passes_ip(
        &mut self,
        ip: &IpHeader,
        header: &TcpHeader,
        packet: &Packet,
        ctx: &mut Context,
    ) -> bool {
        let (slot, sender) = (header.connection.slot as usize, Side::of(header.is_from_client));
        let Some(connection) =
            self.connections.get_mut(slot).filter(|found| found.wire.id == header.connection)
        else {
            return false;
        };
        if !ip.tuple.is_icmp() {
            let has_socket = !matches!(connection.user, User::Actors([_, None]));
            return connection.wire.knows(ip.tuple, header, has_socket, ctx);
        } else if connection.wire.nodes[sender as usize] == ctx.id() {
            self.attend(slot, sender, Stimulus::of_error(packet, ctx), ctx);
        }
        false
    }
}

impl Transport for Stack {
    fn attach(&mut self, network: &mut Network) -> Vec<(String, String)> {
        self.attach_items(network)
    }

    fn on_start(&mut self, ctx: &mut Context) {
        self.start_sources(ctx);
    }

    fn on_segment(&mut self, segment: Packet, ctx: &mut Context) {
        if segment.destination() != Some(ctx.id()) {
            ctx.warn("it got a TCP segment for another node; a scatter on the way needs `by: destination`");
            return ctx.drop(segment, DropReason::NO_ROUTE);
        }
        let segment = ctx.deliver(segment);
        if segment.tcp().is_some_and(|header| header.connection.slot == BRIDGE_SLOT) {
            return ctx.warn("it got a segment of a `tcp` bridge, which only another can answer; real clients of a `Sim` need `Sim::bridge`");
        }
        // A damaged segment fails its checksum.
        if let Some(header) = segment.tcp().filter(|_| !segment.is_corrupted())
            && segment.ip().is_none_or(|ip| self.passes_ip(ip, header, &segment, ctx))
            && let side = Side::of(!header.is_from_client)
            && self
                .find(header.connection)
                .is_some_and(|found| found.wire.nodes[side as usize] == ctx.id())
        {
            self.attend(
                header.connection.slot as usize,
                side,
                Stimulus::Segment(header, &segment),
                ctx,
            );
        }
        // Duplicates bring more than was sent.
        if self.spares.len() < MAX_SPARES {
            self.spares.extend(segment.into_spare());
        }
    }

    fn on_timer(&mut self, token: u64, ctx: &mut Context) {
        match token.into() {
            Token::Source(index) => self.open_next(index, ctx),
            Token::Socket(slot, side) => {
                // A wake-up from a host's queue can outlive its connection.
                if let Some(Connection { wire, .. }) = self.connections.get_mut(slot)
                    && wire.nodes[side as usize] == ctx.id()
                {
                    wire.note_wake(side, ctx.now());
                    self.attend(slot, side, Stimulus::Timer, ctx);
                }
            }
        }
    }

    fn on_crash(&mut self, ctx: &mut Context) {
        self.forget_actor(ctx);
    }
}
