//! Peak resident memory of networks built through the API, each in a process of its own.

use std::process::Command;

use wirepace::Clock;

use crate::measure::{output_of, print_titles, seconds};
use crate::workload::{LINE, MANY, Workload};

pub const CHILD_FLAG: &str = "--memory-of";

fn cases() -> [(&'static str, Workload); 4] {
    [
        ("`line`", LINE),
        ("`many`", MANY),
        ("`many`, ten times longer", MANY.times(10)),
        (
            "A million nodes: 100,000 paths, 5 packets each",
            Workload { paths: 100_000, packets_per_path: 5, ..MANY },
        ),
    ]
}

pub fn run_child(case: &str) {
    let (name, workload) = cases()[case.parse::<usize>().unwrap()];
    let elapsed =
        seconds(|| workload.check(workload.build().run(Clock::fast(), None).unwrap().delivered()));
    let status = std::fs::read_to_string("/proc/self/status").expect("this benchmark needs Linux");
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    let megabytes = peak.trim().parse::<f64>().unwrap() * 1024.0 / 1e6;
    println!("| {name} | {megabytes:.1} | {elapsed:.2} |");
}

pub fn run() {
    print_titles(&["Network", "Peak MB", "Seconds to build and run"]);
    for case in 0..cases().len() {
        let mut child = Command::new(std::env::current_exe().unwrap());
        print!("{}", output_of(child.arg(CHILD_FLAG).arg(case.to_string())));
    }
}
