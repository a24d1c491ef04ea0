//! What fluid flows have had a transmitter do, for its report.

use super::FluidLoad;
use crate::units::{FineTime, Size, Time, bytes};

#[derive(Default)]
pub(crate) struct FluidWork {
    /// The bytes sent and the nanoseconds that they took, up to `changed`.
    done: [f64; 2],
    changed: Time,
    /// The same for each nanosecond since.
    pace: [f64; 2],
}

impl FluidWork {
    /// From `now` on it has `load`, whose bytes take `per_byte` each.
    pub fn change(&mut self, load: &FluidLoad, per_byte: FineTime, now: Time) {
        let per_nanosecond = load.sets.iter().map(|set| set.rate).sum::<f64>() / 8e9;
        let pace = [per_nanosecond, per_nanosecond * per_byte.as_nanos()];
        *self = Self { done: self.totals(now), changed: now, pace };
    }

    /// What they have sent, and the share of the time that it took.
    pub fn until(&self, now: Time) -> (Size, f64) {
        let [sent, busy] = self.totals(now);
        (bytes(sent.round() as u64), busy / now.as_nanos().max(1) as f64)
    }

    fn totals(&self, now: Time) -> [f64; 2] {
        let nanos = (now - self.changed).as_nanos() as f64;
        [0, 1].map(|part| self.done[part] + self.pace[part] * nanos)
    }
}
