//! Telling when the packets that a kernel has sent so far have left the network.
//!
//! Each carries a reference to a shared tag, so the tag's count of references is how many there still are.

use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use nix::poll::{PollFd, PollFlags, poll};
use tun_rs::SyncDevice;

use crate::engine::lock;
use crate::graph::{Network, Packet};
use crate::packet::Tuple;

#[derive(Default)]
pub(super) struct Tag;

/// What comes out of one device.
#[derive(Clone)]
pub(in crate::live) struct Outflow {
    tun: Weak<SyncDevice>,
    /// The device's reader holds the lock from before it reads a packet until that is in the inbox.
    tag: Arc<Mutex<Arc<Tag>>>,
}

/// The packets that a device had sent at one moment.
#[derive(Clone)]
pub(in crate::live) struct SentSoFar(Weak<Tag>);

impl Outflow {
    pub(super) fn new(tun: &Arc<SyncDevice>) -> Self {
        Self { tun: Arc::downgrade(tun), tag: Arc::default() }
    }

    pub(super) fn begin_reading(&self) -> MutexGuard<'_, Arc<Tag>> {
        lock(&self.tag)
    }

    /// `None` while the device has packets that its reader has yet to take.
    pub fn sent_so_far(&self) -> Option<SentSoFar> {
        let mut tag = lock(&self.tag);
        let is_readable = |tun: Arc<SyncDevice>| {
            poll(&mut [PollFd::new(tun.as_fd(), PollFlags::POLLIN)], 0_u8) == Ok(1)
        };
        (!self.tun.upgrade().is_some_and(is_readable))
            .then(|| SentSoFar(Arc::downgrade(&std::mem::take(&mut *tag))))
    }
}

/// Full TCP segments are left out, for speed. Their socket tells of them, or else a reset follows them.
pub(super) fn tagged(packet: Packet, tag: &Arc<Tag>, mtu: usize) -> Packet {
    let is_tcp = packet.ip().is_some_and(|header| header.tuple.protocol == Tuple::TCP);
    if is_tcp && packet.payload_len() == mtu {
        packet
    } else {
        packet.with_shared_value(tag.clone())
    }
}

impl SentSoFar {
    /// How many are still on their way. Those that a `hold` keeps are not.
    pub fn in_flight(&self, network: &Network) -> usize {
        let is_own = |packet: &&Packet| {
            packet.value::<Tag>().is_some_and(|tag| std::ptr::eq(tag, self.0.as_ptr()))
        };
        match self.0.strong_count() {
            0 => 0,
            count => count.saturating_sub(network.held_packets().filter(is_own).count()),
        }
    }
}
