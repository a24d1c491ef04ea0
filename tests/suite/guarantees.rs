//! The guarantees on the crate's front page. Honest pacing is in `pacing`, and bad input is in
//! `units`, `builder`, `scenario` and `cli`.

use std::collections::BTreeMap;

use proptest::prelude::{ProptestConfig, any, prop_assert, prop_assert_eq, proptest};
use wirepace::*;

use crate::queue::any_tuning;
use crate::random_network::{fabric, mesh, tree};
use crate::support::{Log, line, run, times};

#[test]
fn ties_run_in_the_order_they_were_scheduled_and_nothing_runs_in_the_past() {
    let (mut network, log, mut rng) =
        (Network::builder().build().unwrap(), Log::new(), Rng::new(1));
    for serial in 0..5000 {
        let write = log.writer();
        network.at(ms(rng.below(20)), move |network| {
            write((network.now(), serial));
            network.at(Time::ZERO, move |network| write((network.now(), 5000 + serial)));
        });
    }
    network.run(Clock::fast(), None).unwrap();
    let ran = log.take();
    assert!(ran.len() == 10_000 && ran.is_sorted());
}

#[test]
fn the_digest_ignores_the_order_of_ties_and_not_a_nanosecond() {
    let digest = |order: [usize; 2], delay: Time| {
        let mut net = Network::builder();
        net.add("sink", Endpoint::new());
        for source in order {
            let traffic =
                Traffic::every(ms(1)).size(bytes(100 + source as u64)).flow(source as u32);
            let endpoint = Endpoint::new().traffic(traffic.count(10));
            let chain = net.chain().named(["a", "b"][source], endpoint);
            chain.node(Channel::new().delay(delay)).node("sink");
        }
        run(net).digest()
    };
    assert_eq!(digest([0, 1], ms(3)), digest([1, 0], ms(3)));
    assert_ne!(digest([0, 1], ms(3)), digest([0, 1], ms(3) + ns(1)));
}

#[test]
fn a_new_named_node_disturbs_no_others_draws() {
    let arrivals = |seed, with_neighbour| {
        let noisy = || Channel::new().delay(Delay::exponential(ms(3))).loss(0.2);
        let (mut net, arrivals) = line(Traffic::poisson(ms(1)).count(500), noisy());
        if with_neighbour {
            let source = Endpoint::new().traffic(Traffic::poisson(ms(1)).count(500));
            net.chain().named("a", source).named("b", noisy()).named("c", Endpoint::new());
        }
        let report = run(net.seed(seed));
        assert!(report.node("c").is_none_or(|c| c.latency() != report["sink"].latency()));
        times(&arrivals.take())
    };
    assert_eq!(arrivals(1, false), arrivals(1, true));
    assert_ne!(arrivals(1, false), arrivals(2, false));
}

/// All that callbacks see, by node, and the report.
fn watched(mut net: Builder) -> (BTreeMap<String, Vec<String>>, Report) {
    let log = Log::new();
    let (transfer, drop) = (log.writer(), log.writer());
    net.on_any_transfer(move |t| {
        transfer((format!("{}>{}", t.from, t.to), format!("{} {}", t.time, t.packet.id())))
    });
    net.on_any_drop(move |d| {
        drop((d.node.to_owned(), format!("{} {} {}", d.time, d.packet.id(), d.reason)))
    });
    let report = run(net);
    let mut by_node: BTreeMap<_, Vec<_>> = BTreeMap::new();
    log.take().into_iter().for_each(|(node, seen)| by_node.entry(node).or_default().push(seen));
    (by_node, report)
}

