//! How the runs went on this machine.

use std::sync::Arc;

use super::{Conversation, NodeReport};
use crate::engine::Timing;
use crate::graph::control::shared::OutsideDrops;
use crate::graph::dispatch::topology::Topology;
use crate::graph::{DropReason, Gauge, Network};
use crate::units::{Histogram, Time, ns};

/// Lateness is large when its 99th percentile is over this share of one of the model's times.
const LARGE_SHARE: f64 = 0.5;

/// How the runs went on this machine: the part of a [`Report`](super::Report) that is not repeatable.
#[derive(Debug, Clone)]
pub struct RunReport {
    pub(super) topology: Arc<Topology>,
    pub(super) wall: Time,
    pub(super) timing: Timing,
    pub(super) dropped: OutsideDrops,
    pub(super) warnings: Vec<String>,
    pub(super) is_late_for_model: bool,
    pub(super) error: Option<String>,
    pub(crate) conversations: Vec<Conversation>,
}

impl Network {
    pub(super) fn run_report(&self, nodes: &[NodeReport]) -> RunReport {
        let lateness = self.judge_lateness(nodes);
        RunReport {
            topology: self.core.topology.clone(),
            wall: self.timing.wall(),
            timing: self.timing.clone(),
            dropped: self.shared.outside_drops().clone(),
            is_late_for_model: lateness.is_some(),
            error: self.core.failure.as_ref().or(self.run_error.as_ref()).map(ToString::to_string),
            conversations: Vec::new(),
            warnings: self.live_warnings().into_iter().chain(lateness).collect(),
        }
    }

    /// Lateness changes nothing in a model, but real programs see it: as a longer round trip, and as
    /// a burst after a stall, which a short queue drops.
    fn judge_lateness(&self, reports: &[NodeReport]) -> Option<String> {
        let late = self.timing.lateness.as_ref().filter(|_| self.is_live())?.quantile(0.99);
        let used = || self.ids().zip(reports).filter(|(_, r)| r.packets_in() > 0);
        let time = |node, gauge| self.gauge(node, gauge).map(|nanos| ns(nanos as u64));
        let queued = used().filter(|(_, r)| r.mean_queue() > Some(0.0) || r.drops().len() > 0);
        let queue = queued.filter_map(|(id, _)| Some((time(id, Gauge::DrainTime)?, id))).min();
        let queue = queue.map(|(time, id)| {
            let name = self.name_of(id).escape_debug();
            (time, format!("that the queue of `{name}` takes to drain"), "a longer queue")
        });
        // A path of many short delays counts as their sum, which no packet has beaten.
        let quickest = self.live.iter().filter_map(|id| Some(reports[id.index()].latency()?.min()));
        let longest = used().filter_map(|(id, _)| time(id, Gauge::MeanDelay)).max();
        let delay = longest.filter(|&delay| delay > Time::ZERO).map(|longest| {
            let time = longest.max(quickest.min().unwrap_or_default());
            (time, "of the model's delay".to_owned(), "a longer delay")
        });

        let (time, what, remedy) = queue.into_iter().chain(delay).min()?;
        let late_in_model = late.as_secs_f64() * self.timing.speed.unwrap_or(1.0);
        (late_in_model > LARGE_SHARE * time.as_secs_f64()).then(|| {
            format!(
                "lateness was {} at p99, which is large beside the {} {what}, so real programs may \
                 have seen a worse link than the model's; try a lower rate, {remedy}, `--spin 2ms` \
                 or a quieter machine",
                late.rounded(3),
                time.rounded(3),
            )
        })
    }
}

impl RunReport {
    /// Wall time spent running.
    pub fn wall(&self) -> Time {
        self.wall
    }

    /// How long after its due time each paced event began, in wall time; `None` if no run was
    /// paced.
    pub fn lateness(&self) -> Option<&Histogram> {
        self.timing.lateness.as_ref()
    }

    pub(crate) fn has_ended(&self) -> bool {
        !self.timing.is_running() && self.wall > Time::ZERO
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.timing.is_paused
    }

    pub(crate) fn speed(&self) -> Option<f64> {
        self.timing.speed
    }

    /// Wall time given up under [`WhenBehind::Slip`](crate::WhenBehind::Slip).
    pub fn slipped(&self) -> Time {
        self.timing.slipped
    }

    /// False if over 1% of events were later than the [tolerance](crate::Clock::tolerance), any was
    /// later than ten times it, the run slipped, or a packet was lost to overload.
    pub fn kept_time(&self) -> bool {
        self.timing.kept_time() && self.drops().all(|(_, reason, _)| reason != DropReason::OVERLOAD)
    }

    /// What went wrong on this machine and not in the model: a server that cannot be reached, a limit
    /// that was met, or lateness that is large beside the model's own delays and queues.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The error that ended the last run, if one did.
    pub fn error(&self) -> Option<&str> {
        self.error.as_deref()
    }

    /// The 20 busiest conversations, by bytes, of a network that [watches them](Network::watch_conversations).
    pub fn conversations(&self) -> &[Conversation] {
        &self.conversations
    }

    /// Whether real programs met lateness that is large beside the model's own times.
    pub(crate) fn is_late_for_model(&self) -> bool {
        self.is_late_for_model
    }

    /// Packets lost outside the model, such as to overload: node name, reason and count.
    pub fn drops(&self) -> impl ExactSizeIterator<Item = (&str, DropReason, u64)> {
        self.dropped
            .iter()
            .map(|(&(node, reason), &count)| (self.topology.name(node), reason, count))
    }
}
