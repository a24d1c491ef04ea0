//! Showing what a network does: a report as a table, metrics, traces and captures.

pub(crate) mod csv;
#[cfg(feature = "metrics")]
mod metrics;
mod page;
#[cfg(feature = "live")]
mod pcap;
#[cfg(feature = "server")]
mod prometheus;
pub(crate) mod results;
#[cfg(feature = "metrics")]
mod series;
mod table;
mod trace;

#[cfg(feature = "metrics")]
pub use self::metrics::Metrics;
pub use page::HtmlReport;
pub(crate) use page::STYLE;
#[cfg(feature = "server")]
pub(crate) use page::{Board, SCRIPT};
#[cfg(feature = "server")]
pub(crate) use prometheus::Prometheus;
pub(crate) use table::write_columns;
