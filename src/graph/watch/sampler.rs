//! Reading a network at chosen model times, with no event of its own.

use std::cell::RefCell;

use crate::graph::Network;
use crate::units::Time;

/// Called with `(network, due, quiet_until)`, where nothing happens before `quiet_until`. Returns the
/// time of the next sample, which is no sooner than that.
pub(crate) type Sampler = Box<dyn FnMut(&Network, Time, Time) -> Time + Send>;

impl Network {
    /// Takes the first sample at `first`.
    pub(crate) fn sample(&mut self, first: Time, sampler: Sampler) {
        (self.sample_at, self.sampler) = (first, Some(RefCell::new(sampler)));
    }

    #[cold]
    pub(crate) fn take_sample(&mut self, quiet_until: Time) {
        if let Some(sampler) = &self.sampler {
            self.sample_at = sampler.borrow_mut()(self, self.sample_at, quiet_until);
        }
    }
}
