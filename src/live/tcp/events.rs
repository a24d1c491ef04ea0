//! What a bridge does for its connections as inputs, segments and timers come.

use super::Tcp;
use super::carrier::{Accepted, Socket};
use super::connection::{BridgeTimer, Connection, Key, key_of, timer_of};
use super::part::Part;
use super::shaper::Shaper;
use super::tunnel::Tunnel;
use crate::engine::{EventId, hash_text, mix};
use crate::graph::{Context, DropReason, NodeId, Packet};
use crate::live::bridge::CORRUPT;
use crate::packet::SegmentKind;
use crate::transport::End;
use crate::units::Time;

/// A fault turned its client away.
const REFUSED: DropReason = DropReason::new("refused");

/// A real connection, and the model's that carries it.
pub(super) struct Session {
    connection: Connection,
    tunnel: Tunnel,
    timer: Option<(Time, EventId)>,
    /// Whether its bridge is to flush its socket.
    awaits_flush: bool,
}

impl Session {
    #[cfg(feature = "files")]
    pub fn is_sending(&self) -> bool {
        !self.tunnel.has_delivered(&self.connection)
    }
}

/// A connection's seed for `share` draws, equal at both ends.
fn connection_hash((listener, number): Key, ctx: &Context) -> u64 {
    mix(hash_text(ctx.seed(), ctx.name_of(listener.unwrap_or(ctx.id()))), number.into())
}

impl Tcp {
    /// `peer` is a segment's source, or an input's destination.
    fn key(&self, peer: Option<NodeId>, number: u32) -> Key {
        (peer.filter(|_| !self.is_listener()), number)
    }

    pub(super) fn take_packet(&mut self, packet: Packet, ctx: &mut Context) {
        if packet.is_corrupted() {
            return ctx.drop(packet, CORRUPT);
        }
        if packet.destination().is_some_and(|to| to != ctx.id()) {
            return ctx.drop(packet, DropReason::NO_ROUTE);
        }
        let segment = ctx.deliver(packet);
        let Some(number) = End::number_of(&segment) else { return };
        let key = self.key(End::peer_of(&segment), number);
        if !self.is_listener()
            && !self.sessions.contains_key(&key)
            && let Some(tunnel) = Tunnel::accept(&segment, number, ctx)
        {
            self.admit(key, Connection::default(), tunnel, ctx);
        }
        match self.sessions.get_mut(&key) {
            Some(session) => session.tunnel.receive(&segment, ctx),
            None => End::refuse(&segment, ctx),
        }
        self.attend(key, ctx);
    }

    pub(super) fn take_input(&mut self, input: Packet, ctx: &mut Context) {
        let key = self.key(input.destination(), input.flow());
        let Some(signal) = input.signal() else {
            ctx.send(input);
            return;
        };
        self.taken += input.size();
        match self.sessions.get_mut(&key) {
            _ if signal == SegmentKind::Open => self.take_client(key, input, ctx),
            Some(session) => {
                session.connection.take_input(Part::of_input(signal, input), ctx.now())
            }
            None if self.sockets.is_none() && key.0.is_some() => {
                self.early.entry(key).or_default().push(Part::of_input(signal, input));
            }
            None => {}
        }
        self.attend(key, ctx);
    }

    fn take_client(&mut self, key: Key, input: Packet, ctx: &mut Context) {
        let (socket, spare) = input.value().and_then(Accepted::take).unzip();
        let mut connection = Connection::default();
        connection.socket = socket;
        // Where all are refused the system does that, and this one had connected before.
        if self.faults.refuse(connection_hash(key, ctx)) && !self.faults.refuse_all() {
            connection.abort();
            return ctx.drop(input, REFUSED);
        }
        let settings = (self.congestion.clone().unwrap_or_default(), self.segment);
        let tunnel = Tunnel::connect(settings, (self.config.destination, key.1), spare, ctx);
        self.admit(key, connection, tunnel, ctx);
    }

