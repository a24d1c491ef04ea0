use std::collections::BTreeMap;

use crate::units::summary_counts;

/// A bin is a double rounded to 7 bits after the point, and so is within 0.4% of what it holds.
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - 7;

/// A summary of the plain numbers that [`Context::measure_number`](crate::Context::measure_number)
/// recorded under one name. Quantiles are within 0.4%, and the other figures are exact.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Numbers {
    bins: BTreeMap<i32, u64>,
    count: u64,
    sum: f64,
    min: f64,
    max: f64,
    last: f64,
}

impl Numbers {
    /// How many numbers were recorded.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their mean, with each counted once however long it held. Zero when empty.
    pub fn mean(&self) -> f64 {
        self.sum / self.count.max(1) as f64
    }

    /// The smallest number; zero when empty.
    pub fn min(&self) -> f64 {
        self.min
    }

    /// The largest number; zero when empty.
    pub fn max(&self) -> f64 {
        self.max
    }

    /// The latest number.
    pub fn last(&self) -> f64 {
        self.last
    }

    /// The number that `fraction` of those recorded do not exceed: `0.5` is the median.
    pub fn quantile(&self, fraction: f64) -> f64 {
        let (rank, mut seen) = (((fraction * self.count as f64).ceil() as u64).max(1), 0);
        let reaching = self.bins.iter().find(|&(_, count)| {
            seen += count;
            seen >= rank
        });
        reaching.filter(|_| rank < self.count).map_or(self.max, |(&bin, _)| self.value_of(bin))
    }

    /// The figures by the names that reports give them.
    pub(crate) fn figures(&self) -> [(&'static str, f64); 6] {
        let (p50, p99) = (self.quantile(0.5), self.quantile(0.99));
        let Self { min, max, last, .. } = *self;
        [
            ("mean", self.mean()),
            ("min", min),
            ("p50", p50),
            ("p99", p99),
            ("max", max),
            ("last", last),
        ]
    }

    pub(in crate::graph) fn record(&mut self, value: f64) {
        self.add(value, 1);
    }

    /// What was recorded since it was `earlier`. Its ends are as good as a quantile.
    pub(super) fn since(&self, earlier: Option<&Self>) -> Self {
        let Some(earlier) = earlier else { return self.clone() };
        let mut rest = Self::default();
        for (&bin, &count) in &self.bins {
            rest.add(
                self.value_of(bin),
                count.saturating_sub(*earlier.bins.get(&bin).unwrap_or(&0)),
            );
        }
        // Far larger numbers before may have left the sum no digits for these.
        let sum = (self.sum - earlier.sum)
            .max(rest.sum - rest.sum_error())
            .min(rest.sum + rest.sum_error());
        Self { sum, last: self.last, ..rest }
    }

    /// The coarsest summary that has these figures, in the order of [`figures`](Self::figures).
    pub(super) fn with_figures(count: u64, [mean, min, p50, p99, max, last]: [f64; 6]) -> Self {
        let mut numbers = Self::default();
        summary_counts(count)
            .into_iter()
            .zip([p50, p99, max])
            .for_each(|(n, at)| numbers.add(at, n));
        Self { sum: mean * count as f64, min: min.min(max), max, last, ..numbers }
    }

    /// How far a sum of its bins' values can be from the true one.
    fn sum_error(&self) -> f64 {
        self.count as f64 * self.min.abs().max(self.max.abs()) / 100.0
    }

    fn add(&mut self, value: f64, count: u64) {
        if count == 0 {
            return;
        }
        let magnitude = (value.abs().to_bits() + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS;
        *self.bins.entry(magnitude as i32 * value.signum() as i32).or_default() += count;
        let (min, max) = if self.count == 0 { (value, value) } else { (self.min, self.max) };
        (self.min, self.max, self.last) = (min.min(value), max.max(value), value);
        (self.count, self.sum) = (self.count + count, self.sum + value * count as f64);
    }

    /// Whole numbers up to 256 are their bins' own values.
    fn value_of(&self, bin: i32) -> f64 {
        let magnitude = f64::from_bits(u64::from(bin.unsigned_abs()) << DROPPED_BITS);
        magnitude.copysign(bin.into()).max(self.min).min(self.max)
    }
}

/// It records only finite numbers.
impl Eq for Numbers {}
