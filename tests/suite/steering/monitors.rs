use wirepace::*;

use super::scripted;
use crate::random_network::mesh;
use crate::support::{Log, assert_mentions, assert_near, line, run};

/// What `monitor` reads, each with its time in ms.
fn readings(mut net: Builder, monitor: Monitor) -> Vec<(f64, f64)> {
    let log = Log::new();
    let write = log.writer();
    net.constraint("c", monitor, move |r| {
        (write((r.time().as_nanos() as f64 / 1e6, r.value())), true).1
    });
    run(net);
    log.take()
}

/// Four packets through a link of 1,000 bytes per ms, with room for one to wait. The third is dropped.
fn bottleneck() -> Builder {
    scripted(
        &[(0, 1000), (0, 2000), (0, 500), (10, 4000)],
        Restrict::rate(Rate::mbit(8)).queue_packets(1),
    )
}

#[test]
fn each_watch_reads_its_value_when_that_changes() {
    use Watch::*;
    let (arrivals, sends) = ([0.0, 0.0, 0.0, 10.0], [1.0, 3.0, 14.0]);
    let cases: [(Watch, &[f64], &[f64]); 17] = [
        (PacketsIn, &arrivals, &[1.0, 2.0, 3.0, 4.0]),
        (BytesIn, &arrivals, &[1000.0, 3000.0, 3500.0, 7500.0]),
        (PacketsOut, &sends, &[1.0, 2.0, 3.0]),
        (BytesOut, &sends, &[1000.0, 3000.0, 7000.0]),
        (PacketsInPerSecond, &arrivals, &[200.0, 400.0, 600.0, 200.0]),
        (BytesInPerSecond, &arrivals, &[2e5, 6e5, 7e5, 8e5]),
        (PacketsOutPerSecond, &sends, &[200.0, 400.0, 200.0]),
        (BytesOutPerSecond, &sends, &[2e5, 6e5, 8e5]),
        (Drops, &[0.0], &[1.0]),
        (DropsPerSecond, &[0.0], &[200.0]),
        (Interarrival, &arrivals[1..], &[0.0, 0.0, 0.01]),
        (Intersend, &sends[1..], &[0.002, 0.011]),
        (SinceFirstArrival, &arrivals, &[0.0, 0.0, 0.0, 0.01]),
        (SinceLastArrival, &arrivals, &[0.0, 0.0, 0.0, 0.01]),
        (Speed, &[0.0], &[8e6]),
        (Size, &sends, &[1000.0, 2000.0, 4000.0]),
        (Port, &sends, &[0.0; 3]),
    ];
    for (watch, times, values) in cases {
        let monitor = Monitor::new("node", watch);
        let monitor =
            if watch.to_string().ends_with("second") { monitor.window(ms(5)) } else { monitor };
        let expected: Vec<_> = times.iter().copied().zip(values.iter().copied()).collect();
        assert_eq!(readings(bottleneck(), monitor), expected, "{watch}");
    }
    let values = |monitor| {
        Vec::from_iter(readings(bottleneck(), monitor).into_iter().map(|(_, value)| value))
    };
    assert_eq!(values(Monitor::new("sink", Latency)), [0.001, 0.003, 0.004]);
    assert_eq!(values(Monitor::new("node", QueueBytes))[..4], [0.0, 0.0, 2000.0, 2000.0]);
    assert_eq!(
        values(Monitor::new("node", QueuePackets).when(When::Arrival)),
        [0.0, 0.0, 1.0, 0.0]
    );
    assert_eq!(values(Monitor::of_run(Events)), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]);
    assert_eq!(values(Monitor::of_run(EventsPending)), [4.0, 4.0, 3.0, 2.0, 2.0, 1.0, 1.0, 0.0]);
    assert_eq!(values(Monitor::of_run(EventsPerSecond).window(ms(2)))[7], 500.0);
}

#[test]
fn a_packets_names_and_contents_are_read_on_devices_too() {
    let (mut net, log) = (Network::builder(), Log::new());
    let hello = Traffic::burst(1).to("b").packets(|_, _| Some(Packet::from_bytes("héllo")));
    net.add("a", Host::new().traffic(hello));
    net.add("sw", Switch::new());
    net.add("b", Host::new());
    net.link("a", "sw", Interface::default());
    net.link("sw", "b", Interface::default());
    let watched = [
        ("sw", Watch::Source),
        ("sw", Watch::Destination),
        ("sw", Watch::Contents),
        ("sw-b", Watch::NextNode),
    ];
    for (node, watch) in watched {
        let write = log.writer();
        let holds = move |r: &Reading| (write(r.text().unwrap().to_owned()), false).1;
        net.constraint(watch.to_string(), Monitor::new(node, watch), holds);
    }
    let report = run(net);
    assert_eq!(log.take(), ["a", "b", "héllo", "b"]);
    let fact = &report.constraint("next_node").unwrap().facts()[0];
    assert_eq!(fact.to_string(), "`next_node` failed at 96ns on `sw-b`, with the value \"b\"");
}

