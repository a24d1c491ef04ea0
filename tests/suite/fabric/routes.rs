use std::collections::{BTreeSet, VecDeque};

use wirepace::*;

use super::{cable, lan, message, route, send};
use crate::support::{assert_mentions, assert_share, run};

/// `a` reaches `b` by `s1`, by `s2`, the long way by `s3` and `s4`, and not by the host `dual`.
fn diamond() -> Builder {
    let mut net = Network::builder();
    ["a", "b", "dual"].into_iter().for_each(|name| _ = net.add(name, Host::new()));
    ["in", "out", "s2", "s1", "s3", "s4"]
        .into_iter()
        .for_each(|name| _ = net.add(name, Switch::new()));
    for way in ["a dual b", "a in s3 s4 out b", "in s1 out", "in s2 out"] {
        let names: Vec<_> = way.split(' ').collect();
        names.windows(2).for_each(|ends| _ = net.link(ends[0], ends[1], cable()));
    }
    net
}

#[test]
fn a_route_has_the_fewest_hops_avoids_hosts_and_follows_links_down_and_up() {
    let mut network = diamond().ecmp(false).build().unwrap();
    let mut after = |command| {
        network.apply(command).unwrap();
        route(&mut network, "a", "b")
    };
    assert_eq!(after(Command::set("in-s1", "latency", ms(100))), "a in s1 out b");
    assert_eq!(after(Command::down("out-s1")), "a in s2 out b");
    assert_eq!(after(Command::down("s2")), "a in s3 s4 out b");
    assert_eq!(after(Command::down("s3-s4")), "no_route at a");
    assert_eq!(after(Command::up("out-s1")), "a in s1 out b");
    assert_eq!(route(&mut network, "a", "dual"), "a dual");
}

#[test]
fn no_route_is_a_counted_drop_with_one_warning() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.add("island", Host::new().traffic(Traffic::every(ms(1)).start(ms(5)).count(3).to("a")));
    net.chain().node("island").node(Switch::new());
    net.chain().named("lost", Endpoint::new().traffic(Traffic::burst(2))).node("sw");
    let report = run(net);
    assert_eq!(
        [&report["island"], &report["sw"]].map(|node| node.dropped(DropReason::NO_ROUTE)),
        [3, 2]
    );
    let expected = [
        "at 0s, `sw`: a packet from `lost` has no destination; give it `to`",
        "at 5ms, `island`: there is no route to `a`",
    ];
    assert_eq!(report.warnings(), expected);
}

#[test]
fn the_devices_visited_are_those_of_the_way_taken_when_a_link_fails_meanwhile() {
    let mut network = diamond().build().unwrap();
    network.after(us(1), |network| network.apply(Command::down("s1")).unwrap());
    assert_eq!(route(&mut network, "a", "b"), "a in s2 out b");
}

#[test]
fn ecmp_spreads_flows_evenly_and_keeps_each_on_one_path() {
    let mut network = diamond().ecmp(true).build().unwrap();
    let (b, s1) = (network.find("b").unwrap(), network.find("s1").unwrap());
    let mut takes_s1 = |flow| {
        let message = Message::new(Packet::new(bytes(100)).to(b).with_flow(flow));
        send(&mut network, "a", message).unwrap().devices().contains(&s1)
    };
    let choices: Vec<_> = (0..400).map(&mut takes_s1).collect();
    assert_share(choices.iter().filter(|&&choice| choice).count(), 400, 0.5);
    assert_eq!((0..400).map(takes_s1).collect::<Vec<_>>(), choices);
    assert_eq!(network.report()["s3"].packets_in(), 0);
}

/// The hops from `from` to `to`, by a plain search of `links`. Nodes under `hosts` are hosts.
fn fewest_hops(links: &[(u64, u64)], hosts: u64, from: u64, to: u64) -> Option<usize> {
    let (mut seen, mut frontier) = (BTreeSet::from([from]), VecDeque::from([(from, 0)]));
    while let Some((at, hops)) = frontier.pop_front() {
        if at == to {
            return Some(hops);
        }
        let onward = links.iter().filter(|link| link.0 == at && (at >= hosts || at == from));
        frontier.extend(onward.filter(|link| seen.insert(link.1)).map(|link| (link.1, hops + 1)));
    }
    None
}

