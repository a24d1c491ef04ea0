//! CoDel, after RFC 8289.

use super::Discipline;
use super::fifo::{Fifo, Waiting};
use crate::graph::{Context, DropReason};
use crate::units::{Time, ns};

/// A queue of no more than one packet of this size is never too long.
const FULL_PACKET: u64 = 1514;

#[derive(Debug, Clone, Default)]
pub(super) struct Codel {
    /// When the wait will have been over the target for a whole interval.
    patient_until: Option<Time>,
    is_dropping: bool,
    next_drop: Time,
    /// Drops in this spell, and that count as the spell began.
    drops: u32,
    drops_before: u32,
}

impl Codel {
    pub fn pop(
        &mut self,
        fifo: &mut Fifo,
        discipline: &Discipline,
        ctx: &mut Context,
    ) -> Option<Waiting> {
        let (now, (target, interval)) = (ctx.now(), discipline.times());
        loop {
            let head = fifo.pop();
            let is_over = head.as_ref().is_some_and(|head| now - head.came >= target)
                && fifo.bytes > FULL_PACKET;
            self.patient_until = is_over.then(|| self.patient_until.unwrap_or(now + interval));
            let has_been_over = self.patient_until.is_some_and(|until| now >= until);
            self.is_dropping &= has_been_over;
            let mut head = head?;
            if !has_been_over || self.is_dropping && now < self.next_drop {
                return Some(head);
            }
            self.count_drop(now, interval);
            if discipline.ecn && ctx.mark(&mut head.packet) {
                return Some(head);
            }
            head.drop(DropReason::AQM, ctx);
        }
    }

    fn count_drop(&mut self, now: Time, interval: Time) {
        if std::mem::replace(&mut self.is_dropping, true) {
            self.drops = self.drops.saturating_add(1);
        } else {
            // A spell that follows closely on another starts at about the rate that that one needed.
            let is_recent = now - self.next_drop < interval * 16;
            self.drops = if is_recent { (self.drops - self.drops_before).max(1) } else { 1 };
            (self.drops_before, self.next_drop) = (self.drops, now);
        }
        self.next_drop += ns((interval.as_nanos() as f64 / f64::from(self.drops).sqrt()) as u64);
    }
}
