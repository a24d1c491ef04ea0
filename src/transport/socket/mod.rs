//! One end of a TCP connection (RFC 9293), with no I/O. Segments and the time go in; segments and the
//! next deadline come out.
//!
//! After each call that changes a socket, [`Socket::poll_transmit`] until it gives `None`, and then
//! call [`Socket::handle_timeout`] at the [`Socket::deadline`].

mod ack_policy;
mod acknowledgement;
mod buffers;
mod delivery;
mod handshake;
mod own_queue;
mod pacer;
mod rack;
mod reassembly;
mod receive_window;
mod receiver;
mod recovery;
mod rtt;
mod scoreboard;
mod sender;
#[cfg(test)]
mod tests;
mod timers;
mod usage;

use std::io;

use super::settings::TcpKeys;
use crate::packet::TcpHeader;
use crate::units::{Size, Time, bytes, us};
use buffers::Buffers;
use handshake::Handshake;
use own_queue::OwnQueue;
use receiver::Receiver;
pub(crate) use rtt::MAX_RTO;
use sender::{Outgoing, Sender};

/// Why a connection ended early.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Failure {
    #[error("nothing listens on the port")]
    Refused,
    #[error("the peer reset it")]
    Reset,
    #[error("the peer did not answer the handshake")]
    Unanswered,
    #[error("a router has no route to the peer")]
    Unreachable,
    #[error("the peer stopped answering")]
    TimedOut,
    #[error("it was closed at this end")]
    Aborted,
}

impl From<Failure> for io::Error {
    fn from(failure: Failure) -> Self {
        let kind = match failure {
            Failure::Refused => io::ErrorKind::ConnectionRefused,
            Failure::Reset => io::ErrorKind::ConnectionReset,
            Failure::Unanswered | Failure::TimedOut => io::ErrorKind::TimedOut,
            Failure::Unreachable => io::ErrorKind::HostUnreachable,
            Failure::Aborted => io::ErrorKind::ConnectionAborted,
        };
        Self::new(kind, failure)
    }
}

enum State {
    Opening(Handshake),
    /// Established, and all the states of an orderly close.
    Open,
    Failed {
        cause: Failure,
        owes_reset: bool,
    },
}

/// What has happened since its owner last took it.
#[derive(Default)]
pub(crate) struct Tally {
    pub retransmits: u32,
    pub timeouts: u32,
    pub rtt: Option<Time>,
}

/// What a socket has yet to deliver, in bytes. A FIN counts as one.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct SendQueue {
    pub unacknowledged: u64,
    /// The part of that which is not in flight.
    pub unsent: u64,
}

impl SendQueue {
    /// Whether it waits for the peer to open its window.
    pub fn is_blocked(self) -> bool {
        self.unsent > 0 && self.unsent == self.unacknowledged
    }
}

pub(crate) struct Transmit {
    /// The owner fills in the connection and the ports.
    pub header: TcpHeader,
    pub is_ecn_capable: bool,
}

pub(crate) struct Socket {
    state: State,
    /// Asked for, until the handshake has shown whether it is agreed.
    has_ecn: bool,
    receiver: Receiver,
    sender: Sender,
    /// `None` if it carries only counts.
    buffers: Option<Box<Buffers>>,
    pub tally: Tally,
}

impl Socket {
    /// A client sends its SYN at once. A server waits for one. `seed` is for the congestion control.
    pub fn new(settings: &TcpKeys, is_client: bool, carries_bytes: bool, seed: u64) -> Self {
        let sender = Sender::new(settings);
        let counts_marks = sender.control.counts_marks();
        Self {
            state: State::Opening(Handshake::new(is_client, seed as u32)),
            has_ecn: counts_marks || settings.ecn == Some(true) || !is_client,
            receiver: Receiver::new(settings.largest_receive_buffer(), counts_marks),
            sender,
            buffers: carries_bytes.then(Box::default),
            tally: Tally::default(),
        }
    }

