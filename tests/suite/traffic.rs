use wirepace::*;

use crate::support::{assert_mentions, assert_near, assert_share, line, through, times};

fn sent(traffic: Traffic) -> Vec<(Time, Packet)> {
    through(traffic, Gather::new())
}

#[test]
fn constant_traffic_keeps_to_its_start_stop_and_count() {
    let constant = || Traffic::every(ms(10)).start(ms(5));
    assert_eq!(times(&sent(constant().count(3))), [5, 15, 25].map(ms));
    assert_eq!(times(&sent(constant().stop(ms(25)))), [5, 15].map(ms));
    assert!(sent(constant().count(0)).is_empty());
    assert_eq!(times(&sent(Traffic::burst(3).start(ms(1)))), [ms(1); 3]);
}

#[test]
fn poisson_counts_have_a_variance_equal_to_their_mean() {
    let mut counts = [0.0; 10_000];
    for time in times(&sent(Traffic::poisson(ms(100)).stop(secs(10_000)))) {
        counts[time.as_secs_f64() as usize] += 1.0;
    }
    let mean = counts.iter().sum::<f64>() / 1e4;
    assert_near(mean, 10.0, 0.13);
    assert_near(counts.iter().map(|count| (count - mean).powi(2)).sum::<f64>() / 1e4, 10.0, 0.6);
}

#[test]
fn on_off_traffic_is_silent_in_between_and_has_its_mean_rate() {
    let fixed = sent(Traffic::every(ms(10)).on_off(ms(25), ms(100)).count(6));
    assert_eq!(times(&fixed), [0, 10, 20, 130, 140, 250].map(ms));

    let (on, off) = (Distribution::exponential(ms(10)), Distribution::exponential(ms(30)));
    let random = sent(Traffic::poisson(ms(4)).on_off(on, off).stop(secs(1000)));
    assert_near(random.len() as f64, 250_000.0 / 4.0, 2000.0);
}

#[test]
fn sizes_can_be_drawn() {
    let packets = sent(Traffic::burst(30_000).size(Distribution::uniform(bytes(10), bytes(12))));
    for size in 10..=12 {
        assert_share(
            packets.iter().filter(|(_, p)| p.size() == bytes(size)).count(),
            30_000,
            1.0 / 3.0,
        );
    }
}

#[test]
fn a_closure_supplies_packets_at_their_time_until_it_has_none() {
    let supply = |now, _: &mut Rng| {
        (now < ms(3)).then(|| Packet::new(bytes(1)).with_value(now).with_flow(9))
    };
    let packets = sent(Traffic::every(ms(1)).packets(supply));
    assert_eq!(packets.len(), 3);
    assert!(
        packets.iter().all(|(time, packet)| packet.value() == Some(time) && packet.flow() == 9)
    );
}

#[test]
fn senseless_traffic_is_refused() {
    let cases = [
        (Traffic::poisson(Time::ZERO), "`count` is needed"),
        (Traffic::every(Distribution::uniform(ms(2), ms(1))), "`min` is above `max`"),
        (Traffic::every(Distribution::pareto(ms(1), f64::NAN)), "`alpha`"),
        (Traffic::burst(1).size(bytes(1 << 32)), "under 4GiB"),
        (Traffic::every(ms(1)).on_off(Time::ZERO, ms(1)), "above zero"),
        (Traffic::every(ms(1)).start(ms(2)).stop(ms(1)), "before `start`"),
        (Traffic::every(ms(1)).to("nobody"), "`nobody`"),
    ];
    for (traffic, cause) in cases {
        assert_mentions(line(traffic, Gather::new()).0.build().unwrap_err(), &[cause]);
    }
}

#[test]
fn a_random_interval_comes_before_the_first_packet_too_unless_a_start_is_given() {
    let first = |traffic: Traffic| sent(traffic.count(1))[0].0;
    assert_eq!(first(Traffic::every(ms(5))), Time::ZERO);
    assert_eq!(first(Traffic::poisson(ms(5)).start(Time::ZERO)), Time::ZERO);
    assert_eq!(first(Traffic::poisson(ms(5)).start(ms(2))), ms(2));

    let sources = (0..4000).map(|_| Traffic::poisson(ms(5)).count(1));
    let ((sink, arrivals), mut net) = (crate::support::sink(), Network::builder());
    net.chain().node(sources.fold(Endpoint::new(), Endpoint::traffic)).node(sink);
    crate::support::run(net);
    let early = arrivals.take().iter().filter(|(time, _)| *time < ms(5)).count();
    crate::support::assert_share(early, 4000, 1.0 - (-1.0_f64).exp());
}
