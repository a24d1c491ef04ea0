use std::process::Output;

use wirepace::*;

use crate::replay::without_run;
use crate::steering::files::{LINE, case};
use crate::support::{assert_mentions, wirepace};

fn build(scenario: &str, script: &str) -> Result<Network, ScenarioError> {
    let mut scenario = Scenario::parse(scenario).unwrap();
    scenario.steer(Script::new("test.pl", script));
    scenario.build()
}

fn run(scenario: &str, script: &str) -> Report {
    build(scenario, script).unwrap().run(Clock::fast(), None).unwrap()
}

fn actions(report: &Report) -> Vec<&str> {
    assert!(report.steering().iter().all(|record| record.refusal().is_none()), "{report}");
    report.steering().iter().map(CommandRecord::action).collect()
}

const THIRD: &str = "monitor(_) :- addPacketsInMonitor(link, few). few(_, N) :- N < 3.\n";

#[test]
#[ignore = "needs swipl"]
fn both_cases_end_as_they_do_in_yaml() {
    for name in ["speed_up", "early_sender"] {
        let (status, report, said) = case(name, &[]);
        let scripted =
            case(name, &["--set=steering=none", &format!("--steer=config/steering/{name}.pl")]);
        assert_eq!(
            (status, without_run(report), said),
            (scripted.0, without_run(scripted.1), scripted.2)
        );
    }
}

