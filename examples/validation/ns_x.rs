//! One sequence of packets through a restrict and 5 ms, beside what ns-x makes of it.

use wirepace::nodes::Release;
use wirepace::prelude::*;

/// The packets delivered, and their mean latency in ms.
type Figures = (u64, f64);

/// Each restrict, with its figures here and under ns-x.
pub fn compare() -> [(&'static str, Figures, Figures); 3] {
    let rate = || Restrict::rate(Rate::bytes_per_sec(1_000_000));
    [
        ("1 MB/s", run(rate()), (10_000, 44.501840)),
        ("1 MB/s, a queue of 5,000 bytes", run(rate().queue_bytes(bytes(5000))), (9749, 7.037628)),
        (
            "1,000 packets/s, a queue of 4",
            run(Restrict::pps(PacketRate::per_sec(1000)).queue_packets(4)),
            (8375, 8.011488),
        ),
    ]
}

fn run(restrict: Restrict) -> Figures {
    let packet =
        |n: u64| (ns(1 + n * n * 7919 % 1_700_003), Packet::new(bytes(200 + n * 379 % 1300)));
    let mut net = Network::builder();
    net.chain()
        .node(Endpoint::new().traffic(Traffic::listed((0..10_000).map(packet))))
        .node(restrict.release(Release::Start))
        .node(Channel::new().delay(ms(5)))
        .named("sink", Endpoint::new());
    let report = net.build().unwrap().run(Clock::fast(), None).unwrap();
    (report.delivered(), report["sink"].latency().unwrap().mean().as_secs_f64() * 1e3)
}
