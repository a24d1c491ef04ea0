//! The channel, and the models that it applies to each packet.

mod chance;
mod delay;
mod impairment;
mod jitter;
mod netem;
mod reorder;

use std::fmt;

use super::{BuiltIn, Filter};
use crate::engine::Rng;
use crate::graph::{Context, DropReason, Node, Packet, Setup};
use crate::settings::{Keys, Origin, Value, ValueError, keys, serde_by_value, update};
use crate::units::{Probability, Size, Time, ns};
pub use chance::{Chance, Loss};
pub use delay::Delay;
use impairment::{Group, Impairment, Seeded, decide, listed};
use jitter::Jitter;
use netem::Qdisc;
pub use netem::{Netem, NetemError};
pub use reorder::Reorder;

keys! {
    pub(crate) struct ChannelKeys {
        /// Drawn per packet. A list adds up.
        delay: Vec<Delay>,
        /// Varies the delay evenly by up to this much either way.
        jitter: Option<Time>,
        /// Stops packets overtaking each other.
        keep_order: bool,
        loss: Vec<Chance>,
        reorder: Vec<Reorder>,
        duplicate: Vec<Chance>,
        corrupt: Vec<Chance>,
        /// The options of tc's netem.
        netem: Option<Netem>,
        /// A filter. Other packets pass at once.
        only: Option<Filter>,
        /// It is part of a proxy's or a shell's link: no packet waits for one that had a longer delay, and jitter wanders.
        in_link: bool [fixed],
        /// Drops all that it holds.
        flush: bool [command],
    }
}

serde_by_value!(Delay, Chance, Reorder, Netem);

/// A wire that delays, loses, reorders, duplicates and corrupts packets. It has no capacity limit;
/// for that, put a [`Restrict`](super::Restrict) before it.
///
/// Models compose: delays add up, and a packet is lost if any loss model says so. Every model sees
/// every packet and draws from its own stream, so changing one leaves the others' choices alone.
///
/// ```
/// use wirepace::{Channel, Delay, Loss, ms};
///
/// let wan = Channel::new().delay(Delay::normal(ms(20), ms(2))).loss(Loss::random(0.01));
/// ```
#[repr(align(64))]
pub struct Channel {
    // Most channels have just a fixed delay and a random loss, which fit one cache line here.
    fixed_delay: Time,
    random_loss: Probability,
    loss_stream: Rng,
    latest_due: Time,
    models: Option<Box<Impairments>>,
}

#[derive(Default)]
struct Impairments {
    delay: Vec<Seeded<Delay>>,
    loss: Vec<Seeded<Chance>>,
    reorder: Vec<Seeded<Reorder>>,
    duplicate: Vec<Seeded<Chance>>,
    corrupt: Vec<Seeded<Chance>>,
    jitter: Option<Jitter>,
    keep_order: bool,
    is_in_link: bool,
    netem: Option<Box<Qdisc>>,
    only: Option<Filter>,
}

impl Impairments {
    fn groups(&mut self) -> [(&'static str, &mut dyn Group); 5] {
        [
            ("delay", &mut self.delay),
            ("loss", &mut self.loss),
            ("reorder", &mut self.reorder),
            ("duplicate", &mut self.duplicate),
            ("corrupt", &mut self.corrupt),
        ]
    }

    fn is_empty(&self) -> bool {
        self.does_nothing() && !self.is_in_link
    }

    fn does_nothing(&self) -> bool {
        let chances = self.loss.len() + self.duplicate.len() + self.corrupt.len();
        self.delay.len() + self.reorder.len() + chances == 0
            && !self.keep_order
            && self.jitter.is_none()
            && self.netem.is_none()
            && self.only.is_none()
    }
}

impl Default for Channel {
    fn default() -> Self {
        Self::new()
    }
}

impl Channel {
    /// A channel that passes every packet on at once.
    pub fn new() -> Self {
        Self {
            fixed_delay: Time::ZERO,
            random_loss: Probability::ZERO,
            loss_stream: Rng::new(0),
            latest_due: Time::ZERO,
            models: None,
        }
    }

    /// Adds a delay. A random one is drawn per packet, so packets may overtake each other. A sum
    /// below zero counts as zero: delay never drops a packet.
    #[must_use]
    pub fn delay(mut self, delay: impl Into<Delay>) -> Self {
        self.add_delay(delay.into());
        self
    }

    /// Varies the delay evenly by up to this much either way.
    #[must_use]
    pub fn jitter(mut self, jitter: impl Into<Time>) -> Self {
        self.adopt(ChannelKeys { jitter: Some(Some(jitter.into())), ..ChannelKeys::default() });
        self
    }

    /// Keeps FIFO order: a packet is held until those before it have left. A [`Reorder`] model still applies.
    #[must_use]
    pub fn keep_order(mut self, keep_order: bool) -> Self {
        self.models().keep_order = keep_order;
        self
    }

