//! What a bridge does for its connections as inputs, segments and timers come.

use super::Tcp;
use super::carrier::Accepted;
use super::congested::Congested;
use super::connection::{Connection, Key};
use super::segment::{Part, Segment};
use super::shaper::Shaper;
use crate::engine::mix;
use crate::graph::{Context, DropReason, NodeId, Packet, RECEIPT_TOKEN, RESUME_TOKEN, SegmentKind};
use crate::live::bridge::CORRUPT;
use crate::transport::End;
use crate::units::Time;

/// A fault turned its client away.
const REFUSED: DropReason = DropReason::new("refused");
/// The top two bits of a connection's own timer. The others are its key.
const CONNECTION_TOKENS: u64 = 0b10 << 62;

fn token_of((listener, number): Key) -> u64 {
    let listener = listener.map_or(0, |node| node.index() as u64 + 1);
    CONNECTION_TOKENS | listener << 32 | u64::from(number)
}

fn key_of(token: u64) -> Option<Key> {
    let listener = ((token & !CONNECTION_TOKENS) >> 32).checked_sub(1);
    let key = (listener.map(|index| NodeId::at(index as usize)), token as u32);
    (token >> 62 == CONNECTION_TOKENS >> 62).then_some(key)
}

/// A connection's seed for `share` draws, equal at both ends.
fn lot_of((listener, number): Key, ctx: &Context) -> u64 {
    mix(ctx.seed(), token_of((listener.or(Some(ctx.id())), number)))
}

impl Tcp {
    /// `peer` is a segment's source, or an input's destination.
    fn key(&self, peer: Option<NodeId>, number: u32) -> Key {
        (peer.filter(|_| !self.is_listener()), number)
    }

    pub(super) fn take_packet(&mut self, mut packet: Packet, ctx: &mut Context) {
        if packet.is_corrupted() {
            return ctx.drop(packet, CORRUPT);
        }
        if packet.destination().is_some_and(|to| to != ctx.id()) {
            return ctx.drop(packet, DropReason::NO_ROUTE);
        }
        let is_first_copy = packet.is_stream() && ctx.acknowledge(&mut packet);
        let packet = ctx.deliver(packet);
        if let Some(number) = End::number_of(&packet) {
            return self.take_congested(&packet, self.key(packet.source(), number), ctx);
        }
        let Some(segment) = packet.value::<Segment>().filter(|_| is_first_copy) else { return };

        let key = self.key(packet.source(), packet.flow());
        let may_open = !self.is_listener() && !segment.follows_finish;
        if may_open && !self.outbox.connections.contains_key(&key) {
            self.admit(key, Connection::new(key.0), ctx);
        }
        if let Some(connection) = self.outbox.connections.get_mut(&key) {
            connection
                .receive(segment.clone(), &|spare| self.sockets.as_ref()?.connect(key, spare));
            self.attend(key, ctx);
            self.outbox.pump(ctx);
        }
    }

    fn take_congested(&mut self, segment: &Packet, key: Key, ctx: &mut Context) {
        if !self.is_listener()
            && !self.outbox.connections.contains_key(&key)
            && let Some(congested) = Congested::accept(segment, key.1, ctx)
        {
            let mut connection = Connection::new(key.0);
            connection.congested = Some(congested);
            self.admit(key, connection, ctx);
        }
        match self.outbox.connections.get_mut(&key).and_then(|own| own.congested.as_mut()) {
            Some(congested) => congested.receive(segment, ctx),
            None => End::refuse(segment, ctx),
        }
        self.attend(key, ctx);
    }

    pub(super) fn take_input(&mut self, input: Packet, ctx: &mut Context) {
        let key = self.key(input.destination(), input.flow());
        match (input.signal(), self.outbox.connections.get_mut(&key)) {
            (None, _) => {
                ctx.send(input);
                return;
            }
            (Some(SegmentKind::Open), _) => self.take_client(key, input, ctx),
            (Some(signal), Some(connection)) => {
                self.taken += input.size();
                connection.take_input(Part::of_input(signal, input), ctx.now());
            }
            (Some(_), None) => return,
        }
        self.attend(key, ctx);
        self.outbox.pump(ctx);
    }

