//! The three-way handshake (RFC 9293, 3.5), with Linux's retries.

use super::rtt::FIRST_RTO;
use super::{Failure, Socket, State, Transmit};
use crate::packet::TcpHeader;
use crate::units::Time;

/// Linux's `tcp_syn_linear_timeouts`: so many of a client's timeouts do not back off.
const LINEAR_RETRIES: u8 = 4;
/// With `tcp_syn_retries` and `tcp_synack_retries`, a client gives up after 131 s and a server after 63 s.
const CLIENT_RETRIES: u8 = LINEAR_RETRIES + 6;
const SERVER_RETRIES: u8 = 5;

pub(super) struct Handshake {
    pub is_client: bool,
    owes_syn: bool,
    /// When its first SYN left; `Time::MAX` before that.
    began: Time,
    timeouts: u8,
    pub deadline: Time,
    seed: u32,
}

impl Handshake {
    pub fn new(is_client: bool, seed: u32) -> Self {
        Self {
            is_client,
            owes_syn: is_client,
            began: Time::MAX,
            timeouts: 0,
            deadline: Time::MAX,
            seed,
        }
    }

    /// Returns whether its timer had expired.
    pub fn handle_timeout(&mut self, now: Time) -> Result<bool, Failure> {
        if now < self.deadline {
            return Ok(false);
        } else if self.timeouts == if self.is_client { CLIENT_RETRIES } else { SERVER_RETRIES } {
            return Err(Failure::Unanswered);
        }
        (self.timeouts, self.owes_syn) = (self.timeouts + 1, true);
        Ok(true)
    }
}

impl Socket {
    /// Returns whether the segment is also to be handled as one of an open connection.
    #[cold]
    pub(super) fn handle_handshake(&mut self, now: Time, header: &TcpHeader) -> bool {
        let State::Opening(handshake) = &mut self.state else { return false };
        let (&mut Handshake { is_client, timeouts, began, seed, .. }, is_syn) =
            (handshake, header.has(TcpHeader::SYN));
        if header.has(TcpHeader::RST) {
            self.fail(if is_client { Failure::Refused } else { Failure::Reset });
            return false;
        } else if is_syn && (is_client || began == Time::MAX) {
            self.agree(header);
        } else if is_syn {
            self.receiver.recent = self.receiver.recent.max(header.timestamp);
        }
        match (is_client, is_syn, &mut self.state) {
            (false, true, State::Opening(handshake)) => handshake.owes_syn = true,
            (true, true, _) | (false, false, _) => {
                // RFC 6928, section 2: only a second loss in the handshake shrinks the first window. An
                // answer to the first SYN shows that none was lost.
                if timeouts > 1 && header.echo > began {
                    self.sender.window.segments = 1;
                }
                self.tally.rtt = Some(now - header.echo);
                self.sender.open(now, now - header.echo, seed.into());
                self.receiver.window.open(now, self.receiver.segment_size);
                self.state = State::Open;
                if is_client {
                    self.receiver.acks.hurry();
                }
            }
            _ => {}
        }
        self.is_open() && !is_syn
    }

    /// Takes the options of the peer's SYN. Two segments must fit in a window (RFC 9293, 3.8.6.2.1).
    fn agree(&mut self, syn: &TcpHeader) {
        let size = self.sender.window.segment_size.min(syn.segment_size.into());
        // A window that fills the SYN's field is larger once it is scaled.
        let fitted =
            |window: u32| if window < u16::MAX.into() { size.min(window / 2) } else { size };
        self.sender.window.segment_size = fitted(syn.window);
        self.receiver.segment_size = fitted(self.receiver.window.first());
        self.sender.edge = 1 + u64::from(syn.window);
        self.receiver.recent = self.receiver.recent.max(syn.timestamp);
        self.has_ecn &= syn.has(TcpHeader::ECE);
    }

    #[cold]
    pub(super) fn poll_handshake(&mut self, now: Time) -> Option<Transmit> {
        let State::Opening(handshake) = &mut self.state else { return None };
        if !std::mem::take(&mut handshake.owes_syn) {
            return None;
        }
        self.tally.retransmits += u32::from(handshake.began < Time::MAX);
        handshake.began = handshake.began.min(now);
        let is_client = handshake.is_client;
        let doublings =
            handshake.timeouts.saturating_sub(if is_client { LINEAR_RETRIES } else { 0 });
        handshake.deadline = self.sender.rtt.wheel.expiry(now, FIRST_RTO * (1 << doublings));
        // RFC 3168, 6.1.1. In case that is why a SYN was lost, the next does not ask (6.1.1.1).
        let (role, ecn) = match is_client {
            true if handshake.timeouts > 0 => (0, 0),
            true => (0, TcpHeader::ECE | TcpHeader::CWR),
            false => (TcpHeader::ACK, TcpHeader::ECE),
        };
        let header = TcpHeader {
            ack: (!is_client).into(),
            flags: TcpHeader::SYN | role | if self.has_ecn { ecn } else { 0 },
            window: self.receiver.window.first(),
            window_scale: self.receiver.window.scale,
            segment_size: self.sender.window.segment_size as u16,
            timestamp: now,
            echo: self.receiver.recent,
            ..TcpHeader::default()
        };
        Some(Transmit { header, is_ecn_capable: self.has_ecn && self.receiver.counts_marks })
    }
}
