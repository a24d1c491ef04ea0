//! The parts of a stream, from a read at one socket to a write at the other.

use std::ops::Range;
use std::sync::Arc;

use super::budget::Permit;
use crate::graph::Packet;
use crate::packet::SegmentKind;

/// Some of what one read brought. In a replay it has a length and no bytes.
#[derive(Clone)]
pub(super) struct Chunk {
    read: Arc<Packet>,
    range: Range<usize>,
    /// It is to be a write of its own.
    pub is_slice: bool,
}

impl Chunk {
    pub fn len(&self) -> usize {
        self.range.len()
    }

    pub fn bytes(&self) -> &[u8] {
        self.read.bytes().and_then(|read| read.get(self.range.clone())).unwrap_or_default()
    }

    pub fn permit(&self) -> Option<&Permit> {
        self.read.value()
    }

    pub fn ends_its_read(&self) -> bool {
        self.range.end as u64 == self.read.size().as_bytes()
    }

    pub fn make_slice(&mut self) {
        self.is_slice = true;
        self.permit().into_iter().for_each(Permit::add_overhead);
    }
}

#[derive(Clone)]
pub(super) struct Part {
    pub signal: SegmentKind,
    pub data: Option<Chunk>,
}

impl Part {
    pub fn of_input(signal: SegmentKind, input: Packet) -> Self {
        let range = 0..input.size().as_bytes() as usize;
        let chunk = || Chunk { read: Arc::new(input), range, is_slice: false };
        Self { signal, data: (signal == SegmentKind::Data).then(chunk) }
    }

    pub fn len(&self) -> usize {
        self.data.as_ref().map_or(0, Chunk::len)
    }

    pub fn bytes(&self) -> &[u8] {
        self.data.as_ref().map_or(&[], Chunk::bytes)
    }

    /// Takes on `next`, if that is what follows in the same read. Otherwise gives it back.
    pub fn absorb(&mut self, next: Self) -> Option<Self> {
        match self.data.as_mut().zip(next.data.as_ref()) {
            Some((own, rest))
                if !own.is_slice
                    && Arc::ptr_eq(&own.read, &rest.read)
                    && own.range.end == rest.range.start =>
            {
                (own.range.end, own.is_slice) = (rest.range.end, rest.is_slice);
                None
            }
            _ => Some(next),
        }
    }

    /// Takes its first `length` bytes, unless that would leave none.
    pub fn split_off(&mut self, length: usize) -> Option<Self> {
        let rest = self.data.as_mut().filter(|chunk| length < chunk.len())?;
        let start = rest.range.start;
        rest.range.start += length;
        let first = Chunk { range: start..start + length, ..rest.clone() };
        Some(Self { signal: self.signal, data: Some(first) })
    }
}

impl From<SegmentKind> for Part {
    fn from(signal: SegmentKind) -> Self {
        Self { signal, data: None }
    }
}
