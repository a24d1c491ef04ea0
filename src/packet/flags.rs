//! The flags of a packet, and what else only this crate reads or writes of it.

use std::{any::Any, sync::Arc};

use super::Packet;

pub(super) const CORRUPTED: u8 = 1;
pub(super) const TRACKED: u8 = 2;
pub(super) const ECN_CAPABLE: u8 = 4;
pub(super) const ECN_MARKED: u8 = 8;
/// Its bytes are an IP packet.
pub(super) const IP: u8 = 16;
/// It is an input from a real TCP socket, and the top two bits are its `SegmentKind`.
const STREAM: u8 = 32;
/// Outside a stream: it was damaged where a checksum would show it, so a UDP program never sees it.
const BAD_CHECKSUM: u8 = 64;
/// Outside a stream: it is a segment that is charged to its sender's account.
const CHARGED: u8 = 128;

/// What a real TCP socket has said.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SegmentKind {
    Data,
    Open,
    Finish,
    Reset,
}

impl Packet {
    #[inline(always)]
    pub(crate) fn is_in_flight(&self) -> bool {
        self.counted != 0
    }

    #[inline(always)]
    pub(crate) fn set_in_flight(&mut self, is_in_flight: bool) {
        self.counted = is_in_flight.into();
    }

    /// The flags that a clone has.
    #[inline(always)]
    pub(super) fn marks_of_clone(&self) -> u8 {
        self.marks & if self.is_stream() { !TRACKED } else { !(TRACKED | CHARGED) }
    }

    /// A segment that is charged has its account in its header.
    #[inline(always)]
    pub(crate) fn set_marks_of_segment(&mut self, is_charged: bool, is_ecn_capable: bool) {
        self.marks |=
            if is_charged { CHARGED } else { 0 } | if is_ecn_capable { ECN_CAPABLE } else { 0 };
    }

    #[inline(always)]
    pub(crate) fn is_charged(&self) -> bool {
        self.marks & (STREAM | CHARGED) == CHARGED
    }

    /// Its account and its charge, if it still has one.
    #[inline(always)]
    pub(crate) fn take_charge(&mut self) -> Option<(u32, u64)> {
        if !self.is_charged() {
            return None;
        }
        self.marks &= !CHARGED;
        self.tcp().map(|header| (header.account, header.charge()))
    }

    /// Has a damaged packet fail its checksum.
    pub(crate) fn fail_checksum(&mut self) {
        self.marks |= if self.is_stream() { 0 } else { BAD_CHECKSUM };
    }

    pub(crate) fn fails_checksum(&self) -> bool {
        self.marks & (STREAM | BAD_CHECKSUM) == BAD_CHECKSUM
    }

    /// Whether it is a frame of a message, whose sender hears of its loss.
    #[inline]
    pub(crate) fn is_tracked(&self) -> bool {
        self.marks & TRACKED != 0
    }

    #[inline]
    pub(crate) fn set_tracked(&mut self, tracked: bool) {
        self.marks = self.marks & !TRACKED | if tracked { TRACKED } else { 0 };
    }

    #[inline]
    pub(crate) fn is_ip(&self) -> bool {
        self.marks & IP != 0
    }

    #[inline]
    pub(crate) fn is_stream(&self) -> bool {
        self.marks & STREAM != 0
    }

    pub(crate) fn is_ecn_capable(&self) -> bool {
        self.marks & ECN_CAPABLE != 0
    }

    /// Returns whether it could be marked.
    pub(crate) fn mark(&mut self) -> bool {
        self.marks |= if self.marks & ECN_CAPABLE != 0 { ECN_MARKED } else { 0 };
        self.is_marked()
    }
}

impl Packet {
    /// The ECN field of a traffic class. With both bits set it means congestion (RFC 3168).
    pub(crate) const ECN_BITS: u8 = 0b11;

    pub(crate) fn with_traffic_class(mut self, traffic_class: u8) -> Self {
        if traffic_class != 0 {
            self.edit_payload(|payload| payload.traffic_class = traffic_class);
        }
        if traffic_class & Self::ECN_BITS == 0 { self } else { self.with_ecn() }
    }

    /// Its DSCP and ECN field, with any mark that it got on its way.
    pub(crate) fn traffic_class(&self) -> u8 {
        let entered = self.contents().map_or(0, |contents| contents.traffic_class);
        if self.is_marked() { entered | Self::ECN_BITS } else { entered }
    }
}

impl Packet {
    /// As [`with_value`](Self::with_value), for a value that others hold too.
    pub(crate) fn with_shared_value(mut self, value: Arc<dyn Any + Send + Sync>) -> Self {
        self.edit_payload(|payload| payload.value = Some(value));
        self
    }

    pub(crate) fn shared_value<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        self.contents()?.value.clone()?.downcast().ok()
    }

    pub(crate) fn of_ip(mut self) -> Self {
        self.marks |= IP;
        self
    }

    pub(crate) fn of_stream(mut self, signal: SegmentKind) -> Self {
        self.marks |= STREAM | (signal as u8) << 6;
        self
    }

    pub(crate) fn signal(&self) -> Option<SegmentKind> {
        let signals =
            [SegmentKind::Data, SegmentKind::Open, SegmentKind::Finish, SegmentKind::Reset];
        self.is_stream().then(|| signals[usize::from(self.marks >> 6)])
    }
}

/// A flag that a packet from outside can have, by its name in a recording.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Flag {
    Corrupted,
    BadChecksum,
    /// ECN-capable transport, and congestion experienced (RFC 3168).
    Ect,
    Ce,
    Ip,
    Data,
    Open,
    Finish,
    Reset,
}

impl Flag {
    /// In the order of their declaration, each with its bits and the mask that those lie in.
    const BITS: [(Self, u8, u8); 9] = [
        (Self::Corrupted, CORRUPTED, CORRUPTED),
        (Self::BadChecksum, BAD_CHECKSUM, BAD_CHECKSUM | STREAM),
        (Self::Ect, ECN_CAPABLE, ECN_CAPABLE),
        (Self::Ce, ECN_MARKED, ECN_MARKED),
        (Self::Ip, IP, IP),
        (Self::Data, STREAM, STREAM | 3 << 6),
        (Self::Open, STREAM | 1 << 6, STREAM | 3 << 6),
        (Self::Finish, STREAM | 2 << 6, STREAM | 3 << 6),
        (Self::Reset, STREAM | 3 << 6, STREAM | 3 << 6),
    ];
}

impl Packet {
    pub(crate) fn flags(&self) -> impl Iterator<Item = Flag> {
        let held = Flag::BITS.into_iter().filter(|&(_, bits, mask)| self.marks & mask == bits);
        held.map(|(flag, ..)| flag)
    }

    pub(crate) fn with_flag(mut self, flag: Flag) -> Self {
        self.marks |= Flag::BITS[flag as usize].1;
        self
    }
}
