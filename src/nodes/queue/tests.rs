//! Each discipline on its own: the test adds and takes packets, and advances the clock.

use super::{Discipline, Queue, QueuePolicy};
use crate::engine::Simulation;
use crate::graph::{Context, DropReason, Network, NodeRef, Packet, StepId};
use crate::nodes::Endpoint;
use crate::units::{Time, bytes, ms};

/// A queue, and a node that counts its drops.
struct Bench {
    queue: Queue,
    network: Network,
    node: NodeRef<Endpoint>,
}

impl Bench {
    fn new(discipline: Discipline, packets: u64) -> Self {
        let mut net = Network::builder();
        let (node, policy) = (
            net.add("node", Endpoint::new()),
            QueuePolicy { packets: Some(packets), size: None, discipline },
        );
        Self { queue: Queue::new(policy), network: net.build().unwrap(), node }
    }

    fn at<T>(&mut self, time: Time, work: impl FnOnce(&mut Queue, &mut Context) -> T) -> T {
        self.network.advance(time);
        self.network.with(self.node, |_, ctx| work(&mut self.queue, ctx))
    }

    fn offer(&mut self, time: Time, flows: impl IntoIterator<Item = u32>) {
        for flow in flows {
            self.at(time, |queue, ctx| {
                queue.offer(Packet::new(bytes(1514)).with_flow(flow).with_ecn(), StepId::NONE, ctx)
            });
        }
    }

    fn pop(&mut self, time: Time) -> Option<Packet> {
        Some(self.at(time, Queue::pop)?.packet)
    }

    fn drain(&mut self) -> Vec<u32> {
        std::iter::from_fn(|| Some(self.pop(Time::ZERO)?.flow())).collect()
    }

    fn dropped(&self, reason: DropReason) -> u64 {
        self.network.report()[self.node].dropped(reason)
    }

    /// Holds `length` packets in it, serves one each millisecond, and returns when the discipline dropped any.
    fn drop_times(&mut self, length: u64, millis: u64) -> Vec<u64> {
        let mut has_dropped = |now: &u64| {
            let before = self.dropped(DropReason::AQM);
            self.offer(ms(*now), (self.queue.backlog().packets()..length).map(|_| 0));
            self.pop(ms(*now));
            self.dropped(DropReason::AQM) > before
        };
        (0..millis).filter(|now| has_dropped(now)).collect()
    }
}

#[test]
fn a_full_queue_drops_the_newest_or_the_oldest() {
    for (discipline, kept) in
        [(Discipline::tail_drop(), [0, 1, 2]), (Discipline::head_drop(), [2, 3, 4])]
    {
        let mut bench = Bench::new(discipline, 3);
        bench.offer(Time::ZERO, 0..5);
        assert_eq!((bench.drain(), bench.dropped(DropReason::QUEUE_FULL)), (kept.into(), 2));
    }
}

#[test]
fn a_threshold_marks_those_that_find_so_many_waiting() {
    let mut bench = Bench::new(Discipline::threshold(2), 10);
    bench.offer(Time::ZERO, 0..4);
    assert_eq!(
        [(); 4].map(|()| bench.pop(Time::ZERO).unwrap().is_marked()),
        [false, false, true, true]
    );
}

#[test]
fn codel_waits_an_interval_and_then_drops_at_the_inverse_square_root() {
    // The sojourn time reaches the target at 5 ms. Then come 100, 100, 70.7, 57.7 and 50 ms.
    assert_eq!(Bench::new(Discipline::codel(), 100).drop_times(20, 400), [105, 205, 276, 334, 384]);
    assert_eq!(
        Bench::new(Discipline::codel(), 100).drop_times(5, 400),
        [0; 0],
        "4 ms is below the target"
    );
}

#[test]
fn with_ecn_codel_marks_where_it_would_drop() {
    let mut bench = Bench::new(Discipline::codel().ecn(true), 100);
    assert!(bench.drop_times(20, 400).is_empty());
    assert_eq!(bench.network.report()[bench.node].marked(), 5);
}

#[test]
fn fq_codel_serves_a_new_flow_first_and_the_others_in_turn() {
    let mut bench = Bench::new(Discipline::fq_codel(), 100);
    bench.offer(Time::ZERO, [1, 1, 1, 1, 2, 2, 2]);
    let first = [(); 3].map(|()| bench.pop(Time::ZERO).unwrap().flow());
    bench.offer(Time::ZERO, [3]);
    assert_eq!((first, bench.drain()), ([1, 2, 1], vec![3, 2, 1, 2, 1]));
}

#[test]
fn a_full_fq_codel_drops_from_its_fullest_flow() {
    let mut bench = Bench::new(Discipline::fq_codel(), 9);
    bench.offer(Time::ZERO, [2, 1, 1, 1, 1, 1, 1, 1, 1, 2]);
    assert_eq!(bench.drain(), [2, 1, 2, 1, 1, 1]);
}

#[test]
fn red_drops_nothing_below_min_and_a_rising_share_up_to_max() {
    let dropped = |length| {
        let times =
            Bench::new(Discipline::red().thresholds(10, 30, 0.1), 100).drop_times(length, 8000);
        times.iter().filter(|&&time| time >= 4000).count() as f64 / 4000.0
    };
    // Spacing the drops evenly doubles the nominal chance, of 2.5% at 15 waiting and 7.5% at 25.
    assert_eq!(dropped(9), 0.0);
    assert!(
        (0.04..0.06).contains(&dropped(16)) && (0.13..0.18).contains(&dropped(26)),
        "{} {}",
        dropped(16),
        dropped(26)
    );
}

#[test]
fn pie_lets_a_burst_through_and_then_drops_while_the_delay_is_above_its_target() {
    let times = Bench::new(Discipline::pie(), 1000).drop_times(60, 3000);
    assert!(times[0] >= 150 && times.len() > 100, "{times:?}");
    assert!(Bench::new(Discipline::pie(), 1000).drop_times(6, 3000).is_empty());
}
