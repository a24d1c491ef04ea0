//! A wire's part in [lending](crate::graph::Lender) its link.

use super::{Wire, is_lost};
use crate::graph::{Refusal, Returned, Terms};
use crate::units::{Probability, Time};

impl Wire {
    fn arrival(&self, entry: Time) -> Time {
        let models = self.models.as_deref();
        models.map_or(entry + self.fixed_delay, |models| models.arrival(entry, self.fixed_delay))
    }

    pub fn lend(&self, terms: &mut Terms, now: Time) -> Result<(), Refusal> {
        if let Some(models) = &self.models {
            if !models.is_regular() {
                return Err(Refusal::Unfit);
            } else if models.keep_order
                && self.latest_due > Time::ZERO
                && self.latest_due >= self.arrival(now)
            {
                return Err(Refusal::Busy);
            }
            terms.wander = models.wander();
        }
        terms.delay = self.fixed_delay;
        terms.loss = (self.random_loss > Probability::ZERO)
            .then(|| (self.random_loss, self.loss_stream.clone()));
        Ok(())
    }

    pub fn take_back(&mut self, returned: &Returned) {
        let (count @ 1.., last) = returned.entries else { return };
        self.latest_due = self.latest_due.max(self.arrival(last));
        if let Some(models) = &mut self.models {
            models.is_bunched = false;
        }
        // Its stream catches up with the draws that a copy of it has made.
        if self.random_loss > Probability::ZERO {
            for _ in 0..count {
                is_lost(&mut self.loss_stream, self.random_loss);
            }
        }
    }
}
