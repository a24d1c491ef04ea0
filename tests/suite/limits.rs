//! The limits of `docs/limits.md` that no other test meets.

use wirepace::*;

use crate::support::{assert_mentions, line};

fn refusal(text: &str) -> ScenarioError {
    Scenario::parse(text).and_then(|scenario| scenario.check()).unwrap_err()
}

fn list(count: usize, item: impl Fn(usize) -> String) -> String {
    format!("[{}]", (0..count).map(item).collect::<Vec<_>>().join(", "))
}

#[test]
fn a_small_file_cannot_ask_for_a_model_of_any_size() {
    let stars = list(20, |n| format!("{{star: 250000, prefix: p{n}-}}"));
    let sources = list(2001, |_| "{from: hosts, to: h0, interval: 1s}".into());
    let hosts = list(1000, |n| format!("h{n}"));
    let subnets = list(5, |_| format!("{{carry: {hosts}, subnet: lan}}"));
    let long = "n".repeat(257);
    for (text, cause) in [
        (
            format!("layouts: [{{star: 2}}]\nconnections: {}", list(200_001, |_| "0".into())),
            "at most 200000 items",
        ),
        (format!("layouts: {stars}"), "at most 2000000 nodes"),
        ("layouts: [{fat_tree: 100}, {dumbbell: 40000}]".into(), "at most 2000000 nodes"),
        (format!("layouts: [{{star: 1000}}]\ntraffic: {sources}"), "at most 2000000 sources"),
        (
            format!(
                "nodes: {{lan: {{type: subnet}}}}\nlayouts: [{{star: 1000}}]\nlinks: {subnets}"
            ),
            "4000000 pairs",
        ),
        (format!("layouts: [{{star: 9, prefix: {long}}}]"), "at most 256 bytes"),
        (format!("nodes: {{{long}: {{type: endpoint}}}}"), "at most 256 bytes"),
        ("nodes: {a: {type: endpoint}}\nmax_in_flight: 0".into(), "above zero"),
    ] {
        assert_mentions(refusal(&text), &[cause]);
    }
}

#[test]
fn constraints_watch_a_bounded_number_of_nodes() {
    let mut net = Network::builder();
    net.layout(Layout::star(5000));
    for number in 0..101 {
        net.constraint(number.to_string(), Monitor::new("access", Watch::Drops), |_| true);
    }
    assert_mentions(net.check().unwrap_err(), &["`100`", "at most 1000000 nodes"]);
}

#[test]
fn events_that_multiply_end_the_run() {
    struct Doubler;
    impl Node for Doubler {
        fn on_packet(&mut self, _: Packet, ctx: &mut Context) {
            self.on_timer(0, ctx);
        }

        fn on_timer(&mut self, _: u64, ctx: &mut Context) {
            (0..1000).for_each(|_| _ = ctx.set_timer(ms(1), 0));
        }
    }
    let mut network = line(Traffic::burst(1), Doubler).0.max_in_flight(1).build().unwrap();
    assert_mentions(network.run(Clock::fast(), None).unwrap_err(), &["over 4000001 events wait"]);
}

#[test]
fn payloads_that_pile_up_end_the_run() {
    let large = Packet::from_bytes(vec![0; 1 << 20]);
    let traffic = Traffic::every(ms(1)).packets(move |_, _| Some(large.clone()));
    let mut network = line(traffic, Restrict::rate(Rate::kbit(1))).0.build().unwrap();
    assert_mentions(
        network.run(Clock::fast(), None).unwrap_err(),
        &["over 3814 packets", "`node`"],
    );
}

#[test]
fn messages_that_pile_up_end_the_run_long_before_as_many_packets_would() {
    let text = "nodes: {a: {type: host}, b: {type: host}}
links: [{between: [a, b], latency: 1s}]
traffic: [{from: a, to: b, interval: 1ns, latency: placed}]";
    let error =
        Scenario::parse(text).unwrap().build().unwrap().run(Clock::fast(), None).unwrap_err();
    assert_mentions(error, &["over 1000000 messages are under way"]);
}

