//! Keys and flags that can have no effect, or far more than was meant.

use wirepace::*;

use crate::cli::command;
use crate::support::assert_mentions;

const LINE: &str = "
duration: 10s
nodes:
  a: {type: endpoint}
  link: {type: restrict, rate: 8Mbit/s, tags: slow}
  wan: {type: channel}
  b: {type: endpoint}
chains: [[a, link, wan, b], []]
traffic: [{from: a, to: b, interval: 10ms, count: 10}]
";

const ROUTED: &str = "
duration: 10s
nodes: {a: {type: host}, b: {type: host}, c: {type: host}, air: {type: subnet}}
links: [{between: [a, b], name: main}, {wireless: [c], access_point: b, subnet: air}]
traffic: [{from: a, to: b, interval: 10ms, count: 10}]
";

/// `changes` are as for `--set`, with ` ; ` between them.
fn warnings(text: &str, changes: &str) -> Vec<String> {
    let mut scenario = Scenario::parse(text).unwrap();
    for (key, value) in changes.split(" ; ").filter_map(|change| change.split_once('=')) {
        scenario.set(key, value).unwrap();
    }
    let warnings = scenario.check().unwrap().warnings().to_vec();
    assert_eq!(scenario.build().unwrap().warnings(), warnings);
    warnings
}

#[track_caller]
fn assert_each_warns(text: &str, cases: &[(&str, &str)]) {
    assert_eq!(warnings(text, ""), [""; 0]);
    for (changes, start) in cases {
        let warnings = warnings(text, changes);
        assert!(warnings.len() == 1 && warnings[0].starts_with(start), "{changes}: {warnings:?}");
    }
}

#[test]
fn a_key_of_a_node_or_of_traffic_that_does_nothing_is_named() {
    let fork = "nodes.s={type: scatter, by: random} ; chains.0=[a, s, link, wan, b]";
    assert_each_warns(
        LINE,
        &[
            ("nodes.wan.loss=1", "nodes.wan.loss: `1` is 100%"),
            ("nodes.wan.corrupt=[1%, 1]", "nodes.wan.corrupt: `1` is 100%"),
            (
                "nodes.wan.reorder={early: 1ms, probability: 5%}",
                "nodes.wan.reorder: it has no effect",
            ),
            (
                "nodes.wan={type: channel, delay: 5ms, keep_order: true}",
                "nodes.wan.keep_order: it has no",
            ),
            ("nodes.wan.netem=loss 1% ecn", "nodes.wan.netem: its `ecn` has no effect"),
            (
                "nodes.link.queue={discipline: codel, ecn: true}",
                "nodes.link.queue: its `ecn` has no",
            ),
            ("nodes.link.queue={discipline: head_drop}", "nodes.link.queue.discipline: it has no"),
            (
                "nodes.link.queue={discipline: pie, packets: 0}",
                "nodes.link.queue.discipline: it has no",
            ),
            (
                "nodes.link.queue={discipline: red, packets: 9, min: 9}",
                "nodes.link.queue.discipline",
            ),
            ("nodes.spare={type: channel} ; chains.1=[spare, b]", "nodes.spare: it has no effect"),
            (fork, "nodes.s.by: it has no effect"),
            (
                &format!("{fork} ; nodes.c.type=endpoint ; chains.1=[s, c]"),
                "traffic.0.to: it does not steer",
            ),
            ("traffic.0.ecn=true", "traffic.0.ecn: it has no effect"),
            ("traffic.0.service=1ms", "traffic.0.service: it has no effect"),
            (
                "traffic.0.start=11s",
                "traffic.0: it has no effect, since its `start`, 11s, is after",
            ),
            ("traffic.0.stop=0s", "traffic.0: it has no effect"),
            ("ecmp=true", "ecmp: it has no effect"),
            ("profile=mrnes", "profile: it has no effect"),
            ("x-queue.packets=5", "x-queue.packets: it has no effect"),
        ],
    );
}

