//! What a program can ask of its simulation.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::address::HostName;
use super::directory::HostId;
use super::world::World;
use super::{ToIpAddr, ToIpAddrs};
use crate::graph::Command;
use crate::nodes::Owner;

pub(super) const OUTSIDE: &str = "it was called outside a program of a `wirepace::sim::Sim`";

#[track_caller]
pub(super) fn here() -> (Arc<World>, HostId) {
    World::current().expect(OUTSIDE)
}

/// Whether a program of a simulation is calling. Elsewhere this module's other functions panic, unless they
/// return an `Option` or a `bool`.
pub fn in_simulation() -> bool {
    World::current().is_some()
}

/// Whether the calling program is being dropped by a crash or a bounce. It is false outside a program.
///
/// A killed process runs no destructors, and a crashed program's do run. Its sockets then send nothing, and a
/// destructor can ask this to skip its other work, such as flushing a file.
pub fn is_crashing() -> bool {
    World::current().is_some_and(|(world, host)| world.directory()[host].is_crashing)
}

/// The model time since this host was added. A crash does not reset it.
#[track_caller]
pub fn elapsed() -> Duration {
    let (world, host) = here();
    (world.now() - world.directory()[host].since).into()
}

/// The model time.
pub fn sim_elapsed() -> Option<Duration> {
    World::current().map(|(world, _)| world.now().into())
}

/// The model's date, as the time since 1970. See [`Builder::epoch`](super::Builder::epoch).
pub fn since_epoch() -> Option<Duration> {
    World::current().map(|(world, _)| world.since_epoch())
}

/// As [`Sim::lookup`](super::Sim::lookup).
#[track_caller]
pub fn lookup(host: impl ToIpAddr) -> IpAddr {
    here().0.lookup(host.host_name())
}

/// As [`Sim::lookup_many`](super::Sim::lookup_many).
#[track_caller]
pub fn lookup_many(hosts: impl ToIpAddrs) -> Vec<IpAddr> {
    here().0.lookup_many(hosts)
}

/// The name of the host that has this address.
#[track_caller]
pub fn reverse_lookup(ip: IpAddr) -> Option<String> {
    here().0.reverse_lookup(ip)
}

/// Applies any command, such as a crash or a new rate, once this program waits. A refusal fails the run.
#[track_caller]
pub fn apply(command: Command) {
    here().0.command(command);
}

/// How many [`TcpStream`](super::net::TcpStream)s this host has.
#[track_caller]
pub fn established_tcp_stream_count() -> usize {
    let (world, host) = here();
    world.directory()[host].streams
}

/// How many [`TcpStream`](super::net::TcpStream)s `host` has.
#[track_caller]
pub fn established_tcp_stream_count_on(host: impl ToIpAddr) -> usize {
    let (world, _) = here();
    let directory = world.directory();
    directory.find(host.host_name()).map_or(0, |host| directory[host].streams)
}

/// Adds to the report's warnings, in the name of the calling host.
#[cfg(feature = "proxy")]
pub(crate) fn warn(warning: String) {
    let (world, host) = here();
    world.warn(host, warning);
}

impl World {
    pub(super) fn since_epoch(&self) -> Duration {
        self.settings.epoch.saturating_add(self.now().into())
    }

    pub(super) fn lookup(&self, name: HostName) -> IpAddr {
        let (mut directory, version) = (self.directory(), self.settings.ip_version);
        match name {
            HostName::Ip(ip) => ip,
            HostName::Text("localhost") if directory.find(name).is_none() => version.loopback(),
            HostName::Text(_) => {
                let host = directory.enter(name);
                directory[host].ip(version)
            }
        }
    }

    pub(super) fn lookup_many(&self, hosts: impl ToIpAddrs) -> Vec<IpAddr> {
        use super::address::OneHost;
        let names = self.directory().names(&hosts);
        names.iter().map(|name| self.lookup(name.host_name())).collect()
    }

    pub(super) fn reverse_lookup(&self, ip: IpAddr) -> Option<String> {
        let directory = self.directory();
        directory.find(HostName::Ip(ip)).map(|host| directory[host].name.clone())
    }

    pub(super) fn warn(&self, host: HostId, warning: String) {
        let node = self.directory().node(host);
        self.act(Box::new(move |ctx| {
            node.into_iter().for_each(|node| ctx.of(node).warn(&warning))
        }));
    }
}
