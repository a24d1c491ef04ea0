//! Routes with the fewest hops, worked out when first needed.
//!
//! A table has a row for each switch or router, and none for hosts. All hosts behind one switch
//! share that switch's table, so memory grows with the square of the switches at most.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::map::{Kind, Map};
use crate::graph::{Context, NodeId, Packet};

/// Tables are forgotten when they have this many rows in all, which is about 200 MB.
const MAX_ROWS: usize = 16_000_000;
const UNREACHABLE: u32 = u32::MAX;

pub(super) type Path = SmallVec<[u32; 8]>;

#[derive(Default)]
pub(super) struct Routes {
    pub ecmp: bool,
    pub forwarders: usize,
    tables: FxHashMap<NodeId, Table>,
    /// For each forwarder, the forwarders with a whole edge to it, and that edge. Made on demand.
    feeders: Vec<Vec<(u32, u32)>>,
}

/// The way to one goal.
struct Table {
    /// By forwarder.
    rows: Vec<Row>,
    /// The goal, and the hosts that it is a leaf of, with their hops to it.
    ends: SmallVec<[(NodeId, u32); 2]>,
}

#[derive(Clone, Copy)]
struct Row {
    hops: u32,
    /// The first of the edges that are as good as any, and how many those are.
    edge: u32,
    choices: u32,
}

impl Row {
    const NONE: Self = Self { hops: UNREACHABLE, edge: 0, choices: 0 };

    /// Considers an edge that leaves `hops` to go. Returns whether it is the first with any.
    fn offer(&mut self, hops: u32, edge: u32) -> bool {
        let is_first = self.hops == UNREACHABLE;
        if hops < self.hops {
            *self = Self { hops, edge, choices: 1 };
        } else if hops == self.hops && !is_first {
            (self.edge, self.choices) = (self.edge.min(edge), self.choices + 1);
        }
        is_first
    }
}

impl Table {
    /// The hops to the goal by way of `edge`.
    fn hops_by(&self, edge: u32, map: &Map) -> u32 {
        let edge = map.edge(edge);
        let onward = match map.kind(edge.to) {
            _ if !edge.is_usable => None,
            Kind::Forwarder(number) => Some(self.rows[number as usize].hops),
            _ => self.ends.iter().find(|&&(end, _)| end == edge.to).map(|&(_, hops)| hops),
        };
        onward.unwrap_or(UNREACHABLE).saturating_add(1)
    }
}

impl Routes {
    pub fn forget(&mut self) {
        self.tables.clear();
        self.feeders.clear();
    }

    /// The edge that `packet` takes from the device `at`, which is not its destination.
    #[inline]
    pub fn next(&mut self, map: &Map, at: NodeId, packet: &Packet, ctx: &Context) -> Option<u32> {
        // What has one way in is reached by way of the device before it.
        let mut goal = packet.destination()?;
        while !matches!(map.kind(goal), Kind::Forwarder(_))
            && let &[last] = map.edges_to(goal)
        {
            let edge = map.edge(last);
            if edge.from == at || !edge.is_usable {
                return edge.is_usable.then_some(last);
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
        let row = match map.kind(at) {
            Kind::Forwarder(number) => table.rows[number as usize],
            _ => map.edges_from(at).fold(Row::NONE, |mut row, edge| {
                row.offer(table.hops_by(edge, map), edge);
                row
            }),
        };
        if !ecmp || row.choices <= 1 {
            return (row.choices > 0).then_some(row.edge);
        }
        let choice = ctx.hash_flow(at, packet) % u64::from(row.choices);
        let onward = row.edge..map.edges_from(at).end;
        onward.filter(|&edge| table.hops_by(edge, map) == row.hops).nth(choice as usize)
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

    /// The one of `edges` that leaves `packet` the fewest hops.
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

    /// Searches backwards from `goal`, breadth first.
    #[cold]
    fn add_table(&mut self, map: &Map, goal: NodeId) {
        if self.tables.len() * self.forwarders > MAX_ROWS {
            self.tables.clear();
        }
        if self.feeders.is_empty() {
            self.find_feeders(map);
        }
        let mut table = Table { rows: vec![Row::NONE; self.forwarders], ends: SmallVec::new() };
        let mut frontier = VecDeque::new();
        if let Kind::Forwarder(number) = map.kind(goal) {
            table.rows[number as usize].hops = 0;
            frontier.push_back(number);
        } else {
            table.ends.push((goal, 0));
        }
        // A host ends a route: it is passed only on the way to a leaf of its own.
        let mut ends_seen = 0;
        while let Some(&(end, hops)) = table.ends.get(ends_seen) {
            ends_seen += 1;
            for &number in map.edges_to(end).iter().filter(|&&edge| map.edge(edge).is_usable) {
                let from = map.edge(number).from;
                match map.kind(from) {
                    Kind::Forwarder(row) if table.rows[row as usize].offer(hops + 1, number) => {
                        frontier.push_back(row);
                    }
                    Kind::Host(_) if !map.is_host(end) && !table.ends.contains(&(from, 1)) => {
                        table.ends.push((from, 1));
                    }
                    _ => {}
                }
            }
        }
        while let Some(reached) = frontier.pop_front() {
            let hops = table.rows[reached as usize].hops + 1;
            for &(feeder, edge) in &self.feeders[reached as usize] {
                if table.rows[feeder as usize].offer(hops, edge) {
                    frontier.push_back(feeder);
                }
            }
        }
        self.tables.insert(goal, table);
    }

    fn find_feeders(&mut self, map: &Map) {
        self.feeders = vec![Vec::new(); self.forwarders];
        for (edge, number) in map.edges.iter().zip(0..).filter(|(edge, _)| edge.is_usable) {
            if let (Kind::Forwarder(from), Kind::Forwarder(to)) =
                (map.kind(edge.from), map.kind(edge.to))
            {
                self.feeders[to as usize].push((from, number));
            }
        }
    }
}
