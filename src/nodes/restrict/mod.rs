//! The restrict: a bottleneck with a queue.

mod limits;
mod service;
mod trace;

use super::{BuiltIn, Class, Custom, Discipline, Queue, QueueDiscipline};
use crate::graph::{Backlog, Context, FLUSHED, Node, Packet, Setup, Usage};
use crate::settings::{FromValue, Keys, Origin, Value, ValueError, serde_by_value};
use crate::units::{Distribution, FineTime, PacketRate, Rate, Size, Time};
pub use limits::Release;
use limits::{Limits, RestrictKeys};
use service::Service;
use trace::Player;
pub use trace::{LinkTrace, LinkTraceError};

serde_by_value!(LinkTrace, Release);

/// Stands for none, where an `Option` would cost memory in every restrict.
const NO_RATE: Rate = Rate::bit(u64::MAX);

/// A bottleneck: serves one packet at a time, for the longest of size / rate, 1 / packet rate and
/// any service time.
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
    /// All the service that it has begun.
    busy: FineTime,
    release: Release,
    /// Set while any packet waits.
    timer_is_set: bool,
    /// Whether `slow.special` is set.
    is_special: bool,
    /// The current timer's token. A timer with an older token is stale, since the trace has changed.
    token: u32,
    slow: Box<SlowPath>,
}

#[derive(Debug)]
struct SlowPath {
    queue: Queue,
    rate: Rate,
    special: Option<Box<Special>>,
}

/// What few restricts have.
#[derive(Debug, Default)]
struct Special {
    classes: Vec<(String, Class)>,
    per_packet: FineTime,
    service: Option<Service>,
    has_warned: bool,
    pps: Option<PacketRate>,
    burst: Option<Size>,
    /// When the bucket of tokens is full again.
    full_at: FineTime,
    player: Option<Player>,
    is_in_link: bool,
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

    /// Serves each packet for a time that is drawn from `service`, whatever its size.
    pub fn service(service: impl Into<Distribution<Time>>) -> Self {
        Self::blank().with(|limits| limits.service = Some(Service::Drawn(service.into())))
    }

    /// Serves each packet for [its own time](Packet::with_service).
    pub fn service_of_packet() -> Self {
        Self::blank().with(|limits| limits.service = Some(Service::OfPacket))
    }

    /// Delivers only at the opportunities of `trace`, counted as Mahimahi counts them: by the byte,
    /// with 4 bytes added to each packet and to each opportunity. A packet leaves with its last
    /// byte, and never in the millisecond that it came. No opportunity is saved up.
    pub fn trace(trace: LinkTrace) -> Self {
        Self::blank().with(|limits| limits.trace = Some(trace))
    }

    /// Limits the data rate as well.
    #[must_use]
    pub fn and_rate(self, rate: Rate) -> Self {
        self.with(|limits| limits.rate = Some(rate))
    }

    /// Limits the packet rate as well.
    #[must_use]
    pub fn and_pps(self, pps: PacketRate) -> Self {
        self.with(|limits| limits.pps = Some(pps))
    }

    /// Makes its rate that of a token bucket of this size, which starts full: after a lull, so much
    /// passes at once. With a [queue](Self::queue_packets) of 0 it is a policer, and drops the rest.
    #[must_use]
    pub fn burst(self, burst: Size) -> Self {
        self.with(|limits| limits.burst = Some(burst))
    }

    /// Limits the queue length. With 0, all that find it busy are dropped.
    #[must_use]
    pub fn queue_packets(self, packets: u64) -> Self {
        self.with(|limits| limits.queue.packets = Some(packets))
    }

    /// Limits the backlog, in bytes.
    #[must_use]
    pub fn queue_bytes(self, size: Size) -> Self {
        self.with(|limits| limits.queue.size = Some(size))
    }

    /// Sets its queue's discipline. The default is tail drop.
    #[must_use]
    pub fn discipline(mut self, discipline: Discipline) -> Self {
        self.slow.queue = Queue::new(self.slow.queue.policy());
        self.with(|limits| limits.queue.discipline = discipline)
    }

    /// Gives its queue a discipline of your own. Each clone of this restrict calls `make` for its own.
    #[must_use]
    pub fn discipline_with<D: QueueDiscipline>(
        mut self,
        make: impl Fn() -> D + Send + Sync + 'static,
    ) -> Self {
        self.slow.queue = Queue::with_custom(self.slow.queue.policy(), Custom::new(make));
        self
    }

    /// Adds a class of packets, with a queue of its own.
    #[must_use]
    pub fn class(self, name: impl Into<String>, class: Class) -> Self {
        self.with(|limits| limits.classes.push((name.into(), class)))
    }

