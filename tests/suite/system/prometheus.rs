//! System tests with a real Prometheus.
#![cfg(unix)]

use std::collections::{BTreeSet, HashMap};
use std::fs::{self, File};
use std::net::{SocketAddr, UdpSocket};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::control::request;
use crate::series::folder_with;
use crate::support::{Daemon, assert_near, eventually, http_get, sample, start_prometheus};

/// Something for every panel. Its traffic is steady, so that rates can be held to the report's.
const SCENARIO: &str = r#"
nodes:
  client: {type: host}
  "ser\\\"ver\n<b>": {type: host, tags: server}
  load: {type: flow, from: client, to: "ser\\\"ver\n<b>", rate: 10kbit/s}
  source: {type: endpoint}
  uplink: {type: restrict, rate: 4Mbit/s, queue: {packets: 50}}
  marker: {type: restrict, rate: 1Mbit/s, queue: {packets: 50, discipline: threshold, min: 1}}
  sink: {type: endpoint}
  bridge: {type: udp, listen: 0}
  closed: {type: udp, connect: 9}
  browser: {type: endpoint}
  wan: {type: channel, delay: 20ms}
  back: {type: channel, delay: 20ms}
  site: {type: endpoint}
links: [{between: [client, "ser\\\"ver\n<b>"], latency: 3ms}]
chains: [[source, uplink, sink], [bridge, closed, bridge], [browser, wan, site, marker, back, browser]]
traffic:
  - {from: source, interval: 1ms}
  - {from: client, to: "ser\\\"ver\n<b>", interval: 10ms, measure: call}
connections: [{name: web, from: browser, to: site, send: 200B, reply: 5kB, interval: 100ms, ecn: true}]
observe: {steady: from source}
timeline: [{at: 1s, every: 1s, node: uplink, set: {up: true}}]
steering:
  constraints: {short: {monitor: {node: uplink, watch: queue_packets, on: send}, holds: value < 5}}
"#;
const AWKWARD_NAME: &str = "ser\\\"ver\n<b>";

/// Starts a run whose bridge leads to a port that is bound, and so is no one else's, but takes nothing.
fn start_run(folder: &Path) -> (Daemon, SocketAddr, SocketAddr, UdpSocket) {
    let (path, closed) = (folder.join("scenario.yaml"), UdpSocket::bind("127.0.0.1:0").unwrap());
    let own = closed.local_addr().unwrap();
    closed.connect(own).unwrap();
    fs::write(&path, SCENARIO.replace("connect: 9", &format!("connect: {}", own.port()))).unwrap();
    let mut run = Daemon::start(&[
        "run",
        path.to_str().unwrap(),
        "--duration=20min",
        "--linger=10min",
        "--json",
        "--http=0",
    ]);
    let (http, bridge) = (run.address("http"), run.address("udp"));
    (run, http, bridge, closed)
}

/// Each series of a PromQL query, as Grafana would fill it in for all instances and nodes.
fn query(prometheus: SocketAddr, promql: &str) -> Option<Vec<(Value, f64)>> {
    query_at(prometheus, promql, seconds_since_1970())
}

fn seconds_since_1970() -> f64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

