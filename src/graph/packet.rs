use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::NodeId;
use crate::units::{Size, Time, bytes};

/// What travels through a network.
///
/// A packet gets its id, source and send time when it enters the network. One that has only a size
/// allocates nothing, and copies share their payload.
///
/// ```
/// use wirepace::{Packet, bytes};
///
/// let plain = Packet::new(bytes(1500));
/// let text = Packet::from_bytes("hello");
/// let typed = Packet::new(bytes(64)).with_value(("GET", 7_u32));
/// assert_eq!(plain.bytes(), None);
/// assert_eq!(text.size(), bytes(5));
/// assert_eq!(typed.value(), Some(&("GET", 7_u32)));
/// ```
pub struct Packet {
    pub(super) id: u64,
    pub(super) sent: Time,
    payload: Option<Arc<Payload>>,
    size: u32,
    pub(super) source: NodeId,
    pub(super) destination: NodeId,
    flow: u32,
    pub(crate) via: Via,
    /// The length of its bytes when it entered the network, until it leaves: the top half of an
    /// `f32`, since a packet has no room for more.
    pub(super) charged: u16,
    /// Whether the network counts this packet as in flight.
    pub(super) in_flight: bool,
    marks: u8,
}

// Recordings hold these bits, so none may change its meaning.
const CORRUPTED: u8 = 1;
const TRACKED: u8 = 2;
const ECN_CAPABLE: u8 = 4;
const ECN_MARKED: u8 = 8;
/// Its bytes are an IP packet.
#[cfg(feature = "live")]
const IP: u8 = 16;
/// It is part of a byte stream, and the top two bits are its `Signal`.
const STREAM: u8 = 32;
/// Outside a stream: it was damaged where a checksum would show it, so a UDP program never sees it.
const BAD_CHECKSUM: u8 = 64;

/// What a part of a byte stream says.
#[cfg(feature = "live")]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Signal {
    Data,
    Open,
    Finish,
    Reset,
}

/// The last step that a packet took between devices, by a number that they give it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Via(pub u32);

impl Via {
    /// No device has passed it on.
    pub const OUTSIDE: Self = Self(u32::MAX);
    /// It is through its last host's interface.
    pub const LANDED: Self = Self(u32::MAX - 1);
}

#[derive(Clone, Default)]
struct Payload {
    bytes: Option<Box<[u8]>>,
    value: Option<Arc<dyn Any + Send + Sync>>,
    service: Option<Time>,
    /// A real datagram's IPv4 TOS or IPv6 traffic class, as it entered.
    #[cfg(any(feature = "live", feature = "scenario"))]
    traffic_class: u8,
}

impl Packet {
    /// The largest size, one byte under 4 GiB. Larger sizes are cut to it.
    pub const MAX_SIZE: Size = bytes(u32::MAX as u64);

    /// A packet that has a size and no contents.
    #[inline]
    pub fn new(size: Size) -> Self {
        Self {
            id: 0,
            sent: Time::ZERO,
            payload: None,
            size: 0,
            source: NodeId::NONE,
            destination: NodeId::NONE,
            flow: 0,
            via: Via::OUTSIDE,
            charged: 0,
            in_flight: false,
            marks: 0,
        }
        .with_size(size)
    }

    /// A packet that carries `contents`, and is as large as they are.
    pub fn from_bytes(contents: impl Into<Vec<u8>>) -> Self {
        Self::blank().with_bytes(contents)
    }

    /// Replaces the bytes carried, and makes the size theirs.
    #[must_use]
    pub fn with_bytes(mut self, contents: impl Into<Vec<u8>>) -> Self {
        let contents = contents.into();
        let size = bytes(contents.len() as u64);
        self.edit_payload(|payload| payload.bytes = Some(contents.into()));
        self.with_size(size)
    }

    /// Attaches any value. It adds nothing to the size.
    #[must_use]
    pub fn with_value(mut self, value: impl Any + Send + Sync) -> Self {
        self.edit_payload(|payload| payload.value = Some(Arc::new(value)));
        self
    }

    /// Gives it a time to be served for, at a [`Restrict::service_of_packet`](crate::Restrict::service_of_packet).
    #[inline]
    #[must_use]
    pub fn with_service(mut self, service: Time) -> Self {
        self.edit_payload(|payload| payload.service = Some(service));
        self
    }

    /// That time, if it has one.
    #[inline]
    pub fn service(&self) -> Option<Time> {
        self.payload.as_ref()?.service
    }

