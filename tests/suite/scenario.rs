use proptest::prelude::*;
use wirepace::*;

use crate::support::{assert_mentions, run};

const SAMPLE: &str = "seed: 7
nodes:
  client: {type: endpoint}
  uplink: {type: restrict, rate: 10Mbit/s, queue: {packets: 100}}
  wan: {type: channel, delay: {normal: {mean: 20ms, sd: 2ms}}, loss: 1%}
  sérver: {type: endpoint}
chains:
  - [client, uplink, wan, sérver]
traffic:
  - {from: client, size: 1000B, interval: {exponential: 2ms}, count: 500}
timeline:
  - {at: 0.5s, node: wan, set: {delay: 80ms}}
";

fn report(scenario: &Scenario) -> Report {
    scenario.build().unwrap().run(Clock::fast(), scenario.duration().unwrap()).unwrap()
}

pub fn report_of(text: &str) -> Report {
    report(&Scenario::parse(text).unwrap())
}

pub fn error_of(text: &str) -> ScenarioError {
    Scenario::parse(text).and_then(|scenario| scenario.check()).unwrap_err()
}

#[test]
fn a_file_and_the_builder_make_the_same_network() {
    let mut net = Network::builder().seed(7);
    net.chain()
        .named("client", Endpoint::new().traffic(Traffic::poisson(ms(2)).count(500)))
        .named("uplink", Restrict::rate(Rate::mbit(10)).queue_packets(100))
        .named("wan", Channel::new().delay(Delay::normal(ms(20), ms(2))).loss(0.01))
        .named("sérver", Endpoint::new());
    net.command_at(ms(500), Command::set("wan", "delay", ms(80)));
    assert_eq!(report_of(SAMPLE), run(net));
}

#[test]
fn every_other_key_means_what_its_builder_call_does() {
    let file = "
nodes:
  a: {type: endpoint}
  pick: {type: scatter, by: destination}
  slow: {type: restrict, pps: 900, rate: 1MB/s, queue: {bytes: 3kB}, release: start}
  rough:
    type: channel
    delay: [1ms, {uniform: {min: 0s, max: 1ms}}, {pareto: {min: 1ms, alpha: 2}}]
    keep_order: true
    loss: {gilbert_elliott: {to_bad: 1%, to_good: 20%}}
    reorder: {early: 1ms, probability: 10%, correlation: 0.5, gap: 3}
    duplicate: 2%
    corrupt: 3%
  copy: {type: broadcast}
  b: {type: endpoint, echo: true}
  off: {type: gather, up: false}
groups: {link: {entry: slow, exit: rough}}
chains: [[slow, rough], [a, pick, link, copy, b, a], [copy, off, a]]
traffic: [{from: a, to: b, flow: 3, size: {exponential: 500B}, interval: 1ms, on_time: 50ms, off_time: 10ms, start: 5ms, stop: 2s}]
event_queue: {bucket_width: 1ms, bucket_count: 16}
";
    let traffic = Traffic::every(ms(1)).flow(3).on_off(ms(50), ms(10)).start(ms(5)).stop(secs(2));
    let slow =
        Restrict::pps(PacketRate::per_sec(900)).and_rate(Rate::mbit(8)).queue_bytes(bytes(3000));
    let rough = Channel::new()
        .delay(ms(1))
        .delay(Delay::uniform(ms(0), ms(1)))
        .delay(Delay::pareto(ms(1), 2.0))
        .keep_order(true)
        .loss(Loss::gilbert_elliott(0.01, 0.2, 0.0, 1.0))
        .reorder(Reorder::early(ms(1), 0.1).correlation(0.5).gap(3))
        .duplicate(0.02)
        .corrupt(0.03);
    let mut net = Network::builder();
    net.chain()
        .named(
            "a",
            Endpoint::new().traffic(traffic.size(Distribution::exponential(bytes(500))).to("b")),
        )
        .named("pick", Scatter::destination())
        .named("slow", slow.release(Release::Start))
        .named("rough", rough)
        .named("copy", Broadcast::new())
        .named("b", Endpoint::echo())
        .node("a");
    net.start_down("off").chain().node("copy").named("off", Gather::new()).node("a");
    assert_eq!(report_of(file), run(net));
}

