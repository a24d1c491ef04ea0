use std::fmt;

use super::impairment::{Closure, Impairment};
use crate::engine::{Rng, SharedFn};
use crate::graph::Packet;
use crate::settings::{
    FromValue, Schema, Setting, Table, Value, ValueError, Written, table, unwritable,
};
use crate::units::{Probability, Time};

/// Lets some packets leave a [`Channel`](crate::Channel) early, so that they overtake others.
///
/// No packet leaves before it enters, so the channel needs a delay for this to show.
///
/// ```
/// use wirepace::{Channel, Reorder, ms};
///
/// let wan = Channel::new().delay(ms(20)).reorder(Reorder::early(ms(5), 0.1).gap(4));
/// ```
#[derive(Clone)]
pub struct Reorder {
    early: Early,
    probability: Probability,
    correlation: Probability,
    gap: u64,
    since_last: u64,
    chose_last: bool,
}

#[derive(Clone)]
enum Early {
    By(Time),
    Closure(Closure<Time>),
}

impl Reorder {
    /// With `probability`, a packet leaves `early` by this much.
    pub fn early(early: Time, probability: impl Into<Probability>) -> Self {
        Self {
            early: Early::By(early),
            probability: probability.into(),
            correlation: Probability::ZERO,
            gap: 0,
            since_last: 0,
            chose_last: false,
        }
    }

    /// A packet leaves early by what `early` returns, given the packet, the time and a stream of
    /// its own. Zero leaves it in its place.
    pub fn with(early: impl FnMut(&Packet, Time, &mut Rng) -> Time + Send + 'static) -> Self {
        Self {
            early: Early::Closure(SharedFn::new(Box::new(early))),
            ..Self::early(Time::ZERO, Probability::ONE)
        }
    }

    /// Sets the chance that a packet repeats the last one's decision instead of making its own.
    /// This makes runs of early packets, and leaves their share as it is. The default is 0.
    #[must_use]
    pub fn correlation(self, correlation: impl Into<Probability>) -> Self {
        Self { correlation: correlation.into(), ..self }
    }

    /// Keeps early packets at least `gap` packets apart: with probability 1, every `gap`th packet
    /// is early. The default is 0, no gap.
    #[must_use]
    pub fn gap(self, gap: u64) -> Self {
        Self { gap, ..self }
    }
}

impl Impairment for Reorder {
    type Outcome = Time;

    fn decide(&mut self, packet: &Packet, now: Time, rng: &mut Rng) -> Time {
        self.since_last += 1;
        if self.since_last < self.gap {
            self.chose_last = false;
        } else if !rng.chance(self.correlation) {
            self.chose_last = rng.chance(self.probability);
        }
        let early = match &mut self.early {
            _ if !self.chose_last => Time::ZERO,
            Early::By(early) => *early,
            Early::Closure(early) => early.call(|early| early(packet, now, rng)),
        };
        if early > Time::ZERO {
            self.since_last = 0;
        }
        early
    }

    fn check(&self) -> Result<(), String> {
        self.probability.check().and(self.correlation.check())
    }
}

const KEYS: Table = table! {
    early: Time::SCHEMA => required,
    probability: Probability::SCHEMA => required,
    correlation: Probability::SCHEMA,
    gap: u64::SCHEMA,
};

impl FromValue for Reorder {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.expect_map().map_err(|_| value.unexpected("`{early: TIME, probability: P}`"))?;
        let fields = value.fields_of(&KEYS)?;
        Ok(Self::early(fields.require("early")?, fields.require::<Probability>("probability")?)
            .correlation(fields.get("correlation")?.unwrap_or(Probability::ZERO))
            .gap(fields.get("gap")?.unwrap_or(0)))
    }
}

impl Setting for Reorder {
    const SCHEMA: Schema = Schema::Defined("reorder", &Schema::Keys(&KEYS));
}

impl Written for Reorder {
    fn show(&self) -> Value {
        let Early::By(early) = self.early else { return "closure".into() };
        Value::map([
            ("early", early.into()),
            ("probability", self.probability.into()),
            ("correlation", self.correlation.into()),
            ("gap", self.gap.into()),
        ])
    }

    fn write(&self) -> Result<Value, ValueError> {
        match matches!(self.early, Early::Closure(_)) {
            true => Err(unwritable("a closure")),
            false => Ok(self.show()),
        }
    }
}

impl fmt::Debug for Reorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Reorder({})", self.show())
    }
}
