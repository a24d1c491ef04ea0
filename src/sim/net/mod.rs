//! Sockets with the methods, traits and error kinds of `tokio::net`'s, for the programs of a [`Sim`](super::Sim).
//!
//! Each host has an IPv4 and an IPv6 address, and loopback. A socket that is bound to `::` takes IPv4 too,
//! as on Linux.

mod datagram;
mod listener;
mod ports;
mod stream;
pub mod tcp;
mod udp;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use smallvec::SmallVec;

use super::directory::{Directory, HostId};
use super::inside::OUTSIDE;
use super::world::World;
use super::{IpVersion, ToSocketAddrs};
pub(super) use datagram::{Mailbox, receive};
pub use listener::TcpListener;
pub(super) use ports::Ports;
pub use stream::TcpStream;
pub use udp::UdpSocket;

/// The addresses that `host` stands for.
pub async fn lookup_host(host: impl ToSocketAddrs) -> io::Result<impl Iterator<Item = SocketAddr>> {
    Ok(Place::here()?.resolve(&host, None)?.into_iter())
}

/// The host that a socket is on.
#[derive(Clone)]
struct Place {
    world: Arc<World>,
    host: HostId,
    /// The host's count of crashes when the socket was made.
    crashes: u32,
}

impl Place {
    fn here() -> io::Result<Self> {
        let (world, host) = World::current().ok_or_else(|| io::Error::other(OUTSIDE))?;
        let crashes = world.directory()[host].crashes;
        Ok(Self { world, host, crashes })
    }

    /// Whether the socket's program has crashed, or is being dropped by a crash.
    fn has_crashed(&self, directory: &Directory) -> bool {
        let host = &directory[self.host];
        host.is_crashing || host.crashes != self.crashes
    }

    /// Gives at least one address. A name's is of `version`, or else of the simulation's.
    fn resolve(
        &self,
        address: &impl ToSocketAddrs,
        version: Option<IpVersion>,
    ) -> io::Result<SmallVec<[SocketAddr; 1]>> {
        let (targets, version) =
            (address.targets()?, version.unwrap_or(self.world.settings.ip_version));
        if targets.is_empty() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "no address was given"));
        }
        let resolve = |(name, port)| {
            Ok(SocketAddr::new(self.world.directory().resolve(name, version)?, port))
        };
        targets.into_iter().map(resolve).collect()
    }

    /// Tries each address that `address` stands for, and gives the first success or the last error.
    fn bind<T>(
        &self,
        address: &impl ToSocketAddrs,
        bind: impl Fn(SocketAddr) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut outcome = Err(io::ErrorKind::InvalidInput.into());
        for address in self.resolve(address, None)? {
            outcome = outcome.or_else(|_| bind(address));
        }
        outcome
    }

    fn check_own(&self, ip: IpAddr, directory: &Directory) -> io::Result<()> {
        match directory[self.host].has(ip) {
            true => Ok(()),
            false => Err(io::Error::new(
                io::ErrorKind::AddrNotAvailable,
                format!("{ip} is not an address of this host"),
            )),
        }
    }

    /// The host that `to` leads to, if any, and the source and destination addresses of what goes there.
    fn route(&self, to: IpAddr, directory: &Directory) -> (Option<HostId>, [IpAddr; 2]) {
        let (to, version) = (to.to_canonical(), IpVersion::of(to.to_canonical()));
        let loopback = version.loopback();
        match to {
            _ if to.is_unspecified() => (Some(self.host), [loopback; 2]),
            _ if to.is_loopback() => (Some(self.host), [loopback, to]),
            _ => match directory[self.host].source_for(to) {
                Some(from) => (directory.find(super::address::HostName::Ip(to)), [from, to]),
                None => (None, [loopback, to]),
            },
        }
    }
}

/// `address` as a socket of `own`'s family shows it.
fn seen_from(own: IpAddr, address: SocketAddr) -> SocketAddr {
    match (own, address.ip()) {
        (IpAddr::V6(_), IpAddr::V4(ip)) => {
            SocketAddr::new(ip.to_ipv6_mapped().into(), address.port())
        }
        _ => address,
    }
}

/// As tokio's own sockets do, has a task yield now and then even if its socket is always ready.
fn cooperatively<T>(cx: &mut Context, poll: impl FnOnce(&mut Context) -> Poll<T>) -> Poll<T> {
    let budget = ready!(tokio::task::coop::poll_proceed(cx));
    let outcome = ready!(poll(cx));
    budget.made_progress();
    Poll::Ready(outcome)
}

fn without_waiting<T>(poll: impl FnOnce(&mut Context) -> Poll<io::Result<T>>) -> io::Result<T> {
    match poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => Err(io::ErrorKind::WouldBlock.into()),
    }
}
