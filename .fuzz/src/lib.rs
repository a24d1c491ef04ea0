//! What the fuzzers share. `.fuzz/run` starts one.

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

/// Half the time, swaps one number for an extreme and keeps its unit. Flipped bytes seldom leave a file valid.
pub fn mutate(data: &mut [u8], size: usize, max_size: usize, seed: u32) -> usize {
    const EXTREMES: &str = "0 1 2 -1 0.000000001 0.999999999 1e-300 1e300 255 65536 1000000 4294967295 \
        4294967296 18446744073 18446744073709 18446744073709551 9223372036854775808 18446744073709551615";
    let (mut rng, mut text) = (Rng::new(seed.into()), data[..size].to_vec());
    let is_number = |byte: &u8| byte.is_ascii_digit() || *byte == b'.';
    let starts_number = |&at: &usize| is_number(&text[at]) && b" [,\"".contains(&text[at - 1]);
    let starts: Vec<_> = (1..size).filter(starts_number).collect();
    if starts.is_empty() || rng.chance(0.5) {
        return libfuzzer_sys::fuzzer_mutate(data, size, max_size);
    }
    let extremes: Vec<_> = EXTREMES.split(' ').collect();
    let start = starts[rng.below(starts.len() as u64) as usize];
    let end = start + text[start..].iter().copied().take_while(is_number).count();
    text.splice(start..end, extremes[rng.below(extremes.len() as u64) as usize].bytes());
    text.truncate(max_size);
    data[..text.len()].copy_from_slice(&text);
    text.len()
}
