//! Which output of a fork has the fewest hops to a destination.
//!
//! The search goes from both ends, each time from where there is less to look at, and so need not cross a
//! node of many links. The half from the destination is kept, for the next fork on the route.

use rustc_hash::FxHashMap;

use super::topology::Topology;
use crate::graph::{Context, NodeId, Role};

/// The searches from destinations are forgotten when they have reached so many nodes in all.
const MAX_KEPT: usize = 4_000_000;

pub(crate) struct ForkRoutes {
    /// Each link as where it leads, where it starts, and which output it is there. Sorted.
    inputs: Vec<(NodeId, NodeId, u32)>,
    from_destinations: FxHashMap<NodeId, Search>,
    kept: usize,
}

/// A breadth-first search, as far as a whole number of hops.
struct Search {
    /// Each node's hops, and the lowest output that they can take: the fork's own, or going backwards, that node's.
    reached: FxHashMap<NodeId, (u32, u32)>,
    frontier: Vec<NodeId>,
    /// The links that its next step would look at.
    cost: usize,
}

impl Search {
    fn new(start: NodeId, cost: usize) -> Self {
        Self {
            reached: FxHashMap::from_iter([(start, (0, u32::MAX))]),
            frontier: vec![start],
            cost,
        }
    }

    /// Goes one hop further. `links` gives a node's neighbours, each with the output that it is to note.
    fn step<I: Iterator<Item = (NodeId, u32)>>(
        &mut self,
        links: impl Fn(NodeId, u32) -> I,
        degree: impl Fn(NodeId) -> usize,
    ) {
        self.cost = 0;
        for node in std::mem::take(&mut self.frontier) {
            let (hops, output) = self.reached[&node];
            for (next, output) in links(node, output) {
                let best = self.reached.entry(next).or_insert_with(|| {
                    self.frontier.push(next);
                    self.cost += degree(next);
                    (hops + 1, output)
                });
                *best = (*best).min((hops + 1, output));
            }
        }
    }
}

impl ForkRoutes {
    fn new(topology: &Topology) -> Self {
        let links = |from| {
            topology.outputs(from).iter().zip(0..).map(move |(&to, output)| (to, from, output))
        };
        // No route passes through an end.
        let mut inputs = Vec::from_iter(
            topology.ids().filter(|node| topology.roles[node.index()] != Role::End).flat_map(links),
        );
        inputs.sort_unstable();
        Self { inputs, from_destinations: FxHashMap::default(), kept: 0 }
    }

    fn find(&mut self, fork: NodeId, destination: NodeId, topology: &Topology) -> Option<u32> {
        if self.kept > MAX_KEPT {
            (self.from_destinations, self.kept) = Default::default();
        }
        let inputs_of = |node| {
            let rest = &self.inputs[self.inputs.partition_point(|link| link.0 < node)..];
            &rest[..rest.partition_point(|link| link.0 == node)]
        };
        let outputs_of = |node: NodeId| {
            if topology.roles[node.index()] == Role::End { &[] } else { topology.outputs(node) }
        };
        let new = || Search::new(destination, inputs_of(destination).len());
        let back = self.from_destinations.entry(destination).or_insert_with(new);
        let (mut forth, before) = (Search::new(fork, outputs_of(fork).len()), back.reached.len());
        let mut is_forth_newer = true;
        let best = loop {
            let through = |node| {
                let ((hops, output), (rest, own)) =
                    (forth.reached.get(node)?, back.reached.get(node)?);
                Some((hops + rest, *if *node == fork { own } else { output }))
            };
            let best = if is_forth_newer { &forth.frontier } else { &back.frontier }
                .iter()
                .filter_map(through)
                .min();
            if best.is_some() || forth.frontier.is_empty() || back.frontier.is_empty() {
                break best;
            }
            // Prefer the cached side of the search.
            is_forth_newer = 2 * forth.cost < back.cost;
            if is_forth_newer {
                let links = |node, output| {
                    outputs_of(node)
                        .iter()
                        .zip(0..)
                        .map(move |(&to, own)| (to, if node == fork { own } else { output }))
                };
                forth.step(links, |node| outputs_of(node).len());
            } else {
                back.step(
                    |node, _| inputs_of(node).iter().map(|&(_, from, output)| (from, output)),
                    |node| inputs_of(node).len(),
                );
            }
        };
        self.kept += back.reached.len() - before + 1;
        best.map(|(_, output)| output)
    }
}

impl Context<'_> {
    /// The first of the outputs that have the fewest hops to an end or a device, never through another end.
    pub(crate) fn output_towards(&mut self, destination: NodeId) -> Option<u32> {
        let topology = &*self.core.topology;
        topology
            .roles
            .get(destination.index())
            .filter(|role| matches!(role, Role::End | Role::Device))?;
        self.core.fork_routes.get_or_insert_with(|| ForkRoutes::new(topology).into()).find(
            self.node,
            destination,
            topology,
        )
    }
}
