use std::collections::BTreeSet;
use std::fmt;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use metrics::{Label, Recorder};

use super::exposition::{Exposition, Recent};
use crate::graph::{Network, NodeId, Report, Target};

/// Publishes a network's figures to a recorder of the [`metrics`] crate: about four times a second,
/// and at the end of each run. The work is done on a thread of its own.
/// <span class="stab portability">feature <code>metrics</code></span>
///
/// To serve them to Prometheus with no recorder of your own, use `serve` instead.
///
/// ```
/// # let mut network = wirepace::Network::builder().build()?;
/// wirepace::Metrics::global().network("lab").attach(&mut network)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Metrics {
    recorder: Option<Arc<dyn Recorder + Send + Sync>>,
    network: Option<String>,
    nodes: Vec<Target>,
    /// Is given each report, once that is published.
    listener: Option<Box<dyn Fn(Arc<Report>) + Send>>,
}

impl Metrics {
    /// Unless [`nodes`](Self::nodes) chooses some, the first so many export.
    pub const DEFAULT_NODES: usize = 1000;

    /// To the process's global recorder, which must be installed before [`attach`](Self::attach).
    ///
    /// Every series has a label `network`, which keeps one network's figures from another's. It is
    /// `1`, `2`, … unless [`network`](Self::network) names it.
    pub fn global() -> Self {
        static ATTACHED: AtomicU64 = AtomicU64::new(1);
        let network = Some(ATTACHED.fetch_add(1, Ordering::Relaxed).to_string());
        Self { recorder: None, network, nodes: Vec::new(), listener: None }
    }

    /// To `recorder`, with a `network` label as in [`global`](Self::global).
    pub fn to(recorder: Arc<dyn Recorder + Send + Sync>) -> Self {
        Self { recorder: Some(recorder), ..Self::global() }
    }

    /// To a recorder that no other network uses, so that no label is needed.
    #[cfg(feature = "http")]
    pub(crate) fn alone(
        recorder: Arc<dyn Recorder + Send + Sync>,
        listener: impl Fn(Arc<Report>) + Send + 'static,
    ) -> Self {
        Self {
            recorder: Some(recorder),
            network: None,
            nodes: Vec::new(),
            listener: Some(Box::new(listener)),
        }
    }

    /// Sets the `network` label. Networks that are given the same one add up.
    #[must_use]
    pub fn network(self, name: impl Into<String>) -> Self {
        Self { network: Some(name.into()), ..self }
    }

    /// Has only these nodes, or those with these tags, export series of their own.
    #[must_use]
    pub fn nodes<T: Into<Target>>(mut self, nodes: impl IntoIterator<Item = T>) -> Self {
        self.nodes.extend(nodes.into_iter().map(T::into));
        self
    }

    fn choose(&self, network: &Network) -> Result<Vec<NodeId>, String> {
        if self.nodes.is_empty() {
            return Ok(network.ids().take(Self::DEFAULT_NODES).collect());
        }
        let chosen = self.nodes.iter().map(|node| network.select(node));
        Ok(BTreeSet::from_iter(chosen.collect::<Result<Vec<_>, _>>()?.concat())
            .into_iter()
            .collect())
    }

    /// Publishes `network`'s figures from now until it is dropped. Fails if a chosen node is not
    /// known, or no thread can be started.
    pub fn attach(self, network: &mut Network) -> io::Result<()> {
        let (reports, received) = mpsc::sync_channel::<Job>(1);
        let unknown =
            |cause| io::Error::new(io::ErrorKind::NotFound, format!("for metrics, {cause}"));
        let chosen = self
            .choose(network)
            .map_err(unknown)?
            .into_iter()
            .map(|node| (node, network.kind_of(node)))
            .collect();
        let mut series =
            Exposition::new(self.network.map(|name| Label::new("network", name)), chosen);
        let work = move || {
            let mut recent = Recent::default();
            for (report, _done) in received {
                let mut publish =
                    |recorder: &dyn Recorder| series.publish(recorder, report.clone(), &mut recent);
                match &self.recorder {
                    Some(recorder) => publish(&**recorder),
                    None => metrics::with_recorder(publish),
                }
                if let Some(listener) = &self.listener {
                    listener(report);
                }
            }
        };
        let thread = thread::Builder::new().name("wirepace-metrics".to_owned()).spawn(work)?;
        let publisher = Publisher(Some((reports, thread)));
        publisher.publish(network);
        network.on_progress(move |network| publisher.publish(network));
        Ok(())
    }
}

impl fmt::Debug for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Metrics").field("network", &self.network).finish_non_exhaustive()
    }
}

/// A network's figures at one moment, for a recorder that has none of its earlier ones.
#[cfg(feature = "http")]
pub(crate) struct Snapshot(Report, Vec<(NodeId, &'static str)>);

#[cfg(feature = "http")]
impl Snapshot {
    pub fn of(network: &Network) -> Self {
        Self(network.report(), network.ids().map(|node| (node, network.kind_of(node))).collect())
    }

    pub fn publish(self, recorder: &dyn Recorder, label: Label, recent: &mut Recent) {
        Exposition::new(Some(label), self.1).publish(recorder, Arc::new(self.0), recent);
    }
}

/// A report, and a sender that is dropped once it is published.
type Job = (Arc<Report>, mpsc::Sender<()>);

struct Publisher(Option<(SyncSender<Job>, JoinHandle<()>)>);

impl Publisher {
    fn publish(&self, network: &Network) {
        let Some((reports, _)) = &self.0 else { return };
        let (done, published) = mpsc::channel();
        let job = (Arc::new(network.report()), done);
        if network.is_running() {
            // A slow recorder misses a report, which the next makes up for. It never delays the
            // run.
            _ = reports.try_send(job);
        } else if reports.send(job).is_ok() {
            _ = published.recv();
        }
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        if let Some((reports, thread)) = self.0.take() {
            drop(reports);
            // A recorder's panic has been printed, and has only ended the publishing.
            _ = thread.join();
        }
    }
}
