//! What an ACK does to the sender.

use super::recovery::Phase;
use super::scoreboard::Sent;
use super::sender::Sender;
use crate::packet::TcpHeader;
use crate::transport::Ack;
use crate::units::Time;

/// What one ACK reports for the first time.
#[derive(Default)]
pub(super) struct News {
    pub delivered: u32,
    /// Whether the cumulative ACK moved, and whether a SACK block held anything new.
    pub has_advanced: bool,
    pub has_sacked: bool,
    /// Whether it covers a retransmission.
    has_resent: bool,
    /// Whether it covers a first transmission from before the present recovery.
    pub has_early_original: bool,
    /// When the oldest and the newest of its first transmissions were sent.
    originals: Option<(Time, Time)>,
    newest: Option<Sent>,
    pub is_marked: bool,
    pub echo: Time,
}

impl Sender {
    /// Returns the sample of the round trip, if the ACK gives one.
    #[inline]
    pub(super) fn handle_ack(
        &mut self,
        now: Time,
        header: &TcpHeader,
        has_ecn: bool,
    ) -> Option<Time> {
        self.timers.unanswered = 0;
        if header.ack > self.next {
            return None;
        }
        // The peer never takes back what it has offered.
        self.edge = self.edge.max(header.ack + u64::from(header.window));
        let is_marked = has_ecn && header.has(TcpHeader::ECE) && header.ack >= self.unacked;
        let has_dsack = self.take_dsack(header);
        if self.board.is_empty() && !has_dsack {
            return None;
        }
        let news = News { is_marked, echo: header.echo, ..self.gather(now, header) };
        let is_new_round =
            news.newest.is_some_and(|newest| self.delivery.deliver(now, news.delivered, &newest));
        if is_new_round {
            self.rack.note_round();
        }
        // Karn's rule, with timestamps to fall back on (RFC 7323, 4.1).
        let (longest, shortest) = match news.originals {
            _ if news.has_resent && news.has_advanced => {
                Some((now - header.echo, now - header.echo))
            }
            sent => sent.map(|(oldest, newest)| (now - oldest, now - newest)),
        }
        .inspect(|&(longest, shortest)| self.rtt.sample(now, longest, shortest, is_new_round))
        .unzip();
        if news.has_advanced {
            self.note_progress(now);
        }

        let is_plain =
            self.recovery.is_at_rest() && self.board.sacked == 0 && !is_marked && !news.has_resent;
        let lost = if is_plain { 0 } else { self.recover(now, header, &news) };
        let Some(newest) = news.newest else { return longest };
        let is_reducing = matches!(self.recovery.phase, Phase::Reducing | Phase::Recovering);
        if is_reducing {
            self.reduce_proportionally(news.delivered, news.has_advanced && lost == 0);
        }
        let counts = news.has_advanced || self.rack.has_seen_reordering;
        let ack = Ack {
            now,
            delivered: news.delivered,
            lost,
            in_flight: self.board.in_flight(),
            rtt: shortest,
            min_rtt: self.rtt.least,
            is_marked,
            may_grow: counts && !is_reducing && self.usage.is_limited_by(&self.window),
            is_recovering: matches!(self.recovery.phase, Phase::Recovering | Phase::TimedOut),
            is_new_round,
            rate: self.delivery.rate(&newest, self.window.segment_size, self.rtt.least),
            is_app_limited: self.delivery.was_app_limited(&newest),
            total_delivered: self.delivery.total(),
            delivered_at_send: self.delivery.total_at(&newest),
            smoothed_rtt: self.rtt.smoothed(),
            pacing_delay: self.pacer.next - now,
        };
        self.control.on_ack(&ack, &mut self.window);
        self.settle_window();
        longest
    }

    /// Brings the scoreboard up to date.
    #[inline]
    fn gather(&mut self, now: Time, header: &TcpHeader) -> News {
        let mut news = News { has_advanced: header.ack > self.unacked, ..News::default() };
        self.unacked = self.unacked.max(header.ack);
        let (highest, sacked_before) = (self.rack.highest, self.board.sacked);
        let mut deliver = |sent: &Sent| {
            self.rack.deliver(now, sent, highest, self.rtt.least);
            news.delivered += 1;
            if sent.is_resent {
                news.has_resent = true;
            } else {
                let (oldest, newest) = news.originals.unwrap_or((sent.at, sent.at));
                news.originals = Some((oldest.min(sent.at), newest.max(sent.at)));
                news.has_early_original |= sent.end <= self.recovery.point;
            }
            if news.newest.is_none_or(|newest| newest.order < sent.order) {
                news.newest = Some(*sent);
            }
        };
        for block in header.sack_blocks() {
            self.board.sack(block, self.window.segment_size, &mut deliver);
        }
        let has_sacked = self.board.sacked > sacked_before;
        self.board.acknowledge(header.ack, &mut deliver);
        News { has_sacked, ..news }
    }

    /// RFC 2883, section 5: the first block lies below the ACK, or within the second.
    #[inline]
    fn take_dsack(&mut self, header: &TcpHeader) -> bool {
        let mut blocks = header.sack_blocks();
        let Some(first) = blocks.next() else { return false };
        let is_within =
            |second: std::ops::Range<u64>| second.start <= first.start && first.end <= second.end;
        let is_duplicate = first.end <= header.ack || blocks.next().is_some_and(is_within);
        if is_duplicate && self.recovery.take_dsack(first.end) {
            // The probe repaired no loss (RFC 8985, 7.4.2).
            let was_probe = self.recovery.probe.take_if(|&mut (end, _)| end == first.end).is_some();
            self.rack.note_dsack(was_probe);
        }
        is_duplicate
    }

    #[inline]
    fn note_progress(&mut self, now: Time) {
        (self.timers.stalled_since, self.timers.reordering) = (Time::MAX, Time::MAX);
        if self.board.is_empty() {
            (self.timers.timeout, self.timers.loss_probe) = (Time::MAX, Time::MAX);
            if self.unsent() == 0 {
                self.board.shrink();
            }
        } else {
            self.timers.restart(now, &self.rtt);
            self.timers.has_progress = true;
        }
    }
}
