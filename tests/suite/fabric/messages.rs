use wirepace::*;

use super::{cable, deliver, lan, latency, message, send};
use crate::support::{Log, assert_mentions, assert_near, run};

/// `a` to `b`, with `between` on the way.
fn pair(between: impl Node, b: Host) -> Network {
    let mut net = Network::builder();
    net.chain().named("a", Host::new()).node(cable()).named("between", between).named("b", b);
    net.build().unwrap()
}

#[test]
fn a_message_is_cut_to_the_least_mtu_of_its_own_route() {
    let frames = |profile, to| {
        let (mut net, log) = (lan(profile, Switch::new()), Log::new());
        let write = log.writer();
        net.on_transfer("a", move |transfer| write(transfer.packet.size().as_bytes()));
        let mut network = net.build().unwrap();
        network.apply(Command::set("b-sw", "mtu", bytes(1000))).unwrap();
        for name in ["a-sw", "sw-a", "sw-c", "c-sw"] {
            network.apply(Command::set(name, "mtu", 9000)).unwrap();
        }
        let latency = latency(&mut network, "a", to, 2500);
        (log.take(), latency)
    };
    assert_eq!(frames(Profile::Physical, "b"), (vec![1000, 1000, 500], us(80 + 200 + 10)));
    assert_eq!(frames(Profile::Physical, "c"), (vec![2500], us(410)));
    // Padded, and each 10 µs too late for the next slot.
    assert_eq!(frames(Profile::Mrnes, "b"), (vec![1000; 3], us(240 + 330)));
}

#[test]
fn the_receiver_gets_the_whole_packet_once_after_its_interrupt_delay() {
    let log = Log::new();
    let write = log.writer();
    let b = Host::new()
        .interrupt_delay(us(15))
        .on_receive(move |packet, ctx| write((ctx.now(), packet)));
    let mut network = pair(Channel::new().duplicate(1.0), b);
    let packet = Packet::from_bytes([7; 4500])
        .with_value("file")
        .with_flow(3)
        .to(network.find("b").unwrap());
    assert_eq!(send(&mut network, "a", Message::new(packet)).unwrap().latency(), us(360 + 5 + 15));

    let [(time, packet)] = &log.take()[..] else { panic!("it must come once") };
    assert_eq!((*time, packet.size(), packet.flow()), (us(380), bytes(4500), 3));
    assert_eq!((packet.bytes(), packet.value()), (Some(&[7; 4500][..]), Some(&"file")));
    assert_eq!(packet.source(), network.find("a"));
    let report = network.report();
    assert_eq!(
        (report.created(), report.delivered(), report["b"].latency().unwrap().count()),
        (6, 6, 1)
    );
}

#[test]
fn a_frame_dropped_anywhere_loses_the_message_and_a_damaged_one_damages_it() {
    let mut count = 0;
    let every_third = Loss::with(move |_, _, _| {
        count += 1;
        count % 3 == 0
    });
    let mut network = pair(Channel::new().loss(every_third).corrupt(1.0), Host::new());
    assert!(deliver(&mut network, "a", "b", 3000).packet().is_corrupted());
    let sent = message(&network, "b", 15_000);
    let loss = send(&mut network, "a", sent).unwrap_err();
    assert_eq!((loss.reason(), Some(loss.node())), (DropReason::LOSS, network.find("between")));
    assert_eq!(loss.packet().size(), bytes(15_000));
    let report = network.report();
    assert_eq!(
        (report["b"].latency().unwrap().count(), report.dropped(), report.in_flight()),
        (1, 4, 0)
    );
}

#[test]
fn losing_one_copy_of_a_frame_loses_nothing() {
    let mut net = Network::builder();
    net.chain()
        .named("a", Host::new())
        .node(cable())
        .node(Channel::new().duplicate(1.0))
        .node(Restrict::rate(Rate::gbit(1)).queue_packets(0))
        .named("b", Host::new());
    let mut network = net.build().unwrap();
    deliver(&mut network, "a", "b", 6000);
    assert_eq!(network.report().dropped(), 4);
}

