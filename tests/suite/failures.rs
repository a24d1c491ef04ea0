//! Crashes and partitions.

#[path = "../../examples/election.rs"]
#[expect(dead_code, reason = "its `main`")]
mod election;

use wirepace::prelude::*;

use crate::control::request;
use crate::support::{Daemon, assert_mentions, ids, line, run, times};

#[test]
fn the_election_survives_a_partition_and_a_crash() {
    for seed in 0..20 {
        assert!(election::survive(seed).unwrap() >= 3);
    }
}

/// Records its life's number when it starts, and when it wakes from a long sleep.
struct Sleeper(f64);

#[async_trait]
impl Actor for Sleeper {
    async fn run(&mut self, ctx: &ActorContext) {
        ctx.measure_number("started", self.0);
        ctx.sleep(secs(10)).await;
        ctx.measure_number("woke", self.0);
        ctx.measure_number("mail", std::iter::from_fn(|| ctx.try_recv()).count() as f64);
    }
}

fn sleeping(endpoint: Endpoint) -> Builder {
    let mut net = Network::builder();
    let traffic = Traffic::every(secs(1)).start(ms(500)).count(6);
    net.chain().node(Endpoint::new().traffic(traffic)).named("a", endpoint);
    net
}

fn restartable() -> Endpoint {
    let mut life = 0.0;
    Endpoint::new().actor_with(move || {
        life += 1.0;
        Sleeper(life)
    })
}

#[test]
fn a_crash_takes_the_timers_and_the_mailbox_and_a_restart_begins_anew() {
    let mut net = sleeping(restartable());
    net.command_at(secs(2), Command::crash("a")).command_at(secs(5), Command::restart("a"));
    let report = run(net);
    let last = |name| report.number(name).map(|numbers| (numbers.count(), numbers.last())).unwrap();
    assert_eq!([last("started"), last("woke"), last("mail")], [(2, 2.0), (1, 2.0), (1, 1.0)]);
    assert_eq!((report["a"].dropped(DropReason::CRASHED), report.time()), (3, secs(15)));

    let mut net = sleeping(restartable());
    net.command_at(secs(2), Command::crash("a"));
    let report = run(net);
    assert_eq!((report.time(), report.unfinished_actors().len()), (ms(5500), 0));
}

#[test]
fn what_cannot_be_done_to_an_actor_is_refused() {
    let refusal =
        |endpoint, command| sleeping(endpoint).build().unwrap().apply(command).unwrap_err();
    assert_mentions(refusal(Endpoint::new(), Command::crash("a")), &["no actor"]);
    assert_mentions(
        refusal(Endpoint::new().actor(Sleeper(0.0)), Command::restart("a")),
        &["actor_with"],
    );
    assert_mentions(refusal(restartable(), Command::crash("a").and("signal", "x")), &["crashed"]);

    let single = Endpoint::new().actor(Sleeper(0.0));
    run(sleeping(single.clone()));
    let error = sleeping(single).build().unwrap().run(Clock::fast(), None).unwrap_err();
    assert_mentions(error, &["`a`", "clone", "actor_with"]);
}

const STAR: &str = "
layouts: [{star: 3}]
traffic:
  - {from: h0, to: h1, interval: 10ms, start: 5ms}
  - {from: h1, to: h0, interval: 10ms, start: 5ms}
  - {from: h2, to: h1, interval: 10ms, start: 5ms}
";

#[test]
fn a_partition_cuts_both_ways_between_its_sides_and_no_others() {
    let timeline =
        "timeline: [{at: 100ms, partition: [h0, [h1, h2]]}, {at: 300ms, repair: [h1, h0]}]";
    let scenario = Scenario::parse(&format!("{STAR}{timeline}")).unwrap();
    let report = scenario.build().unwrap().run(Clock::fast(), secs(1)).unwrap();
    assert_eq!(
        ["h0", "h1", "h2"].map(|host| report[host].dropped(DropReason::PARTITION)),
        [20, 20, 0]
    );
    assert_eq!((report.delivered(), report.steering().len()), (260, 2));

    let wrong =
        Scenario::parse(&format!("{STAR}timeline: [{{at: 1s, partition: [h0, h9]}}]")).unwrap();
    assert_mentions(wrong.check().unwrap_err(), &["timeline.0.partition", "h9"]);
}

#[test]
fn a_one_way_partition_and_a_one_way_repair_leave_the_other_direction() {
    let timeline = "timeline:
  - {at: 100ms, partition_oneway: [h0, h1]}
  - {at: 200ms, partition: [h0, h1]}
  - {at: 300ms, repair_oneway: [h0, h1]}
  - {at: 600ms, repair: [h0, h1]}";
    let scenario = Scenario::parse(&format!("{STAR}{timeline}")).unwrap();
    let report = scenario.build().unwrap().run(Clock::fast(), secs(1)).unwrap();
    assert_eq!(["h0", "h1"].map(|host| report[host].dropped(DropReason::PARTITION)), [20, 40]);
}

#[test]
fn held_packets_stay_in_flight_and_arrive_in_order_at_the_release() {
    let (mut net, arrivals) = line(Traffic::every(ms(10)).count(10), Channel::new().delay(ms(25)));
    net.command_at(ms(40), Command::hold(["source"], ["sink"]));
    let mut network = net.build().unwrap();
    let report = network.run(Clock::fast(), secs(1)).unwrap();
    assert_eq!((report.delivered(), report.in_flight(), report.dropped()), (2, 8, 0));
    network.apply(Command::release(["sink"], ["source"])).unwrap();
    let arrivals = arrivals.take();
    assert_eq!(ids(&arrivals), Vec::from_iter(1..=10));
    assert_eq!(times(&arrivals)[2..], [secs(1); 8]);
}

