use crate::settings::{
    FromValue, Keys, Origin, Schema, Setting, Value, ValueError, Written, keys, serde_by_value,
};
use crate::units::{PacketRate, Time};

const MAX_CORES: u32 = 1_000_000;

keys! {
    pub(crate) struct ProcessorKeys {
        cores: u32,
        model: Option<String>,
        background: Option<Load>,
    }
}

keys! {
    struct LoadKeys {
        /// Tasks per second.
        rate: PacketRate [required],
        mean: Time [required],
    }
}

serde_by_value!(Processor);

/// The cores of a [`Host`](crate::Host), or of one of its accelerators.
#[derive(Debug, Clone, PartialEq)]
pub struct Processor {
    pub(super) cores: u32,
    pub(super) model: Option<String>,
    pub(super) load: Option<Load>,
}

/// Tasks that come at random, and compete with jobs for the cores.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Load {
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

    /// `keys` were read from `settings`.
    pub(in crate::fabric) fn changed_by(
        &self,
        keys: ProcessorKeys,
        settings: &Value,
    ) -> Result<Self, ValueError> {
        let changed = Self {
            cores: keys.cores.unwrap_or(self.cores),
            model: keys.model.unwrap_or_else(|| self.model.clone()),
            load: keys.background.unwrap_or(self.load),
        };
        changed.check().map_err(|cause| settings.error_at("cores", cause))?;
        Ok(changed)
    }

    pub(in crate::fabric) fn keys(&self) -> ProcessorKeys {
        ProcessorKeys {
            cores: Some(self.cores).filter(|&cores| cores != 1),
            model: self.model.clone().map(Some),
            background: self.load.map(Some),
        }
    }
}

impl FromValue for Processor {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Self::default().changed_by(ProcessorKeys::read(value, Origin::File)?, value)
    }
}

impl Setting for Processor {
    const SCHEMA: Schema = Schema::Keys(&ProcessorKeys::TABLE);
}

impl Written for Processor {
    fn show(&self) -> Value {
        self.keys().show()
    }
}

impl FromValue for Load {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.expect_map().map_err(|_| value.unexpected("`{rate: PER_SECOND, mean: TIME}`"))?;
        let LoadKeys { rate, mean } = LoadKeys::read(value, Origin::File)?;
        Ok(Self { rate: rate.unwrap_or(PacketRate::per_sec(0)), mean: mean.unwrap_or_default() })
    }
}

impl Setting for Load {
    const SCHEMA: Schema = Schema::Keys(&LoadKeys::TABLE);
}

impl Written for Load {
    fn show(&self) -> Value {
        LoadKeys { rate: Some(self.rate), mean: Some(self.mean) }.show()
    }
}
