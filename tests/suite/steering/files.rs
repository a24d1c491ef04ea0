use serde_json::{Value, json};
use wirepace::{Clock, DropReason, Report, Scenario, ms};

use crate::scenario::error_of;
use crate::support::{assert_mentions, wirepace};

pub const LINE: &str = "
nodes: {a: {type: endpoint}, link: {type: restrict, rate: 8Mbit/s}, b: {type: endpoint}}
chains: [[a, link, b]]
traffic: [{from: a, to: b, interval: 10ms, count: 100}]
";

fn run(rest: &str) -> Report {
    Scenario::parse(&format!("{LINE}{rest}"))
        .unwrap()
        .build()
        .unwrap()
        .run(Clock::fast(), None)
        .unwrap()
}

fn constraint(watch: &str, holds: &str) -> String {
    format!(
        "steering:\n  constraints:\n    c: {{monitor: {{node: link, watch: {watch}}}, holds: \"{holds}\"}}\n"
    )
}

/// The status, the report and the standard error of one of the shipped cases.
pub fn case(name: &str, flags: &[&str]) -> (i32, Value, String) {
    let output = wirepace()
        .args(["run", "--json", &format!("config/steering/{name}.yaml")])
        .args(flags)
        .output()
        .unwrap();
    let report = serde_json::from_slice(&output.stdout).unwrap();
    (output.status.code().unwrap(), report, String::from_utf8(output.stderr).unwrap())
}

#[test]
fn a_link_is_sped_up_when_two_constraints_fail_together() {
    let (status, report, _) = case("speed_up", &[]);
    let action = &report["steering"][1];
    assert_eq!(
        (status, &action["action"]),
        (0, &json!("set sensor-gateway {bandwidth: 10kbit/s}"))
    );
    // The fourth packet in a second, at 320 ms each from 5 s on, and 2 ms of latency.
    for (index, constraint) in ["light_load", "spaced_out"].into_iter().enumerate() {
        assert!(action["facts"].as_array().unwrap().iter().any(|f| f["constraint"] == constraint));
        assert_eq!(action["facts"][index]["time"], 6.282);
    }
    let unsteered = case("speed_up", &["--set", "steering=none"]).1;
    assert!(report["in_flight"] == 1 && unsteered["in_flight"].as_u64() > Some(100));
}

#[test]
fn an_early_sender_stops_the_run_with_its_time_and_node() {
    let (status, report, said) = case("early_sender", &[]);
    assert_eq!((status, &report["stopped_by"]["facts"][0]["node"]), (3, &json!("meter2")));
    assert_mentions(
        said,
        &["ended the run at 25s", "`heard_five` failed at 25s on `meter2`, with the value 3"],
    );
    assert_eq!(case("early_sender", &["--set", "traffic.3.start=32s"]).0, 0);
}

#[test]
fn compiled_conditions_agree_with_the_interpreter() {
    let conditions = [
        ("value <= 50", 50),
        ("time < 0.1 || value > 80.0", 70),
        ("!(value == 7) && 9 != value", 2),
        ("value * 2.0 - 10.0 >= time / 0.01 + 20.0", 28),
        ("value > -1 && true", 0),
        ("int(value) % 10 != 3 && double(int(value) / 2) < 49.0", 13),
        ("node.startsWith('li') && node.endsWith('nk') ? value <= 5 : true", 95),
        ("node.contains('x') || node != 'link' || size(node) + 1 < value", 5),
        ("node.matches('^l.*k$') && node in ['a', 'link'] && value != 2", 1),
        ("['x', 'k'].all(end, node.endsWith(end)) || value > 3", 3),
        ("value / (value - 2.0) > 0.0", 1),
    ];
    for (holds, failures) in conditions {
        // Only the interpreter has lists.
        for holds in [holds.to_owned(), format!("[{holds}][int(time) * 0]")] {
            assert_eq!(
                run(&constraint("packets_in", &holds)).constraint("c").unwrap().failures(),
                failures,
                "{holds}"
            );
        }
    }
}

