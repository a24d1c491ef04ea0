//! Devices in scenario files.

use wirepace::*;

use super::cable;
use crate::scenario::error_of;
use crate::support::assert_mentions;

#[test]
fn every_key_means_what_its_builder_call_does() {
    let file = "
profile: mrnes
ecmp: true
timings:
  - {model: r1, operation: route, measured_at: 10Gbit/s, times: {100B: 20us, 1.5kB: 48us}}
  - {model: r1, operation: nat, times: {0: 1ms}}
nodes:
  gate: {type: router, model: r1, delay: {exponential: 1us}, operation_from: {phone: nat}}
  phone: {type: host, echo: true, interrupt_delay: 3us, cores: 2, tags: mobile}
  nas: {type: host, accelerators: {card: {cores: 2}}, background: {rate: 10/s, mean: 1ms}}
  air: {type: subnet, bandwidth: 54Mbit/s, latency: 1ms}
  lan: {type: subnet}
  sync: {type: flow, from: h1, to: nas, rate: 20Mbit/s, mode: packets, frame: 700B, start: 1ms, stop: 50ms}
layouts:
  - {star: 2, links: {bandwidth: 100Mbit/s, latency: 5us}, switches: {delay: 2us}}
links:
  - {between: [hub, gate], name: uplink, mtu: 900B, buffer: {packets: 5}, frame_gap: 0s}
  - {wireless: [phone], access_point: gate, subnet: air, bandwidth: 20Mbit/s}
  - {carry: [gate, nas], subnet: lan}
traffic:
  - {from: hosts, to: phone, size: 2kB, interval: {exponential: 2ms}, count: 40, measure: up}
  - {from: nas, to: h0, interval: 1ms, count: 9, latency: placed}
timeline:
  - {at: 20ms, node: uplink, set: {bandwidth: 30Mbit/s}}
  - {at: 70ms, node: mobile, set: {up: false}}
";
    let mut net = Network::builder().profile(Profile::Mrnes).ecmp(true);
    let table = TimingTable::new("r1", "route").row(bytes(100), us(20)).row(bytes(1500), us(48));
    net.timing(table.measured_at(Rate::gbit(10)))
        .timing(TimingTable::new("r1", "nat").row(bytes(0), ms(1)));
    net.add(
        "gate",
        Router::new().model("r1").delay(Delay::exponential(us(1))).operation_from("phone", "nat"),
    );
    net.add("phone", Host::echo().interrupt_delay(us(3)));
    let placed = |packet| Message::new(packet).latency(Latency::Placed);
    net.add("nas", Host::new().messages(Traffic::every(ms(1)).count(9).to("h0"), placed));
    net.add("air", Subnet::new(Rate::mbit(54)).latency(ms(1)));
    net.add("lan", Subnet::new(Rate::gbit(1)));
    net.add(
        "sync",
        Flow::packets("h1", "nas", Rate::mbit(20)).frame(bytes(700)).start(ms(1)).stop(ms(50)),
    );
    let up = || Traffic::poisson(ms(2)).size(bytes(2000)).count(40).to("phone");
    let host = |_| Host::new().messages(up(), |packet| Message::new(packet).measure("up"));
    net.layout(Layout::star(2).links(cable()).hosts(host).switches(|_| Switch::new().delay(us(2))));
    let uplink = Interface::default().mtu(bytes(900)).buffer_packets(5).frame_gap(Time::ZERO);
    for end in net.link("hub", "gate", uplink) {
        net.tag("uplink", end);
    }
    net.wireless("air", "gate", ["phone"], Interface::new(Rate::mbit(20)));
    net.carry("lan", ["gate", "nas"], Interface::default());
    net.command_at(ms(20), Command::set("uplink", "bandwidth", Rate::mbit(30)));
    net.tag("mobile", "phone").command_at(ms(70), Command::down("mobile"));

    let run = |network: Network| { network }.run(Clock::fast(), None).unwrap();
    let report = run(Scenario::parse(file).unwrap().build().unwrap());
    assert_eq!(report, run(net.build().unwrap()));
    assert!(report.measure("up").unwrap().values().len() > 20 && report.dropped() > 0);
}

#[test]
fn each_problem_is_found_at_its_line() {
    let file = "nodes:
  a: {type: host}
  sw: {type: switch, model: x9, operation_from: {nobody: op}}
  f: {type: flow, from: a, to: bee, rate: 1Mbit/s}
  e: {type: endpoint}
links:
  - {between: [a, sw], name: wan}
  - {between: [a, sww]}
  - {between: [a, sw], carry: [a, sw]}
  - {carry: [a, sw]}
  - {between: [a, sw], bandwidth: 10}
timings: [{model: m, operation: switch, times: {big: 1us}}]
traffic:
  - {from: a, interval: 1ms}
  - {from: e, interval: 1ms, measure: m}
timeline:
  - {at: 1s, node: wan, set: {pace: 1Mbit/s}}
  - {at: 1s, node: f, set: {to: a}}
trace: [wann]
";
    let error = error_of(file);
    let expected = [
        (3, "the model `x9` has no timing for `op`"),
        (3, "no node is named `nobody`"),
        (4, "no node is named `bee`"),
        (8, "did you mean `sw`?"),
        (9, "exactly one of: between, carry, wireless"),
        (10, "the key `subnet` is missing"),
        (11, "it needs a unit"),
        (12, "`big` is not a size"),
        (14, "the key `to` is missing"),
        (15, "only a host's traffic takes it"),
        (17, "unknown key"),
        (18, "unknown key"),
        (19, "did you mean `wan`?"),
    ];
    assert_eq!(error.problems().len(), expected.len(), "{error}");
    for (problem, (line, cause)) in error.problems().iter().zip(expected) {
        assert_eq!(problem.line(), Some(line), "{problem}");
        assert_mentions(problem, &[cause]);
    }
    let wrong_wiring = "duration: messages
nodes:
  a: {type: host}
  b: {type: host}
  sw: {type: switch, operation_from: {p: noop}}
  lan: {type: subnet}
  p: {type: interface, cable: a-lan}
links: [{between: [a, lan, b]}]
chains: [[sw, p, b]]";
    let expected = [
        "`p` is not a device",
        "not by a cable",
        "not of the device that",
        "`messages` needs traffic",
    ];
    assert_mentions(error_of(wrong_wiring), &expected);
    let doubtful =
        "nodes: {a: {type: host}, c: {type: channel}, p: {type: interface}, sw: {type: switch}}
chains: [[a, c, p, sw]]
timeline: [{at: 1s, node: sw, set: {model: x9}}]";
    assert_mentions(error_of(doubtful), &["the change at 1s: model:"]);
    let warnings = Scenario::parse(doubtful).unwrap().build().unwrap().warnings().concat();
    assert_mentions(
        warnings,
        &["`p`: it is not straight after a device", "`sw`: the change at 1s looks wrong: model:"],
    );

    let too_large =
        error_of("layouts: [{fat_tree: 4000}]\ntraffic: [{from: h0, to: h1, interval: 1s}]");
    assert_eq!(too_large.problems().len(), 1);
    assert_mentions(too_large, &["layouts.0.fat_tree: a layout has from 1 to 250000 hosts"]);
}

#[test]
fn a_channel_in_a_link_is_sent_to_chains() {
    let file = "nodes: {a: {type: host}, b: {type: host}, wan: {type: channel}}
links: [{between: [a, wan, b]}]";
    let error = error_of(file);
    let in_link = error.problems().iter().find(|problem| problem.line() == Some(2));
    assert_mentions(in_link.unwrap(), &["`wan` is not a device", "`chains`"]);
}
