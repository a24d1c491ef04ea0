use crate::settings::{Fields, FromValue, Value, ValueError};
use crate::units::{PacketRate, Time};

const MAX_CORES: u32 = 1_000_000;

/// The cores of a [`Host`](crate::Host), or of one of its accelerators.
#[derive(Debug, Clone, PartialEq)]
pub struct Processor {
    pub(super) cores: u32,
    pub(super) model: Option<String>,
    pub(super) load: Option<Load>,
}

/// Tasks that come at random, and compete with jobs for the cores.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Load {
    pub rate: PacketRate,
    pub mean: Time,
}

impl Default for Processor {
    /// One core.
    fn default() -> Self {
        Self::new(1)
    }
}

impl Processor {
    /// A processor of so many cores.
    pub fn new(cores: u32) -> Self {
        Self { cores, model: None, load: None }
    }

    /// Names its model, by which work that is timed from [tables](crate::TimingTable) is looked up.
    #[must_use]
    pub fn model(self, model: impl Into<String>) -> Self {
        Self { model: Some(model.into()), ..self }
    }

    /// Adds background load: a Poisson stream of tasks at `rate`, of exponential length. A task
    /// that finds no free core is discarded. The load costs no events, and keeps no run going.
    #[must_use]
    pub fn background(self, rate: PacketRate, mean_length: Time) -> Self {
        Self { load: Some(Load { rate, mean: mean_length }), ..self }
    }

    pub(super) fn check(&self) -> Result<(), String> {
        match self.cores {
            1..=MAX_CORES => Ok(()),
            _ => Err(format!("it must be from 1 to {MAX_CORES}")),
        }
    }

    /// This processor with those of its keys that `fields` has.
    pub(in crate::fabric) fn changed_by(&self, fields: Fields) -> Result<Self, ValueError> {
        let changed = Self {
            cores: fields.get("cores")?.unwrap_or(self.cores),
            model: fields.get("model")?.unwrap_or_else(|| self.model.clone()),
            load: fields.get("background")?.unwrap_or(self.load),
        };
        changed.check().map_err(|cause| fields.error("cores", cause))?;
        Ok(changed)
    }

    pub(in crate::fabric) fn settings(&self) -> [(&'static str, Option<Value>); 3] {
        let load =
            |load: Load| Value::map([("rate", load.rate.into()), ("mean", load.mean.into())]);
        [
            ("cores", (self.cores != 1).then(|| self.cores.into())),
            ("model", self.model.clone().map(Value::from)),
            ("background", self.load.map(load)),
        ]
    }
}

impl FromValue for Processor {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Self::default().changed_by(value.fields(&["cores", "model", "background"])?)
    }
}

impl FromValue for Load {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.expect_map().map_err(|_| value.unexpected("`{rate: PER_SECOND, mean: TIME}`"))?;
        let fields = value.fields(&["rate", "mean"])?;
        Ok(Self { rate: fields.require("rate")?, mean: fields.require("mean")? })
    }
}
