//! Random destinations and loads, with the slowdowns and shares that a study of them reads.

use wirepace::*;

use crate::support::{assert_mentions, assert_near, assert_share};

fn report_of(scenario: &str) -> Report {
    let scenario = Scenario::parse(scenario).unwrap();
    scenario.build().unwrap().run(Clock::fast(), scenario.duration().unwrap()).unwrap()
}

const STAR: &str = "layouts: [{star: 4, links: {rate: 100Mbit/s, delay: 50us, queue: 1000}}]";

#[test]
fn each_packet_goes_to_a_node_of_the_tag_but_never_to_its_sender() {
    let report = report_of(&format!(
        "{STAR}\ntraffic: [{{from: h1, to: hosts, interval: 1ms, count: 3000}}]"
    ));
    let got = |name| report.node(name).unwrap().latency().map_or(0, |times| times.count() as usize);
    assert_eq!(got("h1"), 0);
    for name in ["h0", "h2", "h3"] {
        assert_share(got(name), 3000, 1.0 / 3.0);
    }
}

#[test]
fn a_load_keeps_the_senders_link_busy_for_that_share() {
    for item in [
        "traffic: [{from: h0, to: hosts, size: {uniform: {min: 100B, max: 1400B}}, load: 60%}]",
        "traffic: [{from: h0, to: h1, size: 9kB, load: 0.6}]",
        "connections: [{name: x, from: h0, to: hosts, send: {exponential: 30kB}, load: 60%}]",
        "connections: [{name: x, from: h0, to: h1, send: 3kB, load: 60%}]",
    ] {
        let report = report_of(&format!("duration: 8s\n{STAR}\n{item}"));
        assert_near(report.node("h0-hub").unwrap().utilisation().unwrap(), 0.6, 0.025);
    }
}

#[test]
fn a_load_that_cannot_be_worked_out_is_refused() {
    let wire = "nodes: {a: {type: endpoint}, wan: {type: channel, delay: 1ms}, b: {type: endpoint}}\nchains: [[a, wan, b]]";
    for (network, item, cause) in [
        (wire, "traffic: [{from: a, load: 50%}]", "no link with a rate"),
        (STAR, "traffic: [{from: h0, to: h1, load: 60}]", "write `60%`"),
        (STAR, "traffic: [{from: h0, to: h1, load: 6%, interval: 1s}]", "not both"),
        (STAR, "traffic: [{from: h0, to: h1, load: 0%}]", "above 0%"),
        (STAR, "connections: [{name: x, from: h0, to: h1, load: 6%}]", "send"),
        (
            STAR,
            "connections: [{name: x, from: h0, to: h1, load: 6%, send: {pareto: {min: 1kB, alpha: 1}}}]",
            "finite",
        ),
    ] {
        assert_mentions(
            Scenario::parse(&format!("{network}\n{item}")).unwrap().build().unwrap_err(),
            &["load", cause],
        );
    }
}

#[test]
fn alone_on_a_short_path_a_connection_of_any_size_has_a_slowdown_of_about_one() {
    for size in ["100B", "10kB", "5MB"] {
        for layout in [STAR, "layouts: [{fat_tree: 4}]"] {
            let report = report_of(&format!(
                "{layout}\nconnections: [{{name: x, from: h0, to: h3, send: {size}}}]"
            ));
            let slowdown = report.connection("x").unwrap().slowdown().mean();
            assert!((1.0..1.15).contains(&slowdown), "{size} on {layout}: {slowdown}");
        }
    }
}

#[test]
fn jains_index_follows_from_the_shares() {
    let report = report_of(
        "duration: 5s
nodes: {fast: {type: host, tags: senders}, slow: {type: host, tags: senders}, hub: {type: switch}, sink: {type: host}}
links:
  - {between: [fast, hub], rate: 30Mbit/s, delay: 1ms}
  - {between: [slow, hub], rate: 10Mbit/s, delay: 1ms}
  - {between: [hub, sink], rate: 1Gbit/s, delay: 1ms}
connections: [{name: x, from: senders, to: sink}]",
    );
    let item = report.connection("x").unwrap();
    let fast = item.shares().iter().find(|share| share.from() == "fast").unwrap();
    assert_near(fast.fraction(), 0.75, 0.01);
    assert_near(item.fairness().unwrap(), 0.8, 0.01);
}