#[test]
fn a_key_of_the_timeline_or_of_steering_that_does_nothing_is_named() {
    let change = |at| format!("{{at: {at}, node: wan, set: {{delay: 1ms}}}}");
    let few = "steering.constraints.few={monitor: {node: b, watch: packets_in}, holds: value < 5}";
    assert_each_warns(
        LINE,
        &[
            (
                &format!("timeline=[{}, {}]", change("11s"), change("12s")),
                "timeline.0, and 1 more: it has no",
            ),
            (
                &format!("timeline=[{0}, {0}]", change("1s")),
                "timeline.0.set.delay: it has no effect",
            ),
            (
                "timeline=[{at: 0s, node: link, set: {rate: 1Mbit}}]",
                "nodes.link.rate: it has no effect",
            ),
            ("timeline=[{at: 1s, node: wan, set: {}}]", "timeline.0: it has no effect"),
            ("timeline=[{at: 1s, node: wan, set: {loss: 1}}]", "timeline.0.set.loss: `1` is 100%"),
            (
                "steering.monitors.m={node: b, watch: drops}",
                "steering.monitors.m: it has no effect",
            ),
            (
                &format!("{few} ; steering.constraints.few.monitor.every=1min"),
                "steering.constraints.few: it",
            ),
            (
                &format!(
                    "{few} ; steering.rules=[{{when: few, once: true, cooldown: 1s, do: [stop]}}]"
                ),
                "steering.rules.0.cooldown: it has no effect",
            ),
            (
                &format!("{few} ; steering.rules=[{{when: few, within: 1s, do: [stop]}}]"),
                "steering.rules.0.within: it has no effect",
            ),
        ],
    );
}

#[test]
fn a_key_of_a_device_that_does_nothing_is_named() {
    assert_each_warns(
        ROUTED,
        &[
            ("links.0.frame_gap=1us", "links.0.frame_gap: it has no effect"),
            ("links.1.latency=1ms", "links.1.latency: it has no effect"),
            (
                "links.0.buffer={discipline: codel, ecn: true}",
                "links.0.buffer: its `ecn` has no effect",
            ),
            (
                "nodes.lan={type: subnet, latency: 1ms} ; links.0.subnet=lan",
                "nodes.lan.latency: it has no",
            ),
            ("nodes.a.cores=4", "nodes.a.cores: it has no effect"),
            ("nodes.lan.type=subnet", "nodes.lan: it has no effect"),
            (
                "nodes.f={type: flow, from: a, to: b, rate: 1Mbit/s, start: 1min}",
                "nodes.f: it has no",
            ),
            ("layouts=[{star: 2, trunks: {latency: 1ms}}]", "layouts.0.trunks: it has no effect"),
        ],
    );
}

#[test]
fn a_key_that_the_timeline_gives_its_effect_passes() {
    let changes = "nodes.wan.reorder={early: 1ms, probability: 5%} ; nodes.wan.loss=100% ; traffic.0.ecn=true ; \
                   timeline=[{at: 10s, node: wan, set: {delay: 5ms, netem: loss 1% ecn}}]";
    assert_eq!(warnings(LINE, changes), [""; 0]);
}

