//! The application on a connection that is traffic: what it writes, and what it measures.

use super::Connections;
use super::binding::{Binding, Side};
use super::ideal::IdealTimes;
use super::socket::{Failure, Socket, Tally};
use crate::engine::Rng;
use crate::graph::{ConnectionRecord, ConnectionReport, Context, NodeId, Share, Shares};
use crate::nodes::Destinations;
use crate::units::{Distribution, Size, Time, bytes};

/// Sequence numbers must not overflow, and no run sends this much.
const ENDLESS: u64 = 1 << 62;

/// An item of `connections`.
pub(super) struct Item {
    pub name: String,
    pub report: ConnectionReport,
    pub spec: Connections,
    pub to: Destinations,
    /// Of each connection, as it ended. There are none once they are too many.
    pub shares: Vec<Share>,
    /// Which warnings have been given, since formatting one costs far more than a segment does.
    pub warned: [bool; 3],
    pub has_seen_mark: bool,
    /// Whether a monitor reads its report.
    pub is_watched: bool,
}

impl Item {
    /// Warns of what keeps a sending socket from showing what the network can do.
    #[inline]
    fn doubt(&mut self, socket: &Socket, retransmits: u64, ctx: &mut Context) {
        /// So many losses with no mark are no accident of a first flight.
        const UNMARKED_LOSSES: u64 = 100;
        let (tcp, flight) = (&self.spec.tcp, socket.unhindered_flight().unwrap_or(0));
        let (doubt, warning) = if tcp.send_buffer.is_none()
            && flight > tcp.largest_send_buffer().into()
        {
            (
                0,
                "are held back by Linux's default send buffer of 4MiB, and not by the network; `send_buffer` raises it",
            )
        } else if tcp.receive_buffer.is_none() && flight > tcp.largest_receive_buffer().into() {
            (
                1,
                "are held back by Linux's default receive buffer of 32MiB, and not by the network; `receive_buffer` raises it",
            )
        } else if !self.has_seen_mark && retransmits >= UNMARKED_LOSSES && socket.counts_marks() {
            (
                2,
                "lose segments and see no ECN mark, so DCTCP acts as Reno; their bottleneck needs `discipline: threshold`",
            )
        } else {
            return;
        };
        if !std::mem::replace(&mut self.warned[doubt], true) {
            ctx.warn(format_args!("the connections `{}` {warning}", self.name.escape_debug()));
        }
    }
}

/// Each array is by [`Side`].
pub(super) struct Transfer {
    pub item: usize,
    /// Its place among the connections of its item.
    number: usize,
    ends: [NodeId; 2],
    flow: u32,
    /// Its own, so that its sizes do not depend on how other connections fare.
    rng: Rng,
    opened_at: Time,
    asked_at: Time,
    /// When the client next acts by the clock: it asks again, or it stops.
    pub due: Time,
    exchanges_left: u64,
    unwritten: [u64; 2],
    unread: [u64; 2],
    carried: Size,
    /// The nanoseconds that all it has been asked to do would take in an empty network; NaN if that is not known.
    ideal: f64,
    retransmits: u32,
    timeouts: u32,
    /// The end that sends more, and its congestion window as the report has it.
    main_sender: Side,
    window: Size,
    has_begun: bool,
    is_complete: bool,
}

impl Transfer {
    pub fn open(
        index: usize,
        item: &mut Item,
        binding: &Binding,
        seed: u64,
        ctx: &mut Context,
    ) -> Self {
        let (now, ends) = (ctx.now(), binding.nodes);
        let number = item.report.opened() as usize;
        item.report.begin(now);
        match item.report.opened() <= Shares::MOST {
            true => item.shares.push(Share::new(ctx.name_of(ends[0]), ctx.name_of(ends[1]))),
            false => item.shares = Vec::new(),
        }
        Self {
            item: index,
            number,
            ends,
            flow: binding.flow,
            ideal: 0.0,
            retransmits: 0,
            timeouts: 0,
            rng: Rng::new(seed),
            opened_at: now,
            asked_at: Time::ZERO,
            due: Time::MAX,
            exchanges_left: item.spec.per_connection().unwrap_or(u64::MAX),
            unwritten: [0; 2],
            unread: [0; 2],
            carried: bytes(0),
            main_sender: Side::Client,
            window: bytes(0),
            has_begun: false,
            is_complete: false,
        }
    }

    /// Reads what has come to one open end, and writes what there is room for.
    #[inline]
    pub fn advance(
        &mut self,
        side: Side,
        socket: &mut Socket,
        item: &mut Item,
        ideal: &IdealTimes,
        ctx: &mut Context,
    ) {
        let (now, own) = (ctx.now(), side as usize);
        let (report, read) = (&mut item.report, socket.read_count(now));
        (self.unread[own], self.carried) = (self.unread[own] - read, self.carried + bytes(read));
        let has_read_all = read > 0 && self.unread[own] == 0;
        match side {
            Side::Client => {
                report.returned += bytes(read);
                if has_read_all {
                    self.end_exchange(item, ctx);
                }
                if !self.has_begun || self.due <= now {
                    self.act(socket, &item.spec, ideal, ctx);
                }
            }
            Side::Server => {
                report.delivered += bytes(read);
                match self.unread[Side::Client as usize] {
                    reply @ 1.. if has_read_all => self.unwritten[own] = reply,
                    0 if has_read_all || socket.has_fin() => self.complete(item, ctx),
                    _ => {}
                }
            }
        }
        if self.unwritten[own] > 0 {
            self.unwritten[own] -= socket.write_count(now, self.unwritten[own]);
        }
        let has_no_more = match side {
            Side::Client => {
                self.is_complete || item.spec.load.reply.is_none() && self.unwritten[own] == 0
            }
            Side::Server => socket.has_fin(),
        };
        if has_no_more {
            socket.shut_down();
        }
    }

