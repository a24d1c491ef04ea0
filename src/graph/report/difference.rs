//! The figures between two reports of one network.

use std::collections::HashMap;

use super::{CommandLog, ConstraintReport, Measure, ModelReport, NodeReport, Report, Spent};
use crate::graph::NodeId;
use crate::graph::dispatch::ledger::{Counter, NodeLedger, Totals};
use crate::units::{Time, ns};

impl Report {
    /// The figures of the time since `earlier`, a report of the same network. It leaves out a warm-up,
    /// or compares the phases of a run.
    ///
    /// Counts, means and a queue's peak are exact, and other minima and maxima are within 0.4%. A measure with no new value is left out. Backlogs, flows, open connections, the digest
    /// and the [`run`](Self::run) part are this report's own.
    ///
    /// ```
    /// use wirepace::prelude::*;
    ///
    /// let mut net = Network::builder();
    /// net.chain().node(Endpoint::new().traffic(Traffic::every(ms(10)))).named("sink", Endpoint::new());
    /// let mut network = net.build()?;
    /// let warm = network.run(Clock::fast(), secs(1))?;
    /// let steady = network.run(Clock::fast(), secs(3))?.since(&warm);
    /// assert_eq!((steady["sink"].packets_in(), steady.elapsed()), (200, secs(2)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If `earlier` has other nodes or another start, or is of a later time.
    #[must_use]
    #[track_caller]
    pub fn since(&self, earlier: &Self) -> Self {
        let (now, then) = (&self.model, &earlier.model);
        assert!(
            then.start == now.start
                && then.time <= now.time
                && self.topology.names.iter().eq(&earlier.topology.names),
            "`since` takes an earlier report of the same network"
        );
        let nodes = self.topology.ids().map(|node| self.node_since(node, earlier));
        let observed = now
            .observed
            .iter()
            .map(|(name, own)| (name.clone(), own.since(then.observed.get(name))));
        let measures =
            self.measures().map(|(name, m)| (name.into(), m.since(earlier.measure(name))));
        let numbers = self.numbers().map(|(name, n)| (name.into(), n.since(earlier.number(name))));
        let before: HashMap<_, _> = earlier.constraints().collect();
        let constraints = now.constraints.iter().map(|(name, constraint)| {
            (name.clone(), constraint.since(before.get(&**name).copied()))
        });
        let connections = (now.connections.iter())
            .map(|(name, item)| (name.clone(), item.since(then.connections.get(name))));
        let model = ModelReport {
            version: now.version,
            seed: now.seed,
            start: then.time,
            time: now.time,
            in_flight: now.in_flight,
            events: super::Cost(now.events.0.saturating_sub(then.events.0)),
            number: now.number,
            digest: now.digest,
            totals: Totals {
                created: now.totals.created.saturating_sub(then.totals.created),
                delivered: now.totals.delivered.saturating_sub(then.totals.delivered),
                dropped: now.totals.dropped.saturating_sub(then.totals.dropped),
            },
            nodes: nodes.collect(),
            measures: measures.filter(|(_, measure)| measure.summary().count() > 0).collect(),
            numbers: numbers.filter(|(_, numbers)| numbers.count() > 0).collect(),
            unfinished_actors: now.unfinished_actors.clone(),
            flows: now.flows.clone(),
            connections: connections.collect(),
            observed: observed.collect(),
            commands: now.commands.since(&then.commands),
            constraints: constraints.collect(),
            warnings: now.warnings.get(then.warnings.len()..).unwrap_or_default().to_vec(),
        };
        Self { topology: self.topology.clone(), model, run: self.run.clone() }
    }

    /// One node's part of [`since`](Self::since).
    pub(crate) fn node_since(&self, node: NodeId, earlier: &Self) -> NodeReport {
        let [now, then] = [self, earlier].map(|report| &report.model.nodes[node.index()]);
        let max_queue = self.peak_since(now, earlier);
        NodeReport { max_queue, ..now.since(then, [self.elapsed(), earlier.elapsed()]) }
    }

    /// The most packets in the queue of `node`, which is one of its own, since `earlier`.
    pub(crate) fn peak_since(&self, node: &NodeReport, earlier: &Self) -> Option<u32> {
        match earlier.model.number.0 {
            number if number == 0 || self.model.number.0 == 0 => node.max_queue,
            number => node.max_queue.map(|_| node.peaks.since(number).max(node.queued_packets)),
        }
    }
}

