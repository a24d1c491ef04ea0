use std::collections::VecDeque;

use super::Configure;
use crate::graph::{Backlog, Context, DropReason, Node, Packet, Setup};
use crate::units::{FromValue, PacketRate, Rate, Size, Time, Value, ValueError, bytes, ns};

const UNLIMITED: u64 = u64::MAX;
/// In `FineTime`, and short by more than its sums can have been rounded down.
const ALMOST_A_NANOSECOND: u128 = (1 << 64) - (1 << 48);

/// A bottleneck: serves one packet at a time, for the longer of size / rate and 1 / packet rate.
///
/// Packets that find it busy wait in order, and those that find its queue full are dropped as
/// `queue_full`. The limits do not count the packet in service, and by default there are none.
/// Fractions of a nanosecond carry over from packet to packet, so the rate never drifts.
///
/// A command's new rate applies from the next packet to start. A queue made shorter than its
/// contents keeps them, and takes no more until it is under the limit.
///
/// ```
/// use wirepace::{Rate, Restrict};
///
/// let uplink = Restrict::rate(Rate::mbit(10)).queue_packets(100);
/// ```
#[derive(Debug)]
#[repr(align(64))]
pub struct Restrict {
    // A packet that need not wait touches only these, which fill one cache line.
    free_at: FineTime,
    per_byte: FineTime,
    per_packet: FineTime,
    release: Release,
    /// Set while any packet waits.
    timer_is_set: bool,
    slow: Box<SlowPath>,
}

#[derive(Debug)]
struct SlowPath {
    queue: VecDeque<Packet>,
    queued_bytes: u64,
    max_packets: u64,
    max_bytes: u64,
    rate: Option<Rate>,
    pps: Option<PacketRate>,
}

/// When a packet leaves a [`Restrict`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Release {
    /// When its last bit does, as on a real link.
    #[default]
    End,
    /// When its service starts, as in ns-x.
    Start,
}

/// Nanoseconds, with 64 binary places.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct FineTime(u128);

impl FineTime {
    #[inline]
    fn of(time: Time) -> Self {
        Self(u128::from(time.as_nanos()) << 64)
    }

    /// Rounds down, so that a sum which should be whole is not rounded up past it.
    fn ratio((nanos, divisor): (u64, u64)) -> Self {
        Self(Self::of(ns(nanos)).0 / u128::from(divisor.max(1)))
    }

    #[inline]
    fn round_up(self) -> Time {
        ns((self.0 >> 64) as u64) + ns(u64::from(self.0 as u64 != 0))
    }
}

impl Restrict {
    /// Limits the data rate.
    pub fn rate(rate: Rate) -> Self {
        Self::blank().and_rate(rate)
    }

    /// Limits the packet rate.
    pub fn pps(pps: PacketRate) -> Self {
        Self::blank().and_pps(pps)
    }

    /// Limits the data rate as well.
    #[must_use]
    pub fn and_rate(mut self, rate: Rate) -> Self {
        self.set_rates(Some(rate), self.slow.pps);
        self
    }

    /// Limits the packet rate as well.
    #[must_use]
    pub fn and_pps(mut self, pps: PacketRate) -> Self {
        self.set_rates(self.slow.rate, Some(pps));
        self
    }

    /// Limits how many packets may wait. With 0, all that find it busy are dropped.
    #[must_use]
    pub fn queue_packets(mut self, packets: u64) -> Self {
        self.slow.max_packets = packets;
        self
    }

    /// Limits the size of all that waits.
    #[must_use]
    pub fn queue_bytes(mut self, size: Size) -> Self {
        self.slow.max_bytes = size.as_bytes();
        self
    }

    /// Sets when a packet leaves. The default is [`Release::End`].
    #[must_use]
    pub fn release(self, release: Release) -> Self {
        Self { release, ..self }
    }

    fn set_rates(&mut self, rate: Option<Rate>, pps: Option<PacketRate>) {
        let per_byte = |rate: Rate| (8_000_000_000, rate.as_bits_per_sec());
        self.per_byte = rate.map(per_byte).map(FineTime::ratio).unwrap_or_default();
        self.per_packet = pps.map(PacketRate::period).map(FineTime::ratio).unwrap_or_default();
        (self.slow.rate, self.slow.pps) = (rate, pps);
    }

    /// Serves `packet` from `self.free_at`.
    #[inline(always)]
    fn serve(&mut self, packet: Packet, ctx: &mut Context) {
        let for_bits = self.per_byte.0.saturating_mul(packet.size().as_bytes().into());
        self.free_at.0 = self.free_at.0.saturating_add(for_bits.max(self.per_packet.0));
        match self.release {
            Release::End => ctx.forward_at(self.free_at.round_up(), 0, packet),
            Release::Start => ctx.forward(packet),
        }
    }

    #[inline(never)]
    fn serve_those_due(&mut self, ctx: &mut Context) {
        while self.free_at <= FineTime::of(ctx.now())
            && let Some(packet) = self.slow.queue.pop_front()
        {
            self.slow.queued_bytes -= packet.size().as_bytes();
            self.serve(packet, ctx);
        }
    }

    fn wake_for_next(&mut self, ctx: &mut Context) {
        if !self.timer_is_set && !self.slow.queue.is_empty() {
            self.timer_is_set = true;
            ctx.set_timer(self.free_at.round_up() - ctx.now(), 0);
        }
    }

