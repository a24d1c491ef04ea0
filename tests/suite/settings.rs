//! Settings through serde and `Clone`.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wirepace::*;

use crate::cli::command;
use crate::support::{assert_mentions, line, run};

/// Reads `yaml`, and checks that it and its clone are written back as the same tree.
#[track_caller]
fn round_trip<T: Serialize + DeserializeOwned + Clone>(yaml: &str) {
    let read: T = serde_yaml::from_str(yaml).unwrap();
    let expected: serde_json::Value = serde_yaml::from_str(yaml).unwrap();
    assert_eq!(serde_json::to_value(&read).unwrap(), expected);
    assert_eq!(serde_json::to_value(read.clone()).unwrap(), expected);
}

#[test]
fn quantities_and_models_keep_a_scenarios_spelling() {
    round_trip::<(Time, Rate, Size, Probability, PacketRate)>("[1.5ms, 10Mbit/s, 64kB, 1%, 0.5/s]");
    round_trip::<Distribution<Size>>("pareto: {min: 5kB, alpha: 1.3}");
    round_trip::<Delay>("normal: {mean: 20ms, sd: 2ms}");
    round_trip::<Loss>("gilbert_elliott: {to_bad: 1%, to_good: 20%, in_good: 0%, in_bad: 100%}");
    round_trip::<Reorder>("{early: 1ms, probability: 5%, correlation: 0%, gap: 3}");
    round_trip::<Netem>("delay 5ms loss 1%");
    round_trip::<LinkTrace>("[1, 1, 4]");
    round_trip::<Vec<Discipline>>("[tail_drop, pie, {discipline: codel, ecn: true, target: 9ms}]");
    round_trip::<Traffic>(
        "{to: b, flow: 2, size: 100B, interval: 1ms, count: 5, start: 1s, stop: 2s, on_time: 1s, off_time: 2s, service: 1ms, ecn: true}",
    );
    assert_eq!(
        serde_yaml::from_str::<(Size, Probability)>("[1500, 0.25]").unwrap(),
        (bytes(1500), 0.25.into())
    );
}

#[test]
fn every_key_of_every_node_is_written_as_it_was_read() {
    round_trip::<Endpoint>("echo: true");
    round_trip::<Channel>(
        "{delay: [1ms, {exponential: 2ms}], keep_order: true, loss: [1%, 2%], duplicate: 1%, corrupt: 3%, netem: loss 1%}",
    );
    round_trip::<Restrict>(
        "{rate: 1Mbit/s, pps: 9/s, service: packet, burst: 3kB, release: start, queue: {packets: 9, bytes: 9kB, discipline: red, min: 1, max: 5, probability: 5%}}",
    );
    round_trip::<Restrict>("trace: [2, 3]");
    round_trip::<Scatter>("by: flow_hash");
    round_trip::<(Gather, Broadcast)>("[{}, {}]");
    round_trip::<Host>(
        "{echo: true, interrupt_delay: 1µs, cores: 2, model: m, background: {rate: 5/s, mean: 1ms}, accelerators: {gpu: {cores: 8}}}",
    );
    round_trip::<Router>("{model: m, operation: o, delay: 1ms, operation_from: {a: x, b: y}}");
    round_trip::<Interface>(
        "{bandwidth: 1Gbit/s, latency: 0s, mtu: 9kB, buffer: none, frame_gap: 1µs, reaches: [a, b], faces: s}",
    );
    round_trip::<Subnet>("{bandwidth: 5Mbit/s, latency: 1ms}");
    round_trip::<Flow>(
        "{rate: 1Mbit/s, mode: elastic, frame: 1kB, from: a, to: b, start: 1s, stop: 2s}",
    );
    round_trip::<Udp>("{listen: '127.0.0.1:9000', to: b, max_clients: 5, idle: 1s}");
    round_trip::<Tcp>("{connect: 'localhost:80', wait_for_name: true, segment: 500B}");
    round_trip::<Tun>(
        "{netns: n, address: [10.9.0.1/24], mtu: 1.4kB, routes: [], device: d, to: b}",
    );
    round_trip::<Function>(
        "{class: start, host: h, pattern: p, priority: 2, next: {k: f}, branches: {a: k}, methods: {a: m}, serves: {p: [s, t]}, config: {x: 1},
          length: 1B, size: 2B, arrivals: poisson, rate: 5/s, count: 3, stop: 9s, message: m, start: 1s, carry: {to: f, message: k, weight: 0.5}}",
    );
    round_trip::<Function>(
        "{class: srvReq, bypass: true, operation: o, server: s, server_pattern: p, then: t}",
    );
    round_trip::<Function>("{class: processPckt, operations: {'*': o}, accelerator: gpu}");
}

#[test]
fn an_error_has_the_line_the_key_and_the_cause() {
    #[derive(Debug, Deserialize)]
    #[expect(dead_code)]
    struct Config {
        rate: Rate,
        wan: Channel,
    }
    let error = |yaml| serde_yaml::from_str::<Config>(yaml).unwrap_err();
    assert_mentions(error("wan: {}\nrate: 10"), &["rate", "needs a unit", "line 2"]);
    assert_mentions(
        error("rate: 1Mbit\n\nwan: {dealy: 1ms}"),
        &["wan", "did you mean `delay`", "line 3"],
    );
}

