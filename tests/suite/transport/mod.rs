//! The model's TCP.

mod congestion;
mod connections;
mod fidelity;
mod network;
mod protocol;
mod queues;
mod streams;
mod watching;

use wirepace::graph::ConnectionReport;
use wirepace::prelude::*;

pub const SEGMENT: u64 = 1448;

/// Two ends, 10 Mbit/s each way and a round trip of 40 ms. `there` and `back` are the channels, and
/// `queue` is the bottleneck towards `b`.
pub fn path_between(a: Endpoint, b: Endpoint) -> Builder {
    let mut net = Network::builder();
    let (link, wire) =
        (Restrict::rate(Rate::mbit(10)).queue_packets(50), Channel::new().delay(ms(20)));
    net.chain()
        .named("a", a)
        .named("queue", link.clone())
        .named("there", wire.clone())
        .named("b", b);
    net.chain().node("b").node(link).named("back", wire).node("a");
    net.tag("wires", "there").tag("wires", "back");
    net
}

/// That path with one item, `x`, from `a` to `b`.
pub fn path(item: impl FnOnce(Connections) -> Connections) -> Builder {
    let mut net = path_between(Endpoint::new(), Endpoint::new());
    net.connections("x", item(Connections::new("a", "b")));
    net
}

pub fn x(report: &Report) -> &ConnectionReport {
    report.connection("x").unwrap()
}

/// Has `there` drop the packets that reach it with these numbers, from 0. The SYN is 0, and the ACK after it 1.
pub fn lose(net: &mut Builder, numbers: impl IntoIterator<Item = u64>) {
    struct Gate(Vec<u64>, u64);

    impl Node for Gate {
        fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
            self.1 += 1;
            match self.0.contains(&(self.1 - 1)) {
                true => ctx.drop(packet, DropReason::LOSS),
                false => ctx.forward_at(ctx.now() + ms(20), 0, packet),
            }
        }
    }
    net.replace("there", Gate(numbers.into_iter().collect(), 0));
}

#[track_caller]
pub fn assert_within(time: Time, least: Time, most: Time) {
    assert!((least..=most).contains(&time), "{time} is not from {least} to {most}");
}

/// `tolerance` is a share of `expected`.
#[track_caller]
pub fn assert_ratio(actual: f64, expected: f64, tolerance: f64) {
    crate::support::assert_near(actual, expected, expected * tolerance);
}
