//! Connections in metrics, on the page, in sweeps and under monitors.

use wirepace::prelude::*;

use super::connections::PAIR;
use super::{SEGMENT, assert_ratio, path, x};
use crate::cli::command;
use crate::page::run_for_html;
use crate::support::{Log, assert_mentions, http_get, run, sample};

#[test]
fn metrics_agree_with_the_report_and_do_not_grow_with_connections() {
    let series = |count| {
        let mut network =
            path(|x| x.send(bytes(100)).reply(bytes(3000)).interval(ms(5)).count(count))
                .build()
                .unwrap();
        let address = serve(&mut network, "127.0.0.1:0").unwrap();
        network.run(Clock::fast(), None).unwrap();
        let page = http_get(address, "/metrics").unwrap();
        for (series, expected) in [
            (r#"wirepace_connections_total{connections="x",event="completed"}"#, count),
            (
                r#"wirepace_connection_bytes_total{connections="x",direction="returned"}"#,
                3000 * count,
            ),
            (r#"wirepace_connection_exchange_seconds_count{connections="x"}"#, count),
            (r#"wirepace_open_connections{connections="x"}"#, 0),
        ] {
            assert_eq!(sample(&page, series), Some(expected as f64), "{series}");
        }
        page.lines().count()
    };
    assert_eq!(series(2), series(500));
}

#[test]
fn the_page_has_each_items_goodput_window_and_round_trip() {
    let (report, page) = run_for_html(path(|x| x.stop(secs(4))), None);
    let item = &page["overview"]["figures"]["connections"][0];
    let late = |figure: usize| {
        let column = item["series"][figure].as_array().unwrap();
        let part = &column[column.len() / 2..column.len() * 3 / 4];
        part.iter().map(|value| value.as_f64().unwrap()).sum::<f64>() / part.len() as f64
    };
    assert_ratio(late(0), 9.65e6, 0.03);
    // Little's law.
    assert_ratio(late(1) * 8.0 / late(2), 9.65e6, 0.05);
    let class = &item["figures"]["completion_by_size"][0];
    assert_eq!(class["bytes"], x(&report).delivered().as_bytes());
    assert_eq!(class["max"], x(&report).completion().max().as_secs_f64());
}

#[test]
fn a_sweep_varies_an_item_by_name_and_has_its_figures() {
    let items =
        "connections: [{name: bulk, from: a, to: b}, {name: file, from: c, to: b, send: 9kB}]";
    let args = "sweep net.yaml --out out --seeds 2 --duration 2s --vary connections.bulk.congestion=reno,bbr";
    let (table, _) = command(&format!("{PAIR}{items}"), args, 0);
    assert_mentions(
        table.to_lowercase(),
        &["connections.bulk.goodput", "connections.file.completion.p99", "mbit/s"],
    );
    let (_, error) = command(&format!("{PAIR}{items}"), &args.replace("bulk", "bluk"), 2);
    assert_mentions(error, &["no item's `name` is `bluk`"]);
}

#[test]
fn monitors_read_an_item_whenever_its_value_changes() {
    let readings = |monitor: Monitor| {
        let (mut net, log) =
            (path(|x| x.send(bytes(100)).reply(bytes(SEGMENT)).exchanges(3)), Log::new());
        let write = log.writer();
        net.constraint("seen", monitor, move |reading| {
            write(reading.value());
            true
        });
        run(net);
        log.take()
    };
    let of = |watch| readings(Monitor::of_connections("x", watch));
    assert_eq!((of(Watch::Open), of(Watch::Failed)), (vec![1.0, 0.0], vec![0.0]));
    assert!(
        of(Watch::Exchange).len() == 3
            && of(Watch::Exchange).iter().all(|time| (0.041..0.042).contains(time))
    );
    assert!(of(Watch::Completion).len() == 1 && of(Watch::Rtt).len() >= 4);
    assert!(of(Watch::CongestionWindow).contains(&(10.0 * SEGMENT as f64)));
    assert_eq!(of(Watch::Goodput).last(), Some(&(3.0 * 8.0 * (100 + SEGMENT) as f64)));
}

#[test]
fn a_rule_can_act_on_an_items_round_trip() {
    let text = |monitor: &str| {
        format!(
            "{PAIR}connections: [{{name: bulk, from: a, to: b}}]
steering:
  constraints: {{short: {{monitor: {monitor}, holds: value < 0.022}}}}
  rules: [{{when: short, do: [stop]}}]"
        )
    };
    let (table, _) =
        command(&text("{connections: bulk, watch: rtt}"), "run net.yaml --duration 5s", 3);
    assert_mentions(table, &["short", "stop"]);
    for (monitor, cause) in [
        ("{connections: bluk, watch: rtt}", "did you mean `bulk`"),
        ("{node: a, watch: rtt}", "it needs `connections`"),
        ("{connections: bulk, watch: drops}", "connections have goodput"),
    ] {
        assert_mentions(command(&text(monitor), "check net.yaml", 2).1, &[cause]);
    }
}

#[test]
fn a_rule_cannot_rewrite_a_segment() {
    let text =
        "nodes: {a: {type: endpoint}, link: {type: restrict, rate: 1Mbit/s}, b: {type: endpoint}}
chains: [[a, link, b, a]]
connections: [{name: x, from: a, to: b, send: 100kB}]
steering:
  constraints: {small: {monitor: {node: a, watch: size}, holds: value < 1000}}
  rules: [{when: small, do: [{packet: {contents: x}}]}]";
    let report = Scenario::parse(text).unwrap().build().unwrap().run(Clock::fast(), None).unwrap();
    assert!(report.time() > ms(800));
    assert_eq!(report.steering()[0].outcome().as_str(), "refused");
}
