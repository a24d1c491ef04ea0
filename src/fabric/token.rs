//! What a device's timers are for.

use crate::graph::RECEIPT_TOKEN;

const KIND_SHIFT: u32 = 60;

#[derive(Clone, Copy)]
pub(super) enum Token {
    /// The host's endpoint set it.
    Endpoint(u64),
    /// This stream of messages is due to send.
    Source(usize),
    /// This message's next frame is due.
    Feed(usize),
    /// All frames of this instant have reached this port.
    Inbound(usize),
    /// This job's turn on a core is over.
    Turn(usize),
    /// A background task frees a core of this processor.
    Core(usize),
    LostFrame,
    /// Routes are to follow a change.
    Converged,
    /// A fragment may have waited too long at a NAT.
    Fragments,
}

impl From<Token> for u64 {
    #[inline]
    fn from(token: Token) -> Self {
        let (kind, index): (u64, _) = match token {
            Token::Endpoint(token) => return token,
            Token::LostFrame => return RECEIPT_TOKEN,
            Token::Source(index) => (8, index),
            Token::Feed(index) => (9, index),
            Token::Inbound(index) => (10, index),
            Token::Turn(index) => (11, index),
            Token::Core(index) => (12, index),
            Token::Converged => (13, 0),
            Token::Fragments => (14, 0),
        };
        kind << KIND_SHIFT | index as u64
    }
}

impl From<u64> for Token {
    #[inline]
    fn from(token: u64) -> Self {
        let index = (token & ((1 << KIND_SHIFT) - 1)) as usize;
        match token >> KIND_SHIFT {
            _ if token == RECEIPT_TOKEN => Self::LostFrame,
            8 => Self::Source(index),
            9 => Self::Feed(index),
            10 => Self::Inbound(index),
            11 => Self::Turn(index),
            12 => Self::Core(index),
            13 => Self::Converged,
            14 => Self::Fragments,
            _ => Self::Endpoint(token),
        }
    }
}