    /// Adds a loss model. Its packets are dropped as `loss` when they enter.
    #[must_use]
    pub fn loss(mut self, loss: impl Into<Loss>) -> Self {
        self.add_loss(loss.into());
        self
    }

    /// Adds a model that lets some packets leave early.
    #[must_use]
    pub fn reorder(mut self, reorder: Reorder) -> Self {
        self.models().reorder.push(Seeded::new(reorder));
        self
    }

    /// Adds a model that makes a copy of some packets. The copy arrives with the packet.
    #[must_use]
    pub fn duplicate(mut self, chance: impl Into<Chance>) -> Self {
        self.models().duplicate.push(Seeded::new(chance.into()));
        self
    }

    /// Adds a model that flips one bit in some packets; see [`Packet::corrupt`].
    #[must_use]
    pub fn corrupt(mut self, chance: impl Into<Chance>) -> Self {
        self.models().corrupt.push(Seeded::new(chance.into()));
        self
    }

    /// Has what the other models let through go through a netem as well. With its `rate` and
    /// `limit`, the channel does have a capacity.
    #[must_use]
    pub fn netem(mut self, netem: Netem) -> Self {
        self.models().netem = Some(Box::new(Qdisc::new(netem, None)));
        self
    }

    /// Has it act only on the packets that match. Others pass at once, and its models do not see them.
    #[must_use]
    pub fn only(mut self, filter: Filter) -> Self {
        self.models().only = Some(filter);
        self
    }

    /// Whether it passes every packet on at once, as it came.
    #[cfg(feature = "live")]
    pub(crate) fn is_transparent(&self) -> bool {
        (self.fixed_delay, self.random_loss) == (Time::ZERO, Probability::ZERO)
            && self.models.as_deref().is_none_or(Impairments::does_nothing)
    }

    fn netem_warnings(&self) -> impl Iterator<Item = String> {
        let netem = self.models.iter().flat_map(|models| &models.netem);
        netem.flat_map(|qdisc| qdisc.options.warnings()).map(|warning| format!("netem: {warning}"))
    }

    fn qdisc(&mut self) -> Option<&mut Qdisc> {
        self.models.as_mut()?.netem.as_deref_mut()
    }

    fn models(&mut self) -> &mut Impairments {
        self.models.get_or_insert_default()
    }

    fn add_delay(&mut self, delay: Delay) {
        match delay.as_fixed() {
            Some(fixed) => self.fixed_delay += fixed,
            None => self.models().delay.push(Seeded::new(delay)),
        }
    }

    fn add_loss(&mut self, loss: Loss) {
        match loss.as_random().filter(|_| self.random_loss == Probability::ZERO) {
            Some(probability) => self.random_loss = probability,
            None => self.models().loss.push(Seeded::new(loss)),
        }
    }

    fn adopt(&mut self, keys: ChannelKeys) {
        if let Some(delays) = keys.delay {
            self.fixed_delay = Time::ZERO;
            self.models().delay.clear();
            delays.into_iter().for_each(|delay| self.add_delay(delay));
        }
        if let Some(losses) = keys.loss {
            self.random_loss = Probability::ZERO;
            self.models().loss.clear();
            losses.into_iter().for_each(|loss| self.add_loss(loss));
        }
        let models = self.models();
        update(&mut models.reorder, keys.reorder.map(Seeded::all));
        update(&mut models.duplicate, keys.duplicate.map(Seeded::all));
        update(&mut models.corrupt, keys.corrupt.map(Seeded::all));
        update(&mut models.jitter, keys.jitter.map(|jitter| jitter.and_then(Jitter::new)));
        update(&mut models.keep_order, keys.keep_order);
        update(&mut models.is_in_link, keys.in_link);
        update(&mut models.only, keys.only);
        if let Some(netem) = keys.netem {
            let earlier = models.netem.take().map(|qdisc| *qdisc);
            models.netem = netem.map(|netem| Box::new(Qdisc::new(netem, earlier)));
        }
        self.models.take_if(|models| models.is_empty());
    }

    /// Gives new streams to the models whose key is `wanted`.
    fn seed(&mut self, wanted: impl Fn(&str) -> bool, stream: &mut dyn FnMut(&str) -> Rng) {
        if wanted("loss") {
            self.loss_stream = stream("loss");
        }
        self.models.take_if(|models| models.is_empty());
        for (key, group) in self.models.iter_mut().flat_map(|models| models.groups()) {
            if wanted(key) {
                group.seed(key, stream);
            }
        }
        let jitter = self.models.as_mut().and_then(|models| models.jitter.as_mut());
        if let Some(jitter) = jitter.filter(|_| wanted("jitter")) {
            jitter.rng = stream("jitter");
        }
        if let Some(qdisc) = self.qdisc().filter(|_| wanted("netem")) {
            qdisc.seed(stream("netem"));
        }
    }

