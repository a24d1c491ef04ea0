//! A congestion control of your own: TCP Vegas (Brakmo and Peterson, 1995), beside CUBIC on a deep buffer.

use wirepace::prelude::*;
use wirepace::transport::{Ack, CongestionControl, Signal, Window};

/// Keeps two to four of its own segments in the bottleneck's queue.
#[derive(Default)]
struct Vegas {
    /// The least round trip of the present round.
    rtt: Option<Time>,
}

impl CongestionControl for Vegas {
    fn on_ack(&mut self, ack: &Ack, window: &mut Window) {
        self.rtt = self.rtt.into_iter().chain(ack.rtt).min();
        if ack.may_grow && window.is_in_slow_start() {
            window.grow(ack.delivered, window.segments);
        }
        let Some(rtt) = self.rtt.take_if(|_| ack.is_new_round) else { return };
        let queued = f64::from(window.segments) * (1.0 - ack.min_rtt / rtt);
        if queued > 4.0 {
            window.segments -= if window.is_in_slow_start() { queued as u32 } else { 1 };
            window.threshold = window.threshold.min(window.segments);
        } else if queued < 2.0 && ack.may_grow {
            window.segments += 1;
        }
    }

    fn on_congestion(&mut self, _: Signal, window: &Window) -> u32 {
        window.segments / 2
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for (name, congestion) in
        [("CUBIC", Congestion::cubic()), ("Vegas", Congestion::custom(Vegas::default))]
    {
        let mut net = Network::builder();
        let (a, b) = (net.add("a", Host::new()), net.add("b", Host::new()));
        let router = net.add("router", Router::new());
        net.link(a, router, Interface::new(Rate::gbit(1)));
        net.link(router, b, Interface::new(Rate::mbit(10)).latency(ms(20)).buffer_packets(200));
        net.connections("upload", Connections::new(a, b).congestion(congestion));

        let report = net.build()?.run(Clock::fast(), secs(30))?;
        let upload = report.connection("upload").ok_or("it is in the report")?;
        let (goodput, rtt) = (upload.goodput(), upload.rtt().quantile(0.5).rounded(3));
        println!(
            "{name}: {:.2} Mbit/s, with a round trip of {rtt}",
            goodput.as_bits_per_sec() as f64 / 1e6
        );
    }
    Ok(())
}
