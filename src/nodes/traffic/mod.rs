mod change;
mod keys;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::load::LinkRates;
use super::{ArrivalProcess, Destinations, Load};
use crate::engine::{Rng, SharedFn};
use crate::graph::{Context, NodeId, Packet, Setup, Target, timers};
use crate::units::{Distribution, Size, Time, bytes, ns};

pub(crate) use change::{ChangeKeys, TrafficChange};
pub(crate) use keys::TrafficKeys;

type Supplier = SharedFn<dyn FnMut(Time, &mut Rng) -> Option<(Packet, Next)> + Send>;

timers! {
    /// The source with this number in one of its node's lists is due to send.
    pub(crate) enum TrafficTimer {
        Packet { source: usize },
        Message { source: usize },
    }
}

/// When a supplier's next packet is due.
enum Next {
    Drawn,
    After(Time),
    Never,
}

/// A stream of packets that an [`Endpoint`](super::Endpoint) or a [`Host`](crate::Host) sends.
///
/// By default its packets have 1,000 bytes, and it never ends. The first leaves at time zero, or if the
/// interval is random, after a draw of that.
///
/// ```
/// use wirepace::{Endpoint, Traffic, bytes, ms, secs};
///
/// let voice = Traffic::every(ms(20)).size(bytes(160)).on_off(secs(1), secs(2));
/// let client = Endpoint::new().traffic(voice).traffic(Traffic::poisson(ms(2)).count(5000));
/// ```
#[derive(Clone)]
#[repr(C)]
pub struct Traffic {
    // What every packet needs comes first, to share cache lines.
    arrivals: ArrivalProcess,
    /// Whether the next packet is due at the end of an interval, and not at a start that was given.
    is_in_gap: bool,
    destination: Option<NodeId>,
    flow: Option<u32>,
    ecn: bool,
    supplier: Option<Supplier>,
    spells: Option<Box<Spells>>,
    service: Option<Box<Drawn<Time>>>,
    /// For a tag, in place of `destination`.
    choices: Option<Box<(Destinations, Rng)>>,
    size: Drawn<Size>,
    /// Until it begins, and has an interval in its place.
    load: Option<Load>,
    to: Option<Box<Target>>,
    start: Option<Time>,
    /// For a list, which can be read only once: whether some clone has it.
    is_taken: Option<Arc<AtomicBool>>,
}

#[derive(Clone)]
#[repr(C)]
struct Drawn<Q> {
    distribution: Distribution<Q>,
    stream: Rng,
}

impl<Q> Drawn<Q> {
    /// The real stream comes later, when the node's name is known.
    fn new(distribution: impl Into<Distribution<Q>>) -> Self {
        Self { distribution: distribution.into(), stream: Rng::new(0) }
    }
}

#[derive(Clone)]
struct Spells {
    on: Drawn<Time>,
    off: Drawn<Time>,
    /// When the present on-spell ends.
    on_until: Time,
}

impl Traffic {
    /// A packet after each `interval`: a [`Time`] for a constant stream, or any [`Distribution`].
    pub fn every(interval: impl Into<Distribution<Time>>) -> Self {
        Self {
            arrivals: ArrivalProcess::new(interval.into(), Rng::new(0)),
            size: Drawn::new(bytes(1000)),
            destination: None,
            flow: None,
            ecn: false,
            is_in_gap: false,
            supplier: None,
            spells: None,
            service: None,
            choices: None,
            load: None,
            to: None,
            start: None,
            is_taken: None,
        }
    }

    /// A Poisson stream, with this mean interval.
    pub fn poisson(mean_interval: Time) -> Self {
        Self::every(Distribution::exponential(mean_interval))
    }

    /// A Poisson stream whose bytes offer this share of its sender's link, as that is at the start: 0.6 is 60%.
    pub fn load(share: f64) -> Self {
        // The interval stands in until the link is known.
        Self { load: Some(Load(share)), ..Self::poisson(ns(1)) }
    }

    /// `count` packets at one instant.
    pub fn burst(count: u64) -> Self {
        Self::every(Time::ZERO).count(count)
    }

    /// Makes it an on/off source, with periods of `on` and `off`. The interval is suspended
    /// during an off period, so the mean rate is the plain one × on / (on + off).
    #[must_use]
    pub fn on_off(
        self,
        on: impl Into<Distribution<Time>>,
        off: impl Into<Distribution<Time>>,
    ) -> Self {
        let spells = Spells { on: Drawn::new(on), off: Drawn::new(off), on_until: Time::ZERO };
        Self { spells: Some(Box::new(spells)), ..self }
    }

    /// Sets the packets' size: a [`Size`] or a [`Distribution`].
    #[must_use]
    pub fn size(self, size: impl Into<Distribution<Size>>) -> Self {
        Self { size: Drawn::new(size), ..self }
    }

