//! Carrying a connection over the model's TCP.
//!
//! The TCP carries counts. The bytes wait where both ends reach them, and so keep their share of the
//! sender's budget until they are written, which is what blocks a writer whose reader has stalled.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::carrier::Socket;
use super::connection::{BridgeTimer, Connection, timer_of};
use super::dial::Spare;
use super::part::Part;
use super::reset::{PendingReset, Presence};
use crate::engine::lock;
use crate::graph::{Context, NodeId, Packet};
use crate::packet::{SegmentKind, TcpHeader};
use crate::transport::{Congestion, End, Failure};
use crate::units::{Size, Time};

/// What the two ends share. The client's SYN brings it to the server.
struct Common {
    settings: (Congestion, Option<Size>),
    spare: Mutex<Option<Spare>>,
    /// What the server and the client have sent and the other has not read, each with its place in the stream.
    unread: [Mutex<VecDeque<(u64, Part)>>; 2],
    /// The server's and the client's.
    presence: [Presence; 2],
}

pub(super) struct Tunnel {
    end: End,
    common: Arc<Common>,
    is_client: bool,
    /// The bytes that it has taken from its connection, and how many of them the socket had no room for.
    taken: u64,
    unwritten: u64,
    /// Whether it has no more need to connect to the real server.
    has_dialled: bool,
    has_passed_finish: bool,
}

impl Tunnel {
    pub fn connect(
        settings: (Congestion, Option<Size>),
        server: (Option<NodeId>, u32),
        spare: Option<Spare>,
        ctx: &mut Context,
    ) -> Self {
        let common = Common {
            settings,
            spare: spare.into(),
            unread: Default::default(),
            presence: Default::default(),
        };
        Self::new(Arc::new(common), server, true, ctx)
    }

    /// `None` unless `segment` is a client's SYN.
    pub fn accept(segment: &Packet, number: u32, ctx: &mut Context) -> Option<Self> {
        Some(Self::new(segment.shared_value()?, (segment.source(), number), false, ctx))
    }

    fn new(
        common: Arc<Common>,
        peer: (Option<NodeId>, u32),
        is_client: bool,
        ctx: &mut Context,
    ) -> Self {
        let timer = timer_of((peer.0.filter(|_| !is_client), peer.1));
        common.presence[usize::from(is_client)].set(true);
        Self {
            end: End::new(common.settings.clone(), peer, is_client, timer, ctx),
            common,
            is_client,
            taken: 0,
            unwritten: 0,
            has_dialled: is_client,
            has_passed_finish: false,
        }
    }

    pub fn is_finished(&self) -> bool {
        self.end.socket.is_finished()
    }

    /// Gives up one that is finished. If it has failed, its peer may still need to hear of that.
    pub fn end(self, timer: BridgeTimer, ctx: &mut Context) -> Option<PendingReset> {
        let [own, peer] = [self.is_client, !self.is_client]
            .map(|is_client| &self.common.presence[usize::from(is_client)]);
        own.set(false);
        (self.end.socket.failure().is_some() && peer.get())
            .then(|| PendingReset::start(self.end, peer.clone(), timer, ctx))
    }

    /// Whether its peer has all that `connection` has taken.
    pub fn has_delivered(&self, connection: &Connection) -> bool {
        self.unwritten == 0
            && self.end.socket.send_queue().unacknowledged == 0
            && !connection.has_unsent()
    }

    pub fn receive(&mut self, segment: &Packet, ctx: &mut Context) {
        self.end.receive(segment, ctx);
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.end.socket.handle_timeout(now);
    }

    /// Why the network ended it, if that was no real peer's doing.
    pub fn breakdown(&self) -> Option<Failure> {
        let is_networks = |failure: &Failure| {
            matches!(failure, Failure::Unanswered | Failure::TimedOut | Failure::Unreachable)
        };
        self.end.socket.failure().filter(is_networks)
    }