    fn take_client(&mut self, key: Key, input: Packet, ctx: &mut Context) {
        let mut connection = Connection::new(self.config.destination);
        (connection.socket, connection.spare) = input.value().and_then(Accepted::take).unzip();
        // Where all are refused the system does that, and this one had connected before.
        if self.faults.refuse(lot_of(key, ctx)) && !self.faults.refuse_all() {
            connection.abort();
            return ctx.drop(input, REFUSED);
        }
        connection.congested = self.congestion.clone().map(|congestion| {
            let (server, spare) = ((connection.peer, key.1), connection.spare.take());
            Congested::connect((congestion, self.own_segment()), server, spare, ctx)
        });
        connection.send(SegmentKind::Open.into());
        self.admit(key, connection, ctx);
    }

    fn admit(&mut self, key: Key, mut connection: Connection, ctx: &Context) {
        let lot = lot_of(key, ctx);
        if !self.is_listener() && self.faults.refuse(lot) {
            match self.faults.of_connection(lot).is_some_and(|fault| fault.hides_reset()) {
                true => connection.close(),
                false => connection.reset(),
            }
        }
        self.outbox.connections.insert(key, connection);
        self.assign_faults(key, ctx);
    }

    fn assign_faults(&mut self, key: Key, ctx: &Context) {
        let (lot, connection) = (lot_of(key, ctx), self.outbox.connections.get_mut(&key));
        let Some(connection) = connection.filter(|own| own.can_have_faults()) else { return };
        let fault = self.faults.of_connection(lot);
        if fault.is_some() || connection.shaper.is_some() {
            let new = || Box::new(Shaper::new(mix(lot, ctx.id().index() as u64)));
            connection.shaper.get_or_insert_with(new).change(fault.unwrap_or_default(), ctx.now());
        }
    }

    /// After a command, which may have changed the faults, or have an `ending` for all.
    pub(super) fn revise_connections(
        &mut self,
        ending: Option<fn(&mut Connection)>,
        ctx: &mut Context,
    ) {
        let mut keys: Vec<_> = self.outbox.connections.keys().copied().collect();
        keys.sort_unstable();
        for key in keys {
            match ending {
                Some(end) => _ = self.outbox.connections.entry(key).and_modify(end),
                None => self.assign_faults(key, ctx),
            }
            self.attend(key, ctx);
        }
        self.outbox.pump(ctx);
    }

    pub(super) fn take_timer(&mut self, token: u64, ctx: &mut Context) {
        match (token, key_of(token)) {
            (RECEIPT_TOKEN, _) => self.outbox.take_receipt(ctx),
            (RESUME_TOKEN, _) => {}
            (_, None) => self.outbox.on_timer(token),
            (_, Some(key)) => {
                if let Some(connection) = self.outbox.connections.get_mut(&key) {
                    connection.timer = None;
                    connection.congested.iter_mut().for_each(|own| own.handle_timeout(ctx.now()));
                }
                self.attend(key, ctx);
            }
        }
        self.outbox.pump(ctx);
    }

    /// Does all that a connection has to do now, and sets its timer.
    fn attend(&mut self, key: Key, ctx: &mut Context) {
        let Some(connection) = self.outbox.connections.get_mut(&key) else { return };
        let mut deadline = connection.run_faults(ctx.now());
        if let Some(mut congested) = connection.congested.take() {
            let dial = |spare| self.sockets.as_ref()?.connect(key, spare);
            deadline = deadline.min(congested.exchange(connection, &dial, ctx));
            connection.congested = Some(congested);
        }
        // A timer that is too early is left to fire, which costs less than moving it with every segment.
        if deadline < connection.timer.map_or(Time::MAX, |(time, _)| time) {
            let timer = ctx.set_own_timer(deadline - ctx.now(), token_of(key));
            let later = connection.timer.replace((deadline, timer));
            later.into_iter().for_each(|(_, timer)| _ = ctx.cancel(timer));
        }
        self.outbox.attend_to(key, ctx);
    }
}
