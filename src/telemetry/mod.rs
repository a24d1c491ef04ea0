//! A network's figures, for people and for monitoring.
//!
//! A [`Series`] is CSV of its figures over time, and [`HtmlReport`] writes a run as one self-contained page. `Metrics` <span class="stab portability">feature <code>metrics</code></span> publishes to any
//! recorder of the `metrics` crate. To serve Prometheus directly, see the module `server`.

pub(crate) mod connections;
mod conversations;
pub(crate) mod csv;
#[cfg(feature = "metrics")]
mod exposition;
pub(crate) mod figures;
#[cfg(feature = "metrics")]
mod metrics;
mod observers;
mod page;
#[cfg(feature = "proxy")]
mod pcap;
#[cfg(feature = "http")]
mod prometheus;
pub(crate) mod results;
pub(crate) mod series;
mod table;
mod trace;

#[cfg(feature = "metrics")]
pub use self::metrics::Metrics;
#[cfg(feature = "http")]
pub(crate) use self::metrics::Snapshot;
#[cfg(feature = "http")]
pub(crate) use exposition::Recent;
pub use page::HtmlReport;
#[cfg(feature = "http")]
pub(crate) use page::{Board, SCRIPT};
pub(crate) use page::{CHART_SCRIPT, STYLE, data_element};
#[cfg(feature = "http")]
pub(crate) use prometheus::Prometheus;
pub use series::Series;
pub(crate) use table::write_columns;
