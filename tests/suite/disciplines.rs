//! Queue disciplines, the token bucket and link traces.

use wirepace::*;

use crate::support::{Log, assert_mentions, assert_near, ids, line, run, through, times};

/// 1,000 bytes take a millisecond.
fn link() -> Restrict {
    Restrict::rate(Rate::mbit(8))
}

/// A quarter more than the link carries, for so many seconds.
fn overload(seconds: u64) -> Traffic {
    Traffic::every(us(800)).stop(secs(seconds))
}

/// The mean wait in ms of what arrives after `from`.
fn mean_wait(arrivals: &[(Time, Packet)], from: Time) -> f64 {
    let late = arrivals.iter().filter(|(time, _)| *time > from);
    let waits: Vec<_> =
        late.map(|(time, packet)| (*time - packet.sent()).as_secs_f64() * 1e3 - 1.0).collect();
    waits.iter().sum::<f64>() / waits.len() as f64
}

#[test]
fn head_drop_keeps_the_newest() {
    let restrict = |discipline| link().queue_packets(3).discipline(discipline);
    assert_eq!(ids(&through(Traffic::burst(10), restrict(Discipline::tail_drop()))), [1, 2, 3, 4]);
    assert_eq!(ids(&through(Traffic::burst(10), restrict(Discipline::head_drop()))), [1, 8, 9, 10]);
    let too_large = link().queue_bytes(bytes(500)).discipline(Discipline::head_drop());
    assert_eq!(ids(&through(Traffic::burst(3), too_large)), [1]);
}

#[test]
fn codel_waits_an_interval_and_then_drops_ever_faster() {
    let ((mut net, _), log) =
        (line(Traffic::burst(1000), link().discipline(Discipline::codel())), Log::new());
    let write = log.writer();
    net.on_drop("node", move |drop| write((drop.time, drop.reason)));
    run(net);
    // The wait reaches 5 ms at 5 ms. Drops follow at 100 / √n ms, on the link's 1 ms grid.
    assert_eq!(log.take()[..5], [105, 205, 276, 334, 384].map(|time| (ms(time), DropReason::AQM)));
}

#[test]
fn no_discipline_touches_a_short_queue() {
    for discipline in
        [Discipline::red(), Discipline::codel(), Discipline::fq_codel(), Discipline::pie()]
    {
        let traffic = Traffic::poisson(ms(2)).count(5000);
        assert_eq!(through(traffic, link().queue_packets(100).discipline(discipline)).len(), 5000);
    }
}

#[test]
fn under_overload_each_holds_the_wait_where_it_should_and_keeps_the_link_full() {
    let wait = |discipline| {
        let arrivals = through(overload(60), link().queue_packets(1000).discipline(discipline));
        assert!(arrivals.len() > 59_500, "{discipline:?}");
        mean_wait(&arrivals, secs(30))
    };
    assert_near(wait(Discipline::tail_drop()), 1000.0, 1.0);
    assert_near(wait(Discipline::pie()), 15.0, 2.0);
    assert_near(wait(Discipline::pie().target(ms(40))), 40.0, 2.0);
    // CoDel swings widely against a sender that never slows down.
    assert!(wait(Discipline::codel()) < 250.0);
    // With drops spaced evenly from 1 to 1 / p apart, a fifth are dropped where p is a ninth.
    assert_near(wait(Discipline::red().thresholds(20, 120, 0.5)), 20.0 + 100.0 / 4.5, 2.5);
}

#[test]
fn with_ecn_capable_packets_are_marked_and_others_dropped() {
    for discipline in [
        Discipline::red().thresholds(1, 200, 1.0),
        Discipline::codel(),
        Discipline::fq_codel(),
        Discipline::pie(),
    ] {
        let outcome = |is_capable| {
            let (net, arrivals) = line(
                Traffic::every(us(900)).count(800).ecn(is_capable),
                link().discipline(discipline.ecn(true)),
            );
            let node = run(net)["node"].clone();
            let marked = arrivals.take().iter().filter(|(_, packet)| packet.is_marked()).count();
            assert_eq!(marked as u64, node.marked());
            (marked > 0, node.dropped(DropReason::AQM) > 0)
        };
        assert_eq!(
            [outcome(true), outcome(false)],
            [(true, false), (false, true)],
            "{discipline:?}"
        );
    }
}

