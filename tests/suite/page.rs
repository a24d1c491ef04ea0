//! What the page is given. `system::page` looks at it in a browser.

use std::path::Path;

use serde_json::Value as Json;
use wirepace::*;

use crate::control::request;
use crate::random_network::mesh;
use crate::support::{Daemon, assert_mentions, assert_near, eventually, http_get, line, sample};

pub const AWKWARD_NAME: &str = "<img src=x onerror=alert(1)></script>\"'\\\n/?#%";

/// Writes a scenario of three nodes, the last with that name, and returns its path.
pub fn scenario_in(folder: &Path) -> String {
    let scenario = serde_json::json!({
        "nodes": {"client": {"type": "endpoint"}, "wan": {"type": "channel", "delay": "20ms", "loss": "5%"}},
        "chains": [["client", "wan", AWKWARD_NAME]],
        "traffic": [{"from": "client", "interval": "5ms"}],
    });
    let last = format!(r#"}},{}:{{"type":"endpoint"}}}},"traffic""#, Json::from(AWKWARD_NAME));
    let path = folder.join("scenario.json");
    std::fs::write(&path, scenario.to_string().replace(r#"}},"traffic""#, &last)).unwrap();
    path.display().to_string()
}

pub fn run_for_html(net: Builder, until: Option<Time>) -> (Report, Json) {
    let mut network = net.build().unwrap();
    let html = HtmlReport::attach(&mut network);
    let report = network.run(Clock::fast(), until).unwrap();
    let page = html.render("</script>", &report);
    let data = page.split_once(r#"id="data">"#).unwrap().1.split_once("</script>").unwrap().0;
    (report, serde_json::from_str(data).unwrap())
}

fn numbers(list: &Json) -> Vec<f64> {
    list.as_array().into_iter().flatten().map(|value| value.as_f64().unwrap_or(f64::NAN)).collect()
}

/// Each span's start, end and value. It is empty if all are zero.
fn spans(data: &Json, detail: &Json, figure: &str) -> Vec<[f64; 3]> {
    let edges = numbers(&data["overview"]["figures"]["edges"]);
    edges
        .windows(2)
        .zip(numbers(&detail["series"][figure]))
        .map(|(edges, value)| [edges[0], edges[1], value])
        .collect()
}

fn integral(data: &Json, detail: &Json, figure: &str) -> f64 {
    spans(data, detail, figure).iter().map(|[start, end, value]| (end - start) * value).sum()
}

fn html_of(scenario: &str) -> (Report, Json) {
    let scenario = Scenario::parse(scenario).unwrap();
    run_for_html(scenario.builder().unwrap(), scenario.duration().unwrap())
}

#[test]
fn gathering_changes_no_result_and_the_charts_add_up_to_the_report() {
    for (seed, until) in (0..10).zip([None, Some(secs(3))].into_iter().cycle()) {
        let (report, data) = run_for_html(mesh(seed), until);
        assert_eq!(report, mesh(seed).build().unwrap().run(Clock::fast(), until).unwrap());
        for ((_, node), detail) in report.nodes().zip(data["details"].as_array().unwrap()) {
            let (seconds, bits) =
                (report.time().as_secs_f64(), integral(&data, detail, "bits_out"));
            assert_near(bits / 8.0, node.size_out().as_bytes() as f64, 1.0 + bits * 1e-5);
            for (figure, mean) in
                [("mean_queue", node.mean_queue()), ("utilisation", node.utilisation())]
            {
                let mean = mean.unwrap_or(0.0);
                assert_near(integral(&data, detail, figure) / seconds, mean, 1e-4 * mean);
            }
            let peak = numbers(&detail["series"]["max_queue"]).into_iter().fold(0.0, f64::max);
            assert_eq!(peak, node.max_queue().unwrap_or(0) as f64);
        }
    }
}

#[test]
fn a_change_shows_at_its_time_and_the_cdf_has_both_halves() {
    let mut net = line(Traffic::every(ms(1)).stop(secs(100)), Channel::new().delay(ms(20))).0;
    net.command_at(secs(25), Command::set("node", "delay", ms(80)));
    let (_, data) = run_for_html(net, None);
    let latencies = spans(&data, &data["overview"]["whole"], "p99");
    assert!((150..=300).contains(&latencies.len()), "{}", latencies.len());
    for [_, end, p99] in latencies {
        assert_near(p99, if end < 25.08 { 0.02 } else { 0.08 }, 0.0005);
    }
    assert_eq!(data["overview"]["whole"]["cdf"][1], serde_json::json!([0.25, 1.0]));
    assert_eq!(
        (&data["title"], &data["settings"][1]["delay"]),
        (&"</script>".into(), &"80ms".into())
    );
}

/// Two bursts overflow a queue that is otherwise empty.
pub const BURSTS: &str = "duration: 60s
nodes: {a: {type: endpoint}, q: {type: restrict, rate: 100Mbit/s, queue: 100}, b: {type: endpoint}}
chains: [[a, q, b]]
traffic:
  - {from: a, size: 1500B, interval: 0s, count: 300, start: 10s}
  - {from: a, size: 1500B, interval: 0s, count: 300, start: 30s}
  - {from: a, interval: 10ms}";

#[test]
fn a_queue_that_overflows_for_a_moment_shows_its_peak() {
    let (_, data) = html_of(BURSTS);
    let full =
        spans(&data, &data["details"][1], "max_queue").into_iter().filter(|span| span[2] == 100.0);
    assert_eq!(Vec::from_iter(full.map(|[_, end, _]| end.floor())), [10.0, 30.0]);
    assert_eq!(data["overview"]["bottlenecks"], serde_json::json!([1]));
}

#[test]
fn spans_are_of_one_length_but_for_the_last() {
    for (pairs, duration) in [(2, "3s"), (2, "17s"), (60, "5s")] {
        let (_, data) = html_of(&format!(
            "duration: {duration}\nlayouts: [{{dumbbell: {pairs}}}]\ntraffic: [{{from: l0, to: r0, interval: 2ms}}]"
        ));
        let edges = numbers(&data["overview"]["figures"]["edges"]);
        assert!((40..=301).contains(&edges.len()), "{}", edges.len());
        for pair in edges[..edges.len() - 1].windows(2) {
            assert_near(pair[1] - pair[0], edges[1], 1e-9);
        }
    }
}

#[test]
fn a_trunk_that_fluid_flows_fill_is_the_bottleneck() {
    let (report, data) = html_of(include_str!("../../config/dumbbell.yaml"));
    let (worst, trunk) = (&data["overview"]["worst"], report.node("left-right").unwrap());
    assert_eq!(worst["counts"], serde_json::json!(trunk));
    assert_near(integral(&data, worst, "mean_queue") / 10.0, trunk.mean_queue().unwrap(), 1e-3);
    let during = |figure| {
        spans(&data, worst, figure).into_iter().filter(|span| span[0] > 4.1 && span[1] < 7.9)
    };
    assert!(during("utilisation").count() > 50 && during("utilisation").all(|span| span[2] > 0.95));
    assert_near(
        during("bits_out").map(|span| span[2]).sum::<f64>() / during("bits_out").count() as f64,
        100e6,
        5e6,
    );
}

#[test]
fn a_fast_run_lingers_with_its_last_figures_until_a_signal() {
    let mut run =
        Daemon::start(&["run", "config/demo.yaml", "--http=0", "--linger=10min", "--json"]);
    let address = run.address("http");
    run.says("Serving the last figures");
    assert_eq!(
        sample(&http_get(address, "/metrics").unwrap(), "wirepace_sim_time_seconds"),
        Some(60.0)
    );
    eventually(|| (request(address, "POST /api/pause", "", "").0 == 410).then_some(()));
    assert_eq!(
        request(address, "GET /api/page/view/2", "", "").1["overview"]["figures"]["ended"],
        true
    );
    let served = request(address, "GET /api/report", "", "").1;
    #[cfg(unix)]
    assert_eq!(run.end_with("INT")["digest"], served["digest"]);
}

#[test]
fn a_large_network_exports_the_first_nodes_or_the_chosen_and_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("star.yaml").display().to_string();
    std::fs::write(&path, "layouts: [{star: 400}]").unwrap();
    let exported = |flags: &[&str], says| {
        let mut run =
            Daemon::start(&[&["run", &path, "--http=0", "--linger=1min"], flags].concat());
        let address = run.address("http");
        run.says(says);
        let metrics = http_get(address, "/metrics").unwrap();
        (
            metrics.lines().filter(|line| line.starts_with("wirepace_node_up")).count(),
            sample(&metrics, "wirepace_omitted_nodes"),
        )
    };
    assert_eq!(exported(&[], "only the first 1000 of 1201 nodes"), (1000, Some(201.0)));
    assert_eq!(exported(&["--metrics-of=hosts,hub,h1"], "Serving"), (401, Some(800.0)));
    let unknown = Server::new(0)
        .metrics_of(["snk"])
        .attach(&mut line(Traffic::burst(1), Gather::new()).0.build().unwrap());
    assert_mentions(unknown.unwrap_err(), &["did you mean `sink`"]);
}
