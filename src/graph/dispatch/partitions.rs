//! Pairs of nodes that cannot reach each other, or whose packets are held, whatever lies between them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::core::{Core, NodeState};
use super::express::StepId;
use super::hops::{Hop, HopEnd, Verdict};
use crate::graph::{DropReason, NodeId};

const MAX_PAIRS: usize = if cfg!(test) { 100 } else { 4_000_000 };

/// A sender and a receiver.
type Pair = (NodeId, NodeId);
pub(crate) type Sides = [FxHashSet<NodeId>; 2];

#[derive(Default)]
pub(crate) struct Partitions {
    cut: FxHashSet<Pair>,
    held: FxHashSet<Pair>,
    /// The hops that each hold has stopped, numbered in the order that they came.
    waiting: FxHashMap<Pair, Vec<(u64, Hop)>>,
    hops_held: u64,
    /// The nodes that are marked as [`NodeState::PARTITIONED`].
    marked: Vec<NodeId>,
}

/// What a command does to the pairs between two sides.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verb {
    Partition,
    Repair,
    PartitionOneway,
    RepairOneway,
    Hold,
    Release,
}

/// The one of `pairs` that `hop` would cross: from its sender, or from its packet's source.
#[inline]
fn crossed(pairs: &FxHashSet<Pair>, hop: &Hop) -> Option<Pair> {
    [(hop.from, hop.to), (hop.packet.source, hop.to)].into_iter().find(|pair| pairs.contains(pair))
}

impl Partitions {
    #[inline]
    pub fn are_any(&self) -> bool {
        !self.cut.is_empty() || !self.held.is_empty()
    }

    pub fn separates(&self, from: NodeId, to: NodeId) -> bool {
        self.cut.contains(&(from, to)) || self.held.contains(&(from, to))
    }

    #[inline]
    pub fn judge(&self, hop: &Hop) -> Verdict {
        if !self.are_any() {
            Verdict::Pass
        } else if hop.packet.source == hop.from
            && self.cut.contains(&(hop.from, hop.packet.destination))
        {
            Verdict::Drop(HopEnd::Sender, DropReason::PARTITION)
        } else if crossed(&self.cut, hop).is_some() {
            Verdict::Drop(HopEnd::Receiver, DropReason::PARTITION)
        } else {
            crossed(&self.held, hop).map_or(Verdict::Pass, |_| Verdict::Hold)
        }
    }

    /// For a hop whose verdict is [`Verdict::Hold`].
    pub fn hold(&mut self, hop: Hop) {
        self.hops_held += 1;
        let pair = crossed(&self.held, &hop).unwrap_or((hop.from, hop.to));
        self.waiting.entry(pair).or_default().push((self.hops_held, hop));
    }

    pub fn held_hops(&self) -> impl Iterator<Item = &Hop> {
        self.waiting.values().flatten().map(|(_, hop)| hop)
    }
}

impl Verb {
    fn undoes(self) -> bool {
        matches!(self, Self::Repair | Self::RepairOneway | Self::Release)
    }

    fn is_mutual(self) -> bool {
        !matches!(self, Self::PartitionOneway | Self::RepairOneway)
    }

    /// How many senders and receivers it joins, unless they are already.
    fn most_pairs(self, [one, other]: &Sides) -> usize {
        if self.undoes() {
            0
        } else {
            one.len() * other.len() * (1 + usize::from(self.is_mutual()))
        }
    }
}

impl Partitions {
    /// Applies `verb` to each pair of a node of one side and a node of the other. Returns the pairs that it has joined again.
    fn apply(&mut self, verb: Verb, sides: &Sides) -> Result<Vec<Pair>, String> {
        let pairs =
            if matches!(verb, Verb::Hold | Verb::Release) { &mut self.held } else { &mut self.cut };
        let [one, other] = sides;
        let there = one.iter().flat_map(|&a| other.iter().map(move |&b| (a, b)));
        let all = there.clone().chain(there.take_while(|_| verb.is_mutual()).map(|(a, b)| (b, a)));
        if verb.undoes() && one.len() * other.len() < pairs.len() {
            return Ok(all.filter(|pair| pairs.remove(pair)).collect());
        } else if verb.undoes() {
            let parts = |a, b| one.contains(&a) && other.contains(&b);
            return Ok(pairs
                .extract_if(|&(from, to)| parts(from, to) || verb.is_mutual() && parts(to, from))
                .collect());
        }
        let room = 2 * MAX_PAIRS - pairs.len();
        let are_too_many = || all.clone().filter(|pair| !pairs.contains(pair)).nth(room).is_some();
        if verb.most_pairs(sides) > 2 * MAX_PAIRS || verb.most_pairs(sides) > room && are_too_many()
        {
            return Err(format!("at most {MAX_PAIRS} pairs of nodes can be partitioned or held"));
        }
        pairs.extend(all);
        Ok(Vec::new())
    }

    /// The first of `commands` that would pass the limit if they were applied in turn, and the cause.
    pub fn first_refusal(commands: &[(Verb, Sides)]) -> Option<(usize, String)> {
        let most = commands
            .iter()
            .map(|(verb, sides)| verb.most_pairs(sides))
            .fold(0, usize::saturating_add);
        let mut trial = Some(Self::default()).filter(|_| most > 2 * MAX_PAIRS)?;
        let mut commands = commands.iter().enumerate();
        commands.find_map(|(index, (verb, sides))| Some((index, trial.apply(*verb, sides).err()?)))
    }
}

impl Core {
    pub(crate) fn part(&mut self, verb: Verb, sides: Sides) -> Result<(), String> {
        let Self { partitions, states, schedule, .. } = self;
        let joined = partitions.apply(verb, &sides)?;
        if verb == Verb::Release {
            let waiting = joined.iter().filter_map(|pair| partitions.waiting.remove(pair));
            let mut released = Vec::from_iter(waiting.flatten());
            released.sort_unstable_by_key(|&(number, _)| number);
            for (_, Hop { from, to, packet, .. }) in released {
                let slot = schedule.add_instant_hop(StepId::NONE);
                schedule.hops[slot].fill(from, to, 1, packet);
            }
        }
        if !partitions.are_any() {
            for node in partitions.marked.drain(..) {
                states[node.index()].remove(NodeState::PARTITIONED);
            }
        } else if !verb.undoes() {
            for &node in sides.iter().flatten() {
                if !states[node.index()].is(NodeState::PARTITIONED) {
                    states[node.index()].add(NodeState::PARTITIONED);
                    partitions.marked.push(node);
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_is_on_the_pairs_that_are_apart_at_once() {
        use Verb::*;
        let sixty_pairs = |verb, first: usize| {
            (
                verb,
                [first..first + 6, first + 6..first + 16]
                    .map(|side| side.map(NodeId::at).collect()),
            )
        };
        let refused = |verbs: &[(Verb, usize)]| {
            let commands =
                Vec::from_iter(verbs.iter().map(|&(verb, first)| sixty_pairs(verb, first)));
            Partitions::first_refusal(&commands).map(|(index, _)| index)
        };
        assert_eq!(refused(&[(Partition, 0), (Partition, 20)]), Some(1));
        assert_eq!(refused(&[(Partition, 0), (Partition, 0)]), None);
        assert_eq!(refused(&[(Partition, 0), (Repair, 0), (Partition, 20)]), None);
        assert_eq!(
            refused(&[(Partition, 0), (Hold, 20), (PartitionOneway, 40), (PartitionOneway, 60)]),
            Some(3)
        );
    }
}