#[test]
fn a_window_is_close_to_exact_under_dense_traffic() {
    let (net, _) = line(Traffic::every(us(10)).stop(secs(3)), Gather::new());
    for (_, rate) in
        readings(net, Monitor::new("sink", Watch::PacketsInPerSecond)).split_off(100_000)
    {
        assert_near(rate, 1e5, 102.0);
    }
}

#[test]
fn a_periodic_monitor_sees_silence_and_keeps_no_run_going() {
    let build = || {
        let mut net = bottleneck();
        let monitor = Monitor::new("sink", Watch::SinceLastArrival).when(When::Every(ms(5)));
        net.constraint("alive", monitor, |reading| reading.value() < 0.05);
        net.build().unwrap()
    };
    let mut network = build();
    assert_eq!(network.run(Clock::fast(), None).unwrap().time(), ms(14));
    let report = network.run(Clock::fast(), secs(1)).unwrap();
    assert_eq!(report.constraint("alive").unwrap().facts()[0].time(), ms(65));

    let mut stepped = build();
    while stepped.step().unwrap() == Step::Ran {}
    assert_eq!(stepped.report(), build().run(Clock::fast(), None).unwrap());
}

#[test]
fn watching_changes_nothing() {
    for seed in 0..20 {
        let plain = mesh(seed).build().unwrap().run(Clock::fast(), secs(1)).unwrap();
        let mut net = mesh(seed);
        for (name, _) in plain.nodes() {
            for watch in [Watch::PacketsIn, Watch::PacketsOut, Watch::Drops] {
                net.constraint(format!("{name} {watch}"), Monitor::new(name, watch), |r| {
                    r.value() % 2.0 == 0.0
                });
            }
        }
        let watched = net.build().unwrap().run(Clock::fast(), secs(1)).unwrap();
        assert_eq!(watched.digest(), plain.digest());
        for ((name, node), (_, other)) in plain.nodes().zip(watched.nodes()) {
            let checks = |watch| watched.constraint(&format!("{name} {watch}")).unwrap().checks();
            assert_eq!(node, other);
            assert_eq!(checks(Watch::PacketsOut), node.packets_out(), "{name}, seed {seed}");
            assert_eq!(checks(Watch::Drops), node.drops().map(|(_, count)| count).sum::<u64>());
        }
    }
}

#[test]
fn what_makes_no_sense_is_refused_at_the_build() {
    let mut net = bottleneck();
    let monitors = [
        Monitor::new("sink", Watch::QueuePackets),
        Monitor::new("snk", Watch::Drops),
        Monitor::of_run(Watch::Drops),
        Monitor::new("node", Watch::Port).when(When::Every(ms(1))),
        Monitor::new("node", Watch::Drops).window(ms(1)),
        Monitor::new("node", Watch::Drops),
    ];
    for (number, monitor) in monitors.into_iter().enumerate() {
        net.constraint(format!("check{number}"), monitor, |_| true);
    }
    net.rule("a", Rule::when(["chek5"]))
        .rule("b", Rule::when(["check5"]).then(Action::drop_packet()));
    net.rule("c", Rule::when(["check5"]).then(Command::down("nobody")))
        .rule("c", Rule::when(["check5"]));
    let causes = [
        "the endpoint `sink` has no queue",
        "did you mean `sink`",
        "it needs a `node`",
        "a packet is seen only",
        "only a rate has one",
        "did you mean `check5`",
        "it acts on a packet",
        "no node is named `nobody`",
        "two rules have this name",
    ];
    assert_mentions(net.build().unwrap_err(), &causes);
}

#[test]
fn a_monitor_sees_no_arrival_across_a_partition_and_a_held_packet_once() {
    for (verbs, arrivals) in [(["partition", "repair"], 5), (["hold", "release"], 10)] {
        let [begin, end] = verbs;
        let text = format!(
            "nodes: {{a: {{type: endpoint}}, wan: {{type: channel, delay: 1ms}}, b: {{type: endpoint}}}}
chains: [[a, wan, b]]
traffic: [{{from: a, interval: 10ms, count: 10}}]
timeline: [{{at: 45ms, {begin}: [a, b]}}, {{at: 1s, {end}: [a, b]}}]
steering: {{constraints: {{seen: {{monitor: {{node: b, watch: latency}}, holds: value < 9}}}}}}"
        );
        let report =
            Scenario::parse(&text).unwrap().build().unwrap().run(Clock::fast(), None).unwrap();
        let checks = &serde_json::to_value(&report).unwrap()["constraints"]["seen"]["checks"];
        assert_eq!((checks.as_u64(), report["b"].packets_in()), (Some(arrivals), arrivals));
    }
}
