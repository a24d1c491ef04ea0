//! A network's figures, for people and for monitoring.
//!
//! [`HtmlReport`] writes a run as one self-contained page. `Metrics` <span class="stab portability">feature <code>metrics</code></span> publishes to any
//! recorder of the `metrics` crate. To serve Prometheus directly, see the module `server`.

pub(crate) mod csv;
#[cfg(feature = "metrics")]
mod metrics;
mod page;
#[cfg(feature = "proxy")]
mod pcap;
#[cfg(feature = "http")]
mod prometheus;
pub(crate) mod results;
#[cfg(feature = "metrics")]
mod series;
mod table;
mod trace;

#[cfg(feature = "metrics")]
pub use self::metrics::Metrics;
#[cfg(feature = "http")]
pub(crate) use self::metrics::Snapshot;
pub use page::HtmlReport;
pub(crate) use page::STYLE;
#[cfg(feature = "http")]
pub(crate) use page::{Board, SCRIPT};
#[cfg(feature = "http")]
pub(crate) use prometheus::Prometheus;
pub(crate) use table::write_columns;
