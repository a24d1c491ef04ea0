use wirepace::*;

use super::{cable, lan, latency, message, route, send};
use crate::support::{assert_mentions, run, sink, times};

fn switch_table() -> TimingTable {
    TimingTable::new("s1", "switch").row(bytes(100), us(20)).row(bytes(1500), us(48))
}

fn timed_lan(profile: Profile, switch: Switch) -> Network {
    let mut net = lan(profile, switch.model("s1"));
    net.timing(switch_table()).timing(TimingTable::new("s1", "inspect").row(bytes(0), us(300)));
    net.build().unwrap()
}

#[test]
fn physically_a_frame_is_serialised_once_per_link() {
    let mut network = timed_lan(Profile::Physical, Switch::new());
    network.run(Clock::fast(), us(30)).unwrap();
    assert_eq!(latency(&mut network, "a", "b", 1000), us(80 + 5 + 38 + 80 + 5));
}

#[test]
fn in_the_mrnes_profile_it_waits_for_a_slot_and_is_serialised_twice() {
    let mut network = timed_lan(Profile::Mrnes, Switch::new());
    let on_grid = us(2 * (80 + 5 + 80) + (38 - 16));
    assert_eq!(latency(&mut network, "a", "b", 1000), on_grid);
    network.run(Clock::fast(), secs(2) + us(30)).unwrap();
    assert_eq!(latency(&mut network, "a", "b", 1000), on_grid + us(50));
}

#[test]
fn a_cable_has_its_senders_latency_or_in_mrnes_the_greater() {
    for (profile, there, back) in
        [(Profile::Physical, 80 + 5, 80 + 900), (Profile::Mrnes, 1060, 1060)]
    {
        let mut net = Network::builder().profile(profile);
        let (a, b) = (net.add("a", Host::new()), net.add("b", Host::new()));
        let [_, far_end] = net.link(a, b, cable());
        net.command_at(Time::ZERO, Command::set(far_end, "latency", us(900)));
        let mut network = net.build().unwrap();
        network.run(Clock::fast(), secs(1)).unwrap();
        assert_eq!(latency(&mut network, "a", "b", 1000), us(there));
        assert_eq!(latency(&mut network, "b", "a", 1000), us(back));
    }
}

#[test]
fn a_table_is_interpolated_extended_and_never_negative() {
    let table = switch_table().row(bytes(500), us(20));
    let times = [0, 50, 100, 300, 1000, 1500, 2500].map(|size| table.time(bytes(size)));
    assert_eq!(times, [20, 20, 20, 20, 34, 48, 76].map(us));
    let one_row = |size| TimingTable::new("m", "op").row(bytes(size), us(10));
    assert_eq!([one_row(100).time(bytes(250)), one_row(0).time(bytes(250))], [us(25), us(10)]);
    assert_eq!(one_row(100).row(bytes(100), us(7)).time(bytes(0)), us(7));

    let mut net = lan(Profile::Physical, Switch::new().model("m"));
    net.timing(TimingTable::new("m", "switch").row(bytes(100), us(90)).row(bytes(200), us(10)));
    let mut network = net.build().unwrap();
    assert_eq!(latency(&mut network, "a", "b", 1000), us(170));
    assert_mentions(network.warnings().concat(), &["`sw`", "below zero at 1kB"]);
}

#[test]
fn an_operation_can_be_chosen_defined_and_changed() {
    let switch = Switch::new()
        .operation_from("b", "inspect")
        .operation_from("c", "sign")
        .define("sign", Delay::with(|frame, _, _| us(frame.size().as_bytes())))
        .delay(us(1));
    let mut network = timed_lan(Profile::Physical, switch);
    let delays = |network: &mut Network| {
        [("a", "b"), ("b", "c"), ("c", "a")]
            .map(|(from, to)| latency(network, from, to, 1000) - us(170))
    };
    assert_eq!(delays(&mut network), [39, 301, 1001].map(us));
    network.apply(Command::set("sw", "operation", "noop").and("delay", "none")).unwrap();
    assert_eq!(delays(&mut network), [0, 300, 1000].map(us));

    let refusal = network.apply(Command::set("sw", "model", "s2").and("delay", ms(1))).unwrap_err();
    assert_mentions(refusal, &["model: the model `s2` has no timing for `inspect`"]);
    assert_eq!(delays(&mut network), [0, 300, 1000].map(us));
}

