use wirepace::*;

use super::outcomes;
use crate::random_network::mesh;
use crate::support::{Log, assert_mentions, assert_near, ids, line, run, sink, times};

/// Five packets, a ms apart, of which the second and third fail a monitor at `node`.
fn treated(
    node: &str,
    when: When,
    actions: impl IntoIterator<Item = Action>,
) -> (Report, Vec<(Time, Packet)>) {
    let (mut net, arrivals) = line(Traffic::every(ms(1)).count(5), Channel::new().delay(ms(10)));
    let holds = |r: &Reading| !(2..=3).contains(&r.packet().unwrap().id());
    net.constraint("c", Monitor::new(node, Watch::Size).when(when), holds);
    net.rule("r", actions.into_iter().fold(Rule::when(["c"]), Rule::then));
    (run(net), arrivals.take())
}

#[test]
fn each_failing_packet_is_dropped_or_delayed_where_it_is_watched() {
    for (node, when) in [
        ("source", When::Send),
        ("node", When::Arrival),
        ("node", When::Send),
        ("sink", When::Arrival),
    ] {
        let (report, arrivals) = treated(node, when, [Action::drop_packet()]);
        assert_eq!((ids(&arrivals), report[node].dropped(DropReason::STEERED)), (vec![1, 4, 5], 2));
        let relay = &report["node"];
        assert_eq!(relay.packets_in(), relay.packets_out() + relay.dropped(DropReason::STEERED));
        assert_eq!((report["sink"].packets_in(), report.in_flight()), (3, 0));

        let (report, arrivals) = treated(node, when, [Action::delay_packet(ms(5))]);
        assert_eq!(times(&arrivals), [10, 13, 14, 16, 17].map(ms));
        assert_eq!(
            (report["node"].packets_out(), report.constraint("c").unwrap().checks()),
            (5, 5)
        );
    }
}

#[test]
fn a_packet_is_rewritten_and_two_rewrites_conflict() {
    let actions = [Action::rewrite_packet("x"), Action::set_port(80), Action::set_port(81)];
    let (report, arrivals) = treated("node", When::Arrival, actions);
    let seen: Vec<_> =
        arrivals.iter().map(|(_, p)| (p.size().as_bytes(), p.flow(), p.bytes())).collect();
    assert_eq!(seen[..2], [(1000, 0, None), (1, 80, Some(&b"x"[..]))]);
    assert_eq!(
        outcomes(&report)[..3],
        [(1, "r", "applied"), (1, "r", "applied"), (1, "r", "conflict")]
    );
}

#[test]
fn a_switch_routes_a_redirected_packet_but_a_message_is_not_changed() {
    let mut net = Network::builder();
    let host = Host::new()
        .traffic(Traffic::burst(2).to("h1"))
        .messages(Traffic::burst(1).size(bytes(2000)).to("h1"), Message::new);
    let mut host = Some(host);
    net.layout(Layout::star(3).hosts(move |_| host.take().unwrap_or_default()));
    net.constraint("c", Monitor::new("hub", Watch::Destination).when(When::Arrival), |r| {
        r.text() != Some("h1")
    });
    net.rule("r", Rule::when(["c"]).then(Action::redirect_packet("h2")));
    let report = run(net);
    assert_eq!(["h1", "h2"].map(|name| report[name].latency().unwrap().count()), [1, 2]);
    assert_mentions(report.steering().last().unwrap().refusal().unwrap(), &["part of a message"]);
}

#[test]
fn every_packet_is_accounted_for_whatever_rules_do() {
    for seed in 0..30 {
        let names: Vec<_> =
            mesh(seed).check().unwrap().nodes().map(|(name, ..)| name.to_owned()).collect();
        let (mut net, mut rng) = (mesh(seed), Rng::new(seed));
        for name in &names {
            let when = [When::Send, When::Arrival][rng.below(2) as usize];
            let other = &names[rng.below(names.len() as u64) as usize];
            let mut actions = vec![
                Action::drop_packet(),
                Action::delay_packet(us(300)),
                Action::redirect_packet(other),
                Action::rewrite_packet("x"),
                Command::down(other).into(),
                Command::up(other).into(),
                Command::set(other, "queue.packets", 0).into(),
                Command::scale(other, "rate", 0.9).into(),
            ];
            net.constraint(name, Monitor::new(name, Watch::Size).when(when), |r| {
                r.packet().unwrap().id() % 7 != 0
            });
            net.rule(name, Rule::when([name]).then(actions.swap_remove(rng.below(8) as usize)));
        }
        let report = run(net);
        assert_eq!(
            (report.in_flight(), report.created()),
            (0, report.delivered() + report.dropped())
        );
    }
}

#[test]
fn a_sources_rate_changes_at_once_and_its_destination_and_port_too() {
    let (mut net, arrivals) = line(Traffic::every(ms(100)).stop(ms(200)), Gather::new());
    net.command_at(ms(50), Command::scale("source", "rate", 5.0));
    net.command_at(
        ms(90),
        Command::lower("source", "rate", Rate::kbit(200)).and("to", "node").and("flow", 7),
    );
    net.command_at(ms(95), Command::set("source", "to", "nowhere").and("flow", 8));
    net.command_at(ms(170), Command::set("source", "interval", secs(1)));
    let (report, arrivals) = (run(net), arrivals.take());
    assert_eq!(times(&arrivals), [0, 60, 80, 110, 150].map(ms));
    assert_eq!(
        arrivals.iter().map(|(_, packet)| packet.flow()).collect::<Vec<_>>(),
        [0, 0, 0, 7, 7]
    );
    assert_eq!(report.steering()[0].action(), "set source {rate: 400kbit/s}");
    assert_mentions(report.steering()[2].refusal().unwrap(), &["to: no node is named `nowhere`"]);
}