    /// Sets the size that links and queues count, whatever is carried.
    #[inline]
    #[must_use]
    pub fn with_size(mut self, size: Size) -> Self {
        self.size = size.min(Self::MAX_SIZE).as_bytes() as u32;
        self
    }

    /// Sets the flow, a number that groups packets. The default is 0.
    #[inline]
    #[must_use]
    pub fn with_flow(mut self, flow: u32) -> Self {
        self.flow = flow;
        self
    }

    /// Makes it capable of ECN: a queue may then mark it as congested in place of dropping it.
    #[must_use]
    pub fn with_ecn(mut self) -> Self {
        self.marks |= ECN_CAPABLE;
        self
    }

    /// Sets the destination, for nodes that route by it.
    #[inline]
    #[must_use]
    pub fn to(mut self, destination: impl Into<NodeId>) -> Self {
        self.destination = destination.into();
        self
    }

    /// Addresses this packet to the source of `request`, in the same flow.
    #[must_use]
    pub fn answering(mut self, request: &Packet) -> Self {
        self.destination = request.source;
        self.with_flow(request.flow)
    }

    /// Its number, from 1 in the order of sending; 0 before it is sent. Duplicates share it.
    #[inline]
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Its size.
    #[inline]
    pub fn size(&self) -> Size {
        bytes(self.size.into())
    }

    /// When it was sent.
    #[inline]
    pub fn sent(&self) -> Time {
        self.sent
    }

    /// The node that sent it.
    pub fn source(&self) -> Option<NodeId> {
        self.source.known()
    }

    /// The node it is addressed to.
    pub fn destination(&self) -> Option<NodeId> {
        self.destination.known()
    }

    /// Its flow.
    pub fn flow(&self) -> u32 {
        self.flow
    }

    /// The bytes it carries.
    pub fn bytes(&self) -> Option<&[u8]> {
        self.payload.as_ref()?.bytes.as_deref()
    }

    /// The value it carries, if that is a `T`.
    pub fn value<T: Any>(&self) -> Option<&T> {
        self.payload.as_ref()?.value.as_ref()?.downcast_ref()
    }

    /// Whether it was damaged on its way.
    #[inline]
    pub fn is_corrupted(&self) -> bool {
        self.marks & CORRUPTED != 0
    }

    /// Whether it was [marked](super::Context::mark) as congested on its way.
    pub fn is_marked(&self) -> bool {
        self.marks & ECN_MARKED != 0
    }

    /// Marks it as damaged, and flips bit number `bit` (modulo their count) of any bytes it
    /// carries. Other copies keep theirs.
    pub fn corrupt(&mut self, bit: u64) {
        self.marks |= CORRUPTED;
        if self.bytes().is_some_and(|contents| !contents.is_empty())
            && let Some(contents) =
                self.payload.as_mut().and_then(|own| Arc::make_mut(own).bytes.as_mut())
        {
            contents[(bit / 8 % contents.len() as u64) as usize] ^= 1 << (bit % 8);
        }
    }

    /// Has a damaged packet fail its checksum. A stream's damaged segments always do.
    pub(crate) fn fail_checksum(&mut self) {
        self.marks |= if self.is_stream() { 0 } else { BAD_CHECKSUM };
    }

    pub(crate) fn fails_checksum(&self) -> bool {
        self.marks & (STREAM | BAD_CHECKSUM) == BAD_CHECKSUM
    }

    /// The length of the bytes it carries.
    #[inline]
    pub(super) fn payload_len(&self) -> usize {
        self.bytes().map_or(0, <[u8]>::len)
    }

    #[inline]
    pub(crate) fn is_tracked(&self) -> bool {
        self.marks & TRACKED != 0
    }

    #[inline]
    pub(super) fn set_tracked(&mut self, tracked: bool) {
        self.marks = self.marks & !TRACKED | if tracked { TRACKED } else { 0 };
    }

    /// Whether it is a frame of a message.
    #[inline]
    pub(crate) fn is_frame(&self) -> bool {
        self.marks & (TRACKED | STREAM) == TRACKED
    }

    #[inline]
    pub(crate) fn is_stream(&self) -> bool {
        self.marks & STREAM != 0
    }

    /// Returns whether it could be marked.
    pub(super) fn mark(&mut self) -> bool {
        self.marks |= if self.marks & ECN_CAPABLE != 0 { ECN_MARKED } else { 0 };
        self.is_marked()
    }

    /// Stands for the packets that `source` would send.
    pub(crate) fn sent_by(mut self, source: NodeId) -> Self {
        self.source = source;
        self
    }

