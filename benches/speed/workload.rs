//! `line` and `many`: paths of four hops, each a restrict and a channel.

use std::fmt::Write;

use wirepace::*;

pub const HOPS: u64 = 4;
pub const LOSS: f64 = 0.001;

#[derive(Clone, Copy)]
pub struct Workload {
    pub name: &'static str,
    pub paths: u64,
    pub mean_gap: Time,
    pub packets_per_path: u64,
}

pub const LINE: Workload =
    Workload { name: "line", paths: 1, mean_gap: us(2), packets_per_path: 2_000_000 };
pub const MANY: Workload =
    Workload { name: "many", paths: 1000, mean_gap: us(200), packets_per_path: 2000 };

impl Workload {
    pub fn packets(self) -> u64 {
        self.paths * self.packets_per_path
    }

    pub fn times(self, longer: u64) -> Self {
        Self { packets_per_path: self.packets_per_path * longer, ..self }
    }

    /// Holds any simulator to having done the work: all but the modelled loss must arrive.
    pub fn check(self, delivered: u64) {
        let expected = self.packets() as f64 * (1.0 - LOSS).powi(HOPS as i32);
        assert!((delivered as f64 / expected - 1.0).abs() < 0.001, "{delivered} were delivered");
    }

    pub fn build(self) -> Network {
        let mut net = Network::builder();
        for _ in 0..self.paths {
            let traffic = Traffic::poisson(self.mean_gap).count(self.packets_per_path);
            let mut chain = net.chain().node(Endpoint::new().traffic(traffic));
            for _ in 0..HOPS {
                chain = chain
                    .node(Restrict::rate(Rate::gbit(10)).queue_packets(1000))
                    .node(Channel::new().delay(ms(5)).loss(LOSS));
            }
            chain.node(Endpoint::new());
        }
        net.build().unwrap()
    }

    pub fn scenario(self, release: &str) -> String {
        let [mut nodes, mut chains, mut traffic] =
            ["nodes:\n", "chains:\n", "traffic:\n"].map(String::from);
        let restrict =
            format!("type: restrict, rate: 10Gbit/s, queue: {{packets: 1000}}, release: {release}");
        let (gap, count) = (self.mean_gap, self.packets_per_path);
        for path in 0..self.paths {
            _ = writeln!(nodes, "  from{path}: {{type: endpoint}}");
            _ = write!(chains, "  - [from{path}");
            for hop in 0..HOPS {
                _ = writeln!(nodes, "  r{path}-{hop}: {{{restrict}}}");
                _ = writeln!(nodes, "  c{path}-{hop}: {{type: channel, delay: 5ms, loss: {LOSS}}}");
                _ = write!(chains, ", r{path}-{hop}, c{path}-{hop}");
            }
            _ = writeln!(nodes, "  to{path}: {{type: endpoint}}");
            _ = writeln!(chains, ", to{path}]");
            _ = writeln!(
                traffic,
                "  - {{from: from{path}, interval: {{exponential: {gap}}}, count: {count}}}"
            );
        }
        nodes + &chains + &traffic
    }
}
