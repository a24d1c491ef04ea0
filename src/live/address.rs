use std::fmt;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::str::FromStr;

use crate::units::{FromValue, Value, ValueError};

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
        self.check().map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
        let found = self.0.to_socket_addrs().map_err(|error| self.explain("resolve", &error))?;
        let none = || self.explain("resolve", &io::ErrorKind::NotFound.into());
        found.min_by_key(SocketAddr::is_ipv6).ok_or_else(none)
    }

    /// Whether what is sent to this address would come to a socket that listens on `listener`.
    #[doc(hidden)]
    pub fn leads_to(&self, listener: &Self) -> bool {
        let (Ok(to), Ok(listener)) = (self.resolve(), listener.resolve()) else { return false };
        let is_here = to.ip().is_loopback() || to.ip().is_unspecified();
        let takes_all = listener.ip().is_unspecified() && (listener.is_ipv6() || to.is_ipv4());
        let is_default = to.ip().is_unspecified() && listener.ip().is_loopback();
        to.port() == listener.port()
            && to.port() != 0
            && (to.ip() == listener.ip() || is_here && takes_all || is_default)
    }

    /// `error`, with this address in its message.
    pub(crate) fn explain(&self, action: &str, error: &io::Error) -> io::Error {
        let cause = match error.kind() {
            io::ErrorKind::AddrInUse => "the port is already in use".to_owned(),
            _ => error.to_string(),
        };
        io::Error::new(error.kind(), format!("cannot {action} {self}: {cause}"))
    }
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

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_debug().fmt(f)
    }
}
