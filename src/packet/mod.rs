//! Packets and their headers: the layer below the network that carries them.

mod drop_reason;
mod flags;
mod ip;
mod node_id;
mod tcp;

use std::any::Any;
use std::fmt;

use triomphe::Arc;

use crate::units::{Size, Time, bytes};
pub use drop_reason::DropReason;
pub(crate) use flags::Flag;
pub(crate) use flags::SegmentKind;
use flags::{CORRUPTED, ECN_CAPABLE, ECN_MARKED};
pub(crate) use ip::IpBytes;
pub(crate) use ip::{IpHeader, IpKind, Trouble, Tuple};
pub use node_id::NodeId;
pub(crate) use tcp::{ConnectionId, SpareSegment, TcpHeader};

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
    pub(crate) id: u64,
    pub(crate) sent: Time,
    payload: Option<Arc<Payload>>,
    size: u32,
    pub(crate) source: NodeId,
    pub(crate) destination: NodeId,
    flow: u32,
    pub(crate) last_hop: LastHop,
    /// The length of its bytes when it entered the network, until it leaves: the top half of an
    /// `f32`, since a packet has no room for more.
    pub(crate) charged: u16,
    /// 1 while the network counts it as in flight. With a `bool` here, an `Option<Packet>` would be copied in odd pieces.
    counted: u8,
    marks: u8,
}

/// The last step that a packet took between devices, by a number that they give it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct LastHop(pub u32);

impl LastHop {
    /// No device has passed it on.
    pub const OUTSIDE: Self = Self(u32::MAX);
    /// It is through its last host's interface.
    pub const LANDED: Self = Self(u32::MAX - 1);
}

#[derive(Clone)]
enum Payload {
    /// A TCP segment that has only a header, and so needs one allocation.
    Segment(TcpHeader),
    Contents(Contents),
}

#[derive(Clone, Default)]
struct Contents {
    bytes: Option<Box<[u8]>>,
    value: Option<std::sync::Arc<dyn Any + Send + Sync>>,
    service: Option<Time>,
    tcp: Option<Box<TcpHeader>>,
    ip: Option<Box<IpHeader>>,
    /// A real packet's IPv4 TOS or IPv6 traffic class, as it entered.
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
            last_hop: LastHop::OUTSIDE,
            charged: 0,
            counted: 0,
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
        self.edit_payload(|payload| payload.value = Some(std::sync::Arc::new(value)));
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
        self.contents()?.service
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

    /// Rewrites the source of a packet in flight, as a NAT does. It keeps its id and send time. A packet
    /// that is not in flight gets the node that sends it as its source.
    #[must_use]
    pub fn with_source(mut self, source: impl Into<NodeId>) -> Self {
        self.source = source.into();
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
        self.contents()?.bytes.as_deref()
    }

    /// The value it carries, if that is a `T`.
    pub fn value<T: Any>(&self) -> Option<&T> {
        self.contents()?.value.as_ref()?.downcast_ref()
    }

    /// Whether it was damaged on its way.
    #[inline]
    pub fn is_corrupted(&self) -> bool {
        self.marks & CORRUPTED != 0
    }

    /// Whether it was [marked](crate::graph::Context::mark) as congested on its way.
    pub fn is_marked(&self) -> bool {
        self.marks & ECN_MARKED != 0
    }

    /// Marks it as damaged, and flips bit number `bit` (modulo their count) of any bytes it
    /// carries. Other copies keep theirs.
    pub fn corrupt(&mut self, bit: u64) {
        self.marks |= CORRUPTED;
        if let length @ 1.. = self.payload_len() as u64 {
            let flip =
                |contents: &mut Box<[u8]>| contents[(bit / 8 % length) as usize] ^= 1 << (bit % 8);
            self.edit_payload(|payload| payload.bytes.iter_mut().for_each(flip));
        }
    }

    /// The length of the bytes it carries.
    #[inline]
    pub(crate) fn payload_len(&self) -> usize {
        self.bytes().map_or(0, <[u8]>::len)
    }

    /// Makes this last piece of `whole` into all of it.
    pub(crate) fn grow_into(&mut self, whole: Self) {
        *self = Self { charged: self.charged, counted: self.counted, ..whole };
    }

    /// What stands in a place that holds no packet. An `Option` there would make moves slower.
    #[inline(always)]
    pub(crate) fn blank() -> Self {
        Self::new(bytes(0))
    }

    /// Moves the packet out, and leaves a blank.
    #[inline(always)]
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::blank())
    }

    /// A new packet with `bytes`, in the memory of this one, whose own bytes it leaves in their place. `None` if
    /// that memory is shared, or of another size.
    pub(crate) fn reuse(mut self, bytes: &mut Box<[u8]>) -> Option<Self> {
        let Payload::Contents(old) = Arc::get_mut(self.payload.as_mut()?)? else { return None };
        std::mem::swap(old.bytes.as_mut().filter(|own| own.len() == bytes.len())?, bytes);
        *old = Contents { bytes: old.bytes.take(), ip: old.ip.take(), ..Contents::default() };
        Some(Self { payload: self.payload, size: bytes.len() as u32, ..Self::blank() })
    }

    /// Null if it has no payload.
    #[inline(always)]
    pub(crate) fn payload_address(&self) -> *const u8 {
        self.payload.as_ref().map_or(std::ptr::null(), |payload| payload.heap_ptr().cast())
    }

    /// Moves `packet` into the place of this blank, which has nothing to drop.
    #[inline(always)]
    pub(crate) fn fill(&mut self, packet: Self) {
        std::mem::forget(std::mem::replace(self, packet));
    }

    #[inline]
    fn contents(&self) -> Option<&Contents> {
        if let Payload::Contents(contents) = self.payload.as_deref()? {
            Some(contents)
        } else {
            None
        }
    }

    #[inline]
    fn edit_payload(&mut self, edit: impl FnOnce(&mut Contents)) {
        if self.contents().is_some()
            && let Some(Payload::Contents(contents)) = self.payload.as_mut().map(Arc::make_mut)
        {
            return edit(contents);
        }
        let mut contents =
            Contents { tcp: self.tcp().copied().map(Box::new), ..Contents::default() };
        edit(&mut contents);
        self.payload = Some(Arc::new(Payload::Contents(contents)));
    }
}

/// A clone is outside the network: forwarding it sends it as a new packet. For a copy that keeps
/// its id and send time, see [`Context::duplicate`](crate::graph::Context::duplicate).
impl Clone for Packet {
    #[inline]
    fn clone(&self) -> Self {
        let (payload, marks) = (self.payload.clone(), self.marks_of_clone());
        Self { payload, last_hop: LastHop::OUTSIDE, charged: 0, counted: 0, marks, ..*self }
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