#[test]
fn files_are_read_as_people_save_them() {
    let utf16 = |unit: fn(u16) -> [u8; 2], text: &str| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{SAMPLE}");
    let merged = SAMPLE
        .replace("{type: endpoint}", "{<<: *end}")
        .replace("seed: 7", "x-end: &end {type: endpoint}\nseed: '7'");
    let variants: [Vec<u8>; 8] = [
        marked.clone().into(),
        utf16(u16::to_le_bytes, &marked),
        utf16(u16::to_be_bytes, &marked),
        SAMPLE.chars().map(|c| c as u8).collect(),
        format!("---\n{SAMPLE}\n\n---\n").replace('\n', "\r\n").into(),
        SAMPLE.replace("type: channel", "type: Channel").replace("10Mbit/s", "1.25 MB/s").into(),
        SAMPLE.trim_end().into(),
        merged.into(),
    ];
    let (folder, expected) = (tempfile::tempdir().unwrap(), report_of(SAMPLE));
    for (index, variant) in variants.iter().enumerate() {
        let path = folder.path().join("scenario.yaml");
        std::fs::write(&path, variant).unwrap();
        assert_eq!(report(&Scenario::load(path).unwrap()), expected, "variant {index}");
    }
}

#[test]
fn names_in_a_legacy_encoding_are_read_as_they_were_typed() {
    let folder = tempfile::tempdir().unwrap();
    let cases: [(&[u8], _); 2] =
        [(b"\xf1\xe5\xf0\xe2\xe5\xf0", "сервер"), (b"Z\xfcrich", "Zürich")];
    for (name, expected) in cases {
        let path = folder.path().join("scenario.yaml");
        std::fs::write(&path, [b"nodes:\n  ", name, b": {type: endpoint}\n"].concat()).unwrap();
        assert!(
            Scenario::load(path).unwrap().build().unwrap().find(expected).is_some(),
            "{expected}"
        );
    }
}

#[test]
fn any_text_is_a_name() {
    let report = report_of(
        "nodes: {no: {type: endpoint}, 1: {type: gather}, 1.0: {type: gather}, null: {type: gather}, ~: {type: endpoint}}
chains: [[no, '1', 1.0, null, ~]]
traffic: [{from: no, interval: 0s, count: 2}]",
    );
    assert_eq!(report["~"].packets_in(), 2);
}

