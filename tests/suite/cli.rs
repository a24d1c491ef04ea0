use std::net::TcpListener;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{assert_mentions, wirepace};

const LINE: &str = "
nodes: {a: {type: endpoint}, wan: {type: channel, delay: 20ms}, b: {type: endpoint}}
chains: [[a, wan, b]]
traffic: [{from: a, interval: 1ms, count: 10}]
";

/// Runs the command on a file that holds `scenario`, and returns its standard output and error.
#[track_caller]
pub fn command(scenario: &str, args: &str, status: i32) -> (String, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("net.yaml"), scenario).unwrap();
    let output = wirepace().current_dir(folder.path()).args(args.split(' ')).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{output:?}");
    (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn the_json_report_has_its_promised_keys() {
    let scenario = format!("{LINE}timeline: [{{at: 8ms, node: wan, set: {{loss: 100%}}}}]");
    let args = "run net.yaml --json --seed 5 --duration 45ms --set nodes.wan.delay=40ms";
    let (stdout, stderr) = command(&scenario, args, 0);
    let mut report: Value = serde_json::from_str(&stdout).unwrap();
    assert_eq!(stderr, "");
    assert_eq!(report["digest"].take().as_str().unwrap().len(), 16);
    assert!(report["run"]["wall_seconds"].take().as_f64().unwrap() > 0.0);

    let summary = |count, time| json!({"count": count, "mean": time, "min": time, "p50": time, "p99": time, "max": time});
    let expected = json!({
        "version": 1, "model_version": 2, "seed": 5, "sim_seconds": 0.045, "events": 17, "digest": null, "in_flight": 2,
        "packets": {"created": 10, "delivered": 6, "dropped": 2},
        "nodes": {
            "a": {"packets_in": 0, "packets_out": 10, "bytes_in": 0, "bytes_out": 10_000, "dropped": {}},
            "wan": {"packets_in": 10, "packets_out": 6, "bytes_in": 10_000, "bytes_out": 6000, "dropped": {"loss": 2}},
            "b": {"packets_in": 6, "packets_out": 0, "bytes_in": 6000, "bytes_out": 0, "dropped": {},
                  "corrupted": 0, "latency": summary(6, 0.04)},
        },
        "measures": {}, "flows": {}, "constraints": {}, "warnings": [],
        "steering": [{"time": 0.008, "rule": "timeline", "action": "set wan {loss: 100%}", "outcome": "applied", "held": 8}],
        "run": {"wall_seconds": null, "paced": false, "lateness": summary(0, 0.0), "kept_time": true,
                "slipped_seconds": 0.0, "dropped": {}},
    });
    assert_eq!(report, expected);
}

#[test]
fn a_table_that_is_cut_begins_with_drops_and_queues() {
    let scenario = "
layouts: [{dumbbell: 30, trunks: {bandwidth: 1Mbit/s, buffer: {packets: 5}}}]
nodes: {lossy: {type: channel, loss: 100%}, a: {type: endpoint}, b: {type: endpoint}}
chains: [[a, lossy, b]]
traffic: [{from: hosts, to: r0, interval: 1ms, count: 10}, {from: a, interval: 1ms, count: 1}]";
    let table = command(scenario, "run net.yaml", 0).0;
    let first: Vec<_> = table.lines().skip(1).filter_map(|row| row.split(' ').next()).collect();
    assert_eq!(first[..3], ["left-right", "lossy", "right-r0"], "{table}");
    assert_mentions(table, &["queue_full", "more, which the JSON report lists"]);
}

#[test]
fn a_mistake_that_is_read_many_times_is_told_once() {
    let scenario = "x-c: &c {type: channel, delay: 5}\nnodes: {one: *c, two: *c}";
    assert_eq!(command(scenario, "check net.yaml", 2).1.matches("is not a time").count(), 1);
    let args = "sweep net.yaml --out out --seeds 3 --set max_in_flight=1";
    assert_eq!(command(LINE, args, 1).1.matches("in flight").count(), 1);
}

#[test]
fn the_table_is_aligned_and_a_name_cannot_steer_the_terminal() {
    let scenario = LINE.replace("wan", "\"広域\\e[2J\"");
    let expected = r"NODE           IN  OUT        RATE  BUSY  MEAN QUEUE  QUEUED  DROPPED
a               0   10  2.76Mbit/s
広域\u{1b}[2J  10   10  2.76Mbit/s
b              10    0  2.76Mbit/s

LATENCY  COUNT  MEAN   MIN   P50   P99   MAX
b           10  20ms  20ms  20ms  20ms  20ms

Packets: 10 created, 10 delivered, 0 dropped, 0 in flight
Run: 29ms of model time in ";
    assert_mentions(command(&scenario, "run net.yaml", 0).0, &[expected]);
}

#[test]
fn check_graph_and_schema_print_their_results() {
    assert_eq!(command(LINE, "check net.yaml", 0).0, "net.yaml: valid (nodes: 3, links: 2)\n");
    assert_mentions(command(LINE, "graph net.yaml", 0).0, &["flowchart LR", "n1 --> n2"]);
    assert_mentions(command(LINE, "graph net.yaml --format dot", 0).0, &["digraph", "n1 -> n2"]);
    assert_eq!(command("", "schema", 0).0, wirepace::Scenario::schema());
}

#[test]
fn bad_input_has_status_2_and_names_the_place() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let cases: [(&str, &str, &[&str]); 11] = [
        (
            &LINE.replace("delay", "dealy"),
            "check net.yaml",
            &["net.yaml:2:51", "nodes.wan.dealy", "`delay`?"],
        ),
        (LINE, "run gone.yaml", &["gone.yaml: cannot read it"]),
        (LINE, "run net.yaml --set nodes.wan.delay=5", &["nodes.wan.delay", "needs a unit"]),
        (LINE, "run net.yaml --duration -3s", &["--duration", "negative"]),
        (LINE, "run net.yaml --speed 0", &["--speed", "above zero"]),
        (LINE, &format!("run net.yaml --http {address}"), &[&address, "already in use"]),
        (
            "",
            "proxy --udp --listen 0 --to nowhere",
            &["'--to <ADDR>': `nowhere` is not an address"],
        ),
        (LINE, "run net.yaml --when-behind fail", &["need --paced"]),
        (LINE, "run net.yaml --set nodes.wan.delay=", &["nodes.wan.delay", "found nothing"]),
        ("", "proxy --udp --listen 9 --to 127.0.0.1:9", &["circle"]),
        ("", "proxy --udp --listen 0 --to 9 --delay 1ms --jitter 2ms", &["--jitter"]),
    ];
    for (scenario, args, parts) in cases {
        let (stdout, stderr) = command(scenario, args, 2);
        assert_eq!(stdout, "");
        assert_mentions(stderr, parts);
    }
}

#[test]
fn a_failed_run_says_why_and_still_reports() {
    let ring = LINE.replace("b: {type: endpoint}", "b: {type: gather}").replace("b]]", "b, wan]]");
    let (_, stderr) = command(&ring, "run net.yaml --set nodes.wan.delay=0s", 2);
    assert_mentions(stderr, &["circle through `wan`, `b`"]);

    let (stdout, stderr) = command(LINE, "run net.yaml --set max_in_flight=5", 1);
    assert_mentions(stderr, &["over 5 packets", "`wan`"]);
    assert_mentions(stdout, &["6 in flight"]);
    let (_, stderr) =
        command(LINE, "run net.yaml --speed 1e6 --http 0 --when-behind fail --tolerance 0s", 1);
    assert_mentions(stderr, &["behind the wall clock"]);
}

#[test]
fn check_tries_a_change_on_each_type_of_a_large_tag() {
    let channels = (0..150).map(|number| format!("c{number}: {{type: channel, tags: all}}"));
    let scenario = format!(
        "nodes: {{{}, last: {{type: gather, tags: all}}, end: {{type: endpoint}}}}
chains: [[{}, last, end]]
timeline: [{{at: 1s, node: all, set: {{delay: 1ms}}}}]",
        Vec::from_iter(channels).join(", "),
        Vec::from_iter((0..150).map(|number| format!("c{number}"))).join(", ")
    );
    assert_mentions(command(&scenario, "check net.yaml", 2).1, &["last", "delay"]);
}

#[test]
fn a_run_that_goes_on_without_a_change_of_its_timeline_fails_after_its_report() {
    // Only its second time takes the rate to zero.
    let scenario = format!(
        "{}timeline: [{{at: 2ms, every: 1ms, count: 2, node: wan, set: {{rate: {{minus: 1Mbit/s}}}}}}]",
        LINE.replace("channel, delay: 20ms", "restrict, rate: 2Mbit/s")
    );
    let (stdout, stderr) = command(&scenario, "run net.yaml", 1);
    assert_mentions(stdout, &["10 created"]);
    assert_mentions(
        stderr,
        &["error: the run went on without 1 of its timeline's changes; at 3ms:"],
    );
    assert_mentions(
        command(&scenario, "sweep net.yaml --out out --seeds 2", 1).1,
        &["2 of the 2 runs failed"],
    );
}

#[test]
fn a_paced_run_finds_a_free_port_when_its_own_is_taken() {
    let taken = TcpListener::bind("127.0.0.1:9464");
    let (stdout, stderr) = command(LINE, "run net.yaml --paced", 0);
    // Whatever else held the port may have let it go.
    let has_own_port = taken.is_err() && stderr.contains("http://127.0.0.1:9464/");
    assert!(has_own_port || stderr.contains("127.0.0.1:9464 is in use"), "{stderr}");
    assert_mentions(stderr, &["Watch it at http://127.0.0.1:"]);
    assert_mentions(stdout, &["Pacing: "]);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = wirepace().arg("schema").stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[cfg(unix)]
mod signalled {
    use crate::support::{Daemon, assert_mentions, eventually, http_get, sample};
    use crate::udp::{round_trip, socket};

    #[test]
    fn a_signal_ends_an_endless_run_with_its_report() {
        for signal in ["INT", "TERM"] {
            let args =
                ["run", "config/demo.yaml", "--set", "duration=none", "--json", "--http", "0"];
            let mut run = Daemon::start(&args);
            let address = run.address("http");
            run.says("until Ctrl-C");
            eventually(|| {
                sample(&http_get(address, "/metrics")?, "wirepace_events_total")
                    .filter(|&n| n > 0.0)
            });
            assert!(run.end_with(signal)["events"].as_u64().unwrap() > 0);
        }
    }

    #[test]
    fn a_signal_that_was_ignored_at_start_stays_ignored_and_a_run_cut_short_says_so() {
        let commands = [
            "run config/demo.yaml --paced --duration 10min --json --http 0",
            "proxy --udp --listen 0 --to 9 --duration 10min --json --http 0",
        ];
        for command in commands {
            let args: Vec<_> = command.split(' ').collect();
            let mut run = Daemon::start_after("trap '' HUP INT", &args);
            let address = run.address("http");
            let reached = || {
                let status = http_get(address, "/api/status").expect("it has ended");
                serde_json::from_str::<serde_json::Value>(&status).unwrap()["sim_seconds"].as_f64()
            };
            run.signal("HUP");
            run.signal("INT");
            let later = reached().map(|time| time + 0.3);
            eventually(|| (reached() > later).then_some(()));
            run.signal("TERM");
            assert_mentions(run.report_and_notices().1, &["warning: Interrupted by a signal"]);
        }
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_datagram_that_waits_for_a_stalled_proxy_counts_as_late() {
        let (client, server) = (socket("127.0.0.1:0"), socket("127.0.0.1:0"));
        let to = server.local_addr().unwrap().to_string();
        let mut proxy = Daemon::start(&[
            "proxy", "--udp", "--listen", "0", "--to", &to, "--json", "--http", "0",
        ]);
        let address = proxy.address("udp");
        round_trip(&client, address, &server, b"awake");
        proxy.freeze();
        client.send_to(b"stalled", address).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(400));
        proxy.signal("CONT");
        crate::udp::receive(&server);
        let run = &proxy.end_with("INT")["run"];
        assert!(run["kept_time"] == false && run["lateness"]["max"].as_f64() > Some(0.39), "{run}");
    }

    #[test]
    fn the_proxy_impairs_each_direction() {
        let (client, server) = (socket("127.0.0.1:0"), socket("127.0.0.1:0"));
        let link = "--delay 5ms --jitter 1ms --rate 800kbit/s --queue 10 --loss 0%";
        let args = format!(
            "proxy --udp --listen 0 --to {} {link} --json --http 0",
            server.local_addr().unwrap()
        );
        let mut proxy = Daemon::start(&args.split(' ').collect::<Vec<_>>());
        let address = proxy.address("udp");
        for _ in 0..10 {
            round_trip(&client, address, &server, &[7; 1000]);
        }
        let report = proxy.end_with("INT");
        for end in ["client", "server"] {
            let [count, min, max] = ["count", "min", "max"]
                .map(|key| report["nodes"][end]["latency"][key].as_f64().unwrap());
            // 1,028 bytes take 10.28 ms.
            assert!(count == 10.0 && 0.01428 <= min && min < max && max <= 0.01628, "{report}");
        }
    }
}

#[test]
#[cfg(unix)]
fn containers_can_read_what_init_writes_under_a_strict_umask() {
    use std::os::unix::fs::PermissionsExt;

    let folder = tempfile::tempdir().unwrap();
    let mut init = std::process::Command::new("sh");
    init.current_dir(&folder)
        .args(["-c", r#"umask 077; exec "$0" init new"#])
        .arg(wirepace().get_program());
    assert!(init.output().unwrap().status.success());
    let mode = |path: &str| {
        folder.path().join("new").join(path).metadata().unwrap().permissions().mode() & 0o777
    };
    let paths = [
        "prometheus.yml",
        "grafana/dashboards/wirepace.json",
        "grafana/provisioning/datasources",
        ".",
    ];
    assert_eq!(paths.map(mode), [0o644, 0o644, 0o755, 0o700]);
}

#[test]
fn init_writes_what_a_run_and_grafana_need_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let succeed = |args: &[&str]| {
        let output = wirepace().current_dir(&folder).args(args).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    succeed(&["init", "new"]);
    assert_mentions(succeed(&["run", "new/demo.yaml", "--duration=1s"]), &["uplink"]);
    let read = |name: &str| std::fs::read_to_string(folder.path().join("new").join(name)).unwrap();
    assert_eq!(
        read("grafana/dashboards/wirepace.json"),
        include_str!("../../config/grafana/dashboards/wirepace.json")
    );
    let compose = read("compose.yml");
    let mounted: Vec<_> =
        compose.split("- ./").skip(1).filter_map(|rest| rest.split(':').next()).collect();
    assert!(
        mounted.len() == 5
            && mounted.iter().all(|path| folder.path().join("new").join(path).exists())
    );

    std::fs::write(folder.path().join("new/demo.yaml"), "mine").unwrap();
    assert_mentions(succeed(&["init", "new"]), &["kept"]);
    assert_eq!(read("demo.yaml"), "mine");
}

#[test]
fn every_shell_gets_completions() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        assert_mentions(command("", &format!("completions {shell}"), 0).0, &["sweep", "warm-up"]);
    }
}

#[test]
fn help_groups_the_commands_by_job() {
    let help = String::from_utf8(wirepace().arg("--help").output().unwrap().stdout).unwrap();
    let group_of = |command: &str| {
        let group = help.split("\n\n").find(|group| group.contains(&format!("\n  {command} ")));
        group.unwrap().lines().next().unwrap()
    };
    assert_eq!(["init", "run", "sweep"].map(group_of), ["Simulate a network:"; 3]);
    assert_eq!(
        ["proxy", "shell", "lab"].map(group_of),
        ["Put real programs through a network:"; 3]
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_labs_report_cannot_be_written_over_a_file_that_its_scenario_names() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("map.gml"), "graph [ node [ id 0 ] ]").unwrap();
    std::fs::write(folder.path().join("net.yaml"), "layouts: [{file: map.gml}]").unwrap();
    let arguments = ["lab", "net.yaml", "--report", "map.gml", "--on", "h0=true"];
    let output = wirepace().current_dir(folder.path()).args(arguments).output().unwrap();
    assert_mentions(String::from_utf8(output.stderr).unwrap(), &["map.gml would be written over"]);
}
