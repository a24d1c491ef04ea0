//! The express path: one event for a packet's way through a switch, a queue and a wire.
//!
//! A plain link's nodes lend it to the core, which keeps a timetable in their place. A packet's departure is worked out
//! as it comes, and its arrival is scheduled at once, with the rank that it would have had. Before anything changes or
//! watches those nodes they get the link back, with the packets that have not left. So each result is that of the
//! general path, on which the nodes run it.

mod booking;
mod loans;
mod losses;
mod prefetch;
mod steps;
mod terms;
mod ticket;
mod timetable;

use super::core::Core;
use super::ledger::Counter;
use crate::engine::large_table;
use crate::graph::{Context, NodeId};
use crate::units::FineTime;
use prefetch::Upcoming;
pub(crate) use prefetch::prefetch;
pub(crate) use steps::StepId;
use steps::Steps;
pub(crate) use terms::{Halves, Lender, Progress, Refusal, Returned, Terms};
pub(crate) use ticket::Ticket;
use timetable::{Details, Moment, Timetable};

#[derive(Default)]
pub(crate) struct Express {
    /// By the number of a link, which it gets when that is first needed.
    timetables: Vec<Timetable>,
    details: Vec<Details>,
    /// That number by the node that has the transmitter, or one that is too large.
    link_of: Vec<u32>,
    steps: Steps,
    upcoming: Upcoming,
}

impl Express {
    fn link_for(&mut self, node: NodeId) -> u32 {
        let link = &mut self.link_of[node.index()];
        if *link == u32::MAX {
            *link = self.timetables.len() as u32;
            large_table::reserve(&mut self.timetables, 1);
            self.timetables.push(Timetable::closed());
            self.details.push(Details::new(node, Terms::default()));
        }
        *link
    }

    /// The link of a transmitter that is lent.
    #[inline]
    fn link(&self, node: NodeId) -> Option<(&Timetable, &Details)> {
        let number = *self.link_of.get(node.index())? as usize;
        Some((self.timetables.get(number).filter(|link| link.is_open)?, &self.details[number]))
    }
}

impl Core {
    fn moment(&self) -> Moment {
        (self.schedule.now, self.schedule.rank)
    }

    /// What the transmitter of `node` has done, if that is lent.
    pub fn progress_of(&self, node: NodeId) -> Option<Progress> {
        Some(self.express.link(node)?.0.progress(self.moment()))
    }

    pub fn waited_at(&self, node: NodeId) -> u64 {
        self.express.link(node).map_or(0, |(link, _)| link.waited(self.moment()))
    }

    /// The most packets that have waited at `node` since this was last asked. So many are `waiting` now.
    pub fn take_peak(&self, node: NodeId, waiting: u32) -> u32 {
        let lent =
            self.express.link(node).map_or(0, |(link, details)| link.take_peak(waiting, details));
        self.states[node.index()].peak.replace(waiting).max(lent).max(waiting)
    }

    /// What has reached `node`, and what has left it.
    #[inline]
    pub fn counts(&self, node: NodeId) -> [Counter; 2] {
        let (state, express) = (&self.states[node.index()], &self.express);
        let booked = express.link(node).map(|(link, details)| link.booked(details));
        let fed = |feeder| {
            let link = express.link(feeder).filter(|(link, _)| link.is_pair);
            link.map(|(link, details)| link.entered(self.moment(), details).0).unwrap_or_default()
        };
        let received = state.received + state.passed + booked.unwrap_or_default();
        [received + fed(state.feeder), state.sent + state.passed + fed(node)]
    }
}

impl Context<'_> {
    /// When all that waits at `node` is through, if its link is lent.
    #[inline]
    pub(crate) fn booked_until(&self, node: NodeId) -> Option<FineTime> {
        Some(self.core.express.link(node)?.0.free_at())
    }
}
