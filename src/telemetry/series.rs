//! A run's figures over time: the differences between successive reports.

use std::io::{self, BufWriter, Write};

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::csv;
use super::figures::Span;
use crate::graph::{Network, NodeId, Report, Sampler};
use crate::settings::suggestion;
use crate::units::{Time, ms, ns};

/// A run that would have more is refused.
const MOST_SPANS: u64 = 100_000_000;

/// What [`Network::series_to`] writes. A [`Time`] converts to a series of everything.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// net.chain()
///     .node(Endpoint::new().traffic(Traffic::poisson(ms(1))))
///     .named("link", Restrict::rate(Rate::mbit(10)))
///     .node(Endpoint::new());
/// let mut network = net.build()?;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("series.csv");
/// network.series_to(wirepace::Series::every(ms(100)).of(["link"]), std::fs::File::create(&path)?)?;
/// network.run(Clock::fast(), secs(1))?;
/// assert!(std::fs::read_to_string(path)?.contains("0.3,nodes.link,max_queue_packets,"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Series {
    /// `None` is for the run's duration to decide.
    every_ns: Option<u64>,
    of: Vec<String>,
}

impl Series {
    /// One whose spans last for `period` of model time.
    pub fn every(period: Time) -> Self {
        Self { every_ns: Some(period.as_nanos()), of: Vec::new() }
    }

    /// Has it leave out all but these: nodes, tags, items of connections, observers, and names as the series gives
    /// them, such as `packets` or `measures.login`.
    #[must_use]
    pub fn of(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.of.extend(names.into_iter().map(Into::into));
        self
    }

    #[cfg(feature = "cli")]
    pub(crate) fn of_period(period: Option<Time>) -> Self {
        Self { every_ns: period.map(Time::as_nanos), of: Vec::new() }
    }

    /// For a run of that duration. With no period of its own it gets a round one, for 100 to 250 spans.
    pub(crate) fn within(&self, duration: Option<Time>) -> io::Result<Self> {
        let round = |duration: Time| {
            let most = (duration.as_nanos() / 100).max(1);
            let power = 10_u64.pow(most.ilog10());
            power * [5, 2].into_iter().find(|factor| factor * power <= most).unwrap_or(1)
        };
        let every = self.every_ns.or(duration.map(round)).unwrap_or(ms(100).as_nanos());
        match duration.filter(|duration| every > 0 && duration.as_nanos() / every > MOST_SPANS) {
            Some(duration) => Err(refusal(format!(
                "a span every {} for {duration} is more than {MOST_SPANS} spans; choose longer ones",
                ns(every)
            ))),
            None => Ok(Self { every_ns: Some(every), of: self.of.clone() }),
        }
    }

    /// The nodes that it has figures of, and unless that is all, the names.
    fn choose(
        &self,
        network: &Network,
        report: &Report,
    ) -> io::Result<(Vec<NodeId>, Option<IndexSet<String>>)> {
        if self.of.is_empty() {
            return Ok((network.ids().collect(), None));
        }
        let (mut nodes, mut names) = (Vec::new(), IndexSet::new());
        for given in &self.of {
            let within =
                |section| given.strip_prefix(section).and_then(|rest: &str| rest.strip_prefix('.'));
            let [node, item, observer] =
                ["nodes", "connections", "observed"].map(|it| within(it).unwrap_or(given));
            let selected = network
                .select(&given.into())
                .or_else(|_| network.select(&node.into()))
                .unwrap_or_default();
            let is_whole_name = ["packets", NETWORK].contains(&given.as_str())
                || GROWING.into_iter().any(|it| within(it).is_some())
                || within("flows").is_some_and(|name| report.flow(name).is_some())
                || within("constraints").is_some_and(|name| report.constraint(name).is_some());
            let mut own = Vec::from_iter(is_whole_name.then(|| given.clone()));
            own.extend(report.connection(item).map(|_| format!("connections.{item}")));
            own.extend(report.observed(observer).map(|_| format!("observed.{observer}")));
            own.extend(selected.iter().flat_map(|&node| {
                ["nodes", "flows"].map(|it| format!("{it}.{}", network.name_of(node)))
            }));
            if own.is_empty() {
                let known = report.nodes().map(|(name, _)| name);
                let known = known
                    .chain(report.connections().map(|(name, _)| name))
                    .chain(report.observers().map(|(name, _)| name));
                let hint = suggestion(given, known).unwrap_or_default();
                let given = given.escape_debug();
                return Err(refusal(format!(
                    "no node, tag, item of connections or observer is named `{given}`{hint}"
                )));
            }
            nodes.extend(selected);
            names.extend(own);
        }
        nodes.sort_unstable();
        nodes.dedup();
        Ok((nodes, Some(names)))
    }
}

impl From<Time> for Series {
    fn from(period: Time) -> Self {
        Self::every(period)
    }
}

