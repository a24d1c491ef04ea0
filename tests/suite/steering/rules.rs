use wirepace::*;

use super::{outcomes, scripted};
use crate::support::{http_get, line, run, sample};

/// When `rule` fires, in ms. Packets of size 1 fail `a`, those of 2 `b`, and those of 3 both.
fn firings(sends: &[(u64, u64)], rule: Rule) -> Vec<u64> {
    let mut net = scripted(sends, Channel::new());
    for (name, bit) in [("a", 1), ("b", 2)] {
        net.constraint(name, Monitor::new("node", Watch::Size), move |r| {
            r.value() as u64 & bit == 0
        });
    }
    net.rule("r", rule.then(Command::up("node")));
    outcomes(&run(net)).into_iter().map(|(time, ..)| time).collect()
}

#[test]
fn a_rule_fires_when_a_constraint_starts_to_fail_unless_told_otherwise() {
    let (sends, rule) = ([(1, 1), (2, 1), (3, 4), (4, 1), (5, 1), (9, 1)], || Rule::when(["a"]));
    assert_eq!(firings(&sends, rule()), [1, 4]);
    assert_eq!(firings(&sends, rule().once()), [1]);
    assert_eq!(firings(&sends, rule().repeat()), [1, 2, 4, 5, 9]);
    assert_eq!(firings(&sends, rule().cooldown(ms(4))), [1, 5]);
    assert_eq!(firings(&sends, rule().repeat().cooldown(ms(3))), [1, 4, 9]);
}

#[test]
fn several_facts_count_at_one_instant_within_a_window_or_in_order() {
    let sends = [(1, 2), (10, 1), (12, 2), (20, 3), (21, 3), (30, 1), (30, 2), (50, 1), (90, 2)];
    let both = || Rule::when(["a", "b"]);
    assert_eq!(firings(&sends, both()), [20, 30]);
    assert_eq!(firings(&sends, both().within(ms(2))), [12, 20, 30]);
    assert_eq!(firings(&sends, both().in_order()), [12, 20, 30, 90]);
    assert_eq!(firings(&sends, Rule::when(["b", "a"]).in_order().within(ms(8))), [20]);
    let thrice = Rule::when(["a"; 3]).in_order().within(ms(10)).repeat();
    assert_eq!(firings(&sends, thrice), [30]);
}

#[test]
fn a_rule_on_a_tag_works_on_each_node_apart() {
    let mut net = Network::builder();
    for (name, sends) in [("x", [(1, 1), (5, 2)]), ("y", [(1, 2), (7, 3)]), ("z", [(8, 3), (9, 3)])]
    {
        let send =
            |source: Endpoint, (time, size)| source.send_at(ms(time), Packet::new(bytes(size)));
        net.chain()
            .node(sends.into_iter().fold(Endpoint::new(), send))
            .named(name, Channel::new())
            .node(Endpoint::new());
        net.tag("all", name);
    }
    for (name, bit) in [("a", 1), ("b", 2)] {
        net.constraint(name, Monitor::new("all", Watch::Size), move |r| {
            r.value() as u64 & bit == 0
        });
    }
    net.rule("cut", Rule::when(["a", "b"]).once().then(Action::set_here("up", false)));
    let report = run(net);
    let actions: Vec<_> =
        report.steering().iter().map(|record| (record.time(), record.action())).collect();
    assert_eq!(actions, [(ms(7), "set y {up: false}"), (ms(8), "set z {up: false}")]);
    assert_eq!(report["z"].dropped(DropReason::DOWN), 1);
}