#[test]
fn in_the_data_centre_study_dctcp_slows_short_flows_less() {
    let mut scenario = Scenario::load("config/datacentre.yaml").unwrap();
    scenario.set("duration", "30ms").unwrap();
    let sweep = Sweep::of_scenario(scenario)
        .vary("connections.flows.congestion", ["cubic", "dctcp"])
        .seeds(1);
    let folder = tempfile::tempdir().unwrap();
    let summary = sweep.run(&folder).unwrap();
    assert_mentions(
        crate::sweep::read(&folder, "report.html"),
        &[r#"slowdown_by_size.p99","lines":[["cubic""#],
    );
    let short = summary.points().map(|point| {
        point.estimate("connections.flows.slowdown_by_size.4096.mean").unwrap().mean()
    });
    let short = Vec::from_iter(short);
    assert!(short[0] > 2.0 * short[1] && short[1] > 1.0, "{short:?}");
}

#[test]
fn the_draws_do_not_depend_on_how_an_accent_is_composed() {
    let digest = |name: &str| {
        let item = format!(
            "connections: [{{name: {name}, from: {name}, to: hosts, send: 9kB, load: 5%, count: 20}}]"
        );
        report_of(&format!(
            "{STAR}\nnodes: {{{name}: {{type: host}}}}\nlinks: [{{between: [{name}, hub]}}]\n{item}"
        ))
        .digest()
    };
    assert_eq!(digest("caf\u{e9}"), digest("cafe\u{301}"));
    assert_ne!(digest("caf\u{e9}"), digest("cafe"));
}

#[test]
fn slowdown_is_against_the_connections_own_route() {
    let report = report_of(
        "nodes: {a: {type: host}, b: {type: host}, slow: {type: router}, fast: {type: router}}
links:
  - {between: [a, slow], rate: 1Mbit/s, delay: 1ms}
  - {between: [a, fast], rate: 100Mbit/s, delay: 1ms}
  - {between: [slow, b], rate: 1Mbit/s, delay: 1ms}
  - {between: [fast, b], rate: 100Mbit/s, delay: 1ms}
connections: [{name: x, from: a, to: b, send: 1kB, interval: 1s, count: 20}]",
    );
    let item = report.connection("x").unwrap();
    assert!(item.completion().max() > item.completion().min() * 3);
    assert!(item.slowdown().min() >= 1.0 && item.slowdown().max() < 1.15, "{:?}", item.slowdown());
}

#[test]
fn replies_load_the_link_that_brings_them() {
    let report = report_of(
        "duration: 20s
nodes: {c: {type: host}, s: {type: host}}
links: [{between: [c, s], up_rate: 1Mbit/s, down_rate: 20Mbit/s, delay: 1ms}]
connections: [{name: x, from: c, to: s, send: 100B, reply: 20kB, load: 50%}]",
    );
    assert_near(report.node("s-c").unwrap().utilisation().unwrap(), 0.5, 0.04);
}

#[test]
fn a_transfer_that_has_only_just_arrived_is_not_taken_for_a_starved_one() {
    let item = "connections: [{name: x, from: h0, to: h1, send: 10kB, interval: 100ms}]";
    let report = report_of(&format!("duration: 200.1ms\n{STAR}\n{item}"));
    assert_near(report.connection("x").unwrap().fairness().unwrap(), 1.0, 1e-3);
}

#[test]
fn a_pair_of_a_tag_with_no_route_is_refused() {
    let scenario =
        "nodes: {a: {type: host, tags: t}, b: {type: host, tags: t}, c: {type: host, tags: t}}
links: [{between: [a, b]}, {between: [a, c]}]
connections: [{name: x, from: t, to: t, send: 1kB}]";
    assert_mentions(
        Scenario::parse(scenario).unwrap().build().unwrap_err(),
        &["no route from `b` to `c`"],
    );
}
