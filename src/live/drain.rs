//! Waiting for what programs sent before they ended.
//!
//! A kernel goes on sending after a program's exit. Here that kernel's network ends with this process.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io};

use super::namespace::Namespace;
use super::tun::{Outflow, SentSoFar};
use crate::graph::{Handle, HandleError, Network};

/// The back-off between polls, in milliseconds.
const POLL_PERIODS: (u16, u16) = (2, 50);
/// A wait that is longer is announced.
const SILENCE: Duration = Duration::from_secs(2);
/// With no progress for so long, Linux has given up on a closed socket, even on one that meets a zero window.
const MAX_STALL: Duration = Duration::from_secs(6 * 60);
/// How long ends of connections are waited for, once all data has arrived.
const MAX_FIN_STALL: Duration = Duration::from_secs(5);
/// How many polls a relay that keeps passing datagrams on is waited for. Only a daemon's last longer.
const MAX_BUSY_POLLS: u32 = 50;

/// A network namespace whose programs have ended, and its device.
pub(super) struct Source {
    pub namespace: Arc<Namespace>,
    pub outflow: Outflow,
}

/// The state of a relay behind the network, once it has handled all that had reached it.
#[derive(Default)]
pub(super) struct Relayed {
    /// The bytes left of each connection that has ended and is yet to be passed on.
    pub backlogs: Vec<u64>,
    /// A count of the datagrams that it has passed on.
    pub datagrams: u64,
}

/// Some of what was sent has not arrived.
#[derive(Debug, thiserror::Error)]
#[error("{cause}, with {left} undelivered")]
pub struct CutShort {
    cause: &'static str,
    left: Left,
}

/// What is still on its way.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Left {
    bytes: u64,
    /// Those whose end has not arrived.
    connections: usize,
    packets: usize,
}

impl fmt::Display for Left {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self { bytes: 1, .. } => f.write_str("1 byte of TCP"),
            Self { bytes: bytes @ 2.., .. } => write!(f, "{bytes} bytes of TCP"),
            Self { packets: 1, .. } => f.write_str("1 packet"),
            Self { packets: packets @ 2.., .. } => write!(f, "{packets} packets"),
            Self { .. } => f.write_str("the end of a connection"),
        }
    }
}

/// One source, from poll to poll.
struct Watch {
    source: Source,
    /// Its TCP sockets at the start. Later ones are a daemon's, which might never be done.
    sockets: HashSet<[SocketAddr; 2]>,
    /// Those of them that were closing at the last poll, and their unacknowledged bytes.
    closing: HashMap<[SocketAddr; 2], u64>,
    abandoned_before: u64,
    abandoned_bytes: u64,
    sent: Option<SentSoFar>,
}

impl Watch {
    fn new(source: Source) -> Self {
        let abandoned_before = source.namespace.abandoned_connections();
        let [tcp, _] = source.namespace.sockets();
        let sockets = tcp.iter().map(|row| row.ends).collect();
        Self {
            source,
            sockets,
            closing: HashMap::new(),
            abandoned_before,
            abandoned_bytes: 0,
            sent: None,
        }
    }

    fn poll(&mut self) {
        self.sent = self.sent.take().or_else(|| self.source.outflow.sent_so_far());
        if self.sockets.is_empty() {
            return;
        }
        let [tcp, _] = self.source.namespace.sockets();
        for row in &tcp {
            self.closing.remove(&row.ends);
        }
        let vanished: u64 = self.closing.values().sum();
        if vanished > 0 && self.source.namespace.abandoned_connections() > self.abandoned_before {
            self.abandoned_bytes += vanished;
        }
        let closing = tcp.iter().filter(|row| row.is_closing() && self.sockets.contains(&row.ends));
        self.closing = closing.map(|row| (row.ends, row.send_queue.saturating_sub(1))).collect();
    }

    /// Stops waiting for these sockets.
    fn forget(&mut self, delivered: &HashSet<[SocketAddr; 2]>) {
        self.sockets.retain(|ends| !delivered.contains(ends));
        self.closing.retain(|ends, _| !delivered.contains(ends));
    }
}