    /// Sets when a packet leaves. The default is [`Release::End`].
    #[must_use]
    pub fn release(self, release: Release) -> Self {
        Self { release, ..self }
    }

    fn limits(&self) -> Limits {
        let (SlowPath { queue, rate, special }, none) = (&*self.slow, Special::default());
        let &Special { pps, service, burst, ref player, ref classes, is_in_link, .. } =
            special.as_deref().unwrap_or(&none);
        let (rate, trace) = (
            Some(*rate).filter(|&rate| rate != NO_RATE),
            player.as_ref().map(|player| player.trace.clone()),
        );
        Limits {
            rate,
            pps,
            service,
            trace,
            burst,
            queue: queue.policy(),
            release: self.release,
            classes: classes.clone(),
            is_in_link,
        }
    }

    fn with(mut self, change: impl FnOnce(&mut Limits)) -> Self {
        let mut limits = self.limits();
        change(&mut limits);
        self.adopt(limits, None);
        self
    }

    /// `ctx` is given once packets may be waiting.
    fn adopt(&mut self, limits: Limits, ctx: Option<&mut Context>) {
        let Limits { rate, pps, service, trace, burst, queue, release, classes, is_in_link } =
            limits;
        self.per_byte = rate.map(FineTime::per_byte).unwrap_or_default();
        let per_packet = pps.map(PacketRate::period).map(FineTime::ratio).unwrap_or_default();
        (self.slow.rate, self.release) = (rate.unwrap_or(NO_RATE), release);

        let now = ctx.as_ref().map(|ctx| ctx.now()).unwrap_or_default();
        let Special { full_at, player, .. } =
            self.slow.special.take().map(|old| *old).unwrap_or_default();
        let (kept, replaced) = match player {
            Some(player) if Some(&player.trace) == trace.as_ref() => (Some(player), None),
            other => (None, other),
        };
        let player = kept.or_else(|| Some(Player::new(trace?, now.max(self.free_at.round_up()))));
        let has_trace = player.is_some();
        self.is_special = burst.is_some()
            || pps.is_some()
            || service.is_some()
            || has_trace
            || is_in_link
            || !classes.is_empty();
        let special = Special {
            classes,
            per_packet,
            service,
            has_warned: false,
            pps,
            burst,
            full_at,
            player,
            is_in_link,
        };
        self.slow.special = self.is_special.then(|| Box::new(special));

        let Some(ctx) = ctx else {
            self.slow.queue = self.slow.queue.renewed(queue);
            return;
        };
        self.slow.queue.change(queue, ctx);
        // What waits is no longer bound to the old trace's next opportunity.
        if replaced.is_some() || has_trace {
            if let Some((packet, _)) = replaced.and_then(|player| player.partly_sent) {
                ctx.forward(packet);
            }
            self.wake_afresh(ctx);
        }
    }

    fn wake_afresh(&mut self, ctx: &mut Context) {
        self.token = self.token.wrapping_add(1);
        (self.timer_is_set, self.free_at) = (false, self.free_at.max(FineTime::of(ctx.now())));
        self.wake_for_next(ctx);
    }

    /// Has only this share remain of the service that it has begun.
    fn shorten_service(&mut self, share: f64, ctx: &mut Context) {
        let now = FineTime::of(ctx.now());
        let shortened = |end: FineTime| now + FineTime::from_nanos((end - now).as_nanos() * share);
        if let Some(special) = &mut self.slow.special {
            special.full_at = special.full_at.min(shortened(special.full_at));
        }
        if self.free_at > now {
            let free_at = shortened(self.free_at);
            (self.busy, self.free_at) = (self.busy - (self.free_at - free_at), free_at);
            ctx.expedite(free_at.round_up());
            self.wake_afresh(ctx);
        }
    }

    fn drop_all(&mut self, ctx: &mut Context) {
        ctx.flush_wires();
        let player = self.slow.special.as_mut().and_then(|special| special.player.as_mut());
        if let Some((packet, _)) = player.and_then(|player| player.partly_sent.take()) {
            ctx.drop(packet, FLUSHED);
        }
        self.slow.queue.drop_all(FLUSHED, ctx);
        self.shorten_service(0.0, ctx);
    }

    pub(crate) fn has_no_limit(&self) -> bool {
        let is_blank = |special: &Special| {
            special.pps.is_none() && special.service.is_none() && special.player.is_none()
        };
        self.slow.rate == NO_RATE && self.slow.special.as_deref().is_some_and(is_blank)
    }

    fn changed_limits(&self, settings: &Value, origin: Origin) -> Result<Limits, ValueError> {
        let limits = self.limits().changed_by(RestrictKeys::read(settings, origin)?);
        limits.check().map_err(|(key, cause)| settings.error_at(key, cause))?;
        self.slow
            .queue
            .accepts(settings.get("queue"))
            .map_err(|cause| settings.error_at("queue", cause))?;
        Ok(limits)
    }

