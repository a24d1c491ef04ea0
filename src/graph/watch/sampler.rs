//! Reading a network at chosen model times, with no event of its own.

use std::cell::RefCell;

use crate::graph::Network;
use crate::units::{Time, ns};

/// Called with `(network, due, quiet_until)`, where nothing happens before `quiet_until`. Returns the
/// time of the next sample, which is no sooner than that.
pub(crate) type Sampler = Box<dyn FnMut(&Network, Time, Time) -> Time + Send>;

impl Network {
    /// Takes the first sample at `first`.
    pub(crate) fn sample(&mut self, first: Time, sampler: Sampler) {
        (self.sample_at, self.sampler) = (first, Some(RefCell::new(sampler)));
    }

    /// Takes those that are due before `next_event`.
    #[cold]
    pub(crate) fn take_samples(&mut self, next_event: Time) {
        while let Some(sampler) = self.sampler.as_ref().filter(|_| self.sample_at < next_event) {
            let due = self.sample_at;
            // The clock is put back, since a run that ends with its last event must not end at a sample.
            let present = (self.core.schedule.now, self.core.schedule.rank);
            self.core.schedule.advance(due);
            // Packets leave a timetable with no event.
            let is_quiet = !self.core.express.is_busy(due);
            let quiet_until = if is_quiet { next_event } else { due + ns(1) };
            self.sample_at = sampler.borrow_mut()(self, due, quiet_until);
            (self.core.schedule.now, self.core.schedule.rank) = present;
        }
    }
}
