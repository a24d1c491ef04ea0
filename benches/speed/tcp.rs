//! The model's TCP: beside ns-3's, and as the window and the number of connections grow.

use std::process::Command;

use cpu_time::ProcessTime;
use wirepace::prelude::*;

use crate::measure::{compile_ns3, medians, output_of, print_titles};
use crate::scenarios::{SEGMENT_BYTES, dumbbell};

const DUMBBELL_SECONDS: u64 = 5;

fn cubic_dumbbell() -> Builder {
    Scenario::parse(&dumbbell("").replace("reno", "cubic")).unwrap().builder().unwrap()
}

/// Two endpoints on a link of 10 Gbit/s, with a queue of `packets`.
fn pair(rtt: Time, packets: u64, loss: f64, item: Connections) -> Builder {
    let mut net = Network::builder();
    let (a, b) = (net.add("a", Endpoint::new()), net.add("b", Endpoint::new()));
    let link = || Restrict::rate(Rate::gbit(10)).queue_packets(packets);
    net.chain().node(a).node(link()).node(Channel::new().delay(rtt / 2).loss(loss)).node(b);
    net.chain().node(b).node(link()).node(Channel::new().delay(rtt / 2)).node(a);
    net.connections("item", item);
    net
}

/// Segments delivered, and packets sent, for each second of CPU. The build is left out.
fn speeds(net: Builder, until: Time) -> [f64; 2] {
    let (mut network, start) = (net.build().unwrap(), ProcessTime::now());
    let report = network.run(Clock::fast(), until).unwrap();
    let seconds = start.elapsed().as_secs_f64();
    let delivered: Size = report.connections().map(|(_, item)| item.delivered()).sum();
    [delivered.as_bytes() as f64 / SEGMENT_BYTES / seconds, report.created() as f64 / seconds]
}

fn beside_ns3() {
    let folder = tempfile::tempdir().unwrap();
    let ns3 =
        compile_ns3("dumbbell", &["internet", "applications", "traffic-control"], folder.path());
    let theirs = || {
        let Some(program) = &ns3 else { return f64::NAN };
        let output = output_of(Command::new(program).args(["100", &DUMBBELL_SECONDS.to_string()]));
        let figures =
            Vec::from_iter(output.split_whitespace().map(|word| word.parse::<f64>().unwrap()));
        figures[0] / SEGMENT_BYTES / figures[1]
    };
    println!("Segments delivered per CPU-second.\n");
    print_titles(&["Workload", "wirepace", "ns-3", "Ratio"]);
    let [ours, theirs, ratio] = medians(3, || {
        let ([ours], theirs) =
            (medians(5, || [speeds(cubic_dumbbell(), secs(DUMBBELL_SECONDS))[0]]), theirs());
        [ours, theirs, ours / theirs]
    });
    println!("| 100 CUBIC flows on a dumbbell | {ours:.0} | {theirs:.0} | {ratio:.0} |\n");
}

fn as_it_grows() {
    let large = TcpSettings::new().send_buffer(bytes(1 << 29)).receive_buffer(bytes(1 << 29));
    let bulk = |congestion| Connections::new("a", "b").congestion(congestion).tcp(large.clone());
    let lossy = |rtt| speeds(pair(rtt, 1000, 0.001, bulk(Congestion::bbr())), ms(500) + rtt * 25);
    let overflowing = |rtt: Time| {
        speeds(pair(rtt, rtt.as_nanos() / 1200, 0.0, bulk(Congestion::reno())), ms(500) + rtt * 25)
    };
    let many =
        |count| speeds(pair(ms(10), 10_000, 0.0, Connections::new("a", "b").count(count)), secs(2));
    type SmallAndLarge<'a> = &'a dyn Fn() -> [[f64; 2]; 2];
    let cases: [(&str, SmallAndLarge); 3] = [
        ("BBR with 0.1% loss: a window of 830, and of 83,000", &|| [lossy(ms(1)), lossy(ms(100))]),
        ("Reno, overflowing its queue: the same", &|| [overflowing(ms(1)), overflowing(ms(100))]),
        ("CUBIC: 10 connections, and 10,000", &|| [many(10), many(10_000)]),
    ];
    println!("The same on one link of 10 Gbit/s, and the ratio of packets sent per CPU-second.\n");
    print_titles(&["Workload", "Small", "Large", "Ratio", "By packets"]);
    for (name, measure) in cases {
        let [small, large, ratio, by_packets] = medians(5, || {
            let [small, large] = measure();
            [small[0], large[0], large[0] / small[0], large[1] / small[1]]
        });
        println!("| {name} | {small:.0} | {large:.0} | {ratio:.2} | {by_packets:.2} |");
    }
}

/// They open within a second, and each has made a request of 10 kB and waits to make another.
pub fn run_open_at_once(count: u64) {
    let item = Connections::new("a", "b")
        .send(bytes(10_000))
        .reply(bytes(10_000))
        .exchanges(2)
        .think(secs(5));
    let mut network =
        pair(ms(10), 10_000, 0.0, item.count(count).interval(secs(1) / count)).build().unwrap();
    assert_eq!(
        network.run(Clock::fast(), secs(4)).unwrap().connection("item").unwrap().open(),
        count
    );
}

/// They all send without end, through one bottleneck.
pub fn run_busy_at_once(count: u64) {
    let item = Connections::new("a", "b").count(count).interval(secs(1) / count);
    let mut network = pair(ms(10), 10_000, 0.0, item).build().unwrap();
    assert_eq!(
        network.run(Clock::fast(), secs(4)).unwrap().connection("item").unwrap().open(),
        count
    );
}

pub fn run_in_turn(count: u64) {
    let item = Connections::new("a", "b")
        .send(bytes(400))
        .reply(bytes(4000))
        .count(count)
        .interval(us(100));
    let report = pair(ms(10), 1000, 0.001, item).build().unwrap().run(Clock::fast(), None).unwrap();
    assert_eq!(report.connection("item").unwrap().completed(), count);
}

pub fn run() {
    beside_ns3();
    as_it_grows();
}