    /// Sends what `supply` returns instead, given the time and a random stream. `None` ends the
    /// traffic.
    #[must_use]
    pub fn packets(
        self,
        mut supply: impl FnMut(Time, &mut Rng) -> Option<Packet> + Send + 'static,
    ) -> Self {
        let supplier = move |now, rng: &mut Rng| Some((supply(now, rng)?, Next::Drawn));
        Self { supplier: Some(SharedFn::new(Box::new(supplier))), is_taken: None, ..self }
    }

    /// The packets of `list`, each after its gap: the first from time zero, and each other from the one
    /// before. The list is read one ahead, so it can be of any length. Only one of its clones can be run.
    pub fn listed(
        list: impl IntoIterator<Item = (Time, Packet), IntoIter: Send + 'static>,
    ) -> Self {
        let mut list = list.into_iter();
        let (start, mut ahead) = list.next().unzip();
        let supplier = move |_, _: &mut Rng| {
            let packet = ahead.take()?;
            let Some((gap, next)) = list.next() else { return Some((packet, Next::Never)) };
            ahead = Some(next);
            Some((packet, Next::After(gap)))
        };
        let start = start.unwrap_or_default();
        Self {
            supplier: Some(SharedFn::new(Box::new(supplier))),
            is_taken: Some(Arc::default()),
            ..Self::burst(u64::MAX).start(start)
        }
    }

    /// Gives each packet a [service time](Packet::with_service), drawn from `service`.
    #[must_use]
    pub fn service(self, service: impl Into<Distribution<Time>>) -> Self {
        Self { service: Some(Box::new(Drawn::new(service))), ..self }
    }

    /// Ends after `count` packets.
    #[must_use]
    pub fn count(mut self, count: u64) -> Self {
        self.arrivals.remaining = Some(count);
        self
    }

    /// Sets when the first packet leaves. The default is time zero, or with a random interval a draw of it.
    #[must_use]
    pub fn start(self, start: Time) -> Self {
        Self { start: Some(start), ..self }
    }

    /// Sends nothing at or after `stop`.
    #[must_use]
    pub fn stop(mut self, stop: Time) -> Self {
        self.arrivals.stop = stop;
        self
    }

    /// Addresses the packets to a node, for devices, and for scatters that route by destination. With a
    /// [tag](crate::Builder::tag), each goes to a node drawn from that, other than the sender.
    #[must_use]
    pub fn to(self, destination: impl Into<Target>) -> Self {
        Self { to: Some(Box::new(destination.into())), ..self }
    }

    /// Sets the packets' flow. The default is this traffic's number on its endpoint, from 0.
    #[must_use]
    pub fn flow(self, flow: u32) -> Self {
        Self { flow: Some(flow), ..self }
    }

    /// Makes its packets [capable of ECN](Packet::with_ecn).
    #[must_use]
    pub fn ecn(self, ecn: bool) -> Self {
        Self { ecn, ..self }
    }

    pub(crate) fn is_endless(&self) -> bool {
        self.arrivals.remaining.is_none() && self.arrivals.stop == Time::MAX
    }

    /// The key at fault and the cause, if the settings make no sense.
    pub(crate) fn check(&self) -> Result<(), (&'static str, String)> {
        if self.start > Some(self.arrivals.stop) {
            return Err(("stop", "it is before `start`".into()));
        }
        if let Some(load) = self.load {
            load.check(if self.supplier.is_some() {
                f64::NAN
            } else {
                self.size.distribution.mean()
            })?;
        }
        self.check_with(&self.arrivals.interval, &self.size.distribution)
    }

