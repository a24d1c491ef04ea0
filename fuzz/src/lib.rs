//! What the fuzzers share. `fuzz/run` starts one.

use std::path::Path;
use std::sync::LazyLock;

use wirepace::*;

pub const MAX_EVENTS: u64 = 300;

/// A folder for the inputs that must be files.
pub fn scratch() -> &'static Path {
    static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());
    FOLDER.path()
}

/// What has been accepted must also run, and print.
pub fn run_a_little(mut network: Network) {
    while network.events() < MAX_EVENTS && network.step() == Ok(Step::Ran) {}
    let report = network.report();
    assert!(report.delivered() + report.dropped() <= report.created(), "{report}");
    _ = report.to_string();
}

pub fn send_through(node: impl Node) {
    let mut net = Network::builder();
    let source = Endpoint::new().traffic(Traffic::every(us(300)).ecn(true).count(20));
    net.chain().node(source).node(node).node(Endpoint::new());
    run_a_little(net.build().unwrap());
}

pub fn try_scenario(scenario: Result<Scenario, ScenarioError>) {
    // No input may open a socket or a device.
    let is_live = |(_, kind, _): (_, &str, _)| ["udp", "tcp", "tun"].contains(&kind);
    match scenario.and_then(|scenario| Ok((scenario.check()?, scenario))) {
        Ok((outline, _)) if outline.nodes().any(is_live) => {}
        Ok((_, scenario)) => {
            run_a_little(scenario.builder().unwrap().max_in_flight(10_000).build().unwrap())
        }
        Err(error) => assert!(!error.to_string().is_empty()),
    }
}
