//! Random early detection, after Floyd and Jacobson (1993).

use super::{QueuePolicy, Verdict};
use crate::engine::Rng;
use crate::units::Time;

/// The weight of each arrival in the mean length.
const WEIGHT: f64 = 0.002;

#[derive(Debug, Clone, Default)]
pub(super) struct Red {
    mean: f64,
    /// Packets let in since the last was picked.
    spared: f64,
    /// When the queue last changed, and the time that the link last took over a packet.
    last_change: Time,
    last_pop: Option<Time>,
    per_packet: Time,
}

impl Red {
    pub fn judge(
        &mut self,
        waiting: u64,
        policy: &QueuePolicy,
        now: Time,
        rng: &mut Rng,
    ) -> Verdict {
        if waiting == 0 && self.per_packet > Time::ZERO {
            // As though packets had found it empty all the while.
            let missed = (now - self.last_change).as_secs_f64() / self.per_packet.as_secs_f64();
            self.mean *= libm::pow(1.0 - WEIGHT, missed);
        }
        self.mean += WEIGHT * (waiting as f64 - self.mean);
        self.last_change = now;

        let (min, max, probability) = policy.red();
        let base = probability * (self.mean - min) / (max - min);
        // The chance grows with each packet spared, which spaces the drops out.
        let verdict = match self.mean {
            mean if mean >= max => Verdict::Signal,
            mean if mean >= min && rng.fraction() * (1.0 - self.spared * base) < base => {
                Verdict::Signal
            }
            _ => Verdict::Admit,
        };
        self.spared =
            if verdict == Verdict::Admit && self.mean >= min { self.spared + 1.0 } else { 0.0 };
        verdict
    }

    pub fn note_pop(&mut self, left: u64, now: Time) {
        if let Some(last) = self.last_pop {
            self.per_packet = now - last;
        }
        (self.last_pop, self.last_change) = ((left > 0).then_some(now), now);
    }
}
