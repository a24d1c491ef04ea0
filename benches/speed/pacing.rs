//! How late paced events are, beside a bare spin loop, and how much traffic keeps time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use wirepace::{Clock, Histogram, Network, Time, ms, ns};

use crate::measure::{medians, print_titles, with_cpu};
use crate::workload::{LINE, Workload};

const DEADLINES: u64 = 3000;

type Wait = fn() -> Histogram;

fn spin_loop() -> Histogram {
    let (start, mut lateness) = (Instant::now(), Histogram::default());
    for deadline in (1..=DEADLINES).map(|count| start + Duration::from_millis(count)) {
        let reached = std::iter::repeat_with(Instant::now).find(|&now| now >= deadline).unwrap();
        lateness.record((reached - deadline).into());
    }
    lateness
}

fn paced_run(clock: Clock) -> Histogram {
    let mut network = Network::builder().build().unwrap();
    network.every(ms(1), |_| {});
    network.run(clock, ms(DEADLINES)).unwrap().run().lateness().unwrap().clone()
}

fn micros(time: Time) -> f64 {
    time.as_secs_f64() * 1e6
}

fn compare_lateness(other_core: &str) {
    let figures = |wait: Wait| {
        let (start, cpu) = (Instant::now(), cpu_time::ThreadTime::now());
        let lateness = wait();
        let share = 100.0 * cpu.elapsed().as_secs_f64() / start.elapsed().as_secs_f64();
        [micros(lateness.quantile(0.5)), micros(lateness.quantile(0.99)), share]
    };
    let waits: [(&str, Wait); 3] = [
        ("wirepace", || paced_run(Clock::paced())),
        ("wirepace, `--spin 1ms`", || paced_run(Clock::paced().spin(ms(1)))),
        ("Bare spin loop", spin_loop),
    ];
    let all = medians::<9>(5, || waits.map(|(_, wait)| figures(wait)).concat().try_into().unwrap());
    for ((name, _), row) in waits.iter().zip(all.chunks(3)) {
        println!("| {other_core} | {name} | {:.2} | {:.2} | {:.0}% |", row[0], row[1], row[2]);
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
        let [p50, p99] = [0.5, 0.99].map(|q| micros(report.run().lateness().unwrap().quantile(q)));
        println!("| {rate} | {} | {p50:.2} | {p99:.1} | {share:.0}% |", report.run().kept_time());
    }
}
