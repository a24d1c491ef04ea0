use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Time, ns};

/// Each doubling is cut into 2^7 bins, so a bin's middle is within 0.4% of all that it holds.
const PRECISION: u32 = 7;

/// A summary of many times. Count, mean, minimum and maximum are exact; quantiles are within 0.4%.
///
/// It keeps bins only between its smallest and largest time, so one per endpoint stays cheap.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Histogram {
    bins: Vec<u64>,
    first_bin: usize,
    count: u64,
    min: Time,
    max: Time,
    sum: u128,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { bins: Vec::new(), first_bin: 0, count: 0, min: Time::MAX, max: Time::ZERO, sum: 0 }
    }
}

impl Histogram {
    /// Adds one time.
    #[inline]
    pub fn record(&mut self, time: Time) {
        self.record_many(time, 1);
    }

    #[inline]
    pub(crate) fn record_many(&mut self, time: Time, count: u64) {
        self.add_to_bin(bin_of(time), count);
        self.count += count;
        self.sum += u128::from(time.as_nanos()) * u128::from(count);
        self.min = self.min.min(time);
        self.max = self.max.max(time);
    }

    #[inline]
    fn add_to_bin(&mut self, bin: usize, count: u64) {
        match self.bins.get_mut(bin.wrapping_sub(self.first_bin)) {
            Some(counted) => *counted += count,
            None => self.record_in_new_bin(bin, count),
        }
    }

    #[cold]
    fn record_in_new_bin(&mut self, bin: usize, count: u64) {
        if self.bins.is_empty() {
            self.first_bin = bin;
        }
        if bin < self.first_bin {
            self.bins.splice(..0, std::iter::repeat_n(0, self.first_bin - bin));
            self.first_bin = bin;
        } else {
            self.bins.resize(bin - self.first_bin + 1, 0);
        }
        self.bins[bin - self.first_bin] = count;
    }

    /// Where `time` would be counted, if it has that bin.
    #[inline(always)]
    pub(crate) fn bin_address(&self, time: Time) -> *const u64 {
        self.bins.as_ptr().wrapping_add(bin_of(time).wrapping_sub(self.first_bin))
    }

    /// How many times were recorded.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The mean, to the nearest nanosecond; zero when empty.
    pub fn mean(&self) -> Time {
        let count = u128::from(self.count.max(1));
        ns(((self.sum + count / 2) / count) as u64)
    }

    /// The smallest time; zero when empty.
    pub fn min(&self) -> Time {
        self.min.min(self.max)
    }

    /// The largest time; zero when empty.
    pub fn max(&self) -> Time {
        self.max
    }

    /// The time that `fraction` of those recorded do not exceed: `0.5` is the median.
    pub fn quantile(&self, fraction: f64) -> Time {
        let rank = ((fraction * self.count as f64).ceil() as u64).max(1);
        if rank >= self.count {
            return self.max;
        }
        let mut seen = 0;
        let reaching = self.bins().find(|&(_, count)| {
            seen += count;
            seen >= rank
        });
        reaching.map_or(self.max, |(bin, _)| self.middle(bin))
    }

    /// What was recorded since this histogram was `earlier`: times, and how many of each.
    pub(crate) fn since(&self, earlier: Option<&Self>) -> impl Iterator<Item = (Time, u64)> {
        self.bins().filter_map(move |(bin, count)| {
            let before = earlier.and_then(|old| old.bins.get(bin.wrapping_sub(old.first_bin)));
            let added = count.saturating_sub(*before.unwrap_or(&0));
            (added > 0).then(|| (self.middle(bin), added))
        })
    }

