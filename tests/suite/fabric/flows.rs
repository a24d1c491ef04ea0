use wirepace::*;

use super::{cable, lan, latency};
use crate::support::{Log, assert_mentions, assert_near, assert_share};

fn granted<const N: usize>(network: &mut Network, flows: [&str; N]) -> [f64; N] {
    let report = network.run(Clock::fast(), network.now()).unwrap();
    flows.map(|flow| {
        (report.flow(flow).unwrap().granted().as_bits_per_sec() as f64 / 1e3).round() / 1e3
    })
}

#[test]
fn a_flow_of_packets_has_geometric_gaps_and_ends_at_its_own_node() {
    let (mut net, log) = (lan(Profile::Physical, Switch::new()), Log::new());
    let write = log.writer();
    net.add(
        "load",
        Flow::packets("a", "b", Rate::mbit(30)).frame(bytes(500)).start(secs(1)).stop(secs(3)),
    );
    net.on_transfer("load", move |transfer| write(transfer.time.as_nanos()));
    let report = net.build().unwrap().run(Clock::fast(), None).unwrap();

    let sent = log.take();
    assert!(sent[0] >= 1_000_000_000 && sent[sent.len() - 1] < 3_000_000_000);
    assert_share(sent.len(), 50_000, 0.3);
    let gaps: Vec<_> = sent.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps.iter().all(|gap| gap % 40_000 == 0));
    assert_share(gaps.iter().filter(|&&gap| gap == 80_000).count(), gaps.len(), 0.7 * 0.3);
    assert_eq!((report["load"].latency().unwrap().max(), report["b"].latency()), (us(90), None));
}

#[test]
fn a_flow_of_packets_is_changed_stopped_and_started_by_commands() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.add("load", Flow::packets("a", "b", Rate::gbit(1)));
    let mut network = net.build().unwrap();
    let mut sent_after = |command| {
        let before = network.report()["load"].packets_out();
        network.apply(command).unwrap();
        (network.run(Clock::fast(), network.now() + secs(1)).unwrap()["load"].packets_out()
            - before) as usize
    };
    assert_eq!(sent_after(Command::up("load")), 12_500);
    assert_share(sent_after(Command::set("load", "rate", Rate::mbit(10))), 12_500, 0.1);
    assert_eq!(sent_after(Command::down("load")), 0);
    assert_share(sent_after(Command::up("load")), 12_500, 0.1);
    assert_eq!(sent_after(Command::set("load", "mode", "elastic")), 0);
    assert_eq!(granted(&mut network, ["load"]), [10.0]);
}

#[test]
fn an_inelastic_flow_is_refused_when_it_does_not_fit() {
    let (mut net, log) = (lan(Profile::Physical, Switch::new()), Log::new());
    let write = log.writer();
    let tell = move |flow: FlowReport, _: &mut Context| write((flow.granted(), flow.is_refused()));
    net.add("first", Flow::inelastic("a", "b", Rate::mbit(70)));
    net.add("second", Flow::inelastic("c", "b", Rate::mbit(40)).on_rate_change(tell));
    net.add("back", Flow::inelastic("b", "a", Rate::mbit(100)));
    let mut network = net.build().unwrap();
    assert_eq!(granted(&mut network, ["first", "second", "back"]), [70.0, 0.0, 100.0]);
    assert_eq!(
        network.warnings(),
        ["at 0s, `second`: 40Mbit/s is refused: `sw-b` has 30Mbit/s for it"]
    );

    let mut after = |command| {
        network.apply(command).unwrap();
        granted(&mut network, ["first", "second"])
    };
    assert_eq!(after(Command::set("second", "rate", Rate::mbit(30))), [70.0, 30.0]);
    assert_eq!(after(Command::set("second", "rate", Rate::mbit(31))), [70.0, 30.0]);
    assert_eq!(after(Command::down("first")), [0.0, 30.0]);
    assert_eq!(after(Command::set("second", "rate", Rate::mbit(31))), [0.0, 31.0]);
    assert_eq!(after(Command::up("first")), [0.0, 31.0]);
    let expected = [(0, true), (30, false), (30, true), (31, false)];
    assert_eq!(log.take(), expected.map(|(rate, refused)| (Rate::mbit(rate), refused)));
}

