//! Background tasks, played out only when a job needs to know of them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::processor::Load;
use crate::engine::Rng;
use crate::units::{FineTime, Time};

/// After this many mean lengths, no trace is left of which cores were busy.
const MEMORY: u64 = 30;

pub(super) struct Background {
    load: Option<Load>,
    next_task: FineTime,
    ends: BinaryHeap<Reverse<Time>>,
    rng: Rng,
}

impl Background {
    pub fn new(load: Option<Load>, cores: u32, rng: Rng) -> Self {
        let mut background =
            Self { load: None, next_task: FineTime::ZERO, ends: BinaryHeap::new(), rng };
        background.change(load, Time::ZERO);
        if let Some(Load { rate, mean }) = background.load {
            // As in mrnes.
            let busy = f64::from(cores) * (rate.as_per_sec() * mean.as_secs_f64()).min(1.0);
            (0..busy.round() as u32).for_each(|_| background.start_task(FineTime::ZERO, mean));
        }
        background
    }

    pub fn change(&mut self, load: Option<Load>, now: Time) {
        let load = load.filter(|load| load.rate.as_per_sec() > 0.0 && load.mean > Time::ZERO);
        if load != self.load {
            self.load = load;
            self.draw_next_after(FineTime::of(now));
        }
    }

    pub fn busy(&self) -> usize {
        self.ends.len()
    }

    pub fn next_end(&self) -> Option<Time> {
        self.ends.peek().map(|&Reverse(end)| end)
    }

    /// Plays out the tasks before `now`, since the last call, on the `cores` that jobs left free.
    #[inline]
    pub fn catch_up(&mut self, now: Time, cores: usize) {
        if let Some(Load { mean, .. }) = self.load {
            let horizon = FineTime::of(now - mean * MEMORY);
            if self.next_task < horizon {
                self.draw_next_after(horizon);
            }
            while self.next_task < FineTime::of(now) {
                let came = self.next_task;
                self.end_tasks_by(came.round_down());
                if self.ends.len() < cores {
                    self.start_task(came, mean);
                    self.draw_next_after(came);
                } else {
                    // All that come before a core is free would be discarded too.
                    self.draw_next_after(FineTime::of(self.next_end().unwrap_or(now).min(now)));
                }
            }
        }
        self.end_tasks_by(now);
    }

    fn end_tasks_by(&mut self, time: Time) {
        while self.next_end().is_some_and(|end| end <= time) {
            self.ends.pop();
        }
    }

    fn start_task(&mut self, start: FineTime, mean: Time) {
        let length = FineTime::from_nanos(self.rng.exponential() * mean.as_nanos() as f64);
        self.ends.push(Reverse((start + length).round_up()));
    }

    fn draw_next_after(&mut self, time: FineTime) {
        if let Some(load) = self.load {
            self.next_task =
                time + FineTime::from_nanos(self.rng.exponential() * 1e9 / load.rate.as_per_sec());
        }
    }
}