    fn check_with(
        &self,
        interval: &Distribution<Time>,
        size: &Distribution<Size>,
    ) -> Result<(), (&'static str, String)> {
        interval.check().map_err(|cause| ("interval", cause))?;
        size.check().map_err(|cause| ("size", cause))?;
        if interval.scale() == Time::ZERO && self.arrivals.remaining.is_none() {
            return Err(("interval", "with no time between packets, a `count` is needed".into()));
        }
        self.service
            .iter()
            .try_for_each(|service| service.distribution.check())
            .map_err(|cause| ("service", cause))?;
        if size.scale() > Packet::MAX_SIZE {
            return Err(("size", "a packet must be under 4GiB".into()));
        }
        let Some(spells) = &self.spells else { return Ok(()) };
        spells.on.distribution.check().map_err(|cause| ("on_time", cause))?;
        spells.off.distribution.check().map_err(|cause| ("off_time", cause))?;
        // Each packet walks through the spells since the last, so there must not be millions.
        match spells.on.distribution.scale() {
            Time::ZERO => Err(("on_time", "it must be above zero".into())),
            on if on * 1000 < interval.scale() => {
                Err(("on_time", "it must be at least a thousandth of `interval`".into()))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn goes_on(&self) -> bool {
        self.arrivals.goes_on()
    }

    pub(crate) fn has_destination(&self) -> bool {
        self.to.is_some() || self.destination.is_some() || self.supplier.is_some()
    }

    /// It is number `index` in its node's list called `list`, which names its random streams.
    pub(crate) fn prepare(&mut self, list: &str, index: usize, setup: &mut Setup) {
        if let Err((key, cause)) = self.check() {
            setup.check(&format!("{list} {key}"), Err(cause));
        }
        if self.is_taken.as_ref().is_some_and(|is_taken| is_taken.swap(true, Ordering::Relaxed)) {
            setup.fault(format_args!(
                "{list}: its list went to a clone; call `Traffic::listed` for each"
            ));
        }
        if let Some(to) = self.to.clone() {
            match Destinations::find(&to, &setup.names()) {
                Ok(found) => self.address(found, || setup.stream(&format!("{list}/{index}/to"))),
                Err(_) => _ = setup.find(*to),
            }
        }
        if self.load.is_some() {
            setup.service::<LinkRates>().0.insert(setup.id(), 0.0);
        }
        if self.supplier.is_none() {
            self.flow.get_or_insert(index as u32);
        }
        let stream = |label| setup.stream(&format!("{list}/{index}/{label}"));
        (self.arrivals.stream, self.size.stream) = (stream("interval"), stream("size"));
        if let Some(service) = &mut self.service {
            service.stream = stream("service");
        }
        if let Some(spells) = &mut self.spells {
            (spells.on.stream, spells.off.stream) = (stream("on"), stream("off"));
            spells.on_until =
                self.start.unwrap_or_default() + spells.on.stream.sample(&spells.on.distribution);
        }
    }

    fn address(&mut self, to: Destinations, stream: impl FnOnce() -> Rng) {
        self.destination = to.only();
        self.choices = self.destination.is_none().then(|| Box::new((to, stream())));
    }

    /// Returns whether there is anything to send.
    pub(crate) fn begin(&mut self, timer: TrafficTimer, ctx: &mut Context) -> bool {
        if let Some(load) = self.load.take() {
            let rate = ctx.service::<LinkRates>().0[&ctx.id()];
            self.arrivals.interval = load.interval(self.size.distribution.mean(), rate);
        }
        let first = self.start.or_else(|| self.arrivals.first_gap());
        self.is_in_gap = first.is_some() && self.start.is_none();
        self.wake_at(first.unwrap_or_default(), timer, ctx)
    }

    /// Hands one packet to `send`, and sets the timer for the next. Returns whether there is one.
    #[inline]
    pub(crate) fn fire(
        &mut self,
        timer: TrafficTimer,
        ctx: &mut Context,
        send: impl FnOnce(Packet, &mut Context),
    ) -> bool {
        self.arrivals.arrive(ctx);
        self.is_in_gap = true;
        let (mut packet, next) = match &mut self.supplier {
            None => (Packet::new(self.size.stream.sample(&self.size.distribution)), Next::Drawn),
            Some(supply) => match supply.call(|supply| supply(ctx.now(), &mut self.size.stream)) {
                Some(supplied) => supplied,
                None => return false,
            },
        };
        if let Some(flow) = self.flow {
            packet = packet.with_flow(flow);
        }
        if let Some(service) = &mut self.service {
            packet = packet.with_service(service.stream.sample(&service.distribution));
        }
        if self.ecn {
            packet = packet.with_ecn();
        }
        if let Some(destination) = self.destination {
            packet = packet.to(destination);
        } else if let Some((choices, stream)) = self.choices.as_deref_mut() {
            packet = packet.to(choices.draw(ctx.id(), stream));
        }

        send(packet, ctx);
        let gap = match next {
            Next::Drawn => self.arrivals.gap(),
            Next::After(gap) => gap,
            Next::Never => return false,
        };
        self.wake_at(ctx.now() + gap, timer, ctx)
    }

    #[inline]
    fn wake_at(&mut self, mut time: Time, timer: TrafficTimer, ctx: &mut Context) -> bool {
        if let Some(spells) = &mut self.spells {
            time = spells.skip_silences(time);
        }
        self.arrivals.schedule(time, timer, ctx)
    }
}

impl Spells {
    /// Moves `time` on by each silence that falls before it.
    fn skip_silences(&mut self, mut time: Time) -> Time {
        // A draw from a heavy tail could span spells without end.
        const MAX_SPELLS: u32 = 10_000_000;
        for _ in 0..MAX_SPELLS {
            if time < self.on_until || time == Time::MAX {
                break;
            }
            let silence = self.off.stream.sample(&self.off.distribution);
            time += silence;
            self.on_until += silence + self.on.stream.sample(&self.on.distribution);
        }
        time
    }
}

impl fmt::Debug for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Traffic")
            .field("interval", &self.arrivals.interval)
            .field("size", &self.size.distribution)
            .field("remaining", &self.arrivals.remaining)
            .finish_non_exhaustive()
    }
}
