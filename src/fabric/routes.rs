//! Routes of the least cost, worked out when first needed.
//!
//! A table has a row for each switch or router, and none for hosts. All hosts behind one switch
//! share that switch's table, so memory grows with the square of the switches at most.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::map::{Kind, Map};
use crate::engine::mix;
use crate::graph::{Context, NodeId, Packet, StepId};
use crate::settings::keywords;

/// Some tables are evicted when they have this many rows in all, which is about 250 MB.
const MAX_ROWS: usize = 16_000_000;
/// So many choices are remembered, and so many more for each edge.
const MAX_CHOICES: (usize, usize) = (1 << 16, 8);
const UNREACHABLE: u64 = u64::MAX;

/// What routes have the least of. Each link counts as many times as its [cost](crate::Interface::cost).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Routing {
    /// Hops between devices.
    #[default]
    Hops,
    /// The mean delay of links, of the nodes between devices and of switches and routers, and then hops.
    Latency,
}

keywords!(Routing {
    "hops" => Hops,
    "latency" => Latency,
});

pub(super) type Path = SmallVec<[u32; 8]>;

#[derive(Default)]
pub(super) struct Routes {
    pub ecmp: bool,
    pub forwarders: usize,
    /// Whether any edge weighs more than 1.
    pub is_weighted: bool,
    pub are_weights_stale: bool,
    tables: FxHashMap<NodeId, Table>,
    /// Whether the routes that are written out for the express path may no longer hold.
    pub are_steps_stale: bool,
    /// What devices have lately chosen, by device and destination, and by source and flow once that has mattered.
    choices: FxHashMap<[u32; 4], Way>,
    is_by_flow: bool,
    /// For each forwarder, the forwarders with a whole edge to it, that edge and its weight. Made on demand.
    feeders: Vec<Vec<(u32, u32, u64)>>,
}

/// How a packet leaves a device.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub edge: u32,
    /// Its route from the far end of that, if that is written out.
    pub onward: StepId,
}

/// The routes to one goal.
struct Table {
    /// By forwarder.
    rows: Vec<Row>,
    /// The goal, and the hosts that it is a leaf of, with their costs to it.
    ends: SmallVec<[(NodeId, u64); 2]>,
}

#[derive(Clone, Copy)]
struct Row {
    cost: u64,
    /// The first of the edges that are as good as any, and how many those are.
    edge: u32,
    choices: u32,
}

impl Row {
    const NONE: Self = Self { cost: UNREACHABLE, edge: 0, choices: 0 };

    /// Considers an edge by which the route has `cost`. Returns whether that is the best so far.
    fn offer(&mut self, cost: u64, edge: u32) -> bool {
        let is_best = cost < self.cost;
        if is_best {
            *self = Self { cost, edge, choices: 1 };
        } else if cost == self.cost && cost != UNREACHABLE {
            (self.edge, self.choices) = (self.edge.min(edge), self.choices + 1);
        }
        is_best
    }
}

impl Table {
    /// The cost to the goal by way of `edge`.
    fn cost_by(&self, edge: u32, map: &Map) -> u64 {
        let edge = map.edge(edge);
        let onward = match map.kind(edge.to) {
            _ if !edge.is_usable => None,
            Kind::Forwarder(number) => Some(self.rows[number as usize].cost),
            _ => self.ends.iter().find(|&&(end, _)| end == edge.to).map(|&(_, cost)| cost),
        };
        onward.unwrap_or(UNREACHABLE).saturating_add(edge.weight)
    }
}

impl Routes {
    pub fn forget(&mut self) {
        self.tables.clear();
        self.feeders.clear();
        self.forget_choices();
    }

    /// Enough where only the last edge to a leaf has changed.
    pub fn forget_choices(&mut self) {
        self.choices.clear();
        self.are_steps_stale = true;
    }

    /// The edge that `packet` takes from the device `at`, which is not its destination.
    #[inline]
    pub fn next(&mut self, map: &Map, at: NodeId, packet: &Packet, ctx: &Context) -> Option<u32> {
        if !map.bound.is_empty()
            && let Some(edge) = self.by_address(map, at, packet, ctx)
        {
            return edge;
        }
        Some(self.way(map, at, packet, ctx)?.edge)
    }

