//! The far end of a shell's link: a namespace that takes any address, whose sockets are joined to ordinary
//! ones of the machine. So both ends have the kernel's TCP, and no firewall or setting is in the way.
//!
//! A SYN or a ping is held until the real peer has answered, so that a closed port still looks refused.

mod errors;
mod ping;
mod tcp;
mod udp;

use std::collections::HashMap;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use tokio::runtime;

use super::addresses::{Addresses, Role};
use crate::graph::{DropReason, Inlet, NodeId, Packet};
use crate::live::forward::Joins;
use crate::live::namespace::Namespace;
use crate::live::probe::{Kind, Probe, error_about};
use crate::live::tun::{Device, Gate, Injector};
use crate::live::{descriptors, ip};
use crate::packet::Trouble;

/// In one table.
const MAX_UDP_SOCKETS: usize = 10_000;

pub(super) struct Relay {
    pub addresses: Addresses,
    pub far: Arc<Namespace>,
    pub inlet: Inlet,
    pub joins: Joins,
    /// The node at the link's near end.
    inside: NodeId,
    injector: Injector,
    /// Counts the datagrams that are passed on to the machine.
    progress: AtomicU64,
    tcp: tcp::Connections,
    udp: udp::Sockets,
    pings: ping::Pings,
}

/// The relay, as the tun at the far end has it.
pub(super) struct Checkpoint {
    pub relay: Arc<Relay>,
    pub runtime: runtime::Handle,
    /// A device of the machine's own, for what needs no relay.
    pub direct: Option<Device>,
}

impl Relay {
    /// `device` is the one in `far`.
    pub fn new(addresses: Addresses, far: Arc<Namespace>, device: &Device, inside: NodeId) -> Self {
        let (inlet, injector, (joins, progress, tcp, udp, pings)) =
            (device.inlet().clone(), device.injector(), Default::default());
        Self { addresses, far, inlet, joins, inside, injector, progress, tcp, udp, pings }
    }

    pub fn progress(&self) -> u64 {
        self.progress.load(Ordering::Relaxed)
    }

    fn note_progress(&self) {
        self.progress.fetch_add(1, Ordering::Relaxed);
    }

    /// Counts a packet that the relay itself has failed.
    pub fn lose(&self, why: impl fmt::Display) {
        self.inlet.count_drops(DropReason::OVERLOAD, 1);
        self.inlet.warn(why);
    }

    /// If a table of UDP sockets is full, closes the eighth that has been idle the longest.
    pub fn evict<K, S>(
        &self,
        table: &mut HashMap<K, S>,
        last_used: impl Fn(&S) -> Instant,
        close: impl Fn(&S),
    ) {
        let most = MAX_UDP_SOCKETS.min(descriptors::limit() / 4);
        if table.len() >= most {
            self.inlet
                .warn(format_args!("{most} UDP sockets are open, so it closes the longest idle"));
            let mut times = Vec::from_iter(table.values().map(&last_used));
            let (_, &mut newest, _) = times.select_nth_unstable(most / 8);
            table
                .extract_if(|_, socket| last_used(socket) <= newest)
                .for_each(|(_, socket)| close(&socket));
        }
    }

    /// Sends a packet back across the link.
    fn answer(&self, packet: Option<Vec<u8>>) {
        if let Some((packet, _)) = packet.as_deref().and_then(ip::read) {
            // The inlet counts what it has no room for.
            _ = self.inlet.send(Instant::now(), packet.to(self.inside));
        }
    }

    /// Tells the sender of `ip`. A `reporter` of the wrong version is left out.
    fn report(&self, trouble: Trouble, ip: &[u8], reporter: Option<IpAddr>) {
        let own = || error_about(ip, trouble, self.addresses.of(Role::Host, ip[0] >> 4 == 6));
        self.answer(reporter.and_then(|reporter| error_about(ip, trouble, reporter)).or_else(own));
    }
}

impl Gate for Checkpoint {
    fn admits(&mut self, packet: &Packet) -> bool {
        let Self { relay, runtime, direct } = self;
        let (Some(ip), addresses) = (packet.bytes(), &relay.addresses) else { return true };
        let Some(probe) = Probe::of(ip) else { return true };
        if let Some(direct) = direct.as_mut().filter(|_| addresses.is(Role::Direct, probe.to.ip()))
        {
            direct.write(packet);
            return false;
        } else if probe.kind == Kind::Sequel || packet.is_corrupted() {
            return true;
        } else if !addresses.is_relayed(probe.to) {
            // The far kernel would answer a ping to any address.
            let is_absent = matches!(probe.kind, Kind::Ping(..)) && !probe.to.ip().is_multicast();
            if is_absent {
                relay.report(Trouble::Unreachable, ip, None);
            }
            return !is_absent;
        }
        let is_onward = addresses.is_onward(probe.to.ip());
        if is_onward && probe.ttl <= 1 {
            relay.report(Trouble::TimeExceeded, ip, None);
            return false;
        }
        let (_entered, held) =
            (runtime.enter(), || ip::on_wire(packet).unwrap_or_default().into_owned());
        match probe.kind {
            Kind::Syn(sequence) => tcp::admits(relay, probe, sequence, held),
            Kind::Reset | Kind::Refusal(_) => {
                tcp::note_reset(relay, probe);
                true
            }
            Kind::Datagram => udp::admits(relay, probe),
            Kind::Ping(label, length) if is_onward || addresses.is_nested() => {
                ping::hold(relay, probe, (label, length), held())
            }
            Kind::Other(protocol) => {
                relay.inlet.warn(format_args!(
                    "only TCP, UDP and ping are relayed, and a packet had IP protocol {protocol}"
                ));
                true
            }
            _ => true,
        }
    }

    fn flush(&mut self) {
        self.direct.iter_mut().for_each(Device::flush);
    }
}
