//! Which bytes have arrived, and the SACK blocks that say so (RFC 2018 and RFC 2883).

use std::collections::VecDeque;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arrival {
    InOrder,
    /// In order, and with later data waiting.
    FillsHole,
    /// Out of order. It is apart if it touches no other data.
    Early {
        is_apart: bool,
    },
    Duplicate,
}

pub(super) struct Reassembly {
    /// RCV.NXT.
    pub next: u64,
    /// `None` while there is nothing to report.
    disorder: Option<Box<Disorder>>,
}

#[derive(Default)]
struct Disorder {
    /// What has come beyond `next`: sorted, and none touching.
    islands: VecDeque<Range<u64>>,
    /// Those that changed last, the latest first. An empty range is none.
    recent: [Range<u64>; 3],
    /// To be reported once.
    duplicate: Option<Range<u64>>,
}

impl Reassembly {
    pub fn new() -> Self {
        Self { next: 1, disorder: None }
    }

    /// From `next` to the end of what has come.
    pub fn span(&self) -> u64 {
        let last = self.disorder.as_ref().and_then(|disorder| disorder.islands.back());
        last.map_or(0, |last| last.end - self.next)
    }

    pub fn islands(&self) -> usize {
        self.disorder.as_ref().map_or(0, |disorder| disorder.islands.len())
    }

    #[inline]
    pub fn insert(&mut self, range: Range<u64>) -> Arrival {
        if range.start == self.next && self.islands() == 0 {
            self.next = range.end;
            return Arrival::InOrder;
        }
        let Disorder { islands, recent, duplicate } = &mut **self.disorder.get_or_insert_default();
        if range.end <= self.next {
            *duplicate = Some(range);
            return Arrival::Duplicate;
        } else if range.start <= self.next {
            self.next = range.end;
            while let Some(island) = islands.pop_front_if(|island| island.start <= self.next) {
                self.next = self.next.max(island.end);
            }
            return Arrival::FillsHole;
        }

        // Most arrivals are at the far end.
        let first = match islands.back() {
            Some(last) if last.start <= range.start => {
                islands.len() - usize::from(last.end >= range.start)
            }
            _ => islands.partition_point(|island| island.end < range.start),
        };
        let touching =
            islands.range(first..).take_while(|island| island.start <= range.end).count();
        let mut joined = range.clone();
        let mut arrival = Arrival::Early { is_apart: touching == 0 };
        if touching == 0 {
            islands.insert(first, range);
        } else {
            joined = joined.start.min(islands[first].start)
                ..joined.end.max(islands[first + touching - 1].end);
            if joined == islands[first] {
                (*duplicate, arrival) = (Some(range), Arrival::Duplicate);
            }
            islands[first] = joined.clone();
            islands.drain(first + 1..first + touching);
        }
        let mut others = recent
            .clone()
            .into_iter()
            .filter(|other| !other.is_empty() && !joined.contains(&other.start));
        let mut next = || others.next().unwrap_or_default();
        *recent = [joined.clone(), next(), next()];
        arrival
    }

    /// As [`TcpHeader::sacks`](crate::packet::TcpHeader::sacks) has them.
    #[inline]
    pub fn take_blocks(&mut self) -> [(i32, u32); 3] {
        let mut blocks = [(0, 0); 3];
        let Some(disorder) = &mut self.disorder else { return blocks };
        let waiting = disorder.recent.iter().filter(|island| island.start > self.next).cloned();
        let relative = |range: Range<u64>| {
            let offset = i32::try_from(range.start.wrapping_sub(self.next) as i64).ok()?;
            Some((offset, (range.end - range.start) as u32))
        };
        let found = disorder.duplicate.take().into_iter().chain(waiting).filter_map(relative);
        blocks.iter_mut().zip(found).for_each(|(block, found)| *block = found);
        self.disorder.take_if(|disorder| disorder.islands.is_empty());
        blocks
    }
}
