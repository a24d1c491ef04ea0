//! The event queue against a plain binary heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use proptest::prelude::*;
use wirepace::internal::EventQueue;
use wirepace::{QueueTuning, Rng, Time, ns, secs};

/// Both queues, which must agree after every step.
struct Pair {
    queue: EventQueue<u64>,
    heap: BinaryHeap<Reverse<(Time, u64)>>,
    pushed: u64,
    now: Time,
}

impl Pair {
    fn new(tuning: QueueTuning) -> Self {
        Self {
            queue: EventQueue::with_tuning(tuning),
            heap: BinaryHeap::new(),
            pushed: 0,
            now: Time::ZERO,
        }
    }

    fn push(&mut self, time: Time) {
        self.pushed += 1;
        self.queue.push(time, self.pushed);
        self.heap.push(Reverse((time, self.pushed)));
    }

    fn pop_due(&mut self, limit: Time) {
        let next = self.heap.peek().map(|entry| entry.0.0);
        assert_eq!((self.queue.next_time(), self.queue.len()), (next, self.heap.len()));
        let expected = next.filter(|&next| next <= limit).and_then(|_| self.heap.pop());
        assert_eq!(self.queue.pop_due(limit), expected.map(|entry| entry.0));
        self.now = expected.map_or(self.now, |entry| entry.0.0);
    }

    fn drain(mut self) {
        for _ in 0..=self.heap.len() {
            self.pop_due(Time::MAX);
        }
        assert!(self.queue.is_empty());
    }
}

#[derive(Debug, Clone)]
enum Step {
    After(Time),
    At(Time),
    Pop,
    PopWithin(Time),
}

fn any_time() -> impl Strategy<Value = Time> {
    let scaled =
        |shifts| (any::<u64>(), shifts).prop_map(|(nanos, shift): (u64, u32)| ns(nanos >> shift));
    prop_oneof![2 => (0..4_u64).prop_map(ns), 6 => scaled(40..64_u32), 1 => scaled(0..64)]
}

pub fn any_tuning() -> impl Strategy<Value = QueueTuning> {
    let count = prop_oneof![0..9_usize, 0..10_000_usize];
    (prop::option::of(any_time()), prop::option::of(count)).prop_map(|(width, count)| {
        let tuning =
            width.map_or(QueueTuning::new(), |width| QueueTuning::new().bucket_width(width));
        count.map_or(tuning, |count| tuning.bucket_count(count))
    })
}

fn any_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        10 => any_time().prop_map(Step::After),
        1 => any_time().prop_map(Step::At),
        6 => Just(Step::Pop),
        2 => any_time().prop_map(Step::PopWithin),
    ]
}

proptest! {
    #[test]
    fn any_steps_give_a_heaps_order(tuning in any_tuning(), steps in prop::collection::vec(any_step(), 0..600)) {
        let mut pair = Pair::new(tuning);
        for step in steps {
            match step {
                Step::After(delay) => pair.push(pair.now + delay),
                Step::At(time) => pair.push(time),
                Step::Pop => pair.pop_due(Time::MAX),
                Step::PopWithin(span) => pair.pop_due(pair.now + span),
            }
        }
        pair.drain();
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    /// Long enough, and with enough changes of scale, that the queue retunes itself many times.
    #[test]
    fn retuning_keeps_the_order(tuning in any_tuning(), seed in any::<u64>()) {
        let (mut pair, mut rng) = (Pair::new(tuning), Rng::new(seed));
        for _phase in 0..6 {
            let (grain, choices, pending) = (1 << rng.below(32), 1 << rng.below(14), 1 << rng.below(13));
            for _ in 0..8000 {
                for _ in 0..if pair.heap.len() < pending { 3 } else { rng.below(2) } {
                    pair.push(pair.now + ns(grain * rng.below(choices)));
                }
                pair.pop_due(Time::MAX);
            }
        }
        pair.drain();
    }
}

/// A walk over the empty buckets between these would take years.
#[test]
fn events_days_apart_need_no_walk() {
    let mut pair = Pair::new(QueueTuning::new().bucket_width(ns(1)).bucket_count(1 << 16));
    (0..10_000).rev().for_each(|day| pair.push(secs(86_400 * day)));
    pair.push(Time::MAX);
    pair.drain();
}
