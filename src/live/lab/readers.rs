//! Giving a lab's programs time to read what has reached their hosts, before they are ended.

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::live::namespace::Namespace;

/// For how long nothing may be read of a stream that has ended.
const STREAM_PATIENCE: Duration = Duration::from_secs(10);
/// The same for datagrams, and for closing a stream that has been read.
const OTHER_PATIENCE: Duration = Duration::from_secs(1);
/// In milliseconds.
const POLL_PERIOD: u16 = 5;

/// What waits for programs. TCP has delivered it, so it is theirs to ignore.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Unread {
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
    fn add_to(&mut self, unread: &mut Unread) -> bool {
        let [mut tcp, mut udp] = self.namespace.sockets();
        let was_waiting = |ends| self.sockets.as_ref().is_none_or(|known| known.contains(&ends));
        tcp.retain(|row| row.is_closed_by_peer() && was_waiting(row.ends));
        udp.retain(|row| row.receive_queue > 0 && was_waiting(row.ends));
        unread.stream_bytes +=
            tcp.iter().map(|row| row.receive_queue.saturating_sub(1)).sum::<u64>();
        unread.streams += tcp.len();
        unread.datagram_memory += udp.iter().map(|row| row.receive_queue).sum::<u64>();
        !self.sockets.insert(tcp.iter().chain(&udp).map(|row| row.ends).collect()).is_empty()
    }
}

/// Returns the bytes of ended streams that stay unread. `pause` is as for [`drain`](crate::live::drain::drain).
pub(super) fn wait(
    hosts: impl IntoIterator<Item = Arc<Namespace>>,
    mut pause: impl FnMut(u16) -> io::Result<bool>,
) -> io::Result<u64> {
    let mut hosts =
        Vec::from_iter(hosts.into_iter().map(|namespace| Waiting { namespace, sockets: None }));
    let (mut least, mut since) = (None, Instant::now());
    loop {
        let mut unread = Unread::default();
        hosts.retain_mut(|host| host.add_to(&mut unread));
        if least.is_none_or(|least| unread < least) {
            (least, since) = (Some(unread), Instant::now());
        }
        let patience = if unread.stream_bytes > 0 { STREAM_PATIENCE } else { OTHER_PATIENCE };
        if hosts.is_empty() || since.elapsed() > patience || !pause(POLL_PERIOD)? {
            return Ok(unread.stream_bytes);
        }
    }
}