#[test]
fn long_messages_share_a_link_and_do_not_flood_its_buffer() {
    let mut network = lan(Profile::Physical, Switch::new()).build().unwrap();
    let a = network.find_as("a").unwrap();
    for (to, size) in [("b", 15_000_000), ("c", 1_500_000)] {
        network.send_message(a, message(&network, to, size).measure(to));
    }
    let report = network.run(Clock::fast(), None).unwrap();
    let seconds = |name| report.measure(name).unwrap().values()[0].as_secs_f64();
    assert_near(seconds("b"), 1.32, 0.001);
    assert_near(seconds("c"), 0.24, 0.001);
}

#[test]
fn a_placed_message_takes_one_event_and_in_an_idle_network_the_simulated_time() {
    for profile in [Profile::Physical, Profile::Mrnes] {
        for size in [0, 64, 1500, 1501, 15_000, 100_000] {
            let mut networks =
                [(); 2].map(|()| lan(profile, Switch::new().model("default")).build().unwrap());
            let [simulated, placed] = &mut networks;
            let expected = deliver(simulated, "a", "b", size);
            let sent = message(placed, "b", size).latency(Latency::Placed);
            let delivery = send(placed, "a", sent).unwrap();
            assert_eq!(
                (delivery.latency(), delivery.devices()),
                (expected.latency(), expected.devices())
            );
            assert_eq!(
                (placed.events(), placed.report()["sw"].packets_in()),
                (1, 0),
                "{profile:?} {size}"
            );
        }
    }
}

#[test]
fn a_placed_message_feels_the_queues_and_flows_on_its_route() {
    let mean = |latency| {
        let mut net = lan(Profile::Physical, Switch::new());
        let traffic = Traffic::poisson(ms(50)).count(20_000).to("b");
        net.add("probe", Host::new().messages(traffic, move |p| Message::new(p).latency(latency)));
        net.link("probe", "sw", cable());
        for from in ["a", "c"] {
            net.add(format!("from {from}"), Flow::inelastic(from, "b", Rate::mbit(40)));
        }
        run(net)["b"].latency().unwrap().mean().as_secs_f64()
    };
    assert_near(mean(Latency::Placed) / mean(Latency::Simulated), 1.0, 0.03);

    let mut network = lan(Profile::Physical, Switch::new()).build().unwrap();
    let a = network.find_as("a").unwrap();
    (0..10).for_each(|_| network.send_message(a, message(&network, "c", 1000)));
    let sent = message(&network, "b", 1000).latency(Latency::Placed);
    assert_eq!(send(&mut network, "a", sent).unwrap().latency(), us(800 + 170));
}

#[test]
fn what_cannot_be_estimated_is_simulated_and_zero_latency_still_needs_a_route() {
    let mut network = pair(Channel::new().delay(ms(7)), Host::new());
    let mut outcome = |from, to, latency| {
        let sent = message(&network, to, 1000).latency(latency);
        send(&mut network, from, sent)
            .map(|delivery| delivery.latency())
            .map_err(|loss| loss.reason())
    };
    assert_eq!(outcome("a", "b", Latency::Placed), Ok(us(7085)));
    assert_eq!(outcome("a", "b", Latency::Zero), Ok(Time::ZERO));
    assert_eq!(outcome("a", "a", Latency::Simulated), Ok(Time::ZERO));
    assert_eq!(outcome("b", "a", Latency::Zero), Err(DropReason::NO_ROUTE));
    assert_eq!(outcome("a", "between", Latency::Simulated), Err(DropReason::NO_ROUTE));
}

#[test]
fn a_delivery_tells_the_least_rate_left_and_the_chance_of_loss() {
    let mut net = lan(Profile::Physical, Switch::new());
    net.add("load", Flow::inelastic("c", "b", Rate::mbit(50)));
    net.command_at(Time::ZERO, Command::set("sw-b", "buffer", Value::map([("packets", 2.into())])));
    let mut network = net.build().unwrap();
    let loaded = deliver(&mut network, "a", "b", 1000);
    assert_eq!(loaded.least_rate(), Some(Rate::mbit(50)));
    // M/M/1/3 at half load.
    assert_near(loaded.loss_probability().as_f64(), 1.0 / 15.0, 1e-12);
    let idle = deliver(&mut network, "b", "a", 1000);
    assert_eq!(
        (idle.least_rate(), idle.loss_probability()),
        (Some(Rate::mbit(100)), Probability::ZERO)
    );
}

