//! Joining two TCP connections, so that each peer seems to talk to the other.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::pin;
use std::task::{Context, Poll};

use tokio::net::TcpStream;

use super::closing::{TcpEnd, deliver_rest, leaves_end_of_stream_true};

/// A buffer grows from the first size to the second while reads fill it.
const BUFFER: (usize, usize) = (4 << 10, 256 << 10);

/// A socket that can be [joined](join).
pub(super) trait Joinable: TcpEnd {
    fn poll_writable(&self, cx: &mut Context) -> Poll<io::Result<()>>;

    fn try_write(&self, data: &[u8]) -> io::Result<usize>;
}

impl Joinable for TcpStream {
    fn poll_writable(&self, cx: &mut Context) -> Poll<io::Result<()>> {
        self.poll_write_ready(cx)
    }

    fn try_write(&self, data: &[u8]) -> io::Result<usize> {
        Self::try_write(self, data)
    }
}

/// Why one direction has ended.
enum Stop {
    EndOfStream,
    ReadFailed,
    WriteFailed(io::Error),
}

/// Copies both ways until both have ended. A half-close carries, and so does a reset, each after the data
/// that came before it. The caller then drops both sockets.
pub(super) async fn join(one: &impl Joinable, other: &impl Joinable) {
    // However this ends early, even by SIGKILL, a peer must not take that for a clean end.
    one.set_abortive();
    other.set_abortive();
    let (mut there, mut back) = (pin!(copy(one, other)), pin!(copy(other, one)));
    tokio::select! {
        stop = &mut there => conclude(stop, one, other, back).await,
        stop = &mut back => conclude(stop, other, one, there).await,
    }
}

/// The direction from `from` to `to` has stopped, and `reverse` is the other.
async fn conclude(
    stop: Stop,
    from: &impl TcpEnd,
    to: &impl TcpEnd,
    reverse: impl Future<Output = Stop>,
) {
    match stop {
        Stop::EndOfStream => {
            // If that fails, so does the read of the reverse direction.
            _ = to.finish();
            match reverse.await {
                Stop::EndOfStream => _ = from.finish(),
                Stop::ReadFailed => reset(from, async {}).await,
                Stop::WriteFailed(_) => reset(to, async {}).await,
            }
        }
        Stop::ReadFailed => reset(to, async {}).await,
        // A peer that takes no more may still have said why.
        Stop::WriteFailed(error) => {
            let last_words = async {
                if matches!(reverse.await, Stop::EndOfStream) && leaves_end_of_stream_true(&error) {
                    _ = from.finish();
                }
            };
            reset(from, last_words).await;
        }
    }
}

async fn reset(end: &impl TcpEnd, last_writes: impl Future<Output = ()>) {
    let then_abortive = async {
        last_writes.await;
        end.set_abortive();
    };
    deliver_rest(end, then_abortive).await;
}

async fn copy(from: &impl TcpEnd, to: &impl Joinable) -> Stop {
    let mut buffer = vec![0; BUFFER.0];
    loop {
        let length = match from.receive(&mut buffer).await {
            Ok(0) => return Stop::EndOfStream,
            Ok(length) => length,
            Err(_) => return Stop::ReadFailed,
        };
        if let Err(error) = write_all(to, &buffer[..length]).await {
            return Stop::WriteFailed(error);
        }
        if length == buffer.len() {
            buffer.resize((2 * length).min(BUFFER.1), 0);
        }
    }
}

async fn write_all(to: &impl Joinable, mut data: &[u8]) -> io::Result<()> {
    while !data.is_empty() {
        poll_fn(|cx| to.poll_writable(cx)).await?;
        match to.try_write(data) {
            Ok(written) => data = &data[written..],
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
