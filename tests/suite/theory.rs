//! Queueing theory, and the figures that it needs.

#[path = "../../examples/validation/cases.rs"]
mod cases;
#[path = "../../examples/validation/ns_x.rs"]
mod ns_x;

use wirepace::*;

use crate::support::{assert_mentions, assert_near, line, run, through, times};

#[test]
fn ordinary_nodes_agree_with_theory_within_four_standard_errors() {
    for case in cases::all() {
        let (mean, error) = case.measure(12, 20_000);
        // Little's law holds for each run, but for the mean's rounding to a nanosecond.
        let is_near = (mean - case.theory).abs() <= 4.0 * error + 1e-6;
        assert!(
            is_near && error < 0.05 * case.theory,
            "{}, {}: {mean} ± {error}",
            case.model,
            case.figure
        );
    }
}

#[test]
fn a_restrict_that_releases_at_the_start_gives_what_ns_x_does() {
    for (restrict, ours, theirs) in ns_x::compare() {
        assert_eq!(ours.0, theirs.0, "{restrict}");
        // ns-x cuts a nanosecond off some service times, which adds up while the link is busy.
        assert_near(ours.1, theirs.1, 2e-4);
    }
}

#[test]
fn the_mean_queue_and_the_utilisation_are_exact_at_any_instant() {
    let link = || Restrict::rate(Rate::mbit(8));
    for restrict in [link(), link().discipline(Discipline::fq_codel()), Restrict::service(ms(1))] {
        let mut network = line(Traffic::burst(3).start(ms(1)), restrict).0.build().unwrap();
        for (until, queue, busy) in [(0, 0.0, 0.0), (2500, 1.0, 0.6), (10_000, 0.3, 0.3)] {
            let report = network.run(Clock::fast(), us(until)).unwrap();
            assert_near(report["node"].mean_queue().unwrap(), queue, 1e-12);
            assert_near(report["node"].utilisation().unwrap(), busy, 1e-12);
        }
    }
    let mut net = Network::builder();
    net.add("a", Host::new().traffic(Traffic::burst(3).to("b")));
    net.add("b", Host::new());
    net.link("a", "b", Interface::new(Rate::mbit(8)).latency(ms(7)));
    let report = run(net);
    assert_eq!(
        [report["a-b"].mean_queue(), report["a-b"].utilisation(), report["a"].utilisation()],
        [Some(0.3), Some(0.3), None]
    );
}

#[test]
fn a_service_time_comes_with_the_packet_or_is_drawn() {
    let listed = [(1, 5), (0, 0), (9, 2)]
        .map(|(gap, time)| (ms(gap), Packet::new(bytes(1)).with_service(ms(time))));
    assert_eq!(
        times(&through(Traffic::listed(listed), Restrict::service_of_packet())),
        [6, 6, 12].map(ms)
    );
    assert!(through(Traffic::listed([]), Restrict::service_of_packet()).is_empty());

    let scenario = |queue: &str, traffic: &str| {
        let text = format!(
            "nodes: {{a: {{type: endpoint}}, q: {{type: restrict, {queue}}}, b: {{type: endpoint}}}}
chains: [[a, q, b]]
traffic: [{{from: a, interval: 1s, count: 4000{traffic}}}]"
        );
        Scenario::parse(&text)
            .unwrap()
            .build()
            .map(|mut network| network.run(Clock::fast(), None).unwrap())
    };
    let even = "service: {uniform: {min: 1ms, max: 3ms}}";
    for (queue, traffic, mean) in [
        (even, "", 2e-3),
        ("service: packet", &format!(", {even}"), 2e-3),
        ("service: 1ms, pps: 200", "", 5e-3),
    ] {
        assert_near(
            scenario(queue, traffic).unwrap()["b"].latency().unwrap().mean().as_secs_f64(),
            mean,
            4e-5,
        );
    }
    assert_mentions(
        &scenario("service: packet", "").unwrap().warnings()[0],
        &["no service time of its own"],
    );
    assert_mentions(scenario("service: 1ms, trace: [1]", "").unwrap_err(), &["stands in place of"]);
}
