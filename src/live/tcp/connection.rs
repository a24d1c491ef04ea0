//! One connection as the model sees it. It needs only the sizes of what it carries, so that a replay
//! does the same with no bytes and no socket.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::budget::Permit;
use super::carrier::Socket;
use super::dial::Spare;
use crate::graph::{NodeId, Packet, SegmentKind};
use crate::units::{Size, bytes};

/// At a connecting bridge, the listener that the client came to; and the client's number there.
pub(super) type Key = (Option<NodeId>, u32);

#[derive(Clone)]
pub(crate) struct Segment {
    pub signal: SegmentKind,
    /// The place of its first byte in the stream.
    pub offset: u64,
    /// Its place among its direction's segments.
    number: u64,
    /// A reset that comes after its direction's end, when the far side may have forgotten it all.
    pub(super) follows_finish: bool,
    /// What one read brought, and which part of that this carries.
    data: Option<(Arc<Packet>, Range<usize>)>,
    /// An opening segment's.
    spare: Option<Spare>,
}

impl Segment {
    pub fn size(&self) -> Size {
        bytes(self.data.as_ref().map_or(0, |(_, part)| part.len() as u64))
    }

    pub fn bytes(&self) -> &[u8] {
        self.data
            .as_ref()
            .and_then(|(read, part)| read.bytes()?.get(part.clone()))
            .unwrap_or_default()
    }
}

/// What one read brought, and how much of it has been sent.
type Rest = (Arc<Packet>, usize);

/// Each direction ends with a finish or a reset, and it is forgotten when both have arrived.
pub(super) struct Connection {
    pub peer: Option<NodeId>,
    pub socket: Option<Socket>,
    /// Until its opening segment takes it along.
    pub spare: Option<Spare>,
    pub has_turn: bool,
    /// Its segments that have been sent, and have not arrived.
    pub underway: u64,
    unsent: VecDeque<(SegmentKind, Option<Rest>)>,
    /// How many segments, and how many bytes.
    sent: (u64, u64),
    /// Whether its own direction's end is sent or waits to be, and whether the other's has come.
    has_ended: bool,
    has_heard_end: bool,
    is_reset: bool,
    owes_reset: bool,
    expected: u64,
    early: BTreeMap<u64, Segment>,
}

impl Connection {
    pub fn new(peer: Option<NodeId>) -> Self {
        Self {
            peer,
            socket: None,
            spare: None,
            has_turn: false,
            underway: 0,
            unsent: VecDeque::new(),
            sent: (0, 0),
            has_ended: false,
            has_heard_end: false,
            is_reset: false,
            owes_reset: false,
            expected: 0,
            early: BTreeMap::new(),
        }
    }

    /// Takes what its own socket has said.
    pub fn send(&mut self, signal: SegmentKind, input: Packet) {
        if signal == SegmentKind::Reset {
            self.reset();
        } else if !self.has_ended {
            self.has_ended = signal == SegmentKind::Finish;
            self.unsent
                .push_back((signal, (signal == SegmentKind::Data).then(|| (Arc::new(input), 0))));
        }
    }

    /// Resets its own socket now, and the far one after all that was read before.
    pub fn reset(&mut self) {
        if !std::mem::replace(&mut self.is_reset, true) {
            self.socket.take().into_iter().for_each(Socket::reset);
            self.owes_reset = std::mem::replace(&mut self.has_ended, true);
            if !self.owes_reset {
                self.unsent.push_back((SegmentKind::Reset, None));
            }
        }
    }

    pub fn has_work(&self) -> bool {
        !self.unsent.is_empty() || self.owes_reset && self.underway == 0 && !self.has_heard_end
    }

    pub fn is_over(&self) -> bool {
        self.has_ended && self.has_heard_end && self.unsent.is_empty() && self.underway == 0
    }

    /// Cuts its next segment, of no more than `most`.
    pub fn next_segment(&mut self, most: Size) -> Option<Segment> {
        if !self.has_work() {
            return None;
        }
        let (number, offset) = self.sent;
        let (signal, spare) = (SegmentKind::Reset, self.spare.take());
        let mut segment =
            Segment { signal, offset, number, follows_finish: false, data: None, spare };
        match self.unsent.pop_front() {
            None => (segment.follows_finish, self.owes_reset) = (true, false),
            Some((signal, None)) => segment.signal = signal,
            Some((signal, Some((read, start)))) => {
                let length = read.size().as_bytes();
                let end = length.min((start as u64).saturating_add(most.as_bytes())) as usize;
                if end < length as usize {
                    self.unsent.push_front((signal, Some((read.clone(), end))));
                } else if let Some(permit) = read.value::<Permit>() {
                    permit.note_sent();
                }
                (segment.signal, segment.data) = (signal, Some((read, start..end)));
            }
        }
        (self.sent, self.underway) =
            ((number + 1, offset + segment.size().as_bytes()), self.underway + 1);
        Some(segment)
    }

    /// Takes a segment from the far side, which comes just once but in any order.
    pub fn receive(&mut self, segment: Segment, connect: impl Fn(Option<Spare>) -> Option<Socket>) {
        let mut next = Some(segment);
        if let Some(early) = next.take_if(|segment| segment.number != self.expected) {
            self.early.insert(early.number, early);
        }
        while let Some(segment) = next {
            self.expected += 1;
            self.has_heard_end |=
                matches!(segment.signal, SegmentKind::Finish | SegmentKind::Reset);
            match segment.signal {
                SegmentKind::Open if !self.is_reset => self.socket = connect(segment.spare),
                SegmentKind::Open => {}
                SegmentKind::Reset => {
                    self.unsent.retain(|&(signal, _)| signal != SegmentKind::Data);
                    self.reset();
                }
                SegmentKind::Data | SegmentKind::Finish => {
                    self.socket.iter().for_each(|socket| socket.write(segment.clone()))
                }
            }
            next = self.early.remove(&self.expected);
        }
    }
}