#[test]
fn fq_codel_shares_by_the_byte_and_lets_a_sparse_flow_go_first() {
    let mut net = Network::builder();
    let restrict = link().queue_packets(50).discipline(Discipline::fq_codel());
    net.chain().named("link", restrict).named("sort", Scatter::destination());
    for (name, gap, size) in [("greedy", 100, 1500), ("eager", 500, 400), ("sparse", 50_000, 100)] {
        let traffic = Traffic::every(us(gap)).size(bytes(size)).stop(secs(10)).to(name);
        net.chain().node(Endpoint::new().traffic(traffic)).node("link");
        net.chain().node("sort").named(name, Endpoint::new());
    }
    let report = run(net);
    let received = |name| report[name].size_in().as_bytes() as f64;
    assert_near(received("eager") / received("greedy"), 1.0, 0.02);
    assert!(
        report["sparse"].packets_in() == 200 && report["sparse"].latency().unwrap().max() < ms(4)
    );
}

#[test]
fn a_command_changes_the_discipline_and_keeps_what_waits() {
    let (mut net, arrivals) = line(Traffic::burst(20), link());
    for (time, name) in [(2, "fq-codel"), (5, "PIE"), (9, "droptail")] {
        let queue = Value::map([("packets", 2.into()), ("discipline", name.into())]);
        net.command_at(us(time * 1000 + 1), Command::set("node", "queue", queue));
    }
    assert!(run(net).steering().iter().all(|command| command.refusal().is_none()));
    assert_eq!(ids(&arrivals.take()), (1..=20).collect::<Vec<_>>());
}

#[test]
fn a_token_bucket_lets_a_burst_through_and_fills_at_its_rate() {
    let mut source = Endpoint::new();
    for time in [0, 0, 0, 0, 0, 4000, 4000, 4000, 100_000, 100_000, 100_000, 100_000] {
        source = source.send_at(us(time), Packet::new(bytes(1000)));
    }
    let ((sink, arrivals), mut net) = (crate::support::sink(), Network::builder());
    net.chain().node(source).node(link().burst(bytes(2500))).node(sink);
    run(net);
    let expected = [0, 0, 500, 1500, 2500, 4000, 4500, 5500, 100_000, 100_000, 100_500, 101_500];
    assert_eq!(times(&arrivals.take()), expected.map(us));
}

fn traced(trace: &str) -> Restrict {
    Restrict::trace(trace.parse().unwrap())
}

fn millis(traffic: Traffic, restrict: Restrict) -> Vec<u64> {
    times(&through(traffic, restrict)).into_iter().map(|time| time.as_nanos() / 1_000_000).collect()
}

#[test]
fn a_trace_is_counted_as_mahimahi_counts_it() {
    let burst = |count, size| Traffic::burst(count).size(bytes(size));
    // It repeats, and a leading 0 falls on the last line of the pass before.
    assert_eq!(millis(burst(6, 1500), traced("0\n2\n2\n5\n")), [2, 2, 5, 5, 7, 7]);
    // By the byte, with 4 for each packet: three of 497 fit, and three of 498 do not.
    assert_eq!(millis(burst(3, 497), traced("1")), [1, 1, 1]);
    assert_eq!(millis(burst(3, 498), traced("1")), [1, 1, 2]);
    assert_eq!(millis(burst(3, 1000), traced("1")), [1, 2, 3]);
    assert_eq!(millis(burst(1, 9000), traced("1")), [6]);
    // Nothing is saved up, and a packet never leaves in the millisecond that it came.
    assert_eq!(millis(burst(2, 1500).start(secs(86_400)), traced("1")), [86_400_001, 86_400_002]);
    assert_eq!(millis(Traffic::every(ms(1)).size(bytes(100)).count(3), traced("1")), [1, 2, 3]);
}

#[test]
fn a_packet_counts_against_a_traces_queue_until_it_is_partly_sent() {
    let traffic = |gap| Traffic::every(ms(gap)).size(bytes(2000)).count(2);
    assert_eq!(millis(traffic(9), traced("10").queue_packets(1)), [20]);
    assert_eq!(millis(traffic(10), traced("10").queue_packets(1)), [20, 30]);
}