#[test]
fn on_random_one_way_graphs_routes_are_as_short_as_a_plain_search_finds() {
    let mut outcomes = BTreeSet::new();
    for seed in 0..150 {
        let mut rng = Rng::new(seed);
        let (hosts, devices) = (4, 5 + rng.below(8));
        let mut net = Network::builder().ecmp(seed % 2 == 0);
        for device in 0..devices {
            let name = device.to_string();
            if device < hosts {
                net.chain().named(&name, Host::new()).named(format!("app{name}"), Endpoint::new());
            } else {
                net.add(name, Switch::new());
            }
        }
        let pairs = (0..3 * devices).map(|_| (rng.below(devices), rng.below(devices)));
        let mut links: Vec<_> = pairs.filter(|(from, to)| from != to).collect();
        for (index, (from, to)) in links.iter().enumerate() {
            net.chain()
                .node(from.to_string())
                .named(format!("link{index}"), cable())
                .node(to.to_string());
        }
        let mut network = net.build().unwrap();
        for _ in 0..3 {
            for (from, to) in (0..hosts).flat_map(|from| (0..hosts).map(move |to| (from, to))) {
                let expected = fewest_hops(&links, hosts, from, to);
                outcomes.insert(expected);
                for name in [to.to_string(), format!("app{to}")] {
                    let sent = message(&network, &name, 2000);
                    let outcome = send(&mut network, &from.to_string(), sent);
                    let hops = outcome.ok().map(|delivery| delivery.devices().len() - 1);
                    assert_eq!(hops, expected, "seed {seed}, from {from} to {name}");
                }
            }
            links.pop();
            network.apply(Command::down(format!("link{}", links.len()))).unwrap();
        }
    }
    assert!(outcomes.contains(&None) && outcomes.contains(&Some(5)));
}

#[test]
fn the_layouts_have_their_shapes() {
    let built = |layout| {
        let mut net = Network::builder().ecmp(false);
        let hosts = net.layout(layout).len();
        (hosts, net.build().unwrap())
    };
    let (hosts, mut star) = built(Layout::star(3).prefix("x."));
    assert_eq!((hosts, route(&mut star, "x.h0", "x.h2")), (3, "x.h0 x.hub x.h2".into()));
    let (hosts, mut dumbbell) = built(Layout::dumbbell(2).trunks(cable()));
    assert_eq!((hosts, route(&mut dumbbell, "l1", "r0")), (4, "l1 left right r0".into()));
    assert_mentions(dumbbell.settings("left-right").unwrap(), &["100Mbit/s"]);
    assert_mentions(dumbbell.settings("l0-left").unwrap(), &["1Gbit/s"]);

    let (hosts, mut tree) = built(Layout::fat_tree(6));
    assert_eq!((hosts, tree.outline().node_count()), (54, 54 + 45 + 2 * 3 * 54));
    let routes = ["h1", "h3", "h53"].map(|to| route(&mut tree, "h0", to));
    assert_eq!(
        routes,
        ["h0 edge0 h1", "h0 edge0 agg0 edge1 h3", "h0 edge0 agg0 core0 agg15 edge17 h53"]
    );
}

#[test]
fn ecmp_uses_every_core_of_a_fat_tree() {
    let mut net = Network::builder().ecmp(true);
    let host = |n| {
        let traffic = |flow| Traffic::burst(1).flow(flow).to(format!("h{}", (n + 8) % 16));
        (0..100).map(traffic).fold(Host::new(), Host::traffic)
    };
    net.layout(Layout::fat_tree(4).hosts(host));
    let report = run(net);
    (0..4).for_each(|core| {
        assert_share(report[format!("core{core}")].packets_in() as usize, 1600, 0.25)
    });
}

#[test]
fn frames_that_wait_for_a_subnet_go_on_when_a_better_route_comes_up() {
    let mut net = Network::builder();
    net.add("a", Host::new().traffic(Traffic::burst(100).to("b")));
    ["b", "c"].into_iter().for_each(|name| _ = net.add(name, Host::new()));
    net.add("sw", Switch::new());
    net.add("lan", Subnet::new(Rate::mbit(1)));
    net.carry("lan", ["a", "c", "sw"], cable());
    net.link("sw", "b", cable());
    let [direct, _] = net.link("a", "b", cable());
    net.start_down(direct).command_at(ms(100), Command::up(direct));
    assert_eq!(run(net)["sw"].packets_out(), 100);
}
