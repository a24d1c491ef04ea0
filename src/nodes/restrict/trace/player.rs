//! Serving a queue at a trace's opportunities.

use super::{LinkTrace, PACKET_BYTES};
use crate::graph::{Context, Packet};
use crate::nodes::Queue;
use crate::units::Time;

/// Mahimahi counts each packet with its TUN prefix, and lets an opportunity carry one of 1,500.
const PREFIX_BYTES: u64 = 4;
const OPPORTUNITY_BYTES: u64 = PACKET_BYTES + PREFIX_BYTES;

/// A trace being played.
#[derive(Debug)]
pub(in crate::nodes::restrict) struct Player {
    pub trace: LinkTrace,
    next: u64,
    /// A packet that has left the queue, and the bytes of it still to send.
    pub partly_sent: Option<(Packet, u64)>,
}

fn unsent(packet: Packet) -> (Packet, u64) {
    let size = packet.size().as_bytes() + PREFIX_BYTES;
    (packet, size)
}

impl Player {
    pub fn new(trace: LinkTrace, now: Time) -> Self {
        Self { next: trace.first_after(now), trace, partly_sent: None }
    }

    /// Has `packet` be the next to be sent, though it was never in the queue.
    pub fn begin(&mut self, packet: Packet) {
        self.partly_sent = Some(unsent(packet));
    }

    /// Spends the opportunities that are due. What is left when nothing waits is lost.
    pub fn spend(&mut self, queue: &mut Queue, ctx: &mut Context) {
        while self.trace.time_of(self.next) <= ctx.now() && self.next < u64::MAX {
            let mut room = OPPORTUNITY_BYTES;
            while room > 0 {
                let Some((packet, left)) = self
                    .partly_sent
                    .take()
                    .or_else(|| queue.pop(ctx).map(|(_, packet)| unsent(packet)))
                else {
                    if queue.is_empty() && room == OPPORTUNITY_BYTES {
                        self.next = self.trace.first_after(ctx.now());
                        return;
                    }
                    break;
                };
                if left > room {
                    self.partly_sent = Some((packet, left - room));
                } else {
                    ctx.forward(packet);
                }
                room = room.saturating_sub(left);
            }
            self.next += 1;
        }
    }

    pub fn next_time(&self) -> Time {
        if self.next == u64::MAX { Time::MAX } else { self.trace.time_of(self.next) }
    }
}
