//! Sweeps the load of an M/M/1 queue, and sets each interval beside theory.

use wirepace::prelude::*;
use wirepace::sweep::SweepReport;
use wirepace::units::Distribution;

/// Six loads, each with the same 30 seeds.
pub fn sweep() -> Sweep {
    let sweep = Sweep::new(|trial| {
        let gap = Time::from_secs_f64(0.001 / trial.get::<f64>("load")?);
        let mut net = trial.builder();
        net.chain()
            .named("source", Endpoint::new().traffic(Traffic::poisson(gap)))
            .named("queue", Restrict::service(Distribution::exponential(ms(1))))
            .named("sink", Endpoint::new());
        Ok(net.build()?)
    });
    sweep.vary("load", [0.1, 0.3, 0.5, 0.7, 0.8, 0.9]).seeds(30).duration(secs(20)).warm_up(secs(2))
}

/// For each load: theory's mean time in the system, and the ends of our interval, in ms.
pub fn compare(summary: &SweepReport) -> Result<Vec<[f64; 4]>, Box<dyn std::error::Error>> {
    let mut rows = Vec::new();
    for point in summary.points() {
        let load: f64 = point.trial().get("load")?;
        let interval = point.estimate("latency.mean").and_then(|latency| latency.interval());
        let (low, high) = interval.ok_or("too few runs delivered a packet")?;
        rows.push([load, 1.0 / (1.0 - load), low * 1e3, high * 1e3]);
    }
    Ok(rows)
}

#[cfg(not(test))]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = std::env::args_os().nth(1).unwrap_or("load-sweep".into());
    for [load, theory, low, high] in compare(&sweep().run(&folder)?)? {
        println!("load {load}: theory {theory:.3} ms, interval {low:.3} to {high:.3} ms");
    }
    println!("The plots are in {}/report.html", folder.display());
    Ok(())
}
