//! Fluid flows must delay real frames as the same flows would if they were packets.

use wirepace::*;

use super::{cable, lan, latency};
use crate::support::assert_near;

type MakeFlow = fn(String, String, Rate) -> Flow;

#[derive(Debug, Clone, Copy)]
struct Case {
    profile: Profile,
    /// Each flow's rate in Mbit/s, from `l1`, `l2`, …, over a trunk of 100.
    rates: &'static [u64],
    frame: u64,
    access_mbit: u64,
    probe_gap: Time,
}

const USUAL: Case = Case {
    profile: Profile::Physical,
    rates: &[60],
    frame: 1000,
    access_mbit: 100,
    probe_gap: ms(4),
};

/// The mean time that probes from `l0` wait for the flows, in µs.
fn wait(case: Case, make: MakeFlow) -> f64 {
    let mean = |rates: &[u64], seed| {
        let mut net = Network::builder().profile(case.profile).seed(seed);
        let probes = || Host::new().traffic(Traffic::poisson(case.probe_gap).count(1500).to("r0"));
        let layout = Layout::dumbbell(case.rates.len() as u32 + 1)
            .links(Interface::new(Rate::mbit(case.access_mbit)))
            .trunks(cable());
        net.layout(layout.hosts(|n| if n == 0 { probes() } else { Host::new() }));
        for (n, &rate) in (1..).zip(rates) {
            let flow =
                make(format!("l{n}"), "r0".to_owned(), Rate::mbit(rate)).frame(bytes(case.frame));
            net.add(format!("flow{n}"), flow);
        }
        let report = net.build().unwrap().run(Clock::fast(), case.probe_gap * 1500).unwrap();
        report["r0"].latency().unwrap().mean().as_secs_f64() * 1e6
    };
    (0..3).map(|seed| mean(case.rates, seed) - mean(&[], seed)).sum::<f64>() / 3.0
}

#[track_caller]
fn assert_as_packets(case: Case) {
    let (fluid, packets) = (wait(case, Flow::inelastic), wait(case, Flow::packets));
    assert!(
        (fluid / packets - 1.0).abs() < 0.1,
        "{fluid} µs as fluid, {packets} as packets: {case:?}"
    );
}

#[test]
fn one_flow_at_any_load() {
    for rates in [&[30], &[60], &[90]] {
        assert_as_packets(Case { rates, ..USUAL });
    }
}

#[test]
fn flows_that_merge() {
    for profile in [Profile::Physical, Profile::Mrnes] {
        assert_as_packets(Case { profile, rates: &[40, 40], ..USUAL });
    }
}

#[test]
fn more_flows_than_are_kept_apart() {
    assert_as_packets(Case { rates: &[3; 20], ..USUAL });
}

#[test]
fn frames_of_other_sizes() {
    for frame in [500, 1500] {
        assert_as_packets(Case { frame, rates: &[30, 30], ..USUAL });
    }
}

#[test]
fn a_flow_from_a_faster_link() {
    assert_as_packets(Case { access_mbit: 1000, ..USUAL });
}

#[test]
fn real_frames_that_are_a_load_themselves() {
    assert_as_packets(Case { probe_gap: us(400), rates: &[50], ..USUAL });
}

#[test]
fn a_long_gap_is_jumped_over_and_ends_in_the_steady_state() {
    let case = Case { rates: &[45, 45], probe_gap: secs(1_000_000), ..USUAL };
    // The mean work in a queue of two such streams: S ρ / 2 + S ρ² / (4 (1 - ρ)).
    assert_near(wait(case, Flow::inelastic), 36.0 + 162.0, 12.0);
}

#[test]
fn in_mrnes_a_single_flow_costs_half_a_slot_and_what_it_left_behind() {
    let case = Case { profile: Profile::Mrnes, rates: &[90], probe_gap: secs(1), ..USUAL };
    assert_near(wait(case, Flow::inelastic), 0.9 * 40.0, 2.0);
    assert_near(wait(Case { frame: 200, ..case }, Flow::inelastic), 0.9 * 8.0, 0.5);
}

#[test]
fn an_elastic_flow_gives_way_and_an_inelastic_one_fills_the_buffer() {
    let outcome = |make: MakeFlow| {
        let mut net = lan(Profile::Physical, Switch::new());
        net.add("busy", Host::new().traffic(Traffic::poisson(us(400)).to("b")));
        net.link("busy", "sw", cable());
        net.add("load", make("a".into(), "b".into(), Rate::mbit(100)));
        let report = net.build().unwrap().run(Clock::fast(), secs(2)).unwrap();
        (report["b"].latency().unwrap().max(), report["sw-b"].dropped(DropReason::QUEUE_FULL))
    };
    let (worst, dropped) = outcome(Flow::elastic);
    assert!(worst < ms(3) && dropped == 0);
    let (worst, dropped) = outcome(Flow::inelastic);
    assert!((ms(79)..ms(81)).contains(&worst) && dropped > 100, "{worst}, {dropped}");
}

#[test]
fn a_flow_that_has_stopped_delays_nothing() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.add("load", Flow::inelastic("c", "b", Rate::mbit(100)).stop(ms(500)));
    let mut network = net.build().unwrap();
    assert!(latency(&mut network, "a", "b", 1000) > us(170));
    assert_eq!(latency(&mut network, "a", "b", 1000), us(170));
}

#[test]
fn an_elastic_flow_leaves_room_in_a_small_buffer() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.add("probe", Host::new().traffic(Traffic::every(ms(1)).count(500).to("b")));
    net.link("probe", "sw", cable());
    net.add("load", Flow::elastic("a", "b", Rate::gbit(1)));
    net.command_at(Time::ZERO, Command::set("sw-b", "buffer", Value::map([("packets", 4.into())])));
    assert_eq!(crate::support::run(net)["b"].packets_in(), 500);
}
