//! The figures at the end.

use wirepace::{Packet, Report, Time};

#[derive(Default)]
pub struct Statistics {
    served: u64,
    /// In nanoseconds.
    service: u128,
    in_system: u128,
    /// Welford's running mean and sum of squared deviations, which stay accurate on long runs.
    mean: f64,
    squares: f64,
}

impl Statistics {
    pub fn add(&mut self, packet: &Packet, now: Time) {
        let time = now - packet.sent();
        self.served += 1;
        self.service += u128::from(packet.service().unwrap_or_default().as_nanos());
        self.in_system += u128::from(time.as_nanos());
        let deviation = time.as_secs_f64() - self.mean;
        self.mean += deviation / self.served as f64;
        self.squares += deviation * (time.as_secs_f64() - self.mean);
    }

    pub fn describe(&self, report: &Report, last_arrival: Time, has_limit: bool) -> String {
        let (link, served, arrived) = (&report["Q"], self.served as f64, report.created() as f64);
        let [gap, service, in_queue, at_server, in_system, deviation, dropped] = [
            last_arrival.as_secs_f64() / arrived,
            self.service as f64 / 1e9 / served,
            link.mean_queue().unwrap_or(0.0),
            link.utilisation().unwrap_or(0.0),
            self.in_system as f64 / 1e9 / served,
            (self.squares / served).sqrt(),
            report.dropped() as f64 / arrived,
        ]
        .map(six_digits);
        let drops = if has_limit {
            format!("\n    packet drop probability = {dropped}\n")
        } else {
            String::new()
        };
        format!(
            "Statistics:

    average packet inter-arrival time = {gap}s
    average packet service time = {service}s

    average number of packets in Q = {in_queue}
    average number of packets at S = {at_server}

    average time a packet spent in system = {in_system}s
    standard deviation for time spent in system = {deviation}
{drops}"
        )
    }
}

/// Six decimals, and more where that is fewer than six significant digits.
fn six_digits(value: f64) -> String {
    let zeros = if value > 0.0 { (-value.log10().floor() - 1.0).max(0.0) as usize } else { 0 };
    format!("{value:.0$}", 6 + zeros)
}