    /// The client makes a request, begins to send without end, or stops that.
    #[inline(never)]
    fn act(
        &mut self,
        socket: &mut Socket,
        spec: &Connections,
        ideal: &IdealTimes,
        ctx: &mut Context,
    ) {
        let now = ctx.now();
        let mut draw =
            |size: Distribution<Size>| self.rng.sample(&size).as_bytes().clamp(1, ENDLESS);
        let (request, reply) = (spec.load.send.map(&mut draw), spec.load.reply.map_or(0, draw));
        let least = request.and_then(|request| {
            let ([there, back], segment_size) =
                (ideal.routes(self.ends, self.flow, ctx)?, socket.segment_size());
            let handshake = if self.has_begun { 0.0 } else { there.opening() + back.opening() };
            Some(
                handshake
                    + there.transfer(request, segment_size)
                    + back.transfer(reply, segment_size),
            )
        });
        self.ideal += least.unwrap_or(f64::NAN);
        (self.has_begun, self.asked_at, self.due) = (true, now, Time::MAX);
        if request.is_none() && now >= spec.stop_time() {
            socket.withdraw_unsent();
            self.unwritten = [0; 2];
            return;
        } else if request.is_none() {
            self.due = spec.stop_time();
        }
        let request = request.unwrap_or(ENDLESS);
        (self.unwritten, self.unread) = ([request, 0], [reply, request]);
        self.main_sender = Side::of(request >= reply);
    }

    fn end_exchange(&mut self, item: &mut Item, ctx: &mut Context) {
        let (now, spec) = (ctx.now(), &item.spec);
        item.report.exchange.record(now - self.asked_at);
        self.exchanges_left -= 1;
        let next = now + spec.load.think.map_or(Time::ZERO, |think| self.rng.sample(&think));
        if self.exchanges_left > 0 && next < spec.stop_time() {
            (self.due, self.ideal) = (next, self.ideal + (next - now).as_nanos() as f64);
        } else {
            self.complete(item, ctx);
        }
    }

    #[inline(never)]
    fn complete(&mut self, item: &mut Item, ctx: &mut Context) {
        if !std::mem::replace(&mut self.is_complete, true) {
            let (now, time) = (ctx.now(), ctx.now() - self.opened_at);
            let slowdown =
                Some(time.as_nanos() as f64 / self.ideal).filter(|ratio| ratio.is_finite());
            item.report.windows -= self.window;
            item.report.complete(now, self.carried, time, slowdown);
            self.set_share(&mut item.shares, now);
            ctx.note_connection(&ConnectionRecord { end: Some(now), slowdown, ..self.record() });
        }
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// As one that is unfinished.
    pub fn record(&self) -> ConnectionRecord {
        let Self { item, ends, carried: size, opened_at: start, retransmits, timeouts, .. } = *self;
        ConnectionRecord {
            item,
            ends,
            size,
            start,
            end: None,
            slowdown: None,
            retransmits,
            timeouts,
        }
    }

    /// Brings its own among the shares of its item up to `now`.
    pub fn set_share(&self, shares: &mut [Share], now: Time) {
        if let Some(own) = shares.get_mut(self.number) {
            own.set(self.carried, now - self.opened_at);
        }
    }

    /// Adds to the report what one end has done.
    #[inline]
    pub fn account(&mut self, side: Side, socket: &mut Socket, item: &mut Item, ctx: &mut Context) {
        let Tally { retransmits, timeouts, rtt } = std::mem::take(&mut socket.tally);
        let report = &mut item.report;
        report.retransmits += u64::from(retransmits);
        report.timeouts += u64::from(timeouts);
        self.retransmits = self.retransmits.wrapping_add(retransmits);
        self.timeouts = self.timeouts.wrapping_add(timeouts);
        if let Some(rtt) = rtt.filter(|_| side == Side::Client) {
            report.rtt.record(rtt);
        }
        if side != self.main_sender || self.is_complete {
            return;
        }
        let before = std::mem::replace(&mut self.window, socket.congestion_window());
        report.windows = report.windows + self.window - before;
        item.doubt(socket, item.report.retransmits, ctx);
    }

    /// A failure in closing, after the last byte was read, harms nothing.
    pub fn fail(&self, cause: Failure, item: &mut Item, ctx: &mut Context) {
        if !self.is_complete {
            let (now, report) = (ctx.now(), &mut item.report);
            report.fail(now);
            report.windows -= self.window;
            self.set_share(&mut item.shares, now);
            ctx.note_connection(&self.record());
            ctx.warn(format_args!(
                "a connection of `{}` failed: {cause}",
                item.name.escape_debug()
            ));
        }
    }
}
