use std::fmt;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};

use crate::units::{FromValue, Value, ValueError};

/// `HOST:PORT` as a user wrote it. A port alone is on 127.0.0.1.
#[derive(Debug, Clone)]
pub(crate) struct Address(String);

impl Address {
    pub fn new(text: impl fmt::Display) -> Self {
        let text = text.to_string();
        let text = text.trim();
        match text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
            Ok(port) => Self(format!("127.0.0.1:{port}")),
            Err(_) => Self(text.to_owned()),
        }
    }

    /// Checks the form, without asking a resolver. Returns the port.
    pub fn check(&self) -> Result<u16, String> {
        let named = || {
            let (host, port) = self.0.split_once(':')?;
            port.parse().ok().filter(|_| !host.is_empty() && !host.contains(['[', '/', ' ']))
        };
        self.0.parse().map(|address: SocketAddr| address.port()).ok().or_else(named).ok_or_else(
            || format!("`{self}` is not an address such as `127.0.0.1:9000` or `[::1]:9000`"),
        )
    }

    /// Of a name's addresses this prefers IPv4, which is where most servers on `localhost` listen.
    pub fn resolve(&self) -> io::Result<SocketAddr> {
        self.check().map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
        let found = self.0.to_socket_addrs().map_err(|error| self.explain("resolve", &error))?;
        let none = || self.explain("resolve", &io::ErrorKind::NotFound.into());
        found.min_by_key(SocketAddr::is_ipv6).ok_or_else(none)
    }

    /// `error`, with this address in its message.
    pub fn explain(&self, action: &str, error: &io::Error) -> io::Error {
        let cause = match error.kind() {
            io::ErrorKind::AddrInUse => "the port is already in use".to_owned(),
            _ => error.to_string(),
        };
        io::Error::new(error.kind(), format!("cannot {action} {self}: {cause}"))
    }
}

impl FromValue for Address {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let address = Self::new(value.expect_text("an address")?);
        address.check().map_err(|cause| value.error(cause))?;
        Ok(address)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_debug().fmt(f)
    }
}