#[test]
fn a_rule_can_partition_and_its_sides_are_checked() {
    let rule = |action: &str| {
        let steering = format!(
            "steering:
  constraints: {{few: {{monitor: {{node: h0, watch: packets_in}}, holds: value < 30}}}}
  rules: [{{when: few, do: [{action}]}}]"
        );
        Scenario::parse(&format!("{STAR}{steering}")).unwrap().build()
    };
    let report = rule("{partition: [h0, h1]}").unwrap().run(Clock::fast(), secs(1)).unwrap();
    assert_eq!(report["h1"].dropped(DropReason::PARTITION), 70);
    assert_mentions(rule("{hold: [h0, h9]}").unwrap_err(), &["hold", "h9"]);
    assert_mentions(rule("{hold: [h0, hub]}").unwrap_err(), &["`hub` only passes packets on"]);
    assert_mentions(rule("{hold: [h0, h1], release: [h0, h1]}").unwrap_err(), &["beside `hold`"]);
}

#[test]
fn packets_with_no_address_are_cut_as_they_arrive() {
    let mut net = Network::builder();
    net.chain()
        .named("a", Endpoint::new().traffic(Traffic::every(ms(10)).count(10)))
        .node(Channel::new().delay(ms(25)))
        .named("b", Endpoint::new());
    net.command_at(ms(50), Command::partition(["a"], ["b"]));
    let mut network = net.build().unwrap();
    assert_mentions(network.apply(Command::partition(["a"], ["a", "b"])).unwrap_err(), &["`a`"]);
    let report = network.run(Clock::fast(), None).unwrap();
    assert_eq!((report.delivered(), report["b"].dropped(DropReason::PARTITION)), (3, 7));
}

#[test]
fn sides_that_could_cut_nothing_are_refused_before_the_run() {
    for (sides, cause) in [
        ("[h0, hub]", "`hub` only passes packets on"),
        ("[h0, hosts]", "`h0` is on both"),
        ("[[], h1]", "no node"),
    ] {
        let scenario =
            Scenario::parse(&format!("{STAR}timeline: [{{at: 1s, partition: {sides}}}]"));
        assert_mentions(scenario.unwrap().check().unwrap_err(), &[cause]);
    }
}

#[test]
fn a_host_takes_along_a_program_behind_a_channel() {
    let scenario = Scenario::parse(
        "layouts: [{star: 2}]
nodes: {p: {type: endpoint}, c: {type: channel, delay: 1ms}}
chains: [[p, c, h0, p]]
traffic: [{from: p, to: h1, interval: 10ms, count: 10}]
timeline: [{at: 45ms, partition: [h0, h1]}]",
    );
    let report = run(scenario.unwrap().builder().unwrap());
    assert_eq!((report.delivered(), report["p"].dropped(DropReason::PARTITION)), (5, 5));
}

#[test]
fn a_message_to_a_crashed_host_is_lost() {
    let mut net = Network::builder();
    net.layout(Layout::star(2));
    net.edit("hosts", |host: Host| host.actor(Sleeper(0.0)));
    let mut network = net.build().unwrap();
    network.apply(Command::crash("h1")).unwrap();
    let packet = Packet::new(bytes(4000)).to(network.find("h1").unwrap());
    let message = Message::new(packet).measure("delivered").on_loss(|lost, ctx| {
        assert_eq!(lost.reason(), DropReason::CRASHED);
        ctx.measure("lost", ctx.now());
    });
    network.send_message(network.find_as("h0").unwrap(), message);
    let report = network.run(Clock::fast(), secs(1)).unwrap();
    assert_eq!(Vec::from_iter(report.measures().map(|(name, _)| name)), ["lost"]);
    assert_eq!(Vec::from_iter(report.unfinished_actors()), ["h0"]);
}

#[test]
fn a_partition_over_http_is_recorded_and_replays() {
    let folder = tempfile::tempdir().unwrap();
    let [path, recording] =
        ["net.yaml", "run.rec"].map(|name| folder.path().join(name).display().to_string());
    std::fs::write(&path, STAR).unwrap();
    let mut daemon = Daemon::start(&[
        "run",
        &path,
        "--paused",
        "--http=0",
        "--json",
        "--duration=1s",
        "--record",
        &recording,
    ]);
    let http = daemon.address("http");
    assert_eq!(request(http, "POST /api/partition", "", r#"{"between": ["h0"]}"#).0, 400);
    assert_eq!(request(http, "POST /api/repair", "", r#"{"between": ["h0", "h9"]}"#).0, 404);
    for verb in ["partition h0 h1,h2", "repair --oneway h0 h1", "hold h1 h2", "resume"] {
        crate::cli::command("", &format!("ctl --http {http} {verb}"), 0);
    }
    let report = daemon.report();
    assert_eq!(report["nodes"]["h1"]["dropped"]["partition"], 100);
    assert_eq!([&report["nodes"]["h1"]["packets_in"], &report["in_flight"]], [100, 100]);
    let (replayed, _) = crate::cli::command("", &format!("replay {recording} --json"), 0);
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&replayed).unwrap()["nodes"],
        report["nodes"]
    );
}

#[test]
fn a_misspelt_name_after_a_large_side_of_a_partition_fails_the_build() {
    let mut net = Network::builder();
    net.layout(Layout::star(150));
    net.command_at(ms(1), Command::partition(["hosts"], ["hubb"]));
    assert!(net.build().unwrap_err().to_string().contains("no node is named `hubb`"));
}