    /// Serves `packet` from `self.free_at`.
    #[inline(always)]
    fn serve(&mut self, packet: Packet, ctx: &mut Context) {
        let mut service = self.per_byte * packet.size();
        if self.is_special {
            service = self.special_service(service, &packet, ctx);
        } else {
            self.free_at = self.free_at + service;
        }
        self.busy = self.busy + service;
        match self.release {
            Release::End => ctx.forward_at(self.free_at.round_up(), 0, packet),
            Release::Start => ctx.forward(packet),
        }
    }

    /// Moves `free_at` on, and returns the service time. `by_rate` is what the rate alone asks.
    #[inline(never)]
    fn special_service(
        &mut self,
        by_rate: FineTime,
        packet: &Packet,
        ctx: &mut Context,
    ) -> FineTime {
        let Some(special) = &mut self.slow.special else { return by_rate };
        let own =
            special.service.map(|service| service.time_for(packet, &mut special.has_warned, ctx));
        let service = by_rate.max(special.per_packet).max(FineTime::of(own.unwrap_or_default()));
        // With no bucket of tokens, that is as with one of no size.
        special.full_at = special.full_at.max(self.free_at) + service;
        self.free_at =
            self.free_at.max(special.full_at - self.per_byte * special.burst.unwrap_or_default());
        service
    }

    fn has_trace(&self) -> bool {
        self.is_special
            && self.slow.special.as_ref().is_some_and(|special| special.player.is_some())
    }

    #[inline(never)]
    fn serve_those_due(&mut self, ctx: &mut Context) {
        if let Some(Special { player: Some(player), .. }) = self.slow.special.as_deref_mut() {
            return player.spend(&mut self.slow.queue, ctx);
        }
        while self.free_at <= FineTime::of(ctx.now())
            && let Some((_, packet)) = self.slow.queue.pop(ctx)
        {
            self.serve(packet, ctx);
        }
    }

    fn wake_for_next(&mut self, ctx: &mut Context) {
        let player = self.slow.special.as_ref().and_then(|special| special.player.as_ref());
        let has_work = !self.slow.queue.is_empty()
            || player.is_some_and(|player| player.partly_sent.is_some());
        if has_work && !std::mem::replace(&mut self.timer_is_set, true) {
            let due = player.map_or(self.free_at.round_up(), Player::next_time);
            ctx.set_own_timer(due - ctx.now(), self.token.into());
        }
    }

    /// Whether it has a token bucket, which holds too little for `packet` to pass at `self.free_at`.
    fn lacks_tokens(&self, packet: &Packet) -> bool {
        let Some(&Special { burst: Some(burst), full_at, .. }) = self.slow.special.as_deref()
        else {
            return false;
        };
        let full_at = full_at.max(self.free_at) + self.per_byte * packet.size();
        !(full_at - self.per_byte * burst).has_all_but_come(self.free_at)
    }

    #[inline(never)]
    fn serve_special_at_once(&mut self, packet: Packet, ctx: &mut Context) {
        if self.has_no_limit() {
            return ctx.forward(packet);
        }
        self.free_at = self.free_at.max(FineTime::of(ctx.now()));
        if self.lacks_tokens(&packet) && !self.slow.queue.could_hold(&packet) {
            let burst = self.slow.special.as_ref().and_then(|special| special.burst);
            if let Some(burst) = burst.filter(|&burst| burst < packet.size()) {
                ctx.warn(format_args!("a packet that is larger than its `burst` of {burst} can never pass, since none can wait"));
            }
            _ = self.slow.queue.offer(packet, ctx);
            return;
        }
        self.slow.queue.note_bypass(&packet, ctx);
        self.serve(packet, ctx);
    }

    #[inline(never)]
    fn enqueue(&mut self, packet: Packet, ctx: &mut Context) {
        if self.has_trace() {
            self.serve_those_due(ctx);
        }
        let SlowPath { queue, special, .. } = &mut *self.slow;
        match special.as_mut().and_then(|special| special.player.as_mut()) {
            // As with a rate, an idle link takes a packet that its queue could never hold.
            Some(player)
                if player.partly_sent.is_none()
                    && queue.is_empty()
                    && !queue.could_hold(&packet) =>
            {
                queue.note_bypass(&packet, ctx);
                player.begin(packet);
            }
            _ => _ = queue.offer(packet, ctx),
        }
        self.wake_for_next(ctx);
    }
}

