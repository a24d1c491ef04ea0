//! The sending half of a socket: its state, and which segment leaves next.

use super::delivery::Delivery;
use super::own_queue::OwnQueue;
use super::pacer::{Hold, Pacer};
use super::rack::Rack;
use super::recovery::{Phase, Recovery};
use super::rtt::Rtt;
use super::scoreboard::Scoreboard;
use super::timers::Timers;
use super::usage::Usage;
use crate::engine::Rng;
use crate::packet::TcpHeader;
use crate::transport::settings::{TcpKeys, segment_for};
use crate::transport::{Ack, CongestionControl, Window};
use crate::units::Time;

/// Linux sizes the send buffer for two windows and their overheads.
const WINDOWS_IN_BUFFER: u64 = 3;
const FIRST_BUFFER: u32 = 1 << 16;

pub(super) struct Sender {
    /// SND.UNA and SND.NXT.
    pub unacked: u64,
    pub next: u64,
    /// The end of the data. A FIN takes this number.
    pub written: u64,
    /// The right edge of the peer's window.
    pub edge: u64,
    pub is_shut: bool,
    pub window: Window,
    pub control: Box<dyn CongestionControl>,
    pub owns_window: bool,
    pub board: Scoreboard,
    pub rtt: Rtt,
    pub delivery: Delivery,
    pub rack: Rack,
    pub recovery: Recovery,
    pub timers: Timers,
    pub usage: Usage,
    pub pacer: Pacer,
    pub own_queue: OwnQueue,
    buffer: u32,
    largest_buffer: u32,
    /// With Nagle's algorithm, the end of the last short segment.
    pub short_end: Option<u64>,
}

/// A segment to send, before the receiving half has added its part.
pub(super) struct Outgoing {
    pub sequence: u64,
    pub length: u32,
    pub flags: u8,
    pub is_resent: bool,
}

impl Outgoing {
    pub fn empty(sequence: u64, flags: u8) -> Self {
        Self { sequence, length: 0, flags, is_resent: false }
    }
}

impl Sender {
    pub fn new(settings: &TcpKeys) -> Self {
        let control = settings.congestion.clone().unwrap_or_default().make();
        let (segments, segment_size) =
            (settings.first_window(), segment_for(settings.segment_size, None));
        Self {
            unacked: 1,
            next: 1,
            written: 1,
            edge: 1,
            is_shut: false,
            window: Window { segments, threshold: u32::MAX, pacing: None, credit: 0, segment_size },
            owns_window: control.owns_window(),
            control,
            board: Scoreboard::default(),
            rtt: Rtt::new(settings.least_rto()),
            delivery: Delivery::default(),
            rack: Rack::default(),
            recovery: Recovery::default(),
            timers: Timers::default(),
            usage: Usage::new(segments),
            pacer: Pacer::default(),
            own_queue: OwnQueue::default(),
            buffer: FIRST_BUFFER.min(settings.largest_send_buffer()),
            largest_buffer: settings.largest_send_buffer(),
            short_end: (settings.nagle == Some(true)).then_some(0),
        }
    }

    /// The handshake took `rtt`.
    pub fn open(&mut self, now: Time, rtt: Time, seed: u64) {
        self.rtt.sample(now, rtt, rtt, false);
        self.usage.last_sent = now;
        let ack = Ack { now, rtt: Some(rtt), min_rtt: rtt, smoothed_rtt: rtt, ..Ack::default() };
        self.control.on_open(&ack, &mut self.window, &mut Rng::new(seed));
        self.settle_window();
    }

    /// Keeps the window within bounds, whatever the congestion control set, and the buffer in step.
    #[inline]
    pub fn settle_window(&mut self) {
        self.window.segments = self.window.segments.clamp(1, 1 << 28);
        let wanted = WINDOWS_IN_BUFFER * self.window_size();
        self.buffer = self.buffer.max(wanted.min(self.largest_buffer.into()) as u32);
    }

    #[inline]
    pub fn window_size(&self) -> u64 {
        u64::from(self.window.segments) * u64::from(self.window.segment_size)
    }

    #[inline]
    pub fn room(&self) -> u64 {
        (self.unacked + u64::from(self.buffer)).saturating_sub(self.written)
    }

    #[inline]
    pub fn unsent(&self) -> u64 {
        self.written.saturating_sub(self.next)
    }

    pub fn is_done(&self) -> bool {
        self.unacked > self.written
    }

