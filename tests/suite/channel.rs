//! Each random model against its theory.

use std::collections::HashMap;

use wirepace::*;

use crate::support::{assert_near, assert_share, ids, line, run, through, times};

const COUNT: usize = 50_000;

fn stream() -> Traffic {
    Traffic::every(us(100)).count(COUNT as u64)
}

/// In milliseconds, in the order of sending.
fn delays(channel: Channel) -> Vec<f64> {
    let mut arrivals = through(stream(), channel);
    assert_eq!(arrivals.len(), COUNT, "delay alone never drops a packet");
    arrivals.sort_by_key(|(_, packet)| packet.id());
    arrivals.iter().map(|(time, packet)| (*time - packet.sent()).as_secs_f64() * 1e3).collect()
}

/// The Kolmogorov-Smirnov test, at a level of 0.1%.
#[track_caller]
fn assert_distributed(delay: Delay, cumulative: impl Fn(f64) -> f64) {
    let mut sample = delays(Channel::new().delay(delay));
    sample.sort_by(f64::total_cmp);
    let gaps = sample
        .iter()
        .enumerate()
        .map(|(rank, &x)| (cumulative(x) - rank as f64 / COUNT as f64).abs());
    assert_near(gaps.fold(0.0, f64::max), 0.0, 1.95 / (COUNT as f64).sqrt());
}

#[test]
fn delays_follow_their_distributions() {
    assert!(delays(Channel::new().delay(Delay::fixed(ms(7)))).iter().all(|&delay| delay == 7.0));
    assert_distributed(Delay::uniform(ms(10), ms(30)), |x| (x - 10.0) / 20.0);
    assert_distributed(Delay::exponential(ms(5)), |x| 1.0 - (-x / 5.0).exp());
    assert_distributed(Delay::pareto(ms(2), 1.5), |x| 1.0 - (2.0 / x).powf(1.5));
    assert_distributed(Delay::normal(ms(20), ms(2)), |x| {
        0.5 * libm::erfc((20.0 - x) / 8_f64.sqrt())
    });
}

#[test]
fn delays_add_up_and_only_their_sum_is_held_at_zero() {
    let jitter = || Delay::normal(Time::ZERO, ms(1));
    let around =
        delays(Channel::new().delay(ms(10)).delay(jitter()).delay(Delay::with(|_, _, _| ms(5))));
    assert_share(around.iter().filter(|&&delay| delay < 15.0).count(), COUNT, 0.5);
    let alone = delays(Channel::new().delay(jitter()));
    assert_share(alone.iter().filter(|&&delay| delay == 0.0).count(), COUNT, 0.5);
}

#[test]
fn packets_overtake_unless_order_is_kept() {
    let jittery = || Channel::new().delay(Delay::normal(us(50), us(300)));
    assert!(!ids(&through(stream(), jittery())).is_sorted());
    assert!(ids(&through(stream(), jittery().keep_order(true))).into_iter().eq(1..=COUNT as u64));

    // The second packet has no delay, and enters at the very instant that the first is due.
    let first_only = Delay::with(|packet, _, _| if packet.id() == 1 { ms(1) } else { Time::ZERO });
    let (net, arrivals) =
        line(Traffic::burst(1), Channel::new().delay(first_only).keep_order(true));
    let mut network = net.build().unwrap();
    network.send_at(ms(1), network.find_as::<Endpoint>("source").unwrap(), Packet::new(bytes(1)));
    network.run(Clock::fast(), None).unwrap();
    assert_eq!(ids(&arrivals.take()), [1, 2]);
}

/// For each packet, whether it was lost.
fn losses(channel: Channel) -> Vec<bool> {
    let mut lost = vec![true; COUNT];
    ids(&through(stream(), channel)).into_iter().for_each(|id| lost[id as usize - 1] = false);
    lost
}

fn count(flags: &[bool]) -> usize {
    flags.iter().filter(|&&flag| flag).count()
}

/// Holds the share of set flags that are followed by another.
#[track_caller]
fn assert_repeats(flags: &[bool], probability: f64) {
    assert_share(
        flags.windows(2).filter(|pair| pair[0] && pair[1]).count(),
        count(flags),
        probability,
    );
}

#[test]
fn random_loss_is_independent_and_composes() {
    let lost = losses(Channel::new().loss(0.1));
    assert_share(count(&lost), COUNT, 0.1);
    assert_repeats(&lost, 0.1);
    assert_share(count(&losses(Channel::new().loss(0.1).loss(0.2))), COUNT, 1.0 - 0.9 * 0.8);
    assert_eq!(count(&losses(Channel::new().loss(0.0))), 0);
    assert_eq!(count(&losses(Channel::new().loss(1.0))), COUNT);
}

#[test]
fn gilbert_elliott_loss_has_its_rate_and_its_bursts() {
    // Bad for 0.05 / (0.05 + 0.2) of the packets. Bursts widen the spread, hence the tolerances.
    let lost = losses(Channel::new().loss(Loss::gilbert_elliott(0.05, 0.2, 0.0, 1.0)));
    assert_near(count(&lost) as f64 / COUNT as f64, 0.2, 0.02);
    assert_repeats(&lost, 0.8);
    assert!(!lost[0], "it starts in the good state");

    let lost = losses(Channel::new().loss(Loss::gilbert_elliott(0.05, 0.2, 0.01, 0.5)));
    assert_near(count(&lost) as f64 / COUNT as f64, 0.8 * 0.01 + 0.2 * 0.5, 0.012);
}