#[test]
fn parallel_cables_are_numbered_in_turn() {
    let mut net = Network::builder();
    let (a, b) = (net.add("a", Switch::new()), net.add("b", Switch::new()));
    net.add("a-b#3", Endpoint::new());
    let ends: Vec<_> = (0..4).map(|_| net.link(a, b, Interface::default())[0].id()).collect();
    let network = net.build().unwrap();
    assert!(
        ends.into_iter().map(|end| network.name_of(end)).eq(["a-b", "a-b#2", "a-b#4", "a-b#5"])
    );
}

#[test]
fn a_topology_cannot_nest_or_expand_without_bound() {
    let entities = (1..30).map(|n| format!("<!ENTITY e{n} \"&e{0};&e{0};\">", n - 1));
    let laughs = format!(
        "<!DOCTYPE graphml [<!ENTITY e0 \"ha\">{}]><graphml><graph><node id=\"a\">&e29;</node></graph></graphml>",
        String::from_iter(entities)
    );
    let outside = "<!DOCTYPE graphml [<!ENTITY x SYSTEM \"secret.txt\">]><graphml><graph><node id=\"&x;\"/></graph></graphml>";
    for (text, cause) in [
        (laughs, "entity `e29`"),
        (outside.into(), "entity `x`"),
        ("<graphml>".repeat(100_000), "more than 32 levels"),
        ("graph [".to_owned() + &"a [".repeat(100_000), "more than 32 levels"),
        ("{\"nodes\": [{\"id\": ".to_owned() + &"[".repeat(100_000), "recursion limit"),
        ("graph [".to_owned() + &"node []".repeat(1_250_001), "more than 1250000 nodes and edges"),
    ] {
        assert_mentions(text.parse::<Layout>().unwrap_err(), &[cause]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_lab_that_is_too_large_is_refused_before_it_needs_any_privilege() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("lab.yaml");
    for (hosts, programs, cause) in [
        (20_001, 1, "at most 20000 hosts"),
        (1001, 1, "programs on at most 1000 hosts"),
        (1000, 21, "at most 20000 programs"),
    ] {
        let programs = list(programs, |_| "{host: hosts, run: 'true'}".into());
        std::fs::write(&path, format!("layouts: [{{star: {hosts}}}]\nprograms: {programs}"))
            .unwrap();
        let output =
            crate::support::wirepace().args(["lab", "--http=0"]).arg(&path).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert_mentions(String::from_utf8(output.stderr).unwrap(), &[cause]);
    }
}

#[test]
fn a_partition_past_the_limit_is_refused_before_the_run() {
    let with = |rest: &str| {
        let side = |name| {
            (0..2001)
                .map(move |number| format!("  {name}{number}: {{type: endpoint, tags: {name}}}\n"))
        };
        format!("nodes:\n{}{rest}", String::from_iter(side("a").chain(side("b"))))
    };
    let rule = "steering:
  constraints: {c: {monitor: {node: a0, watch: packets_in}, holds: value < 1}}
  rules: [{when: c, do: [{hold: [a, b]}]}]";
    for rest in ["timeline: [{at: 1s, partition: [a, b]}]", rule] {
        assert_mentions(refusal(&with(rest)), &["at most 4000000 pairs"]);
        assert!(Scenario::parse(&with(rest)).unwrap().build().is_err());
    }
}

#[test]
fn the_check_knows_the_limits_of_a_lab() {
    let lab = |hosts| {
        format!("{{layouts: [{{star: {hosts}}}], programs: [{{host: hosts, run: 'true'}}]}}")
    };
    assert_mentions(refusal(&lab(1001)), &["programs", "at most 1000 hosts"]);
    assert!(Scenario::parse(&lab(1000)).unwrap().check().is_ok());
}
