use wirepace::*;

use crate::support::{assert_mentions, assert_share, eventually, ids, line, run, times};

#[test]
fn a_packet_on_a_wire_keeps_its_due_time() {
    let (mut net, arrivals) = line(Traffic::every(ms(10)).count(3), Channel::new().delay(ms(100)));
    net.command_at(ms(10), Command::set("node", "delay", ms(1)));
    net.command_at(ms(20), Command::down("node"));
    let report = run(net);
    let arrivals = arrivals.take();
    assert_eq!((ids(&arrivals), times(&arrivals)), (vec![2, 1], vec![ms(11), ms(100)]));
    assert_eq!(report["node"].dropped(DropReason::DOWN), 1);
}

#[test]
fn a_new_rate_applies_from_the_next_packet_and_a_shorter_queue_keeps_its_contents() {
    let (mut net, arrivals) = line(Traffic::every(ms(1)).count(4), Restrict::rate(Rate::kbit(8)));
    let short = Value::map([("packets", 1.into())]);
    net.command_at(ms(3), Command::set("node", "rate", Rate::kbit(80)).and("queue", short));
    assert_eq!(run(net)["node"].dropped(DropReason::QUEUE_FULL), 1);
    assert_eq!(times(&arrivals.take()), [1000, 1100, 1200].map(ms));
}

#[test]
fn any_node_can_go_down_and_come_up() {
    for name in ["source", "node", "sink"] {
        let (mut net, arrivals) = line(Traffic::every(ms(1)).count(5), Gather::new());
        net.start_down(name).command_at(ms(2), Command::up(name));
        let report = run(net);
        assert_eq!(times(&arrivals.take()), [2, 3, 4].map(ms));
        assert_eq!((report[name].dropped(DropReason::DOWN), report.in_flight()), (2, 0));
        assert_eq!(report["sink"].packets_in(), 3);
    }
}

#[test]
fn a_planned_packet_is_judged_when_its_time_comes() {
    let (mut net, arrivals) = line(Traffic::burst(0), Gather::new());
    net.start_down("source").command_at(ms(2), Command::up("source"));
    let mut network = net.build().unwrap();
    let source = network.find_as::<Endpoint>("source").unwrap();
    [1, 3].into_iter().for_each(|time| network.send_at(ms(time), source, Packet::new(bytes(1))));
    assert_eq!(network.run(Clock::fast(), None).unwrap().dropped(), 1);
    assert_eq!(times(&arrivals.take()), [ms(3)]);
}

#[test]
fn a_refused_command_changes_nothing_and_is_reported() {
    let mut network = line(Traffic::burst(1), Channel::new().delay(ms(5))).0.build().unwrap();
    let half_good = || Command::set("node", "delay", ms(9)).and("up", false);
    let refusals = [
        (half_good().and("loss", 2), "`node`: loss: `2` is not a probability"),
        (half_good().and("los", "1%"), "did you mean `loss`?"),
        (half_good().and("up", "maybe"), "expected true or false"),
        (Command::down("nod"), "did you mean `node`?"),
        (Command::new("node", "fast".into()), "expected keys and values"),
    ];
    for (command, cause) in refusals {
        assert_mentions(network.apply(command).unwrap_err(), &[cause]);
        assert_eq!(network.settings("node").unwrap().to_string(), "{delay: 5ms, up: true}");
    }
    let report = network.report();
    assert_eq!(report.steering().iter().filter(|record| record.refusal().is_some()).count(), 5);
}

#[test]
fn a_nodes_settings_can_be_given_back_to_it() {
    let channel = Channel::new()
        .delay(ms(1))
        .delay(Delay::pareto(ms(2), 1.5))
        .keep_order(true)
        .loss(0.001)
        .loss(Loss::gilbert_elliott(0.1, 0.2, 0.3, 0.4))
        .reorder(Reorder::early(ms(1), 0.5).gap(3))
        .duplicate(0.1)
        .corrupt(1.0 / 3.0);
    let restrict =
        Restrict::rate(Rate::bit(1234)).and_pps(PacketRate::per_sec(0.5)).queue_bytes(bytes(1500));
    let mut net = Network::builder();
    net.chain()
        .named("channel", channel)
        .named("blank channel", Channel::new())
        .named("restrict", restrict.queue_packets(3).release(Release::Start))
        .named("blank restrict", Restrict::rate(Rate::bit(1)))
        .node(Endpoint::new());
    let mut network = net.build().unwrap();
    for (name, keys) in [("channel", "corrupt: 0.333"), ("restrict", "pps: 0.5/s")] {
        let (settings, blank) = (network.settings(name).unwrap(), format!("blank {name}"));
        assert_mentions(&settings, &[keys]);
        network.apply(Command::new(&blank, settings.clone())).unwrap();
        assert_eq!(network.settings(blank).unwrap().to_string(), settings.to_string());
    }
}