fn refusal(cause: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, cause)
}

impl Network {
    /// Calls `hook` after each `period` of model time, and at the end of each run, with the figures
    /// [since](Report::since) its last call. It adds no event, and changes no result. Fails if `period` is zero.
    pub fn on_span(
        &mut self,
        period: Time,
        mut hook: impl FnMut(&Report) + Send + 'static,
    ) -> io::Result<()> {
        self.watch_spans(period, self.report(), move |span: Span| hook(span.report))
    }

    /// Writes CSV with the columns `time`, `name`, `figure` and `value` as the run goes on. A row has a figure of the
    /// span that ends at that time. Fails if a name is not known; and if a write fails, so does the run.
    pub fn series_to(
        &mut self,
        series: impl Into<Series>,
        output: impl Write + Send + 'static,
    ) -> io::Result<()> {
        let (series, report) = (series.into().within(None)?, self.report());
        let ((nodes, names), mut output) = (series.choose(self, &report)?, BufWriter::new(output));
        output.write_all(TITLES.as_bytes())?;
        self.watch_spans(
            ns(series.every_ns.unwrap_or_default()),
            report,
            Rows { output, nodes, names },
        )
    }

    fn watch_spans(
        &mut self,
        period: Time,
        last: Report,
        sink: impl Sink + 'static,
    ) -> io::Result<()> {
        if period == Time::ZERO {
            return Err(refusal("a span must last for more than no time".into()));
        }
        let spans = Spans { period, last, sink };
        self.add_sampler(spans.end_after(self.now()), spans);
        Ok(())
    }
}

trait Sink: Send {
    fn take(&mut self, span: Span) -> io::Result<()>;

    /// What went amiss in a run that ends with `report`.
    fn warnings(&self, _report: &Report) -> Vec<String> {
        Vec::new()
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<F: FnMut(Span) + Send> Sink for F {
    fn take(&mut self, span: Span) -> io::Result<()> {
        self(span);
        Ok(())
    }
}

struct Spans<S> {
    period: Time,
    last: Report,
    sink: S,
}

impl<S: Sink> Spans<S> {
    /// Spans end at the multiples of their period.
    fn end_after(&self, time: Time) -> Time {
        self.period * (time.as_nanos() / self.period.as_nanos() + 1)
    }

    fn end_span(&mut self, network: &Network) -> io::Result<()> {
        let whole = network.report();
        let taken = self.sink.take(Span {
            report: &whole.since(&self.last),
            whole: &whole,
            is_detailed: true,
        });
        self.last = whole;
        taken
    }
}

impl<S: Sink> Sampler for Spans<S> {
    fn sample(&mut self, network: &Network) -> io::Result<Time> {
        if network.now() > self.last.time() {
            self.end_span(network)?;
        }
        Ok(self.end_after(network.now()))
    }

    fn flush(&mut self, network: &Network) -> io::Result<()> {
        let has_moved = (network.now(), network.events()) > (self.last.time(), self.last.events());
        if has_moved && !network.is_running() {
            self.end_span(network)?;
        }
        if !network.is_running() {
            self.sink
                .warnings(&self.last)
                .into_iter()
                .for_each(|warning| network.handle().warn(warning));
        }
        self.sink.flush()
    }
}

pub(crate) const TITLES: &str = "time,name,figure,value\n";
/// The name of the figures that are of no part.
const NETWORK: &str = "network";
/// The parts of a report whose names are known only as they come.
const GROWING: [&str; 2] = ["measures", "numbers"];

struct Rows<W: Write> {
    output: BufWriter<W>,
    nodes: Vec<NodeId>,
    names: Option<IndexSet<String>>,
}

impl<W: Write + Send> Sink for Rows<W> {
    fn take(&mut self, span: Span) -> io::Result<()> {
        let (time, mut written) = (span.report.time().as_secs_f64().to_string(), Ok(()));
        span.visit(&self.nodes, &mut |name, figure, value| {
            let name = if name.is_empty() { NETWORK } else { name };
            if written.is_ok() && self.names.as_ref().is_none_or(|names| names.contains(name)) {
                let (name, figure) = (csv::cell(name), figure.to_string());
                written = writeln!(self.output, "{time},{name},{},{value}", csv::cell(&figure));
            }
        });
        written
    }

    fn warnings(&self, report: &Report) -> Vec<String> {
        let never_came = |name: &&String| match name.split_once('.') {
            Some(("measures", own)) => report.measure(own).is_none(),
            Some(("numbers", own)) => report.number(own).is_none(),
            _ => false,
        };
        let missing = self.names.iter().flatten().filter(never_came);
        missing
            .map(|name| {
                format!(
                    "the series has no rows of `{}`, which never had a value",
                    name.escape_debug()
                )
            })
            .collect()
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
