use super::{Configure, Queue, QueueLimits};
use crate::graph::{Backlog, Context, Node, Packet, Setup};
use crate::units::{FineTime, FromValue, PacketRate, Rate, Size, Value, ValueError};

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
    queue: Queue,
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
        self.slow.queue.limits.packets = Some(packets);
        self
    }

    /// Limits the size of all that waits.
    #[must_use]
    pub fn queue_bytes(mut self, size: Size) -> Self {
        self.slow.queue.limits.size = Some(size);
        self
    }

    /// Sets when a packet leaves. The default is [`Release::End`].
    #[must_use]
    pub fn release(self, release: Release) -> Self {
        Self { release, ..self }
    }

    fn set_rates(&mut self, rate: Option<Rate>, pps: Option<PacketRate>) {
        self.per_byte = rate.map(FineTime::per_byte).unwrap_or_default();
        self.per_packet = pps.map(PacketRate::period).map(FineTime::ratio).unwrap_or_default();
        (self.slow.rate, self.slow.pps) = (rate, pps);
    }

    /// Serves `packet` from `self.free_at`.
    #[inline(always)]
    fn serve(&mut self, packet: Packet, ctx: &mut Context) {
        self.free_at = self.free_at + (self.per_byte * packet.size()).max(self.per_packet);
        match self.release {
            Release::End => ctx.forward_at(self.free_at.round_up(), 0, packet),
            Release::Start => ctx.forward(packet),
        }
    }

    #[inline(never)]
    fn serve_those_due(&mut self, ctx: &mut Context) {
        while self.free_at <= FineTime::of(ctx.now())
            && let Some((_, packet)) = self.slow.queue.pop()
        {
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
        self.slow.queue.offer(packet, ctx);
        self.wake_for_next(ctx);
    }

    /// What this would be with `settings`, but for its state.
    fn read(&self, settings: &Value) -> Result<Changed, ValueError> {
        let fields = settings.fields(&["rate", "pps", "queue", "release"])?;
        let rate = fields.get("rate")?.unwrap_or(self.slow.rate);
        let pps = fields.get("pps")?.unwrap_or(self.slow.pps);
        let limits = fields.get("queue")?.unwrap_or(self.slow.queue.limits);
        let release = fields.get("release")?.unwrap_or(self.release);
        check_rates(rate, pps).map_err(|(key, cause)| fields.error(key, cause))?;
        Ok(Changed { rate, pps, limits, release })
    }
}

struct Changed {
    rate: Option<Rate>,
    pps: Option<PacketRate>,
    limits: QueueLimits,
    release: Release,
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
        if self.free_at.has_all_but_come(now) && (!self.timer_is_set || self.slow.queue.is_empty())
        {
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

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        self.read(settings).map(drop)
    }

    fn settings(&self) -> Value {
        let limits = self.slow.queue.limits;
        Value::sparse_map([
            ("rate", self.slow.rate.map(Value::from)),
            ("pps", self.slow.pps.map(Value::from)),
            ("queue", (limits != QueueLimits::default()).then(|| limits.into())),
            ("release", (self.release == Release::Start).then(|| "start".into())),
        ])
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
        Some(self.slow.queue.backlog())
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
            slow: Box::new(SlowPath { queue: Queue::default(), rate: None, pps: None }),
        }
    }

    fn configure(&mut self, settings: &Value) -> Result<(), ValueError> {
        let Changed { rate, pps, limits, release } = self.read(settings)?;
        self.set_rates(rate, pps);
        (self.slow.queue.limits, self.release) = (limits, release);
        Ok(())
    }
}

impl FromValue for Release {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.keyword(&[("end", Self::End), ("start", Self::Start)])
    }
}
