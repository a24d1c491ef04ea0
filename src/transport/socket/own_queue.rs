//! TCP small queues: a sender keeps only about two batches, or a millisecond of data, in its own host.

use super::sender::Sender;
use crate::packet::TcpHeader;
use crate::units::Rate;

/// Linux's `tcp_limit_output_bytes`.
const MOST_BYTES: u64 = 4 << 20;

#[derive(Default)]
pub(crate) struct OwnQueue {
    /// The charges of its segments that have not left the host. Its owner keeps this true.
    pub bytes: u64,
    /// Set when that has held a batch back, which may go once no more than this is left.
    pub exceeded_limit: Option<u64>,
}

impl Sender {
    /// Whether a batch of `segments` must wait for the host's queue to drain. `rate` is the pacing rate.
    #[inline]
    pub(super) fn is_throttled(&mut self, segments: u32, rate: Rate) -> bool {
        // A lone batch in flight holds nothing back.
        if self.own_queue.bytes == 0 || self.board.len() <= self.pacer.size {
            return false;
        }
        let is_repair = self.board.lost > 0;
        let data = u64::from(segments) * u64::from(self.window.segment_size);
        let batch = data.min(if is_repair { data } else { self.unsent() });
        let limit =
            (2 * (batch + TcpHeader::BUFFER_OVERHEAD)).max(rate.as_bits_per_sec() / 8 / 1024);
        let limit = limit.min(MOST_BYTES) << u32::from(is_repair);
        self.own_queue.exceeded_limit = Some(limit).filter(|&limit| self.own_queue.bytes > limit);
        self.own_queue.exceeded_limit.is_some()
    }
}
