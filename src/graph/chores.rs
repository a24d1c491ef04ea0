//! Events that repeat without end, and so must not be what keeps a run going.

use super::Network;
use crate::units::Time;

type Work = Box<dyn FnMut(&mut Network) + Send>;

#[derive(Default)]
pub(super) struct Chores {
    /// How many are in the event queue.
    waiting: usize,
    /// Those that found nothing else to do, with their periods.
    parked: Vec<(Time, Work)>,
    /// Whether the present run ends at a time, or when it is stopped.
    pub run_has_end: bool,
}

impl Network {
    /// Does `work` at `first` and after each `period`, for as long as the run would go on without it.
    pub(crate) fn add_chore(&mut self, first: Time, period: Time, mut work: Work) {
        self.chores.waiting += 1;
        self.at(first, move |network| {
            network.chores.waiting -= 1;
            if !network.goes_on_without_chores() {
                return network.chores.parked.push((period, work));
            }
            work(network);
            network.add_chore(network.now() + period, period, work);
        });
    }

    /// Takes up the parked chores again, if there is something to go on for.
    pub(super) fn resume_chores(&mut self) {
        if self.goes_on_without_chores() {
            for (period, work) in std::mem::take(&mut self.chores.parked) {
                self.add_chore(self.now() + period, period, work);
            }
        }
    }

    fn goes_on_without_chores(&self) -> bool {
        self.chores.run_has_end || self.pending_events() > self.chores.waiting as u64
    }
}
