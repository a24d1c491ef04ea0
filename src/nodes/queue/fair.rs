//! FQ-CoDel's scheduler, after RFC 8290: deficit round robin, with new flows first.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::Discipline;
use super::codel::Codel;
use super::fifo::{Fifo, Waiting};
use crate::graph::{Context, DropReason, Packet};

const LINES: usize = 1024;
const QUANTUM: i64 = 1514;
const DROP_BATCH: usize = 64;

#[derive(Debug, Clone)]
pub(super) struct Fair {
    /// Those of the `LINES` that have been used, in that order.
    flows: Vec<FlowLine>,
    /// Their numbers there: by a flow's hash, and by the source, destination and flow of packets that have lately come.
    by_hash: FxHashMap<usize, usize>,
    by_flow: FxHashMap<[u32; 3], usize>,
    /// The numbers of the flows that are taking turns: the new, and then the old.
    turns: [VecDeque<usize>; 2],
    pub packets: u64,
    pub bytes: u64,
}

#[derive(Debug, Clone, Default)]
struct FlowLine {
    fifo: Fifo,
    codel: Codel,
    credit: i64,
    has_turn: bool,
}

impl Fair {
    pub fn new() -> Self {
        Self {
            flows: Vec::new(),
            by_hash: FxHashMap::default(),
            by_flow: FxHashMap::default(),
            turns: Default::default(),
            packets: 0,
            bytes: 0,
        }
    }

    pub fn push(&mut self, waiting: Waiting, ctx: &Context) {
        let packet = &waiting.packet;
        let key = [packet.source.0, packet.destination.0, packet.flow()];
        let number =
            self.by_flow.get(&key).copied().unwrap_or_else(|| self.classify(key, packet, ctx));
        self.change(number, |flow| flow.fifo.push(waiting));
        let flow = &mut self.flows[number];
        if !std::mem::replace(&mut flow.has_turn, true) {
            flow.credit = QUANTUM;
            self.turns[0].push_back(number);
        }
    }

    #[cold]
    fn classify(&mut self, key: [u32; 3], packet: &Packet, ctx: &Context) -> usize {
        let hash = ctx.hash_flow(ctx.id(), packet) as usize % LINES;
        let number = *self.by_hash.entry(hash).or_insert(self.flows.len());
        self.flows.resize_with(self.by_hash.len(), FlowLine::default);
        if self.by_flow.len() >= 4 * LINES {
            self.by_flow.clear();
        }
        self.by_flow.insert(key, number);
        number
    }

    pub fn pop(&mut self, discipline: &Discipline, ctx: &mut Context) -> Option<Waiting> {
        loop {
            let list = self.turns.iter().position(|turns| !turns.is_empty())?;
            let number = self.turns[list][0];
            if self.flows[number].credit <= 0 {
                self.flows[number].credit += QUANTUM;
            } else if let others = self.bytes - self.flows[number].fifo.bytes
                && let Some(head) = self
                    .change(number, |flow| flow.codel.pop(&mut flow.fifo, others, discipline, ctx))
            {
                // However huge a packet is, the turns that pay for it must not take for ever.
                self.flows[number].credit -=
                    (head.packet.size().as_bytes() as i64).min(1000 * QUANTUM);
                return Some(head);
            } else {
                // A new flow takes one turn among the old, so that it cannot stay new for ever.
                self.flows[number].has_turn = list == 0;
            }
            self.turns[list].pop_front();
            if self.flows[number].has_turn {
                self.turns[1].push_back(number);
            }
        }
    }

    fn fullest(&self) -> Option<usize> {
        let fullness =
            |&number: &usize| (self.flows[number].fifo.bytes, self.flows[number].fifo.len());
        self.turns.iter().flatten().copied().max_by_key(fullness)
    }

    pub fn take_all(&mut self) -> Vec<Waiting> {
        let flows = std::mem::replace(self, Self::new()).flows.into_iter();
        flows.flat_map(|mut flow| std::iter::from_fn(move || flow.fifo.pop())).collect()
    }

    /// Makes room in a full queue: drops the older half of that flow's bytes, and at least one packet (4.1).
    pub fn halve_fullest(&mut self, ctx: &mut Context) {
        let Some(fullest) = self.fullest() else { return };
        self.change(fullest, |FlowLine { fifo, .. }| {
            let half = fifo.bytes / 2;
            for _ in 0..DROP_BATCH {
                let Some(oldest) = fifo.pop() else { break };
                oldest.drop(DropReason::QUEUE_FULL, ctx);
                if fifo.bytes <= half {
                    break;
                }
            }
        });
    }

    /// Keeps the totals true, whatever `change` does to a flow's line.
    fn change<T>(&mut self, number: usize, change: impl FnOnce(&mut FlowLine) -> T) -> T {
        let flow = &mut self.flows[number];
        let others = (self.packets - flow.fifo.len(), self.bytes - flow.fifo.bytes);
        let outcome = change(flow);
        (self.packets, self.bytes) = (others.0 + flow.fifo.len(), others.1 + flow.fifo.bytes);
        outcome
    }
}
