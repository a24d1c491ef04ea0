//! Reducing the window after a loss or a mark, and undoing a reduction that was spurious.

use std::num::NonZeroU32;

use super::acknowledgement::News;
use super::sender::Sender;
use crate::packet::TcpHeader;
use crate::transport::Signal;
use crate::units::Time;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Phase {
    #[default]
    Open,
    /// After an ECN mark.
    Reducing,
    /// Fast recovery.
    Recovering,
    TimedOut,
}

#[derive(Default)]
pub(super) struct Recovery {
    pub phase: Phase,
    /// The phase ends when this is acknowledged.
    pub point: u64,
    /// PRR's RecoverFS, prr_delivered and prr_out.
    window_before: u32,
    delivered: u32,
    pub sent: u32,
    undo: Option<Undo>,
    /// The end of the data when a tail loss probe was sent, and whether that was a retransmission.
    pub probe: Option<(u64, bool)>,
    /// Retransmissions that no DSACK has answered. A DSACK beyond them is of the network's duplicate.
    pub unanswered: u32,
    /// F-RTO (RFC 5682, section 3) is under way, and its step 2b applies to the present ACK.
    tests_timeout: bool,
    pub prefers_new_data: bool,
    pub owes_cwr: bool,
}

/// What is needed to tell that a reduction was spurious, and to reverse it.
struct Undo {
    /// SND.UNA when it began.
    from: u64,
    /// The threshold to go back to, unless a mark has shown real congestion.
    threshold: Option<NonZeroU32>,
    /// `Time::MAX` until there is one.
    first_retransmission: Time,
    /// Its retransmissions that no DSACK has answered.
    unanswered: u32,
}

impl Undo {
    /// RFC 3522: the ACK was caused by a segment from before any retransmission.
    fn is_shown_by(&self, echo: Time) -> bool {
        echo < self.first_retransmission
    }

    /// RFC 3708: every retransmission was a duplicate.
    fn is_shown_by_dsacks(&self) -> bool {
        self.first_retransmission < Time::MAX && self.unanswered == 0
    }
}

impl Recovery {
    #[inline]
    pub fn is_at_rest(&self) -> bool {
        self.phase == Phase::Open
            && self.probe.is_none()
            && !self.undo.as_ref().is_some_and(Undo::is_shown_by_dsacks)
    }

    pub fn note_retransmission(&mut self, now: Time) {
        if let Some(undo) = &mut self.undo {
            undo.first_retransmission = undo.first_retransmission.min(now);
            undo.unanswered += 1;
        }
    }

    /// Returns whether a retransmission can have caused it.
    pub fn take_dsack(&mut self, end: u64) -> bool {
        let Some(left) = self.unanswered.checked_sub(1) else { return false };
        self.unanswered = left;
        if let Some(undo) = self.undo.as_mut().filter(|undo| end > undo.from) {
            undo.unanswered = undo.unanswered.saturating_sub(1);
        }
        true
    }
}

impl Sender {
    /// For an ACK that is out of the ordinary. Returns how many segments it shows to be lost.
    pub(super) fn recover(&mut self, now: Time, header: &TcpHeader, news: &News) -> u32 {
        self.recovery.prefers_new_data = false;
        self.judge_probe(header, news);
        if let Some(undo) = self.recovery.undo.as_mut().filter(|_| news.is_marked) {
            undo.threshold = None;
        }
        if self.is_spurious(news) {
            self.undo();
        } else if self.recovery.phase == Phase::TimedOut {
            self.test_timeout(news);
        }
        // After a mark, an ACK beyond the point shows that the peer has seen CWR (RFC 3168, 6.1.2).
        let end = self.recovery.point + u64::from(self.recovery.phase == Phase::Reducing);
        if self.recovery.phase != Phase::Open && self.unacked >= end {
            self.end_reduction();
        }
        let lost = self.detect_losses(now);
        if news.is_marked && self.recovery.phase == Phase::Open {
            self.begin_reduction(Signal::Mark);
            (self.recovery.phase, self.recovery.undo) = (Phase::Reducing, None);
        }
        lost
    }

    /// RACK's reordering timer has expired.
    pub(super) fn recover_overdue(&mut self, now: Time) {
        let was_recovering = self.recovery.phase == Phase::Recovering;
        self.detect_losses(now);
        if !was_recovering && self.recovery.phase == Phase::Recovering {
            self.reduce_proportionally(1, false);
        }
    }

    /// RFC 5681, 3.1. A reduction that is under way is not made twice.
    pub(super) fn recover_from_timeout(&mut self, now: Time) {
        let (phase, is_repeat) = (self.recovery.phase, self.timers.stalled_since < Time::MAX);
        self.rack.detect_at_timeout(now, &mut self.board, &self.rtt);
        if phase == Phase::Open || phase == Phase::TimedOut && !is_repeat {
            self.prepare_undo();
            self.begin_reduction(Signal::Loss);
        }
        self.control.on_timeout();
        (self.window.segments, self.window.credit) = (self.board.in_flight() + 1, 0);
        let recovery = &mut self.recovery;
        recovery.tests_timeout = is_repeat || matches!(phase, Phase::Open | Phase::Reducing);
        (recovery.phase, recovery.point, recovery.probe) = (Phase::TimedOut, self.next, None);
        (recovery.prefers_new_data, self.timers.reordering) = (false, Time::MAX);
    }

