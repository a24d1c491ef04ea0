//! Scenarios that Rust adds to.

use serde::Deserialize;
use wirepace::prelude::*;
use wirepace::{Payloads, Recording};

use crate::support::{assert_mentions, run};

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Parity {
    Even,
    Odd,
}

#[derive(Deserialize)]
struct Gate {
    every: u8,
    #[serde(default)]
    delays: Vec<Time>,
    parity: Option<Parity>,
}

impl Node for Gate {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let wanted = u64::from(matches!(self.parity, Some(Parity::Odd)));
        match packet.id() % u64::from(self.every) == wanted {
            true => ctx.forward_at(ctx.now() + self.delays.iter().sum(), 0, packet),
            false => ctx.drop(packet, DropReason::LOSS),
        }
    }

    fn set(&mut self, settings: &Value, _: &mut Context) -> Result<(), ValueError> {
        Self::deserialize(settings).map(|gate| *self = gate)
    }
}

fn gated(keys: &str) -> Scenario {
    let mut scenario = Scenario::parse(&format!(
        "nodes:
  a: {{type: endpoint}}
  gate: {{type: gate, tags: t, {keys}}}
  b: {{type: endpoint}}
chains: [[a, gate, b]]
traffic: [{{from: a, interval: 1ms, count: 20}}]
timeline: [{{at: 10ms, node: gate, set: {{every: 1}}}}]"
    ))
    .unwrap();
    scenario.register("gate", |keys| Gate::deserialize(keys));
    scenario
}

#[test]
fn a_users_type_runs_takes_commands_and_replays() {
    let (scenario, folder) =
        (gated("every: 2, delays: [1ms, 2ms], parity: odd"), tempfile::tempdir().unwrap());
    let (mut network, path) = (scenario.build().unwrap(), folder.path().join("run.rec"));
    scenario
        .record(&mut network, std::fs::File::create(&path).unwrap(), Payloads::default())
        .unwrap();
    let report = network.run(Clock::fast(), None).unwrap();
    assert_eq!((report.delivered(), report["b"].latency().unwrap().max()), (15, ms(3)));
    drop(network);

    let mut recording = Recording::open(&path).unwrap();
    assert_mentions(recording.build().unwrap_err(), &["`gate` is not known"]);
    recording.register("gate", |keys| Gate::deserialize(keys));
    let mut network = recording.build().unwrap();
    assert_eq!(recording.replay(&mut network).unwrap().digest(), report.digest());
}

#[test]
fn its_errors_have_their_place_and_key() {
    for (keys, parts) in [
        ("evry: 2", ["nodes.gate.evry", "did you mean `every`"]),
        ("every: 300", ["nodes.gate.every", "300"]),
        ("every: 2, delays: [1ms, 2]", ["nodes.gate.delays.1", "needs a unit"]),
        ("every: 2, parity: both", ["nodes.gate.parity", "`even` or `odd`"]),
        ("parity: none", ["nodes.gate", "`every` is missing"]),
    ] {
        assert_mentions(gated(keys).check().unwrap_err(), &[":3:", parts[0], parts[1]]);
    }
}

#[test]
fn rust_gives_a_files_endpoint_an_actor_and_replaces_a_node() {
    struct Listener;
    #[async_trait]
    impl Actor for Listener {
        async fn run(&mut self, ctx: &ActorContext) {
            let from = ctx.recv().await.source().unwrap();
            assert_eq!((ctx.name(), ctx.name_of(from), ctx.find("b")), ("b", "a", Some(ctx.id())));
            ctx.measure(ctx.signal().await, ctx.now());
        }
    }
    let mut scenario = gated("every: 2");
    scenario.set("timeline", "[{at: 1s, node: b, set: {signal: go}}]").unwrap();
    assert_mentions(scenario.build().unwrap_err(), &["no actor"]);
    let mut net = scenario.builder().unwrap();
    net.replace("gate", Box::new(Channel::new()) as Box<dyn Node>);
    net.edit("b", |b: Endpoint| b.actor(Listener)).edit("t", |gate: Channel| gate.delay(ms(7)));
    let report = run(net);
    assert_eq!((report.delivered(), report["b"].latency().unwrap().min()), (20, ms(7)));
    assert_eq!(report.measure("go").unwrap().values(), [secs(1)]);

    let mut net = scenario.builder().unwrap();
    net.edit("b", |b: Host| b);
    assert_mentions(net.build().unwrap_err(), &["`b`", "endpoint"]);
}
