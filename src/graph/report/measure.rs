use serde::{Deserialize, Serialize};

use super::json::Plain;
use crate::units::{Histogram, Time, ns};

const MAX_VALUES: usize = 100_000;

/// Times recorded under one name with [`Context::measure`](crate::Context::measure).
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measure {
    #[serde(flatten)]
    pub(super) summary: Histogram,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) spent: Option<Spent>,
    #[serde(default, with = "Plain")]
    pub(super) values: Vec<Time>,
}

/// Where the time of a chain of [functions](crate::Function) went.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Spent {
    /// On a core or an accelerator, and on the answers to requests.
    #[serde(with = "Plain")]
    pub computing: Time,
    /// Waiting for a core.
    #[serde(with = "Plain")]
    pub waiting: Time,
    /// In the network.
    #[serde(with = "Plain")]
    pub network: Time,
    /// At servers.
    #[serde(with = "Plain")]
    pub service: Time,
}

impl Spent {
    pub(crate) fn parts(self) -> [(&'static str, Time); 4] {
        [
            ("computing", self.computing),
            ("waiting", self.waiting),
            ("network", self.network),
            ("service", self.service),
        ]
    }

    pub(super) fn of([computing, waiting, network, service]: [Time; 4]) -> Self {
        Self { computing, waiting, network, service }
    }

    pub(crate) fn since(self, earlier: Self) -> Self {
        Self::of(std::array::from_fn(|part| self.parts()[part].1 - earlier.parts()[part].1))
    }
}

/// One value of a measure.
pub(crate) struct Measured<'a> {
    pub name: &'a str,
    pub start: Time,
    pub value: Time,
    /// For a chain of functions: where it went, a hash of those passed, and the pattern of the
    /// destination that it carried.
    pub spent: Option<Spent>,
    pub path: u64,
    pub carried: &'a str,
}

impl<'a> Measured<'a> {
    pub fn plain(name: &'a str, start: Time, value: Time) -> Self {
        Self { name, start, value, spent: None, path: 0, carried: "" }
    }
}

/// A measure while it is being recorded.
#[derive(Default)]
pub(in crate::graph) struct Samples {
    summary: Histogram,
    /// Each value, after the time that it began.
    values: Vec<(Time, Time)>,
    /// How many values came with their parts, and the sums of those in nanoseconds.
    explained: u128,
    parts: [u128; 4],
}

impl Samples {
    pub fn record(&mut self, &Measured { start, value, spent, .. }: &Measured) {
        if let Some(spent) = spent {
            self.explained += 1;
            self.parts
                .iter_mut()
                .zip(spent.parts())
                .for_each(|(sum, (_, time))| *sum += u128::from(time.as_nanos()));
        }
        self.summary.record(value);
        if self.values.len() < MAX_VALUES {
            self.values.push((start, value));
        }
    }

    pub fn so_far(&self) -> Measure {
        let mut values = self.values.clone();
        values.sort_by_key(|&(start, _)| start);
        Measure {
            summary: self.summary.clone(),
            spent: (self.explained > 0).then(|| {
                Spent::of(
                    self.parts.map(|sum| ns(((sum + self.explained / 2) / self.explained) as u64)),
                )
            }),
            values: values.into_iter().map(|(_, value)| value).collect(),
        }
    }
}

impl Measure {
    /// For a chain of functions, where its mean went.
    pub fn spent(&self) -> Option<Spent> {
        self.spent
    }

    /// A summary of all the values.
    pub fn summary(&self) -> &Histogram {
        &self.summary
    }

    /// The first 100,000 values to be recorded, in the order in which they began.
    pub fn values(&self) -> &[Time] {
        &self.values
    }
}
