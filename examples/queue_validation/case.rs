//! A case: one queue and its flows, and what Linux does with them.

use std::collections::BTreeMap;

use serde::Deserialize;
use wirepace::prelude::*;

/// The sender -> the bottleneck -> the receiver, and the whole round trip on the way back.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    pub rate: Rate,
    pub rtt: Time,
    /// A restrict's `queue`.
    pub queue: serde_json::Value,
    /// The size of a token bucket.
    pub burst: Option<Size>,
    /// Whether the bottleneck is the sender's own interface.
    #[serde(default)]
    pub at_sender: bool,
    pub tcp: Option<Tcp>,
    pub udp: Option<Udp>,
    pub window: [Time; 2],
    pub linux: BTreeMap<Figure, f64>,
}

/// `count` connections, which start 230 ms apart. With no `send` they never end.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tcp {
    pub congestion: String,
    pub count: u64,
    pub send: Option<Size>,
}

/// `count` streams of datagrams.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Udp {
    pub size: Size,
    pub interval: Time,
    pub count: u64,
    #[serde(default)]
    pub apart: Time,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Figure {
    /// Of all connections together, in Mbit/s.
    Goodput,
    /// Means, in milliseconds.
    Rtt,
    Completion,
    Delay,
    /// The share of datagrams.
    Delivered,
}

const SAMPLE_PERIOD: Time = ms(100);

impl Case {
    pub fn all() -> Vec<Self> {
        serde_yaml::from_str(include_str!("cases.yaml")).expect("the cases are valid")
    }

    fn network(&self, seed: u64) -> Network {
        let (mut net, [begin, end]) = (Network::builder().seed(seed), self.window);
        let mut sender = Host::new();
        if let Some(Udp { size, interval, count, apart }) = self.udp {
            for flow in 0..count {
                let stream = Traffic::every(interval).size(size).start(apart * flow).stop(end);
                sender = sender.traffic(stream.to("b"));
            }
        }
        let receiver = Host::new().on_receive(move |datagram, ctx| {
            if datagram.sent() >= begin {
                ctx.measure_since("delay", datagram.sent());
            }
        });
        net.add("a", sender);
        if self.at_sender {
            let keys = serde_json::json!({"bandwidth": self.rate, "buffer": self.queue});
            net.add("link", Interface::deserialize(keys).expect("it is an interface"));
        } else {
            // Linux's token bucket holds a packet at the least.
            let burst = self.burst.unwrap_or(bytes(1600));
            let keys = serde_json::json!({"rate": self.rate, "burst": burst, "queue": self.queue});
            net.add("link", Restrict::deserialize(keys).expect("it is a restrict"));
        }
        net.chain().node("a").node("link").named("b", receiver);
        net.chain().node("b").node(Channel::new().delay(self.rtt)).node("a");
        if let Some(Tcp { congestion, count, send }) = &self.tcp {
            let congestion = serde_yaml::from_str(congestion).expect("it is a congestion control");
            let settings = TcpSettings::new().congestion(congestion).ecn(self.queue["ecn"] == true);
            for flow in 0..*count {
                let item = Connections::new("a", "b").start(ms(230) * flow).tcp(settings.clone());
                net.connections(
                    flow.to_string(),
                    send.iter().copied().fold(item, Connections::send),
                );
            }
        }
        net.build().expect("a case builds")
    }

    fn simulate(&self, seed: u64) -> BTreeMap<Figure, f64> {
        let (mut network, [begin, end]) = (self.network(seed), self.window);
        let mut run_to = |time: Time| network.run(Clock::fast(), time).expect("a case runs");
        let first = run_to(begin);
        // A connection with no new sample keeps its last, as the kernel's estimate does.
        let (mut last, mut latest, mut rtts) = (first.clone(), BTreeMap::new(), Vec::new());
        while last.time() < end {
            let report = run_to(end.min(last.time() + SAMPLE_PERIOD));
            for (name, item) in report.since(&last).connections() {
                latest
                    .extend((item.rtt().count() > 0).then(|| (name.to_owned(), item.rtt().mean())));
            }
            rtts.extend(latest.values().copied());
            last = report;
        }
        let whole = last.since(&first);
        let delivered: u64 = whole.connections().map(|(_, item)| item.delivered().as_bytes()).sum();
        let completion = whole.connections().map(|(_, item)| item.completion().mean()).max();
        let drained = run_to(end + secs(1));
        let delays =
            drained.measure("delay").map(|delay| delay.summary().clone()).unwrap_or_default();
        let sent = self.udp.as_ref().map(|udp| udp.count as f64 * ((end - begin) / udp.interval));
        BTreeMap::from([
            (Figure::Goodput, delivered as f64 * 8e-6 / (end - begin).as_secs_f64()),
            (Figure::Rtt, rtts.iter().sum::<Time>() / ms(1) / rtts.len() as f64),
            (Figure::Completion, completion.unwrap_or_default() / ms(1)),
            (Figure::Delay, delays.mean() / ms(1)),
            (Figure::Delivered, delays.count() as f64 / sent.unwrap_or_default()),
        ])
    }

    /// Each figure that Linux has, with Linux's value and the model's median over so many seeds.
    pub fn compare(&self, seeds: u64) -> Vec<(Figure, f64, f64)> {
        let runs = Vec::from_iter((1..=seeds).map(|seed| self.simulate(seed)));
        let beside = |(&figure, &linux): (&Figure, &f64)| {
            let mut values = Vec::from_iter(runs.iter().map(|run| run[&figure]));
            values.sort_by(f64::total_cmp);
            (figure, linux, values[values.len() / 2])
        };
        self.linux.iter().map(beside).collect()
    }

    /// Its flows and its link, for the table.
    pub fn title(&self) -> String {
        let tcp = self.tcp.iter().map(|Tcp { congestion, count, send }| {
            let size = send.map(|size| format!(" {size}")).unwrap_or_default();
            format!("{count} {congestion}{size}")
        });
        let udp = self
            .udp
            .iter()
            .map(|udp| format!("{} of {} each {}", udp.count, udp.size, udp.interval));
        let mut parts =
            vec![self.rate.to_string(), self.rtt.to_string(), self.queue["packets"].to_string()];
        parts.extend(self.queue["discipline"].as_str().map(String::from));
        parts.extend((self.queue["ecn"] == true).then(|| "ECN".to_owned()));
        parts.extend(self.burst.map(|burst| format!("burst {burst}")));
        parts.extend(self.at_sender.then(|| "at the sender".to_owned()));
        format!("{}: {}", Vec::from_iter(tcp.chain(udp)).join(" and "), parts.join(", "))
    }
}
