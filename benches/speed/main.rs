//! The benchmarks behind `docs/performance.md`.
//!
//! `cargo bench` runs all but the soak, and `cargo bench -- queue pacing` just those. A machine's speed
//! drifts, so each takes turns with what it is compared to, and the ratios are what to read.

mod datacentre;
#[cfg(target_os = "linux")]
mod datagrams;
mod fabric;
mod fast;
mod functions;
#[cfg(target_os = "linux")]
mod kernel;
mod live;
mod measure;
mod memory;
mod metrics;
mod mm1;
mod pacing;
mod proxy;
mod queue;
mod release;
mod scale;
mod scenarios;
#[cfg(target_os = "linux")]
mod shell;
mod sim;
mod soak;
mod steering;
mod sweep;
mod tcp;
mod toxiproxy;
mod workload;

const BENCHMARKS: &[(&str, fn())] = &[
    ("queue", queue::run),
    ("fast", fast::run),
    ("release", release::run),
    ("datacentre", datacentre::run),
    ("fabric", fabric::run),
    ("tcp", tcp::run),
    ("sim", sim::run),
    ("metrics", metrics::run),
    ("steering", steering::run),
    ("mm1", mm1::run),
    ("sweep", sweep::run),
    ("memory", memory::run),
    ("scale", scale::run),
    ("pacing", pacing::run),
    ("live", live::run),
    ("proxy", proxy::run),
    #[cfg(target_os = "linux")]
    ("datagrams", datagrams::run),
    ("toxiproxy", toxiproxy::run),
    #[cfg(target_os = "linux")]
    ("shell", shell::run),
    #[cfg(target_os = "linux")]
    ("kernel", kernel::run),
    ("soak", soak::run),
];

fn main() {
    let args: Vec<_> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    if let [flag, case] = &args[..]
        && flag == memory::CHILD_FLAG
    {
        return memory::run_child(case);
    }
    #[cfg(target_os = "linux")]
    if args == [shell::CHILD_FLAG] {
        return shell::run_child();
    }
    #[cfg(target_os = "linux")]
    if args.first().is_some_and(|flag| flag == soak::lab::CHILD_FLAG) {
        return soak::lab::run_child(&args[1..]);
    }
    let names: Vec<_> = BENCHMARKS.iter().map(|&(name, _)| name).collect();
    if let Some(unknown) = args.iter().find(|arg| !names.contains(&arg.as_str())) {
        eprintln!("there is no benchmark `{unknown}`; choose from: {}", names.join(", "));
        std::process::exit(2);
    }
    for (name, run) in BENCHMARKS {
        if args.is_empty() && *name != "soak" || args.iter().any(|arg| arg == name) {
            println!("\n## {name}\n");
            run();
        }
    }
}