    #[inline(never)]
    fn enqueue(&mut self, packet: Packet, ctx: &mut Context) {
        let with_packet = self.slow.queued_bytes + packet.size().as_bytes();
        if self.slow.queue.len() as u64 >= self.slow.max_packets
            || with_packet > self.slow.max_bytes
        {
            return ctx.drop(packet, DropReason::QUEUE_FULL);
        }
        self.slow.queued_bytes = with_packet;
        self.slow.queue.push_back(packet);
        self.wake_for_next(ctx);
    }
}

/// The key at fault and the cause, if these rates would never let a packet through, or set no
/// limit.
fn check_rates(
    rate: Option<Rate>,
    pps: Option<PacketRate>,
) -> Result<(), (&'static str, &'static str)> {
    const ZERO: &str = "it must be above zero; to stop all traffic, take the node down";
    match (rate, pps) {
        (None, None) => Err(("rate", "a restrict needs `rate`, `pps` or both")),
        (Some(rate), _) if rate == Rate::bit(0) => Err(("rate", ZERO)),
        (_, Some(pps)) if pps == PacketRate::per_sec(0) => Err(("pps", ZERO)),
        _ => Ok(()),
    }
}

impl Node for Restrict {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        // A departure comes before an arrival of the same instant, whichever event ran first.
        if self.timer_is_set {
            self.serve_those_due(ctx);
        }
        let now = FineTime::of(ctx.now());
        // Arrivals are rounded up to nanoseconds, which must not make the next one seem too soon.
        let is_all_but_free = self.free_at.0.saturating_sub(now.0) < ALMOST_A_NANOSECOND;
        if is_all_but_free && (!self.timer_is_set || self.slow.queue.is_empty()) {
            self.free_at = self.free_at.max(now);
            self.serve(packet, ctx);
        } else {
            self.enqueue(packet, ctx);
        }
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        self.timer_is_set = false;
        self.serve_those_due(ctx);
        self.wake_for_next(ctx);
    }

    fn set(&mut self, settings: &Value, _: &mut Context) -> Result<(), ValueError> {
        self.configure(settings)
    }

    fn settings(&self) -> Value {
        let limits = [
            (self.slow.max_packets != UNLIMITED).then(|| ("packets", self.slow.max_packets.into())),
            (self.slow.max_bytes != UNLIMITED)
                .then(|| ("bytes", bytes(self.slow.max_bytes).into())),
        ];
        let queue = Value::map(limits.into_iter().flatten());
        let settings = [
            self.slow.rate.map(|rate| ("rate", rate.into())),
            self.slow.pps.map(|pps| ("pps", pps.into())),
            (!queue.entries().is_empty()).then_some(("queue", queue)),
            (self.release == Release::Start).then(|| ("release", "start".into())),
        ];
        Value::map(settings.into_iter().flatten())
    }

    fn kind(&self) -> &'static str {
        "restrict"
    }

    fn prepare(&mut self, setup: &mut Setup) {
        if let Err((key, cause)) = check_rates(self.slow.rate, self.slow.pps) {
            setup.check(key, Err(cause.to_owned()));
        }
    }

    fn backlog(&self) -> Option<Backlog> {
        Some(Backlog::new(self.slow.queue.len() as u64, bytes(self.slow.queued_bytes)))
    }
}

impl Configure for Restrict {
    fn blank() -> Self {
        Self {
            free_at: FineTime::default(),
            per_byte: FineTime::default(),
            per_packet: FineTime::default(),
            release: Release::End,
            timer_is_set: false,
            slow: Box::new(SlowPath {
                queue: VecDeque::new(),
                queued_bytes: 0,
                max_packets: UNLIMITED,
                max_bytes: UNLIMITED,
                rate: None,
                pps: None,
            }),
        }
    }

    fn configure(&mut self, settings: &Value) -> Result<(), ValueError> {
        let fields = settings.fields(&["rate", "pps", "queue", "release"])?;
        let rate = fields.get("rate")?.unwrap_or(self.slow.rate);
        let pps = fields.get("pps")?.unwrap_or(self.slow.pps);
        let limits = fields.get::<QueueLimits>("queue")?;
        let release = fields.get("release")?.unwrap_or(self.release);
        check_rates(rate, pps).map_err(|(key, cause)| fields.error(key, cause))?;

        self.set_rates(rate, pps);
        self.release = release;
        if let Some(limits) = limits {
            self.slow.max_packets = limits.packets.unwrap_or(UNLIMITED);
            self.slow.max_bytes = limits.size.map_or(UNLIMITED, Size::as_bytes);
        }
        Ok(())
    }
}

struct QueueLimits {
    packets: Option<u64>,
    size: Option<Size>,
}

impl FromValue for QueueLimits {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.expect_map().map_err(|_| value.unexpected("`{packets: N}` or `{bytes: SIZE}`"))?;
        let fields = value.fields(&["packets", "bytes"])?;
        Ok(Self { packets: fields.get("packets")?.flatten(), size: fields.get("bytes")?.flatten() })
    }
}

impl FromValue for Release {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.keyword(&[("end", Self::End), ("start", Self::Start)])
    }
}