    /// Where packets keep their order, those that it holds would keep new ones waiting for a delay that
    /// it no longer has.
    fn drop_old_delay(&mut self, ctx: &mut Context) {
        let Some(models) = self.models.as_deref().filter(|models| models.is_in_link) else {
            return;
        };
        let backlog = models.netem.as_ref().and_then(|qdisc| qdisc.longest_backlog());
        if models.keep_order || backlog.is_some() {
            let jitter = models.jitter.as_ref().map(|jitter| jitter.bound).unwrap_or_default();
            let wait = self.mean_delay().unwrap_or_default() + jitter + backlog.unwrap_or_default();
            let latest = ctx.now() + wait;
            ctx.expedite(latest);
            self.hold_no_later_than(latest);
        }
    }

    fn hold_no_later_than(&mut self, latest: Time) {
        self.latest_due = self.latest_due.min(latest);
        self.qdisc().into_iter().for_each(|qdisc| qdisc.hold_no_later_than(latest));
    }

    #[inline(never)]
    fn pass_in_general(&mut self, mut lost: bool, mut packet: Packet, ctx: &mut Context) {
        let Some(models) = &mut self.models else {
            return if lost { ctx.drop(packet, DropReason::LOSS) } else { ctx.forward(packet) };
        };
        if models.only.as_ref().is_some_and(|filter| !filter.matches(&packet)) {
            return ctx.forward(packet);
        }
        lost |= is_lost(&mut self.loss_stream, self.random_loss);
        let now = ctx.now();
        let mut random_delay: f64 = decide(&mut models.delay, &packet, now).sum();
        if let Some(jitter) = &mut models.jitter {
            let wanders = models.is_in_link && models.keep_order;
            random_delay += if wanders { jitter.wander(now) } else { jitter.draw() };
        }
        lost |= decide(&mut models.loss, &packet, now).fold(false, |any, lost| any | lost);
        let early = decide(&mut models.reorder, &packet, now).fold(Time::ZERO, |sum, t| sum + t);
        let copies = decide(&mut models.duplicate, &packet, now).filter(|&copy| copy).count();
        for Seeded { model, stream } in &mut models.corrupt {
            if model.decide(&packet, now, stream) {
                let bit = stream.next_u64();
                if !lost {
                    packet.corrupt(bit);
                }
            }
        }
        if lost {
            return ctx.drop(packet, DropReason::LOSS);
        }

        let offset = ns(round(random_delay.abs()));
        let delay =
            if random_delay < 0.0 { self.fixed_delay - offset } else { self.fixed_delay + offset };
        let keep_order = models.keep_order;
        let due = if keep_order { self.latest_due.max(now + delay) } else { now + delay };
        self.latest_due = self.latest_due.max(due);
        // Packets due at this very instant may still be in the event queue, and must go first.
        let through_queue = due - early > now || keep_order;
        if copies == 0 && through_queue && models.netem.is_none() {
            return ctx.forward_at(due - early, 0, packet);
        }
        let mut pass_on = |packet, ctx: &mut Context| match &mut models.netem {
            Some(qdisc) => qdisc.enqueue(packet, now.max(due - early), ctx),
            None if through_queue => ctx.forward_at(due - early, 0, packet),
            None => ctx.forward(packet),
        };
        for _ in 0..copies {
            pass_on(ctx.duplicate(&packet), ctx);
        }
        pass_on(packet, ctx);
    }
}

/// As `f64::round`, which is a call on most processors.
#[inline]
fn round(nanos: f64) -> u64 {
    let whole = nanos as u64;
    whole.saturating_add((nanos - whole as f64 >= 0.5).into())
}

#[inline(always)]
fn is_lost(stream: &mut Rng, loss: Probability) -> bool {
    loss > Probability::ZERO && stream.chance(loss)
}

impl Node for Channel {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let lost = self.models.is_none() && is_lost(&mut self.loss_stream, self.random_loss);
        if !lost && self.models.is_none() && self.fixed_delay > Time::ZERO {
            let due = ctx.now() + self.fixed_delay;
            self.latest_due = self.latest_due.max(due);
            return ctx.forward_at(due, 0, packet);
        }
        self.pass_in_general(lost, packet, ctx);
    }

    #[inline]
    fn transit(&mut self, _: Size, now: Time) -> Option<Time> {
        let (due, mut loss_stream) = (now + self.fixed_delay, self.loss_stream.clone());
        if self.models.is_some() || due <= now || is_lost(&mut loss_stream, self.random_loss) {
            return None;
        }
        (self.loss_stream, self.latest_due) = (loss_stream, self.latest_due.max(due));
        Some(ns(due.as_nanos() - now.as_nanos()))
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        if ctx.is_users_timer() {
            return ctx.warn_of_unheard_timer();
        }
        self.qdisc().into_iter().for_each(|qdisc| qdisc.serve_slots(ctx));
    }

