//! The header of a simulated TCP segment.

use std::ops::Range;

use triomphe::Arc;

use super::{Packet, Payload, Tuple};
use crate::units::{Size, Time, bytes};

/// Sequence numbers start at 0, the SYN's, and never wrap. Windows are in bytes, already scaled.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct TcpHeader {
    pub sequence: u64,
    pub ack: u64,
    /// Of the data.
    pub length: u32,
    pub window: u32,
    /// The timestamp option's two values.
    pub timestamp: Time,
    pub echo: Time,
    /// Each SACK block's distance from `ack`, and its length. A length of zero ends the list.
    pub sacks: [(i32, u32); 3],
    pub connection: ConnectionId,
    /// Where its receiver's socket is in memory, or zero. It is only ever prefetched.
    pub socket_hint: usize,
    /// The number of the account that it is charged to while in its host.
    pub account: u32,
    /// The number of its item of connections, from 1, or zero.
    pub item: u32,
    /// The source's and the destination's.
    pub ports: [u16; 2],
    /// A SYN's option, as data bytes in a full segment.
    pub segment_size: u16,
    pub window_scale: u8,
    pub flags: u8,
    pub is_from_client: bool,
    /// Its sender knows that it arrives at once, so it takes no room in a window and gets no ACK.
    pub is_instant: bool,
}

/// Stands for the addresses and ports, and saves a look-up by them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ConnectionId {
    pub slot: u32,
    /// Tells apart the connections that have had one slot.
    pub serial: u32,
}

impl TcpHeader {
    pub const FIN: u8 = 1;
    pub const SYN: u8 = 2;
    pub const RST: u8 = 4;
    pub const PSH: u8 = 8;
    pub const ACK: u8 = 16;
    pub const ECE: u8 = 64;
    pub const CWR: u8 = 128;

    /// IPv4, TCP and the timestamp option.
    pub const OVERHEAD: u32 = 52;

    /// What Linux counts for a buffer besides its data, in its `truesize`. It varies a little with a kernel's build.
    pub const BUFFER_OVERHEAD: u64 = 704;

    /// What it counts for against its sender's limit on its own queue.
    #[inline]
    pub fn charge(&self) -> u64 {
        u64::from(self.length) + Self::BUFFER_OVERHEAD
    }

    #[inline]
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    #[inline]
    pub fn sack_blocks(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let ack = self.ack;
        self.sacks.into_iter().take_while(|&(_, length)| length > 0).map(move |(offset, length)| {
            let start = ack.wrapping_add_signed(offset.into());
            start..start + u64::from(length)
        })
    }

    /// That of the whole IP packet.
    #[inline]
    pub fn size(&self) -> Size {
        let options = match self.sack_blocks().count() as u32 {
            0 if self.has(Self::SYN) => 8,
            0 => 0,
            blocks => 4 + 8 * blocks,
        };
        bytes((Self::OVERHEAD + options + self.length).into())
    }
}

/// The memory of a delivered segment, for the next one to use.
pub(crate) struct SpareSegment(Arc<Payload>);

impl Packet {
    /// Makes a segment of this blank. `address` completes its header in its place.
    #[inline(always)]
    pub(crate) fn set_segment(
        &mut self,
        header: &TcpHeader,
        spare: Option<SpareSegment>,
        flow: u32,
        address: impl FnOnce(&mut TcpHeader),
    ) {
        let mut payload = spare.map(|spare| spare.0);
        if let Some(Payload::Segment(old)) = payload.as_mut().and_then(Arc::get_mut) {
            *old = *header;
            address(old);
        } else {
            let mut header = *header;
            address(&mut header);
            payload = Some(Arc::new(Payload::Segment(header)));
        }
        (self.payload, self.size, self.flow) = (payload, header.size().as_bytes() as u32, flow);
    }

    #[inline]
    pub(crate) fn tcp(&self) -> Option<&TcpHeader> {
        match self.payload.as_deref()? {
            Payload::Segment(header) => Some(header),
            Payload::Contents(contents) => contents.tcp.as_deref(),
        }
    }

    /// Whether it is a segment of the model's TCP or of a real kernel's.
    pub(crate) fn is_tcp(&self) -> bool {
        self.ip().map_or(self.tcp().is_some(), |header| header.tuple.protocol == Tuple::TCP)
    }

    #[inline]
    pub(crate) fn into_spare(self) -> Option<SpareSegment> {
        self.payload.filter(|own| matches!(**own, Payload::Segment(_))).map(SpareSegment)
    }
}