#[test]
fn what_only_rust_can_give_fails_to_serialize_by_name() {
    fn error(setting: impl Serialize) -> String {
        serde_yaml::to_string(&setting).unwrap_err().to_string()
    }
    let id = Network::builder().add("a", Endpoint::new());
    let errors = [
        (
            error(Channel::new().delay(ms(1)).delay(Delay::with(|_, now, _| now))),
            "delay.1: a closure",
        ),
        (error(Channel::new().loss(Loss::with(|_, _, _| true))), "loss: a closure"),
        (error(Switch::new().delay(Delay::with(|_, now, _| now))), "delay: a closure"),
        (error(Scatter::with(|_, _| None)), "by: a closure"),
        (error(Host::new().on_receive(|_, _| {})), "on_receive: a closure"),
        (error(Endpoint::new().traffic(Traffic::burst(1))), "traffic:"),
        (error(Traffic::burst(1).packets(|_, _| None)), "packets: a closure"),
        (error(Traffic::burst(1).to(id)), "to: a node's id"),
    ];
    errors.iter().for_each(|(error, part)| assert_mentions(error, &[part, "cannot be serialized"]));
}

#[test]
fn a_clone_runs_as_its_original_does_and_shares_its_closure() {
    let traffic = Traffic::poisson(ms(1)).on_off(ms(9), ms(3)).count(500);
    let wan = Channel::new()
        .delay(Duration::from_millis(3))
        .delay(Delay::normal(ms(5), ms(1)))
        .loss(Loss::gilbert_elliott(0.1, 0.5, 0.0, 1.0))
        .loss(0.1);
    let digest = |traffic, wan| run(line(traffic, wan).0).digest();
    assert_eq!(digest(traffic.clone(), wan.clone()), digest(traffic, wan));

    let mut seen = 0;
    let first_three = Channel::new().loss(Loss::with(move |_, _, _| {
        seen += 1;
        seen <= 3
    }));
    let lost =
        [first_three.clone(), first_three].map(|wan| run(line(Traffic::burst(2), wan).0).dropped());
    assert_eq!(lost, [2, 1]);
}

#[test]
fn a_list_runs_in_only_one_clone() {
    let listed = Traffic::listed([(ms(1), Packet::new(bytes(1)))]);
    assert_eq!(run(line(listed.clone(), Gather::new()).0).delivered(), 1);
    assert_mentions(
        line(listed, Gather::new()).0.build().unwrap_err(),
        &["source", "went to a clone"],
    );
}

#[test]
fn check_prints_a_scenario_that_runs_the_same() {
    let digest = |scenario: &Scenario| {
        scenario.build().unwrap().run(Clock::fast(), secs(2)).unwrap().digest()
    };
    for path in [
        "config/demo.yaml",
        "config/dumbbell.yaml",
        "config/mrnes",
        "config/steering/speed_up.yaml",
    ] {
        let path = std::fs::canonicalize(path).unwrap();
        let mut original = Scenario::load(&path).unwrap();
        original.set("seed", "9").unwrap();
        let (printed, _) =
            command("", &format!("check {} --print --set seed=9", path.display()), 0);
        assert_eq!(digest(&Scenario::parse(&printed).unwrap()), digest(&original), "{path:?}");
        assert_eq!(digest(&serde_yaml::from_str(&printed).unwrap()), digest(&original), "{path:?}");
    }
    let names = "x-own: 1\nnodes: {'007': {type: endpoint}, '1.50': {type: endpoint}, 'true': {type: endpoint}}\nchains: [['007', '1.50']]";
    let (printed, _) = command(names, "check net.yaml --print", 0);
    let outline = Scenario::parse(&printed).unwrap().check().unwrap();
    assert_eq!(Vec::from_iter(outline.nodes().map(|node| node.0)), ["007", "1.50", "true"]);
    assert_eq!(command("nodes: {a: {type: x}}", "check net.yaml --print", 2).0, "");
}

#[test]
fn a_value_deserializes_into_ordinary_types() {
    fn read<T: DeserializeOwned>(yaml: &str) -> Result<T, ValueError> {
        T::deserialize(&yaml.parse::<Value>().unwrap())
    }
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(tag = "kind")]
    enum Tagged {
        A { weight: i32, wait: Time },
    }
    let weights: std::collections::BTreeMap<u32, f64> = read("{1: 2.50, 0x10: -1e3}").unwrap();
    assert_eq!(Vec::from_iter(weights), [(1, 2.5), (16, -1000.0)]);
    assert_eq!(read("[1e3, -5, 7]"), Ok((1000u16, -5i8, "7".to_owned())));
    assert_eq!(read("{kind: A, weight: -3, wait: 1ms}"), Ok(Tagged::A { weight: -3, wait: ms(1) }));
    assert_mentions(read::<(u8, u8)>("[1, 2, 3]").unwrap_err(), &["only 2 items"]);
    assert_mentions(read::<u8>("-1").unwrap_err(), &["-1", "u8"]);

    let traffic: Traffic = serde_yaml::from_str("{interval: 1ms, to: null, size: ~}").unwrap();
    assert_eq!(serde_json::to_string(&traffic).unwrap(), r#"{"size":"1kB","interval":"1ms"}"#);
}

#[test]
fn quantities_have_arithmetic_that_saturates() {
    assert_eq!([ms(1), ms(2)].iter().sum::<Time>() / 2, us(1500));
    assert_eq!((ms(1) / 0, ms(1) / 0.5, -1.0 * ms(1)), (Time::MAX, ms(2), Time::ZERO));
    assert_eq!([bytes(1), bytes(2)].into_iter().sum::<Size>() * 2 - bytes(7), bytes(0));
    assert_eq!(bytes(1) / Rate::bit(3), ns(2_666_666_667));
    assert_eq!([Rate::bit(0), Rate::bit(1)].map(|rate| bytes(u64::MAX) / rate), [Time::MAX; 2]);
}

#[test]
fn a_stream_gives_rand_the_same_bits_as_its_own_methods() {
    use wirepace::engine::rand::RngExt;
    assert_eq!(Rng::new(7).random::<u64>(), Rng::new(7).next_u64());
}
