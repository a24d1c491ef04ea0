//! Path MTU discovery (RFC 1191 and RFC 8201): a sender knows its route as far as the first router, and
//! beyond that what routers have told it.

use crate::fabric::Fabric;
use crate::graph::{Context, NodeId, Packet};
use crate::packet::{IpKind, Trouble};
use crate::units::{Size, Time, bytes, secs};

/// Linux's `mtu_expires`.
const MEMORY: Time = secs(600);
const MAX_LEARNT: usize = 1_000_000;

impl Fabric {
    #[inline]
    pub(in crate::fabric) fn may_be_too_big(&self, packet: &Packet) -> bool {
        self.least_mtu.is_some_and(|mtu| packet.size() > mtu)
    }

    fn note_mtu(&mut self, ends: (NodeId, NodeId), mtu: Size, now: Time) {
        if self.ip.learnt.len() >= MAX_LEARNT {
            self.ip.learnt.clear();
        }
        self.ip.learnt.insert(ends, (mtu, now));
    }

    fn learnt_mtu(&self, packet: &Packet, now: Time) -> Option<Size> {
        let &(mtu, since) = self.ip.learnt.get(&packet.source().zip(packet.destination())?)?;
        (now - since < MEMORY).then_some(mtu)
    }

    fn local_mtu(&self, path: &[u32]) -> Option<Size> {
        let to_router = path.iter().position(|&edge| self.is_router(self.map.edge(edge).to));
        self.mtu_of(to_router.map_or(path, |last| &path[..=last]))
    }

    /// The MTU of `path`, as the source of `packet` knows it.
    fn known_mtu(&self, path: &[u32], packet: &Packet, now: Time) -> Option<Size> {
        self.local_mtu(path).into_iter().chain(self.learnt_mtu(packet, now)).min()
    }

    /// The size of its frames, if `packet` is to be cut. One that forbids that is left for a router to refuse.
    pub(in crate::fabric) fn frame_for(
        &self,
        packet: &Packet,
        path: &[u32],
        now: Time,
    ) -> Option<Size> {
        let limit = match packet.ip() {
            _ if packet.tcp().is_some() => self.local_mtu(path),
            // A real kernel does its own discovery, and needs the router's refusal for that.
            Some(header) if !header.may_fragment && packet.is_ip() => self.local_mtu(path),
            Some(header) if !header.may_fragment => self.known_mtu(path, packet, now),
            _ => self.mtu_of(path),
        };
        let limit = limit.filter(|&limit| packet.size() > limit)?;
        Some(self.mtu_of(path).map_or(limit, |mtu| mtu.min(limit)))
    }
}

/// What a sender can learn of its routes.
impl Context<'_> {
    /// Whether `device` is a host with an interface, whose queue is then its senders' own.
    pub(crate) fn has_own_queue(&self, device: NodeId) -> bool {
        self.scope().service::<Fabric>().is_some_and(|fabric| {
            fabric.map.is_host(device)
                && fabric.map.edges_from(device).any(|edge| fabric.map.edge(edge).egress.is_some())
        })
    }

    /// `None` if `device` has no route for `packet`, and otherwise the route's MTU as its source knows it.
    pub(crate) fn route_mtu(&self, device: NodeId, packet: &Packet) -> Option<Option<Size>> {
        let fabric = &mut *self.service::<Fabric>();
        let is_known = fabric.map.is_device(device);
        let path = is_known.then(|| fabric.routes.path(&fabric.map, device, packet, self))??;
        Some(fabric.known_mtu(&path, packet, self.now()))
    }

    /// If `packet` says that this node sent one that was too big, notes the MTU that it gives and returns that.
    pub(crate) fn learn_mtu_from(&self, packet: &Packet) -> Option<Size> {
        let IpKind::Error { trouble: Trouble::TooBig(mtu), destination, .. } = packet.ip()?.kind
        else {
            return None;
        };
        let (destination, mtu) = (destination?, bytes(mtu.into()));
        self.service::<Fabric>().note_mtu((self.id(), destination), mtu, self.now());
        Some(mtu)
    }
}
