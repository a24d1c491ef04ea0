//! The figures at the end.

use crate::{Packet, Report, Time};

#[derive(Default)]
pub struct Statistics {
    served: u64,
    /// Exact sums of milliseconds, so that the variance stays accurate on long runs.
    service: u128,
    in_system: u128,
    squares: u128,
}

impl Statistics {
    pub fn add(&mut self, packet: &Packet, now: Time) {
        let millis = |time: Time| u128::from(time.as_nanos() / 1_000_000);
        let time = millis(now - packet.sent());
        self.served += 1;
        self.service += millis(packet.service().unwrap_or_default());
        self.in_system += time;
        self.squares += time * time;
    }

    /// Of the time in the system. The squares are moved to the whole part of the mean before any rounding.
    fn variance(&self) -> f64 {
        let count = u128::from(self.served.max(1));
        let (whole, rest) = (self.in_system / count, self.in_system % count);
        let around_whole = self.squares - whole * (self.in_system + rest);
        (around_whole as f64 - rest as f64 * rest as f64 / count as f64) / count as f64
    }

    pub fn describe(&self, report: &Report, last_arrival: Time, has_limit: bool) -> String {
        let (link, served, arrived) = (&report["Q"], self.served as f64, report.created() as f64);
        let [gap, service, in_queue, at_server, in_system, deviation, dropped] = [
            last_arrival.as_secs_f64() / arrived,
            self.service as f64 / 1e3 / served,
            link.mean_queue().unwrap_or(0.0),
            link.utilisation().unwrap_or(0.0),
            self.in_system as f64 / 1e3 / served,
            self.variance().sqrt() / 1e3,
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