#[test]
fn setting_a_model_again_does_not_replay_its_draws() {
    let (mut net, _) = line(Traffic::every(ms(1)).count(12_000), Channel::new());
    for time in 0..12_000 {
        net.command_at(ms(time), Command::set("node", "loss", "30%"));
    }
    let report = run(net);
    assert_share(report.dropped() as usize, 12_000, 0.3);
    assert_eq!((report.steering().len(), report.steering_omitted()), (9500, 2500));
}

#[test]
fn a_handle_reaches_a_busy_run_from_sync_and_async_code() {
    let (net, _) = line(Traffic::every(ms(1)), Scatter::with(|_, _| None));
    let running = net.build().unwrap().spawn(Clock::fast(), None);
    let handle = running.handle();
    assert_mentions(handle.apply(Command::down("snik")).wait().unwrap_err(), &["`sink`"]);
    assert_mentions(handle.send("snik", Packet::new(bytes(1))).unwrap_err(), &["`sink`"]);

    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let task =
        runtime.spawn(async move { handle.apply(Command::set("node", "by", "random")).await });
    runtime.block_on(task).unwrap().unwrap();
    eventually(|| running.handle().report().wait().ok().filter(|report| report.delivered() > 0));
    assert_eq!(running.stop().unwrap().steering()[1].rule(), "handle");
}

#[test]
fn commands_at_one_instant_do_not_replay_draws_either() {
    let mut network = line(Traffic::burst(0), Channel::new()).0.build().unwrap();
    let source = network.find_as::<Endpoint>("source").unwrap();
    for _ in 0..2000 {
        network.apply(Command::set("node", "loss", "50%")).unwrap();
        network.send(source, Packet::new(bytes(1)));
    }
    assert_share(network.report().dropped() as usize, 2000, 0.5);
}

#[test]
fn a_handles_calls_take_effect_in_order_before_and_during_a_run() {
    let flicker = |handle: &Handle| {
        for _ in 0..100 {
            handle.apply(Command::up("node"));
            handle.send("source", Packet::new(bytes(1))).unwrap();
            handle.apply(Command::down("node"));
        }
    };
    for clock in [Clock::paced().tolerance(secs(60)), Clock::stepped()] {
        let network = line(Traffic::burst(0), Gather::new()).0.build().unwrap();
        flicker(&network.handle());
        let running = network.spawn(clock, Time::MAX);
        assert_eq!(running.handle().report().wait().unwrap().delivered(), 100);
        flicker(&running.handle());
        let report = running.stop().unwrap();
        assert_eq!((report.delivered(), report.dropped()), (200, 0));
    }
}

#[test]
fn a_packet_that_a_handle_accepted_is_never_lost() {
    for clock in [Clock::fast(), Clock::paced()] {
        let mut network = line(Traffic::burst(0), Channel::new().delay(ms(1))).0.build().unwrap();
        let handle = network.handle();
        network.at(ms(1), move |_| handle.send("source", Packet::new(bytes(1))).unwrap());
        assert_eq!(network.run(clock, None).unwrap().delivered(), 1);
    }

    let (net, _) = line(Traffic::every(ns(1)), Scatter::with(|_, _| None));
    let behind = net.build().unwrap().spawn(Clock::paced(), None);
    (0..1000).for_each(|_| behind.handle().send("node", Packet::new(bytes(1))).unwrap());
    assert_eq!(behind.stop().unwrap().delivered(), 1000);
}

#[test]
fn packets_from_outside_cannot_fill_the_memory_or_fail_the_run() {
    let held = |net: Builder, packet: Packet| {
        let mut network = net.build().unwrap();
        for _ in 0..1100 {
            network.handle().send("source", packet.clone()).unwrap();
            network.run(Clock::fast(), Time::ZERO).unwrap();
        }
        let in_flight = network.report().in_flight();
        network.run(Clock::fast(), None).unwrap();
        network.handle().send("source", packet).unwrap();
        let report = network.run(Clock::fast(), None).unwrap();
        assert_eq!(
            report.run().drops().next(),
            Some(("source", DropReason::OVERLOAD, 1100 - in_flight))
        );
        assert_eq!(report.delivered(), in_flight + 1);
        in_flight
    };
    let wire = || line(Traffic::burst(0), Channel::new().delay(ms(1))).0;
    assert_eq!(held(wire(), Packet::from_bytes(vec![0; 1 << 20])), 1025);
    assert_eq!(held(wire().max_in_flight(10), Packet::new(bytes(1))), 10);
}
