//! Reading a network at chosen model times, with no event of its own.

use std::io;

use crate::graph::{Network, RunError};
use crate::units::Time;

/// An error ends the run, so that a series never has a silent gap.
pub(crate) trait Sampler: Send {
    /// Every event up to the present has run. Returns the time of the next sample.
    fn sample(&mut self, network: &Network) -> io::Result<Time>;

    /// Called with each progress callback. If the network is not running, this is the end of a run.
    fn flush(&mut self, _network: &Network) -> io::Result<()> {
        Ok(())
    }
}

impl Network {
    /// Takes the first sample at `first`.
    pub(crate) fn add_sampler(&mut self, first: Time, sampler: impl Sampler + 'static) {
        self.sample_at = self.sample_at.min(first);
        self.samplers.push((first, Box::new(sampler)));
    }

    /// Takes those that are due before `next_event`.
    #[cold]
    pub(crate) fn take_samples(&mut self, next_event: Time) {
        // The clock is put back, since a run that ends with its last event must not end at a sample.
        let present = (self.core.schedule.now, self.core.schedule.rank);
        while self.sample_at < next_event && self.core.failure.is_none() {
            let now = self.sample_at;
            self.core.schedule.advance(now);
            self.call_samplers(|network, due, sampler| match due == now {
                true => sampler.sample(network),
                false => Ok(due),
            });
        }
        (self.core.schedule.now, self.core.schedule.rank) = present;
    }

    pub(in crate::graph) fn flush_samplers(&mut self) {
        self.call_samplers(|network, due, sampler| sampler.flush(network).map(|()| due));
    }

    /// `call` is given each one's next time, and returns that.
    fn call_samplers(&mut self, call: impl Fn(&Self, Time, &mut dyn Sampler) -> io::Result<Time>) {
        let mut samplers = std::mem::take(&mut self.samplers);
        samplers.retain_mut(|(due, sampler)| {
            let called = call(self, *due, &mut **sampler).map(|next| *due = next);
            let failed = |error: io::Error| {
                let (output, cause) = ("the series".to_owned(), error.to_string());
                self.core.fail(RunError::Output { time: self.now(), output, cause });
            };
            called.map_err(failed).is_ok()
        });
        self.sample_at = samplers.iter().map(|&(due, _)| due).min().unwrap_or(Time::MAX);
        self.samplers = samplers;
    }
}
