use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::str::FromStr;

use indexmap::IndexSet;

use crate::settings::{FromValue, Schema, Setting, Value, ValueError, Written, serde_by_value};

pub(super) const IN_USE: &str = "the port is already in use";

/// `HOST:PORT` as a user wrote it. A port alone is on 127.0.0.1.
#[derive(Debug, Clone)]
pub struct Address(String);

impl Address {
    pub(crate) fn new(text: impl fmt::Display) -> Self {
        let text = text.to_string();
        let text = text.trim();
        match text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
            Ok(port) => Self(format!("127.0.0.1:{port}")),
            Err(_) => Self(text.to_owned()),
        }
    }

    /// Checks the form, without asking a resolver. Returns the port.
    pub(crate) fn check(&self) -> Result<u16, String> {
        let named = || {
            let (host, port) = self.0.split_once(':')?;
            port.parse().ok().filter(|_| !host.is_empty() && !host.contains(['[', '/', ' ']))
        };
        self.0.parse().map(|address: SocketAddr| address.port()).ok().or_else(named).ok_or_else(
            || format!("`{self}` is not an address such as `127.0.0.1:9000` or `[::1]:9000`"),
        )
    }

    /// Looks it up. Of a name's addresses this prefers IPv4, where most servers on `localhost` listen.
    pub fn resolve(&self) -> io::Result<SocketAddr> {
        Ok(self.resolve_all()?[0])
    }

    /// Every address that it has, IPv4 first. There is at least one.
    pub(crate) fn resolve_all(&self) -> io::Result<Vec<SocketAddr>> {
        self.check().map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
        let found = self.0.to_socket_addrs().map_err(|error| self.explain("resolve", &error))?;
        let mut found = Vec::from_iter(found.collect::<IndexSet<_>>());
        found.sort_by_key(SocketAddr::is_ipv6);
        let none = || self.explain("resolve", &io::ErrorKind::NotFound.into());
        Some(found).filter(|found| !found.is_empty()).ok_or_else(none)
    }

    /// Whether its host is a name, whose addresses may change.
    pub(super) fn is_name(&self) -> bool {
        self.0.parse::<SocketAddr>().is_err()
    }

    /// Whether what is sent to this address would come to a socket that listens on `listener`.
    pub(crate) fn leads_to(&self, listener: &Self) -> bool {
        matches!((self.resolve(), listener.resolve()), (Ok(to), Ok(at)) if leads_to(to, at))
    }

    /// `error`, with this address in its message.
    pub(crate) fn explain(&self, action: &str, error: &io::Error) -> io::Error {
        let cause = match error.kind() {
            io::ErrorKind::AddrInUse => IN_USE.to_owned(),
            _ => error.to_string(),
        };
        io::Error::new(error.kind(), format!("cannot {action} {self}: {cause}"))
    }
}

/// Whether what is sent to `to` would come to a socket that is bound to `listener`.
pub(super) fn leads_to(to: SocketAddr, listener: SocketAddr) -> bool {
    let (ip, bound) = (as_destination(to).ip(), listener.ip().to_canonical());
    let takes_all = bound.is_unspecified() && (bound.is_ipv6() || ip.is_ipv4());
    // The route to one of this machine's own addresses starts at that address. This sends nothing.
    let source = || {
        let any: IpAddr =
            if ip.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let probe = UdpSocket::bind((any, 0))?;
        probe.connect(as_destination(to)).and_then(|()| probe.local_addr())
    };
    let is_here = || ip.is_loopback() || source().is_ok_and(|source| source.ip() == ip);
    to.port() == listener.port() && to.port() != 0 && (ip == bound || takes_all && is_here())
}

/// Where the system sends what is addressed to `address`, and so where replies come from.
pub(crate) fn as_destination(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(match address.ip().to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        other => other,
    });
    address
}

/// Checks the form, without asking a resolver.
impl FromStr for Address {
    type Err = io::Error;

    fn from_str(text: &str) -> io::Result<Self> {
        let address = Self::new(text);
        address.check().map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
        Ok(address)
    }
}

impl FromValue for Address {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.expect_text("an address")?.parse().map_err(|error| value.error(error))
    }
}

impl Setting for Address {
    const SCHEMA: Schema =
        Schema::Json(r#"{"type": ["string", "integer"], "examples": ["127.0.0.1:9000"]}"#);
}

impl Written for Address {
    fn show(&self) -> Value {
        self.to_string().into()
    }
}

serde_by_value!(Address);

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_debug().fmt(f)
    }
}