#[test]
fn an_idle_link_passes_a_packet_that_its_queue_could_never_hold() {
    let class = || wirepace::nodes::Class::only("udp".parse().unwrap());
    let limits: [&dyn Fn(Restrict) -> Restrict; 3] =
        [&|link| link.queue_bytes(bytes(3000)), &|link| link.queue_packets(0), &|link| {
            link.queue_bytes(bytes(3000)).class("first", class())
        }];
    for limit in limits {
        for link in [Restrict::rate(Rate::mbit(12)), traced("1")] {
            let spaced = Traffic::every(secs(1)).size(bytes(4000)).count(5);
            assert_eq!(through(spaced, limit(link.clone())).len(), 5);
            assert_eq!(through(Traffic::burst(5).size(bytes(4000)), limit(link)).len(), 1);
        }
    }
}

#[test]
fn a_command_swaps_a_trace_for_a_rate_and_back() {
    let (mut net, arrivals) = line(Traffic::burst(4), traced("1000"));
    net.command_at(ms(5), Command::set("node", "trace", "none").and("rate", Rate::mbit(8)));
    net.command_at(
        us(6500),
        Command::set("node", "trace", Value::list([10.into()])).and("rate", "none"),
    );
    net.command_at(ms(7), Command::set("node", "trace", "/etc/passwd"));
    assert_mentions(
        run(net).steering()[2].refusal().unwrap(),
        &["a file is read only for a scenario"],
    );
    assert_eq!(times(&arrivals.take()), [6, 7, 10, 20].map(ms));
}

#[test]
fn a_bad_trace_or_queue_is_refused_with_its_line_or_key() {
    let bad = [
        ("", "line 1: the trace is empty"),
        ("1\n\n2", "line 2: it is blank"),
        ("1\n1.5", "line 2: `1.5` is not"),
        ("5\n4", "line 2: 4 is below"),
        ("0\n0\n", "line 2: the last time"),
    ];
    for (text, cause) in bad {
        assert_mentions(text.parse::<LinkTrace>().unwrap_err(), &[cause]);
    }
    assert_eq!("\u{feff}1\r\n2\r\n\r\n".parse::<LinkTrace>().unwrap().mean_rate(), Rate::mbit(12));
    let refusal = |restrict| line(Traffic::burst(1), restrict).0.build().unwrap_err();
    assert_mentions(
        refusal(traced("1").and_rate(Rate::mbit(1))),
        &["trace: it stands in place of"],
    );
    assert_mentions(
        refusal(link().discipline(Discipline::red().target(ms(1)))),
        &["target: it needs the discipline codel"],
    );
    assert_mentions(
        refusal(link().discipline(Discipline::red().thresholds(9, 9, 0.1))),
        &["max: it must be above `min`"],
    );
}

#[test]
fn a_scenario_reads_a_trace_beside_it_and_check_describes_it() {
    let folder = tempfile::tempdir().unwrap();
    let scenario = "nodes: {a: {type: endpoint}, cell: {type: restrict, trace: up.trace}, b: {type: endpoint}}\nchains: [[a, cell, b]]";
    std::fs::write(folder.path().join("net.yaml"), scenario).unwrap();
    let check = |trace: &str| {
        std::fs::write(folder.path().join("up.trace"), trace).unwrap();
        let output = crate::support::wirepace()
            .arg("check")
            .arg(folder.path().join("net.yaml"))
            .output()
            .unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    assert_mentions(
        check("0\n1\n4\n"),
        &["cell: a trace with a mean rate of 9Mbit/s and a period of 4ms"],
    );
    assert_mentions(
        check("0\n1\nx\n"),
        &["net.yaml:1:60: nodes.cell.trace:", "up.trace: line 3: `x` is not"],
    );
}

#[test]
fn a_token_bucket_with_no_queue_polices() {
    let arrivals = through(overload(1), link().burst(bytes(10_000)).queue_packets(0));
    assert!(arrivals.iter().all(|(time, packet)| *time == packet.sent()));
    assert_near(arrivals.len() as f64, 1009.0, 1.0);
    let report = run(line(overload(1), link().burst(bytes(999)).queue_packets(0)).0);
    assert_eq!(report.delivered(), 0);
    assert_mentions(report.warnings().concat(), &["`burst` of 999B", "never pass"]);
}

#[test]
fn red_with_ecn_marks_every_packet_above_its_upper_threshold_and_drops_none() {
    let queue = "{packets: 5000, discipline: red, ecn: true, min: 3, max: 9}";
    let (mut net, arrivals) = line(overload(3).ecn(true), link());
    net.command_at(Time::ZERO, Command::set("node", "queue", queue.parse::<Value>().unwrap()));
    assert_eq!(run(net).dropped(), 0);
    assert!(arrivals.take()[1000..].iter().all(|(_, packet)| packet.is_marked()));
}
