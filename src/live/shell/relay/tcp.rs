//! Relaying TCP: the real server is dialled first, and only then does the far kernel get the SYN.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;

use super::Relay;
use crate::engine::lock;
use crate::graph::Inlet;
use crate::live::closing::TcpEnd;
use crate::live::descriptors;
use crate::live::forward::{accept, dial, listen, on_machine};
use crate::live::probe::Probe;
use crate::packet::Trouble;

const MAX_CONNECTIONS: usize = 20_000;
/// As long as the far kernel repeats its SYN-ACK.
const HANDSHAKE: Duration = Duration::from_secs(64);

#[derive(Default)]
pub(super) struct Connections {
    /// By client, server and the SYN's sequence number: whether the far kernel is ready for it.
    known: Mutex<HashMap<(SocketAddr, SocketAddr, u32), bool>>,
    listeners: Mutex<HashMap<SocketAddr, Weak<Listener>>>,
}

/// The far namespace listens on an address only while a handshake is expected there.
struct Listener {
    socket: TcpListener,
    /// By client. Whichever handshake accepts a connection hands it to its own.
    expected: Mutex<HashMap<SocketAddr, oneshot::Sender<TcpStream>>>,
}

/// A repeated SYN passes once the first has.
pub(super) fn admits(
    relay: &Arc<Relay>,
    probe: Probe,
    sequence: u32,
    syn: impl FnOnce() -> Vec<u8>,
) -> bool {
    let (key, mut known) = ((probe.from, probe.to, sequence), lock(&relay.tcp.known));
    if let Some(&is_ready) = known.get(&key) {
        return is_ready;
    } else if known.len() >= MAX_CONNECTIONS {
        relay.lose(format_args!(
            "{MAX_CONNECTIONS} connections are open, so further SYNs are ignored"
        ));
        return false;
    }
    known.insert(key, false);
    let (relay, syn) = (relay.clone(), syn());
    tokio::spawn(async move {
        match carry(&relay, key, &syn).await {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                relay.answer(probe.refusal(sequence))
            }
            // The client gives up by itself, as it would have.
            Err(error) if error.kind() == ErrorKind::TimedOut => {}
            Err(error) if descriptors::are_exhausted(&error) => {
                relay.lose(format_args!(
                    "a SYN was ignored, for want of file descriptors; {}",
                    descriptors::REMEDY
                ));
            }
            Err(_) => relay.report(Trouble::Unreachable, &syn, None),
        }
        lock(&relay.tcp.known).remove(&key);
    });
    false
}

/// A client that gives up its handshake must not keep the real server waiting.
pub(super) fn note_reset(relay: &Relay, probe: Probe) {
    let listener = lock(&relay.tcp.listeners).get(&probe.to).and_then(Weak::upgrade);
    if let Some(listener) = &listener {
        _ = lock(&listener.expected).remove(&probe.from);
    }
}

async fn carry(relay: &Relay, key: (SocketAddr, SocketAddr, u32), syn: &[u8]) -> io::Result<()> {
    let (from, to, _) = key;
    let server = dial(on_machine, &relay.addresses.targets(to)).await?;
    server.set_abortive();
    let (listener, (accepted, client)) = (listener_at(relay, to)?, oneshot::channel());
    lock(&listener.expected).insert(from, accepted);
    lock(&relay.tcp.known).insert(key, true);
    relay.injector.write(syn);
    let client = tokio::select! {
        client = tokio::time::timeout(HANDSHAKE, client) => client,
        never = listener.hand_out(&relay.inlet) => match never {},
    };
    lock(&listener.expected).retain(|_, waiter| !waiter.is_closed());
    drop(listener);
    if let Ok(Ok(client)) = client {
        relay.joins.join(client, server).await;
    }
    Ok(())
}

fn listener_at(relay: &Relay, address: SocketAddr) -> io::Result<Arc<Listener>> {
    let mut listeners = lock(&relay.tcp.listeners);
    if let Some(listener) = listeners.get(&address).and_then(Weak::upgrade) {
        return Ok(listener);
    }
    listeners.retain(|_, listener| listener.strong_count() > 0);
    let listener =
        Arc::new(Listener { socket: listen(&relay.far, address)?, expected: Mutex::default() });
    listeners.insert(address, Arc::downgrade(&listener));
    Ok(listener)
}

impl Listener {
    async fn hand_out(&self, inlet: &Inlet) -> Infallible {
        loop {
            let (client, from) = accept(&self.socket, inlet).await;
            client.set_abortive();
            if let Some(waiter) = lock(&self.expected).remove(&from) {
                _ = waiter.send(client);
            }
        }
    }
}
