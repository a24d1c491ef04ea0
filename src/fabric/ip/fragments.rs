//! Fragments that reach a NAT before the first of their datagram, which alone has the ports (RFC 4787, REQ-14).

use std::collections::VecDeque;
use std::net::IpAddr;

use super::nat::UNMAPPED;
use crate::fabric::timer::DeviceTimer;
use crate::graph::{Context, Packet};
use crate::packet::IpKind;
use crate::units::{Time, secs};

const LONGEST_WAIT: Time = secs(1);
const MAX_HELD: usize = 4096;

/// In the order that they came, each with the end of its wait.
#[derive(Default)]
pub(super) struct EarlyFragments(VecDeque<(Time, Packet)>);

/// A fragment's sender and identification.
fn datagram_of(packet: &Packet) -> Option<(IpAddr, u32)> {
    packet.ip().and_then(|header| Some((header.tuple.from.ip(), header.fragment?)))
}

impl EarlyFragments {
    pub fn hold(&mut self, fragment: Packet, ctx: &mut Context) {
        if self.0.len() >= MAX_HELD {
            return ctx.drop(fragment, UNMAPPED);
        }
        ctx.set_own_timer(LONGEST_WAIT, DeviceTimer::Fragments);
        self.0.push_back((ctx.now() + LONGEST_WAIT, fragment));
    }

    /// Those that wait for `packet`, if that is a first fragment.
    #[inline]
    pub fn take_followers(&mut self, packet: &Packet) -> Vec<Packet> {
        let is_first = packet.ip().is_some_and(|header| header.kind != IpKind::LaterFragment);
        let Some(datagram) = datagram_of(packet).filter(|_| is_first) else { return Vec::new() };
        let mut followers = Vec::new();
        while let Some(index) =
            self.0.iter().position(|(_, own)| datagram_of(own) == Some(datagram))
        {
            followers.extend(self.0.remove(index).map(|(_, fragment)| fragment));
        }
        followers
    }

    pub fn expire(&mut self, ctx: &mut Context) {
        while let Some((_, fragment)) = self.0.pop_front_if(|(end, _)| *end <= ctx.now()) {
            ctx.drop(fragment, UNMAPPED);
        }
    }
}
