//! Carrying a connection over the model's TCP.
//!
//! The TCP carries counts. The bytes wait where both ends reach them, and so keep their share of the
//! sender's budget until they are written, which is what blocks a writer whose reader has stalled.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::carrier::MAX_READ;
use super::connection::{Connection, Dial};
use super::dial::Spare;
use super::segment::Part;
use crate::engine::lock;
use crate::graph::{Context, NodeId, Packet, SegmentKind, TcpHeader};
use crate::transport::{Congestion, End};
use crate::units::{Size, Time};

/// What the two ends share. The client's SYN brings it to the server.
struct Common {
    settings: (Congestion, Option<Size>),
    spare: Mutex<Option<Spare>>,
    /// What the server and the client have sent and the other has not read, each with its place in the stream.
    unread: [Mutex<VecDeque<(u64, Part)>>; 2],
}

pub(super) struct Congested {
    end: End,
    common: Arc<Common>,
    is_client: bool,
    /// The bytes that it has taken from its connection, and how many of them the socket had no room for.
    taken: u64,
    unwritten: u64,
    has_passed_open: bool,
    has_passed_finish: bool,
}

impl Congested {
    pub fn connect(
        settings: (Congestion, Option<Size>),
        server: (Option<NodeId>, u32),
        spare: Option<Spare>,
        ctx: &Context,
    ) -> Box<Self> {
        let common = Common { settings, spare: spare.into(), unread: Default::default() };
        Self::new(Arc::new(common), server, true, ctx)
    }

    /// `None` unless `segment` is a client's SYN.
    pub fn accept(segment: &Packet, number: u32, ctx: &Context) -> Option<Box<Self>> {
        Some(Self::new(segment.shared_value()?, (segment.source(), number), false, ctx))
    }

    fn new(
        common: Arc<Common>,
        peer: (Option<NodeId>, u32),
        is_client: bool,
        ctx: &Context,
    ) -> Box<Self> {
        Box::new(Self {
            end: End::new(common.settings.clone(), peer, is_client, ctx),
            common,
            is_client,
            taken: 0,
            unwritten: 0,
            has_passed_open: is_client,
            has_passed_finish: false,
        })
    }

    pub fn is_finished(&self) -> bool {
        self.end.socket.is_finished()
    }

    pub fn receive(&mut self, segment: &Packet, ctx: &Context) {
        self.end.receive(segment, ctx);
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.end.socket.handle_timeout(now);
    }

    /// Moves what it can between `connection` and the network. Returns its next deadline.
    pub fn exchange(
        &mut self,
        connection: &mut Connection,
        dial: &impl Dial,
        ctx: &mut Context,
    ) -> Time {
        self.read(connection, dial, ctx.now());
        let is_open = self.end.socket.is_open();
        if is_open {
            self.write(connection, ctx.now());
        }
        // The real peer was told that its data had been taken, so its reset waits for that to arrive.
        let has_delivered = || {
            self.unwritten == 0
                && self.end.socket.send_queue().unacknowledged == 0
                && !connection.has_unsent_stream()
        };
        if connection.is_aborted || connection.is_reset && has_delivered() {
            // An abort follows what the window allows, and overtakes the rest.
            if is_open {
                self.flush(ctx);
            }
            self.end.socket.abort();
        }
        self.flush(ctx);
        self.end.socket.deadline()
    }

    fn read(&mut self, connection: &mut Connection, dial: &impl Dial, now: Time) {
        let mut deliver =
            |part: Part| connection.deliver(part, || dial(lock(&self.common.spare).take()));
        let socket = &mut self.end.socket;
        if socket.is_open() && !std::mem::replace(&mut self.has_passed_open, true) {
            deliver(SegmentKind::Open.into());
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
            deliver(part);
        }
        if socket.has_fin() && !std::mem::replace(&mut self.has_passed_finish, true) {
            deliver(SegmentKind::Finish.into());
        }
        // With no TIME-WAIT, a FIN that is sent again may be answered with a reset, which is no failure.
        if socket.failure().is_some() && !(socket.has_fin() && socket.is_shut_down()) {
            deliver(SegmentKind::Reset.into());
        }
    }

    fn write(&mut self, connection: &mut Connection, now: Time) {
        let socket = &mut self.end.socket;
        loop {
            if self.unwritten > 0 {
                self.unwritten -= socket.write_count(now, self.unwritten);
            }
            let next = (self.unwritten == 0).then(|| connection.next_part(MAX_READ)).flatten();
            let Some(part) = next else { return };
            if part.signal == SegmentKind::Finish {
                socket.shut_down();
            } else if part.data.is_some() {
                self.unwritten = part.len() as u64;
                lock(&self.common.unread[usize::from(self.is_client)])
                    .push_back((self.taken, part));
                self.taken += self.unwritten;
            }
        }
    }

    fn flush(&mut self, ctx: &mut Context) {
        let (common, is_client, is_heard) = (&self.common, self.is_client, ctx.has_listeners());
        self.end.flush(ctx, |segment, header| {
            if is_client && header.has(TcpHeader::SYN) {
                segment.with_shared_value(common.clone())
            } else if is_heard && header.length > 0 {
                let unread = lock(&common.unread[usize::from(is_client)]);
                segment.with_bytes(bytes_of(header, &unread)).with_size(header.size())
            } else {
                segment
            }
        });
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