impl NodeReport {
    /// `spans` are the times that this and `earlier` cover.
    fn since(&self, earlier: &Self, spans: [Time; 2]) -> Self {
        let counter = |now: Counter, then: Counter| Counter {
            packets: now.packets.saturating_sub(then.packets),
            bytes: now.bytes.wrapping_sub(then.bytes),
        };
        let mean = |now: u64, then: u64, most: f64| {
            let (whole, before) = (spans[0].as_secs_f64(), spans[1].as_secs_f64());
            let growth = f64::from_bits(now) * whole - f64::from_bits(then) * before;
            // What rounding leaves of an idle span is no work.
            let growth =
                if growth.abs() < 1e-14 * f64::from_bits(now) * whole { 0.0 } else { growth };
            let span = (spans[0] - spans[1]).as_nanos() as f64 / 1e9;
            // NaN, for none, stays so.
            (growth / span).clamp(0.0, most).to_bits()
        };
        let ledger = self.ledger.as_deref().map(|ledger| {
            let drops = ledger.drops.iter();
            let drops =
                drops.map(|&(reason, n)| (reason, n.saturating_sub(earlier.dropped(reason))));
            Box::new(NodeLedger {
                drops: drops.filter(|&(_, count)| count > 0).collect(),
                latency: ledger.latency.without(earlier.latency()),
                corrupted: ledger.corrupted.saturating_sub(earlier.corrupted()),
                marked: ledger.marked.saturating_sub(earlier.marked()),
                classes: ledger
                    .classes
                    .iter()
                    .map(|(name, class)| (name.clone(), class.since(earlier.class(name))))
                    .collect(),
                name_hash: ledger.name_hash,
            })
        });
        Self {
            received: counter(self.received, earlier.received),
            sent: counter(self.sent, earlier.sent),
            ledger,
            mean_queue: mean(self.mean_queue, earlier.mean_queue, f64::INFINITY),
            utilisation: mean(self.utilisation, earlier.utilisation, 1.0),
            fluid: self.fluid - earlier.fluid,
            peaks: self.peaks.clone(),
            ..*self
        }
    }
}

impl Measure {
    fn since(&self, earlier: Option<&Self>) -> Self {
        let Some(earlier) = earlier else { return self.clone() };
        let summary = self.summary.without(Some(&earlier.summary));
        let total = |measure: &Self, part: usize| {
            let mean = measure.spent.unwrap_or_default().parts()[part].1;
            u128::from(mean.as_nanos()) * u128::from(measure.summary.count())
        };
        let mean = |part| {
            let growth = total(self, part).saturating_sub(total(earlier, part));
            ns((growth / u128::from(summary.count().max(1))) as u64)
        };
        let spent = self.spent.map(|_| Spent::of(std::array::from_fn(mean)));
        // Values are in the order of their starts, so the new ones may lie among the old.
        let mut old = earlier.values.iter().peekable();
        let values = self.values.iter().filter(|value| old.next_if_eq(value).is_none());
        Self { values: values.copied().collect(), spent, summary }
    }
}

impl ConstraintReport {
    fn since(&self, earlier: Option<&Self>) -> Self {
        let Some(earlier) = earlier else { return self.clone() };
        Self {
            checks: self.checks.saturating_sub(earlier.checks),
            failures: self.failures.saturating_sub(earlier.failures),
            facts: self.facts.get(earlier.facts.len()..).unwrap_or_default().to_vec(),
        }
    }
}

impl CommandLog {
    fn since(&self, earlier: &Self) -> Self {
        let added = self.total().saturating_sub(earlier.total());
        // Those that were omitted lie after the first half.
        let (first, latest) = self.records.split_at(self.records.len().min(Self::KEPT_FIRST));
        let records = [
            first.get(earlier.total() as usize..).unwrap_or_default(),
            &latest[latest.len().saturating_sub(added as usize)..],
        ]
        .concat();
        let counts = self.counts.iter().map(|(key, &count)| {
            (key.clone(), count.saturating_sub(*earlier.counts.get(key).unwrap_or(&0)))
        });
        Self {
            omitted: added.saturating_sub(records.len() as u64),
            records,
            counts: counts.filter(|&(_, count)| count > 0).collect(),
            stopped_by: self.stopped_by.clone(),
        }
    }
}
