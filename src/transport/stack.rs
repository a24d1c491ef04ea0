//! All the connections of a network, and which of them each segment and timer is for.
//!
//! A connection's two ends share a slot, which is freed once both are done. So a late segment finds no
//! socket that is not its own, and none need wait in TIME-WAIT.

use std::any::Any;
use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;
use slab::Slab;

use super::Connections;
use super::binding::{Binding, Side};
use super::ideal::IdealTimes;
use super::items::Source;
use super::listener::Listeners;
use super::pipe::SharedPipe;
use super::settings::segment_for;
use super::socket::Socket;
use super::transfer::{Item, Transfer};
use crate::graph::{
    ConnectionReport, Context, DropReason, ModelReport, Network, News, NodeId, Nodes, Packet,
    prefetch,
};
use crate::nodes::{Protocol, SocketTimer, Transport};
use crate::packet::{ConnectionId, IpHeader, SpareSegment, TcpHeader};
use crate::settings::suggestion;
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
    pub items: IndexMap<Arc<str>, Item>,
    pub sources: Vec<Source>,
    pub ideal: IdealTimes,
    pub connections: Slab<Connection>,
    pub listeners: Listeners,
    /// The slots of the connections that actors and programs have, after each of their nodes.
    pub by_node: BTreeSet<(NodeId, usize)>,
    opened: u32,
    last_ports: FxHashMap<NodeId, u16>,
    pub spares: Vec<SpareSegment>,
}

pub(super) struct Connection {
    pub binding: Binding,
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
    /// The one behind `transport`, made now if this is its first use.
    #[inline]
    pub fn of(transport: &mut Transport) -> &mut Self {
        let protocol: &mut dyn Any =
            &mut **transport.0.get_or_insert_with(|| Box::<Self>::default());
        protocol.downcast_mut().expect("the crate has one protocol")
    }

    pub fn with<T>(ctx: &mut Context, work: impl FnOnce(&mut Self, &mut Context) -> T) -> T {
        work(Self::of(&mut ctx.service()), ctx)
    }

    /// The binding of a new connection from the context's node, for the next free slot.
    pub fn new_binding(
        &mut self,
        to: NodeId,
        port: u16,
        entropy: u64,
        ctx: &mut Context,
    ) -> Binding {
        ctx.has_room(self.connections.len() as u64, "connections are open; open fewer");
        self.opened = self.opened.wrapping_add(1);
        let own = self.last_ports.entry(ctx.id()).or_insert(CLIENT_PORTS.end);
        *own =
            Some(*own + 1).filter(|next| CLIENT_PORTS.contains(next)).unwrap_or(CLIENT_PORTS.start);
        let id = ConnectionId { slot: self.connections.vacant_key() as u32, serial: self.opened };
        Binding::new(id, [ctx.id(), to], [*own, port], entropy)
    }

    #[inline]
    pub fn find(&self, id: ConnectionId) -> Option<&Connection> {
        self.connections.get(id.slot as usize).filter(|connection| connection.binding.id == id)
    }

    #[inline]
    pub fn attend(&mut self, slot: usize, side: Side, stimulus: Stimulus, ctx: &mut Context) {
        let is_over = match self.connections[slot].user {
            User::Traffic { .. } => self.attend_traffic(slot, side, stimulus, ctx),
            User::Actors(_) => self.attend_actor(slot, side, stimulus, ctx),
        };
        if is_over {
            let mut connection = self.connections.remove(slot);
            for side in Side::BOTH {
                connection.binding.cancel_timer(side, ctx);
                self.by_node.remove(&(connection.binding.nodes[side as usize], slot));
            }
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
            self.connections.get_mut(slot).filter(|found| found.binding.id == header.connection)
        else {
            return false;
        };
        if !ip.tuple.is_icmp() {
            let has_socket = !matches!(connection.user, User::Actors([_, None]));
            return connection.binding.knows(ip.tuple, header, has_socket, ctx);
        } else if connection.binding.nodes[sender as usize] == ctx.id() {
            self.attend(slot, sender, Stimulus::of_error(packet, ctx), ctx);
        }
        false
    }
}

impl Protocol for Stack {
    fn on_start(&mut self, ctx: &mut Context) {
        self.start_sources(ctx);
    }