#[test]
fn of_conflicting_actions_the_first_rules_stands_and_each_outcome_is_reported() {
    let mut net = scripted(&[(1, 1000), (1, 1000), (1, 1000)], Restrict::rate(Rate::mbit(8)));
    net.constraint("early", Monitor::new("source", Watch::PacketsOut), |r| r.value() != 3.0);
    net.constraint("late", Monitor::new("node", Watch::QueuePackets), |r| r.value() < 2.0);
    let rules = [
        ("double", "late", Command::scale("node", "rate", 2.0).and("queue.packets", 1)),
        ("halve", "early", Command::scale("node", "rate", 0.5).and("up", false)),
        ("again", "early", Command::scale("node", "rate", 2.0)),
        ("whole", "early", Command::set("node", "queue", "none")),
        ("wrong", "early", Command::set("node", "pps", "fast")),
    ];
    for (name, constraint, command) in rules {
        net.rule(name, Rule::when([constraint]).then(command));
    }
    let mut network = net.build().unwrap();
    let address = serve(&mut network, 0).unwrap();
    let report = network.run(Clock::fast(), None).unwrap();
    let expected = [
        ("double", "applied"),
        ("halve", "conflict"),
        ("again", "duplicate"),
        ("whole", "conflict"),
        ("wrong", "refused"),
    ];
    assert_eq!(outcomes(&report), expected.map(|(rule, outcome)| (1, rule, outcome)));
    assert_eq!(report.steering()[1].outcome(), &Outcome::Conflict("double".into()));

    // The queue is now over its limit, and keeps what it has. The packet in service keeps its time.
    assert_eq!((report.steering()[0].held(), report.delivered(), report.time()), (3, 3, ms(3)));
    let metrics = http_get(address, "/metrics").unwrap();
    for (rule, outcome) in expected {
        let series =
            format!(r#"wirepace_steering_actions_total{{rule="{rule}",outcome="{outcome}"}}"#);
        assert_eq!(sample(&metrics, &series), Some(1.0));
    }
    assert_eq!(
        sample(&metrics, r#"wirepace_constraint_failures_total{constraint="early"}"#),
        Some(1.0)
    );
}

#[test]
fn rules_that_set_each_other_off_come_to_rest() {
    let mut net = scripted(&[(1, 1000)], Restrict::rate(Rate::mbit(8)));
    net.constraint("never", Monitor::new("node", Watch::Speed), |_| false);
    let faster = |r: &Reading| [Command::set("node", "rate", Rate::bit(r.value() as u64 + 1))];
    net.rule("more", Rule::when(["never"]).repeat().then_with(faster));
    assert_eq!(outcomes(&run(net)), [(0, "more", "applied"), (0, "more", "conflict")]);
}

#[test]
fn a_stop_ends_the_run_with_its_facts_and_it_can_be_run_on() {
    let (mut net, _) = line(Traffic::every(ms(1)).count(10), Channel::new());
    net.constraint("few", Monitor::new("sink", Watch::PacketsIn), |r| r.value() < 4.0);
    net.rule("halt", Rule::when(["few"]).then(Action::stop()));
    let mut network = net.build().unwrap();
    let report = network.run(Clock::fast(), secs(1)).unwrap();
    let fact = &report.stopped_by().unwrap().facts()[0];
    assert_eq!(
        (report.time(), fact.node(), fact.value()),
        (ms(3), Some("sink"), &Observed::Number(4.0))
    );
    let report = network.run(Clock::fast(), None).unwrap();
    assert!(report.stopped_by().is_none() && report.delivered() == 10);
}

#[test]
fn endless_failures_fill_no_list() {
    let (mut net, _) = line(Traffic::every(us(1)).count(50_000), Channel::new());
    net.constraint("odd", Monitor::new("node", Watch::PacketsIn), |r| r.value() % 2.0 == 1.0);
    net.rule("note", Rule::when(["odd"]).then(Command::up("node")));
    let report = run(net);
    let (odd, records) = (report.constraint("odd").unwrap(), report.steering());
    assert_eq!((odd.checks(), odd.failures(), odd.facts().len()), (50_000, 25_000, 100));
    assert!(records.len() <= 10_000 && records.len() as u64 + report.steering_omitted() == 25_000);
    assert_eq!(
        [&records[0], &records[records.len() - 1]].map(CommandRecord::time),
        [us(1), us(49_999)]
    );
}

#[test]
fn a_rule_can_need_another_constraint_to_be_failing_still() {
    let sends = [(1, 1), (2, 4), (3, 3), (4, 4), (5, 2), (6, 3)];
    assert_eq!(firings(&sends, Rule::when(["b"]).while_failing("a").repeat()), [3, 6]);
}

#[test]
fn one_quantity_in_two_spellings_is_no_conflict_and_a_later_command_lifts_a_claim() {
    let mut net = scripted(&[], Restrict::rate(Rate::mbit(1)));
    net.constraint("fast", Monitor::new("node", Watch::Speed), |r| r.value() > 1e6);
    for (name, rate) in [("one", "4Mbit/s"), ("other", "0.5 MB/s")] {
        net.rule(name, Rule::when(["fast"]).then(Command::set("node", "rate", rate)));
    }
    net.command_at(Time::ZERO, Command::set("node", "rate", Rate::kbit(1)));
    let round = [(0, "one", "applied"), (0, "other", "duplicate")];
    assert_eq!(outcomes(&run(net)), [&round[..], &[(0, "timeline", "applied")], &round].concat());
}