#[test]
fn when_a_link_shrinks_or_fails_the_newest_flow_gives_way_and_later_returns() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.add("new", Flow::inelastic("c", "b", Rate::mbit(40)).start(ms(1)));
    net.add("old", Flow::inelastic("a", "b", Rate::mbit(40)));
    let mut network = net.build().unwrap();
    network.run(Clock::fast(), ms(2)).unwrap();
    let mut after = |command| {
        network.apply(command).unwrap();
        granted(&mut network, ["old", "new"])
    };
    assert_eq!(after(Command::set("sw-b", "bandwidth", Rate::mbit(50))), [40.0, 0.0]);
    assert_eq!(after(Command::set("sw-b", "bandwidth", Rate::mbit(80))), [40.0, 40.0]);
    assert_eq!(after(Command::down("a-sw")), [0.0, 40.0]);
    assert_eq!(after(Command::up("a-sw")), [40.0, 40.0]);

    // Neither a refused change nor room that is taken meanwhile keeps it from returning.
    assert_eq!(after(Command::set("old", "rate", Rate::gbit(2))), [40.0, 40.0]);
    assert_eq!(after(Command::down("a-sw")), [0.0, 40.0]);
    assert_eq!(after(Command::set("new", "rate", Rate::mbit(70))), [0.0, 70.0]);
    assert_eq!(after(Command::up("a-sw")), [0.0, 70.0]);
    assert_eq!(after(Command::set("old", "frame", bytes(500))), [0.0, 70.0]);
    assert_eq!(after(Command::down("new")), [40.0, 0.0]);
    assert_mentions(network.warnings().concat(), &["`old`: there is no route from `a` to `b`"]);
}

#[test]
fn a_subnet_admits_the_inelastic_flows_of_its_cables() {
    let mut net = Network::builder();
    net.add("lan", Subnet::new(Rate::mbit(50)));
    net.layout(Layout::star(4).links(cable().faces("lan")));
    net.add("one", Flow::inelastic("h0", "h1", Rate::mbit(30)));
    net.add("two", Flow::inelastic("h2", "h3", Rate::mbit(30)));
    assert_eq!(granted(&mut net.build().unwrap(), ["one", "two"]), [30.0, 0.0]);
}

#[test]
fn elastic_flows_share_what_is_left_in_proportion() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.add("x", Flow::elastic("a", "b", Rate::mbit(80)));
    net.add("y", Flow::elastic("c", "b", Rate::mbit(80)));
    net.add("firm", Flow::inelastic("c", "a", Rate::mbit(90)));
    net.start_down("firm");
    let mut network = net.build().unwrap();
    let mut after = |command| {
        network.apply(command).unwrap();
        granted(&mut network, ["x", "y"])
    };
    assert_eq!(after(Command::up("x")), [50.0, 50.0]);
    assert_eq!(after(Command::set("x", "rate", Rate::mbit(240))), [75.0, 25.0]);
    // What `y` cannot use goes to `x`.
    assert_eq!(after(Command::up("firm")), [90.0, 10.0]);
    assert_eq!(after(Command::set("firm", "mode", "packets")), [90.0, 10.0]);
    assert_eq!(after(Command::set("x", "rate", Rate::mbit(20))), [20.0, 10.0]);
}

