//! A link whose packets are each given their departure as they come.

use std::cell::Cell;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::losses::Losses;
use super::terms::{Progress, Terms};
use crate::engine::{Rank, Wander};
use crate::graph::dispatch::ledger::Counter;
use crate::graph::{Backlog, NodeId, Packet};
use crate::packet::LastHop;
use crate::units::{FineTime, Size, Time, bytes, ns};

/// Its times and its totals stay below this, so their sums need no check.
pub(super) const FAR: u64 = 1 << 62;

/// A longer queue is for its node, where a packet takes a third of the memory.
const LONGEST_QUEUE: u32 = u16::MAX as u32;

/// How far a run has come: its time, and the rank up to which that instant's events have run.
pub(super) type Moment = (Time, Rank);

/// What each packet needs of a link, in two cache lines.
#[repr(C, align(128))]
pub(super) struct Timetable {
    /// When the last packet that it has booked is through. This and the next are the bits of a [`FineTime`], and this
    /// has all but a nanosecond added, so that its whole part is rounded up.
    free_at: u128,
    per_byte: u128,
    /// A ring of the packets that are not through, after some that are. Its length is zero or a power of two.
    ring: Box<[Record]>,
    first: u32,
    end: u32,
    /// While it has fewer records than `room`, a packet of up to `usual_size` surely fits.
    room: u16,
    /// The same for a packet that is to wait, which then surely makes no new peak.
    room_to_wait: Cell<u16>,
    usual_size: u32,
    /// The bytes and the waits of all that it has booked.
    bytes: u64,
    waited: u64,
    pub delay: Time,
    /// The node that has its wire, and that node's output.
    pub from: NodeId,
    pub to: NodeId,
    /// What its packets are marked with, unless that is `OUTSIDE`.
    pub last_hop: LastHop,
    /// So many of the next packets are not lost.
    survivors: u16,
    /// Whether its wire is a node of its own, which a packet enters when it is through.
    pub is_pair: bool,
    pub is_open: bool,
    pub wander: Option<Wander>,
}

/// The rest of a link.
pub(super) struct Details {
    /// The node that has its transmitter.
    pub node: NodeId,
    most_packets: u64,
    most_bytes: u64,
    has_discipline: bool,
    long_for_tcp: Option<u32>,
    mtu: Size,
    losses: Losses,
    /// The most packets that have waited since the last report.
    peak: Cell<u32>,
    /// So many further packets are for its node, before it is lent again.
    pub rest: u32,
}

#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct Record {
    /// When the packet before it is through.
    pub after: Time,
    pub rank: Rank,
    /// The nanoseconds from its coming until then. With zero it has started.
    wait: u32,
    /// The low half of the link's `bytes` when it came.
    bytes_before: u32,
    /// Its place in the table of hops, until it is through.
    pub slot: u32,
    pub came_by: LastHop,
}

/// What a link would do with a packet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Admission {
    Carry,
    Lose,
    QueueFull,
    /// The link is closed, or the packet is one for its node to deal with.
    NotExpress,
}

impl Record {
    pub fn came(&self) -> Time {
        self.after - ns(self.wait.into())
    }
}

impl Details {
    pub fn new(node: NodeId, terms: Terms) -> Self {
        let Terms { most_packets, most_bytes, has_discipline, long_for_tcp, .. } = terms;
        let (mtu, losses) = (terms.mtu.unwrap_or(Packet::MAX_SIZE), Losses::new(terms.loss));
        Self {
            node,
            most_packets,
            most_bytes,
            has_discipline,
            long_for_tcp,
            mtu,
            losses,
            peak: Cell::new(0),
            rest: 0,
        }
    }
}

const ROUNDING: u128 = u64::MAX as u128;

impl Timetable {
    /// For an idle link.
    pub fn open(terms: &Terms, from: NodeId, to: NodeId, is_pair: bool) -> Self {
        Self {
            free_at: ROUNDING,
            per_byte: terms.per_byte.to_bits(),
            ring: Box::default(),
            first: 0,
            end: 0,
            room: 0,
            room_to_wait: Cell::new(0),
            usual_size: 0,
            bytes: 0,
            waited: 0,
            delay: terms.delay,
            from,
            to,
            last_hop: terms.last_hop.unwrap_or(LastHop::OUTSIDE),
            survivors: 0,
            is_pair,
            is_open: true,
            wander: terms.wander,
        }
    }

    pub fn closed() -> Self {
        Self { is_open: false, ..Self::open(&Terms::default(), NodeId::NONE, NodeId::NONE, false) }
    }

    /// When the last packet that it has booked is through.
    pub fn free_at(&self) -> FineTime {
        FineTime::from_bits(self.free_at - ROUNDING)
    }

    /// The same, rounded up.
    #[inline(always)]
    pub fn through(&self) -> Time {
        ns((self.free_at >> 64) as u64)
    }

    #[inline(always)]
    fn len(&self) -> u32 {
        self.end.wrapping_sub(self.first)
    }

    #[inline(always)]
    fn index_of(&self, number: u32) -> usize {
        number as usize & self.ring.len().wrapping_sub(1)
    }

