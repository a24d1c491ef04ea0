//! How late paced events are, beside a bare spin loop, and how much traffic keeps time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use wirepace::{Clock, Histogram, Network, ms, ns};

use crate::measure::{print_titles, with_cpu};
use crate::workload::{LINE, Workload};

/// A machine's noise changes from second to second, so the waits take many short turns.
const TURNS: u32 = 100;
const DEADLINES_PER_TURN: u64 = 100;

/// Takes one turn, and returns the lateness of all its turns so far.
type Wait = Box<dyn FnMut() -> Histogram>;

fn spin_loop() -> Wait {
    let mut lateness = Histogram::default();
    Box::new(move || {
        let start = Instant::now();
        for deadline in (1..=DEADLINES_PER_TURN).map(|count| start + Duration::from_millis(count)) {
            let reached =
                std::iter::repeat_with(Instant::now).find(|&now| now >= deadline).unwrap();
            lateness.record((reached - deadline).into());
        }
        lateness.clone()
    })
}

fn paced_run(clock: Clock) -> Wait {
    let mut network = Network::builder().build().unwrap();
    network.every(ms(1), |_| {});
    Box::new(move || {
        let report = network.run(clock, network.now() + ms(DEADLINES_PER_TURN)).unwrap();
        report.run().lateness().unwrap().clone()
    })
}

fn micros(lateness: &Histogram) -> [f64; 2] {
    [0.5, 0.99].map(|fraction| lateness.quantile(fraction).as_secs_f64() * 1e6)
}

fn compare_lateness(other_core: &str) {
    let mut waits = [
        ("wirepace", paced_run(Clock::paced())),
        ("wirepace, `--spin 1ms`", paced_run(Clock::paced().spin(ms(1)))),
        ("Bare spin loop", spin_loop()),
    ];
    let mut busy = [Duration::ZERO; 3];
    for turn in 1..=TURNS {
        for ((name, wait), busy) in waits.iter_mut().zip(&mut busy) {
            let cpu = cpu_time::ThreadTime::now();
            let [p50, p99] = micros(&wait());
            *busy += cpu.elapsed();
            if turn == TURNS {
                let share = 100.0
                    * busy.div_duration_f64(Duration::from_millis(DEADLINES_PER_TURN) * TURNS);
                println!("| {other_core} | {name} | {p50:.2} | {p99:.2} | {share:.0}% |");
            }
        }
    }
}

pub fn run() {
    println!("Lateness at 1,000 events a second.\n");
    print_titles(&["Other core", "Wait", "p50, µs", "p99, µs", "Of a core"]);
    compare_lateness("idle");
    let busy = AtomicBool::new(true);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while busy.load(Ordering::Relaxed) {
                std::hint::spin_loop();
            }
        });
        compare_lateness("busy");
        busy.store(false, Ordering::Relaxed);
    });

    println!("\n`line`, paced for three seconds.\n");
    print_titles(&["Packets/s", "Kept time", "p50, µs", "p99, µs", "Of a core"]);
    for rate in [500_000, 1_000_000, 1_200_000] {
        let workload =
            Workload { mean_gap: ns(1_000_000_000 / rate), packets_per_path: 3 * rate, ..LINE };
        let (report, share) = with_cpu(|| workload.build().run(Clock::paced(), None).unwrap());
        workload.check(report.delivered());
        let [p50, p99] = micros(report.run().lateness().unwrap());
        println!("| {rate} | {} | {p50:.2} | {p99:.1} | {share:.0}% |", report.run().kept_time());
    }
}
