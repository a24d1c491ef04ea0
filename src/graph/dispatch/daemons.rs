//! Daemon events: those that repeat without end, and so must not be what keeps a run going.

use crate::graph::Network;
use crate::units::Time;

#[derive(Default)]
pub(crate) struct Daemons {
    count: u64,
    /// Whether the present run ends at a time, or when it is stopped.
    pub run_has_end: bool,
}

impl Network {
    /// Does `work` at `first` and after each `period`, for as long as the run would go on without it.
    pub(crate) fn add_daemon(
        &mut self,
        first: Time,
        period: Time,
        mut work: impl FnMut(&mut Self) + Send + 'static,
    ) {
        (self.daemons.count, self.runs_plainly) = (self.daemons.count + 1, false);
        self.repeat(first, move |network| {
            work(network);
            Some(period)
        });
    }

    /// Whether only daemon events are left, in a run that is to end with its last event.
    pub(crate) fn is_idle(&self) -> bool {
        !self.daemons.run_has_end && self.pending_events() == self.daemons.count
    }
}
