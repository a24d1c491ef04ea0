//! System tests with a real Prometheus.
#![cfg(unix)]

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{Daemon, Process, eventually, http_get, sample};

const AWKWARD_NAME: &str = "ser\\\"ver\n<b>";
const SCENARIO: &str = r#"
nodes:
  client: {type: endpoint}
  uplink: {type: restrict, rate: 10Mbit/s, queue: {packets: 5}}
  wan: {type: channel, delay: 20ms, loss: 5%}
  &server "ser\\\"ver\n<b>": {type: endpoint}
chains: [[client, uplink, wan, *server]]
traffic: [{from: client, interval: {exponential: 1ms}, count: 2000}]
"#;

/// Starts a paced run that outlasts its traffic, and waits for the traffic to end.
fn finished_traffic(folder: &Path) -> (Daemon, SocketAddr) {
    let path = folder.join("scenario.yaml");
    fs::write(&path, SCENARIO).unwrap();
    let flags = ["--paced", "--duration", "120s", "--json", "--http", "127.0.0.1:0"];
    let mut run = Daemon::start(&[&["run", path.to_str().unwrap()][..], &flags].concat());
    let address = run.address("http");
    eventually(|| {
        sample(&http_get(address, "/metrics")?, "wirepace_sim_time_seconds").filter(|&t| t > 2.5)
    });
    (run, address)
}

/// The first result of a PromQL query.
fn query(prometheus: SocketAddr, promql: &str) -> Option<Value> {
    let encoded: String = promql.bytes().map(|byte| format!("%{byte:02X}")).collect();
    let answer: Value =
        serde_json::from_str(&http_get(prometheus, &format!("/api/v1/query?query={encoded}"))?)
            .ok()?;
    answer["data"]["result"].get(0).cloned()
}

#[test]
#[ignore = "needs Prometheus"]
fn promql_returns_the_reports_figures() {
    let folder = tempfile::tempdir().unwrap();
    let (run, target) = finished_traffic(folder.path());
    let config = include_str!("../../../config/prometheus.yml")
        .replace("127.0.0.1:9464", &target.to_string());
    fs::write(folder.path().join("prometheus.yml"), config).unwrap();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let prometheus = Command::new("prometheus")
        .current_dir(folder.path())
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=warn"])
        .arg(format!("--web.listen-address={address}"))
        .spawn();
    let _prometheus = Process(prometheus.expect("prometheus is not installed"));

    let delivered = eventually(|| {
        query(address, r#"wirepace_packets_total{node=~"(?s)ser.*",direction="in"}"#)
    });
    let number = |result: Value| result["value"][1].as_str().unwrap().parse::<f64>().unwrap();
    let lost = number(query(address, r#"sum(wirepace_drops_total{reason="loss"})"#).unwrap());
    let median =
        number(query(address, "histogram_quantile(0.5, wirepace_latency_seconds_bucket)").unwrap());

    let nodes = &run.end_with("TERM")["nodes"];
    assert_eq!(delivered["metric"]["node"], AWKWARD_NAME);
    assert_eq!(Some(number(delivered)), nodes[AWKWARD_NAME]["packets_in"].as_f64());
    assert_eq!(Some(lost), nodes["wan"]["dropped"]["loss"].as_f64());
    assert!(lost > 0.0 && (0.01..0.025).contains(&median));
}

#[test]
#[ignore = "needs Prometheus"]
fn promtool_finds_nothing_to_say() {
    let folder = tempfile::tempdir().unwrap();
    let (_run, target) = finished_traffic(folder.path());
    let scrape = folder.path().join("metrics.txt");
    fs::write(&scrape, http_get(target, "/metrics").unwrap()).unwrap();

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
}
