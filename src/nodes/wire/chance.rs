use std::fmt;

use super::impairment::{Closure, Impairment};
use crate::engine::{Rng, SharedFn};
use crate::graph::Packet;
use crate::settings::{
    FromValue, Schema, Setting, Table, Value, ValueError, Written, table, unwritable,
};
use crate::units::{Probability, Time};

const BURSTY: &str = MODELS.keys[0].name;
const BURSTY_KEYS: Table = table! {
    to_bad: Probability::SCHEMA => required,
    to_good: Probability::SCHEMA => required,
    in_good: Probability::SCHEMA,
    in_bad: Probability::SCHEMA,
};
const MODELS: Table = table! { gilbert_elliott: Schema::Keys(&BURSTY_KEYS) => required, };

/// Which packets a [`Channel`](crate::Channel) loses.
pub type Loss = Chance;

/// Picks the packets that a [`Channel`](crate::Channel) loses, duplicates or corrupts.
///
/// A [`Probability`] or an `f64` converts to a random one.
#[derive(Clone)]
pub struct Chance(Kind);

#[derive(Clone)]
enum Kind {
    Random(Probability),
    /// The probabilities are in the order of `BURSTY_KEYS`.
    GilbertElliott {
        probabilities: [Probability; 4],
        bad: bool,
    },
    Closure(Closure<bool>),
}

impl Chance {
    /// Each packet on its own, with this probability.
    pub fn random(probability: impl Into<Probability>) -> Self {
        Self(Kind::Random(probability.into()))
    }

    /// In bursts, by the Gilbert-Elliott model. The channel starts in a good state, where a packet
    /// is picked with probability `in_good`; in the bad state, with `in_bad`. After each packet it
    /// changes state with probability `to_bad` or `to_good`.
    ///
    /// In the long run it is bad for `to_bad / (to_bad + to_good)` of the packets, in spells of
    /// `1 / to_good` packets on average.
    pub fn gilbert_elliott<P: Into<Probability>>(
        to_bad: P,
        to_good: P,
        in_good: P,
        in_bad: P,
    ) -> Self {
        let probabilities = [to_bad, to_good, in_good, in_bad].map(P::into);
        Self(Kind::GilbertElliott { probabilities, bad: false })
    }

    /// Those for which `pick` is true, given the packet, the time and a stream of its own.
    pub fn with(pick: impl FnMut(&Packet, Time, &mut Rng) -> bool + Send + 'static) -> Self {
        Self(Kind::Closure(SharedFn::new(Box::new(pick))))
    }

    pub(super) fn as_random(&self) -> Option<Probability> {
        match self.0 {
            Kind::Random(probability) => Some(probability),
            _ => None,
        }
    }

    fn read_bursty(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields_of(&BURSTY_KEYS)?;
        Ok(Self::gilbert_elliott(
            fields.require("to_bad")?,
            fields.require("to_good")?,
            fields.get("in_good")?.unwrap_or(Probability::ZERO),
            fields.get("in_bad")?.unwrap_or(Probability::ONE),
        ))
    }
}

impl Impairment for Chance {
    type Outcome = bool;

    fn decide(&mut self, packet: &Packet, now: Time, rng: &mut Rng) -> bool {
        match &mut self.0 {
            Kind::Random(probability) => rng.chance(*probability),
            Kind::Closure(pick) => pick.call(|pick| pick(packet, now, rng)),
            Kind::GilbertElliott { probabilities: [to_bad, to_good, in_good, in_bad], bad } => {
                let (pick, leave) = if *bad { (*in_bad, *to_good) } else { (*in_good, *to_bad) };
                *bad ^= rng.chance(leave);
                rng.chance(pick)
            }
        }
    }

    fn check(&self) -> Result<(), String> {
        match &self.0 {
            Kind::Random(probability) => probability.check(),
            Kind::GilbertElliott { probabilities, .. } => {
                probabilities.iter().try_for_each(|p| p.check())
            }
            Kind::Closure(_) => Ok(()),
        }
    }
}

impl From<Probability> for Chance {
    fn from(probability: Probability) -> Self {
        Self::random(probability)
    }
}

impl From<f64> for Chance {
    fn from(probability: f64) -> Self {
        Self::random(probability)
    }
}

impl FromValue for Chance {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if value.entries().is_empty() {
            return Probability::from_value(value).map(Self::random);
        }
        let (name, parameters) = value.only_key(&[BURSTY])?;
        Self::read_bursty(parameters).map_err(|error| error.within(name))
    }
}

impl Setting for Chance {
    const SCHEMA: Schema =
        Schema::Defined("chance", &Schema::AnyOf(&[Probability::SCHEMA, Schema::Keys(&MODELS)]));
}

impl Written for Chance {
    fn show(&self) -> Value {
        match self.0 {
            Kind::Random(probability) => probability.into(),
            Kind::Closure(_) => "closure".into(),
            Kind::GilbertElliott { probabilities, .. } => {
                let parameters =
                    BURSTY_KEYS.keys.iter().map(|key| key.name).zip(probabilities.map(Value::from));
                Value::map([(BURSTY, Value::map(parameters))])
            }
        }
    }

    fn write(&self) -> Result<Value, ValueError> {
        match matches!(self.0, Kind::Closure(_)) {
            true => Err(unwritable("a closure")),
            false => Ok(self.show()),
        }
    }
}

impl fmt::Debug for Chance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Chance({})", self.show())
    }
}