#[test]
fn a_sweep_warns_of_a_key_that_the_timeline_overrides() {
    let warnings = |text: &str, change: &str, key: &str, values: [&str; 2]| {
        let scenario = Scenario::parse(&format!("{text}timeline: [{{at: 1s, {change}}}]")).unwrap();
        let (early, folder) = (crate::support::Log::new(), tempfile::tempdir().unwrap());
        let write = early.writer();
        let sweep =
            Sweep::of_scenario(scenario).on_warning(move |warning| write(warning.to_owned()));
        let report = sweep.vary("traffic.0.count", [3, 4]).vary(key, values).seeds(1).run(&folder);
        let early = early.take();
        assert_eq!(report.unwrap().tally().warnings(), early);
        early.concat()
    };
    let rates = ["1Mbit", "2Mbit"];
    let overridden = [
        (LINE, "node: link, set: {rate: 5Mbit}", "nodes.link.rate", rates),
        (LINE, "node: slow, set: {queue: none}", "nodes.link.queue.packets", ["1", "2"]),
        (LINE, "node: a, set: {interval: 1ms}", "traffic.0.interval", ["2ms", "3ms"]),
        (ROUTED, "node: main, set: {bandwidth: 5Mbit}", "links.0.bandwidth", rates),
    ];
    for (text, change, key, values) in overridden {
        let expected = format!("`{key}` is varied, but timeline.0 overrides it at 1s");
        assert_mentions(warnings(text, change, key, values), &[&expected]);
    }
    let kept = [
        ("node: link, set: {rate: {times: 2}}", "nodes.link.rate"),
        ("node: link, set: {burst: 5kB}", "nodes.link.rate"),
        ("node: link, set: {rate: 5Mbit}", "nodes.link.rate,timeline.0.set.rate"),
    ];
    for (change, key) in kept {
        assert_eq!(warnings(LINE, change, key, rates), "");
    }
}

#[test]
fn a_flag_that_does_nothing_is_refused_or_named_once() {
    let proxy = |flags| format!("proxy --listen 0 --to 9 --http 0 --duration 1ms {flags}");
    let refusal = command("", &proxy("--udp --up-rate 1Mbit --down-queue 5"), 2).1;
    assert_eq!(
        refusal,
        "error: --down-queue needs --down-rate or a trace, or nothing would wait\n"
    );

    let cases = [
        (proxy("--udp --loss 1"), "--loss: `1` is 100%"),
        (proxy("--udp --delay 1ms --up-delay 2ms --down-delay 3ms"), "--delay has no effect"),
        (proxy("--udp --up-rate 1Mbit --queue 5 --up-queue 6"), "--queue has no effect"),
        (proxy("--tcp --wait-for-name"), "wait_for_name: it has no effect"),
        ("run net.yaml --set seed=1 --seed 2".into(), "--set seed has no effect, since --seed"),
        (
            "check net.yaml --set nodes.b.up=no --set nodes.b={type:\tendpoint}".into(),
            "a later --set",
        ),
        ("run net.yaml --token secret".into(), "--token has no effect"),
        ("run net.yaml --record run.rec --payloads".into(), "--payloads has no effect"),
        (
            "sweep net.yaml --out out --set nodes.wan.loss=1% --vary nodes.wan.loss=2%".into(),
            "--vary replaces",
        ),
        ("sweep net.yaml --out out --duration 1s --set traffic.0.start=2s".into(), "end at 1s"),
    ];
    for (args, warning) in cases {
        let said = command(LINE, &args, 0).1;
        assert_eq!(
            (said.matches(warning).count(), said.matches("warning").count()),
            (1, 1),
            "{said}"
        );
    }
    let said =
        command("", &proxy("--tcp --up-rate 1Mbit --queue 5 --discipline codel --loss 100%"), 0).1;
    assert!(!said.contains("warning"), "{said}");
}

#[test]
fn many_such_keys_leave_room_for_the_runs_own_warnings() {
    let sources = vec!["{from: a, interval: 1ms, stop: 0s}"; 150].join(", ");
    let warnings = warnings(LINE, &format!("traffic=[{sources}]"));
    assert_eq!((warnings.len(), &*warnings[20]), (21, "130 more keys have such warnings"));
}

#[test]
fn a_sweep_names_the_point_of_a_warning_that_not_all_have() {
    let args = "sweep net.yaml --out out --seeds 2 --vary traffic.0.start=1min,0s";
    let said = command(LINE, args, 0).1;
    assert!(
        said.lines().count() == 1 && said.contains("with traffic.0.start=1min: traffic.0:"),
        "{said}"
    );
}