    /// Sets the segment size that its SYN offers.
    pub fn set_segment_size(&mut self, size: u32) {
        self.sender.window.segment_size = size;
    }

    /// A router has said that segments of more than `size` are too big.
    pub fn handle_too_big(&mut self, size: u32) {
        if self.is_open() {
            self.sender.lower_segment_size(size);
        }
    }

    /// A router has said that it cannot forward a segment. As on Linux, that ends only a client's handshake.
    pub fn handle_unreachable(&mut self) {
        if matches!(&self.state, State::Opening(handshake) if handshake.is_client) {
            self.fail(Failure::Unreachable);
        }
    }

    /// `data` is empty where only counts are carried.
    #[inline]
    pub fn handle_segment(&mut self, now: Time, header: &TcpHeader, data: &[u8], is_marked: bool) {
        // A node has rewritten its data, so it fails its checksum.
        if self.buffers.is_some() && data.len() != header.length as usize {
            return;
        }
        let is_open = match self.state {
            State::Failed { ref mut owes_reset, .. } => {
                return *owes_reset |= !header.has(TcpHeader::RST);
            }
            State::Open if header.has(TcpHeader::RST) && self.is_finished() => return,
            State::Open if header.has(TcpHeader::RST) => return self.fail(Failure::Reset),
            // The last ACK of the handshake was lost.
            State::Open if header.has(TcpHeader::SYN) => return self.receiver.acks.hurry(),
            State::Open => true,
            State::Opening(_) => self.handle_handshake(now, header),
        };
        if !is_open {
            return;
        }
        let unacked = self.sender.unacked;
        self.tally.rtt = self.sender.handle_ack(now, header, self.has_ecn).or(self.tally.rtt);
        if header.is_instant {
            return self.receiver.take_instant(header);
        }
        let (sender, is_marked) = (&self.sender, is_marked && self.has_ecn);
        let is_new = self.receiver.handle(now, header, is_marked, &sender.rtt, sender.is_shut);
        if let Some(buffers) = &mut self.buffers {
            buffers
                .outgoing
                .drain(..buffers.outgoing.len().min((sender.unacked - unacked) as usize));
            if is_new && !data.is_empty() {
                buffers.copy_in((header.sequence - self.receiver.read) as usize, data);
            }
        }
    }

    /// `Time::MAX` if no timer is running.
    #[inline]
    pub fn deadline(&self) -> Time {
        match &self.state {
            State::Opening(handshake) => handshake.deadline,
            State::Open => self.sender.deadline().min(self.receiver.acks.due),
            State::Failed { .. } => Time::MAX,
        }
    }

    /// Whether its only timer is for probes that `peer` will answer alike until its application reads.
    pub fn waits_on_reader(&self, peer: &Self) -> bool {
        let Receiver { window, segment_size, .. } = &peer.receiver;
        let is_shut = peer.is_open() && window.available(peer.unread(), *segment_size) == 0;
        is_shut
            && self.is_open()
            && self.sender.only_persists()
            && self.receiver.acks.due == Time::MAX
    }

    /// It may be called early.
    pub fn handle_timeout(&mut self, now: Time) {
        let outcome = match &mut self.state {
            State::Opening(handshake) => handshake.handle_timeout(now),
            State::Open => self.sender.handle_timers(now),
            State::Failed { .. } => return,
        };
        match outcome {
            Ok(has_expired) => self.tally.timeouts += u32::from(has_expired),
            Err(cause) => {
                self.tally.timeouts += 1;
                self.fail(cause);
            }
        }
    }

