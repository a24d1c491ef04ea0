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
/// For how long a peer may write while its window stays shut. That opens only once much has been read, so a slow
/// reader looks the same for a long time.
const STANDOFF: Duration = Duration::from_secs(60);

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
/// What the peer sends meanwhile is discarded, since it may read only once it has written. One that writes
/// and long reads nothing is given up on, as a closed socket would.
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
        let (mut before, mut stalled) = (SendQueue::default(), Duration::ZERO);
        while stalled < STANDOFF || !has_heard.load(Ordering::Relaxed) {
            sleep(POLL_PERIODS.1).await;
            let now = end.send_queue();
            if std::mem::replace(&mut before, now) == now && now.is_blocked() {
                stalled += POLL_PERIODS.1;
            } else {
                stalled = Duration::ZERO;
                has_heard.store(false, Ordering::Relaxed);
            }
        }
    };
    tokio::select! {
        biased;
        () = delivery => {}
        () = standoff => {}
        () = discarding => {}
    }
}

// The feature `sim` has tokio's paused clock.
#[cfg(all(test, feature = "sim"))]
mod tests {
    use std::cell::RefCell;
    use std::pin::Pin;

    use tokio::time::{Instant, Sleep};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// Its peer takes one of 10 bytes each `read_period`, and may write each second.
    struct End {
        start: Instant,
        read_period: u64,
        next_write: Option<RefCell<Pin<Box<Sleep>>>>,
    }

    impl TcpEnd for End {
        fn poll_readable(&self, cx: &mut Context) -> Poll<io::Result<()>> {
            let Some(timer) = &self.next_write else { return Poll::Pending };
            timer.borrow_mut().as_mut().poll(cx).map(Ok)
        }

        fn try_read(&self, _: &mut [u8]) -> io::Result<usize> {
            self.next_write.as_ref().unwrap().borrow_mut().set(sleep(SECOND));
            Ok(1)
        }

        fn finish(&self) -> io::Result<()> {
            Ok(())
        }

        fn set_abortive(&self) {}

        fn send_queue(&self) -> SendQueue {
            let left = 10_u64.saturating_sub(self.start.elapsed().as_secs() / self.read_period);
            SendQueue { unacknowledged: left, unsent: left }
        }
    }

    async fn seconds_waited(read_period: u64, is_writing: bool) -> u64 {
        let next_write = is_writing.then(|| Box::pin(sleep(SECOND)).into());
        let end = End { start: Instant::now(), read_period, next_write };
        deliver_rest(&end, async {}).await;
        end.start.elapsed().as_secs()
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_peer_that_writes_and_reads_nothing_for_a_minute_is_given_up_on() {
        assert_eq!(seconds_waited(50, true).await, 500);
        assert_eq!(seconds_waited(70, false).await, 700);
        assert_eq!(seconds_waited(70, true).await, 60);
    }
}