/// For each packet, whether it left early.
fn early(reorder: Reorder) -> Vec<bool> {
    let delays = delays(Channel::new().delay(ms(10)).reorder(reorder));
    assert!(delays.iter().all(|&delay| delay == 10.0 || delay == 6.0));
    delays.into_iter().map(|delay| delay < 10.0).collect()
}

#[test]
fn reordering_has_its_share_its_correlation_and_its_gap() {
    assert_share(count(&early(Reorder::early(ms(4), 0.25))), COUNT, 0.25);

    let runs = early(Reorder::early(ms(4), 0.25).correlation(0.6));
    assert_near(count(&runs) as f64 / COUNT as f64, 0.25, 0.016);
    assert_repeats(&runs, 0.6 + 0.4 * 0.25);

    let fifths = early(Reorder::early(ms(4), 1.0).gap(5));
    assert!(fifths.iter().enumerate().all(|(index, &early)| early == (index % 5 == 4)));
    // Four packets sit out, and then it takes two tries on average.
    assert_near(
        count(&early(Reorder::early(ms(4), 0.5).gap(5))) as f64 / COUNT as f64,
        1.0 / 6.0,
        0.002,
    );

    let chosen = early(Reorder::with(|packet, _, _| ms(4) * u64::from(packet.id() == 3)));
    assert_eq!((count(&chosen), chosen[2]), (1, true));
}

#[test]
fn no_packet_leaves_before_it_enters() {
    let channel = Channel::new().delay(ms(1)).reorder(Reorder::early(secs(1), 1.0));
    assert_eq!(times(&through(Traffic::burst(1).start(secs(5)), channel)), [secs(5)]);
}

#[test]
fn a_duplicate_keeps_its_id_and_is_accounted_for() {
    let (net, arrivals) = line(stream(), Channel::new().delay(ms(1)).duplicate(0.2));
    let report = run(net);
    let copies = ids(&arrivals.take()).windows(2).filter(|pair| pair[0] == pair[1]).count();
    assert_share(copies, COUNT, 0.2);
    assert_eq!((report.created(), report.in_flight()), ((COUNT + copies) as u64, 0));
}

#[test]
fn corruption_flips_one_bit_of_its_own_copy() {
    let original = Packet::from_bytes([0; 8]);
    let copy = original.clone();
    let (net, arrivals) =
        line(stream().packets(move |_, _| Some(copy.clone())), Channel::new().corrupt(0.3));
    let corrupted = run(net)["sink"].corrupted();
    assert_share(corrupted as usize, COUNT, 0.3);

    let mut seen = 0;
    for (_, packet) in arrivals.take() {
        let bits = u64::from_le_bytes(packet.bytes().unwrap().try_into().unwrap());
        assert_eq!(bits.count_ones(), u32::from(packet.is_corrupted()));
        seen |= bits;
    }
    assert_eq!(seen, u64::MAX);
    assert_eq!(original.bytes(), Some(&[0; 8][..]));
}

#[test]
fn one_model_does_not_disturb_anothers_draws() {
    let jittery = || Channel::new().delay(Delay::exponential(ms(5)));
    let by_id = |channel| {
        through(stream(), channel).iter().map(|(t, p)| (p.id(), *t)).collect::<HashMap<_, _>>()
    };
    let (clean, lossy) = (by_id(jittery()), by_id(jittery().loss(0.3).corrupt(0.1)));
    assert!(lossy.len() < clean.len() && lossy.iter().all(|(id, time)| clean[id] == *time));
    assert_eq!(losses(jittery().loss(0.3)), losses(Channel::new().loss(0.3)));
}

/// Results that users keep depend on these numbers. A dependency's new version must not move them.
#[test]
fn a_seed_gives_the_same_draws_in_every_release() {
    let first = |delay: Delay| {
        let arrivals = through(Traffic::every(secs(1)).count(3), Channel::new().delay(delay));
        arrivals.iter().map(|(time, packet)| (*time - packet.sent()).as_nanos()).collect::<Vec<_>>()
    };
    let draws = [
        first(Delay::uniform(ms(1), ms(2))),
        first(Delay::normal(ms(20), ms(2))),
        first(Delay::exponential(ms(1))),
        first(Delay::pareto(ms(1), 2.0)),
    ];
    let expected = [
        [1_147_008, 1_355_919, 1_318_710],
        [18_473_503, 18_552_541, 18_361_405],
        [136_501, 1_396_294, 1_037_417],
        [1_070_633, 2_010_025, 1_679_857],
    ];
    assert_eq!(draws, expected);
    let every_model =
        Channel::new().delay(Delay::normal(ms(20), ms(2))).loss(0.1).duplicate(0.1).corrupt(0.1);
    let report = run(line(Traffic::poisson(ms(1)).count(10_000), every_model).0);
    // A change of the digest is a change of the model.
    assert_eq!((report.model_version(), report.digest()), (2, 14_729_287_730_795_453_214));
}