    #[inline(always)]
    fn key(&self, at: NodeId, packet: &Packet) -> [u32; 4] {
        let (source, flow) =
            if self.is_by_flow { (packet.source.0, packet.flow()) } else { (0, 0) };
        [at.0, packet.destination.0, source, flow]
    }

    /// The same, whatever addresses it has.
    #[inline(always)]
    pub fn way(&mut self, map: &Map, at: NodeId, packet: &Packet, ctx: &Context) -> Option<Way> {
        match self.choices.get(&self.key(at, packet)) {
            Some(&way) => Some(way),
            None => {
                let way =
                    Way { edge: self.choose_afresh(map, at, packet, ctx)?, onward: StepId::NONE };
                self.remember(map, at, packet, way);
                Some(way)
            }
        }
    }

    pub fn choose_afresh(
        &mut self,
        map: &Map,
        at: NodeId,
        packet: &Packet,
        ctx: &Context,
    ) -> Option<u32> {
        let (edge, is_by_flow) =
            self.choose(map, (at, None), packet.destination()?, packet, ctx)?;
        if is_by_flow && !std::mem::replace(&mut self.is_by_flow, true) {
            self.choices.clear();
        }
        Some(edge)
    }

    #[inline(never)]
    pub fn remember(&mut self, map: &Map, at: NodeId, packet: &Packet, way: Way) {
        if self.choices.len() >= MAX_CHOICES.0 + MAX_CHOICES.1 * map.edges.len() {
            self.choices.clear();
        }
        self.choices.insert(self.key(at, packet), way);
    }

    /// The edge from `at` towards `goal`, through `port` if that is given. Also returns whether other flows may take
    /// other edges.
    #[inline(never)]
    pub fn choose(
        &mut self,
        map: &Map,
        (at, port): (NodeId, Option<u32>),
        mut goal: NodeId,
        packet: &Packet,
        ctx: &Context,
    ) -> Option<(u32, bool)> {
        // What has one edge in is reached by way of the device before it.
        while !matches!(map.kind(goal), Kind::Forwarder(_))
            && let &[last] = map.edges_to(goal)
        {
            let edge = map.edge(last);
            if edge.from == at || !edge.is_usable {
                return edge.is_usable.then_some((last, false));
            }
            if map.is_host(edge.from) && map.is_host(goal) {
                return None;
            }
            goal = edge.from;
        }
        if map.edges_to(goal).is_empty() {
            return None;
        }

        let ecmp = self.ecmp;
        let table = self.table(map, goal);
        let is_allowed = |&edge: &u32| port.is_none() || map.edge(edge).egress == port;
        let row = match map.kind(at) {
            Kind::Forwarder(number) => table.rows[number as usize],
            _ => map.edges_from(at).filter(is_allowed).fold(Row::NONE, |mut row, edge| {
                row.offer(table.cost_by(edge, map), edge);
                row
            }),
        };
        if !ecmp || row.choices <= 1 {
            return (row.choices > 0).then_some((row.edge, false));
        }
        let choice = ctx.hash_flow(at, packet) % u64::from(row.choices);
        let onward = row.edge..map.edges_from(at).end;
        let mut equals =
            onward.filter(is_allowed).filter(|&edge| table.cost_by(edge, map) == row.cost);
        Some((equals.nth(choice as usize)?, true))
    }

    /// The edges by which the shortest routes from `from` to the device `to` begin.
    pub fn shortest(&mut self, map: &Map, from: NodeId, to: NodeId) -> Vec<u32> {
        let table = self.table(map, to);
        let least = map.edges_from(from).map(|edge| table.cost_by(edge, map)).min();
        map.edges_from(from).filter(|&edge| Some(table.cost_by(edge, map)) == least).collect()
    }

    /// Every edge that `packet` would take from `start`.
    pub fn path(
        &mut self,
        map: &Map,
        start: NodeId,
        packet: &Packet,
        ctx: &Context,
    ) -> Option<Path> {
        let (mut path, mut at) = (Path::new(), start);
        while at != packet.destination()? {
            let edge = self.next(map, at, packet, ctx)?;
            path.push(edge);
            at = map.edge(edge).to;
        }
        Some(path)
    }