#[test]
fn a_problem_names_its_line_key_and_cause() {
    let cases = [
        ("loss: 1%", "los: 1%", 5, "nodes.wan.los", "did you mean `loss`?"),
        ("loss: 1%", "colour: red", 5, "nodes.wan.colour", "expected one of: delay,"),
        ("loss: 1%", "loss: 2", 5, "nodes.wan.loss", "from 0 to 1"),
        ("loss: 1%", "loss: 0,5%", 5, "loss", "in `0,5%`, a comma is ambiguous"),
        ("loss: 1%", "loss: [1,5%]", 5, "nodes.wan.loss", "a comma is ambiguous"),
        ("loss: 1%", "<<: {loss: 1%}, <<: {loss: 2%}", 5, "", "repeated"),
        ("loss: 1%", "\u{a0}loss: 1%", 5, "", "no-break space"),
        ("loss: 1%", "netem: limit 0.5", 5, "nodes.wan.netem", "whole number"),
        ("seed: 7", "event_queue: {bucket_width: 0s}", 1, "event_queue.bucket_width", "above zero"),
        ("seed: 7", "event_queue: {bucket_count: 0}", 1, "event_queue.bucket_count", "above zero"),
        ("sd: 2ms", "sd: 2", 5, "nodes.wan.delay.normal.sd", "needs a unit"),
        (", sd: 2ms", "", 5, "nodes.wan.delay.normal", "`sd` is missing"),
        ("type: channel", "type: chanel", 5, "nodes.wan.type", "did you mean `channel`?"),
        ("type: channel", "tpye: channel", 5, "nodes.wan.tpye", "did you mean `type`?"),
        ("10Mbit/s", "0bit/s", 4, "nodes.uplink.rate", "above zero"),
        ("rate: 10Mbit/s, ", "", 4, "nodes.uplink.rate", "needs `rate`, `pps` or `service`"),
        ("{packets: 100}", "many", 4, "nodes.uplink.queue", "`{packets: N}`"),
        ("uplink, wan", "uplink, wna, wan", 8, "chains.0", "did you mean `wan`?"),
        (", sérver]", "]", 5, "nodes.wan", "dead end"),
        ("sérver]", "sérver]\n  - [wan, client]", 5, "nodes.wan", "takes one output"),
        ("from: client", "from: wan", 10, "traffic.0.from", "this is a channel"),
        ("count: 500", "count: 0.5", 10, "traffic.0.count", "whole number"),
        ("count: 500", "on_time: 1s", 10, "traffic.0", "`off_time` is missing"),
        ("loss: 1%", "loss: ", 5, "nodes.wan.loss", "found nothing"),
        ("{packets: 100}", "", 4, "nodes.uplink.queue", "found nothing"),
        ("seed: 7", "seed:\u{a0}7", 2, "", "no-break space"),
        ("seed: 7", "// a note\nseed", 3, "", "`#`"),
        ("delay: 80ms", "rate: 1Mbps", 12, "timeline.0.set.rate", "unknown key"),
        ("node: wan", "node: lan", 12, "timeline.0.node", "did you mean `wan`?"),
        ("seed: 7", "sed: 7", 1, "sed", "did you mean `seed`?"),
        ("seed: 7", "version: 2", 1, "version", "reads version 1"),
        ("seed: 7", "duration: -1s", 1, "duration", "negative"),
        ("  sérver:", "  wan:", 6, "wan", "first given on line 5"),
        ("  sérver:", "\tsérver:", 6, "", "not tabs"),
        ("delay: 80ms", "delay: !exponential 80ms", 12, "", "tag"),
        ("timeline:", "---\ntimeline:", 12, "", "second document"),
    ];
    for (good, bad, line, key, cause) in cases {
        let error = error_of(&SAMPLE.replace(good, bad));
        let [problem] = error.problems() else { panic!("for `{bad}`:\n{error}") };
        assert_eq!((problem.line(), problem.key()), (Some(line), key), "{problem}");
        assert_mentions(problem.cause(), &[cause]);
    }
}

#[test]
fn all_problems_are_shown_at_once_with_their_lines() {
    let error = error_of(
        "nodes:\n  a: {type: gather}\n  é: {type: channel, dely: 1s}\nchains: [[é, b]]\nsed: 1",
    );
    let expected = "\
scenario:2:3: nodes.a: it is a dead end: it has packets to send, and no chain or link leads on from it
     2 |   a: {type: gather}
       |   ^
scenario:3:22: nodes.é.dely: unknown key; did you mean `delay`?
     3 |   é: {type: channel, dely: 1s}
       |                      ^
scenario:4:14: chains.0: no node is named `b`
     4 | chains: [[é, b]]
       |              ^
scenario:5:1: sed: unknown key; did you mean `seed`?
     5 | sed: 1
       | ^";
    assert_eq!(error.to_string(), expected);
}

#[test]
fn files_that_would_fill_the_memory_or_the_stack_are_refused() {
    let mut bomb = format!("x-0: &0 {}\n", "x".repeat(10_000));
    for level in 1..12 {
        bomb += &format!("x-{level}: &{level} [{}]\n", format!("*{}, ", level - 1).repeat(9));
    }
    assert_mentions(error_of(&bomb), &["aliases expand"]);
    assert_mentions(error_of(&"- ".repeat(100_000)), &["nested"]);
    assert_mentions(error_of("nodes: &a [*a]"), &["its own anchor"]);
    assert_mentions(error_of(""), &["needs `nodes`"]);
}

#[test]
fn keys_can_be_overridden() {
    let mut scenario = Scenario::parse(&SAMPLE.replace("wan", "wan.1")).unwrap();
    let changes = [
        ("nodes.wan.1.delay", "[1s, 2s]"),
        ("nodes.wan.1.loss", "none"),
        ("traffic.0.count", "1"),
        ("duration", "9s"),
    ];
    for (path, value) in changes {
        scenario.set(path, value).unwrap();
    }
    let before = report(&scenario);
    assert_eq!(
        (before["sérver"].latency().unwrap().max(), before.time()),
        (secs(3) + us(800), secs(9))
    );

    assert_mentions(
        scenario.set("nodes.uplnk.rate", "1Mbps").unwrap_err(),
        &["did you mean `uplink`?"],
    );
    assert_mentions(scenario.set("traffic.1.count", "1").unwrap_err(), &["list of 1"]);
    assert_eq!(report(&scenario), before);
    scenario.set("nodes.uplink.rate", "fast").unwrap();
    let error = scenario.check().unwrap_err();
    assert_eq!(
        (error.problems()[0].key(), error.problems()[0].line()),
        ("nodes.uplink.rate", None)
    );
}