    #[inline]
    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit> {
        let outgoing = match &mut self.state {
            State::Opening(_) => return self.poll_handshake(now),
            State::Failed { owes_reset, .. } => {
                let header = Self::reset(self.sender.next, self.receiver.arrived.next);
                return std::mem::take(owes_reset)
                    .then_some(Transmit { header, is_ecn_capable: false });
            }
            State::Open if self.receiver.acks.due <= now => Outgoing::empty(self.sender.next, 0),
            State::Open => self.sender.poll(now)?,
        };
        let Outgoing { sequence, length, flags, is_resent } = outgoing;
        self.tally.retransmits += u32::from(is_resent);
        let flags = TcpHeader::ACK | if self.has_ecn { flags } else { flags & !TcpHeader::CWR };
        let window_scale = self.receiver.window.scale;
        let mut header = TcpHeader {
            sequence,
            length,
            flags,
            timestamp: now,
            window_scale,
            ..TcpHeader::default()
        };
        self.receiver.complete(now, &mut header);
        // RFC 3168, 6.1.4 and 6.1.5, which DCTCP lifts (RFC 8257, 3.6).
        let is_ecn_capable =
            self.has_ecn && (length > 0 && !is_resent || self.receiver.counts_marks);
        Some(Transmit { header, is_ecn_capable })
    }

    /// Whether it is open, and all that was written is acknowledged.
    pub fn is_idle(&self) -> bool {
        self.is_open() && self.sender.unacked == self.sender.written && !self.sender.is_shut
    }

    /// A segment for an [idle](Self::is_idle) socket to send over a path that can neither delay nor lose it.
    pub fn instant_segment(&mut self, now: Time, length: u32) -> TcpHeader {
        let mut header = TcpHeader {
            sequence: self.sender.next,
            length,
            flags: TcpHeader::ACK | TcpHeader::PSH,
            timestamp: now,
            window_scale: self.receiver.window.scale,
            is_instant: true,
            ..TcpHeader::default()
        };
        self.receiver.complete(now, &mut header);
        let Sender { unacked, next, written, edge, .. } = &mut self.sender;
        for number in [unacked, next, written, edge] {
            *number += u64::from(length);
        }
        header
    }

    /// The bytes of a segment that it has just given.
    #[inline]
    pub fn data_of(&self, header: &TcpHeader) -> Option<Vec<u8>> {
        let buffers = self.buffers.as_ref().filter(|_| header.length > 0)?;
        Some(
            buffers
                .copy_out((header.sequence - self.sender.unacked) as usize, header.length as usize),
        )
    }

    #[inline]
    pub fn own_queue(&mut self) -> &mut OwnQueue {
        &mut self.sender.own_queue
    }

    /// The most by which its host delays a segment at random. Flows with no such noise lock into a phase
    /// in which one always meets a full queue (Floyd and Jacobson, "On traffic phase effects", 1992).
    /// It begins with the first loss, so that a run with none keeps its exact times.
    #[inline]
    pub fn jitter(&self) -> Option<Time> {
        self.receiver.has_seen_disorder.then(|| (self.sender.rtt.least / 500).min(us(100)))
    }

    pub fn reset(sequence: u64, ack: u64) -> TcpHeader {
        TcpHeader { sequence, ack, flags: TcpHeader::RST | TcpHeader::ACK, ..TcpHeader::default() }
    }

    /// Ends it with no word to the peer.
    pub fn fail(&mut self, cause: Failure) {
        if self.failure().is_none() {
            self.state = State::Failed { cause, owes_reset: false };
        }
    }
}

/// The application's side.
impl Socket {
    #[inline]
    pub fn is_open(&self) -> bool {
        matches!(self.state, State::Open)
    }

    #[inline]
    pub fn failure(&self) -> Option<Failure> {
        if let State::Failed { cause, .. } = self.state { Some(cause) } else { None }
    }

