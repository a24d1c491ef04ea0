//! How late real programs find a shell, a lab and a tun.

use super::Targets;
use super::machine::{Machine, round_trips};
use crate::measure::median;

const LINE: &str = "echo '
nodes: {a: {type: host}, b: {type: host}, r1: {type: router}, r2: {type: router}}
links: [{between: [a, r1], latency: 2ms}, {between: [r1, r2], latency: 10ms}, {between: [r2, b], latency: 3ms}]' >line.yaml";

pub(super) fn check(targets: &mut Targets) {
    let in_tun = r#"wirepace run config/namespaces.yaml >/dev/null 2>notices & within grep -q Watch notices
        ip netns exec office pings 11 10.9.3.1"#;
    let pings = [
        ("a shell", "wirepace shell -q --delay 10ms -- sh -c 'pings 11 $WIREPACE_HOST'", 20.0),
        (
            "a shell, in IPv6 fragments",
            "wirepace shell -q --delay 10ms -- sh -c 'pings 11 -s 3000 $WIREPACE_HOST6'",
            20.0,
        ),
        ("a lab", "wirepace lab -q line.yaml --on b=true --on a='pings 11 b'", 30.0),
        ("a lab's router", "wirepace lab -q line.yaml --on a='pings 11 r2'", 24.0),
        ("tun nodes", in_tun, 80.0),
    ];
    for (what, script, set) in pings {
        let output = Machine::new().run(&format!("ln -s \"$SOURCE/config\" .; {LINE}\n{script}"));
        targets.check(
            format!("Median ping through {what}, ms"),
            median(round_trips(&output)),
            set..set + 3.0,
        );
    }

    // Setting up takes longer than the target.
    let first_packet = |_| {
        let script = "wirepace shell -q --nat --trace-to trace -- bash -c 'echo x >/dev/udp/$WIREPACE_HOST/9'; head -1 trace";
        let line: serde_json::Value =
            serde_json::from_str(&Machine::new().run_as_user("", script)).unwrap();
        1e3 * line["time"].as_f64().unwrap()
    };
    targets.check(
        "Model time of a shell's first packet, ms",
        median((0..9).map(first_packet).collect()),
        0.0..15.0,
    );
}