    /// Where the record goes of a packet that comes at `time`.
    #[inline(always)]
    pub fn next_record(&self, time: Time) -> *const Record {
        let index = select_unpredictable(self.through() < time, 0, self.index_of(self.end));
        self.ring.as_ptr().wrapping_add(index)
    }

    /// Whether it would surely carry a packet that comes `now`, which must be before [`FAR`].
    #[inline(always)]
    pub fn is_ready_for(&mut self, size: Size, now: Time) -> bool {
        // An idle link starts its ring afresh, and so keeps to one cache line of it.
        let kept = select_unpredictable(self.through() < now, 0, u32::MAX);
        (self.first, self.end) = (self.first & kept, self.end & kept);
        let room = select_unpredictable(self.through() <= now, self.room, self.room_to_wait.get());
        self.len() < room.into()
            && size.as_bytes().wrapping_sub(1) < self.usual_size.into()
            && self.survivors > 0
    }

    /// Gives a packet the next turn, once the link is ready for it or has admitted it. Returns when it starts.
    #[inline(always)]
    pub fn book(&mut self, packet: &Packet, slot: u32, rank: Rank, now: Time) -> Time {
        let (after, size) = (self.through(), packet.size().as_bytes());
        let mut wait = (after - now).as_nanos();
        if wait == 1 && self.is_as_good_as_free(now) {
            wait = 0;
        }
        let (bytes_before, came_by) = (self.bytes as u32, packet.last_hop);
        self.ring[self.index_of(self.end)] =
            Record { after, rank, wait: wait as u32, bytes_before, slot, came_by };
        let start = self.free_at.max(FineTime::of(now).to_bits() | ROUNDING);
        self.free_at = start.wrapping_add(self.per_byte.wrapping_mul(size.into()));
        (self.end, self.survivors) = (self.end.wrapping_add(1), self.survivors.wrapping_sub(1));
        (self.bytes, self.waited) = (self.bytes.wrapping_add(size), self.waited.wrapping_add(wait));
        ns(now.as_nanos().wrapping_add(wait))
    }

    /// When the packet that was booked last arrives.
    #[inline(always)]
    pub fn arrival(&self) -> Time {
        let through = self.through();
        let delay = self.wander.map_or(self.delay, |wander| wander.vary(self.delay, through));
        ns(through.as_nanos().wrapping_add(delay.as_nanos()))
    }

    /// Whether it is free but for the rounding of `now`, with nothing waiting.
    #[inline(never)]
    fn is_as_good_as_free(&self, now: Time) -> bool {
        let last = &self.ring[self.index_of(self.end.wrapping_sub(1))];
        self.free_at().is_due(FineTime::of(now)) && (last.wait == 0 || last.after <= now)
    }

    /// For a packet that it is not [ready for](Self::is_ready_for). A packet that it admits counts for its peak.
    #[inline(never)]
    pub fn admit(&mut self, packet: &Packet, now: Time, details: &mut Details) -> Admission {
        let (size, wait) = (packet.size(), (self.through() - now).as_nanos());
        while self.len() > 0 && self.through_of(0) < now {
            self.first = self.first.wrapping_add(1);
        }
        if now < ns(FAR) && self.is_ready_for(size, now) {
            return Admission::Carry;
        } else if !self.is_open || size == bytes(0) || size > details.mtu {
            // An empty packet takes no time, so its hop may be part of a loop.
            return Admission::NotExpress;
        }
        let mut waiting = 0;
        let is_too_much = (wait | (self.bytes_from(0) + size).as_bytes()) > u32::MAX.into();
        let longest = (FineTime::from_bits(self.per_byte) * size).round_up() + self.delay;
        if is_too_much || (self.waited | self.bytes | (now + longest).as_nanos()) >= FAR {
            return Admission::NotExpress;
        } else if wait > 1 || wait == 1 && !self.is_as_good_as_free(now) {
            if details.has_discipline || self.len() >= LONGEST_QUEUE {
                return Admission::NotExpress;
            }
            let started = self.start_those_due(now);
            let (packets, held) = (self.len() - started, self.bytes_from(started));
            if details.long_for_tcp.is_some_and(|long| packets >= long && packet.is_tcp()) {
                return Admission::NotExpress;
            } else if u64::from(packets) >= details.most_packets
                || (held + size).as_bytes() > details.most_bytes
            {
                return Admission::QueueFull;
            }
            waiting = packets + 1;
        }
        if self.len() as usize == self.ring.len() || size.as_bytes() > self.usual_size.into() {
            self.make_room(size, details);
        }
        if self.survivors == 0 {
            self.survivors = details.losses.draw_survivors();
        }
        details.peak.set(details.peak.get().max(waiting));
        self.room_to_wait.set(u32::from(self.room).min(details.peak.get() + 1) as u16);
        if self.survivors > 0 { Admission::Carry } else { Admission::Lose }
    }

    /// See [`Core::take_peak`](crate::graph::dispatch::core::Core::take_peak).
    pub fn take_peak(&self, waiting: u32, details: &Details) -> u32 {
        self.room_to_wait.set(u32::from(self.room).min(waiting + 1) as u16);
        details.peak.replace(waiting)
    }