#[test]
fn the_default_model_needs_no_table_and_any_other_does() {
    let mut network = lan(Profile::Physical, Switch::new().model("default")).build().unwrap();
    assert_eq!(latency(&mut network, "a", "b", 1000), us(190));
    let mut net = lan(Profile::Physical, Switch::new().model("s11"));
    net.timing(switch_table()).add("r", Router::new().operation("nat"));
    assert_mentions(
        net.build().unwrap_err(),
        &[
            "`sw`: the model `s11` has no timing for `switch`; did you mean `s1`?",
            "`r`: the operation `nat` needs a `model`",
        ],
    );
}

#[test]
fn a_buffer_drops_what_does_not_fit_but_in_mrnes_there_is_no_limit() {
    let dropped = |profile, interface: Interface| {
        let mut net = Network::builder().profile(profile);
        net.add("a", Host::new().traffic(Traffic::burst(1500).to("b")));
        net.add("b", Host::new());
        net.link("a", "b", interface);
        let report = run(net);
        assert_eq!(report["b"].packets_in() + report.dropped(), 1500);
        report["a-b"].dropped(DropReason::QUEUE_FULL)
    };
    assert_eq!(dropped(Profile::Physical, cable()), 499);
    assert_eq!(dropped(Profile::Physical, cable().buffer_bytes(bytes(2500))), 1497);
    assert_eq!(dropped(Profile::Mrnes, cable()), 0);
}

#[test]
fn an_interfaces_rate_does_not_drift() {
    let mut net = Network::builder();
    net.add("a", Host::new().traffic(Traffic::burst(1).size(bytes(3_000_000)).to("b")));
    net.add("b", Host::new());
    net.link("a", "b", Interface::new(Rate::mbit(7)).buffer_packets(0));
    assert_eq!(run(net)["b"].latency().unwrap().max(), ns(3_428_571_429));
}

fn radio(profile: Profile) -> Network {
    let mut net = Network::builder().profile(profile);
    let air = net.add("air", Subnet::new(Rate::mbit(40)).latency(ms(1)));
    let ap = net.add("ap", Router::new());
    let stations = ["a", "b"].map(|name| net.add(name, Host::new()));
    net.wireless(air, ap, stations, cable());
    net.build().unwrap()
}

#[test]
fn stations_talk_through_their_access_point() {
    let mut network = radio(Profile::Physical);
    assert_eq!(route(&mut network, "a", "b"), "a ap b");
    assert_eq!(latency(&mut network, "a", "b", 1000), us(2 * (200 + 1000)));
    assert_eq!(latency(&mut radio(Profile::Mrnes), "a", "b", 1000), us(2 * (80 + 1200 + 80)));
    assert_eq!(network.report()["air"].packets_in(), 4);

    network.apply(Command::set("air", "bandwidth", Rate::gbit(1)).and("latency", us(7))).unwrap();
    assert_eq!(latency(&mut network, "a", "b", 1000), us(2 * (80 + 7)));
    network.apply(Command::down("air")).unwrap();
    assert_eq!(route(&mut network, "a", "b"), "no_route at a");
}

#[test]
fn a_subnet_carries_straight_from_each_device_to_every_other() {
    let mut net = Network::builder();
    net.add("lan", Subnet::new(Rate::gbit(1)).latency(us(10)));
    let hosts = ["a", "b", "c"].map(|name| net.add(name, Host::new()));
    net.carry("lan", hosts, cable());
    let mut network = net.build().unwrap();
    assert_eq!([route(&mut network, "a", "c"), route(&mut network, "c", "b")], ["a c", "c b"]);
    assert_eq!(latency(&mut network, "b", "a", 1000), us(90));
}

/// If ties went in the order of scheduling, one sender would always win.
#[test]
fn in_mrnes_frames_that_meet_go_in_a_random_order() {
    for is_wireless in [false, true] {
        let mut net = Network::builder().profile(Profile::Mrnes);
        let sender = |name: &'static str| {
            let traffic = Traffic::every(ms(8)).count(1000).to("c");
            Host::new().messages(traffic, move |packet| Message::new(packet).measure(name))
        };
        let hosts = [("a", sender("a")), ("b", sender("b")), ("c", Host::new())]
            .map(|(n, h)| net.add(n, h));
        if is_wireless {
            net.add("air", Subnet::new(Rate::gbit(1)));
            net.carry("air", hosts, cable());
        } else {
            net.add("sw", Switch::new());
            hosts.into_iter().for_each(|host| _ = net.link(host, "sw", cable()));
        }
        let report = run(net);
        let a = report.measure("a").unwrap();
        let firsts = a.values().iter().filter(|&&time| time == a.summary().min()).count();
        crate::support::assert_share(firsts, 1000, 0.5);
    }
}