    /// Returns how much of `count` there was room for.
    #[inline]
    pub fn write(&mut self, now: Time, count: u64) -> u64 {
        let (room, full) = (self.room(), self.window.segment_size.into());
        // A writer that waits for room takes it in whole segments, so that none is cut short.
        let taken = match count <= room {
            true => count,
            false if self.unacked == self.written && room < full => room,
            false => room - room % full,
        };
        if taken > 0 && self.unsent() < full {
            self.restart_if_idle(now);
            if self.board.in_flight() < self.window.segments && self.board.lost == 0 {
                self.delivery.note_app_limited(self.board.in_flight());
            }
        }
        self.written += taken;
        taken
    }

    /// The length of the next new segment in sequence numbers, if all but the congestion window allow it.
    #[inline]
    pub fn next_length(&self) -> Option<u32> {
        let data = self.unsent().min(self.window.segment_size.into());
        let has_fin = self.is_shut && self.next + data == self.written;
        // Nagle's rule in Minshall's form: one short segment at a time.
        let is_held = data < self.window.segment_size.into()
            && !has_fin
            && self.short_end.is_some_and(|end| end > self.unacked);
        let length = data as u32 + u32::from(has_fin);
        (length > 0 && self.next + data <= self.edge && !is_held).then_some(length)
    }

    /// Call it until it returns `None`.
    #[inline]
    pub fn poll(&mut self, now: Time) -> Option<Outgoing> {
        if self.timers.owes_probe {
            return self.probe(now);
        }
        let (repairs, length) = (self.board.lost > 0, self.next_length());
        let hold = (repairs || length.is_some()).then(|| self.clear_to_send(now).err());
        if hold != Some(None) {
            self.end_burst(now, hold.flatten());
            return None;
        }
        match length {
            Some(length) if !repairs || self.recovery.prefers_new_data => {
                Some(self.send_new(now, length))
            }
            _ => {
                let index = self.board.next_lost()?;
                self.recovery.note_retransmission(now);
                Some(self.resend(now, index))
            }
        }
    }

    #[inline]
    pub fn send_new(&mut self, now: Time, length: u32) -> Outgoing {
        let (start, is_alone) = (self.next, self.board.is_empty());
        if is_alone {
            self.control.on_restart(now, now - self.usage.last_sent, &mut self.window);
            self.settle_window();
            self.timers.restart(now, &self.rtt);
            let flight = self.unsent().div_ceil(self.window.segment_size.into());
            // With one more for a loss probe.
            self.board.reserve(flight.min(u64::from(self.window.segments) + 1) as usize);
        }
        self.board.push(start, length as u16, now, self.delivery.stamp(now, is_alone));
        self.next += u64::from(length);
        if length < self.window.segment_size {
            self.short_end = self.short_end.map(|_| self.next);
        }
        let mut segment = self.note_sent(now, start, length, false);
        segment.flags |=
            if std::mem::take(&mut self.recovery.owes_cwr) { TcpHeader::CWR } else { 0 };
        // Linux pushes at the end of a write, and of each batch that segmentation offload cuts up.
        let ends_batch = self.pacer.left == 0 && self.pacer.size > 1;
        let pushes = segment.length > 0 && (self.next >= self.written || ends_batch);
        segment.flags |= if pushes { TcpHeader::PSH } else { 0 };
        self.usage.has_sent = true;
        segment
    }

    pub fn resend(&mut self, now: Time, index: usize) -> Outgoing {
        let sent = self.board.resend(index, now, self.delivery.stamp(now, false));
        self.recovery.unanswered = self.recovery.unanswered.saturating_add(1);
        if index == 0 {
            self.timers.restart(now, &self.rtt);
        }
        self.note_sent(now, sent.start, (sent.end - sent.start) as u32, true)
    }

    #[inline]
    fn note_sent(&mut self, now: Time, sequence: u64, length: u32, is_resent: bool) -> Outgoing {
        let has_fin = sequence + u64::from(length) > self.written;
        let length = length - u32::from(has_fin);
        self.pacer.note_sent(now, length, self.window.pacing);
        self.usage.last_sent = now;
        self.recovery.sent += u32::from(self.recovery.phase != Phase::Open);
        Outgoing { sequence, length, flags: if has_fin { TcpHeader::FIN } else { 0 }, is_resent }
    }

    #[inline]
    fn end_burst(&mut self, now: Time, hold: Option<Hold>) {
        (self.pacer.left, self.pacer.is_waiting) = (0, hold == Some(Hold::Pacing));
        let has_sent = std::mem::take(&mut self.usage.has_sent);
        let is_full = hold == Some(Hold::Window) || self.board.in_flight() >= self.window.segments;
        if has_sent || hold == Some(Hold::Window) {
            self.note_usage(is_full);
        }
        self.arm_timers(now, has_sent);
    }
}