#[test]
fn a_rule_acts_on_packets_by_their_text() {
    let rules = "  rules: [{when: c, do: {packet: drop}}]";
    let report =
        run(&(constraint("destination", "time < 0.5 || !value.matches('^[b-d]$')") + rules));
    assert_eq!(
        (report["link"].dropped(DropReason::STEERED), report.steering()[0].rule()),
        (50, "rule 0")
    );
}

#[test]
fn conditions_read_text() {
    let failures =
        |holds: &str| run(&constraint("destination", holds)).constraint("c").unwrap().failures();
    assert_eq!(
        ["value in ['b']", "value in ['a']", "value == node", "size(value) == 1"].map(failures),
        [0, 100, 100, 0]
    );
}

#[test]
fn flushing_a_delayed_packet_hides_no_other_from_its_monitor() {
    let steering = constraint("packets_in", "time > 0.005").replace("node: link", "node: b");
    let rest = "  rules: [{when: c, do: {packet: {delay: 50ms}}}]\ntimeline: [{at: 15ms, node: link, set: {flush: true}}]";
    let report = run(&(steering + rest));
    assert_eq!((report.constraint("c").unwrap().checks(), report.delivered()), (100, 99));
}

#[test]
fn a_condition_that_fails_on_a_value_fails_the_run() {
    let scenario = Scenario::parse(&format!(
        "{LINE}{}",
        constraint("packets_in", "10 / (3 - int(value)) != 0")
    ))
    .unwrap();
    let error = scenario.build().unwrap().run(Clock::fast(), None).unwrap_err();
    assert_mentions(error, &["at 20ms, the constraint `c` could not be checked", "zero"]);
}

#[test]
fn mistakes_are_named_with_their_place() {
    let conditions = [
        ("valeu < 5", "did you mean `value`"),
        ("time < 1 || valeu < 5", "did you mean `value`"),
        ("time < 1 || time > 5 || valeu < 5", "did you mean `value`"),
        ("value == '5'", "never equal"),
        ("value <", "not valid CEL at character"),
        ("value * 2 < 5", "write 2.0 for 2"),
        ("value", "must be true or false"),
        (&format!("{}true{}", "(".repeat(400), ")".repeat(400)), "nests more than"),
        (&format!("{}1.0", "1.0+".repeat(240)), "nests more than"),
        (&format!("{}1.0", "1.0+".repeat(23)), "true or false"),
        ("[1].all(a, [1].all(b, [1].all(c, true)))", "more than 2 macros"),
        (&format!("{}value", "!".repeat(900)), "c.holds"),
    ];
    for (holds, cause) in conditions {
        assert_mentions(
            error_of(&format!("{LINE}{}", constraint("drops", holds))),
            &[":7:", "steering.constraints.c.holds", cause],
        );
    }
    let rules = [
        ("{when: cc, do: stop}", "rules.0.when: no constraint is named `cc`"),
        ("{when: c, do: [halt]}", "rules.0.do.0: `halt` is not known"),
        ("{when: c, do: [{set: {rat: 1}}]}", "did you mean `rate`"),
        ("{when: c, do: [{node: a, set: {to: z}}]}", "set.to: no node is named `z`"),
        ("{when: c, do: [{packet: drop}]}", "rules.0: it acts on a packet"),
        ("{when: c, do: []}", "at least one action"),
        ("{when: c, while: d, do: stop}", "while: no constraint"),
        ("{when: [c, c], do: stop}", "needs `in_order`"),
    ];
    for (rule, cause) in rules {
        assert_mentions(
            error_of(&format!("{LINE}{}  rules: [{rule}]", constraint("drops", "true"))),
            &[":8:", cause],
        );
    }
}

