//! Which runs a sweep has, and how they are shared out.

use std::collections::HashSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Axis, SweepError, merge};
use crate::engine::hash_text;
use crate::graph::{Builder, Network, first_model};
use crate::settings::{FromValue, Value, ValueError};
use crate::telemetry::Series;
use crate::units::{Time, ns};

pub(super) const VERSION: u32 = 1;
pub(super) const MAX_POINTS: usize = 100_000;
const MAX_RUNS: u64 = 100_000_000;

/// What `sweep.json` holds. Later releases must read it, so keys are only ever added.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Plan {
    pub version: u32,
    /// The version of wirepace's model that all its runs are of.
    #[serde(default = "first_model")]
    pub model_version: u32,
    /// A hash of the user's model at every point.
    pub model: String,
    pub axes: Vec<Axis>,
    pub first_seed: u64,
    pub seeds: u64,
    pub duration_ns: Option<u64>,
    pub warm_up_ns: u64,
    pub figures_of: Vec<String>,
    /// What each run writes beside its figures. A run that lacks those is done again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub series: Option<Series>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_connections: bool,
}

impl Plan {
    pub fn check(&self) -> Result<(), String> {
        self.axes.iter().try_for_each(Axis::check)?;
        let mut titles = HashSet::new();
        for (title, _) in self.axes.iter().flat_map(Axis::columns) {
            let shown = title.escape_debug().to_string();
            if title == "seed" {
                return Err("every point runs with all the seeds, so `seed` cannot vary".into());
            } else if merge::is_title(&title) || self.tables().any(|table| table.has_column(&title))
            {
                return Err(format!("the tables have a `{shown}` of their own; use another key"));
            } else if title.starts_with('$') && titles.contains(&title) {
                return Err(format!(
                    "`{shown}` is a symbol, whose values come from experiments.yaml"
                ));
            } else if !titles.insert(title) {
                return Err(format!("`{shown}` is varied twice"));
            }
        }
        if self.points() > MAX_POINTS {
            Err(format!("it has more than {MAX_POINTS} points"))
        } else if self.seeds == 0 {
            Err("it needs at least one seed".into())
        } else if self.runs() > MAX_RUNS {
            Err(format!("it has more than {MAX_RUNS} runs"))
        } else if self.first_seed.checked_add(self.seeds - 1).is_none() {
            Err(format!("its seeds go past {}", u64::MAX))
        } else {
            Ok(())
        }
    }

    pub fn points(&self) -> usize {
        self.axes.iter().fold(1, |count, axis| count.saturating_mul(axis.values.len()))
    }

    pub fn runs(&self) -> u64 {
        self.seeds.saturating_mul(self.points() as u64)
    }

    pub fn warm_up(&self) -> Time {
        ns(self.warm_up_ns)
    }

    /// Runs are numbered by point, and within a point by seed.
    pub fn trial(&self, run: u64) -> Trial<'_> {
        let (point, seed) = ((run / self.seeds) as usize, self.first_seed + run % self.seeds);
        Trial { plan: self, point, seed }
    }

    /// Which of its values an axis has at `point`. The last axis turns fastest.
    pub fn position(&self, point: usize, axis: usize) -> usize {
        point / self.stride(axis) % self.axes[axis].values.len()
    }

    /// How many points lie between one value of `axis` and its next.
    pub fn stride(&self, axis: usize) -> usize {
        self.axes[axis + 1..].iter().map(|axis| axis.values.len()).product()
    }

    /// A hash of all that a run's figures depend on, but its seed.
    pub fn identity(&self) -> String {
        let parts = (&self.model, &self.axes, self.duration_ns, self.warm_up_ns, &self.figures_of);
        // Runs of the first model were saved with this hash from a seed of 0.
        let seed = self.model_version.saturating_sub(first_model()).into();
        format!("{:016x}", hash_text(seed, &serde_json::json!(parts).to_string()))
    }

    /// What keeps runs of `other` from counting for this.
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        let differences = [
            (self.axes != other.axes, "other keys or values"),
            (self.duration_ns != other.duration_ns, "another duration"),
            (self.warm_up_ns != other.warm_up_ns, "another warm-up"),
            (self.figures_of != other.figures_of, "the figures of other nodes"),
            (self.model != other.model, "another model, or other observers or expectations"),
        ];
        differences.into_iter().find_map(|(differs, what)| differs.then_some(what))
    }
}

/// One run of a [`Sweep`](super::Sweep): a value for each key, and a seed.
#[derive(Clone, Copy)]
pub struct Trial<'a> {
    pub(super) plan: &'a Plan,
    pub(super) point: usize,
    seed: u64,
}

impl<'a> Trial<'a> {
    /// Its seed.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// An empty builder that has its seed.
    pub fn builder(&self) -> Builder {
        Network::builder().seed(self.seed)
    }

    /// The value of `key`, read as in a scenario: `20ms` as a [`Time`], `0.5` as an `f64`.
    pub fn get<T: FromValue>(&self, key: &str) -> Result<T, ValueError> {
        let values = Value::map(self.values().map(|(key, value)| (key, value.into())));
        let unknown = || values.error("the sweep does not vary it");
        values.get(key).ok_or_else(unknown).and_then(T::from_value).map_err(|e| e.within(key))
    }

    /// Each key and its value.
    pub fn values(&self) -> impl ExactSizeIterator<Item = (&'a str, &'a str)> + use<'a> {
        let Self { plan, point, .. } = *self;
        let axes = plan.axes.iter().enumerate();
        axes.map(move |(index, axis)| (&*axis.key, &*axis.values[plan.position(point, index)]))
    }

    /// `cause`, after the values of its point.
    pub(super) fn explain(&self, cause: impl fmt::Display) -> String {
        let values: Vec<_> = self.values().map(|(key, value)| format!("{key}={value}")).collect();
        match values.join(", ").escape_debug().to_string() {
            none if none.is_empty() => cause.to_string(),
            values => format!("with {values}: {cause}"),
        }
    }
}

impl fmt::Debug for Trial<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.values()).entry(&"seed", &self.seed).finish()
    }
}

/// A subset of a sweep's runs, for one process or machine. It parses from `2/8`, the second of eight.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shard {
    index: u64,
    count: u64,
}

impl Shard {
    pub(super) const WHOLE: Self = Self { index: 0, count: 1 };

    /// Share `number` of `count`; `None` unless it is from 1 to `count`.
    pub fn new(number: u64, count: u64) -> Option<Self> {
        (1..=count).contains(&number).then(|| Self { index: number - 1, count })
    }

    /// How many of so many runs are its own.
    pub(super) fn share_of(self, runs: u64) -> u64 {
        runs.saturating_sub(self.index).div_ceil(self.count)
    }

    /// Runs are dealt out in turn, so that a costly point is shared too.
    pub(super) fn run(self, own: u64) -> u64 {
        own * self.count + self.index
    }
}

impl FromStr for Shard {
    type Err = SweepError;

    fn from_str(text: &str) -> Result<Self, SweepError> {
        let read = |(number, count): (&str, &str)| {
            Self::new(number.trim().parse().ok()?, count.trim().parse().ok()?)
        };
        let cause = || SweepError::Invalid("expected I/N, where I is from 1 to N".into());
        text.split_once('/').and_then(read).ok_or_else(cause)
    }
}