    fn admit(&mut self, key: Key, mut connection: Connection, tunnel: Tunnel, ctx: &Context) {
        let hash = connection_hash(key, ctx);
        if !self.is_listener() && self.faults.refuse(hash) {
            match self.faults.of_connection(hash).is_some_and(|fault| fault.hides_reset()) {
                true => connection.close(),
                false => connection.reset(),
            }
        }
        self.assign_faults(key, &mut connection, ctx);
        for part in self.early.remove(&key).unwrap_or_default() {
            connection.take_input(part, ctx.now());
        }
        let session = Session { connection, tunnel, timer: None, awaits_flush: false };
        self.sessions.insert(key, Box::new(session));
    }

    fn assign_faults(&self, key: Key, connection: &mut Connection, ctx: &Context) {
        let hash = connection_hash(key, ctx);
        let fault = self.faults.of_connection(hash);
        if connection.is_intact() && (fault.is_some() || connection.shaper.is_some()) {
            let new = || Box::new(Shaper::new(hash_text(hash, ctx.name())));
            connection.shaper.get_or_insert_with(new).change(fault.unwrap_or_default(), ctx.now());
        }
    }

    /// After a command, which may have changed the faults, or have an `ending` for all.
    pub(super) fn revise_connections(
        &mut self,
        ending: Option<fn(&mut Connection)>,
        ctx: &mut Context,
    ) {
        let mut sessions = Vec::from_iter(self.sessions.drain());
        sessions.sort_unstable_by_key(|&(key, _)| key);
        for (key, mut session) in sessions {
            match ending {
                Some(end) => end(&mut session.connection),
                None => self.assign_faults(key, &mut session.connection, ctx),
            }
            self.sessions.insert(key, session);
            self.attend(key, ctx);
        }
    }

    pub(super) fn take_timer(&mut self, timer: BridgeTimer, ctx: &mut Context) {
        let key = key_of(timer);
        if let Some(session) = self.sessions.get_mut(&key) {
            session.timer.take_if(|&mut (time, _)| time <= ctx.now());
            session.tunnel.handle_timeout(ctx.now());
        }
        if self.resets.get_mut(&key).is_some_and(|reset| !reset.repeat(ctx)) {
            self.resets.remove(&key);
        }
        self.attend(key, ctx);
    }

    /// Does all that a connection has to do now, and then sets its timer or forgets it.
    fn attend(&mut self, key: Key, ctx: &mut Context) {
        let Some(session) = self.sessions.get_mut(&key) else { return };
        let Session { connection, tunnel, timer, awaits_flush } = &mut **session;
        let next_fault = connection.run_faults(ctx.now());
        tunnel.read(connection, |spare| self.sockets.as_ref()?.connect(key, spare), ctx.now());
        let deadline = next_fault.min(tunnel.write(connection, self.has_no_link, ctx));
        if connection.socket.as_ref().is_some_and(Socket::has_gathered)
            && !std::mem::replace(awaits_flush, true)
        {
            self.unflushed.push(key);
        }
        // A timer that is too early is left to fire, which costs less than moving it with every segment.
        let is_sooner = deadline < timer.map_or(Time::MAX, |(time, _)| time);
        if let Some((_, old)) = timer.take_if(|_| is_sooner || tunnel.is_finished()) {
            ctx.cancel(old);
        }
        if tunnel.is_finished() {
            if let Some(cause) = tunnel.breakdown() {
                ctx.warn(format_args!("a connection was reset, since {cause}"));
            }
            let reset =
                self.sessions.remove(&key).and_then(|ended| ended.tunnel.end(timer_of(key), ctx));
            self.resets.extend(reset.map(|reset| (key, Box::new(reset))));
        } else if is_sooner {
            *timer = Some((deadline, ctx.set_own_timer(deadline - ctx.now(), timer_of(key))));
        }
    }

    pub(super) fn flush_sockets(&mut self) {
        for key in self.unflushed.drain(..) {
            if let Some(session) = self.sessions.get_mut(&key) {
                session.awaits_flush = false;
                if let Some(socket) = &mut session.connection.socket {
                    socket.flush();
                }
            }
        }
    }
}