    /// The one of `edges` that leaves `packet` the fewest hops, whatever their cost.
    #[cold]
    pub fn best_of(
        &mut self,
        edges: Range<u32>,
        map: &Map,
        packet: &Packet,
        ctx: &Context,
    ) -> Option<u32> {
        let hops = |number| {
            let edge = Some(map.edge(number)).filter(|edge| edge.is_usable)?;
            let onward = self.path(map, edge.to, packet, ctx)?;
            let passes_host =
                map.is_host(edge.to) && onward.iter().any(|&next| map.is_device(map.edge(next).to));
            (!passes_host).then_some((onward.len(), number))
        };
        edges.filter_map(hops).min().map(|(_, edge)| edge)
    }

    #[inline]
    fn table(&mut self, map: &Map, goal: NodeId) -> &Table {
        if !self.tables.contains_key(&goal) {
            self.add_table(map, goal);
        }
        &self.tables[&goal]
    }

    /// Searches backwards from `goal`: breadth first, or by Dijkstra's method if edges have weights.
    #[cold]
    fn add_table(&mut self, map: &Map, goal: NodeId) {
        if self.tables.len() * self.forwarders > MAX_ROWS {
            // Random replacement, which unlike LRU keeps most tables when goals come round in turn.
            self.tables.retain(|other, _| {
                !mix(goal.index() as u64, other.index() as u64).is_multiple_of(256)
            });
        }
        if self.feeders.is_empty() {
            self.find_feeders(map);
        }
        let mut table = Table { rows: vec![Row::NONE; self.forwarders], ends: SmallVec::new() };
        let mut frontier = VecDeque::new();
        if let Kind::Forwarder(number) = map.kind(goal) {
            table.rows[number as usize].cost = 0;
            frontier.push_back(number);
        } else {
            table.ends.push((goal, 0));
        }
        // A host ends a route: it is passed only on the way to a leaf of its own.
        let mut ends_seen = 0;
        while let Some(&(end, cost)) = table.ends.get(ends_seen) {
            ends_seen += 1;
            for &number in map.edges_to(end).iter().filter(|&&edge| map.edge(edge).is_usable) {
                let (from, cost) = (map.edge(number).from, cost + map.edge(number).weight);
                match map.kind(from) {
                    Kind::Forwarder(row) if table.rows[row as usize].offer(cost, number) => {
                        frontier.push_back(row);
                    }
                    Kind::Host(_)
                        if !map.is_host(end)
                            && table.ends.iter().all(|&(known, _)| known != from) =>
                    {
                        table.ends.push((from, cost));
                    }
                    _ => {}
                }
            }
        }
        let rows = &mut table.rows;
        if self.is_weighted {
            let mut frontier = Vec::from(frontier);
            frontier.sort_unstable();
            frontier.dedup();
            let mut nearest = BinaryHeap::from_iter(
                frontier.into_iter().map(|row| Reverse((rows[row as usize].cost, row))),
            );
            while let Some(Reverse((cost, reached))) = nearest.pop() {
                if cost == rows[reached as usize].cost {
                    self.relax(reached, rows, |cost, feeder| nearest.push(Reverse((cost, feeder))));
                }
            }
        } else {
            while let Some(reached) = frontier.pop_front() {
                self.relax(reached, rows, |_, feeder| frontier.push_back(feeder));
            }
        }
        self.tables.insert(goal, table);
    }

    /// Offers each feeder of `reached` the route through it, and shows `improved` those that it is best for.
    #[inline]
    fn relax(&self, reached: u32, rows: &mut [Row], mut improved: impl FnMut(u64, u32)) {
        let onward = rows[reached as usize].cost;
        for &(feeder, edge, weight) in &self.feeders[reached as usize] {
            let cost = onward.saturating_add(weight);
            if rows[feeder as usize].offer(cost, edge) {
                improved(cost, feeder);
            }
        }
    }

    fn find_feeders(&mut self, map: &Map) {
        self.feeders = vec![Vec::new(); self.forwarders];
        for (edge, number) in map.edges.iter().zip(0..).filter(|(edge, _)| edge.is_usable) {
            if let (Kind::Forwarder(from), Kind::Forwarder(to)) =
                (map.kind(edge.from), map.kind(edge.to))
            {
                self.feeders[to as usize].push((from, number, edge.weight));
            }
        }
    }
}
