//! Folders of mrnes files, made by changing the one in `config`.

use std::path::Path;

use tempfile::TempDir;
use wirepace::*;

use crate::support::{assert_mentions, wirepace};

const OFFICE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/mrnes");

/// A copy in which each file's first `old` is `new`. With no `old`, `new` is appended.
fn office(edits: &[(&str, &str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for stem in ["topo", "exp", "devExec", "messages"] {
        let name = format!("{stem}.yaml");
        let mut text = std::fs::read_to_string(Path::new(OFFICE).join(&name)).unwrap();
        for &(_, old, new) in edits.iter().filter(|edit| edit.0 == stem) {
            assert!(text.contains(old), "{name} has no `{old}`");
            text = if old.is_empty() { text + new } else { text.replacen(old, new, 1) };
        }
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

fn network(folder: &TempDir) -> Network {
    Scenario::load(folder).unwrap().build().unwrap()
}

/// Lines of exp.yaml, each from `Class key=value,… parameter value`.
fn rules(rules: &[&str]) -> String {
    let line = |rule: &&str| {
        let [class, attributes, parameter, value] = rule.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{rule}")
        };
        let pairs = attributes.split(',').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let pairs: Vec<_> = pairs
            .map(|(key, value)| format!("{{attrbname: '{key}', attrbvalue: '{value}'}}"))
            .collect();
        format!(
            "  - {{paramObj: {class}, attributes: [{}], param: {parameter}, value: '{value}'}}\n",
            pairs.join(", ")
        )
    };
    rules.iter().map(line).collect()
}

#[test]
fn the_command_runs_checks_and_draws_a_folder() {
    let stdout = |args: &[&str]| {
        let output = wirepace().args(args).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let print = |extra: &[&str]| {
        let report =
            stdout(&[&["run", OFFICE, "--json", "--set", "nodes.backup.up=false"], extra].concat());
        let report: serde_json::Value = serde_json::from_str(&report).unwrap();
        assert_eq!(report["measures"]["save"]["count"], 1000);
        Time::from_secs_f64(report["measures"]["print"]["values"][0].as_f64().unwrap())
    };
    let devices = ns(100_000 + 12_720);
    assert_eq!(print(&[]), us(200 + 1508 + 200) + us(2 * 162) + devices);
    assert_eq!(print(&["--set", "profile=physical"]), us(200 + 1500) + us(2 * 82) + devices);
    assert_mentions(stdout(&["check", OFFICE]), &["valid (nodes: 16,"]);
    assert_mentions(
        stdout(&["graph", OFFICE, "--format", "text"]),
        &["hub: switch {model: small-switch} -> hub.0, hub.1, hub.2"],
    );
}

#[test]
fn the_most_general_rule_is_applied_first_wherever_it_stands() {
    let added = rules(&[
        "Interface name=store.0 bandwidth 5",
        "Interface name=store.0 bandwidth 20",
        "Interface group=servers,devtype=Switch bandwidth 8",
        "Interface group=servers bandwidth 70",
        "Interface devname=gate bandwidth 31",
        "Interface network=radio bandwidth 32",
        "Interface devtype=Endpt MTU 9000.0",
        "Interface * bandwidth 200",
        "Endpoint * cores 3",
        "Endpoint name=desk interruptdelay 15",
        "Endpoint name=desk bckgrndRate 50",
        "Endpoint name=desk bckgrndSrv 0.002",
        "Router model=small-router model default",
        "Flow srcdev=desk mode elastic-flow",
    ]);
    let network = network(&office(&[("exp", "", &added)]));
    let settings = |node| network.settings(node).unwrap();
    let bandwidths = ["store.0", "hub.1", "gate.0", "gate.1", "desk.0"]
        .map(|node| settings(node).get("bandwidth").unwrap().to_string());
    assert_eq!(bandwidths, [20, 8, 31, 32, 200].map(|mbit| format!("{mbit}Mbit/s")));
    assert_mentions(settings("desk.0"), &["mtu: 9kB"]);
    assert_mentions(settings("hub.0"), &["mtu: 1.56kB"]);
    assert_mentions(settings("lan"), &["latency: 10ms"]);
    assert_mentions(
        settings("desk"),
        &["interrupt_delay: 15µs, cores: 3, background: {rate: 50/s, mean: 2ms}"],
    );
    assert_mentions(settings("gate"), &["model: default"]);
    assert_mentions(settings("backup"), &["mode: elastic"]);
    assert_eq!(network.warnings(), [""; 0]);
}

#[test]
fn bad_input_is_refused_by_file_line_and_name() {
    let endpt = rules(&["Endpt * model x"]);
    let cases = [
        (
            ("topo", "cable: hub.0", "cable: hub.9"),
            "topo.yaml:10:43: endpts.desk.interfaces.desk.0.cable: no interface is named `hub.9`",
        ),
        (
            ("topo", "model: small-switch", "model: big"),
            "topo.yaml:20:12: switches.hub.model: in devExec, the model `big` has no timing for `switch`",
        ),
        (
            ("topo", "faces: radio", "faces: radii"),
            "no network is named `radii`; did you mean `radio`?",
        ),
        (
            ("topo", "name: store\n", "name: desk\n"),
            "endpts.desk.name: this is also the name of an earlier endpoint",
        ),
        (
            ("topo", "srcdev: desk", "srcdev: hub"),
            "flows.backup.srcdev: it is a switch, and an endpoint is needed",
        ),
        (("topo", "inelastic-flow", "steady"), "flows.backup.mode: `steady` is not known"),
        (("topo", "cores: 4", "accel: {'card,x': m}"), "endpts.store.accel.card,x: cores:"),
        (
            ("topo", "model: small-router", "model: small-router\n    opdict: {hub: encrypt}"),
            "opdict.hub: in devExec, the model `small-router` has no timing for `encrypt`",
        ),
        (
            ("topo", "wireless: [gate.1]", "carry: gate.1"),
            "carry: it is one name and not a list, as in mrnes's 2024 layout",
        ),
        (
            ("exp", "", &endpt),
            "exp.yaml:8:16: parameters.5.paramObj: it is `Endpt` and not `Endpoint`, as in mrnes's 2024 layout",
        ),
        (
            ("exp", "paramObj: Network", "paramObj: Netwrk"),
            "parameters.3.paramObj: `Netwrk` is not known; did you mean `Network`?",
        ),
        (
            ("exp", "value: 100}", "value: fast}"),
            "exp.yaml:3:84: parameters.0.value: `fast` is not a number",
        ),
        (("exp", "value: 100}", "value: 0}"), "a bandwidth must be above zero"),
        (
            ("devExec", "30e-6, bndwdth: 1000", "30e-6, bndwdth: 100"),
            "devExec.yaml:5:70: times.switch.1.bndwdth: it is 100Mbit/s, and 1Gbit/s",
        ),
        (("devExec", "pcktlen: 1000", "perbyte: 1e-9"), "older layout"),
        (
            ("messages", "dst: desk", "dst: dsk"),
            "messages.yaml:3:37: messages.print.dst: no endpoint is named `dsk`",
        ),
        (("messages", "len: 1000", "size: 1000"), "messages.print.size: unknown key"),
    ];
    for (edit, expected) in cases {
        let error = Scenario::load(office(&[edit])).unwrap_err();
        assert_eq!(error.problems().len(), 1, "{error}");
        assert_mentions(error, &[expected]);
    }
    let constant_times = office(&[]);
    std::fs::write(
        constant_times.path().join("devExec.yaml"),
        "times: {switch: [{model: m, exectime: 1}]}",
    )
    .unwrap();
    assert_mentions(
        Scenario::load(constant_times).unwrap_err(),
        &["no row has a `pcktlen`, as in mrnes's 2024"],
    );
    assert_mentions(
        Scenario::load(tempfile::tempdir().unwrap()).unwrap_err(),
        &["has no topo.yaml"],
    );
    let one_file =
        Scenario::load(Path::new(OFFICE).join("topo.yaml")).unwrap().check().unwrap_err();
    assert_mentions(one_file, &["give the folder that holds it"]);
}

#[test]
fn what_mrnes_ignores_gives_at_most_a_warning() {
    let added = rules(&[
        "Network * capacity 5",
        "Switch * drop true",
        "Interface * latncy 1",
        "Interface colour=red delay 1",
    ]);
    let folder = office(&[
        ("exp", "", &added),
        ("exp", "attributes:", "attribute:"),
        ("topo", "cores: 4", "core: 4\n    location: cellar"),
        ("topo", "", "  - {name: unused, reqrate: -1}\n"),
        ("topo", "wireless: [laptop.0]", "carry: null"),
    ]);
    let warnings = network(&folder).warnings().to_vec();
    let expected = [
        "endpts.store.core: this key is ignored; did you mean `cores`?",
        "`gate.1` does not list this interface, so the link is one-way",
        "it has no effect, as in mrnes",
        "no interface has this parameter, so it is ignored; did you mean `latency`?",
        "the rule matches no interface",
        "parameters.0.attribute: this key is ignored; did you mean `attributes`?",
        "no interface has this attribute",
        "flows.unused.reqrate: it is negative, so the flow is left out",
    ];
    assert_eq!(warnings.len(), expected.len(), "{warnings:#?}");
    assert_mentions(warnings.concat(), &expected);
}

#[test]
fn json_files_groups_and_a_network_with_a_devices_name_all_work() {
    let folder = office(&[("topo", "- {name: lan,", "- {name: hub}\n  - {name: lan,")]);
    std::fs::remove_file(folder.path().join("messages.yaml")).unwrap();
    let json = r#"{"messages": [{"name": "m", "src": "desk", "dst": "laptop", "len": "1kB", "at": "5ms", "latency": "zero"}]}"#;
    std::fs::write(folder.path().join("Messages.JSON"), json).unwrap();
    let mut network = network(&folder);
    network.apply(Command::set("servers", "mtu", 500)).unwrap();
    assert_mentions(
        network.outline(),
        &[
            "hub (network): subnet",
            "store.0: interface {bandwidth: 100Mbit/s, latency: 2µs, mtu: 500B",
        ],
    );
    let report = network.run(Clock::fast(), None).unwrap();
    assert_eq!((report.time(), report.measure("m").unwrap().values()), (ms(5), &[Time::ZERO][..]));
}

#[test]
fn with_a_flow_of_packets_a_run_ends_with_its_messages_and_a_trace_has_the_objects_chosen() {
    let traced = rules(&["Router * trace 1", "Switch * trace false"]);
    let folder = office(&[
        ("topo", "inelastic-flow", "pckt"),
        ("messages", "count: 1000", "count: 3"),
        ("exp", "", &traced),
    ]);
    let trace = folder.path().join("trace.jsonl");
    let output = wirepace()
        .args(["run", "--json", "--trace-to"])
        .arg(&trace)
        .arg(folder.path())
        .output()
        .unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        (&report["measures"]["save"]["count"], &report["flows"]["backup"]["granted"]),
        (&3.into(), &60_000_000.into())
    );
    assert!(report["nodes"]["backup"]["packets_in"].as_u64().unwrap() > 10);
    assert_eq!(std::fs::read_to_string(trace).unwrap().lines().count(), 2 * (3 * 4 + 1));
}
