//! How long before an event to wake up.

use std::time::Instant;

use crate::units::{Time, ms, us};

/// Even the finest timer of Windows ticks only once a millisecond.
const LONGEST: Time = if cfg!(windows) { ms(2) } else { us(250) };
/// Each sleep that ends in time shrinks the margin by this share, so about one wake-up in 200 is late.
const SHRINKS_BY: u64 = 1000;

/// So many stalls of this length in so short a time show that other threads want the core.
const STALLS: usize = 3;
const STALL: Time = ms(1);
const CROWDED_WITHIN: Time = ms(50);
/// After such stalls spinning is off for this long, since the scheduler preempts a spinning thread.
const REST: Time = ms(250);

/// A margin that grows by a quarter when a longer one would have been in time, and otherwise shrinks slowly.
pub(super) struct Spin {
    margin: Time,
    is_fixed: bool,
    is_stalled: bool,
    /// When the latest began, oldest first.
    stalls: [Option<Instant>; STALLS],
    rests_until: Option<Instant>,
}

impl Spin {
    pub fn new(fixed: Option<Time>) -> Self {
        let margin = fixed.unwrap_or(LONGEST);
        Self {
            margin,
            is_fixed: fixed.is_some(),
            is_stalled: false,
            stalls: [None; STALLS],
            rests_until: None,
        }
    }

    pub fn margin(&self, now: Instant) -> Time {
        if self.rests_until.is_some_and(|end| now < end) { Time::ZERO } else { self.margin }
    }

    #[inline]
    pub fn note_lateness(&mut self, late: Time, now: impl FnOnce() -> Instant) {
        if !std::mem::replace(&mut self.is_stalled, late > STALL)
            && self.is_stalled
            && !self.is_fixed
        {
            let now = now();
            self.stalls[0] = Some(now);
            self.stalls.rotate_left(1);
            if self.stalls[0].is_some_and(|oldest| Time::from(now - oldest) < CROWDED_WITHIN) {
                self.rests_until = Some(now + REST.into());
            }
        }
    }

    /// Records how far a full sleep overshot its deadline.
    pub fn note_oversleep(&mut self, oversleep: Time) {
        if self.is_fixed || oversleep > LONGEST {
            return;
        }
        self.margin = match oversleep > self.margin {
            true => LONGEST.min(self.margin + self.margin / 4),
            false => self.margin - self.margin / SHRINKS_BY,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Rng;

    #[test]
    fn the_margin_settles_just_above_the_systems_oversleep() {
        let (mut spin, mut rng, mut late) = (Spin::new(None), Rng::new(1), 0);
        for _ in 0..100_000 {
            let oversleep = us(50 + rng.below(20));
            late += u32::from(oversleep > spin.margin);
            spin.note_oversleep(oversleep);
        }
        assert!(late < 500 && spin.margin < us(90), "{late} {}", spin.margin);
    }

    #[test]
    fn it_rests_after_frequent_stalls_unless_it_is_fixed() {
        let start = Instant::now();
        let margins = |fixed, gap| {
            let mut spin = Spin::new(fixed);
            for (late, at) in [2, 2, 0, 2, 0, 2].into_iter().zip(0..) {
                spin.note_lateness(ms(late), || start + (ms(gap) * at).into());
            }
            [ms(1), REST].map(|later| spin.margin(start + (ms(gap) * 5 + later).into()))
        };
        assert_eq!(margins(None, 5), [Time::ZERO, LONGEST]);
        assert_eq!([margins(None, 20), margins(Some(LONGEST), 5)], [[LONGEST; 2]; 2]);
    }
}
