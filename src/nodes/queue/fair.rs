//! FQ-CoDel's scheduler, after RFC 8290: deficit round robin, with new flows first.

use std::collections::VecDeque;

use super::Discipline;
use super::codel::Codel;
use super::fifo::{Fifo, Waiting};
use crate::graph::{Context, DropReason};

const LINES: usize = 1024;
const QUANTUM: i64 = 1514;
const DROP_BATCH: usize = 64;

#[derive(Debug, Clone)]
pub(super) struct Fair {
    flows: Vec<FlowLine>,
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
            flows: vec![FlowLine::default(); LINES],
            turns: Default::default(),
            packets: 0,
            bytes: 0,
        }
    }

    pub fn push(&mut self, waiting: Waiting, ctx: &Context) {
        let number = ctx.hash_flow(ctx.id(), &waiting.packet) as usize % LINES;
        self.change(number, |flow| flow.fifo.push(waiting));
        let flow = &mut self.flows[number];
        if !std::mem::replace(&mut flow.has_turn, true) {
            flow.credit = QUANTUM;
            self.turns[0].push_back(number);
        }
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
