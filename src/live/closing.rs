//! Ending a TCP connection so that the end never overtakes the data.
//!
//! A reset discards what a socket has yet to send, and so does a close while data is unread. So before either,
//! a relay waits for its peer to acknowledge all that it was given.

use std::future::{pending, poll_fn};
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::time::sleep;

use super::send_queue;
use crate::transport::SendQueue;

/// No event tells that a send queue is empty, so it is polled, with a back-off between these two.
const POLL_PERIODS: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(250));
/// For how long a peer may write while it reads nothing.
const STANDOFF: Duration = Duration::from_secs(1);

/// A connected socket: the system's, or a simulated host's.
pub(super) trait TcpEnd {
    fn poll_readable(&self, cx: &mut Context) -> Poll<io::Result<()>>;

    fn try_read(&self, buffer: &mut [u8]) -> io::Result<usize>;

    /// Sends a FIN after what has been written. Dropping the socket then still sends all that.
    fn finish(&self) -> io::Result<()>;

    /// Has dropping the socket reset the connection.
    fn set_abortive(&self);

    /// It is empty once the connection has failed.
    fn send_queue(&self) -> SendQueue;

    async fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            poll_fn(|cx| self.poll_readable(cx)).await?;
            match self.try_read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
        }
    }
}

impl TcpEnd for TcpStream {
    fn poll_readable(&self, cx: &mut Context) -> Poll<io::Result<()>> {
        self.poll_read_ready(cx)
    }

    fn try_read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        Self::try_read(self, buffer)
    }

    fn finish(&self) -> io::Result<()> {
        // macOS refuses `setsockopt` once both directions are shut, so the linger is cleared first.
        SockRef::from(self).set_linger(None)?;
        SockRef::from(self).shutdown(Shutdown::Write)
    }

    fn set_abortive(&self) {
        _ = SockRef::from(self).set_linger(Some(Duration::ZERO));
    }

    fn send_queue(&self) -> SendQueue {
        self.peer_addr().and_then(|_| send_queue::of(self)).unwrap_or_default()
    }
}

/// Whether an end of stream that is read after a write failed with `error` is the peer's own FIN.
///
/// Linux tells of a reset once, so after a write has been told, a read finds a false end of stream.
pub(super) fn leaves_end_of_stream_true(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::NotConnected)
}

/// Waits for `last_writes` to `end`, and then until its peer has acknowledged all, or has gone.
///
/// What the peer sends meanwhile is discarded, since it may read only once it has written. One that keeps writing
/// and never reads is given up on, as a closed socket would.
pub(super) async fn deliver_rest(end: &impl TcpEnd, last_writes: impl Future<Output = ()>) {
    let has_heard = AtomicBool::new(false);
    let delivery = async {
        last_writes.await;
        let mut period = POLL_PERIODS.0;
        while end.send_queue().unacknowledged > 0 {
            sleep(period).await;
            period = POLL_PERIODS.1.min(period * 2);
        }
    };
    let discarding = async {
        let mut buffer = vec![0; 16 << 10];
        while let Ok(length) = end.receive(&mut buffer).await {
            if length == 0 {
                return pending().await;
            }
            has_heard.store(true, Ordering::Relaxed);
        }
    };
    let standoff = async {
        let mut before = SendQueue::default();
        loop {
            sleep(STANDOFF).await;
            let (now, is_writing) = (end.send_queue(), has_heard.swap(false, Ordering::Relaxed));
            if is_writing && now.is_blocked() && now == before {
                return;
            }
            before = now;
        }
    };
    tokio::select! {
        biased;
        () = delivery => {}
        () = standoff => {}
        () = discarding => {}
    }
}
