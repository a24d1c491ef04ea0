//! How a sweep scales over cores, and what it adds to a run.

use wirepace::{Clock, Scenario, Sweep};

use crate::measure::{medians, seconds};

fn scenario(packets: u64) -> Scenario {
    let text = format!(
        "nodes:
  a: {{type: endpoint}}
  link: {{type: restrict, rate: 10Mbit/s}}
  wan: {{type: channel, delay: 20ms}}
  b: {{type: endpoint}}
chains: [[a, link, wan, b]]
traffic: [{{from: a, interval: {{exponential: 1ms}}, count: {packets}}}]"
    );
    Scenario::parse(&text).unwrap()
}

/// The seconds that ten points take, to the last table.
pub fn time(packets: u64, runs: u64, threads: usize) -> f64 {
    let losses = (0..10).map(|percent| format!("{percent}%"));
    let sweep = Sweep::of_scenario(scenario(packets)).vary("nodes.wan.loss", losses);
    let (sweep, folder) = (sweep.seeds(runs / 10).threads(threads), tempfile::tempdir().unwrap());
    seconds(|| assert_eq!(sweep.run(&folder).unwrap().tally().failed(), 0))
}

pub fn run() {
    let [gain] = medians(9, || [time(300_000, 40, 1) / time(300_000, 40, 2)]);
    println!("Two threads are {gain:.2} times as fast as one.");
    let tiny = scenario(10);
    let alone = |_| _ = tiny.build().unwrap().run(Clock::fast(), None).unwrap();
    let [swept, bare] =
        medians(5, || [time(10, 10_000, 1), seconds(|| (0..10_000).for_each(alone))]);
    println!(
        "Each of 10,000 tiny runs takes {:.0} µs in a sweep, and {:.0} µs alone.",
        swept * 100.0,
        bare * 100.0
    );
}