#[test]
fn a_timeline_repeats_for_a_count_or_while_the_run_lasts() {
    let flap = |rest: &str| {
        run(&format!(
            "timeline:
- {{at: 95ms, every: 200ms, node: link, set: {{up: false}}{rest}}}
- {{at: 145ms, every: 200ms, node: link, set: {{up: true}}{rest}}}"
        ))
    };
    assert_eq!(flap(", count: 2").dropped(), 10);
    assert!(flap("").dropped() == 25 && flap("").time() == ms(991));
    assert_mentions(
        error_of(&format!("{LINE}timeline: [{{at: 1s, every: 0s, node: a, set: {{}}}}]")),
        &["every: it must be above"],
    );
}

#[test]
fn a_missing_swipl_is_named_with_the_remedy() {
    let args = ["run", "config/demo.yaml", "--steer", "config/steering/speed_up.pl"];
    let output = wirepace().env("PATH", "").args(args).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert_mentions(
        String::from_utf8(output.stderr).unwrap(),
        &["`swipl` is not on the PATH", "swi-prolog-nox"],
    );
}

#[test]
fn a_constraint_that_is_never_checked_gives_a_warning() {
    let report = run(&constraint("packets_out", "false").replace("node: link", "node: b"));
    assert_mentions(&report.warnings()[0], &["`c` is never checked on `b`"]);
}

#[test]
fn a_rule_can_name_a_trace_and_no_output_is_written_over_that() {
    let folder = tempfile::tempdir().unwrap();
    let rule = "  rules: [{when: c, do: [{set: {rate: none, trace: slow.trace}}]}]";
    std::fs::write(
        folder.path().join("net.yaml"),
        format!("{LINE}{}{rule}", constraint("packets_in", "false")),
    )
    .unwrap();
    std::fs::write(folder.path().join("slow.trace"), "100").unwrap();
    let run = |flag| {
        wirepace().current_dir(folder.path()).args(["run", "net.yaml", flag]).output().unwrap()
    };
    assert_mentions(
        String::from_utf8(run("--html=slow.trace").stderr).unwrap(),
        &["would be written over"],
    );
    let report: Value = serde_json::from_slice(&run("--json").stdout).unwrap();
    assert_eq!(report["sim_seconds"], 6.7);
}

#[test]
fn a_changed_replay_says_where_it_ends_and_can_run_on() {
    let folder = tempfile::tempdir().unwrap();
    let (scenario, path) = (Scenario::parse(LINE).unwrap(), folder.path().join("run.rec"));
    let mut network = scenario.build().unwrap();
    scenario
        .record(&mut network, std::fs::File::create(&path).unwrap(), Default::default())
        .unwrap();
    network.run(Clock::fast(), None).unwrap();
    let replay = |duration: Option<&str>| {
        let mut recording = wirepace::Recording::open(&path).unwrap();
        recording.set("nodes.link.rate", "400kbit/s").unwrap();
        duration.into_iter().for_each(|duration| recording.set("duration", duration).unwrap());
        let mut network = recording.build().unwrap();
        recording.replay(&mut network).unwrap()
    };
    assert_mentions(&replay(None).warnings()[0], &["51 packets in flight"]);
    assert_eq!(["100ms", "3s"].map(|duration| replay(Some(duration)).delivered()), [5, 100]);
}

#[test]
fn a_condition_that_divides_zero_by_zero_says_so() {
    let outcome = |holds| {
        let scenario = Scenario::parse(&format!("{LINE}{}", constraint("packets_in", holds)));
        scenario.unwrap().build().unwrap().run(Clock::fast(), None)
    };
    assert_mentions(outcome("(value - 1.0) / time < 5.0").unwrap_err(), &["divides 0 by 0"]);
    assert!(outcome("time == 0.0 || (value - 1.0) / time < 5.0").is_ok());
    // This is 0 / 0 only for numbers that the run never has.
    assert!(outcome("(value - 1.0) / (time - 1.0) < 5.0").is_ok());
}