#[test]
fn the_shipped_scenarios_are_valid() {
    for (path, nodes) in [
        ("config/demo.yaml", 5),
        ("config/dumbbell.yaml", 24),
        ("config/bufferbloat.yaml", 10),
        ("config/incast.yaml", 49),
        ("config/udp.yaml", 5),
        ("config/namespaces.yaml", 13),
    ] {
        assert_eq!(Scenario::load(path).unwrap().check().unwrap().node_count(), nodes);
    }
}

proptest! {
    #[test]
    fn a_damaged_file_runs_or_is_refused_with_a_cause(
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..6_usize, "[-0-9a-z{}\\[\\]:,&*!|>'\"#%é\t\n .]{0,4}"), 1..4),
    ) {
        let mut text: Vec<char> = SAMPLE.chars().collect();
        for (place, length, replacement) in edits {
            let start = place.index(text.len());
            text.splice(start..(start + length).min(text.len()), replacement.chars());
        }
        match Scenario::parse(&String::from_iter(text)).and_then(|scenario| scenario.build()) {
            Ok(mut network) => (0..2000).try_for_each(|_| network.step().map(|_| ()))?,
            Err(error) => prop_assert!(error.to_string().contains(error.problems()[0].cause())),
        }
    }
}

#[test]
fn models_and_netem_words_can_be_in_any_letter_case() {
    let report =
        |keys: &str| report_of(&SAMPLE.replace("loss: 1%", keys).replace("normal", "NORMAL"));
    let keys = "loss: {Gilbert_Elliott: {to_bad: 9%, to_good: 50%}}, netem: DELAY 2MS 1MS distribution Normal";
    assert_eq!(report(keys), report(&keys.to_lowercase()));
}

#[test]
fn a_file_that_mixes_encodings_is_refused_at_its_line() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, ["# café\n# caf".as_bytes(), &[0xe9], b"\n"].concat()).unwrap();
    assert_mentions(
        Scenario::load(&file).unwrap_err(),
        &["line 1 is in UTF-8, and others are not"],
    );
}

#[test]
fn json_as_python_writes_it_and_every_number_form_of_yaml_are_read() {
    let json = r#"{"nodes": {"\ud83d\ude00 \\ud83d": {"type": "endpoint"}, "b": {"type": "endpoint"},
        "wan": {"type": "channel", "loss": -0.0, "corrupt": 1e-05},
        "link": {"type": "restrict", "trace": [1.0, 2.0], "queue": {"packets": Infinity}}},
        "duration": Infinity, "chains": [["\ud83d\ude00 \\ud83d", "wan", "link", "b"]],
        "traffic": [{"from": "\ud83d\ude00 \\ud83d", "interval": "1ms", "count": 5.0, "stop": Infinity,
                     "to": null, "start": null, "on_time": null}]}"#;
    let scenario = Scenario::parse(json).unwrap();
    let report =
        scenario.build().unwrap().run(Clock::fast(), scenario.duration().unwrap()).unwrap();
    assert_eq!((report["😀 \\ud83d"].packets_out(), report["b"].packets_in()), (5, 5));
    let error = error_of(r#"{"nodes": {"\ud83d\ude00": {"type": "wire"}}}"#);
    assert_eq!(error.problems()[0].column(), Some(37));

    let whole = |text: &str| u64::from_value(&text.into());
    for text in ["0x1F", "0x1f", "0o37", "+31", "31.", ".31e2", "3.1E+1", "031"] {
        assert_eq!(whole(text), Ok(31), "{text}");
    }
    assert_eq!("0x5DC".parse(), Ok(bytes(1500)));
    for (text, cause) in [(".inf", "must be finite"), ("-1", "negative"), ("0x+1", "no unit")] {
        assert_mentions(whole(text).unwrap_err(), &[cause]);
    }
}