    /// Makes this last piece of `whole` into all of it.
    pub(crate) fn grow_into(&mut self, whole: Self) {
        *self = Self { charged: self.charged, in_flight: self.in_flight, ..whole };
    }

    /// What stands in a place that holds no packet. An `Option` there would make moves slower.
    #[inline(always)]
    pub(super) fn blank() -> Self {
        Self::new(bytes(0))
    }

    /// Moves the packet out, and leaves a blank.
    #[inline(always)]
    pub(super) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::blank())
    }

    /// Moves `packet` into the place of this blank, which has nothing to drop.
    #[inline(always)]
    pub(super) fn fill(&mut self, packet: Self) {
        std::mem::forget(std::mem::replace(self, packet));
    }

    #[inline]
    fn edit_payload(&mut self, edit: impl FnOnce(&mut Payload)) {
        if let Some(payload) = &mut self.payload {
            return edit(Arc::make_mut(payload));
        }
        // Asking whether a new one is shared would cost an atomic exchange.
        let mut payload = Payload::default();
        edit(&mut payload);
        self.payload = Some(Arc::new(payload));
    }
}

#[cfg(any(feature = "live", feature = "scenario"))]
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
        let entered = self.payload.as_ref().map_or(0, |payload| payload.traffic_class);
        if self.is_marked() { entered | Self::ECN_BITS } else { entered }
    }
}

#[cfg(feature = "live")]
impl Packet {
    /// As [`with_value`](Self::with_value), for a value that others hold too.
    pub(crate) fn with_shared_value(mut self, value: Arc<dyn Any + Send + Sync>) -> Self {
        self.edit_payload(|payload| payload.value = Some(value));
        self
    }

    pub(crate) fn shared_value<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        self.payload.as_ref()?.value.clone()?.downcast().ok()
    }

    pub(crate) fn of_ip(mut self) -> Self {
        self.marks |= IP;
        self
    }

    pub(crate) fn is_ip(&self) -> bool {
        self.marks & IP != 0
    }

    pub(crate) fn of_stream(mut self, signal: Signal) -> Self {
        self.marks |= STREAM | (signal as u8) << 6;
        self
    }

    pub(crate) fn signal(&self) -> Option<Signal> {
        let signals = [Signal::Data, Signal::Open, Signal::Finish, Signal::Reset];
        self.is_stream().then(|| signals[usize::from(self.marks >> 6)])
    }
}

#[cfg(feature = "scenario")]
impl Packet {
    pub(crate) fn marks(&self) -> u8 {
        self.marks
    }

    pub(crate) fn with_marks(mut self, marks: u8) -> Self {
        self.marks = marks & !TRACKED;
        self
    }
}

/// A clone is outside the network: forwarding it sends it as a new packet. For a copy that keeps
/// its id and send time, see [`Context::duplicate`](super::Context::duplicate).
impl Clone for Packet {
    #[inline]
    fn clone(&self) -> Self {
        let (payload, marks) = (self.payload.clone(), self.marks & !TRACKED);
        Self { payload, via: Via::OUTSIDE, charged: 0, in_flight: false, marks, ..*self }
    }
}

impl fmt::Debug for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Packet")
            .field("id", &self.id)
            .field("size", &self.size)
            .field("sent", &self.sent)
            .field("source", &self.source())
            .field("destination", &self.destination())
            .field("flow", &self.flow)
            .finish_non_exhaustive()
    }
}

/// Why a packet was dropped: a short name that reports and metrics show.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct DropReason(&'static str);

impl DropReason {
    /// A loss model chose it.
    pub const LOSS: Self = Self("loss");
    /// A queue had no room for it.
    pub const QUEUE_FULL: Self = Self("queue_full");
    /// A queue's [discipline](crate::Discipline) picked it before the queue was full.
    pub const AQM: Self = Self("aqm");
    /// The node was down.
    pub const DOWN: Self = Self("down");
    /// No output led where it had to go.
    pub const NO_ROUTE: Self = Self("no_route");
    /// It is larger than an interface's MTU.
    pub const TOO_BIG: Self = Self("too_big");
    /// A steering rule dropped it.
    pub const STEERED: Self = Self("steered");
    /// The emulator itself could not keep up. No model drops for this reason.
    pub const OVERLOAD: Self = Self("overload");

    /// A reason of your own. By convention it is in `snake_case`.
    pub const fn new(name: &'static str) -> Self {
        Self(name)
    }

    /// Its name.
    pub const fn as_str(self) -> &'static str {
        self.0
    }
}

impl fmt::Display for DropReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0)
    }
}
