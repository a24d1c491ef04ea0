//! Labs, as a user with no privilege.

use std::process::Stdio;

use wirepace::live::Lab;
use wirepace::prelude::*;

use super::machine::{CHROMIUM, Machine};
use super::prometheus::query_of;
use super::{assert_replies, latencies};
use crate::replay::{replayed, without_run};
use crate::support::{assert_mentions, assert_near};

const STAR: &str =
    "echo 'layouts: [{star: 3, links: {bandwidth: 20Mbit/s, latency: 5ms}}]' >star.yaml";

fn run(script: &str) -> String {
    Machine::new().run_as_user(STAR, script)
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping and iperf3"]
fn iperf3_shares_a_trunk_with_simulated_traffic_and_the_recording_replays() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        "",
        r#"wirepace lab config/dumbbell.yaml --record run.rec --json --report report.json \
             --set 'connections=[{name: rival, from: l1, to: r1, send: 1MB}]' --set layouts.0.trunks.bandwidth=50Mbit/s \
             --on r0='offer 5201 iperf3 -s' --on l0='offered r0 5201 && pings 1 r0.ipv6 && iperf3 -c r0 -n 4M -J >rate.json &&
               within sh -c "wirepace ctl report | grep -q .completed.:1"'"#,
    );
    assert_mentions(output, &["l0: 1 packets transmitted, 1 received"]);
    let received = machine.json("rate.json")["end"]["sum_received"]["bytes"].as_u64().unwrap();
    let report = without_run(machine.json("report.json"));
    let (trunk, figure) =
        (&report["nodes"]["left-right"], |json: &serde_json::Value| json.as_f64().unwrap());
    assert!(received > 0 && trunk["bytes_out"].as_u64() > Some(received + 1_000_000), "{report}");
    let busy = figure(&trunk["utilisation"]) * figure(&report["sim_seconds"]);
    let carried = figure(&trunk["bytes_out"]) + trunk["fluid_bytes"].as_f64().unwrap_or(0.0);
    assert_near(8.0 * carried / busy, 5e7, 5e5);
    assert_eq!(report["connections"]["rival"]["bytes_delivered"], 1_000_000);
    assert_eq!(replayed(&machine.folder.path().join("run.rec")), report);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping, perl, curl and tshark"]