impl Node for Restrict {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        // A departure comes before an arrival of the same instant, whichever event ran first.
        if self.timer_is_set {
            self.serve_those_due(ctx);
        }
        let now = FineTime::of(ctx.now());
        let is_free = self.free_at.has_all_but_come(now)
            && (!self.timer_is_set || self.slow.queue.is_empty());
        if is_free && !self.is_special {
            self.free_at = self.free_at.max(now);
            self.serve(packet, ctx);
        } else if is_free && !self.has_trace() {
            self.serve_special_at_once(packet, ctx);
        } else {
            self.enqueue(packet, ctx);
        }
    }

    fn transit(&mut self, size: Size, now: Time) -> Option<Time> {
        if self.timer_is_set || self.is_special || self.release == Release::Start {
            return None;
        }
        let (start, service) = (FineTime::of(now), self.per_byte * size);
        let free_at = self.free_at.max(start) + service;
        if !self.free_at.has_all_but_come(start) || free_at <= start {
            return None;
        }
        (self.free_at, self.busy) = (free_at, self.busy + service);
        Some(free_at.round_up() - now)
    }

    fn least_delay(&self) -> Option<Time> {
        Some(Time::ZERO)
    }

    fn on_timer(&mut self, token: u64, ctx: &mut Context) {
        if ctx.is_users_timer() {
            return ctx.warn_of_unheard_timer();
        }
        if token != u64::from(self.token) {
            return;
        }
        self.timer_is_set = false;
        self.serve_those_due(ctx);
        self.wake_for_next(ctx);
    }

    fn set(&mut self, settings: &Value, ctx: &mut Context) -> Result<(), ValueError> {
        let limits = self.changed_limits(settings, Origin::Command)?;
        let per_byte = limits.rate.map(FineTime::per_byte).unwrap_or_default();
        if settings.get("flush").is_some_and(|flush| bool::from_value(flush) == Ok(true)) {
            self.drop_all(ctx);
        } else if limits.is_in_link && per_byte < self.per_byte {
            self.shorten_service(per_byte.as_nanos() / self.per_byte.as_nanos(), ctx);
        }
        self.adopt(limits, Some(ctx));
        Ok(())
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        self.changed_limits(settings, Origin::Command).map(drop)
    }

    fn settings(&self) -> Value {
        self.keys().show()
    }

    fn kind(&self) -> &'static str {
        Self::TYPE
    }

    fn prepare(&mut self, setup: &mut Setup) {
        if let Err((key, cause)) = self.limits().check() {
            setup.check(key, Err(cause));
        }
        let SlowPath { queue, special, .. } = &mut *self.slow;
        special.iter().for_each(|special| queue.divide(&special.classes, setup));
    }

    fn backlog(&self) -> Option<Backlog> {
        Some(self.slow.queue.backlog())
    }

    fn usage(&self, now: Time) -> Option<Usage> {
        let utilisation = (!self.has_trace()).then(|| self.busy.share_of(self.free_at, now));
        Some(Usage::new(self.slow.queue.mean_length(now), utilisation))
    }

    fn drain_time(&self) -> Option<Time> {
        let Limits { rate, pps, service, trace, queue, .. } =
            (!self.has_no_limit()).then(|| self.limits())?;
        let rate = rate.or(trace.map(|trace| trace.mean_rate())).map(FineTime::per_byte);
        let drawn = match service {
            Some(Service::OfPacket) => return None,
            Some(Service::Drawn(distribution)) => FineTime::from_nanos(distribution.mean()),
            None => FineTime::ZERO,
        };
        let per_packet = pps.map(PacketRate::period).map(FineTime::ratio).unwrap_or_default();
        queue.drain_time(|size| (rate.unwrap_or_default() * size).max(per_packet).max(drawn))
    }
}

impl BuiltIn for Restrict {
    const TYPE: &str = "restrict";
    const ABOUT: &str =
        "A bottleneck with a queue. It needs rate, pps or service, or else a trace.";
    type Keys = RestrictKeys;

    fn blank() -> Self {
        Self {
            free_at: FineTime::ZERO,
            per_byte: FineTime::ZERO,
            busy: FineTime::ZERO,
            release: Release::End,
            timer_is_set: false,
            is_special: false,
            token: 0,
            slow: Box::new(SlowPath { queue: Queue::default(), rate: NO_RATE, special: None }),
        }
    }

    fn keys(&self) -> RestrictKeys {
        self.limits().into_keys()
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        self.adopt(self.changed_limits(settings, origin)?, None);
        Ok(())
    }

    fn beyond_keys(&self) -> Option<(&'static str, &'static str)> {
        self.slow.queue.custom().map(|_| ("queue", "a custom discipline"))
    }
}

/// The same settings, with nothing waiting.
impl Clone for Restrict {
    fn clone(&self) -> Self {
        let mut copy = Self::blank();
        copy.slow.queue = self.slow.queue.renewed(self.slow.queue.policy());
        copy.with(|limits| *limits = self.limits())
    }
}
