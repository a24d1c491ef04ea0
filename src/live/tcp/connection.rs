//! One connection as the model sees it. It needs only the sizes of what it carries, so that a replay
//! does the same with no bytes and no socket.

use std::collections::{BTreeMap, VecDeque};

use super::budget::Permit;
use super::carrier::{Ending, Socket};
use super::congested::Congested;
use super::dial::Spare;
use super::segment::{Part, Segment};
use super::shaper::{Shaper, Step};
use crate::engine::EventId;
use crate::graph::{NodeId, SegmentKind};
use crate::units::{Size, Time};

/// At a connecting bridge, the listener that the client came to; and the client's number there.
pub(super) type Key = (Option<NodeId>, u32);

/// Starts to connect to the real server.
pub(super) trait Dial: Fn(Option<Spare>) -> Option<Socket> {}
impl<F: Fn(Option<Spare>) -> Option<Socket>> Dial for F {}

/// Each direction ends with a finish or a reset, and it is forgotten when both have arrived.
#[derive(Default)]
pub(super) struct Connection {
    pub peer: Option<NodeId>,
    pub socket: Option<Socket>,
    /// Until its opening segment takes it along.
    pub spare: Option<Spare>,
    /// From its first fault on.
    pub shaper: Option<Box<Shaper>>,
    /// With this, the model's TCP sends for it, and not the outbox.
    pub congested: Option<Box<Congested>>,
    pub timer: Option<(Time, EventId)>,
    pub has_turn: bool,
    /// Whether its bridge is to flush its socket.
    pub awaits_flush: bool,
    /// Its segments that have been sent, and have not arrived.
    pub underway: u64,
    pub is_reset: bool,
    /// A fault or a command has reset it, which waits for no data.
    pub is_aborted: bool,
    unsent: VecDeque<Part>,
    /// How many segments, and how many bytes.
    sent: (u64, u64),
    /// Whether its own direction's end is sent or waits to be, and whether the other's has come.
    has_ended: bool,
    has_heard_end: bool,
    /// A fault or a command has closed its own socket.
    is_closed: bool,
    owes_reset: bool,
    expected: u64,
    early: BTreeMap<u64, Segment>,
}

impl Connection {
    pub fn new(peer: Option<NodeId>) -> Self {
        Self { peer, ..Self::default() }
    }

    /// Takes what its own socket has said.
    pub fn take_input(&mut self, part: Part, now: Time) {
        match &mut self.shaper {
            Some(shaper) => shaper.take(part, now),
            None if self.is_closed => {}
            None => self.send(part),
        }
    }

    pub fn send(&mut self, part: Part) {
        if part.signal == SegmentKind::Reset {
            self.reset();
        } else if !self.has_ended {
            self.has_ended = part.signal == SegmentKind::Finish;
            self.unsent.push_back(part);
        }
    }

    pub fn can_have_faults(&self) -> bool {
        !self.is_reset && !self.is_closed
    }

    /// Does what its faults have made due. Returns when they next need that.
    pub fn run_faults(&mut self, now: Time) -> Time {
        while let Some(shaper) = &mut self.shaper {
            if self.unsent.iter().any(|part| part.data.is_some()) {
                shaper.note_busy(now);
            }
            match shaper.step(now) {
                Step::Send(part) => self.send(part),
                Step::Close => self.close(),
                Step::Reset => self.abort(),
                Step::Wait(time) => return time,
            }
        }
        Time::MAX
    }

    /// Resets each socket, after all that is on its way there.
    pub fn reset(&mut self) {
        self.shaper = None;
        if !std::mem::replace(&mut self.is_reset, true) {
            self.end_socket(Ending::Reset);
            self.owes_reset = std::mem::replace(&mut self.has_ended, true);
            if !self.owes_reset {
                self.unsent.push_back(SegmentKind::Reset.into());
            }
        }
    }

    /// Resets its own socket now, and the far one after what has been sent. The rest never is.
    pub fn abort(&mut self) {
        self.is_aborted = true;
        self.end_socket(Ending::Abort);
        if !self.is_reset {
            self.has_ended &=
                self.unsent.back().is_none_or(|last| last.signal != SegmentKind::Finish);
            self.unsent.retain(|part| part.signal == SegmentKind::Open);
        }
        self.reset();
    }

    /// Closes its own socket, and ends the far one's stream, each after all that is on its way there.
    pub fn close(&mut self) {
        (self.shaper, self.is_closed) = (None, true);
        self.end_socket(Ending::Close);
        self.send(SegmentKind::Finish.into());
    }

    fn end_socket(&mut self, ending: Ending) {
        if let Some(socket) = self.socket.take() {
            socket.end(ending);
        }
    }

    /// Whether data or a FIN waits to be sent.
    pub fn has_unsent_stream(&self) -> bool {
        self.unsent
            .iter()
            .any(|part| matches!(part.signal, SegmentKind::Data | SegmentKind::Finish))
    }

    pub fn has_work(&self) -> bool {
        !self.unsent.is_empty() || self.owes_reset && self.underway == 0 && !self.has_heard_end
    }

    pub fn is_over(&self) -> bool {
        match &self.congested {
            Some(congested) => congested.is_finished(),
            None => {
                self.has_ended && self.has_heard_end && self.unsent.is_empty() && self.underway == 0
            }
        }
    }

    /// Takes the next part to send, of no more than `most` bytes.
    pub fn next_part(&mut self, most: usize) -> Option<Part> {
        let part = self.unsent.front_mut()?.split_off(most).or_else(|| self.unsent.pop_front())?;
        let last = part.data.as_ref().filter(|chunk| chunk.ends_its_read());
        last.and_then(|chunk| chunk.permit()).into_iter().for_each(Permit::note_sent);
        Some(part)
    }

    /// Cuts its next segment, of no more than `most`.
    pub fn next_segment(&mut self, most: Size) -> Option<Segment> {
        if !self.has_work() {
            return None;
        }
        let (number, offset) = self.sent;
        let part = self.next_part(most.as_bytes().try_into().unwrap_or(usize::MAX));
        let follows_finish = part.is_none();
        let part = part.unwrap_or(SegmentKind::Reset.into());
        self.owes_reset &= !follows_finish;
        (self.sent, self.underway) = ((number + 1, offset + part.len() as u64), self.underway + 1);
        Some(Segment { part, offset, number, follows_finish, spare: self.spare.take() })
    }

    /// Takes a segment from the far side, which comes just once but in any order.
    pub fn receive(&mut self, segment: Segment, dial: &impl Dial) {
        let mut next = Some(segment);
        if let Some(early) = next.take_if(|segment| segment.number != self.expected) {
            self.early.insert(early.number, early);
        }
        while let Some(Segment { part, spare, .. }) = next {
            self.expected += 1;
            self.deliver(part, || dial(spare));
            next = self.early.remove(&self.expected);
        }
    }

    /// Takes the far side's next part.
    pub fn deliver(&mut self, part: Part, dial: impl FnOnce() -> Option<Socket>) {
        self.has_heard_end |= matches!(part.signal, SegmentKind::Finish | SegmentKind::Reset);
        match part.signal {
            SegmentKind::Open if self.can_have_faults() => self.socket = dial(),
            SegmentKind::Open => {}
            SegmentKind::Reset => {
                self.unsent.retain(|part| part.data.is_none());
                self.reset();
            }
            // As a closed socket answers.
            SegmentKind::Data if self.is_closed => self.reset(),
            SegmentKind::Data | SegmentKind::Finish => {
                self.socket.as_mut().into_iter().zip([part]).for_each(|(to, part)| to.write(part));
            }
        }
    }
}
