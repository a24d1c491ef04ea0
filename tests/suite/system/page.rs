//! The page in a real browser, and the dashboard against Grafana's types.

use std::process::Command;

use crate::page::{AWKWARD_NAME, BURSTS, scenario_in};
use crate::series::folder_with;
use crate::support::{Daemon, wirepace};
use crate::sweep::{MODEL, command};

/// What a script of `tests/web` prints. It must succeed.
fn node(args: &[&str]) -> String {
    let output = Command::new("node")
        .current_dir("tests/web")
        .args(args)
        .output()
        .expect("node is not installed");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn use_live_page(case: &str, argument: &str, flags: &[&str]) {
    let mut run =
        Daemon::start(&[&["run", "--paced", "--duration=20min", "--http=0"], flags].concat());
    node(&["page.js", case, &format!("http://{}/", run.address("http")), argument]);
}

/// `args` make `report.html` of the scenario, and end with `status`.
fn use_file(case: &str, scenario: &str, args: &str, status: i32) {
    let folder = folder_with(scenario);
    command(&folder, args, status);
    node(&[
        "page.js",
        case,
        &format!("file://{}/report.html", folder.path().display()),
        "in flight",
    ]);
}

const TO_FILE: &str = "run net.yaml --html report.html";

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn it_keeps_a_runs_final_figures_and_then_follows_the_next_on_that_port() {
    let folder = tempfile::tempdir().unwrap();
    let mut run = Daemon::start(&[
        "run",
        &scenario_in(folder.path()),
        "--paced",
        "--duration=20min",
        "--http=0",
        "--json",
    ]);
    let shown = node(&[
        "page.js",
        "restart",
        &format!("http://{}/", run.address("http")),
        env!("CARGO_BIN_EXE_wirepace"),
    ]);
    let report = run.report();
    let [wan, client] = ["wan", "client"].map(|name| {
        format!("{} {}", report["nodes"][name]["packets_in"], report["nodes"][name]["packets_out"])
    });
    assert_eq!(
        shown.replace(',', ""),
        format!("{}\n{wan}\n{client}\n", report["packets"]["delivered"])
    );
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn a_run_that_failed_shows_its_error() {
    let scenario = format!("{BURSTS}\nmax_in_flight: 50");
    use_file("failure", &scenario, TO_FILE, 1);
    let folder = folder_with(&scenario.replace("10s", "1s"));
    use_live_page(
        "failure",
        "in flight",
        &[folder.path().join("net.yaml").to_str().unwrap(), "--linger=2min"],
    );
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn charts_show_peaks_zoom_together_enlarge_and_are_saved() {
    use_file("charts", BURSTS, TO_FILE, 0);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn a_link_that_drops_nothing_shows_its_fluid_flows_and_its_marks() {
    use_file("fluid", include_str!("../../../config/dumbbell.yaml"), TO_FILE, 0);
    let marking = "duration: 2s
layouts: [{dumbbell: 1, trunks: {rate: 10Mbit/s, queue: {packets: 100, discipline: threshold, min: 1}}}]
connections: [{name: x, from: l0, to: r0, congestion: dctcp}]";
    use_file("marks", marking, TO_FILE, 0);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn a_link_is_chosen_by_its_line_and_a_node_by_search_and_no_two_names_look_alike() {
    let scenario = "duration: 5s
nodes: {a_busy_server_1_of_the_east: {type: host}, a_busy_server_2_of_the_east: {type: host}, hub: {type: switch}}
links:
  - {between: [a_busy_server_1_of_the_east, hub], rate: 2Mbit/s, queue: 10}
  - {between: [a_busy_server_2_of_the_east, hub], rate: 1Gbit/s}
traffic: [{from: a_busy_server_1_of_the_east, to: a_busy_server_2_of_the_east, size: 1250B, interval: 1ms}]";
    use_file("choosing", scenario, TO_FILE, 0);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn a_proxys_page_has_its_conversations_and_sets_its_link() {
    let [client, server] = [(); 2].map(|()| std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    let mut proxy = Daemon::start(&[
        "proxy",
        "--udp",
        "--listen=0",
        &format!("--to={}", server.local_addr().unwrap()),
        "--delay=5ms",
        "--http=0",
    ]);
    let url = format!("http://{}/", proxy.address("http"));
    client.send_to(b"hello", proxy.address("udp")).unwrap();
    node(&["page.js", "proxy", &url, &client.local_addr().unwrap().to_string()]);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn a_sweeps_plots_have_error_bars_and_labels_that_differ_and_are_saved() {
    let folder = folder_with(MODEL);
    let delays = "--vary=nodes.wan.delay={normal: {sd: 1.2345678ms, mean: 20ms}},{normal: {sd: 1.2345678ms, mean: 40ms}}";
    let sweep = wirepace()
        .current_dir(&folder)
        .args(["sweep", "net.yaml", "--out=out", delays, "--vary=nodes.link.discipline=fifo,codel"])
        .output();
    assert!(sweep.unwrap().status.success());
    node(&["page.js", "sweep", &format!("file://{}/out/report.html", folder.path().display())]);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn the_figures_move_and_the_latency_follows_a_changed_delay() {
    let folder = tempfile::tempdir().unwrap();
    use_live_page("live", AWKWARD_NAME, &[&scenario_in(folder.path()), "--linger=2min"]);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn it_asks_for_a_token_and_notices_a_run_that_has_gone() {
    use_live_page("token", "s3cret", &["config/demo.yaml", "--token=s3cret"]);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn sites_stand_at_their_coordinates() {
    use_live_page("map", "18", &["config/backbone.yaml"]);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn it_shows_a_thousand_nodes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("large.yaml");
    std::fs::write(&path, "layouts: [{fat_tree: 8}, {star: 10, prefix: s}]\ntraffic: [{from: hosts, to: h0, interval: 100ms}]").unwrap();
    use_live_page("large", "1007", &[path.to_str().unwrap()]);
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn a_file_shows_a_finished_run_with_no_server() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.html").display().to_string();
    let output = wirepace()
        .args(["run", &scenario_in(folder.path()), "--duration=1s", "--json", "--html", &path])
        .output();
    let report: serde_json::Value = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    let shown = node(&["page.js", "file", &format!("file://{path}"), AWKWARD_NAME]);
    assert_eq!(shown.trim(), report["packets"]["delivered"].to_string());
}

#[test]
#[ignore = "needs Chromium, and `npm ci` in tests/web"]
fn it_charts_connections_by_their_names() {
    let folder = tempfile::tempdir().unwrap();
    let item = |number| {
        let name = if number == 0 { "<img src=x>".into() } else { format!("item{number}") };
        serde_json::json!({"name": name, "from": "h0", "to": "h1", "send": "50kB", "interval": "20ms"})
    };
    let scenario = serde_json::json!({
        "layouts": [{"star": 2, "links": {"latency": "5ms"}}],
        "connections": Vec::from_iter((0..10).map(item)),
    "observe": {"=all": "tcp"},
    });
    let path = folder.path().join("items.json");
    std::fs::write(&path, scenario.to_string()).unwrap();
    use_live_page("connections", "<img src=x>", &[path.to_str().unwrap()]);
}

#[test]
#[ignore = "needs `npm ci` in tests/web"]
fn the_dashboard_fits_grafanas_schema() {
    node(&["dashboard.js"]);
}
