//! What ends a run before it fills the memory. Each bound follows `max_in_flight`.

use std::collections::BTreeSet;

use super::core::Core;
use super::schedule::Wakeup;
use crate::engine::{EventId, Rank};
use crate::graph::{Context, NodeId, RunError, Timer};
use crate::units::Time;

/// Beyond one for each packet: enough for a timer at every node and source of the largest scenario.
const SPARE_TIMERS: u64 = 4_000_000;
const LEAST_PAYLOAD_BYTES: u64 = 4_000_000_000;
const PAYLOAD_BYTES_PER_PACKET: u64 = 400;
/// A message, a job or a thread takes as much memory as about so many packets.
const PACKETS_PER_TASK: u64 = 10;
const LEAST_TASKS: u64 = 1_000_000;

impl Core {
    #[inline(always)]
    pub fn set_timer(&mut self, time: Time, node: NodeId, timer: Timer) -> EventId {
        self.set_ranked_timer(time, None, node, timer)
    }

    #[inline(always)]
    pub fn set_ranked_timer(
        &mut self,
        time: Time,
        rank: Option<Rank>,
        node: NodeId,
        timer: Timer,
    ) -> EventId {
        let id =
            self.schedule.set_timer(time, rank, Wakeup { node, depth: self.depth_at(time), timer });
        if u64::from(id.slot()) >= SPARE_TIMERS {
            self.check_timers();
        }
        id
    }

    #[cold]
    fn check_timers(&mut self) {
        let limit = self.max_in_flight.saturating_add(SPARE_TIMERS);
        if self.schedule.pending() as u64 > limit {
            self.fail(RunError::TooManyEvents { time: self.now(), limit });
        }
    }

    #[inline]
    pub fn check_in_flight(&mut self) {
        if self.ledger.totals.in_flight() > self.max_in_flight
            || self.ledger.payload_bytes > LEAST_PAYLOAD_BYTES
        {
            self.fail_if_overfull();
        }
    }

    #[cold]
    fn fail_if_overfull(&mut self) {
        let (limit, bytes) =
            (self.ledger.totals.in_flight().saturating_sub(1), self.ledger.payload_bytes);
        let has_room =
            limit < self.max_in_flight && bytes / PAYLOAD_BYTES_PER_PACKET <= self.max_in_flight;
        if has_room || self.is_aborted {
            return;
        }
        // A loop through a broadcast doubles its packets faster than the watchdog can notice.
        if self.schedule.instant_hops.len() as u64 > limit / 2 && self.depth > 8 {
            let hops =
                self.schedule.instant_hops.iter().map(|event| &self.schedule.hops[event.slot]);
            let nodes: BTreeSet<_> = hops.flat_map(|hop| [hop.from, hop.to]).collect();
            return self.fail_in_loop(nodes);
        }
        let fullest = self.topology.ids().max_by_key(|&node| self.held_by(node));
        let node = fullest.map_or("", |node| self.topology.name(node)).to_owned();
        self.abort(RunError::TooManyPackets { time: self.now(), limit, node });
    }
}

impl Context<'_> {
    pub(crate) fn in_flight(&self) -> u64 {
        self.core.ledger.totals.in_flight()
    }

    /// Whether one more message, job or thread fits beside `count`. If not, the run fails with `advice`.
    #[inline]
    pub(crate) fn has_room(&mut self, count: u64, advice: &str) -> bool {
        let packets = self.core.max_in_flight;
        let most = packets.min(LEAST_TASKS.max(packets / PACKETS_PER_TASK));
        if count >= most {
            self.fail(format_args!("over {most} {advice}, or raise `max_in_flight`"));
        }
        count < most
    }
}
