//! The benchmarks behind `docs/performance.md`.
//!
//! `cargo bench` runs them all, and `cargo bench -- queue pacing` just those. A machine's speed
//! drifts, so each takes turns with what it is compared to, and the ratios are what to read.

mod fabric;
mod fast;
mod live;
mod measure;
mod memory;
mod metrics;
mod pacing;
mod queue;
mod workload;

const BENCHMARKS: [(&str, fn()); 7] = [
    ("queue", queue::run),
    ("fast", fast::run),
    ("fabric", fabric::run),
    ("metrics", metrics::run),
    ("memory", memory::run),
    ("pacing", pacing::run),
    ("live", live::run),
];

fn main() {
    let args: Vec<_> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    if let [flag, case] = &args[..]
        && flag == memory::CHILD_FLAG
    {
        return memory::run_child(case);
    }
    let names = BENCHMARKS.map(|(name, _)| name);
    if let Some(unknown) = args.iter().find(|arg| !names.contains(&arg.as_str())) {
        eprintln!("there is no benchmark `{unknown}`; choose from: {}", names.join(", "));
        std::process::exit(2);
    }
    for (name, run) in BENCHMARKS {
        if args.is_empty() || args.iter().any(|arg| arg == name) {
            println!("\n## {name}\n");
            run();
        }
    }
}
