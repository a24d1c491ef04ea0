//! What a monitor reads of an item of connections.

use super::Watch;
use crate::graph::{ConnectionReport, Network};

/// One item, and what the monitor last saw of it.
pub(super) struct ItemReader {
    pub item: usize,
    /// It changes whenever there is something new to read.
    version: Option<u64>,
}

impl ItemReader {
    pub fn new(name: &str, network: &Network) -> Result<Self, String> {
        Ok(Self { item: network.find_connections(name)?, version: None })
    }

    /// The value, if there is one yet, and whether it is new. For the goodput it is the bits since the last reading.
    #[inline]
    pub fn read(&mut self, watch: Watch, network: &Network) -> (Option<f64>, bool) {
        network
            .read_connections(self.item, |item| self.read_report(watch, item))
            .unwrap_or_default()
    }

    fn read_report(&mut self, watch: Watch, item: &ConnectionReport) -> (Option<f64>, bool) {
        let (version, timings) = match watch {
            Watch::Rtt => (item.rtt().count(), Some(&item.rtt)),
            Watch::Completion => (item.completion().count(), Some(&item.completion)),
            Watch::Exchange => (item.exchange().count(), Some(&item.exchange)),
            Watch::CongestionWindow => (item.window().as_bytes(), None),
            Watch::Retransmits => (item.retransmits(), None),
            Watch::Timeouts => (item.timeouts(), None),
            Watch::Open => (item.open(), None),
            Watch::Failed => (item.failed(), None),
            _ => ((item.delivered() + item.returned()).as_bytes(), None),
        };
        let before = self.version.replace(version);
        let value = match timings {
            Some(timings) => (version > 0).then(|| timings.latest.as_secs_f64()),
            None if watch == Watch::Goodput => Some((version - before.unwrap_or(0)) as f64 * 8.0),
            None => Some(version as f64),
        };
        (value, before != Some(version))
    }
}
