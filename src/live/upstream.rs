//! The server that a bridge connects to. A name may have several addresses, and they may change.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;
use std::{fmt, io};

use super::Address;
use super::address::as_destination;
use super::bridge::{BridgeConfig, Siblings, UNREACHABLE};
use crate::engine::lock;
use crate::graph::Inlet;

pub(super) struct Upstream {
    address: Address,
    pub is_name: bool,
    /// In the order to try them.
    addresses: Mutex<Vec<SocketAddr>>,
    /// Its first address at the start, which may be a listener of the same network.
    original: Option<SocketAddr>,
    siblings: Arc<Siblings>,
    /// When the last lookup began. It is held during one, so that there is one at a time.
    last_lookup: Arc<tokio::sync::Mutex<Instant>>,
    /// Why the last lookup failed, if it did.
    lookup_error: Mutex<Option<String>>,
    has_warned: AtomicBool,
    inlet: Inlet,
}

impl Upstream {
    pub fn open(config: &BridgeConfig, inlet: Inlet) -> io::Result<Self> {
        let (addresses, lookup_error) = match look_up(&config.address) {
            Ok(addresses) => (addresses, None),
            Err(error) if config.waits_for_name => {
                inlet.warn(format_args!("{error}; it is looked up again when a client comes"));
                (Vec::new(), Some(error.to_string()))
            }
            Err(error) => {
                let remedy = "if the name is to appear later, set `wait_for_name`";
                return Err(io::Error::new(error.kind(), format!("{error}; {remedy}")));
            }
        };
        Ok(Self {
            address: config.address.clone(),
            is_name: config.address.is_name(),
            original: addresses.first().copied(),
            addresses: addresses.into(),
            siblings: config.siblings.clone(),
            last_lookup: Arc::new(Instant::now().into()),
            lookup_error: lookup_error.into(),
            has_warned: false.into(),
            inlet,
        })
    }

    /// The best of its addresses that is not among `tried`.
    pub fn next(&self, tried: &[SocketAddr]) -> Option<SocketAddr> {
        let circles = |address| Some(address) != self.original && self.siblings.listen_at(address);
        let addresses = lock(&self.addresses);
        addresses.iter().copied().find(|address| !tried.contains(address) && !circles(*address))
    }

    pub fn has(&self, address: SocketAddr) -> bool {
        lock(&self.addresses).contains(&address)
    }

    /// Has `address` tried first from now on.
    pub fn prefer(&self, address: SocketAddr) {
        lock(&self.addresses).sort_by_key(|&other| other != address);
    }

    /// Looks a name up again, unless a lookup has begun `since`. If that fails, the old addresses stay.
    pub async fn refresh(self: &Arc<Self>, since: Instant) {
        let mut last_lookup = self.last_lookup.clone().lock_owned().await;
        if !self.is_name || *last_lookup > since {
            return;
        }
        let (upstream, began) = (self.clone(), Instant::now());
        // It takes effect even if the caller stops waiting.
        let work = move || {
            let found = look_up(&upstream.address);
            *lock(&upstream.lookup_error) = found.as_ref().err().map(ToString::to_string);
            if let Ok(mut found) = found {
                let mut addresses = lock(&upstream.addresses);
                found.sort_by_key(|address| Some(address) != addresses.first());
                *addresses = found;
            }
            *last_lookup = began;
        };
        _ = tokio::task::spawn_blocking(work).await;
    }

    /// Counts clients or datagrams that none of its addresses took, and says so the first time.
    pub fn count_failure(&self, count: u64, causes: &[(SocketAddr, io::Error)]) {
        self.inlet.count_drops(UNREACHABLE, count);
        if self.has_warned.load(Ordering::Relaxed) {
            return;
        }
        let causes = causes.iter().map(|(address, cause)| match self.is_name {
            true => format!("{address}: {cause}"),
            false => cause.to_string(),
        });
        let causes: Vec<_> = causes.chain(lock(&self.lookup_error).clone()).collect();
        self.warn(if causes.is_empty() { "it leads back here".into() } else { causes.join("; ") });
    }

    /// Says that it cannot be reached, unless that has been said.
    pub fn warn(&self, cause: impl fmt::Display) {
        if !self.has_warned.swap(true, Ordering::Relaxed) {
            self.inlet.warn(format_args!("cannot reach the server at {}: {cause}", self.address));
        }
    }
}

fn look_up(address: &Address) -> io::Result<Vec<SocketAddr>> {
    Ok(address.resolve_all()?.into_iter().map(as_destination).collect())
}