    /// The same as a histogram. Its count and mean are exact, and its ends as good as a quantile.
    pub(crate) fn without(&self, earlier: Option<&Self>) -> Self {
        let Some(earlier) = earlier.filter(|earlier| earlier.count > 0) else {
            return self.clone();
        };
        if self.count <= earlier.count {
            return Self::default();
        }
        let mut bins = self.bins.clone();
        let own = bins.iter_mut().skip(earlier.first_bin.saturating_sub(self.first_bin));
        let old = earlier.bins.get(self.first_bin.saturating_sub(earlier.first_bin)..);
        for (own, old) in own.zip(old.unwrap_or_default()) {
            *own = own.saturating_sub(*old);
        }
        bins.truncate(bins.iter().rposition(|&count| count > 0).map_or(0, |last| last + 1));
        let skipped = bins.iter().position(|&count| count > 0).unwrap_or(0);
        bins.drain(..skipped);
        let first_bin = self.first_bin + skipped;
        Self {
            count: bins.iter().sum(),
            min: self.middle(first_bin),
            max: self.middle(first_bin + bins.len().saturating_sub(1)),
            sum: self.sum.saturating_sub(earlier.sum),
            first_bin,
            bins,
        }
    }

    /// Adds all that `other` has.
    pub(crate) fn add(&mut self, other: &Self) {
        let Some(last) = other.bins.len().checked_sub(1) else { return };
        for end in [other.first_bin, other.first_bin + last] {
            self.add_to_bin(end, 0);
        }
        for (own, more) in self.bins[other.first_bin - self.first_bin..].iter_mut().zip(&other.bins)
        {
            *own += more;
        }
        (self.count, self.sum) = (self.count + other.count, self.sum + other.sum);
        (self.min, self.max) = (self.min.min(other.min), self.max.max(other.max));
    }

    pub(crate) fn mean_seconds(&self) -> f64 {
        self.sum as f64 / self.count.max(1) as f64 / 1e9
    }

    fn bins(&self) -> impl Iterator<Item = (usize, u64)> {
        (self.first_bin..).zip(self.bins.iter().copied())
    }

    fn middle(&self, bin: usize) -> Time {
        let shift = (bin >> PRECISION).saturating_sub(1);
        let low = ((bin - (shift << PRECISION)) as u64) << shift;
        ns(low + (1 << shift) / 2).clamp(self.min, self.max)
    }
}

/// How many of `count` values lie up to the median, from there to the 99th percentile, and above it.
pub(crate) fn summary_counts(count: u64) -> [u64; 3] {
    let [half, most] = [0.5, 0.99].map(|share| ((share * count as f64).ceil() as u64).min(count));
    [half, most - half, count - most]
}

#[inline]
fn bin_of(time: Time) -> usize {
    let nanos = time.as_nanos();
    let shift = (nanos | 1 << PRECISION).ilog2() - PRECISION;
    ((shift as usize) << PRECISION) + (nanos >> shift) as usize
}

/// What is serialized of a distribution. Times are in seconds.
#[derive(Serialize, Deserialize)]
pub(crate) struct Summary {
    pub count: u64,
    pub mean: f64,
    pub min: f64,
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

impl Serialize for Histogram {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let [min, p50, p99, max] =
            [self.min(), self.quantile(0.5), self.quantile(0.99), self.max].map(Time::as_secs_f64);
        Summary { count: self.count, mean: self.mean_seconds(), min, p50, p99, max }
            .serialize(serializer)
    }
}

/// The coarsest histogram that has the summary.
impl<'de> Deserialize<'de> for Histogram {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Summary { count, mean, min, p50, p99, max } = Summary::deserialize(deserializer)?;
        let ([min, p50, p99, max], mut histogram) =
            ([min, p50, p99, max].map(Time::from_secs_f64), Self::default());
        for (count, time) in
            summary_counts(count).into_iter().zip([p50, p99, max]).filter(|&(count, _)| count > 0)
        {
            histogram.record_many(time, count);
        }
        let sum = (mean * 1e9 * count as f64).round() as u128;
        Ok(if count == 0 { histogram } else { Self { min: min.min(max), max, sum, ..histogram } })
    }
}
