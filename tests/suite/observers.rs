//! Figures for the packets that match a filter, and a live run's busiest conversations.

use std::net::UdpSocket;

use wirepace::*;

use crate::random_network::{fabric, mesh};
use crate::series::{folder_with, report_with, sum};
use crate::support::{Daemon, Log, PATIENCE, assert_mentions, eventually, http_get, sample};
use crate::sweep::{command, read};

/// A call and a download share a trunk.
const SHARED: &str = "duration: 5s
layouts: [{dumbbell: 2, trunks: {rate: 10Mbit/s, delay: 10ms, queue: 30}}]
traffic: [{from: l1, to: r1, size: 200B, interval: 2ms, flow: 7}]
connections: [{name: download, from: l0, to: r0}]
observe: {call: flow 7, data: tcp}
";

#[test]
fn a_filter_and_its_opposite_have_every_packet_between_them_and_change_none() {
    for seed in 0..20 {
        let describe = [mesh, fabric][seed as usize % 2];
        let mut net = describe(seed);
        net.observe("one", "flow 1".parse().unwrap())
            .observe("rest", "not flow 1".parse().unwrap());
        let [report, plain] =
            [net, describe(seed)].map(|net| net.build().unwrap().run(Clock::fast(), None).unwrap());
        assert!(report.nodes().eq(plain.nodes()), "{seed}");
        // A message in several frames is delivered once.
        let delivered = plain.nodes().filter_map(|(_, node)| Some(node.latency()?.count())).sum();
        let counts = report.observers().map(|(_, own)| [own.delivered(), own.dropped()]);
        assert_eq!(
            counts.fold([0, 0], |a, b| [a[0] + b[0], a[1] + b[1]]),
            [delivered, plain.dropped()]
        );
    }
}

#[test]
fn a_call_has_its_own_delay_and_drops_in_the_report_and_the_series() {
    let folder = folder_with(SHARED);
    assert_mentions(command(&folder, "run net.yaml", 0), &["call", "left-right"]);
    let report = report_with(&folder, "--series-to s.csv --observe again=tcp");
    let [call, data, again] = ["call", "data", "again"].map(|name| report.observed(name).unwrap());
    assert_eq!((call.latency(), data), (report.node("r1").unwrap().latency().unwrap(), again));
    let lost = [call, data].map(|own| own.dropped_at("left-right", DropReason::QUEUE_FULL));
    assert!(lost[0] > 0 && lost[1] > 0 && lost[0] + lost[1] == report.dropped(), "{lost:?}");
    assert_eq!(
        sum(&read(&folder, "s.csv"), "observed.call", "dropped.left-right.queue_full"),
        lost[0] as f64
    );
}

#[test]
fn a_filter_that_makes_no_sense_is_refused_by_its_place() {
    for (filter, cause) in [("flwo 7", "flwo"), ("to nobody", "nobody")] {
        let error = Scenario::parse(&SHARED.replace("call: flow 7", &format!("call: {filter}")))
            .unwrap()
            .build();
        assert_mentions(error.unwrap_err(), &["observe.call", cause]);
    }
}

#[test]
fn a_callback_learns_a_packets_item_and_ends() {
    let (mut net, seen) = (Scenario::parse(SHARED).unwrap().builder().unwrap(), Log::new());
    let write = seen.writer();
    net.on_drop("left-right", move |drop| {
        write(format!("{:?}", (drop.item(), drop.source(), drop.destination())))
    });
    net.build().unwrap().run(Clock::fast(), secs(5)).unwrap();
    let kinds = std::collections::BTreeSet::from_iter(seen.take());
    assert_eq!(
        Vec::from_iter(kinds),
        [r#"(None, Some("l1"), Some("r1"))"#, r#"(Some("download"), Some("l0"), Some("r0"))"#]
    );
}

#[test]
fn a_proxy_lists_its_busiest_conversations_and_prometheus_gets_no_label_of_them() {
    let server = UdpSocket::bind("127.0.0.1:0").unwrap();
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    let to = format!("--to={}", server.local_addr().unwrap());
    let mut proxy =
        Daemon::start(&["proxy", "--udp", "--listen=0", &to, "--delay=1ms", "--http=0", "--json"]);
    let (http, listener) = (proxy.address("http"), proxy.address("udp"));
    let clients = Vec::from_iter((0..30).map(|_| UdpSocket::bind("127.0.0.1:0").unwrap()));
    for (number, client) in clients.iter().enumerate() {
        client.send_to(&vec![0; 10 * (number + 1)], listener).unwrap();
        server.recv(&mut [0; 400]).unwrap();
    }
    let has_all = |text: &String| {
        sample(text, r#"wirepace_latency_seconds_count{node="server"}"#) == Some(30.0)
    };
    assert!(!eventually(|| http_get(http, "/metrics").filter(has_all)).contains("127.0.0.1"));
    #[cfg(unix)]
    {
        let report = proxy.end_with("INT");
        let senders = report["run"]["conversations"]
            .as_array()
            .unwrap()
            .iter()
            .map(|own| own["from"].as_str().unwrap());
        let busiest =
            clients.iter().rev().take(20).map(|client| client.local_addr().unwrap().to_string());
        assert_eq!(Vec::from_iter(senders), Vec::from_iter(busiest));
    }
}

#[test]
fn a_filter_that_no_packet_of_a_proxy_can_match_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let proxy = "proxy --udp --listen=0 --to=9 --http=0 --duration=1ms --observe";
    assert_mentions(
        command(&folder, &format!("{proxy} call=udp"), 2),
        &["observe.call", "`not tcp`"],
    );
    assert_mentions(command(&folder, &format!("{proxy} call=!tcp"), 0), &["matched no packet"]);
}
