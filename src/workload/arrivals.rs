//! When a start function begins its threads.

use std::sync::Arc;

use crate::engine::{EventId, Rng};
use crate::graph::{Context, timers};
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

    #[cfg(feature = "scenario")]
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
    timer: Option<EventId>,
    gaps: Rng,
    choices: Rng,
}

impl Source {
    pub fn new(schedule: &Schedule, ctx: &mut Context) -> Self {
        let mut source = Self {
            begun: 0,
            timer: None,
            gaps: ctx.stream("arrivals"),
            choices: ctx.stream("carry"),
        };
        source.wake_for_first(schedule, ctx);
        source
    }

    /// Counts a thread as begun, and returns the destination that it carries, if any.
    pub fn fire<'a>(&mut self, schedule: &'a Schedule, ctx: &mut Context) -> Option<&'a Carry> {
        self.begun += 1;
        ctx.has_room(ctx.in_flight(), "threads and packets are under way; start fewer");
        ctx.note_progress();
        self.wake_for_next(schedule, ctx);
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
        if let Some(timer) = self.timer.take() {
            ctx.cancel(timer);
        }
        match self.begun {
            0 => self.wake_for_first(schedule, ctx),
            _ => self.wake_for_next(schedule, ctx),
        }
    }

    fn wake_for_first(&mut self, schedule: &Schedule, ctx: &mut Context) {
        match (schedule.start, schedule.arrivals) {
            (None, Arrivals::Poisson) => self.wake_for_next(schedule, ctx),
            (start, _) => self.wake_at(start.unwrap_or_default().max(ctx.now()), schedule, ctx),
        }
    }

    fn wake_for_next(&mut self, schedule: &Schedule, ctx: &mut Context) {
        let mean =
            schedule.rate.map_or(Time::ZERO, |rate| Time::from_secs_f64(1.0 / rate.as_per_sec()));
        let gap = match schedule.arrivals {
            Arrivals::Once => Time::ZERO,
            Arrivals::Fixed => mean,
            Arrivals::Poisson => self.gaps.sample(&Distribution::exponential(mean)),
        };
        self.wake_at(ctx.now() + gap, schedule, ctx);
    }

    fn wake_at(&mut self, time: Time, schedule: &Schedule, ctx: &mut Context) {
        let count = schedule.count.or((schedule.arrivals == Arrivals::Once).then_some(1));
        let goes_on = count.is_none_or(|count| self.begun < count)
            && schedule.stop.is_none_or(|stop| time < stop);
        self.timer = goes_on.then(|| ctx.set_own_timer(time - ctx.now(), ArrivalTimer::Next));
    }
}