fn a_lab_is_watched_steered_and_captured_as_any_run() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        STAR,
        r#"wirepace lab -q star.yaml --pcap h0=h0.pcap --json --report report.json --on h0='offer 80 web 0.0.0.0 80' --on h1='set -e
             offered h0 80; pings 3 h0; curl -sS h0; wirepace ctl set h1-hub latency=25ms; pings 1 h0
             curl -sS $WIREPACE_HTTP/metrics | grep -q "node=.h0."'
           tshark -r h0.pcap -Y http.request -T fields -e ip.src -e http.host"#,
    );
    assert_replies(&output, &[20.0, 20.0, 20.0, 40.0]);
    let [least, most] = latencies(&machine.json("report.json"), "h0");
    assert!((10.0..10.2).contains(&least) && (30.0..30.2).contains(&most), "{least} {most}");
    assert_mentions(output, &["h1: served by 0.0.0.0", "10.0.0.2\th0"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, perl and curl"]
fn a_client_is_not_refused_within_two_seconds_of_its_servers_start() {
    let output = run(r#"now >start
        wirepace lab -q star.yaml --on h0='within test -e asked; web 0.0.0.0 81' --on h0='offer 80 web 0.0.0.0 80' --on h1='
          offered h0 80; curl -s h0; (curl -s h0:81 || echo "refused after $(($(now) - $(cat start)))"; touch asked) &
          within sh -c "test -e asked || ss -Htn state syn-sent | grep -q :81"; touch asked; wait'"#);
    let late = output.strip_prefix("h1: served by 0.0.0.0\nh1: ").expect(&output).trim();
    let refusal = late.strip_prefix("refused after ").map(|time| time.parse::<u32>().unwrap());
    assert!(late == "served by 0.0.0.0" || refusal >= Some(2000), "{output}");
}

#[test]
#[ignore = "needs root, iproute2, setpriv, perl and Chromium"]
fn chromium_loads_a_page_from_another_host() {
    let script = format!(
        "wirepace lab -q star.yaml --on h0='offer 80 web 0.0.0.0 80' --on h1='offered h0 80; {CHROMIUM} http://h0/'"
    );
    assert_mentions(run(&script), &["<body>served by 0.0.0.0"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, perl and curl"]
fn a_scenarios_programs_start_in_order_and_only_in_a_lab() {
    let output = run(r#"cat >own.yaml <<'END'
nodes: {db: {type: host, address: 172.20.0.9}, app: {type: host}}
links: [{between: [db, app]}]
programs:
  - {host: db, run: "touch ran; offer 80 web 0.0.0.0 80"}
  - {host: db, run: "exit 3"}
  - {host: app, run: "offered db 80 && curl -sS db && getent hosts db && uname -n; touch asked"}
  - {host: app, run: "within test -e asked; within grep -q failed said; echo last; exit 5", start: 1500ms}
END
           wirepace run own.yaml 2>&1 >/dev/null; wirepace check own.yaml >/dev/null; ls ran 2>/dev/null || echo not run
           wirepace lab -q own.yaml --output logs --record run.rec 2>said || status=$?; cat said; echo "status $status"; cat logs/app.log
           rm ran; wirepace replay run.rec >/dev/null; ls ran 2>/dev/null || echo not run again"#);
    assert_mentions(
        output,
        &[
            "only `wirepace lab` runs them",
            "not run\n",
            "`exit 3` on db failed",
            "status 5\nserved by 0.0.0.0\n172.20.0.9      db\napp\nlast\nnot run again",
        ],
    );
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn a_lab_fails_when_any_of_its_programs_does() {
    let output = run(r#"for end in 'exit 6' 'kill -SEGV $$' true; do
          wirepace lab -q star.yaml --on h0="echo \$\$ >pid; $end" --on h1='within test -s pid
            within sh -c "! kill -0 $(cat pid)"; wirepace ctl report >/dev/null' 2>/dev/null && echo passed || echo "status $?"
          rm pid
        done
        wirepace lab -q star.yaml --on h0='touch serves; sleep 600' --on h1='within test -e serves' && echo passed"#);
    assert_eq!(output, "status 6\nstatus 139\npassed\npassed\n");
}

#[test]
#[ignore = "needs root, iproute2, setpriv, perl and curl"]
fn a_closed_port_of_a_restarted_host_refuses_the_first_syn() {
    let output = run(r#"wirepace lab -q star.yaml --on h0='touch runs; sleep 600' --on h1='
          within rm runs; wirepace ctl set h0 actor=crash >/dev/null; wirepace ctl set h0 actor=restart >/dev/null
          within rm runs; curl -s h0:81; echo "status $?"
          wirepace ctl report | perl -MJSON::PP -0ne "print decode_json(\$_)->{nodes}{h0}{packets_out}, qq(\n)"
          wirepace ctl report | perl -MJSON::PP -0ne "print decode_json(\$_)->{nodes}{h0}{packets_in}, qq(\n)"'"#);
    let lines = Vec::from_iter(output.lines());
    assert!(lines[0] == "h1: status 7" && lines[1] == lines[2], "{output}");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and iperf3"]
fn a_lab_takes_a_congestion_control_and_says_which_it_uses() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        STAR,
        r#"wirepace lab star.yaml --congestion reno --on h0='offer 5201 iperf3 -s >/dev/null' \
             --on h1='offered h0 5201; iperf3 -c h0 -n 100K -J >rate.json' 2>&1
           wirepace lab star.yaml --on h0=true 2>&1"#,
    );
    assert_mentions(output, &["TCP uses reno.", "as on this machine"]);
    let end = &machine.json("rate.json")["end"];
    assert!(end["sender_tcp_congestion"] == "reno" && end["receiver_tcp_congestion"] == "reno");
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping and script"]
fn only_its_own_user_enters_a_lab_with_a_command_or_a_shell() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        STAR,
        r#"wirepace exec h0 -- true 2>&1 || true
           "$WIREPACE" lab -q star.yaml & echo $! >lab; within wirepace exec h0 -- true
           wirepace exec h1 -- pings 1 h0; wirepace exec h1 -- sh -c 'exit 9' || echo "status $?"
           wirepace exec hh1 -- true 2>&1 || true
           echo 'test -t 0 && echo "on $(uname -n)"; exit' | SHELL=/bin/sh script -qec 'wirepace exec h2' /dev/null"#,
    );
    assert_mentions(
        output,
        &["you have no lab running", "1 received", "status 9", "did you mean `h1`", "on h2"],
    );
    let stranger = machine.run(
        r#"as_other() { setpriv --reuid 65533 --regid 65533 --clear-groups "$@"; }
           as_other bin/wirepace exec --lab $(<lab) h0 -- true 2>&1 || true
           as_other perl -MIO::Socket::UNIX -e '$SIG{PIPE} = "IGNORE"; $lab = IO::Socket::UNIX->new(Peer => "\0wirepace/lab/65534/$ARGV[0]") or die $!;
             print $lab "h0"; shutdown $lab, 1; print "answer: ", <$lab>, "."' $(<lab)"#,
    );
    assert_mentions(stranger, &["you have no lab", "answer: ."]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, perl and curl"]
fn a_crash_kills_a_hosts_programs_and_a_restart_starts_them_anew() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        STAR,
        r#"wirepace lab -q star.yaml --record run.rec --json --report report.json \
             --on h0='echo started; setsid offer 80 web 0.0.0.0 80 & sleep 600' --on h1='set -e
             offered h0 80; curl -sS h0; wirepace ctl set h0 actor=crash >/dev/null; while curl -so /dev/null h0; do :; done
             wirepace ctl set h0 actor=restart >/dev/null; offered h0 80; curl -sS h0'"#,
    );
    let mut lines = Vec::from_iter(output.lines());
    lines.sort_unstable();
    assert_eq!(lines, [["h0: started"; 2], ["h1: served by 0.0.0.0"; 2]].concat());
    assert_eq!(
        replayed(&machine.folder.path().join("run.rec")),
        without_run(machine.json("report.json"))
    );
}

#[test]
#[ignore = "needs root, iproute2, setpriv and ping"]
fn a_hundred_hosts_leave_nothing_behind_even_after_sigkill() {
    let output = run(r#"echo 'layouts: [{star: 100}]' >large.yaml
           cp /bin/sleep bin/nap; echo '[ $(ls -l /proc/[0-9]*/exe 2>/dev/null | grep -c /bin/nap) = $1 ]' >has
           wirepace lab -q large.yaml --on hosts='setsid nap 600 & wait' --on h0='pings 1 h99'; sh has 0
           "$WIREPACE" lab -q large.yaml --on hosts='setsid nap 600 & wait' & within sh has 100; kill -KILL $!; within sh has 0
           within sh -c "! grep -qs '(wirepace.*) [^Z]' /proc/[0-9]*/stat"; ip netns; ip -br link | wc -l"#);
    assert!(output.contains("1 received") && output.ends_with("\n1\n"), "{output}");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and script"]
fn a_slow_reader_a_prompt_and_a_new_hosts_file_upset_nothing() {
    let output = Machine::new().run_as_user(
        &format!(
            "{STAR}; mkdir etc; mount -t tmpfs etc etc; mkdir etc/upper etc/work
             mount -t overlay etc -o lowerdir=/etc,upperdir=etc/upper,workdir=etc/work /etc
             (within test -e started; sed -i 1d /etc/hosts; touch replaced) &"
        ),
        r#"wirepace lab -q star.yaml --on h0='seq 12000; touch written' | (within test -e written; sleep 3; wc -l)
           script -qec "wirepace lab -q star.yaml --on h0='! (read x </dev/tty) 2>/dev/null'" /dev/null
           wirepace lab -q star.yaml --on h0='touch started; within test -e replaced; within getent hosts h1; getent hosts h1'"#,
    );
    assert_eq!(output, "12000\nh0: 10.0.0.2        h1\n");
}

#[test]
#[ignore = "needs root or user namespaces, and ping"]
fn rust_gets_a_command_for_a_host() {
    let mut net = Network::builder();
    net.layout(Layout::star(2).links(Interface::new(Rate::mbit(100)).latency(ms(5))));
    let lab = Lab::start(net.build().unwrap()).unwrap();
    let mut server =
        lab.command("h1", "sleep").unwrap().arg("600").stdout(Stdio::null()).spawn().unwrap();
    let output =
        lab.command("h0", "ping").unwrap().args(["-c", "1", "-W", "120", "h1"]).output().unwrap();
    assert_replies(&String::from_utf8_lossy(&output.stdout), &[20.0]);
    assert_eq!(lab.address("h1"), Some([10, 0, 0, 2].into()));
    assert_mentions(lab.command("hub", "true").unwrap_err(), &["no host is named `hub`"]);
    assert_eq!(lab.stop().unwrap().delivered(), 2);
    assert!(server.try_wait().unwrap().is_some());
}

#[test]
#[ignore = "needs root, iproute2, setpriv and ping"]
fn a_users_cargo_test_gets_one_too() {
    let set_up = format!("install '{}' bin/suite", std::env::current_exe().unwrap().display());
    let output =
        Machine::new().run_as_user(&set_up, "suite --ignored rust_gets_a_command_for_a_host");
    assert_mentions(output, &["1 passed"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv and curl"]
fn the_labels_of_a_topology_stay_text_in_hosts_files_labels_and_commands() {
    let output = run(r#"cat >map.json <<'END'
{"nodes": [{"id": "Zürich"}, {"id": "Zurich"}, {"id": "a\n10.9.9.9 evil #"}, {"id": "$(touch made) \"x\" </script>"}], "edges": []}
END
        echo 'layouts: [{file: map.json, prefix: "`touch made`;"}]' >map.yaml
        wirepace lab -q map.yaml --on '`touch made`;h0=cat /etc/hosts; curl -sS $WIREPACE_HTTP/metrics | grep node_up.*script' | cut -d: -f2-
        test ! -e made"#);
    assert_mentions(
        &output,
        &[
            " touch-made-Zurich\n",
            " touch-made-Zurich-2\n",
            " touch-made-a-10.9.9.9-evil\n",
            r#"$(touch made) \"x\" </script>",type="router"}"#,
        ],
    );
    let mut entries = output.lines().filter(|line| !line.contains("node_up"));
    assert!(entries.all(|line| line.split_whitespace().count() == 2), "{output}");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and ping"]
fn a_host_with_two_links_and_two_addresses_can_use_either_path() {
    let output = run(r#"cat >two.yaml <<END
nodes: {a: {type: host, address: [10.1.0.1, 10.2.0.1]}, b: {type: host, address: [10.1.0.2, 10.2.0.2]}, near: {type: switch}, far: {type: switch}}
links: [{between: [a, near, b], delay: 5ms}, {between: [a, far, b], delay: 40ms}]
END
        wirepace lab -q two.yaml --on b='offer 80 web 0.0.0.0 80' --on a='offered b 80; for n in 1 2; do ping -c 1 -I 10.$n.0.1 10.$n.0.2; done'"#);
    assert_replies(&output, &[20.0, 160.0]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, iperf3, curl, Chromium and Prometheus"]
fn a_call_and_a_download_each_have_their_delay_and_drops_and_one_line_fails_the_lab() {
    let (machine, [latency, drops]) =
        (Machine::new(), ["Observed latency", "Observed drops"].map(query_of));
    let page = machine.run_as_user(
        "",
        &format!(
            r#"wirepace init watch >/dev/null; start=$(date +%s)
            prometheus --config.file=watch/prometheus.yml --storage.tsdb.path=data --web.listen-address=127.0.0.1:9090 2>prometheus.log &
            within sh -c 'curl -s 127.0.0.1:9090/api/v1/query?query=up | grep -q wirepace'
            wirepace lab config/call.yaml --json --report report.json --html call.html 2>said >&2 || echo "status $?"
            within sh -c 'curl -s 127.0.0.1:9090/api/v1/query?query=up==0 | grep -q wirepace'
            range() {{ curl -sS "127.0.0.1:9090/api/v1/query_range?start=$start&end=$(($(date +%s) + 1))&step=1&query=$1"; }}
            range {latency} >latency.json; range {drops} >drops.json
            tail -n 3 said; {CHROMIUM} call.html 2>/dev/null | sed -n '/<table id="observed">/p'"#
        ),
    );
    assert_mentions(&page, &["status 4", "observed.call.latency.p99 is 0."]);
    let drawn = |file: &str, name: &str| {
        let answer = machine.json(file);
        let own = answer["data"]["result"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|series| series["metric"]["observer"] == name);
        let points = own.flat_map(|series| series["values"].as_array().unwrap());
        Vec::from_iter(points.map(|point| point[1].as_str().unwrap().parse::<f64>().unwrap()))
    };
    let report: Report = serde_json::from_value(machine.json("report.json")).unwrap();
    for (name, own) in report.observers() {
        let worst = drawn("latency.json", name).into_iter().fold(0.0, f64::max);
        assert_near(
            worst
                / machine.json("report.json")["observed"][name]["latency"]["p99"].as_f64().unwrap(),
            1.0,
            0.05,
        );
        assert_eq!(drawn("drops.json", name).iter().sum::<f64>(), own.dropped() as f64);
        assert_mentions(&page, &[&format!("<td>{name}</td>")]);
    }
    assert_mentions(
        &page,
        &[&format!("{} at isp-home: queue_full", report.observed("download").unwrap().dropped())],
    );
}

#[test]
#[ignore = "needs root, iproute2, setpriv and ping"]
fn a_shell_gives_its_verdict_unless_its_program_has_failed() {
    let output = run(r#"for ending in true 'exit 7'; do for least in 0 9; do
          wirepace shell -q --delay 1ms --observe pings=icmp --expect "observed.pings.delivered > $least" -- \
            sh -c "pings 1 \$WIREPACE_HOST >/dev/null; $ending" 2>/dev/null && echo 0 || echo $?
        done; done"#);
    assert_eq!(output, "0\n4\n7\n7\n");
}
