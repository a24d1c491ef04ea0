//! Pairs of nodes that cannot reach each other, or whose packets are held, whatever lies between them.

use rustc_hash::FxHashSet;

use super::core::{Core, NodeState};
use crate::graph::{NodeId, Packet};

const MAX_PAIRS: usize = if cfg!(test) { 100 } else { 4_000_000 };

/// Each is a sender and a receiver.
type Pairs = FxHashSet<(NodeId, NodeId)>;

pub(crate) type Sides = [FxHashSet<NodeId>; 2];

#[derive(Default)]
pub(crate) struct Partitions {
    cut: Pairs,
    held: Pairs,
    /// The hops that a hold has stopped, in the order that they came.
    pub waiting: Vec<(NodeId, NodeId, Packet)>,
}

/// What a command does to the ways between two sides.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verb {
    Partition,
    Repair,
    PartitionOneway,
    RepairOneway,
    Hold,
    Release,
}

fn lies_between(pairs: &Pairs, from: NodeId, to: NodeId, packet: &Packet) -> bool {
    !pairs.is_empty() && [from, packet.source].iter().any(|&sender| pairs.contains(&(sender, to)))
}

impl Partitions {
    #[inline]
    pub fn are_any(&self) -> bool {
        !self.cut.is_empty() || !self.held.is_empty()
    }

    /// Whether `packet` is leaving its source for a destination that is cut off.
    #[inline]
    pub fn stop_departure(&self, from: NodeId, packet: &Packet) -> bool {
        !self.cut.is_empty()
            && packet.source == from
            && self.cut.contains(&(from, packet.destination))
    }

    #[inline]
    pub fn stop_arrival(&self, from: NodeId, to: NodeId, packet: &Packet) -> bool {
        lies_between(&self.cut, from, to, packet)
    }

    #[inline]
    pub fn holds(&self, from: NodeId, to: NodeId, packet: &Packet) -> bool {
        lies_between(&self.held, from, to, packet)
    }

    /// Gives `packet` back, unless it is to wait for a release.
    #[inline]
    pub fn hold(&mut self, from: NodeId, to: NodeId, packet: Packet) -> Option<Packet> {
        if !self.holds(from, to, &packet) {
            return Some(packet);
        }
        self.waiting.push((from, to, packet));
        None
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
    /// Applies `verb` to each pair of a node of one side and a node of the other.
    fn apply(&mut self, verb: Verb, sides: &Sides) -> Result<(), String> {
        let pairs =
            if matches!(verb, Verb::Hold | Verb::Release) { &mut self.held } else { &mut self.cut };
        let [one, other] = sides;
        if verb.undoes() {
            let parts = |a, b| one.contains(&a) && other.contains(&b);
            pairs.retain(|&(from, to)| !(parts(from, to) || verb.is_mutual() && parts(to, from)));
            return Ok(());
        }
        let there = one.iter().flat_map(|&a| other.iter().map(move |&b| (a, b)));
        let all = there.clone().chain(there.take_while(|_| verb.is_mutual()).map(|(a, b)| (b, a)));
        let room = 2 * MAX_PAIRS - pairs.len();
        let are_too_many = || all.clone().filter(|pair| !pairs.contains(pair)).nth(room).is_some();
        if verb.most_pairs(sides) > 2 * MAX_PAIRS || verb.most_pairs(sides) > room && are_too_many()
        {
            return Err(format!("at most {MAX_PAIRS} pairs of nodes can be partitioned or held"));
        }
        pairs.extend(all);
        Ok(())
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
        self.partitions.apply(verb, &sides)?;
        if verb.undoes() {
            self.send_released();
        } else {
            sides
                .iter()
                .flatten()
                .for_each(|node| self.states[node.index()].add(NodeState::PARTITIONED));
        }
        Ok(())
    }

    fn send_released(&mut self) {
        let Partitions { held, waiting, .. } = &mut self.partitions;
        let is_free = |(from, to, packet): &mut _| !lies_between(held, *from, *to, packet);
        for (from, to, packet) in waiting.extract_if(.., is_free) {
            self.schedule.instant_hops.push().fill(from, to, 0, packet);
        }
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