    fn set(&mut self, settings: &Value, ctx: &mut Context) -> Result<(), ValueError> {
        impairment::refuse_split_numbers(settings)?;
        let mut keys = ChannelKeys::read(settings, Origin::Command)?;
        let mut filter = keys.only.iter_mut().flatten();
        filter
            .try_for_each(|filter| filter.bind(&ctx.names()))
            .map_err(|cause| settings.error_at("only", cause))?;
        let flushes = keys.flush == Some(true);
        if flushes || settings.get("netem").is_some() {
            self.qdisc().into_iter().for_each(|qdisc| qdisc.release_slots(ctx));
        }
        if flushes {
            ctx.flush_wires();
            self.hold_no_later_than(ctx.now());
        }
        self.adopt(keys);
        if ["delay", "jitter", "netem"].iter().any(|key| settings.get(key).is_some()) {
            self.drop_old_delay(ctx);
        }
        self.seed(|key| settings.get(key).is_some(), &mut |label| ctx.stream(label));
        self.netem_warnings()
            .filter(|_| settings.get("netem").is_some())
            .for_each(|warning| ctx.warn(warning));
        Ok(())
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        Self::new().configure(settings, Origin::Command)
    }

    fn settings(&self) -> Value {
        self.keys().show()
    }

    fn kind(&self) -> &'static str {
        Self::TYPE
    }

    fn prepare(&mut self, setup: &mut Setup) {
        setup.check("loss", self.random_loss.check());
        for (key, group) in self.models.iter_mut().flat_map(|models| models.groups()) {
            setup.check(key, group.check());
        }
        if let Some(filter) = self.models.as_mut().and_then(|models| models.only.as_mut()) {
            setup.check("only", filter.bind(&setup.names()));
        }
        self.seed(|_| true, &mut |label| setup.stream(label));
        self.netem_warnings().for_each(|warning| setup.warn(warning));
    }

    fn mean_delay(&self) -> Option<Time> {
        let Some(models) = &self.models else { return Some(self.fixed_delay) };
        let drawn: f64 = models.delay.iter().map(|seeded| seeded.model.mean()).sum();
        let netem = models.netem.as_ref().map(|qdisc| qdisc.options.delay);
        Some(self.fixed_delay + ns(drawn as u64) + netem.unwrap_or_default())
    }

    fn least_delay(&self) -> Option<Time> {
        let Some(models) = &self.models else { return Some(self.fixed_delay) };
        let may_be_early = !(models.delay.is_empty() && models.reorder.is_empty())
            || models.only.is_some()
            || models.netem.is_some();
        let jitter = models.jitter.as_ref().map(|jitter| jitter.bound).unwrap_or_default();
        Some(if may_be_early { Time::ZERO } else { self.fixed_delay - jitter })
    }

    fn drain_time(&self) -> Option<Time> {
        self.models.as_ref()?.netem.as_ref()?.options.drain_time()
    }
}

impl BuiltIn for Channel {
    const TYPE: &str = "channel";
    const ABOUT: &str = "A wire that delays, loses, reorders, duplicates and corrupts.";
    type Keys = ChannelKeys;

    fn blank() -> Self {
        Self::new()
    }

    fn keys(&self) -> ChannelKeys {
        let none = Impairments::default();
        let models = self.models.as_deref().unwrap_or(&none);
        let fixed_delay = (self.fixed_delay > Time::ZERO).then(|| self.fixed_delay.into());
        let random_loss = (self.random_loss != Probability::ZERO).then(|| self.random_loss.into());
        ChannelKeys {
            delay: listed(fixed_delay, &models.delay),
            jitter: models.jitter.as_ref().map(|jitter| Some(jitter.bound)),
            keep_order: models.keep_order.then_some(true),
            loss: listed(random_loss, &models.loss),
            reorder: listed(None, &models.reorder),
            duplicate: listed(None, &models.duplicate),
            corrupt: listed(None, &models.corrupt),
            netem: models.netem.as_ref().map(|qdisc| Some(qdisc.options.clone())),
            only: models.only.clone().map(Some),
            in_link: models.is_in_link.then_some(true),
            flush: None,
        }
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        impairment::refuse_split_numbers(settings)?;
        self.adopt(ChannelKeys::read(settings, origin)?);
        Ok(())
    }
}

impl Clone for Channel {
    fn clone(&self) -> Self {
        let mut copy = Self::new();
        copy.adopt(self.keys());
        copy
    }
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Channel {}", self.settings())
    }
}
