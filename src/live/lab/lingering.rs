//! Giving the sockets of a lab's living programs time to empty, before those are ended.
//!
//! What is stuck there may be meant to be, so the wait lasts only while there is progress.

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::live::namespace::Namespace;

/// For how long nothing may move of a stream that has been closed.
const STREAM_PATIENCE: Duration = Duration::from_secs(10);
/// The same for datagrams, and for closing a stream that has been read.
const OTHER_PATIENCE: Duration = Duration::from_secs(1);
/// In milliseconds.
const POLL_PERIOD: u16 = 5;
/// A poll that takes longer means that the machine has stalled, and its programs with it.
const MAX_POLL_TIME: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub(super) enum Queue {
    /// Of streams that their program has closed.
    Send,
    /// Of streams that their peer has closed, and of UDP sockets.
    Receive,
}

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Queued {
    stream_bytes: u64,
    streams: usize,
    datagram_memory: u64,
}

/// The sockets of one host that had something waiting at each poll so far.
struct Waiting {
    namespace: Arc<Namespace>,
    /// `None` before the first.
    sockets: Option<HashSet<[SocketAddr; 2]>>,
}

impl Waiting {
    /// Returns whether anything still waits.
    fn add_to(&mut self, queued: &mut Queued, queue: Queue) -> bool {
        let ([tcp, udp], mut sockets) = (self.namespace.sockets(), HashSet::new());
        let mut still_waits = |ends| {
            self.sockets.as_ref().is_none_or(|known| known.contains(&ends)) && sockets.insert(ends)
        };
        for row in tcp {
            let (waits, bytes) = match queue {
                Queue::Send => (row.is_closing() && row.send_queue > 1, row.send_queue),
                Queue::Receive => (row.is_closed_by_peer(), row.receive_queue),
            };
            if waits && still_waits(row.ends) {
                queued.stream_bytes += bytes.saturating_sub(1);
                queued.streams += 1;
            }
        }
        for row in udp {
            if matches!(queue, Queue::Receive) && row.receive_queue > 0 && still_waits(row.ends) {
                queued.datagram_memory += row.receive_queue;
            }
        }
        !self.sockets.insert(sockets).is_empty()
    }
}

/// Returns the bytes of closed streams that stay in `queue`. `pause` is as for [`drain`](crate::live::drain::drain).
pub(super) fn wait(
    queue: Queue,
    hosts: impl IntoIterator<Item = Arc<Namespace>>,
    mut pause: impl FnMut(u16) -> io::Result<bool>,
) -> io::Result<u64> {
    let mut hosts =
        Vec::from_iter(hosts.into_iter().map(|namespace| Waiting { namespace, sockets: None }));
    let (mut least, mut stalled) = (None, Duration::ZERO);
    loop {
        let (start, mut queued) = (Instant::now(), Queued::default());
        hosts.retain_mut(|host| host.add_to(&mut queued, queue));
        if least.is_none_or(|least| queued < least) {
            (least, stalled) = (Some(queued), Duration::ZERO);
        }
        let patience = if queued.stream_bytes > 0 { STREAM_PATIENCE } else { OTHER_PATIENCE };
        if hosts.is_empty() || stalled > patience || !pause(POLL_PERIOD)? {
            return Ok(queued.stream_bytes);
        }
        stalled += start.elapsed().min(MAX_POLL_TIME);
    }
}