/// As Grafana fills it in for all instances and nodes, with steps of so many seconds.
fn encoded(promql: &str, step: u32) -> String {
    let filled = ["$instance", "$node", "$proxy"]
        .iter()
        .fold(promql.to_owned(), |promql, name| promql.replace(name, "(?s).*"));
    let filled = filled
        .replace("$__rate_interval", &format!("{}s", step + 4))
        .replace("$__interval", &format!("{step}s"));
    filled.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

/// The queries of the panel with that title.
fn targets_of(title: &str) -> Vec<Value> {
    let dashboard = dashboard();
    let panel =
        dashboard["panels"].as_array().unwrap().iter().find(|panel| panel["title"] == title);
    panel.unwrap()["targets"].as_array().unwrap().clone()
}

/// A panel's first query, for a URL.
#[cfg(target_os = "linux")]
pub fn query_of(title: &str) -> String {
    encoded(targets_of(title)[0]["expr"].as_str().unwrap(), 1)
}

/// What a panel draws from a range query between two times: each series' labels, and its finite values.
fn drawn(
    prometheus: SocketAddr,
    title: &str,
    [start, end]: [f64; 2],
    step: u32,
) -> Vec<(Value, Vec<f64>)> {
    let mut all = Vec::new();
    for target in targets_of(title) {
        let query = encoded(target["expr"].as_str().unwrap(), step);
        let path = format!(
            "/api/v1/query_range?start={}&end={end}&step={step}&query={query}",
            start.floor()
        );
        let answer: Value =
            serde_json::from_str(&eventually(|| http_get(prometheus, &path))).unwrap();
        for series in answer["data"]["result"].as_array().unwrap() {
            let values = series["values"]
                .as_array()
                .unwrap()
                .iter()
                .map(|point| point[1].as_str().unwrap().parse::<f64>().unwrap());
            let mut labels = series["metric"].clone();
            labels["legend"] = target["legendFormat"].clone();
            all.push((labels, values.filter(|value| value.is_finite()).collect()));
        }
    }
    all
}

fn query_at(prometheus: SocketAddr, promql: &str, time: f64) -> Option<Vec<(Value, f64)>> {
    let path = format!("/api/v1/query?time={time}&query={}", encoded(promql, 2));
    let answer: Value = serde_json::from_str(&http_get(prometheus, &path)?).ok()?;
    let series = |result: &Value| {
        (result["metric"].clone(), result["value"][1].as_str().unwrap().parse().unwrap())
    };
    Some(answer["data"]["result"].as_array()?.iter().map(series).collect())
}

fn dashboard() -> Value {
    serde_json::from_str(include_str!("../../../config/grafana/dashboards/wirepace.json")).unwrap()
}

/// The series from whose label of the same name a variable takes its values.
fn source_of(dashboard: &Value, name: &str) -> String {
    let mut variables = dashboard["templating"]["list"].as_array().unwrap().iter();
    let query = variables.find(|variable| variable["name"] == name).unwrap()["query"].as_str();
    let query = query.unwrap().strip_prefix("label_values(").unwrap();
    query.strip_suffix(&format!(", {name})")).unwrap().to_owned()
}

#[test]
#[ignore = "needs Prometheus"]
fn the_dashboard_tells_toxiproxys_proxies_apart() {
    let (folder, server) = (tempfile::tempdir().unwrap(), crate::proxy::Server::new());
    let mut daemon = Daemon::start(&["toxiproxy", "-port=0"]);
    let target = daemon.address("http");
    let [busy, _idle] = ["busy", "idle"].map(|name| {
        let proxy = serde_json::json!({"name": name, "listen": "127.0.0.1:0", "upstream": server.address()});
        let (_, proxy) = request(target, "POST /proxies", "", &proxy.to_string());
        server.connect(proxy["listen"].as_str().unwrap().parse().unwrap())
    });
    let config = format!(
        "scrape_configs: [{{job_name: t, scrape_interval: 1s, static_configs: [{{targets: ['{target}']}}]}}]"
    );
    let ((_prometheus, address), dashboard) =
        (start_prometheus(folder.path(), &config), dashboard());
    let throughput = |proxy| {
        let promql =
            targets_of("Throughput out")[0]["expr"].as_str().unwrap().replace("$proxy", proxy);
        query(address, &promql)?.into_iter().map(|(_, rate)| rate).reduce(f64::max)
    };
    eventually(|| {
        crate::proxy::pass(&busy.0, &busy.1, b"traffic");
        throughput("busy").filter(|&rate| rate > 0.0)
    });
    assert_eq!(throughput("idle"), Some(0.0));
    let choices = query(address, &source_of(&dashboard, "proxy")).unwrap();
    let choices = choices.iter().map(|(labels, _)| labels["proxy"].as_str().unwrap());
    assert_eq!(BTreeSet::from_iter(choices), ["busy", "idle"].into());
}

#[test]
#[ignore = "needs Prometheus"]
fn every_panel_has_data_that_agrees_with_the_report() {
    let folder = tempfile::tempdir().unwrap();
    let (run, target, bridge, _closed) = start_run(folder.path());
    let config = include_str!("../../../config/prometheus.yml")
        .replace("127.0.0.1:9464", &target.to_string());
    fs::copy("config/alerts.yml", folder.path().join("alerts.yml")).unwrap();
    let (_prometheus, address) = start_prometheus(folder.path(), &config);
    let client = UdpSocket::bind("127.0.0.1:0").unwrap();
    let wait_for = |promql: &str| {
        eventually(|| {
            client
                .send_to(b"x", bridge)
                .ok()
                .and(query(address, promql))
                .filter(|found| !found.is_empty())
        })
    };
    wait_for("count_over_time(wirepace_emulator_drops_total[1m]) > 8");
    wait_for(r#"ALERTS{alertname="WirepaceEmulatorDrops", alertstate="firing"}"#);

    let dashboard = dashboard();
    let queries =
        dashboard["panels"].as_array().unwrap().iter().filter(|panel| panel["type"] != "row");
    let queries = Vec::from_iter(queries.map(|panel| {
        let targets = panel["targets"].as_array().unwrap().iter();
        (
            panel["title"].as_str().unwrap(),
            Vec::from_iter(targets.map(|target| target["expr"].as_str().unwrap())),
        )
    }));
    let has_data = |series: &Vec<(Value, f64)>| series.iter().any(|(_, value)| value.is_finite());
    for promql in queries.iter().flat_map(|(_, promqls)| promqls) {
        eventually(|| has_data(&wait_for(promql)).then_some(()));
    }
    // All at one time, whose window holds some seconds of model time however late the run is.
    let (panels, speed) = eventually(|| {
        client.send_to(b"x", bridge).ok()?;
        let time = seconds_since_1970() - 1.0;
        let at = |promql| query_at(address, promql, time).filter(has_data);
        let speed =
            at("rate(wirepace_sim_time_seconds[6s]) and delta(wirepace_sim_time_seconds[6s]) > 4")?
                [0]
            .1;
        at(
            "deriv(wirepace_sim_time_seconds[15s]) / rate(wirepace_sim_time_seconds[6s]) > 0.8 < 1.2",
        )?;
        let panels = queries.iter().map(|(title, promqls)| {
            Some((
                *title,
                promqls
                    .iter()
                    .map(|&promql| Some((promql, at(promql)?)))
                    .collect::<Option<Vec<_>>>()?,
            ))
        });
        Some((panels.collect::<Option<HashMap<_, _>>>()?, speed))
    });
    assert_eq!(
        wait_for(dashboard["annotations"]["list"][0]["expr"].as_str().unwrap())[0].0["rule"],
        "timeline"
    );
    for variable in ["instance", "node"] {
        assert!(wait_for(&source_of(&dashboard, variable))[0].0[variable].is_string());
    }

    assert_eq!(request(target, "POST /api/stop", "", "").0, 200);
    wait_for("wirepace_target_speed == 0");
    let totals = ["Model time", "Delivered", "Dropped", "In flight"]
        .map(|title| wait_for(panels[title][0].0)[0].1);
    let report = run.end_with("TERM");
    let figure = |pointer: &str| report.pointer(pointer).unwrap().as_f64().unwrap();
    assert_eq!(
        totals,
        ["/sim_seconds", "/packets/delivered", "/packets/dropped", "/in_flight"].map(figure)
    );

    let per_second = |pointer| speed * figure(pointer) / figure("/sim_seconds");
    let shown = |title, query: usize, label: &str, wanted: &str| {
        panels[title][query].1.iter().find(|(labels, _)| labels[label] == wanted).unwrap().1
    };
    let instance = &target.to_string();
    let rates = [
        (shown("Throughput out", 0, "node", "uplink"), 8.0 * per_second("/nodes/uplink/bytes_out")),
        (shown("Utilisation", 0, "node", "uplink"), figure("/nodes/uplink/utilisation")),
        (
            shown("Observed throughput", 0, "observer", "steady"),
            8.0 * per_second("/observed/steady/bytes"),
        ),
        (
            shown("Observed latency", 1, "observer", "steady"),
            figure("/observed/steady/latency/mean"),
        ),
        (shown("Queue depth", 0, "node", "uplink"), figure("/nodes/uplink/queue_packets")),
        (shown("Latency percentiles", 1, "node", "sink"), figure("/nodes/sink/latency/mean")),
        (shown("Events", 0, "instance", instance), per_second("/events")),
        (shown("Model time against wall time", 0, "instance", instance), speed),
        (
            shown("Constraint failures", 0, "constraint", "short"),
            per_second("/constraints/short/failures"),
        ),
        (shown("Flows", 0, "node", "load"), figure("/flows/load/granted")),
        (
            panels["Hosts"][0].1.iter().map(|(_, rate)| rate).sum(),
            16.0 * per_second("/nodes/client/bytes_out"),
        ),
    ];
    // Periodic traffic does not fit a window evenly.
    for (number, (shown, reported)) in rates.into_iter().enumerate() {
        assert!((shown / reported - 1.0).abs() < 0.25, "{number}: {shown} against {reported}");
    }
    for percentile in [
        shown("Measures", 0, "measure", "call"),
        shown("Latency percentiles", 0, "node", AWKWARD_NAME),
    ] {
        assert_near(percentile / figure("/measures/call/p50"), 1.0, 0.05);
    }
}

/// One burst, which brings the first drops, beside a steady link of 30 ms.
const BURST: &str = "nodes:
  steady: {type: endpoint}
  wan: {type: channel, delay: 30ms}
  sink: {type: endpoint}
  bursty: {type: endpoint}
  small: {type: restrict, rate: 1Mbit/s, queue: 5}
  other: {type: endpoint}
chains: [[steady, wan, sink], [bursty, small, other]]
traffic:
  - {from: steady, interval: 1ms}
  - {from: bursty, size: 1000B, interval: 1us, count: 500, start: 1s}
observe: {burst: from bursty}";

#[test]
#[ignore = "needs Prometheus"]
fn range_queries_agree_with_the_report_during_a_run_and_after_it() {
    let (folder, start) = (folder_with(BURST), seconds_since_1970() - 10.0);
    let path = folder.path().join("net.yaml").display().to_string();
    let mut run =
        Daemon::start(&["run", &path, "--paced", "--duration=20min", "--json", "--http=0"]);
    let target = run.address("http");
    let config = format!(
        "scrape_configs: [{{job_name: t, scrape_interval: 1s, static_configs: [{{targets: ['{target}']}}]}}]"
    );
    let (_prometheus, address) = start_prometheus(folder.path(), &config);
    let wait_for = |promql| eventually(|| query(address, promql).filter(|found| !found.is_empty()));
    let values = |title, step: u32, [label, wanted]: [&str; 2]| {
        let all = drawn(address, title, [start, seconds_since_1970() + f64::from(step)], step)
            .into_iter();
        Vec::from_iter(
            all.filter(|(labels, _)| labels[label] == wanted).flat_map(|(_, values)| values),
        )
    };
    let check_the_burst = || {
        for step in [1, 5] {
            assert_eq!(
                values("Drops by reason", step, ["node", "small"]).iter().sum::<f64>(),
                494.0
            );
            assert_eq!(
                values("Observed drops", step, ["observer", "burst"]).iter().sum::<f64>(),
                494.0
            );
            assert_eq!(values("Dropped", step, ["legend", "Dropped"]).last(), Some(&494.0));
        }
        let latencies = values("Latency percentiles", 1, ["node", "sink"]);
        assert!(
            latencies.len() > 3 && latencies.iter().all(|time| (time / 0.03 - 1.0).abs() < 0.05),
            "{latencies:?}"
        );
    };
    wait_for(
        "wirepace_sim_time_seconds > 1.5 and count_over_time(wirepace_sim_time_seconds[1m]) > 3",
    );
    check_the_burst();

    let report = run.end_with("TERM");
    wait_for("count_over_time((up == 0)[1m:1s]) > 6");
    check_the_burst();
    let delivered = report["packets"]["delivered"].as_f64().unwrap();
    assert_eq!(values("Delivered", 1, ["legend", "Delivered"]).last(), Some(&delivered));
    for step in [1, 5] {
        assert_eq!(values("Latency heat map", step, ["le", "+Inf"]).iter().sum::<f64>(), delivered);
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn promtool_finds_nothing_to_say() {
    let folder = tempfile::tempdir().unwrap();
    let (_run, target, ..) = start_run(folder.path());
    let scrape = folder.path().join("metrics.txt");
    let has_all = |text: &String| sample(text, "wirepace_sim_time_seconds") > Some(1.5);
    fs::write(&scrape, eventually(|| http_get(target, "/metrics").filter(has_all))).unwrap();

    let promtool = |args: &[&str], input: Stdio| {
        let output = Command::new("promtool")
            .args(args)
            .stdin(input)
            .output()
            .expect("promtool is not installed");
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    };
    promtool(&["check", "metrics"], File::open(scrape).unwrap().into());
    promtool(&["check", "config", "config/prometheus.yml"], Stdio::null());
    promtool(&["test", "rules", "tests/web/alerts.test.yml"], Stdio::null());
}