/// The built-in nodes may order a tie between two branches otherwise than the plain ones do, so
/// the seeds are fixed: random nanoseconds all but never tie, but some day one would.
#[test]
fn the_built_in_nodes_do_what_plain_ones_do() {
    let one_heap = QueueTuning::new().bucket_width(ns(1)).bucket_count(1);
    for seed in 0..150 {
        let (expected, plain) = watched(tree(seed, true).queue_tuning(one_heap));
        let (seen, built_in) = watched(tree(seed, false));
        assert_eq!(seen, expected, "seed {seed}");
        assert_eq!((built_in.digest(), built_in.time()), (plain.digest(), plain.time()));
        assert_eq!(run(tree(seed, false)), built_in, "callbacks must change nothing");
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn a_report_is_the_same_under_any_clock_and_tuning(seed in any::<u64>(), tuning in any_tuning(), has_devices in any::<bool>()) {
        let mesh = if has_devices { fabric } else { mesh };
        let expected = run(mesh(seed));
        prop_assert_eq!(&run(mesh(seed).queue_tuning(tuning)), &expected);
        prop_assert_eq!(&mesh(seed).build()?.run(Clock::paced_at(50.0), None)?, &expected);

        // Callbacks turn off the shortcuts for hops.
        prop_assert_eq!(&watched(mesh(seed)).1, &expected);

        let mut stepped = mesh(seed).build()?;
        stepped.before_event(|_| {});
        while stepped.step()? == Step::Ran {}
        prop_assert_eq!(&stepped.report(), &expected);

        let asked = mesh(seed).build()?.spawn(Clock::stepped(), None);
        asked.handle().step(7);
        asked.handle().step(u64::MAX);
        prop_assert_eq!(&asked.wait()?, &expected);

        let mut resumed = mesh(seed).build()?;
        for third in 1..3 {
            resumed.run(Clock::fast(), ns(expected.time().as_nanos() * third / 3))?;
        }
        prop_assert_eq!(&resumed.run(Clock::fast(), None)?, &expected);
    }

    #[test]
    fn every_message_is_delivered_or_lost_once_and_no_frame_is_left(seed in any::<u64>()) {
        let report = run(fabric(seed));
        let count = |name| report.measure(name).map_or(0, |measure| measure.summary().count());
        let hosts = report.flows().len() as u64;
        prop_assert_eq!((count("delivered") + count("lost"), count("waited")), (30 * hosts, count("delivered")));
        prop_assert_eq!(report.created(), report.delivered() + report.dropped());
    }

    #[test]
    fn every_packet_is_delivered_dropped_or_in_flight(seed in any::<u64>(), pause in 0..100_u64) {
        let (mut net, log) = (mesh(seed), Log::new());
        let write = log.writer();
        net.on_any_drop(move |_| write(()));
        let mut network = net.build()?;
        let outline = network.outline().to_string();
        let is = |name: &str, words: &[&str]| outline.lines().any(|line| {
            line.starts_with(&format!("{name}: ")) && words.iter().any(|word| line.contains(word))
        });

        let dropped = |node: &NodeReport| node.drops().map(|(_, count)| count).sum::<u64>();
        let midway = network.run(Clock::fast(), ms(pause))?;
        let queued: u64 = midway.nodes().filter_map(|(_, node)| node.backlog()).map(Backlog::packets).sum();
        // A node holds what it took in and has not yet passed on, so those must add up too.
        if !outline.contains("broadcast") && !outline.contains("duplicate") {
            let relays = midway.nodes().filter(|(name, _)| !is(name, &["endpoint"]));
            let held = relays.map(|(_, node)| node.packets_in() - node.packets_out() - dropped(node));
            prop_assert_eq!(held.sum::<u64>(), midway.in_flight());
        }
        prop_assert!(queued <= midway.in_flight());

        let end = network.run(Clock::fast(), None)?;
        let total = |count: fn(&NodeReport) -> u64| end.nodes().map(|(_, node)| count(node)).sum::<u64>();
        prop_assert_eq!(end.created(), end.delivered() + end.dropped());
        prop_assert_eq!(end.delivered(), total(|node| node.latency().map_or(0, Histogram::count)));
        prop_assert_eq!((end.dropped(), end.dropped()), (total(dropped), log.take().len() as u64));
        for (name, node) in end.nodes() {
            if !is(name, &["endpoint", "broadcast", "duplicate"]) {
                prop_assert_eq!(node.packets_in(), node.packets_out() + dropped(node), "{}", name);
            }
        }
    }
}
