//! PIE, after RFC 8033. Its periodic updates are made up for when a packet next comes or goes.

use super::fifo::Fifo;
use super::{Discipline, Verdict};
use crate::engine::Rng;
use crate::units::{Time, ms};

/// The weights, per second, of the wait's distance from the target and of its growth.
const ALPHA: f64 = 0.125;
const BETA: f64 = 1.25;
const MAX_BURST: Time = ms(150);
/// Above this chance, senders are taken not to heed marks.
const MAX_MARKING: f64 = 0.1;
/// Enough for the chance to go from either extreme to the other.
const MAX_UPDATES: u64 = 1000;
/// Derandomisation (5.4): no drop comes before the chances since the last add up to the first, or after the second.
const SPACING: (f64, f64) = (0.85, 8.5);

#[derive(Debug, Clone)]
pub(super) struct Pie {
    chance: f64,
    /// The sum of the chances since the last drop.
    accumulated: f64,
    /// That of the last packet to leave, and as it was at the last update.
    wait: Time,
    last_wait: Time,
    burst_left: Time,
    next_update: Time,
}

impl Pie {
    pub fn new() -> Self {
        Self {
            chance: 0.0,
            accumulated: 0.0,
            wait: Time::ZERO,
            last_wait: Time::ZERO,
            burst_left: MAX_BURST,
            next_update: Time::ZERO,
        }
    }

    /// The head of `fifo` is about to leave.
    pub fn note_pop(&mut self, fifo: &Fifo, discipline: &Discipline, now: Time) {
        self.catch_up(discipline, now);
        self.wait = fifo.oldest().filter(|_| fifo.len() > 1).map_or(Time::ZERO, |came| now - came);
    }

    fn catch_up(&mut self, discipline: &Discipline, now: Time) {
        let (target, period) = discipline.times();
        self.next_update = self.next_update.max(now - period * MAX_UPDATES);
        while self.next_update <= now {
            self.update(self.wait, target, period);
            self.next_update += period;
        }
    }

    fn update(&mut self, wait: Time, target: Time, period: Time) {
        let [now, before, aim] = [wait, self.last_wait, target].map(Time::as_secs_f64);
        // A small chance moves in small steps.
        let decades = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6]
            .iter()
            .filter(|&&bound| self.chance < bound)
            .count();
        let damping = [1.0, 2.0, 8.0, 32.0, 128.0, 512.0, 2048.0][decades];
        let step = (ALPHA * (now - aim) + BETA * (now - before)) / damping;
        self.chance += if decades == 0 { step.min(0.02) } else { step };
        if wait == Time::ZERO && self.last_wait == Time::ZERO {
            self.chance *= 0.98;
        }
        self.chance = self.chance.clamp(0.0, 1.0);
        let is_calm = self.chance == 0.0 && wait.max(self.last_wait) * 2 < target;
        self.burst_left = if is_calm { MAX_BURST } else { self.burst_left - period };
        self.last_wait = wait;
    }

    pub fn judge(
        &mut self,
        fifo: &Fifo,
        discipline: &Discipline,
        now: Time,
        rng: &mut Rng,
    ) -> Verdict {
        self.catch_up(discipline, now);
        let is_light = self.last_wait * 2 < discipline.times().0 && self.chance < 0.2;
        if self.burst_left > Time::ZERO || is_light || fifo.len() <= 2 {
            return Verdict::Admit;
        }
        self.accumulated = if self.chance > 0.0 { self.accumulated + self.chance } else { 0.0 };
        if self.accumulated < SPACING.0 || self.accumulated < SPACING.1 && !rng.chance(self.chance)
        {
            return Verdict::Admit;
        }
        self.accumulated = 0.0;
        if self.chance < MAX_MARKING { Verdict::Signal } else { Verdict::Drop }
    }
}
