//! Random networks under random commands, sound or not, still keep the guarantees.

use proptest::prelude::{ProptestConfig, prop_assert_eq, proptest};
use proptest::test_runner::RngSeed;
use wirepace::*;

use crate::random_network::{fabric, mesh};
use crate::support::Log;

/// A kind of node, a key, and values for it, each after a bar.
const SETTINGS: [(&str, &str, &str); 27] = [
    ("restrict", "rate", "none|1kbit|3Mbit|9Tbit|0bit|{times: 0.5}|{plus: 1Mbit}"),
    ("restrict", "pps", "none|500|1e9|0"),
    ("restrict", "service", "none|packet|0s|{exponential: 1ms}"),
    ("restrict", "burst", "none|0|1B|9kB"),
    ("restrict", "trace", "none|[1]|[0, 3, 3]|[]"),
    ("restrict", "release", "start|end"),
    (
        "restrict",
        "queue",
        "none|{packets: 0}|{bytes: 2kB}|{discipline: codel, target: 1us}|{packets: 3, discipline: fq_codel}",
    ),
    ("restrict", "queue.discipline", "head_drop|red|pie|tail_drop|fq_codel"),
    ("channel", "delay", "0s|none|9ms|{pareto: {min: 1us, alpha: 2}}|{times: 3}|-1s"),
    ("channel", "loss", "none|100%|30%|2"),
    ("channel", "duplicate", "none|20%"),
    ("channel", "keep_order", "true|false"),
    ("channel", "reorder", "none|{early: 1s, probability: 50%}"),
    ("channel", "netem", "none|limit 1 delay 2ms|rate 1mbit loss gemodel 5%|slot 1ms"),
    ("scatter", "by", "round_robin|flow_hash|destination"),
    ("endpoint", "interval", "0s|1us|{exponential: 5ms}"),
    ("endpoint", "size", "0|64kB|5GB"),
    ("endpoint", "rate", "{times: 2}|1Mbit|0bit"),
    ("interface", "bandwidth", "100kbit|1Tbit|0bit|{times: 0.25}"),
    ("interface", "mtu", "100B|9000B|0"),
    (
        "interface",
        "buffer",
        "none|{packets: 0}|{packets: 4, discipline: fq_codel}|{bytes: 1kB, discipline: head_drop}",
    ),
    ("subnet", "bandwidth", "1Mbit|1Gbit"),
    ("switch", "delay", "none|1ms"),
    ("flow", "mode", "packets|inelastic|elastic"),
    ("flow", "rate", "0bit|4Mbit|1Gbit"),
    ("host", "cores", "1|5|0"),
    ("host", "interrupt_delay", "0s|2ms"),
];

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.below(items.len() as u64) as usize]
}

fn commanded(seed: u64) -> Builder {
    let describe = if seed.is_multiple_of(3) { mesh } else { fabric };
    let (mut net, outline, mut rng) =
        (describe(seed), describe(seed).check().unwrap(), Rng::new(!seed));
    let nodes: Vec<_> = outline.nodes().collect();
    for _ in 0..60 {
        let (name, kind, _) = pick(&mut rng, &nodes);
        let own = SETTINGS.into_iter().filter(|&(of, ..)| of == kind);
        let (_, key, values) =
            pick(&mut rng, &Vec::from_iter(own.chain([("", "up", "true|true|false")])));
        let value: Value = pick(&mut rng, &Vec::from_iter(values.split('|'))).parse().unwrap();
        net.command_at(us(rng.below(60_000)), Command::set(name, key, value));
    }
    net
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn order_repeatability_and_conservation_hold(seed in 0..u64::MAX) {
        let report = commanded(seed).build()?.run(Clock::fast(), None)?;
        prop_assert_eq!(report.created(), report.delivered() + report.dropped());
        prop_assert_eq!(report.nodes().filter_map(|(_, node)| node.backlog()).map(Backlog::packets).sum::<u64>(), 0);
        let count = |name| report.measure(name).map_or(0, |measure| measure.summary().count());
        prop_assert_eq!(count("delivered") + count("lost"), 30 * report.flows().len() as u64);

        let (mut net, times) = (commanded(seed).queue_tuning(QueueTuning::new().bucket_count(2)), Log::new());
        let write = times.writer();
        net.on_any_transfer(move |transfer| write(transfer.time));
        let mut stepped = net.build()?;
        while stepped.step()? == Step::Ran {}
        prop_assert_eq!((stepped.report(), times.take().is_sorted()), (report, true));
    }
}
