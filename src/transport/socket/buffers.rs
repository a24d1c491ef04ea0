//! The bytes of a socket that carries real ones.

use std::collections::VecDeque;
use std::io::Read;

#[derive(Default)]
pub(super) struct Buffers {
    /// From the first byte that is unacknowledged.
    pub outgoing: VecDeque<u8>,
    /// From the first that is unread, with zeros in the holes.
    incoming: VecDeque<u8>,
}

impl Buffers {
    pub fn copy_out(&self, offset: usize, length: usize) -> Vec<u8> {
        let (front, back) = self.outgoing.as_slices();
        let [start, end] = [offset, offset + length];
        let in_front = start.min(front.len())..end.min(front.len());
        let in_back = start.saturating_sub(front.len())..end.saturating_sub(front.len());
        [&front[in_front], &back[in_back]].concat()
    }

    pub fn copy_in(&mut self, offset: usize, data: &[u8]) {
        self.incoming.resize(self.incoming.len().max(offset), 0);
        let (within, beyond) = data.split_at(data.len().min(self.incoming.len() - offset));
        self.incoming.range_mut(offset..).zip(within).for_each(|(place, &byte)| *place = byte);
        self.incoming.extend(beyond);
    }

    pub fn peek(&self, into: &mut [u8]) {
        into.iter_mut().zip(&self.incoming).for_each(|(place, &byte)| *place = byte);
    }

    pub fn take(&mut self, into: &mut [u8]) {
        self.incoming.read_exact(into).expect("a socket reads no more than has come");
    }
}