#[test]
fn any_node_can_sit_between_two_devices() {
    let mut net = Network::builder();
    for name in ["a", "b"] {
        net.add(name, Host::new());
    }
    net.add("r", Router::new());
    net.link("a", "r", cable());
    net.chain()
        .node("r")
        .node(Restrict::rate(Rate::mbit(1)))
        .named("wan", Channel::new().delay(ms(20)))
        .node("b")
        .node(cable())
        .node(Channel::new().delay(ms(3)))
        .node("r");
    let mut network = net.build().unwrap();
    assert_eq!(latency(&mut network, "a", "b", 1000), us(85 + 8000 + 20_000));
    assert_eq!(latency(&mut network, "b", "a", 1000), us(85 + 3000 + 85));
    network.apply(Command::down("wan")).unwrap();
    assert_eq!(
        [route(&mut network, "a", "b"), route(&mut network, "b", "a")],
        ["no_route at a", "b r a"]
    );
}

#[test]
fn an_endpoint_chained_to_a_host_is_a_program_on_it() {
    let mut net = lan(Profile::Physical, Switch::new());
    let (client, replies) = sink();
    let request = Traffic::burst(1).size(bytes(3000)).to("server");
    net.chain().named("client", client.traffic(request)).node("a").node("client");
    net.chain().named("server", Endpoint::echo()).node("b").node("server");
    let report = run(net);
    let replies = replies.take();
    assert_eq!((times(&replies), replies[0].1.size()), (vec![us(2 * (3 * 120 + 10))], bytes(3000)));
    assert_eq!((report["server"].packets_in(), report["a-sw"].packets_in()), (1, 2));
}

#[test]
fn a_host_ignores_what_a_broadcast_brings_for_another() {
    let mut net = Network::builder();
    net.add("hub", Broadcast::new());
    for name in ["a", "b", "c"] {
        net.chain().named(name, Host::new()).node(cable()).node("hub").node(name);
    }
    let mut network = net.build().unwrap();
    assert_eq!(latency(&mut network, "a", "c", 3000), us(245));
    let report = network.report();
    assert_eq!((report["b"].dropped(DropReason::NO_ROUTE), report.in_flight()), (2, 0));
}

#[test]
fn a_frame_on_a_cable_that_is_cut_is_dropped() {
    let mut network = lan(Profile::Physical, Switch::new()).build().unwrap();
    network.after(us(82), |network| network.apply(Command::down("sw-a")).unwrap());
    let sent = message(&network, "b", 1000);
    assert_eq!(send(&mut network, "a", sent).unwrap_err().reason(), DropReason::DOWN);
}

#[test]
fn a_command_on_a_tag_changes_all_its_nodes_or_none() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.tag("uplink", "a-sw").tag("uplink", "sw-a").tag("mixed", "b-sw").tag("mixed", "sw");
    let mut network = net.build().unwrap();
    network.apply(Command::set("uplink", "bandwidth", Rate::mbit(10))).unwrap();
    let refusal = network.apply(Command::set("mixed", "bandwidth", Rate::mbit(1))).unwrap_err();
    assert_mentions(refusal, &["`sw`: bandwidth: unknown key"]);
    assert_eq!(
        [latency(&mut network, "a", "b", 1000), latency(&mut network, "b", "a", 1000)],
        [us(890); 2]
    );
    assert_mentions(
        network.apply(Command::down("uplnk")).unwrap_err(),
        &["did you mean `uplink`?"],
    );
}

#[test]
fn a_wrong_description_is_refused_with_its_place() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.add("quiet", Host::new().traffic(Traffic::burst(1)).processor(Processor::new(0)));
    net.link("a", "a", cable());
    net.link("a", "nobody", Interface::new(Rate::bit(0)).mtu(bytes(0)));
    net.carry("sw", ["b", "c"], cable());
    net.chain().node("b").node("a-sw");
    net.add("f", Flow::elastic("a", "sw", Rate::mbit(1)));
    net.tag("a", "b").layout(Layout::fat_tree(3));
    assert_mentions(
        net.build().unwrap_err(),
        &[
            "`quiet`: its traffic needs a destination",
            "`quiet`: cores: it must be from 1",
            "`a`: a link cannot join it to itself",
            "no node is named `nobody`",
            "`a-nobody`: bandwidth: it must be above zero",
            "`b-sw#2`: faces: that node is not a subnet",
            "`a-sw`: an interface has one device, and follows `a` and `b`",
            "`f`: to: `sw` is not a host",
            "`a`: this name is given more than once",
            "`k` must be even",
        ],
    );
}
