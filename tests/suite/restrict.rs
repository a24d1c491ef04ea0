use wirepace::*;

use crate::support::{assert_near, line, run, through, times};

fn slow_link() -> Restrict {
    Restrict::rate(Rate::bytes_per_sec(1000))
}

#[test]
fn six_packets_into_a_two_packet_queue() {
    for (release, expected) in [(Release::Start, [0, 1, 2]), (Release::End, [1, 2, 3])] {
        for limited in [slow_link().queue_bytes(bytes(2000)), slow_link().queue_packets(2)] {
            let (net, arrivals) = line(Traffic::burst(6), limited.release(release));
            assert_eq!(run(net)["node"].dropped(DropReason::QUEUE_FULL), 3);
            assert_eq!(times(&arrivals.take()), expected.map(secs));
        }
    }
}

#[test]
fn fractions_of_a_nanosecond_do_not_drift() {
    let small = Traffic::burst(100_000).size(bytes(64));
    let arrivals = through(small, Restrict::rate(Rate::gbit(100)));
    assert_eq!(arrivals.last().unwrap().0, us(512));
    for (count, (time, _)) in (1_u64..).zip(&arrivals) {
        assert_eq!(*time, ns((count * 512).div_ceil(100)));
    }
    let thirds = through(Traffic::burst(3000), Restrict::pps(PacketRate::per_sec(3)));
    assert_eq!(thirds.last().unwrap().0, secs(1000));
}

#[test]
fn service_takes_the_longer_of_the_two_limits() {
    let mut sizes = [100, 2000, 100].into_iter();
    let traffic = Traffic::burst(3).packets(move |_, _| Some(Packet::new(bytes(sizes.next()?))));
    let arrivals = through(traffic, slow_link().and_pps(PacketRate::per_sec(2)));
    assert_eq!(times(&arrivals), [500, 2500, 3000].map(ms));
}

#[test]
fn a_packet_that_arrives_as_another_leaves_finds_room() {
    let at_line_rate = through(Traffic::every(secs(1)).count(5), slow_link().queue_packets(0));
    assert_eq!(times(&at_line_rate), [1, 2, 3, 4, 5].map(secs));

    // These arrivals were scheduled before the departure that they tie with.
    let mut network = line(Traffic::burst(2), slow_link().queue_packets(1)).0.build().unwrap();
    let source = network.find_as::<Endpoint>("source").unwrap();
    (0..2).for_each(|_| network.send_at(secs(1), source, Packet::new(bytes(1000))));
    assert_eq!(network.run(Clock::fast(), None).unwrap().delivered(), 3);
}

#[test]
fn the_backlog_leaves_out_the_packet_in_service() {
    let mut network = line(Traffic::burst(5), slow_link()).0.build().unwrap();
    let report = network.run(Clock::fast(), ms(1500)).unwrap();
    assert_eq!(report["node"].backlog(), Some(Backlog::new(3, bytes(3000))));
    assert_eq!((report.delivered(), report.in_flight()), (1, 4));
}

#[test]
fn poisson_traffic_waits_as_an_md1_queue_should() {
    // Service 1 ms at load 0.5: the mean wait is load / (2 (1 - load)) services.
    let (net, _) = line(Traffic::poisson(ms(2)).count(200_000), Restrict::rate(Rate::mbit(8)));
    assert_near(run(net)["sink"].latency().unwrap().mean().as_secs_f64(), 1.5e-3, 0.02e-3);
}

#[test]
fn rounding_drops_nothing_between_equal_links() {
    let mut net = Network::builder();
    net.chain()
        .node(Endpoint::new().traffic(Traffic::burst(10_000).size(bytes(64))))
        .node(Restrict::rate(Rate::gbit(100)))
        .node(Restrict::rate(Rate::gbit(100)).queue_packets(0))
        .node(Endpoint::new());
    assert_eq!(run(net).delivered(), 10_000);

    let a_nanosecond_early = Traffic::every(secs(1) - ns(1)).count(2);
    assert_eq!(through(a_nanosecond_early, slow_link().queue_packets(0)).len(), 1);
}
