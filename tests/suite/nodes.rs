//! Endpoints, junctions, users' own nodes, and loops.

use wirepace::*;

use crate::support::{Arrivals, assert_mentions, assert_share, ids, line, run, sink};

/// `source` into `fork`, which leads to the sinks `0`, `1` and `2`.
fn fan_out(source: Endpoint, fork: impl Node) -> (Builder, [Arrivals; 3]) {
    let mut net = Network::builder();
    net.chain().named("source", source).named("fork", fork);
    let logs = [0, 1, 2].map(|index| {
        let (sink, log) = sink();
        net.chain().node("fork").node(Channel::new()).named(index.to_string(), sink);
        log
    });
    (net, logs)
}

fn scattered(traffic: Traffic, fork: impl Node) -> (Report, [Vec<(Time, Packet)>; 3]) {
    let (net, logs) = fan_out(Endpoint::new().traffic(traffic), fork);
    (run(net), logs.map(|log| log.take()))
}

#[test]
fn a_packet_carries_its_particulars() {
    let (sink, arrivals) = sink();
    let mut net = Network::builder();
    let to = net.add("to", sink);
    let planned =
        Packet::from_bytes("hi").with_size(bytes(99)).with_value(1.5_f32).with_flow(4).to(to);
    let from = net.add("from", Endpoint::new().send_at(ms(3), planned));
    net.chain().node(from).node(Channel::new().delay(ms(2))).node(to);
    let mut network = net.build().unwrap();
    assert_eq!(network.send(from, Packet::new(bytes(1))), 1);
    assert_eq!(
        network.run(Clock::fast(), ms(2)).unwrap().in_flight(),
        0,
        "the second is not yet sent"
    );
    network.run(Clock::fast(), None).unwrap();

    let (time, packet) = arrivals.take().pop().unwrap();
    assert_eq!((time, packet.sent(), packet.id(), packet.flow()), (ms(5), ms(3), 2, 4));
    assert_eq!((packet.source(), packet.destination()), (Some(from.id()), Some(to.id())));
    assert_eq!((packet.size(), packet.bytes()), (bytes(99), Some(&b"hi"[..])));
    assert_eq!((packet.value(), packet.value::<u8>()), (Some(&1.5_f32), None));
}

#[test]
fn an_echo_gives_the_round_trip_and_an_answer_is_a_new_packet() {
    let answer = |request: Packet, ctx: &mut Context| {
        ctx.send_at(ctx.now() + ms(100), Packet::new(bytes(1)).answering(&request));
    };
    for (server, id, latency) in
        [(Endpoint::echo(), 1, ms(30)), (Endpoint::new().on_receive(answer), 2, ms(20))]
    {
        let (client, arrivals) = sink();
        let mut net = Network::builder();
        let client = net.add("client", client.traffic(Traffic::burst(1).flow(7)));
        let server = net.add("server", server);
        let wire = |delay| Channel::new().delay(ms(delay));
        net.chain().node(client).node(wire(10)).node(server).node(wire(20)).node(client);
        let report = run(net);

        let (_, packet) = arrivals.take().pop().unwrap();
        assert_eq!((packet.id(), packet.flow()), (id, 7));
        assert_eq!((packet.source(), packet.destination()), (Some(server.id()), Some(client.id())));
        assert_eq!(report[client].latency().unwrap().mean(), latency);
        assert_eq!((report.created(), report.delivered()), (2, 2));
    }
}

#[test]
fn a_broadcast_reaches_every_output_and_shares_the_payload() {
    let traffic = Traffic::burst(1).packets(|_, _| Some(Packet::from_bytes(vec![7; 1000])));
    let (report, outputs) = scattered(traffic, Broadcast::new());
    assert_eq!(outputs.each_ref().map(|arrivals| ids(arrivals)), [[1], [1], [1]]);
    let [a, b, c] = outputs.each_ref().map(|arrivals| arrivals[0].1.bytes().unwrap().as_ptr());
    assert!(a == b && b == c);
    assert_eq!((report["fork"].packets_in(), report["fork"].packets_out()), (1, 3));
}

#[test]
fn a_scatter_takes_turns_or_draws() {
    let (_, turns) = scattered(Traffic::burst(5), Scatter::round_robin());
    assert_eq!(turns.map(|arrivals| ids(&arrivals)), [vec![1, 4], vec![2, 5], vec![3]]);
    for arrivals in scattered(Traffic::burst(30_000), Scatter::random()).1 {
        assert_share(arrivals.len(), 30_000, 1.0 / 3.0);
    }
}

#[test]
fn a_flow_hash_keeps_each_flow_on_one_output_and_spreads_the_flows() {
    let mut flows = (0..3000).cycle();
    let traffic = Traffic::burst(6000)
        .packets(move |_, _| Some(Packet::new(bytes(1)).with_flow(flows.next()?)));
    for arrivals in scattered(traffic, Scatter::flow_hash()).1 {
        let flows: Vec<_> = arrivals.iter().map(|(_, packet)| packet.flow()).collect();
        let (first, second) = flows.split_at(flows.len() / 2);
        assert_eq!(first, second);
        assert_share(first.len(), 3000, 1.0 / 3.0);
    }
}