    /// RFC 1191, 6.4: what was too big is sent again at once, and is no sign of congestion.
    pub(super) fn lower_segment_size(&mut self, size: u32) {
        self.window.segment_size = self.window.segment_size.min(size);
        if self.board.resegment(self.window.segment_size as u16)
            && self.recovery.phase == Phase::Open
        {
            let recovery = &mut self.recovery;
            (recovery.phase, recovery.point, recovery.probe) = (Phase::TimedOut, self.next, None);
            (recovery.undo, recovery.tests_timeout, recovery.prefers_new_data) =
                (None, false, false);
            self.timers.loss_probe = Time::MAX;
        }
    }

    /// PRR: RFC 9937, section 6. A `safe` ACK has advanced, and has shown no further loss.
    pub(super) fn reduce_proportionally(&mut self, delivered: u32, is_safe: bool) {
        if self.owns_window {
            return;
        }
        let (prr, threshold, pipe) =
            (&mut self.recovery, self.window.threshold, self.board.in_flight());
        prr.delivered += delivered;
        let allowed = if pipe > threshold {
            let share = u64::from(prr.delivered) * u64::from(threshold);
            (share.div_ceil(prr.window_before.into()) as u32).saturating_sub(prr.sent)
        } else {
            let conserving = prr.delivered.saturating_sub(prr.sent).max(delivered);
            (conserving + u32::from(is_safe)).min(threshold - pipe)
        };
        self.window.segments = (pipe + allowed.max(u32::from(prr.sent == 0))).max(1);
    }

    fn detect_losses(&mut self, now: Time) -> u32 {
        let (before, phase) = (self.board.lost, self.recovery.phase);
        let is_recovering = matches!(phase, Phase::Recovering | Phase::TimedOut);
        let wait = self.rack.detect(now, &mut self.board, &self.rtt, is_recovering);
        self.timers.reordering = wait.map_or(Time::MAX, |wait| self.rtt.wheel.expiry(now, wait));
        if wait.is_some() || self.board.lost > 0 {
            self.timers.loss_probe = Time::MAX;
        }
        if self.board.lost > 0 && !is_recovering {
            if phase == Phase::Open {
                self.prepare_undo();
                self.begin_reduction(Signal::Loss);
            }
            self.recovery.phase = Phase::Recovering;
            self.rack.note_recovery();
        }
        self.board.lost - before
    }

    fn prepare_undo(&mut self) {
        let (from, threshold) = (self.unacked, NonZeroU32::new(self.remembered_threshold()));
        let unanswered = self.board.resent;
        self.recovery.undo =
            Some(Undo { from, threshold, first_retransmission: Time::MAX, unanswered });
    }

    fn begin_reduction(&mut self, signal: Signal) {
        let recovery = &mut self.recovery;
        (recovery.point, recovery.probe, recovery.owes_cwr) = (self.next, None, true);
        (recovery.window_before, recovery.delivered, recovery.sent) = (self.window.segments, 0, 0);
        self.window.threshold = self.control.on_congestion(signal, &self.window).max(2);
        self.window.credit = 0;
    }

    fn end_reduction(&mut self) {
        if self.recovery.phase != Phase::TimedOut && !self.owns_window {
            self.window.segments = self.window.threshold;
            self.settle_window();
        }
        self.recovery.phase = Phase::Open;
    }

    /// RFC 8985, 7.4.2: a retransmitted probe with no sign of a duplicate has repaired a loss.
    fn judge_probe(&mut self, header: &TcpHeader, news: &News) {
        let Some((end, is_resent)) = self.recovery.probe.filter(|&(end, _)| header.ack >= end)
        else {
            return;
        };
        if is_resent && header.ack > end && self.recovery.phase == Phase::Open {
            self.begin_reduction(Signal::Loss);
            self.end_reduction();
            self.recovery.undo = None;
        } else if !is_resent || header.ack > end || news.delivered == 0 && header.length == 0 {
            self.recovery.probe = None;
        }
    }

    fn is_spurious(&self, news: &News) -> bool {
        let Some(undo) = &self.recovery.undo else { return false };
        let is_shown_by_timestamp = news.has_advanced && undo.is_shown_by(news.echo);
        undo.is_shown_by_dsacks()
            || match self.recovery.phase {
                Phase::Open | Phase::Reducing => false,
                // A retransmission that is still in flight may be for a true loss.
                Phase::Recovering => {
                    is_shown_by_timestamp
                        && (self.board.resent == 0 || self.unacked >= self.recovery.point)
                }
                Phase::TimedOut => {
                    is_shown_by_timestamp || self.recovery.tests_timeout && news.has_early_original
                }
            }
    }

    /// RFC 4015.
    fn undo(&mut self) {
        if let Some(threshold) = self.recovery.undo.take().and_then(|undo| undo.threshold) {
            if !self.owns_window {
                self.window.segments = self.window.segments.max(self.recovery.window_before);
                self.window.threshold = self.window.threshold.max(threshold.get());
            }
            self.control.on_undo();
        }
        self.board.unmark_lost();
        self.recovery.phase = Phase::Open;
    }

    /// F-RTO's steps 2b and 3a: new data goes first, and the timeout was real if only that is SACKed.
    fn test_timeout(&mut self, news: &News) {
        let has_new_data = self.next_length().is_some();
        let recovery = &mut self.recovery;
        if self.next > recovery.point {
            recovery.tests_timeout &= news.has_advanced && !news.has_sacked;
        } else if news.has_advanced && recovery.tests_timeout {
            (recovery.tests_timeout, recovery.prefers_new_data) = (has_new_data, has_new_data);
        }
    }
}