#[test]
#[ignore = "needs swipl"]
fn every_action_has_a_predicate() {
    let cases = [
        ("setSpeed(1.0e6, link)", "set link {rate: 1Mbit/s}"),
        ("increaseSpeed('2Mbit/s', link)", "set link {rate: 10Mbit/s}"),
        (
            "getSpeed(link, S), H is S / 4, link(a, b, L), decreaseSpeed(H, L)",
            "set link {rate: 6Mbit/s}",
        ),
        ("setDataRate(2000000, a)", "set a {rate: 2Mbit/s}"),
        ("increaseDataRate(200000, a)", "set a {rate: 1Mbit/s}"),
        ("decreaseDataRate(400000, a)", "set a {rate: 400kbit/s}"),
        ("setDestination(link, a)", "set a {to: link}"),
        ("getReading(b, packets_in, N), setPort(N, a)", "set a {flow: 2}"),
        ("kind(N, restrict), setQueueSize(5, N)", "set link {queue: {packets: 5}}"),
        ("getNode(sim, link, N), setLinkDown(N)", "set link {up: false}"),
        ("getSetting(link, up, true), setLinkUp([link])", "set link {up: true}"),
        (
            "setKey(queue, [packets=9, discipline=pie], link)",
            "set link {queue: {packets: 9, discipline: pie}}",
        ),
        ("( dropPacket, fail ; now(T), delayPacket(T) )", "delay packet 3 by 20ms"),
        ("dropPacket", "drop packet 3"),
        (r#"changeData("a\"\\\né")"#, "rewrite packet 3 with 6 bytes"),
        ("changeDestination(a)", "redirect packet 3 to a"),
        ("changePort(80)", "move packet 3 to port 80"),
        ("writeln(noise), stopSimulator", "stop"),
    ];
    let scenario = LINE.replace("count: 100", "count: 3");
    for (goal, action) in cases {
        let report =
            run(&scenario, &format!("{THIRD}steer(Now) :- failed(few, Now, link), {goal}."));
        assert_eq!(actions(&report), [action], "{goal}");
    }
    let report = run(&scenario, &format!("{THIRD}steer(_) :- resetCongestionWindow(a)."));
    assert_eq!(report.steering()[0].action(), "set a {signal: reset_window}");
}

#[test]
#[ignore = "needs swipl"]
fn every_watch_has_a_predicate_and_text_stays_text() {
    let schema: serde_json::Value = serde_json::from_str(&Scenario::schema()).unwrap();
    let watches = schema["$defs"]["monitor"]["properties"]["watch"]["enum"].as_array().unwrap();
    let first_of_connections = watches.iter().position(|watch| watch == "goodput").unwrap();
    let script: String = (watches.iter().enumerate())
        .map(|(index, watch)| {
            let watch = watch.as_str().unwrap();
            let name: String =
                watch.split('_').map(|word| word[..1].to_uppercase() + &word[1..]).collect();
            let of = if index < first_of_connections { "link" } else { "connections(web)" };
            format!("monitor(_) :- add{name}Monitor({of}, c_{watch}). c_{watch}(_, _) :- 1 > 2.\n")
        })
        .collect();
    let scenario = "
nodes:
  a: {type: endpoint}
  link: {type: restrict, rate: 500kbit/s, queue: {packets: 0}}
  b: {type: endpoint}
  browser: {type: endpoint}
  wan: {type: channel, delay: 20ms}
  site: {type: endpoint}
chains: [[a, link, b], [browser, wan, site, browser]]
traffic: [{from: a, to: b, interval: 10ms, count: 4}]
connections: [{name: web, from: browser, to: site, send: 1kB, reply: 1kB, interval: 1s, count: 3}]";
    let report = run(scenario, &format!(":- discontiguous monitor/1.\n{script}"));
    assert_eq!(report.constraints().len(), watches.len());
    assert!(report.constraints().all(|(_, c)| c.failures() > 0), "{report}");

    let odd = LINE
        .replace("to: b", "to: *b")
        .replace(", b]", ", *b]")
        .replace(" b: {", r#" &b "'), halt. %\\ 日\n": {"#);
    let script =
        r"monitor(_) :- addDestinationMonitor(a, c). c(_, Name) :- Name == '\'), halt. %\\ 日\n'.";
    let report = run(&odd, script);
    assert_eq!(report.constraint("c").map(|c| (c.checks(), c.failures())), Some((100, 0)));
}

#[test]
#[ignore = "needs swipl"]
fn rules_have_options_look_back_and_see_the_scenarios_facts() {
    let scenario = format!(
        "{LINE}steering: {{constraints: {{y: {{monitor: {{node: b, watch: packets_in}}, holds: value != 10}}}}}}"
    );
    let script = "
        monitor(_) :- addPacketsInMonitor(link, c). c(_, N) :- N mod 40 < 30.
        steerStart(T) :- failed(c, T, N), setLinkUp(N).
        steerOnce(T) :- failed(c, T, _), setLinkUp(a).
        steerSlowly(T) :- failed(c, T, _), setLinkUp(b).
        steerAfter(T) :- failed(c, T, _), failed(y, Earlier, b), T - Earlier < 0.25, setPort(1, a).
        ruleOption(steerOnce, once). ruleOption(steerSlowly, repeat). ruleOption(steerSlowly, cooldown(0.06)).";
    let report = run(&scenario, script);
    let times = |rule| {
        Vec::from_iter(report.steering().iter().filter(|r| r.rule() == rule).map(|r| r.time()))
    };
    assert_eq!(times("steerStart"), [290, 690].map(ms));
    assert_eq!(times("steerSlowly"), [290, 350, 690, 750].map(ms));
    assert_eq!([times("steerOnce"), times("steerAfter")], [[ms(290)]; 2]);
    assert_eq!(report.steering()[3].facts()[0].constraint(), "y");
}

#[test]
#[ignore = "needs swipl"]
fn a_link_is_both_ends_of_its_cable() {
    let scenario = "
nodes: {a: {type: host}, b: {type: host}, c: {type: host}}
links: [{between: [a, b]}, {between: [a, b]}, {between: [b, c]}]";
    let script = "
        monitor(_) :- link(a, b, ['a-b', 'b-a']), link('a-b', 'b-a', ['a-b', 'b-a']), link(b, 'a-b#2', ['a-b#2', 'b-a#2']),
                      \\+ link(a, c, _), \\+ link('a-b', c, _), findall(N, (link(c, N, _), kind(N, host)), [b]).";
    build(scenario, script).unwrap();
}

#[test]
#[ignore = "needs swipl"]
fn a_broken_script_gives_a_clear_error() {
    let at_the_build = [
        ("monitor(_).\nfew(_, N) :- N < .", "line 2: Syntax error"),
        ("few(_, _).", "no monitor/1"),
        ("monitor(S) :- getNode(S, nobody, _).", "monitor/1 failed"),
        ("monitor(_) :- addDropsMonitor(link, c).", "the constraint c/2 is not defined"),
        ("monitor(_) :- addDropsMonitor(lnk, c). c(_, _).", "did you mean `link`"),
        ("monitor(_) :- addDropsMonitor(link, c, [evry(1)]). c(_, _).", "did you mean `every`"),
        ("monitor(_) :- setLinkDown(link).", "only a rule can act"),
        ("monitor(_). ruleOption(steerX, once).", "steerX, which is no rule"),
        (":- repeat, fail.", "has not ended"),
        ("monitor(_).\nmonitor(_) :- fail.", "monitor/1 failed on line 2"),
        (":- halt.", "has ended"),
    ];
    for (script, cause) in at_the_build {
        assert_mentions(build(LINE, script).unwrap_err(), &[cause]);
    }
    let in_the_run = [
        ("steer(_) :- X is foo + 1, setSpeed(X, link).", "steer/1, line 2: Arithmetic"),
        ("steer(_) :- setSped(1, link).", "setSped/2"),
        ("steer(T) :- failed(fwe, T, _).", "no constraint is named fwe"),
        ("steer(_) :- throw(oops).", "it threw oops"),
        ("steer(T) :- steer(T).", "steer/1, line 2: it has not ended after 20,000,000 inferences"),
        ("steer(_) :- sleep(100).", "no answer in 10s"),
        ("steer(_) :- changePort(http).", "an action of `steer` is wrong: packet.port"),
    ];
    for (rule, cause) in in_the_run {
        let error =
            build(LINE, &format!("{THIRD}{rule}")).unwrap().run(Clock::fast(), None).unwrap_err();
        assert_mentions(error, &["at 20ms", cause]);
    }
    let chance = "monitor(_) :- addSizeMonitor(link, c). c(_, _) :- maybe.";
    assert_eq!(run(LINE, chance), run(LINE, chance));
    let network =
        build(LINE, &format!("{THIRD}steerX(_, _). steer(T) :- setSped(1, link).")).unwrap();
    assert_mentions(
        network.warnings().join("\n"),
        &["steerX/2 is no rule", "Singleton", "setSped/2, which is not defined"],
    );
}

#[test]
#[ignore = "needs swipl"]
fn a_recording_runs_its_script_only_when_trusted() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.rec").display().to_string();
    let flags =
        ["--set=steering=none", "--steer=config/steering/early_sender.pl", "--record", &path];
    let (_, recorded, _) = case("early_sender", &flags);
    let replay =
        |flags: &[&str]| wirepace().args(["replay", "--json", &path]).args(flags).output().unwrap();
    let Output { status, stderr, .. } = replay(&[]);
    assert_eq!(status.code(), Some(2));
    assert_mentions(String::from_utf8(stderr).unwrap(), &["which is code", "--script run"]);
    let Output { status, stdout, .. } = replay(&["--script=run"]);
    assert_eq!(
        (status.code(), without_run(serde_json::from_slice(&stdout).unwrap())),
        (Some(3), without_run(recorded))
    );
    assert_eq!(replay(&["--script=drop"]).status.code(), Some(0));
}

#[test]
#[ignore = "needs swipl"]
fn a_child_process_of_a_script_neither_reads_nor_writes_the_conversation() {
    let folder = tempfile::tempdir().unwrap();
    let rule =
        "steer(T) :- failed(few, T, _), shell('printf noise; cat; echo more'), stopSimulator.";
    std::fs::write(folder.path().join("net.yaml"), LINE).unwrap();
    std::fs::write(folder.path().join("s.pl"), format!(":- shell('echo early').\n{THIRD}{rule}"))
        .unwrap();
    let args = ["run", "net.yaml", "--steer", "s.pl", "--json"];
    let Output { status, stdout, stderr } =
        wirepace().current_dir(&folder).args(args).output().unwrap();
    assert_mentions(String::from_utf8(stderr).unwrap(), &["early\nnoisemore\n"]);
    assert!(
        status.code() == Some(3) && serde_json::from_slice::<serde_json::Value>(&stdout).is_ok()
    );
}

#[test]
#[ignore = "needs swipl"]
fn a_script_can_watch_connections() {
    let scenario =
        "layouts: [{star: 2}]\nconnections: [{name: web, from: h0, to: h1, send: 1kB, count: 3}]";
    let report =
        run(scenario, "monitor(_) :- addOpenMonitor(connections(web), few). few(_, N) :- N < 3.");
    assert_eq!(report.constraint("few").unwrap().failures(), 1);
}
