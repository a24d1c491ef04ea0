//! Replaces the allocator with one that counts, so it has a binary to itself.

use allocation_counter::measure;
use wirepace::*;

/// Every built-in node, with queues that fill and drain, and sizes and delays that vary.
fn busy_network() -> Builder {
    let traffic = Traffic::poisson(us(10)).size(Distribution::uniform(bytes(64), bytes(1500)));
    let rough = Channel::new().delay(Delay::uniform(ms(1), ms(2))).duplicate(0.01).corrupt(0.01);
    let mut net = Network::builder();
    net.chain()
        .node(Endpoint::new().traffic(traffic))
        .node(Restrict::rate(Rate::mbit(700)).queue_packets(10))
        .node(Channel::new().delay(ms(5)).loss(0.001))
        .named("scatter", Scatter::flow_hash())
        .named("broadcast", Broadcast::new())
        .named("gather", Gather::new())
        .node(Endpoint::echo())
        .node(Endpoint::new());
    net.chain().node("broadcast").node(rough).node("gather");
    net
}

/// Messages and flows through a fat-tree.
fn busy_fabric(profile: Profile) -> Builder {
    let mut net = Network::builder().profile(profile).ecmp(true);
    let traffic = |n| Traffic::poisson(us(500)).size(bytes(4000)).to(format!("h{}", 15 - n));
    net.layout(Layout::fat_tree(4).hosts(|n| Host::new().messages(traffic(n), Message::new)));
    net.add("fluid", Flow::inelastic("h0", "h9", Rate::mbit(100)));
    net.add("packets", Flow::packets("h1", "h8", Rate::mbit(100)));
    net
}

#[test]
fn a_hop_between_devices_allocates_nothing_in_steady_state() {
    for profile in [Profile::Physical, Profile::Mrnes] {
        let mut network = busy_fabric(profile).build().unwrap();
        network.run(Clock::fast(), secs(1)).unwrap();
        let steps = || (0..200_000).for_each(|_| assert_eq!(network.step(), Ok(Step::Ran)));
        // A queue or a histogram may still set a new record.
        assert!(measure(steps).count_total < 20);
    }
}

#[test]
fn a_hop_allocates_nothing_in_steady_state() {
    let mut watched = busy_network();
    watched.on_any_transfer(|_| {});
    for net in [busy_network(), watched] {
        let mut network = net.build().unwrap();
        network.run(Clock::fast(), secs(3)).unwrap();
        let steps = || (0..200_000).for_each(|_| assert_eq!(network.step(), Ok(Step::Ran)));
        assert_eq!(measure(steps).count_total, 0);
    }
}

#[test]
fn memory_is_flat_over_a_longer_run() {
    let peak = |until| {
        measure(|| _ = busy_network().build().unwrap().run(Clock::fast(), until).unwrap()).bytes_max
    };
    assert!(peak(ms(3000)) as f64 <= peak(ms(300)) as f64 * 1.05);
}

#[test]
fn only_a_payload_allocates_and_a_copy_shares_it() {
    assert_eq!(measure(|| drop(Packet::new(bytes(1500)).with_flow(1))).count_total, 0);
    let mut packet = None;
    assert!(measure(|| packet = Some(Packet::from_bytes([0; 1500]))).count_total > 0);
    assert_eq!(measure(|| drop(packet.clone())).count_total, 0);
}

/// Two hosts, with a queue that the receive window keeps from overflowing.
fn connected(item: impl FnOnce(transport::Connections) -> transport::Connections) -> Network {
    let mut net = Network::builder();
    let (a, b) = (net.add("a", Host::new()), net.add("b", Host::new()));
    net.link(a, b, Interface::new(Rate::mbit(100)).latency(ms(5)));
    let tcp = transport::TcpSettings::new().receive_buffer(bytes(200_000));
    net.connections("x", item(transport::Connections::new(a, b).tcp(tcp)));
    net.build().unwrap()
}

#[test]
fn a_counted_segment_allocates_nothing() {
    for congestion in [transport::Congestion::cubic(), transport::Congestion::bbr()] {
        let mut network = connected(|item| item.congestion(congestion));
        network.run(Clock::fast(), secs(2)).unwrap();
        let steps = || (0..200_000).for_each(|_| assert_eq!(network.step(), Ok(Step::Ran)));
        // A histogram may still set a new record.
        assert!(measure(steps).count_total < 20);
    }
}

#[test]
fn connections_in_turn_leave_memory_flat() {
    let peak = |count| {
        let mut network =
            connected(|item| item.send(bytes(400)).reply(bytes(4000)).interval(ms(1)).count(count));
        measure(|| _ = network.run(Clock::fast(), None).unwrap()).bytes_max
    };
    assert!(peak(10_000) as f64 <= peak(2500) as f64 * 1.05);
}

#[test]
fn a_series_and_a_table_of_connections_leave_memory_flat() {
    let peak = |count| {
        let mut network = connected(|item| item.send(bytes(4000)).interval(ms(1)).count(count));
        network.series_to(ms(10), std::io::sink()).unwrap();
        network.connections_to(std::io::sink()).unwrap();
        measure(|| _ = network.run(Clock::fast(), None).unwrap()).bytes_max
    };
    assert!(peak(10_000) as f64 <= peak(2500) as f64 * 1.05);
}

#[test]
fn duplicated_segments_take_no_more_memory_as_a_run_goes_on() {
    let (mut net, wire) = (Network::builder(), Channel::new().delay(ms(1)).duplicate(0.5));
    let link = Restrict::rate(Rate::mbit(100)).queue_packets(50);
    net.chain()
        .named("a", Endpoint::new())
        .node(link)
        .node(wire)
        .named("b", Endpoint::new())
        .node("a");
    net.connections("x", transport::Connections::new("a", "b"));
    let mut network = net.build().unwrap();
    network.run(Clock::fast(), secs(3)).unwrap();
    let growth = measure(|| _ = network.run(Clock::fast(), secs(6)).unwrap()).bytes_current;
    assert!(growth < 200_000, "{growth}");
}

#[test]
#[cfg(feature = "live")]
fn a_nat_takes_no_memory_for_mappings_that_have_expired() {
    let mut net = Network::builder();
    let [inside, outside] = ["inside", "outside"].map(|name| net.add(name, Host::new()));
    let nat = net.add("nat", Router::new().nat(fabric::Nat::new(outside).timeout(secs(1))));
    net.link(inside, nat, Interface::default());
    net.link(nat, outside, Interface::default());
    let mut network = net.build().unwrap();
    let mut send_from = |port: u16| {
        let mut ip = Vec::new();
        etherparse::PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64)
            .udp(port, 7)
            .write(&mut ip, b"")
            .unwrap();
        network.with(inside, |_, ctx| ctx.send(internal::read_ip(&ip).unwrap().0.to(outside)));
        network.run(Clock::fast(), ms(10) * u64::from(port)).unwrap()[outside].packets_in()
    };
    assert_eq!((1..=2000).map(&mut send_from).max(), Some(2000));
    let growth = measure(|| (2001..10_000).for_each(|port| _ = send_from(port))).bytes_current;
    assert!(growth < 200_000, "{growth}");
}
