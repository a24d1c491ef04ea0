//! The line of packets that wait for a link.

use std::collections::VecDeque;

use crate::engine::Rng;
use crate::graph::{Backlog, Context, DropReason, Packet};
use crate::units::{FromValue, Size, Time, Value, ValueError, bytes};

/// How much may wait. `None` is no limit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct QueueLimits {
    pub packets: Option<u64>,
    pub size: Option<Size>,
}

impl QueueLimits {
    /// How many packets of `size` may wait.
    pub fn room_for(self, size: Size) -> Option<u64> {
        let by_size = self.size.map(|limit| limit.as_bytes() / size.as_bytes().max(1));
        [self.packets, by_size].into_iter().flatten().min()
    }
}

impl FromValue for QueueLimits {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.expect_map().map_err(|_| value.unexpected("`{packets: N}` or `{bytes: SIZE}`"))?;
        let fields = value.fields(&["packets", "bytes"])?;
        Ok(Self { packets: fields.get("packets")?.flatten(), size: fields.get("bytes")?.flatten() })
    }
}

impl From<QueueLimits> for Value {
    fn from(limits: QueueLimits) -> Self {
        Value::sparse_map([
            ("packets", limits.packets.map(Value::from)),
            ("bytes", limits.size.map(Value::from)),
        ])
    }
}

/// Packets in the order they came, each with the time that it did.
#[derive(Debug, Clone, Default)]
pub(crate) struct Queue {
    pub limits: QueueLimits,
    waiting: VecDeque<(Time, Packet)>,
    bytes: u64,
}

impl Queue {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn backlog(&self) -> Backlog {
        Backlog::new(self.waiting.len() as u64, bytes(self.bytes))
    }

    /// Adds `packet` at the back, or drops it if it does not fit. Returns whether it was added.
    #[inline]
    pub fn offer(&mut self, packet: Packet, ctx: &mut Context) -> bool {
        let with_packet = bytes(self.bytes + packet.size().as_bytes());
        let is_full = self.limits.packets.is_some_and(|most| self.waiting.len() as u64 >= most)
            || self.limits.size.is_some_and(|most| with_packet > most);
        if is_full {
            ctx.drop(packet, DropReason::QUEUE_FULL);
        } else {
            self.push(ctx.now(), packet);
        }
        !is_full
    }

    /// Adds `packet` at the back, whatever the limits.
    #[inline]
    pub fn push(&mut self, now: Time, packet: Packet) {
        self.bytes += packet.size().as_bytes();
        self.waiting.push_back((now, packet));
    }

    #[inline]
    pub fn pop(&mut self) -> Option<(Time, Packet)> {
        let (came, packet) = self.waiting.pop_front()?;
        self.bytes -= packet.size().as_bytes();
        Some((came, packet))
    }

    /// Moves the last packet to a random place among those that came at the same instant, but
    /// ahead of none that came the same way.
    pub fn shuffle_last(&mut self, rng: &mut Rng) {
        let mut latest = self.waiting.iter().rev();
        let Some((now, last)) = latest.next() else { return };
        let rivals = latest.take_while(|(came, rival)| came == now && rival.via != last.via);
        let rivals = rivals.count() as u64;
        if rivals > 0
            && let Some(last) = self.waiting.pop_back()
        {
            self.waiting.insert(self.waiting.len() - rng.below(rivals + 1) as usize, last);
        }
    }
}
