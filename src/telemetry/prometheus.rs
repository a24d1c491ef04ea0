//! A recorder that renders in Prometheus's text format.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, LazyLock, Mutex};

use indexmap::IndexMap;
use metrics::{
    Counter, Gauge, Histogram, HistogramFn, Key, KeyName, Label, Metadata, Recorder, SharedString,
    Unit,
};
use metrics_exporter_prometheus::formatting::{
    sanitize_metric_name, write_help_line, write_metric_line, write_type_line,
};
use metrics_exporter_prometheus::{LabelSet, PrometheusBuilder, PrometheusRecorder};

use crate::engine::lock;

/// Upper bounds. A user's values may be sizes or counts, and have them all.
const BOUNDS: [f64; 46] = [
    1e-6, 2.5e-6, 5e-6, 1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025,
    0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 25.0, 50.0, 100.0, 250.0, 500.0, 1e3, 2.5e3, 5e3,
    1e4, 2.5e4, 5e4, 1e5, 2.5e5, 5e5, 1e6, 2.5e6, 5e6, 1e7, 2.5e7, 5e7, 1e8, 2.5e8, 5e8, 1e9,
];
/// A name that ends so has the bounds up to this many seconds.
const TIMES: (&str, f64) = ("_seconds", 100.0);

/// The exporter's recorder, with histograms of our own: the exporter's store every sample until it
/// is scraped, and a fast run has millions a second. These take a count in one step, in fixed
/// memory.
pub(crate) struct Prometheus {
    exporter: PrometheusRecorder,
    histograms: Mutex<BTreeMap<String, Family>>,
}

#[derive(Clone, Default)]
struct Family {
    help: SharedString,
    series: IndexMap<Key, Arc<Buckets>>,
}

#[derive(Default)]
struct Buckets(Mutex<Counts>);

#[derive(Clone, Copy)]
struct Counts {
    /// The last is for values above every bound.
    by_bound: [u64; BOUNDS.len() + 1],
    sum: f64,
}

impl Default for Counts {
    fn default() -> Self {
        Self { by_bound: [0; _], sum: 0.0 }
    }
}

impl Prometheus {
    /// The process's global recorder, which the first call installs.
    pub fn global() -> io::Result<Arc<Self>> {
        static INSTALLED: LazyLock<Option<Arc<Prometheus>>> = LazyLock::new(|| {
            let recorder = Arc::new(Prometheus::new());
            metrics::set_global_recorder(recorder.clone()).ok().map(|()| recorder)
        });
        let cause = "another global recorder is installed; remove it, or publish to it with `Metrics::global`";
        INSTALLED.clone().ok_or_else(|| io::Error::new(io::ErrorKind::AlreadyExists, cause))
    }

    pub fn new() -> Self {
        Self { exporter: PrometheusBuilder::new().build_recorder(), histograms: Mutex::default() }
    }

    pub fn render(&self) -> String {
        let mut text = self.exporter.handle().render();
        let families = lock(&self.histograms).clone();
        for (name, family) in families.iter().filter(|(_, family)| !family.series.is_empty()) {
            if !family.help.is_empty() {
                write_help_line(&mut text, name, None, None, &family.help);
            }
            write_type_line(&mut text, name, None, None, "histogram");
            for (key, buckets) in &family.series {
                let counts = *lock(&buckets.0);
                counts.write(
                    &mut text,
                    name,
                    &LabelSet::from_key_and_global(key, &IndexMap::new()),
                );
            }
        }
        text
    }
}

impl Counts {
    fn write(&self, text: &mut String, name: &str, labels: &LabelSet) {
        let most = if name.ends_with(TIMES.0) { TIMES.1 } else { f64::INFINITY };
        let mut below = 0;
        for (bound, count) in BOUNDS.iter().zip(self.by_bound).filter(|(bound, _)| **bound <= most)
        {
            below += count;
            write_metric_line(text, name, Some("bucket"), labels, Some(("le", bound)), below, None);
        }
        let total: u64 = self.by_bound.iter().sum();
        write_metric_line(text, name, Some("bucket"), labels, Some(("le", "+Inf")), total, None);
        write_metric_line::<&str, _>(text, name, Some("sum"), labels, None, self.sum, None);
        write_metric_line::<&str, _>(text, name, Some("count"), labels, None, total, None);
    }
}

/// The exporter takes a backslash before a quote or a backslash to be an escape already, which
/// would change a name. Doubling them all makes each stand for itself.
fn verbatim(key: &Key) -> Key {
    let double =
        |label: &Label| Label::new(label.key().to_owned(), label.value().replace('\\', "\\\\"));
    Key::from_parts(key.name().to_owned(), key.labels().map(double).collect::<Vec<_>>())
}

impl Recorder for Prometheus {
    fn describe_counter(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.exporter.describe_counter(name, unit, help);
    }

    fn describe_gauge(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.exporter.describe_gauge(name, unit, help);
    }

    fn describe_histogram(&self, name: KeyName, _: Option<Unit>, help: SharedString) {
        lock(&self.histograms).entry(sanitize_metric_name(name.as_str())).or_default().help = help;
    }

    fn register_counter(&self, key: &Key, metadata: &Metadata<'_>) -> Counter {
        self.exporter.register_counter(&verbatim(key), metadata)
    }

    fn register_gauge(&self, key: &Key, metadata: &Metadata<'_>) -> Gauge {
        self.exporter.register_gauge(&verbatim(key), metadata)
    }

    fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> Histogram {
        let mut families = lock(&self.histograms);
        let family = families.entry(sanitize_metric_name(key.name())).or_default();
        Histogram::from_arc(family.series.entry(verbatim(key)).or_default().clone())
    }
}

impl HistogramFn for Buckets {
    fn record(&self, value: f64) {
        self.record_many(value, 1);
    }

    fn record_many(&self, value: f64, count: usize) {
        let mut counts = lock(&self.0);
        counts.by_bound[BOUNDS.partition_point(|&bound| bound < value)] += count as u64;
        counts.sum += value * count as f64;
    }
}
