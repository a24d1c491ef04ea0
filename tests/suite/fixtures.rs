//! Files of version 1, as users have stored them. Never change them: every release must open them.
//! Only a corrected result may change what they are expected to give.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::wirepace;

const FOLDER: &str = "tests/fixtures/v1";

/// `now` may have further keys.
fn assert_has(now: &Value, then: &Value, path: &str) {
    match then.as_object() {
        Some(keys) => keys
            .iter()
            .for_each(|(key, then)| assert_has(&now[key], then, &format!("{path}/{key}"))),
        None => assert_eq!(now, then, "{path}"),
    }
}

fn assert_report(args: &[&str], stored: &str) {
    let output = wirepace().current_dir(FOLDER).args(args).arg("--json").output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    let stored = fs::read(Path::new(FOLDER).join(stored)).unwrap();
    let [now, then] = [output.stdout, stored].map(|json| serde_json::from_slice(&json).unwrap());
    assert_has(&now, &then, "");
}

#[test]
fn a_scenario_gives_its_stored_report() {
    assert_report(&["run", "scenario.yaml"], "scenario.json");
}

#[test]
fn a_recording_gives_the_report_of_its_live_run() {
    assert_report(&["replay", "proxy.rec"], "proxy.json");
}

#[test]
fn a_routed_scenario_gives_its_stored_report() {
    assert_report(&["run", "routed.yaml"], "routed.json");
}

#[test]
fn a_recording_of_a_shell_gives_the_report_of_its_live_run() {
    assert_report(&["replay", "shell.rec"], "shell.json");
}

#[test]
fn a_recording_of_tcp_that_overflowed_its_queue_gives_the_report_of_its_live_run() {
    assert_report(&["replay", "tiny_queue.rec"], "tiny_queue.json");
}

#[test]
fn a_sweep_merges_and_can_be_taken_up_again() {
    let (stored, copy) = (Path::new(FOLDER).join("sweep"), tempfile::tempdir().unwrap());
    for name in
        ["sweep.json", "runs/0/11.json", "runs/0/12.json", "runs/1/11.json", "runs/1/12.json"]
    {
        fs::create_dir_all(copy.path().join(name).parent().unwrap()).unwrap();
        fs::copy(stored.join(name), copy.path().join(name)).unwrap();
    }
    let assert_tables = |args: &str| {
        let output =
            wirepace().current_dir(FOLDER).args(args.split(' ')).arg(copy.path()).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let [now, then] = [copy.path(), &stored]
            .map(|path| fs::read_to_string(path.join("summary.csv")).unwrap());
        assert!(then.lines().all(|row| now.contains(row)), "{now}");
    };
    assert_tables("merge");
    fs::remove_file(copy.path().join("runs/1/12.json")).unwrap();
    assert_tables(
        "sweep scenario.yaml --vary nodes.modem.rate=1Mbit,2Mbit --seeds 2 --warm-up 100ms --figures-of server --out",
    );
}
