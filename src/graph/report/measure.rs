use crate::units::{Histogram, Time};

const MAX_VALUES: usize = 100_000;

/// Times recorded under one name with [`Context::measure`](crate::Context::measure).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Measure {
    summary: Histogram,
    values: Vec<Time>,
}

/// A measure while it is being recorded.
#[derive(Default)]
pub(in crate::graph) struct Recording {
    summary: Histogram,
    /// Each value, after the time that it began.
    values: Vec<(Time, Time)>,
}

impl Recording {
    pub fn record(&mut self, start: Time, value: Time) {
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
            values: values.into_iter().map(|(_, value)| value).collect(),
        }
    }
}

impl Measure {
    /// A summary of all the values.
    pub fn summary(&self) -> &Histogram {
        &self.summary
    }

    /// The first 100,000 values to be recorded, in the order in which they began.
    pub fn values(&self) -> &[Time] {
        &self.values
    }
}
