//! The page in a real browser, and the dashboard against Grafana's types.

use std::process::Command;

use crate::page::{AWKWARD_NAME, scenario_in};
use crate::support::{Daemon, wirepace};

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
        "connections": Vec::from_iter((0..8).map(item)),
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
