//! The event queue alone, beside `BinaryHeap`, in the hold model: pop one event, push one later.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use wirepace::internal::EventQueue;
use wirepace::{Distribution, Rng, Time, ms, ns, secs, us};

use crate::measure::{medians, print_titles, seconds};

const HOLDS: usize = 2_000_000;

/// Draws the delay for hold number `index`.
type Pattern = fn(rng: &mut Rng, index: usize) -> Time;

const PATTERNS: [(&str, Pattern); 8] = [
    ("even", |rng, _| rng.sample(&Distribution::uniform(ms(0), ms(10)))),
    ("exponential", |rng, _| rng.sample(&Distribution::exponential(ms(5)))),
    ("skewed: 90% near, 10% far", |rng, _| {
        let mean = if rng.chance(0.9) { us(1) } else { secs(1) };
        rng.sample(&Distribution::exponential(mean))
    }),
    ("skewed: Pareto", |rng, _| rng.sample(&Distribution::pareto(us(10), 1.1))),
    ("one instant", |_, _| Time::ZERO),
    ("clusters", |rng, _| secs(rng.below(8)) + ns(rng.below(1000))),
    ("days apart", |rng, _| rng.sample(&Distribution::exponential(secs(86_400 * 30)))),
    ("scale changes", |rng, index| ns(rng.below(1 << (10 + index / 50_000 % 5 * 6)))),
];

trait Queue: Default {
    fn push(&mut self, time: Time, event: u64);
    fn pop(&mut self) -> (Time, u64);
}

impl Queue for EventQueue<u64> {
    fn push(&mut self, time: Time, event: u64) {
        self.push(time, event);
    }

    fn pop(&mut self) -> (Time, u64) {
        self.pop().unwrap()
    }
}

/// Events are numbered as they are pushed, so they break the heap's ties at no extra cost.
impl Queue for BinaryHeap<Reverse<(Time, u64)>> {
    fn push(&mut self, time: Time, event: u64) {
        self.push(Reverse((time, event)));
    }

    fn pop(&mut self) -> (Time, u64) {
        self.pop().unwrap().0
    }
}

/// Nanoseconds per hold, from a cold start, and a hash of the order that events came out in.
fn hold<Q: Queue>(pending: usize, delays: &[Time]) -> (f64, u64) {
    let (mut queue, mut order) = (Q::default(), 0_u64);
    let mut delays = delays.iter().copied().zip(0..);
    delays.by_ref().take(pending).for_each(|(delay, event)| queue.push(delay, event));
    let elapsed = seconds(|| {
        for (delay, event) in delays {
            let (now, popped) = queue.pop();
            order = order.rotate_left(1) ^ popped;
            queue.push(now + delay, event);
        }
    });
    (elapsed * 1e9 / HOLDS as f64, order)
}

pub fn run() {
    println!("Times as fast as `BinaryHeap` (and ns per hold), by the number of pending events.\n");
    print_titles(&["Delays", "1,000", "10,000", "100,000", "1,000,000"]);
    for (name, pattern) in PATTERNS {
        let cells = [1000, 10_000, 100_000, 1_000_000].map(|pending| {
            let mut rng = Rng::new(1);
            let delays: Vec<_> =
                (0..pending + HOLDS).map(|index| pattern(&mut rng, index)).collect();
            let [ratio, nanos] = medians(5, || {
                let (ours, order) = hold::<EventQueue<_>>(pending, &delays);
                let (heap, expected) = hold::<BinaryHeap<_>>(pending, &delays);
                assert_eq!(order, expected);
                [heap / ours, ours]
            });
            format!("{ratio:.1} ({nanos:.0})")
        });
        println!("| {name} | {} |", cells.join(" | "));
    }
}
