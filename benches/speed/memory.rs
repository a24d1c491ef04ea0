//! Peak resident memory of networks, each in a process of its own.

use std::process::Command;

use wirepace::{Clock, Scenario};

use crate::measure::{output_of, peak_megabytes, print_titles, seconds};
use crate::workload::{LINE, MANY, Workload};

pub const CHILD_FLAG: &str = "--memory-of";

const CASES: [(&str, fn()); 19] = [
    ("`line`", || run_paths(LINE)),
    ("`many`", || run_paths(MANY)),
    ("`many`, ten times longer", || run_paths(MANY.times(10))),
    ("A million nodes: 100,000 paths, 5 packets each", || {
        run_paths(Workload { paths: 100_000, packets_per_path: 5, ..MANY });
    }),
    ("A scenario file of 10,000 nodes", || run_file(1000)),
    ("The same, of 100,000", || run_file(10_000)),
    ("A constraint that always fails, 1 million times", || crate::steering::run_failing(1_000_000)),
    ("The same, 10 million times", || crate::steering::run_failing(10_000_000)),
    ("A million threads through eight functions on two hosts", || {
        crate::functions::run_threads(1_000_000)
    }),
    ("The same, 4 million", || crate::functions::run_threads(4_000_000)),
    ("A sweep of 10,000 tiny runs", || _ = crate::sweep::time(10, 10_000, 0)),
    ("The same, 100,000", || _ = crate::sweep::time(10, 100_000, 0)),
    ("A fat-tree of 11,664 hosts, a packet from each", crate::fabric::run_fat_tree),
    ("A fat-tree of 8,192 hosts, 1 MiB of TCP from each", || {
        let mut network =
            Scenario::parse(&crate::scenarios::fast_fat_tree(32)).unwrap().build().unwrap();
        let report = network.run(Clock::fast(), None).unwrap();
        assert!(report.connections().all(|(_, flow)| flow.completed() == 1));
    }),
    ("A topology of 10,000 routers, 1,000 routes", crate::fabric::run_topology),
    ("100,000 TCP connections open at once, between requests", || {
        crate::tcp::run_open_at_once(100_000)
    }),
    ("The same, all sending", || crate::tcp::run_busy_at_once(100_000)),
    ("100,000 short TCP connections in turn", || crate::tcp::run_in_turn(100_000)),
    ("The same, a million", || crate::tcp::run_in_turn(1_000_000)),
];

fn run_paths(workload: Workload) {
    workload.check(workload.build().run(Clock::fast(), None).unwrap().delivered());
}

fn run_file(paths: u64) {
    let workload = Workload { paths, packets_per_path: 1, ..MANY };
    let mut network = Scenario::parse(&workload.scenario("end")).unwrap().build().unwrap();
    assert_eq!(network.run(Clock::fast(), None).unwrap().created(), paths);
}

pub fn run_child(case: &str) {
    let (name, run) = CASES[case.parse::<usize>().unwrap()];
    let elapsed = seconds(run);
    let megabytes = peak_megabytes(std::process::id());
    println!("| {name} | {megabytes:.1} | {elapsed:.2} |");
}

pub fn run() {
    print_titles(&["Network", "Peak MB", "Seconds to build and run"]);
    for case in 0..CASES.len() {
        let mut child = Command::new(std::env::current_exe().unwrap());
        print!("{}", output_of(child.arg(CHILD_FLAG).arg(case.to_string())));
    }
}
