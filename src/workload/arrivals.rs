//! When a start function begins its threads.

use std::sync::Arc;

use crate::engine::Rng;
use crate::graph::{Context, timers};
use crate::nodes::ArrivalProcess;
use crate::units::{Distribution, PacketRate, Time};

/// How a [start](crate::Function::start) function's threads are spaced.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arrivals {
    /// All at one instant, and by default just one.
    #[default]
    Once,
    /// Evenly.
    Fixed,
    /// As a Poisson stream.
    Poisson,
}

/// A destination that a thread may be given, for a transfer function to follow.
#[derive(Debug, Clone)]
pub(crate) struct Carry {
    pub to: Arc<str>,
    pub message: Arc<str>,
    pub weight: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Schedule {
    pub arrivals: Arrivals,
    pub rate: Option<PacketRate>,
    pub start: Option<Time>,
    pub count: Option<u64>,
    pub stop: Option<Time>,
    pub carry: Vec<Carry>,
}

impl Schedule {
    /// The key at fault and the cause.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let is_spaced = |rate: PacketRate| rate.as_per_sec() > 0.0 && rate.as_per_sec() <= 1e9;
        let weight: f64 = self.carry.iter().map(|carry| carry.weight).sum();
        if self.arrivals != Arrivals::Once && !self.rate.is_some_and(is_spaced) {
            Err((
                "rate",
                "its arrivals need a rate, above zero and at most 1e9 per second; `data` may hold it",
            ))
        } else if !self.carry.is_empty() && !weight.is_normal()
            || self.carry.iter().any(|carry| carry.weight < 0.0)
        {
            Err(("carry", "its weights must be numbers that add up to more than zero"))
        } else {
            Ok(())
        }
    }

    pub fn is_endless(&self) -> bool {
        self.arrivals != Arrivals::Once && self.count.is_none() && self.stop.is_none()
    }
}

timers! {
    pub(super) enum ArrivalTimer {
        Next,
    }
}

/// A schedule under way.
pub(super) struct Source {
    begun: u64,
    arrivals: ArrivalProcess,
    choices: Rng,
}

impl Source {
    pub fn new(schedule: &Schedule, ctx: &mut Context) -> Self {
        let arrivals = ArrivalProcess::new(Time::ZERO.into(), ctx.stream("arrivals"));
        let mut source = Self { begun: 0, arrivals, choices: ctx.stream("carry") };
        source.follow_change(schedule, ctx);
        source
    }

    /// Counts a thread as begun, and returns the destination that it carries, if any.
    pub fn fire<'a>(&mut self, schedule: &'a Schedule, ctx: &mut Context) -> Option<&'a Carry> {
        self.begun += 1;
        ctx.has_room(ctx.in_flight(), "threads and packets are under way; start fewer");
        self.arrivals.arrive(ctx);
        let next = ctx.now() + self.arrivals.gap();
        self.arrivals.schedule(next, ArrivalTimer::Next, ctx);
        let mut chosen = schedule.carry.iter().filter(|carry| carry.weight > 0.0);
        let mut left =
            self.choices.fraction() * chosen.clone().map(|carry| carry.weight).sum::<f64>();
        let last = chosen.clone().next_back();
        let is_reached = |carry: &&Carry| {
            left -= carry.weight;
            left < 0.0
        };
        chosen.find(is_reached).or(last)
    }

    /// The gap that is under way begins again, by the new schedule.
    pub fn follow_change(&mut self, schedule: &Schedule, ctx: &mut Context) {
        let mean =
            schedule.rate.map_or(Time::ZERO, |rate| Time::from_secs_f64(1.0 / rate.as_per_sec()));
        let (interval, count) = match schedule.arrivals {
            Arrivals::Once => (Time::ZERO.into(), schedule.count.or(Some(1))),
            Arrivals::Fixed => (mean.into(), schedule.count),
            Arrivals::Poisson => (Distribution::exponential(mean), schedule.count),
        };
        let arrivals = &mut self.arrivals;
        arrivals.cancel(ctx);
        (arrivals.interval, arrivals.stop) = (interval, schedule.stop.unwrap_or(Time::MAX));
        arrivals.remaining = count.map(|count| count.saturating_sub(self.begun));
        let next = match (self.begun, schedule.start) {
            (0, Some(start)) => start,
            (0, None) => ctx.now() + arrivals.first_gap().unwrap_or_default(),
            _ => ctx.now() + arrivals.gap(),
        };
        arrivals.schedule(next.max(ctx.now()), ArrivalTimer::Next, ctx);
    }
}
