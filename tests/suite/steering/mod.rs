//! Monitors, constraints and rules.

mod actions;
pub mod files;
mod monitors;
mod rules;

use wirepace::*;

/// `source`, `node`, `sink` in a row, with a packet of each size at each time in ms.
fn scripted(sends: &[(u64, u64)], node: impl Node) -> Builder {
    let send = |source: Endpoint, &(time, size)| source.send_at(ms(time), Packet::new(bytes(size)));
    let mut net = Network::builder();
    net.chain()
        .named("source", sends.iter().fold(Endpoint::new(), send))
        .named("node", node)
        .named("sink", Endpoint::new());
    net
}

/// Each record's time in ms, rule and outcome.
fn outcomes(report: &Report) -> Vec<(u64, &str, &str)> {
    let records = report.steering().iter();
    records.map(|r| (r.time().as_nanos() / 1_000_000, r.rule(), r.outcome().as_str())).collect()
}