    /// Passes on to `connection` what has arrived. `dial` starts to connect to the real server.
    pub fn read(
        &mut self,
        connection: &mut Connection,
        dial: impl FnOnce(Option<Spare>) -> Option<Socket>,
        now: Time,
    ) {
        let socket = &mut self.end.socket;
        if socket.is_open()
            && !std::mem::replace(&mut self.has_dialled, true)
            && connection.is_intact()
        {
            connection.socket = dial(lock(&self.common.spare).take());
        }
        let mut count = socket.read_count(now) as usize;
        let mut unread = lock(&self.common.unread[usize::from(!self.is_client)]);
        while count > 0
            && let Some((offset, mut rest)) = unread.pop_front()
        {
            let first = rest.split_off(count);
            if first.is_some() {
                unread.push_front((offset + count as u64, rest.clone()));
            }
            let part = first.unwrap_or(rest);
            count -= part.len();
            connection.deliver(part);
        }
        if socket.has_fin() && !std::mem::replace(&mut self.has_passed_finish, true) {
            connection.deliver(SegmentKind::Finish.into());
        }
        // With no TIME-WAIT, a FIN that is sent again may be answered with a reset, which is no failure.
        if socket.failure().is_some() && !(socket.has_fin() && socket.is_shut_down()) {
            connection.deliver(SegmentKind::Reset.into());
        }
    }

    /// Sends what it can of `connection`, and returns its next deadline. With no link, data needs no window.
    pub fn write(
        &mut self,
        connection: &mut Connection,
        has_no_link: bool,
        ctx: &mut Context,
    ) -> Time {
        let is_open = self.end.socket.is_open();
        if is_open {
            self.take_parts(connection, has_no_link, ctx);
        }
        // The real peer was told that its data had been taken, so its reset waits for that to arrive.
        if connection.is_aborted || connection.is_reset && self.has_delivered(connection) {
            // An abort follows what the window allows, and overtakes the rest.
            if is_open {
                self.flush(ctx);
            }
            self.end.socket.abort();
        }
        self.flush(ctx);
        self.end.socket.deadline()
    }

    fn take_parts(&mut self, connection: &mut Connection, has_no_link: bool, ctx: &mut Context) {
        loop {
            if self.unwritten > 0 {
                self.unwritten -= self.end.socket.write_count(ctx.now(), self.unwritten);
            }
            let next = (self.unwritten == 0).then(|| connection.next_part(End::MAX_INSTANT));
            let Some(part) = next.flatten() else { return };
            if part.signal == SegmentKind::Finish {
                return self.end.socket.shut_down();
            }
            let length = part.len();
            lock(&self.common.unread[usize::from(self.is_client)]).push_back((self.taken, part));
            self.taken += length as u64;
            if has_no_link && self.end.socket.is_idle() {
                let fill = filler(&self.common, self.is_client, ctx);
                self.end.send_instantly(length, ctx, fill);
            } else {
                self.unwritten = length as u64;
            }
        }
    }

    fn flush(&mut self, ctx: &mut Context) {
        let fill = filler(&self.common, self.is_client, ctx);
        self.end.flush(ctx, fill);
    }
}

/// Gives a client's SYN what the ends share, and any segment its data if that may be looked at.
fn filler<'a>(
    common: &'a Arc<Common>,
    is_client: bool,
    ctx: &Context,
) -> impl Fn(Packet, &TcpHeader) -> Packet + use<'a> {
    let is_heard = ctx.are_contents_read();
    move |segment, header| {
        if is_client && header.has(TcpHeader::SYN) {
            segment.with_shared_value(common.clone())
        } else if is_heard && header.length > 0 {
            let unread = lock(&common.unread[usize::from(is_client)]);
            segment.with_bytes(bytes_of(header, &unread)).with_size(header.size())
        } else {
            segment
        }
    }
}

/// A segment's data, for captures and callbacks. What the peer has already read is zeros.
fn bytes_of(header: &TcpHeader, unread: &VecDeque<(u64, Part)>) -> Vec<u8> {
    // The SYN has the first sequence number.
    let (start, mut data) = (header.sequence - 1, vec![0; header.length as usize]);
    let end = start + u64::from(header.length);
    let first = unread.partition_point(|(offset, part)| offset + part.len() as u64 <= start);
    for (offset, part) in unread.range(first..).take_while(|&&(offset, _)| offset < end) {
        let from = part.bytes().get(start.saturating_sub(*offset) as usize..).unwrap_or_default();
        let into = &mut data[offset.saturating_sub(start) as usize..];
        let length = from.len().min(into.len());
        into[..length].copy_from_slice(&from[..length]);
    }
    data
}