#[test]
fn on_random_trees_every_elastic_flow_is_satisfied_or_on_a_full_link_and_none_is_overfull() {
    for seed in 0..40 {
        let (mut net, mut rng) = (Network::builder(), Rng::new(seed));
        net.layout(Layout::dumbbell(4).links(cable()).trunks(Interface::new(Rate::mbit(250))));
        let flows: Vec<_> =
            (0..12).map(|_| (rng.below(4), rng.below(4), 1 + rng.below(60))).collect();
        for (index, &(from, to, rate)) in flows.iter().enumerate() {
            net.add(
                index.to_string(),
                Flow::elastic(format!("l{from}"), format!("r{to}"), Rate::mbit(rate)),
            );
        }
        let report = net.build().unwrap().run(Clock::fast(), None).unwrap();
        let rates: Vec<_> =
            report.flows().map(|(_, flow)| flow.granted().as_bits_per_sec() as f64 / 1e6).collect();
        let sum = |on: &dyn Fn(&(u64, u64, u64)) -> bool| {
            flows.iter().zip(&rates).filter(|(flow, _)| on(flow)).map(|(_, rate)| rate).sum::<f64>()
        };
        for (&(from, to, asked), rate) in flows.iter().zip(&rates) {
            let left = [
                100.0 - sum(&|f| f.0 == from),
                100.0 - sum(&|f| f.1 == to),
                250.0 - sum(&|_| true),
            ];
            let slack = left.into_iter().fold(asked as f64 - rate, f64::min);
            assert_near(slack, 0.0, 1e-4);
        }
    }
}

#[test]
fn in_the_mrnes_profile_fluid_flows_add_the_md1_wait_where_there_is_no_cable() {
    let latencies = |load| {
        let mut net = Network::builder().profile(Profile::Mrnes);
        net.add("lan", Subnet::new(Rate::mbit(200)));
        let hosts = ["a", "b", "c"].map(|name| net.add(name, Host::new()));
        net.carry("lan", hosts, Interface::new(Rate::gbit(8000)));
        net.add("load", Flow::inelastic("c", "b", Rate::mbit(load)));
        let mut network = net.build().unwrap();
        [("a", "b"), ("b", "a")].map(|(from, to)| latency(&mut network, from, to, 1560))
    };
    let ([there, back], [idle_there, idle_back]) = (latencies(100), latencies(0));
    // 62.4 µs of service at half load.
    assert_near((there - idle_there).as_secs_f64(), 31.2e-6, 1e-8);
    assert_near((back - idle_back).as_secs_f64(), 0.0, 1e-8);
}

#[test]
fn a_flow_follows_its_route() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.link("a", "b", Interface::new(Rate::mbit(10)));
    net.add("load", Flow::elastic("a", "b", Rate::gbit(1)));
    let mut network = net.build().unwrap();
    assert_eq!(granted(&mut network, ["load"]), [10.0]);
    network.apply(Command::down("b-a")).unwrap();
    assert_eq!(granted(&mut network, ["load"]), [100.0]);
}

#[test]
fn a_change_of_one_flow_gives_the_rates_of_working_all_out_anew() {
    let mut rng = wirepace::Rng::new(3);
    let flows = Vec::from_iter((0..60).map(|_| {
        let (from, start, rate) = (rng.below(16), ms(rng.below(80)), Rate::mbit(1 + rng.below(70)));
        let [from, to] = [from, (from + 1 + rng.below(15)) % 16].map(|host| format!("h{host}"));
        let flow = if rng.chance(0.5) {
            Flow::elastic(from, to, rate)
        } else {
            Flow::inelastic(from, to, rate)
        };
        flow.start(start + us(rng.below(900))).stop(start + ms(1 + rng.below(30)))
    }));
    let mut networks = [(); 2].map(|()| {
        let mut net = Network::builder();
        net.layout(Layout::fat_tree(4).links(cable()));
        for (number, flow) in flows.iter().enumerate() {
            net.add(format!("f{number}"), flow.clone());
        }
        net.build().unwrap()
    });
    let mut held_back = 0;
    for step in 0..1100 {
        let [lazy, eager] = &mut networks;
        let report = lazy.run(Clock::fast(), us(100 * step)).unwrap();
        eager.run(Clock::fast(), us(100 * step)).unwrap();
        // A command to a link has all flows worked out.
        eager.apply(Command::set("h0-edge0", "cost", 1)).unwrap();
        assert!(report.flows().eq(eager.report().flows()), "at step {step}");
        held_back += report
            .flows()
            .filter(|(_, flow)| (Rate::bit(1)..flow.requested()).contains(&flow.granted()))
            .count();
    }
    assert!(held_back > 100, "{held_back}");
}
