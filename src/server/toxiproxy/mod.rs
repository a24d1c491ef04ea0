//! Toxiproxy's HTTP API, over our proxies. `docs/proxy.md` lists the differences.

mod error;
mod guard;
mod json;
mod proxies;
mod route;
mod routes;
mod scrape;
mod toxic;

use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use super::connections::{Service, listen};
use crate::live::Address;
use guard::Guard;
use proxies::Proxies;

/// Of a request, and of a config file.
const MAX_BODY_BYTES: usize = 4 << 20;

/// Is given each warning, on any thread.
type Warn = Arc<dyn Fn(String) + Send + Sync>;

/// It serves until it is dropped.
pub struct Toxiproxy {
    address: SocketAddr,
    _service: Service,
}

impl Toxiproxy {
    /// The release whose API it has.
    pub const VERSION: &str = "2.12.0";

    /// `config` is a body of `/populate`. Its proxies listen before the API answers.
    pub fn start(
        address: &Address,
        seed: u64,
        config: Option<&str>,
        warn: impl Fn(String) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let mut proxies = Proxies::new(seed, Arc::new(warn));
        if let Some(Err(error)) = config.map(|text| proxies.configure(text)) {
            return Err(io::Error::new(io::ErrorKind::InvalidData, error.cause));
        }
        let listener = listen(address)?;
        let (bound, proxies) = (listener.local_addr()?, Arc::new(Mutex::new(proxies)));
        let routes = Guard::new(address, bound).protect(routes::all(proxies));
        let _service = Service::start(listener, routes, || {})?;
        Ok(Self { address: bound, _service })
    }

    /// Where the API is.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl fmt::Debug for Toxiproxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Toxiproxy").field("address", &self.address).finish_non_exhaustive()
    }
}