#[test]
fn a_hosts_rate_is_shared_among_its_sources_as_before() {
    let mut net = Network::builder();
    let messages = Traffic::poisson(ms(3)).to("b");
    net.add(
        "a",
        Host::new()
            .traffic(Traffic::poisson(ms(1)).to("b"))
            .messages(messages, |p| Message::new(p).measure("m")),
    );
    net.add("b", Host::new());
    net.link("a", "b", Interface::default());
    net.command_at(Time::ZERO, Command::set("a", "rate", Rate::mbit(32)));
    let report = net.build().unwrap().run(Clock::fast(), secs(10)).unwrap();
    assert_near(report.delivered() as f64, 40_000.0, 800.0);
    assert_near(report.measure("m").unwrap().summary().count() as f64, 10_000.0, 400.0);
}

#[test]
fn values_can_be_relative_and_keys_can_be_parts() {
    let restrict = Restrict::rate(Rate::mbit(8)).queue_packets(10).discipline(Discipline::codel());
    let mut net = line(Traffic::burst(1), restrict).0;
    net.chain().node("sink").named("wan", Channel::new()).node("source");
    let mut network = net.build().unwrap();
    let mut apply = |node: &str, settings: &str| {
        let outcome = network.apply(Command::new(node, settings.parse().unwrap()));
        outcome.map_or_else(
            |error| error.to_string(),
            |()| network.settings(node).unwrap().to_string(),
        )
    };
    let cases = [
        ("node", "{queue.packets: {times: 2.5}}", "queue: {packets: 25, discipline: codel}"),
        ("node", "{rate: {times: 10, max: 20Mbit/s}, queue.target: 9ms}", "rate: 20Mbit/s"),
        ("node", "{rate: {minus: 1Gbit/s}}", "rate: it must be above zero"),
        ("node", "{rate: {plus: 5ms}}", "rate.plus: `5ms` is not a rate"),
        ("node", "{pps: {times: 2}}", "pps: it has no value now"),
        ("node", "{queue: {times: 2}}", "not one quantity"),
        ("wan", "{delay: {plus: 5ms}, loss: {plus: 60%}}", "delay: 5ms, loss: 60%"),
        ("wan", "{delay: {times: 3}, loss: {times: 2}}", "delay: 15ms, loss: 100%"),
        ("source", "{rate: 1Mbit/s}", "no mean rate"),
        ("sink", "{signal: go}", "no actor"),
    ];
    for (node, settings, expected) in cases {
        assert_mentions(apply(node, settings), &[expected]);
    }
}

#[test]
fn an_actor_hears_signals_in_order() {
    struct Listener(Box<dyn Fn((Time, String)) + Send + Sync>);
    #[async_trait]
    impl Actor for Listener {
        async fn run(&mut self, ctx: &ActorContext) {
            for _ in 0..2 {
                let signal = ctx.signal().await;
                self.0((ctx.now(), signal));
            }
        }
    }
    let (mut net, log) = (Network::builder(), Log::new());
    net.chain()
        .node(Endpoint::new().traffic(Traffic::every(ms(5)).count(3)))
        .named("sink", sink().0);
    net.add("ear", Endpoint::new().actor(Listener(Box::new(log.writer()))));
    net.constraint("c", Monitor::new("sink", Watch::PacketsIn), |r| r.value() < 2.0);
    net.rule(
        "r",
        Rule::when(["c"])
            .repeat()
            .then(Command::signal("ear", "one"))
            .then(Command::signal("ear", "two")),
    );
    let report = run(net);
    assert_eq!(log.take(), ["one", "two"].map(|name| (ms(5), name.to_owned())));
    assert_mentions(report.steering()[2].refusal().unwrap(), &["its actor has returned"]);
}

#[test]
fn a_new_interval_takes_hold_whatever_the_source_was_waiting_for() {
    let sent = |traffic: Traffic, changes: &[(u64, Time)]| {
        let (mut net, arrivals) = line(traffic, Gather::new());
        changes.iter().for_each(|&(at, gap)| {
            _ = net.command_at(ms(at), Command::set("source", "interval", gap))
        });
        (run(net).time(), arrivals.take().len())
    };
    let slow = || Traffic::every(secs(10)).stop(secs(5));
    assert_eq!(sent(slow(), &[(1000, ms(10))]), (ms(4999), 401));
    assert_eq!(sent(slow().on_off(secs(1), secs(1)), &[(1000, ms(10))]).1, 200);
    assert_eq!(sent(Traffic::every(ms(1)).count(10), &[(2, secs(8000)), (3, ms(1))]).1, 10);
    assert!(sent(Traffic::every(ms(10)).count(10), &[(5, secs(8000)), (6, ms(10))]).0 < ms(100));
}
