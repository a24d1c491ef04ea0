//! The receiving half of a socket.

use super::ack_policy::{AckPolicy, QUICK_ACKS};
use super::reassembly::{Arrival, Reassembly};
use super::receive_window::ReceiveWindow;
use super::rtt::Rtt;
use crate::packet::TcpHeader;
use crate::units::Time;

pub(super) struct Receiver {
    pub arrived: Reassembly,
    pub window: ReceiveWindow,
    pub acks: AckPolicy,
    /// The first byte that the application has not read.
    pub read: u64,
    /// The FIN's number; `u64::MAX` until it is known.
    end: u64,
    pub segment_size: u32,
    /// TS.Recent (RFC 7323, 4.3).
    pub recent: Time,
    /// Whether ACKs carry ECE, and whether that follows each segment's mark, as for DCTCP.
    echoes_mark: bool,
    pub counts_marks: bool,
    /// Whether any segment has come out of order, or twice.
    pub has_seen_disorder: bool,
    /// An ACK that is owed with the ECE flag from before it changed (RFC 8257, 3.2).
    pub overdue: Option<u64>,
}

impl Receiver {
    pub fn new(largest_buffer: u32, counts_marks: bool) -> Self {
        Self {
            arrived: Reassembly::new(),
            window: ReceiveWindow::new(largest_buffer),
            acks: AckPolicy::new(),
            read: 1,
            end: u64::MAX,
            segment_size: 0,
            recent: Time::ZERO,
            echoes_mark: false,
            counts_marks,
            has_seen_disorder: false,
            overdue: None,
        }
    }

    #[inline]
    pub fn unread(&self) -> u64 {
        self.arrived.next.min(self.end) - self.read
    }

    /// Whether all that the peer will send has come.
    #[inline]
    pub fn has_fin(&self) -> bool {
        self.arrived.next > self.end
    }

    /// Returns whether the segment had new data. `is_shut` says that the application has shut down writing.
    #[inline]
    pub fn handle(
        &mut self,
        now: Time,
        header: &TcpHeader,
        is_marked: bool,
        rtt: &Rtt,
        is_shut: bool,
    ) -> bool {
        let (start, has_fin) = (header.sequence, header.has(TcpHeader::FIN));
        let end = start + u64::from(header.length) + u64::from(has_fin);
        if (start..=end).contains(&self.acks.acked) {
            self.recent = self.recent.max(header.timestamp);
        }
        if start == end {
            // A zero-window probe repeats the last number.
            if end + 1 == self.arrived.next {
                self.acks.hurry();
            }
            return false;
        }
        self.note_mark(header, is_marked);
        self.end = if has_fin { end - 1 } else { self.end };
        let arrival = self.arrived.insert(start..end);
        self.has_seen_disorder |= arrival != Arrival::InOrder;
        if arrival == Arrival::Duplicate {
            self.acks.quicken(QUICK_ACKS);
            self.acks.hurry();
            return false;
        }
        if self.window.grow(header.length, self.arrived.span(), self.unread()) {
            self.acks.note_growth();
        }
        if let Arrival::Early { is_apart } = arrival {
            let needs_block = is_apart && self.arrived.islands() > 2;
            self.acks.on_early_data(now, needs_block, rtt.smoothed());
            return true;
        }
        if header.length >= self.acks.full_size.min(self.segment_size) {
            self.window.sample(now, header.echo);
        }
        match header.length {
            // The ACK of a FIN can go with the FIN that answers it.
            0 => self.acks.put_off(now, rtt),
            length => {
                self.acks.on_data(now, self.arrived.next, length, header.has(TcpHeader::PSH), rtt)
            }
        }
        if arrival == Arrival::FillsHole || is_shut && self.has_fin() {
            self.acks.hurry();
        }
        true
    }

    pub fn take_instant(&mut self, header: &TcpHeader) {
        let length = u64::from(header.length);
        if self.arrived.insert(header.sequence..header.sequence + length) != Arrival::Duplicate {
            self.acks.acked += length;
            self.window.edge += length;
            self.recent = header.timestamp;
        }
    }

    /// RFC 3168, 6.1.3: ECE is sent from a mark until the sender answers with CWR.
    #[inline]
    fn note_mark(&mut self, header: &TcpHeader, is_marked: bool) {
        if self.counts_marks {
            if std::mem::replace(&mut self.echoes_mark, is_marked) != is_marked {
                self.overdue = (self.acks.acked < self.arrived.next).then_some(self.arrived.next);
                self.acks.hurry();
            }
            return;
        }
        if header.has(TcpHeader::CWR) {
            self.echoes_mark = false;
            self.acks.hurry();
        }
        if is_marked && !std::mem::replace(&mut self.echoes_mark, true) {
            self.acks.quicken(2);
        }
    }

    /// The application has taken `count` bytes. A window that has doubled is announced at once.
    #[inline]
    pub fn consume(&mut self, now: Time, count: u64) {
        self.read += count;
        self.window.note_read(now, self.read);
        let offered = self.window.edge.saturating_sub(self.arrived.next);
        let available = u64::from(self.window.available(self.unread(), self.segment_size));
        let reopens = offered < self.segment_size.into() && available > offered;
        if (reopens || available > 2 * offered) && !self.has_fin() {
            self.acks.hurry();
        }
    }

    /// Fills in what this half adds to each segment.
    #[inline]
    pub fn complete(&mut self, now: Time, header: &mut TcpHeader) {
        let (next, available) =
            (self.arrived.next, self.window.available(self.unread(), self.segment_size));
        (header.window, header.echo) = (self.window.advertise(next, available), self.recent);
        let overdue = self.overdue.take();
        header.ack = overdue.unwrap_or(next);
        header.flags |= if self.echoes_mark != overdue.is_some() { TcpHeader::ECE } else { 0 };
        if overdue.is_none() {
            // A segment of data has no room for blocks.
            header.sacks =
                if header.length == 0 { self.arrived.take_blocks() } else { header.sacks };
            self.acks.on_sent(now, next, header.length > 0);
        }
    }
}