    /// Readies it to book a packet that it is to lose.
    pub fn take_loss(&mut self, details: &mut Details) {
        details.losses.take_loss();
        self.survivors = 1;
    }

    #[cold]
    fn make_room(&mut self, size: Size, details: &Details) {
        if self.len() as usize == self.ring.len() {
            let (after, rank, came_by) = (Time::ZERO, Rank::FIRST, LastHop::OUTSIDE);
            let blank = Record { after, rank, wait: 0, bytes_before: 0, slot: 0, came_by };
            let mut ring = Vec::from_iter((0..self.len()).map(|position| *self.record(position)));
            ring.resize((2 * ring.len()).max(4), blank);
            (self.first, self.end, self.ring) = (0, self.len(), ring.into());
        }
        self.usual_size = self.usual_size.max(size.as_bytes() as u32);
        let service = (FineTime::from_bits(self.per_byte) * u64::from(self.usual_size)).round_up();
        let limits = [
            self.ring.len() as u64,
            // The first record is of a packet that has started.
            details.long_for_tcp.map_or(details.most_packets, u64::from).saturating_add(1),
            details.most_bytes.min(u32::MAX.into()) / u64::from(self.usual_size),
            u64::from(u32::MAX) / service.as_nanos(),
        ];
        self.room = limits.into_iter().fold(LONGEST_QUEUE.into(), u64::min) as u16;
    }

    /// A departure comes before an arrival of the same instant. Returns how many records are of packets that have started.
    fn start_those_due(&mut self, now: Time) -> u32 {
        for position in 0..self.len() {
            let record = &mut self.ring[self.index_of(self.first.wrapping_add(position))];
            if record.wait > 0 && record.after > now {
                return position;
            }
            record.wait = 0;
        }
        self.len()
    }

    #[inline]
    pub fn record(&self, position: u32) -> &Record {
        &self.ring[self.index_of(self.first.wrapping_add(position))]
    }

    /// When the packet of that record is through.
    #[inline]
    pub fn through_of(&self, position: u32) -> Time {
        if position + 1 < self.len() { self.record(position + 1).after } else { self.through() }
    }

    /// The size of the packets from that record on.
    #[inline]
    fn bytes_from(&self, position: u32) -> Size {
        let before = if position < self.len() {
            self.record(position).bytes_before
        } else {
            self.bytes as u32
        };
        bytes((self.bytes as u32).wrapping_sub(before).into())
    }
}

/// What has happened by a moment, out of all that is booked.
impl Timetable {
    /// The positions of the last records, for which `holds` is true.
    fn last_records(&self, holds: impl Fn(u32) -> bool) -> Range<u32> {
        let (mut low, mut high) = (0, self.len());
        if high > 0 && !holds(high - 1) {
            return high..high;
        }
        while low < high {
            let middle = low.midpoint(high);
            if holds(middle) { high = middle } else { low = middle + 1 }
        }
        low..self.len()
    }

    /// Those of the packets that have not started.
    pub fn waiting(&self, (now, rank): Moment) -> Range<u32> {
        let last = self.len().checked_sub(1).map(|last| self.record(last));
        let has_had_arrival = last.is_some_and(|last| last.wait == 0 || last.came() == now);
        let reached = (now, if has_had_arrival { Rank::LAST } else { rank });
        self.last_records(|position| {
            let record = self.record(position);
            record.wait > 0 && (record.after, record.rank) > reached
        })
    }

    /// Those of the packets that have not entered the wire.
    pub fn before_wire(&self, moment: Moment) -> Range<u32> {
        match self.is_pair {
            true => self.last_records(|position| {
                (self.through_of(position), self.record(position).rank) > moment
            }),
            false => self.waiting(moment),
        }
    }

    /// All that it has booked.
    pub fn booked(&self, details: &Details) -> Counter {
        Counter { packets: details.losses.decided - u64::from(self.survivors), bytes: self.bytes }
    }

    /// What has entered the wire, and when the last of that was through.
    pub fn entered(&self, moment: Moment, details: &Details) -> (Counter, Time) {
        let ahead = self.before_wire(moment);
        let last = if ahead.is_empty() { self.through() } else { self.record(ahead.start).after };
        let bytes = self.bytes_from(ahead.start).as_bytes();
        (self.booked(details) - Counter { packets: ahead.len() as u64, bytes }, last)
    }

    pub fn progress(&self, moment: Moment) -> Progress {
        let (waiting, per_byte) = (self.waiting(moment), FineTime::from_bits(self.per_byte));
        let size = self.bytes_from(waiting.start);
        Progress {
            free_at: self.free_at() - per_byte * size,
            busy: per_byte * (self.bytes - size.as_bytes()),
            backlog: Backlog::new(waiting.len() as u64, size),
        }
    }

    /// The nanoseconds for which its packets have waited.
    pub fn waited(&self, moment: Moment) -> u64 {
        let rest = self
            .waiting(moment)
            .map(|position| (self.record(position).after - moment.0).as_nanos());
        self.waited - rest.sum::<u64>()
    }
}
