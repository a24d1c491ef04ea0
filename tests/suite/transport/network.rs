//! What hosts, routers and routes do to connections when no option is given.

use wirepace::prelude::*;

use super::{assert_ratio, assert_within, lose, path, x};
use crate::cli::command;
use crate::scenario::report_of;
use crate::support::{assert_mentions, run};

#[test]
fn a_sender_keeps_its_own_interface_short_and_fills_a_routers() {
    let round_trip = |first: &str, second: &str| {
        let report = report_of(&format!(
            "duration: 20s
nodes: {{a: {{type: host}}, r: {{type: router}}, b: {{type: host}}}}
links:
  - {{between: [a, r], bandwidth: {first}, latency: 1ms, buffer: {{packets: 400}}}}
  - {{between: [r, b], bandwidth: {second}, latency: 9ms, buffer: {{packets: 400}}}}
connections: [{{name: x, from: a, to: b}}]"
        ));
        assert_ratio(x(&report).goodput().as_bits_per_sec() as f64, 19.3e6, 0.02);
        x(&report).rtt().quantile(0.5)
    };
    assert_within(round_trip("20Mbit/s", "1Gbit/s"), ms(20), ms(30));
    assert_within(round_trip("1Gbit/s", "20Mbit/s"), ms(180), ms(260));
}

#[test]
fn a_connect_that_a_router_cannot_forward_fails_after_a_round_trip_to_it() {
    let end = |router: &str| {
        let report = report_of(&format!(
            "nodes: {{a: {{type: host}}, r: {{type: router{router}}}, b: {{type: host, up: false}}}}
links: [{{between: [a, r, b], latency: 7ms}}]
connections: [{{name: x, from: a, to: b, send: 1B}}]"
        ));
        assert_eq!(x(&report).failed(), 1);
        report.time()
    };
    assert_within(end(""), ms(14), ms(15));
    assert_within(end(", icmp: false"), secs(120), secs(140));
}

#[test]
fn a_connection_whose_first_syn_was_lost_has_no_ecn() {
    let marks = |lost: &[u64]| {
        let mut net = path(|x| x.stop(secs(10)).tcp(TcpSettings::new().ecn(true)));
        let codel = Discipline::codel().ecn(true);
        net.replace("queue", Restrict::rate(Rate::mbit(10)).discipline(codel));
        lose(&mut net, lost.iter().copied());
        run(net)["queue"].marked()
    };
    assert!(marks(&[]) > 0 && marks(&[0]) == 0);
}

#[test]
fn every_one_of_many_senders_learns_the_path_mtu_at_once() {
    let report = report_of(
        "layouts: [{star: 80}]
nodes: {r: {type: router}, s: {type: router}, b: {type: host}}
links: [{between: [hub, r], latency: 1ms}, {between: [r, s], mtu: 1280B}, {between: [s, b]}]
connections: [{name: x, from: hosts, to: b, send: 10kB}]",
    );
    assert!(report["r"].dropped(DropReason::new("too_big")) >= 80);
    assert_eq!((x(&report).completed(), x(&report).timeouts()), (80, 0));
}

#[test]
fn connections_use_every_core_of_a_fat_tree() {
    let idle_cores = |top_level: &str| {
        let report = report_of(&format!(
            "{top_level}
layouts: [{{fat_tree: 4}}]
connections: [{{name: x, from: hosts, to: h0, send: 1kB, count: 4}}]"
        ));
        (0..4).filter(|core| report[&*format!("core{core}")].packets_in() == 0).count()
    };
    assert_eq!(["", "ecmp: false", "profile: mrnes"].map(idle_cores), [0, 3, 3]);
}

#[test]
fn senders_with_a_random_interval_do_not_open_together() {
    let opened_at_once = |start: &str| {
        let report = report_of(&format!(
            "duration: 10ms
layouts: [{{star: 201}}]
connections: [{{name: x, from: hosts, to: h0, send: 1B, interval: {{exponential: 100ms}}{start}}}]"
        ));
        x(&report).opened()
    };
    let (drawn, together) = (opened_at_once(""), opened_at_once(", start: 0s"));
    assert!((8..35).contains(&drawn) && together > 200, "{drawn}, {together}");
}

#[test]
fn a_completion_time_comes_with_the_count_of_those_that_it_leaves_out() {
    let text = "duration: 1s
layouts: [{star: 2, links: {latency: 25ms}}]
connections: [{name: x, from: h0, to: h1, send: 1kB, interval: 100ms, start: 10ms}]";
    let json: serde_json::Value =
        serde_json::from_str(&command(text, "run net.yaml --json", 0).0).unwrap();
    let completion = &json["connections"]["x"]["completion"];
    assert!(completion["count"] == 9 && completion["unfinished"] == 1, "{completion}");
    let table = command(text, "run net.yaml", 0).0;
    let mut lines = table.lines().skip_while(|line| !line.starts_with("COMPLETION"));
    assert!(lines.next().unwrap().ends_with("UNFINISHED"), "{table}");
    assert!(lines.next().unwrap().ends_with(" 1"), "{table}");
    assert_mentions(command(text, "sweep net.yaml --seeds 2 --out out", 0).0, &["unfinished"]);
}

#[test]
fn a_queue_with_no_limit_that_tcp_fills_is_warned_of() {
    let warnings = |queue: Restrict, size| {
        let mut net = path(|x| x.send(bytes(size)));
        net.replace("queue", queue);
        run(net).warnings().concat()
    };
    let link = || Restrict::rate(Rate::mbit(10));
    assert_mentions(warnings(link(), 30_000_000), &["`queue`", "no limit"]);
    assert_eq!(warnings(link(), 100_000), "");
    assert_eq!(warnings(link().queue_packets(2000), 30_000_000), "");
    assert_eq!(warnings(link().discipline(Discipline::codel()), 30_000_000), "");
}