struct Uploader(NodeId);

#[async_trait]
impl Actor for Uploader {
    async fn run(&mut self, ctx: &ActorContext) {
        let mut packet = Packet::new(bytes(1000)).to(self.0);
        loop {
            match ctx.send_message(Message::new(packet)).await {
                Ok(delivery) => break ctx.measure("latency", delivery.latency()),
                Err(loss) => packet = loss.packet().clone(),
            }
            ctx.sleep(ms(10)).await;
        }
        ctx.recv().await;
        ctx.measure("answered", ctx.now());
        ctx.compute(Job::new(ms(2))).await;
        ctx.measure("computed", ctx.now());
    }
}

#[test]
fn an_actor_awaits_its_messages_and_jobs() {
    let mut net = Network::builder();
    let b = net.add("b", Host::echo());
    let a = net.add("a", Host::new().actor(Uploader(b.id())));
    let [there, _] = net.link(a, b, cable());
    net.start_down(there).command_at(ms(25), Command::up(there));
    let report = run(net);
    let values =
        ["latency", "answered", "computed"].map(|name| report.measure(name).unwrap().values()[0]);
    assert_eq!((values, report.dropped()), ([85, 30_170, 32_170].map(us), 3));
}

#[test]
fn sending_again_at_once_for_ever_is_a_loop_and_only_a_host_can_send() {
    fn insist(packet: Packet) -> Message {
        Message::new(packet).on_loss(|loss, ctx| ctx.send_message(insist(loss.packet().clone())))
    }
    let mut net = Network::builder();
    let (a, end) = (net.add("a", Host::new()), net.add("end", Endpoint::new()));
    let mut network = net.build().unwrap();
    network.send_message(a, insist(Packet::new(bytes(1)).to(end)));
    assert!(matches!(network.run(Clock::fast(), None), Err(RunError::Loop { .. })));

    let mut net = Network::builder();
    let end = net.add("end", Endpoint::new());
    let mut network = net.build().unwrap();
    network.with(end, |_, ctx| ctx.send_message(insist(Packet::new(bytes(1)))));
    assert_mentions(network.run(Clock::fast(), None).unwrap_err(), &["`end` failed: only a host"]);
}

#[test]
fn a_measures_values_are_in_the_order_they_began() {
    let mut network = lan(Profile::Physical, Switch::new()).build().unwrap();
    network.send_message(network.find_as("a").unwrap(), message(&network, "b", 1500).measure("m"));
    network.run(Clock::fast(), us(1)).unwrap();
    network.send_message(network.find_as("b").unwrap(), message(&network, "c", 100).measure("m"));
    assert_eq!(
        network.run(Clock::fast(), None).unwrap().measure("m").unwrap().values(),
        [us(250), us(26)]
    );
}

#[test]
fn many_long_messages_at_once_fit_a_small_buffer() {
    let mut net = Network::builder();
    net.add("a", Host::new().traffic(Traffic::burst(50).size(bytes(30_000)).to("b")));
    net.add("b", Host::new());
    net.link("a", "b", cable().buffer_packets(1));
    let report = run(net);
    assert_eq!((report.dropped(), report.time()), (0, us(50 * 2400 + 5)));
}

#[test]
fn a_long_placed_message_beside_a_flow_takes_about_as_long_as_a_simulated_one() {
    let makers: [fn(&'static str, &'static str, Rate) -> Flow; 3] =
        [Flow::packets, Flow::inelastic, Flow::elastic];
    for profile in [Profile::Physical, Profile::Mrnes] {
        for (number, (make, from)) in
            makers.into_iter().flat_map(|make| [(make, "a"), (make, "c")]).enumerate()
        {
            let seconds = |latency| {
                let mut net = lan(profile, Switch::new());
                net.add(
                    "load",
                    make(from, "b", Rate::mbit(if number < 4 { 70 } else { 100 })).stop(ms(900)),
                );
                let mut network = net.build().unwrap();
                let sent = message(&network, "b", 500_000).latency(latency);
                send(&mut network, "a", sent).unwrap().latency().as_secs_f64()
            };
            let ratio = seconds(Latency::Placed) / seconds(Latency::Simulated);
            assert!((0.9..1.1).contains(&ratio), "{ratio} in {profile:?}, case {number}");
        }
    }
}
