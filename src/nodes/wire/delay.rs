use std::fmt;
use std::time::Duration;

use super::impairment::{Closure, Impairment};
use crate::engine::{Rng, SharedFn};
use crate::graph::Packet;
use crate::settings::{FromValue, Schema, Setting, Value, ValueError, Written, unwritable};
use crate::units::{Distribution, Time, ns};

/// How long a [`Channel`](crate::Channel) holds a packet.
///
/// A [`Time`], a [`Duration`] or a [`Distribution`] converts to one.
#[derive(Clone)]
pub struct Delay(Kind);

#[derive(Clone)]
enum Kind {
    Drawn(Distribution<Time>),
    Closure(Closure<Time>),
}

impl Delay {
    /// The same for every packet.
    pub fn fixed(delay: Time) -> Self {
        delay.into()
    }

    /// See [`Distribution::uniform`].
    pub fn uniform(min: Time, max: Time) -> Self {
        Distribution::uniform(min, max).into()
    }

    /// See [`Distribution::normal`].
    pub fn normal(mean: Time, sd: Time) -> Self {
        Distribution::normal(mean, sd).into()
    }

    /// See [`Distribution::exponential`].
    pub fn exponential(mean: Time) -> Self {
        Distribution::exponential(mean).into()
    }

    /// See [`Distribution::pareto`].
    pub fn pareto(min: Time, alpha: f64) -> Self {
        Distribution::pareto(min, alpha).into()
    }

    /// What `delay` returns, given the packet, the time and a stream of its own.
    pub fn with(delay: impl FnMut(&Packet, Time, &mut Rng) -> Time + Send + 'static) -> Self {
        Self(Kind::Closure(SharedFn::new(Box::new(delay))))
    }

    /// A delay on its own, where it is not one of several that add up.
    pub(crate) fn draw(&mut self, packet: &Packet, now: Time, rng: &mut Rng) -> Time {
        ns(self.decide(packet, now, rng).round() as u64)
    }

    pub(crate) fn validate(&self) -> Result<(), String> {
        self.check()
    }

    /// In nanoseconds. A closure's is not known, and a heavy tail counts as its least.
    pub(crate) fn mean(&self) -> f64 {
        match &self.0 {
            Kind::Drawn(drawn) if drawn.mean().is_finite() => drawn.mean(),
            Kind::Drawn(drawn) => drawn.scale().as_nanos() as f64,
            Kind::Closure(_) => 0.0,
        }
    }

    pub(super) fn as_fixed(&self) -> Option<Time> {
        match &self.0 {
            Kind::Drawn(distribution) => distribution.fixed(),
            Kind::Closure(_) => None,
        }
    }
}

impl Impairment for Delay {
    /// Nanoseconds, with a sign: a normal delay with no mean is jitter around another delay.
    type Outcome = f64;

    fn decide(&mut self, packet: &Packet, now: Time, rng: &mut Rng) -> f64 {
        match &mut self.0 {
            Kind::Drawn(distribution) => rng.sample_signed(distribution),
            Kind::Closure(delay) => delay.call(|delay| delay(packet, now, rng)).as_nanos() as f64,
        }
    }

    fn check(&self) -> Result<(), String> {
        match &self.0 {
            Kind::Drawn(distribution) => distribution.check(),
            Kind::Closure(_) => Ok(()),
        }
    }
}

impl From<Time> for Delay {
    fn from(fixed: Time) -> Self {
        Distribution::from(fixed).into()
    }
}

impl From<Duration> for Delay {
    fn from(fixed: Duration) -> Self {
        Time::from(fixed).into()
    }
}

impl From<Distribution<Time>> for Delay {
    fn from(distribution: Distribution<Time>) -> Self {
        Self(Kind::Drawn(distribution))
    }
}

impl FromValue for Delay {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Distribution::from_value(value).map(Self::from)
    }
}

impl Setting for Delay {
    const SCHEMA: Schema = Distribution::<Time>::SCHEMA;
}

impl Written for Delay {
    fn show(&self) -> Value {
        match self.0 {
            Kind::Drawn(distribution) => distribution.into(),
            Kind::Closure(_) => "closure".into(),
        }
    }

    fn write(&self) -> Result<Value, ValueError> {
        match matches!(self.0, Kind::Closure(_)) {
            true => Err(unwritable("a closure")),
            false => Ok(self.show()),
        }
    }
}

impl fmt::Debug for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Delay({})", self.show())
    }
}
