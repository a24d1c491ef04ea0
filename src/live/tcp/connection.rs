//! One real connection as the model sees it. It needs only the sizes of what it carries, so that a replay
//! does the same with no bytes and no socket.

use std::collections::VecDeque;

use super::carrier::{Ending, Socket};
use super::part::Part;
use super::shaper::{Shaper, Step};
use crate::graph::{NodeId, timers};
use crate::packet::SegmentKind;
use crate::units::Time;

/// At a connecting bridge, the listener that the client came to; and the client's number there.
pub(super) type Key = (Option<NodeId>, u32);

timers! {
    pub(super) enum BridgeTimer {
        /// The two parts of a [`Key`], with one more than the node's index in the upper half.
        Connection { key: u64 },
    }
}

pub(super) fn timer_of((listener, number): Key) -> BridgeTimer {
    BridgeTimer::Connection {
        key: listener.map_or(0, |node| node.index() as u64 + 1) << 32 | u64::from(number),
    }
}

pub(super) fn key_of(BridgeTimer::Connection { key }: BridgeTimer) -> Key {
    let listener = (key >> 32).checked_sub(1);
    (listener.map(|index| NodeId::at(index as usize)), key as u32)
}

#[derive(Default)]
pub(super) struct Connection {
    pub socket: Option<Socket>,
    /// From its first fault on.
    pub shaper: Option<Box<Shaper>>,
    pub is_reset: bool,
    /// A fault or a command has reset it, which waits for no data.
    pub is_aborted: bool,
    /// Data, and perhaps a FIN after it.
    unsent: VecDeque<Part>,
    /// Whether the end of its own direction is sent or waits to be.
    has_ended: bool,
    /// A fault or a command has closed its own socket.
    is_closed: bool,
}

impl Connection {
    /// Takes what its own socket has said.
    pub fn take_input(&mut self, part: Part, now: Time) {
        match &mut self.shaper {
            Some(shaper) => shaper.take(part, now),
            None if self.is_closed => {}
            None => self.send(part),
        }
    }

    fn send(&mut self, part: Part) {
        if part.signal == SegmentKind::Reset {
            self.reset();
        } else if !self.has_ended {
            self.has_ended = part.signal == SegmentKind::Finish;
            self.unsent.push_back(part);
        }
    }

    /// Whether it has been neither reset nor closed.
    pub fn is_intact(&self) -> bool {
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
        (self.shaper, self.is_reset, self.has_ended) = (None, true, true);
        self.end_socket(Ending::Reset);
    }

    /// Resets its own socket now, and the far one after what has been sent. The rest never is.
    pub fn abort(&mut self) {
        self.is_aborted = true;
        self.unsent.clear();
        self.end_socket(Ending::Abort);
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

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// Takes the next part to send, of no more than `most` bytes.
    pub fn next_part(&mut self, most: usize) -> Option<Part> {
        let part = self.unsent.front_mut()?.split_off(most).or_else(|| self.unsent.pop_front())?;
        let last = part.data.as_ref().filter(|chunk| chunk.ends_its_read());
        if let Some(permit) = last.and_then(|chunk| chunk.permit()) {
            permit.note_sent();
        }
        Some(part)
    }

    /// Takes the far side's next part.
    pub fn deliver(&mut self, part: Part) {
        match (part.signal, &mut self.socket) {
            (SegmentKind::Reset, _) => self.reset(),
            // As a closed socket answers.
            (SegmentKind::Data, _) if self.is_closed => self.reset(),
            (_, Some(socket)) => socket.write(part),
            (_, None) => {}
        }
    }
}