    /// Whether it has failed, or both ends have closed and its own FIN is acknowledged.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.failure().is_some() || self.sender.is_done() && self.receiver.has_fin()
    }

    /// Returns how many of `count` bytes there was room for.
    #[inline]
    pub fn write_count(&mut self, now: Time, count: u64) -> u64 {
        self.sender.write(now, count)
    }

    pub fn write(&mut self, now: Time, data: &[u8]) -> usize {
        let taken = self.write_count(now, data.len() as u64) as usize;
        if let Some(buffers) = &mut self.buffers {
            buffers.outgoing.extend(&data[..taken]);
        }
        taken
    }

    /// Whether a writer that has had to wait should try again.
    pub fn is_writable(&self) -> bool {
        self.sender.room() >= self.sender.window.segment_size.into()
            || self.sender.unacked == self.sender.written
    }

    #[inline]
    pub fn unread(&self) -> u64 {
        self.receiver.unread()
    }

    /// Takes all that has come, and returns how much that was.
    #[inline]
    pub fn read_count(&mut self, now: Time) -> u64 {
        let count = self.unread();
        if count > 0 {
            self.receiver.consume(now, count);
        }
        count
    }

    pub fn read(&mut self, now: Time, into: &mut [u8]) -> usize {
        let count = self.unread().min(into.len() as u64) as usize;
        if let Some(buffers) = &mut self.buffers {
            buffers.take(&mut into[..count]);
        }
        self.receiver.consume(now, count as u64);
        count
    }

    /// Whether the peer has closed its side, and all its data has come.
    #[inline]
    pub fn has_fin(&self) -> bool {
        self.receiver.has_fin()
    }

    /// Sends a FIN after what has been written.
    pub fn shut_down(&mut self) {
        self.sender.is_shut = true;
    }

    pub fn is_shut_down(&self) -> bool {
        self.sender.is_shut
    }

    /// It is empty once the connection has failed.
    pub fn send_queue(&self) -> SendQueue {
        let Sender { unacked, next, written, is_shut, .. } = self.sender;
        let end = if self.failure().is_some() { 0 } else { written + u64::from(is_shut) };
        SendQueue { unacknowledged: end.saturating_sub(unacked), unsent: end.saturating_sub(next) }
    }

    /// Takes back the counted bytes that have not been sent.
    pub fn withdraw_unsent(&mut self) {
        self.sender.written -= self.sender.unsent();
    }

    /// Ends it, and resets the peer.
    pub fn abort(&mut self) {
        if !self.is_finished() {
            self.state = State::Failed { cause: Failure::Aborted, owes_reset: true };
        }
    }

    /// Has one that has failed send a reset.
    pub fn repeat_reset(&mut self) {
        if let State::Failed { owes_reset, .. } = &mut self.state {
            *owes_reset = true;
        }
    }

    /// The data in a full segment.
    pub fn segment_size(&self) -> u32 {
        self.sender.window.segment_size
    }

    /// The present retransmission timeout.
    pub fn rto(&self) -> Time {
        self.sender.rtt.rto()
    }

    #[inline]
    pub fn congestion_window(&self) -> Size {
        bytes(self.sender.window_size())
    }

    /// What it would have in flight with three more segments, while its path shows no queue.
    #[inline]
    pub fn unhindered_flight(&self) -> Option<u64> {
        let Sender { next, unacked, window, rtt, board, .. } = &self.sender;
        let has_no_queue = board.sacked == 0 && rtt.smoothed() < rtt.least + rtt.least / 16;
        has_no_queue.then(|| next - unacked + 3 * u64::from(window.segment_size))
    }

    /// Whether it is DCTCP's or the like.
    pub fn counts_marks(&self) -> bool {
        self.receiver.counts_marks
    }
}

/// What only tokio's sockets offer.
impl Socket {
    pub fn peek(&self, into: &mut [u8]) -> usize {
        let count = self.unread().min(into.len() as u64) as usize;
        if let Some(buffers) = &self.buffers {
            buffers.peek(&mut into[..count]);
        }
        count
    }

    pub fn has_nagle(&self) -> bool {
        self.sender.short_end.is_some()
    }

    pub fn set_nagle(&mut self, nagle: bool) {
        self.sender.short_end = nagle.then(|| self.sender.short_end.unwrap_or(0));
    }
}