#[test]
fn routing_by_destination_takes_the_fewest_hops_and_never_passes_an_endpoint() {
    let to = |name| Traffic::burst(1).to(name);
    let source = Endpoint::new()
        .traffic(to("1"))
        .traffic(to("2"))
        .traffic(to("beyond"))
        .traffic(Traffic::burst(1));
    let (mut net, logs) = fan_out(source, Scatter::destination());
    net.chain().node("fork").node("2").named("beyond", Endpoint::new());
    let report = run(net);
    assert_eq!(logs.map(|log| ids(&log.take())), [vec![], vec![1], vec![2]]);
    assert_eq!(report["channel#3"].packets_in(), 0);
    assert_eq!(report["fork"].dropped(DropReason::NO_ROUTE), 2);
}

#[test]
fn a_closure_that_picks_no_output_drops_the_packet() {
    let pick =
        |packet: &Packet, _: &mut Context| [Some(2), None, Some(3)][packet.id() as usize - 1];
    let (report, outputs) = scattered(Traffic::burst(3), Scatter::with(pick));
    assert_eq!(ids(&outputs[2]), [1]);
    assert_eq!(report["fork"].dropped(DropReason::NO_ROUTE), 2);
}

#[test]
fn a_users_node_has_timers_drops_measures_and_failures() {
    /// Passes on the last of each quick series of packets.
    #[derive(Default)]
    struct Debounce(Option<(Packet, EventId)>);
    impl Node for Debounce {
        fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
            if let Some((older, timer)) = self.0.replace((packet, ctx.set_timer(ms(5), 42))) {
                assert!(ctx.cancel(timer));
                ctx.drop(older, DropReason::new("stale"));
            }
        }
        fn on_timer(&mut self, token: u64, ctx: &mut Context) {
            ctx.measure("fired", ctx.now());
            ctx.forward(self.0.take().unwrap().0);
            if ctx.now() > ms(50) {
                ctx.fail(format!("token {token}"));
            }
        }
    }

    let (net, arrivals) = line(Traffic::every(ms(1)).on_off(ms(3), ms(50)), Debounce::default());
    let mut network = net.build().unwrap();
    let error = network.run(Clock::fast(), None).unwrap_err();
    assert_eq!(error.to_string(), "at 60ms, `node` failed: token 42");
    assert_eq!(network.step(), Err(error), "a failure is for good");
    assert_eq!(ids(&arrivals.take()), [3, 6]);
    assert_eq!(network.report()["node"].dropped(DropReason::new("stale")), 4);
    assert_eq!(network.report().measure("fired").unwrap().values(), [ms(7), ms(60)]);
}

fn circling(net: Builder) -> Vec<String> {
    match net.build().unwrap().run(Clock::fast(), secs(10)) {
        Err(RunError::Loop { nodes, .. }) => nodes,
        other => panic!("expected a loop, not {other:?}"),
    }
}

#[test]
fn a_loop_that_takes_no_time_is_an_error_that_names_its_nodes() {
    let source = |count| Endpoint::new().traffic(Traffic::burst(count).start(secs(1)));

    let mut net = Network::builder();
    net.chain()
        .named("source", source(1))
        .named("a", Gather::new())
        .named("b", Channel::new())
        .node("a");
    assert_eq!(circling(net), ["a", "b"]);

    // Here each turn makes a new packet, and goes through the event queue.
    let mut net = Network::builder();
    let resend = Endpoint::new().on_receive(|packet, ctx| _ = ctx.send(packet));
    net.chain()
        .named("source", source(50))
        .named("a", resend)
        .named("b", Channel::new().keep_order(true))
        .node("a");
    assert_eq!(circling(net), ["a", "b"]);

    // And here each turn doubles the packets.
    let mut net = Network::builder().max_in_flight(100_000);
    net.chain()
        .named("source", source(1))
        .named("a", Broadcast::new())
        .named("b", Gather::new())
        .node("a");
    net.chain().node("a").named("c", Gather::new()).node("a");
    assert_eq!(circling(net), ["a", "b", "c"]);
}

#[test]
fn much_honest_work_at_one_instant_is_no_loop() {
    let mut net = Network::builder();
    let source = Endpoint::new().traffic(Traffic::burst(4000));
    net.chain().node(source).nodes((0..400).map(|_| Gather::new())).node(Endpoint::new());
    net.chain().node(Endpoint::new().traffic(Traffic::burst(1_200_000))).node(Endpoint::new());
    assert_eq!(run(net).delivered(), 1_204_000);
}

#[test]
fn a_source_that_outruns_an_unlimited_queue_ends_with_advice() {
    let (net, _) = line(Traffic::every(us(1)), Restrict::rate(Rate::kbit(1)));
    let error = net.max_in_flight(1000).build().unwrap().run(Clock::fast(), None).unwrap_err();
    assert_mentions(error, &["over 1000 packets", "`node`", "limit its queue"]);
}

#[test]
fn a_scatter_routes_to_many_destinations() {
    let (mut net, names) = (Network::builder(), (0..20).map(|index| index.to_string()));
    let source = names
        .clone()
        .fold(Endpoint::new(), |source, name| source.traffic(Traffic::burst(2).to(name)));
    net.chain().node(source).named("hub", Scatter::destination());
    names.clone().for_each(|name| _ = net.chain().node("hub").named(name, Endpoint::new()));
    let report = run(net);
    assert!(names.into_iter().all(|name| report[name].packets_in() == 2));
}
