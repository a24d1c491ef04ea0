use std::fmt;

use super::{Direction, Link};
use crate::settings::{FromValue, Schema, Setting, Value, ValueError, Written};
use crate::units::{Rate, Time, ms};

/// A typical access link: a rate for each direction, and a delay. `Display` gives its figures.
#[derive(Debug, Clone, Copy)]
pub struct Preset {
    name: &'static str,
    down: Rate,
    up: Rate,
    delay: Time,
}

impl Preset {
    /// 1.6 Mbit/s down, 768 kbit/s up, and 150 ms each way.
    pub const THREE_G: Self =
        Self { name: "3g", down: Rate::kbit(1600), up: Rate::kbit(768), delay: ms(150) };
    /// 12 Mbit/s and 35 ms each way.
    pub const LTE: Self =
        Self { name: "lte", down: Rate::mbit(12), up: Rate::mbit(12), delay: ms(35) };
    /// 1.5 Mbit/s down, 384 kbit/s up, and 25 ms each way.
    pub const DSL: Self =
        Self { name: "dsl", down: Rate::kbit(1500), up: Rate::kbit(384), delay: ms(25) };
    /// 25 Mbit/s down, 3 Mbit/s up, and 300 ms each way.
    pub const SATELLITE: Self =
        Self { name: "satellite", down: Rate::mbit(25), up: Rate::mbit(3), delay: ms(300) };
    /// Every preset.
    pub const ALL: &[Self] = &[Self::THREE_G, Self::LTE, Self::DSL, Self::SATELLITE];

    /// What `--preset` calls it.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The words that the preset in `value` stands for. `none` is a link with no rate and no delay.
    pub(super) fn words(value: &Value, direction: Option<Direction>) -> Result<Value, ValueError> {
        let (rate, delay) = match Option::<Self>::from_value(value)? {
            Some(Self { up, down, .. }) if direction.is_none() && up != down => {
                return Err(value.error(
                    "it has a rate for each direction, so it needs a link `between` two ends",
                ));
            }
            Some(Self { up, down, delay, .. }) => {
                (if direction == Some(Direction::Up) { up } else { down }.into(), delay)
            }
            None => ("none".into(), Time::ZERO),
        };
        Ok(Value::map([("rate", rate), ("delay", delay.into())]))
    }
}

impl FromValue for Preset {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.keyword(&Vec::from_iter(Self::ALL.iter().map(|&preset| (preset.name, preset))))
    }
}

impl Setting for Preset {
    const SCHEMA: Schema =
        Schema::Words(&[Self::THREE_G.name, Self::LTE.name, Self::DSL.name, Self::SATELLITE.name]);
}

impl Written for Preset {
    fn show(&self) -> Value {
        self.name.into()
    }
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} down, {} up, {} each way", self.down, self.up, self.delay)
    }
}

impl From<Preset> for Link {
    fn from(preset: Preset) -> Self {
        Self::new().with("preset", preset.name)
    }
}
