//! The results file of pces.

use std::fmt;
use std::sync::{Arc, Mutex};

use indexmap::IndexMap;

use super::csv;
use crate::engine::lock;
use crate::graph::{Activity, Network, Record, Topic};
use crate::units::Time;

/// Every value of every measure, for a results file in the form of pces. Values are grouped by their
/// measure and by the functions that their thread passed, so one name can have several rows.
///
/// It takes 8 bytes for each value.
pub struct PcesResults(Arc<Mutex<Groups>>);

/// By name and path: the pattern that the first thread carried, and the values.
type Groups = IndexMap<String, IndexMap<u64, (String, Vec<Time>)>>;

/// The columns that end each row of a [`PcesResults`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResultForm {
    /// A row for each value.
    Samples,
    /// The mean and the standard deviation.
    Mean,
    /// The mean of batch means, and half its 95% confidence interval.
    Interval {
        /// Values in each batch.
        batch: usize,
        /// Batches left out at the start.
        skip: usize,
    },
    /// The least, the quartiles and the most.
    Range,
}

impl PcesResults {
    /// Starts to gather from `network`.
    pub fn attach(network: &mut Network) -> Self {
        let groups = Arc::new(Mutex::new(Groups::new()));
        let gathered = groups.clone();
        network.listen(&[Topic::Measure], move |record: &Record| {
            let Activity::Measure(measured) = record.activity else { return };
            let mut groups = lock(&gathered);
            let paths = groups.entry(measured.name.to_owned()).or_default();
            paths
                .entry(measured.path)
                .or_insert_with(|| (measured.carried.into(), Vec::new()))
                .1
                .push(measured.value);
        });
        Self(groups)
    }

    /// The header line, and the rows. `unit` is a name and a time, such as `("msec", ms(1))`.
    /// `carried` titles a column with the pattern that the threads carried as their destination.
    pub fn csv(
        &self,
        experiment: &str,
        symbols: &[(&str, &str)],
        carried: Option<&str>,
        form: ResultForm,
        unit: (&str, Time),
    ) -> (String, String) {
        let titles = ["Experiment", "MeasureName"]
            .into_iter()
            .chain(carried)
            .chain(symbols.iter().map(|&(symbol, _)| symbol));
        let header = csv::line(titles.map(String::from).chain(form.titles(unit.0)));
        let mut rows = String::new();
        for (name, paths) in lock(&self.0).iter() {
            for (pattern, times) in paths.values() {
                let start = [experiment, name].into_iter().chain(carried.map(|_| pattern.as_str()));
                let start = start.chain(symbols.iter().map(|&(_, value)| value)).map(String::from);
                let values =
                    times.iter().map(|time| time.as_nanos() as f64 / unit.1.as_nanos() as f64);
                for (count, figures) in form.endings(values.collect()) {
                    rows += &csv::line(
                        start
                            .clone()
                            .chain([count.to_string()])
                            .chain(figures.into_iter().map(six_digits)),
                    );
                }
            }
        }
        (header, rows)
    }
}

impl fmt::Debug for PcesResults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PcesResults").finish_non_exhaustive()
    }
}

impl ResultForm {
    fn titles(self, unit: &str) -> Vec<String> {
        let titles: &[&str] = match self {
            Self::Samples => &["Index", "Sample()"],
            Self::Mean => &["Samples", "Mean()", "StdDev"],
            Self::Interval { .. } => &["Samples", "Mean()", "CI"],
            Self::Range => &["Samples", "Min()", "Q1", "Q2", "Q3", "Max()"],
        };
        titles.iter().map(|title| title.replace("()", &format!("({unit})"))).collect()
    }

    /// Each row's count or index, and its figures. There is at least one value.
    fn endings(self, mut values: Vec<f64>) -> Vec<(usize, Vec<f64>)> {
        let count = values.len();
        match self {
            Self::Samples => (1..).zip(values.into_iter().map(|value| vec![value])).collect(),
            Self::Mean => vec![(count, mean_and_deviation(&values).into())],
            Self::Interval { batch, skip } => {
                let batches = values.chunks_exact(batch.max(1)).skip(skip);
                let means: Vec<_> = batches.map(|batch| mean_and_deviation(batch)[0]).collect();
                let [mean, deviation] =
                    if means.is_empty() { [f64::NAN; 2] } else { mean_and_deviation(&means) };
                vec![(
                    means.len(),
                    vec![mean, 1.96 * deviation / (means.len().max(2) as f64 - 1.0).sqrt()],
                )]
            }
            Self::Range => {
                values.sort_by(f64::total_cmp);
                let median =
                    |part: &[f64]| part[(part.len() - 1) / 2].midpoint(part[part.len() / 2]);
                let half = (count / 2).max(1);
                let [lower, middle, upper] =
                    [&values[..half], &values, &values[count - half..]].map(median);
                vec![(count, vec![values[0], lower, middle, upper, values[count - 1]])]
            }
        }
    }
}

/// With the count as its divisor. Both are zero for no values.
fn mean_and_deviation(values: &[f64]) -> [f64; 2] {
    let (count, first) = (values.len().max(1) as f64, values.first().copied().unwrap_or(0.0));
    // From the first, so that equal values deviate by exactly nothing.
    let mean = first + values.iter().map(|value| value - first).sum::<f64>() / count;
    [mean, (values.iter().fold(0.0, |sum, value| sum + (value - mean).powi(2)) / count).sqrt()]
}

/// As C's `%g` prints it; and nothing for NaN, which stands for no value.
fn six_digits(value: f64) -> String {
    if value.is_nan() {
        return String::new();
    }
    // Whole nanoseconds can lie exactly half-way, and a double a hair below.
    let rounded = format!("{:.5e}", value * (1.0 + 1e-14));
    let (digits, exponent) = rounded.split_once('e').unwrap_or_default();
    match exponent.parse().unwrap_or(0) {
        -4..6 => rounded.parse().unwrap_or(value).to_string(),
        exponent => {
            format!("{}e{exponent:+03}", digits.trim_end_matches('0').trim_end_matches('.'))
        }
    }
}
