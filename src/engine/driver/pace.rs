//! Converting between the wall clock and model time.

use std::time::Instant;

use crate::units::{Time, ns};

/// Ties one wall instant to one model time. All conversions start from there, so no error adds up.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    wall_origin: Instant,
    model_origin: Time,
    speed: f64,
}

impl Pace {
    pub fn starting_now(model_origin: Time, speed: f64) -> Self {
        Self { wall_origin: Instant::now(), model_origin, speed }
    }

    /// Wall time from the origin to `instant`.
    #[inline]
    pub fn wall_at(&self, instant: Instant) -> Time {
        instant.saturating_duration_since(self.wall_origin).into()
    }

    /// The latest model time that is due at `wall`.
    #[inline]
    pub fn model_at(&self, wall: Time) -> Time {
        if self.speed == 1.0 {
            return self.model_origin + wall;
        }
        self.model_origin + ns((wall.as_nanos() as f64 * self.speed) as u64)
    }

    /// The wall time from the origin at which `model` is due.
    #[inline]
    pub fn due(&self, model: Time) -> Time {
        let ahead = model - self.model_origin;
        if self.speed == 1.0 {
            return ahead;
        }
        ns((ahead.as_nanos() as f64 / self.speed).ceil() as u64)
    }

    /// The instant at which `model` is due, unless that is beyond the system's clock.
    pub fn deadline(&self, model: Time) -> Option<Instant> {
        self.wall_origin.checked_add(self.due(model).into())
    }

    /// The same pace, with everything due `lost` later.
    pub fn slipped(self, lost: Time) -> Self {
        Self { wall_origin: self.wall_origin + lost.into(), ..self }
    }
}