    fn on_segment(&mut self, mut segment: Packet, ctx: &mut Context) {
        if segment.destination() != Some(ctx.id()) {
            ctx.warn("it got a TCP segment for another node; a scatter on the way needs `by: destination`");
            return ctx.drop(segment, DropReason::NO_ROUTE);
        }
        let slot = segment.tcp().map_or(BRIDGE_SLOT, |header| header.connection.slot);
        if let Some(connection) = self.connections.get(slot as usize) {
            prefetch(connection);
        }
        ctx.deliver_in_place(&mut segment);
        if slot == BRIDGE_SLOT && segment.tcp().is_some() {
            return ctx.warn("it got a segment of a `tcp` bridge, which only another can answer; real clients of a `Sim` need `Sim::bridge`");
        }
        // A damaged segment fails its checksum.
        if let Some(header) = segment.tcp().filter(|_| !segment.is_corrupted())
            && segment.ip().is_none_or(|ip| self.passes_ip(ip, header, &segment, ctx))
            && let side = Side::of(!header.is_from_client)
            && self
                .find(header.connection)
                .is_some_and(|found| found.binding.nodes[side as usize] == ctx.id())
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

    fn on_timer(&mut self, timer: SocketTimer, ctx: &mut Context) {
        let (slot, side) = match timer {
            SocketTimer::Open { source } => return self.open_next(source, ctx),
            SocketTimer::Client { slot } => (slot, Side::Client),
            SocketTimer::Server { slot } => (slot, Side::Server),
        };
        // A wake-up from a host's queue can outlive its connection.
        if let Some(Connection { binding, .. }) = self.connections.get_mut(slot)
            && binding.nodes[side as usize] == ctx.id()
        {
            binding.note_wake(side, ctx.now());
            self.attend(slot, side, Stimulus::Timer, ctx);
        }
    }

    fn update(&mut self, news: &News, nodes: &Nodes, ctx: &Context) {
        if !self.items.is_empty() {
            self.ideal.update(news, nodes, ctx);
        }
    }

    fn on_finish(&mut self, ctx: &mut Context) {
        let mut unfinished = Vec::from_iter(self.open_transfers().map(Transfer::record));
        unfinished.sort_by_key(|record| record.start);
        for record in &unfinished {
            ctx.note_connection(record);
        }
    }

    fn report(&self, report: &mut ModelReport, network: &Network) {
        report.connections = self.item_reports(network.now());
    }

    fn on_crash(&mut self, ctx: &mut Context) {
        self.forget_actor(ctx);
    }
}

/// What monitors read.
impl Network {
    /// The number of the item of connections that is called `name`. The error is for users.
    pub(crate) fn find_connections(&self, name: &str) -> Result<usize, String> {
        let find = |stack: &Stack| {
            stack
                .items
                .get_index_of(name)
                .ok_or_else(|| suggestion(name, stack.items.keys().map(|known| &**known)))
        };
        self.read_stack(find).unwrap_or(Err(None)).map_err(|hint| {
            format!(
                "no item of connections is named `{}`{}",
                name.escape_debug(),
                hint.unwrap_or_default()
            )
        })
    }

    /// Has each change to an item be a [subject](crate::graph::Trigger::Subject) with the item's number.
    pub(crate) fn watch_connections(&mut self, number: usize) {
        Stack::with(&mut self.context(), |stack, _| stack.items[number].is_watched = true);
    }

    pub(crate) fn read_connections<T>(
        &self,
        number: usize,
        read: impl FnOnce(&ConnectionReport) -> T,
    ) -> Option<T> {
        self.read_stack(|stack| read(&stack.items[number].report))
    }

    fn read_stack<T>(&self, read: impl FnOnce(&Stack) -> T) -> Option<T> {
        let transport = self.service::<Transport>()?;
        let protocol: &dyn Any = &**transport.0.as_ref()?;
        protocol.downcast_ref().map(read)
    }
}
