//! How a network's runs went against the wall clock.

use std::time::Instant;

use crate::units::{Histogram, Time};

#[derive(Debug, Clone, Default)]
pub(crate) struct Timing {
    /// Present once any run was paced.
    pub lateness: Option<Histogram>,
    pub slipped: Time,
    pub is_paused: bool,
    pub speed: Option<f64>,
    beyond_tolerance: u64,
    stalled: bool,
    wall_of_past_runs: Time,
    running_since: Option<Instant>,
}

impl Timing {
    /// That of a run which has ended, from what its report says.
    pub fn of_report(lateness: Option<Histogram>, slipped: Time, kept_time: bool) -> Self {
        Self { lateness, slipped, stalled: !kept_time, ..Self::default() }
    }

    pub fn begin_run(&mut self) {
        self.running_since = Some(Instant::now());
    }

    pub(super) fn set_pace(&mut self, speed: Option<f64>, is_paused: bool) {
        (self.speed, self.is_paused) = (speed, is_paused);
        if speed.is_some() {
            self.lateness.get_or_insert_default();
        }
    }

    pub fn end_run(&mut self) {
        self.wall_of_past_runs = self.wall();
        self.running_since = None;
    }

    pub fn is_running(&self) -> bool {
        self.running_since.is_some()
    }

    pub fn wall(&self) -> Time {
        self.wall_of_past_runs + self.running_since.map_or(Time::ZERO, |t| t.elapsed().into())
    }

    #[inline]
    pub(super) fn record(&mut self, late: Time, events: u64, tolerance: Time) {
        if let Some(lateness) = &mut self.lateness {
            lateness.record_many(late, events);
        }
        if late > tolerance {
            self.beyond_tolerance += events;
            self.stalled |= late > tolerance * 10;
        }
    }

    /// At most 1% of events beyond the tolerance, none beyond ten times it, and no slip.
    pub fn kept_time(&self) -> bool {
        let events = self.lateness.as_ref().map_or(0, Histogram::count);
        self.beyond_tolerance <= events / 100 && !self.stalled && self.slipped == Time::ZERO
    }
}