/// The senders whose streams have wholly arrived in `peers`, though the ACKs may never get back.
fn delivered_to(peers: &[Arc<Namespace>]) -> HashSet<[SocketAddr; 2]> {
    let rows = peers.iter().flat_map(|peer| peer.sockets().into_iter().take(1).flatten());
    rows.filter(|row| row.has_peers_fin()).map(|row| [row.ends[1], row.ends[0]]).collect()
}

/// Waits until all that `sources` have sent has left `network` and any `relay`, for as long as their TCP tries.
/// `peers` have the other ends of their connections.
///
/// `pause` sleeps for up to so many milliseconds, and tells whether to go on. `tell` is told of a long wait.
pub(super) fn drain(
    sources: impl IntoIterator<Item = Source>,
    peers: &[Arc<Namespace>],
    network: &Handle,
    relay: impl Fn() -> Relayed,
    mut pause: impl FnMut(u16) -> io::Result<bool>,
    tell: impl FnOnce(String),
) -> io::Result<Result<(), CutShort>> {
    let mut watches = Vec::from_iter(sources.into_iter().map(Watch::new));
    let (start, mut tell, mut period) = (Instant::now(), Some(tell), POLL_PERIODS.0);
    let (mut before, mut changed_at, mut asked_at) = (Left::default(), start, start);
    let (mut datagrams, mut quiet_polls) = (0, 0);
    let cause = loop {
        if changed_at.max(asked_at).elapsed() > SILENCE / 4 {
            let delivered = delivered_to(peers);
            for watch in &mut watches {
                watch.forget(&delivered);
            }
            asked_at = Instant::now();
        }
        // In the order that data moves, so that none is missed between two places.
        watches.iter_mut().for_each(Watch::poll);
        let in_flight = packets_in_flight(&watches, network);
        let relayed = relay();
        let backlogs =
            watches.iter().flat_map(|watch| watch.closing.values()).chain(&relayed.backlogs);
        let left = Left {
            bytes: backlogs.clone().sum(),
            connections: backlogs.count(),
            packets: *in_flight.as_ref().unwrap_or(&before.packets),
        };
        if std::mem::replace(&mut before, left) != left {
            changed_at = Instant::now();
        }

        let is_quiet = left == Left::default() && in_flight != Err(HandleError::TimedOut);
        let needs_network = left.packets > 0 || left.connections > relayed.backlogs.len();
        let is_relaying = std::mem::replace(&mut datagrams, relayed.datagrams) != relayed.datagrams;
        quiet_polls = if is_quiet { quiet_polls + 1 } else { 0 };
        let has_only_ends =
            left == Left { connections: left.connections.max(1), ..Left::default() };
        if quiet_polls >= if is_relaying { MAX_BUSY_POLLS } else { 2 }
            || has_only_ends && changed_at.elapsed() > MAX_FIN_STALL
        {
            break "TCP gave up";
        } else if needs_network && in_flight == Err(HandleError::Closed) {
            break "the run ended";
        } else if changed_at.elapsed() > MAX_STALL {
            break "nothing arrived for 6 minutes";
        } else if !pause(if is_quiet { POLL_PERIODS.0 } else { period })? {
            break "a signal ended the wait";
        }
        period = POLL_PERIODS.1.min(period + 1);
        if let Some(tell) = tell.take_if(|_| start.elapsed() > SILENCE && left != Left::default()) {
            let is_paused = network.inspect(Network::is_paused).wait_timeout(SILENCE) == Ok(true);
            let reason =
                if is_paused { "but the run is paused" } else { "as a real network would" };
            tell(format!("waiting for {left} to arrive, {reason}; Ctrl-C gives up"));
        }
    };
    let abandoned: u64 = watches.iter().map(|watch| watch.abandoned_bytes).sum();
    let left = Left { bytes: before.bytes + abandoned, ..before };
    // A lone FIN is no loss of data.
    let has_lost = left.bytes > 0 || left.packets > left.connections;
    Ok(if has_lost { Err(CutShort { cause, left }) } else { Ok(()) })
}

/// A device that has packets yet to be read counts as one.
fn packets_in_flight(watches: &[Watch], network: &Handle) -> Result<usize, HandleError> {
    let sent = Vec::from_iter(watches.iter().map(|watch| watch.sent.clone()));
    let count = move |network: &Network| {
        sent.iter().map(|sent| sent.as_ref().map_or(1, |sent| sent.in_flight(network))).sum()
    };
    network.inspect(count).wait_timeout(SILENCE)
}
