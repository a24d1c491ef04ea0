//! One real connection: a task that reads into the network, and writes what comes out.

use std::cell::RefCell;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};
use tokio::io::Interest;
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, mpsc, watch};
use tokio::task::coop;
use tokio::time::timeout;

use super::budget::{Account, Pool};
use super::connection::Key;
use super::dial::Spare;
use super::part::Part;
use crate::graph::{Inlet, Packet};
use crate::live::closing::{TcpEnd, deliver_rest, leaves_end_of_stream_true};
use crate::packet::SegmentKind;
use crate::units::bytes;

pub(super) const MAX_READ: usize = 64 << 10;
const MAX_SEGMENTS_PER_WRITE: usize = 64;
/// A peer that is silent for this long is probed, so that one that has vanished gives up its seat.
const PROBE_AFTER: Duration = Duration::from_secs(60);

thread_local! {
    /// One buffer serves all sockets of a thread, so an idle connection needs none.
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; MAX_READ]);
}

/// What all connections of a bridge share.
#[derive(Clone)]
pub(super) struct Shared {
    pub inlet: Inlet,
    pub pool: Pool,
    pub segment: usize,
    /// The bytes that they have read, and written.
    pub totals: Arc<[AtomicU64; 2]>,
}

/// The model's hold on a real connection.
pub(super) struct Socket {
    /// Bounded by the far bridge's budget, whose permits the parts hold.
    outputs: mpsc::UnboundedSender<Part>,
    /// Parts of one read that are due together, since waking the task for each would cost more than all else.
    gathered: Option<Part>,
    ending: watch::Sender<Option<Ending>>,
    /// Its place among a listener's clients, which it keeps until the model forgets it.
    _seat: Option<Arc<OwnedSemaphorePermit>>,
}

/// The task's side of a [`Socket`].
pub(super) struct Orders {
    outputs: mpsc::UnboundedReceiver<Part>,
    ending: watch::Receiver<Option<Ending>>,
    _seat: Option<Arc<OwnedSemaphorePermit>>,
}

/// How the model ends a real connection before both its directions have ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    /// A FIN, after all that it was given to write.
    Close,
    /// A reset, once the peer has all that.
    Reset,
    /// A reset, after what can be written without waiting.
    Abort,
}

impl Orders {
    /// Whether the model has ended the connection, and left nothing to deliver.
    pub fn are_cancelled(&self) -> bool {
        self.ending
            .borrow()
            .is_some_and(|ending| ending == Ending::Abort || self.outputs.is_empty())
    }
}

/// Brings a new client's socket to the model, inside the packet that announces it.
pub(super) struct Accepted(pub Mutex<Option<(Socket, Spare)>>);

impl Accepted {
    pub fn take(&self) -> Option<(Socket, Spare)> {
        self.0.lock().ok()?.take()
    }
}

impl Socket {
    pub fn new(seat: Option<Arc<OwnedSemaphorePermit>>) -> (Self, Orders) {
        let ((outputs, to_write), (ending, ended)) =
            (mpsc::unbounded_channel(), watch::channel(None));
        (
            Self { outputs, gathered: None, ending, _seat: seat.clone() },
            Orders { outputs: to_write, ending: ended, _seat: seat },
        )
    }

    /// It may wait for a [`flush`](Self::flush).
    pub fn write(&mut self, part: Part) {
        let next = match &mut self.gathered {
            Some(gathered) => gathered.absorb(part),
            None => Some(part),
        };
        if next.is_some() {
            self.flush();
            self.gathered = next;
        }
    }

    pub fn flush(&mut self) {
        // If the connection has failed, its task has told the model or is about to.
        if let Some(part) = self.gathered.take() {
            _ = self.outputs.send(part);
        }
    }

    pub fn has_gathered(&self) -> bool {
        self.gathered.is_some()
    }

    pub fn end(self, ending: Ending) {
        _ = self.ending.send(Some(ending));
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.flush();
    }
}

pub(super) struct Carrier {
    pub shared: Shared,
    pub key: Key,
}

impl Carrier {
    pub fn post(&self, packet: Packet, signal: SegmentKind) {
        let packet = self.key.0.into_iter().fold(packet, Packet::to).with_flow(self.key.1);
        // Only a network that is gone refuses a stream.
        _ = self.shared.inlet.send(Instant::now(), packet.of_stream(signal));
    }

    pub fn signal(&self, signal: SegmentKind) {
        self.post(Packet::new(bytes(0)), signal);
    }

    pub async fn carry(self, stream: TcpStream, mut orders: Orders) {
        // However a connection ends early, even by SIGKILL, its peer must not take that for a clean end.
        stream.set_abortive();
        _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER));
        _ = stream.set_nodelay(true);
        let mut reading = pin!(self.read(&stream));
        let mut writing = pin!(write(&stream, orders.outputs, &self.shared.totals[1]));
        let (mut has_read, mut written) = (false, None::<io::Result<Written>>);
        loop {
            tokio::select! {
                outcome = &mut writing, if written.is_none() => written = Some(outcome),
                // A peer that takes no more may still have said why, so all that it sent is read.
                outcome = &mut reading, if !has_read => {
                    let failure = written.as_ref().and_then(|written| written.as_ref().err());
                    if outcome.is_err() || !failure.is_none_or(leaves_end_of_stream_true) {
                        return self.signal(SegmentKind::Reset);
                    }
                    self.signal(SegmentKind::Finish);
                    has_read = true;
                }
                _ = stream.ready(Interest::ERROR), if has_read => return self.signal(SegmentKind::Reset),
                Ok(()) = orders.ending.changed() => break,
            }
            match written {
                Some(Ok(Written::AllThatCame)) => break,
                Some(Ok(Written::AndFinished)) if has_read => return,
                Some(Err(_)) if has_read => return self.signal(SegmentKind::Reset),
                _ => {}
            }
        }

        let ending = orders.ending.borrow().unwrap_or(Ending::Abort);
        let last_writes = async {
            let written = if let Some(outcome) = written { outcome } else { writing.await };
            if ending == Ending::Close && matches!(written, Ok(Written::AllThatCame)) {
                _ = stream.finish();
            }
        };
        match ending {
            Ending::Abort => _ = timeout(Duration::ZERO, coop::unconstrained(last_writes)).await,
            Ending::Close | Ending::Reset => deliver_rest(&stream, last_writes).await,
        }
        if ending != Ending::Close {
            stream.set_abortive();
        }
    }

    async fn read(&self, stream: &TcpStream) -> io::Result<()> {
        let (account, segment) = (Account::new(self.shared.pool.clone()), self.shared.segment);
        loop {
            stream.readable().await?;
            let most = account.allowance(segment).await.min(MAX_READ);
            let whole_segments = if most < segment { most } else { most - most % segment };
            let read = BUFFER.with_borrow_mut(|buffer| {
                stream
                    .try_read(&mut buffer[..whole_segments])
                    .map(|length| buffer[..length].to_vec())
            });
            match read {
                Ok(read) if read.is_empty() => return Ok(()),
                Ok(read) => {
                    self.shared.totals[0].fetch_add(read.len() as u64, Ordering::Relaxed);
                    let permit = account.take(read.len());
                    self.post(Packet::from_bytes(read).with_value(permit), SegmentKind::Data);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
            // Waiting for a socket that is always ready would never let the others run.
            coop::consume_budget().await;
        }
    }
}

/// Why there is no more to write.
enum Written {
    /// The stream has ended, and its FIN has been sent.
    AndFinished,
    /// The model has let go of the connection.
    AllThatCame,
}

async fn write(
    stream: &TcpStream,
    mut outputs: mpsc::UnboundedReceiver<Part>,
    total: &AtomicU64,
) -> io::Result<Written> {
    loop {
        let mut batch = Vec::new();
        if outputs.recv_many(&mut batch, MAX_SEGMENTS_PER_WRITE).await == 0 {
            return Ok(Written::AllThatCame);
        }
        let is_slice = |part: &Part| part.data.as_ref().is_some_and(|chunk| chunk.is_slice);
        for parts in batch.split_inclusive(is_slice) {
            write_all(stream, parts).await?;
            total.fetch_add(parts.iter().map(Part::len).sum::<usize>() as u64, Ordering::Relaxed);
        }
        if batch.iter().any(|part| part.signal == SegmentKind::Finish) {
            return stream.finish().map(|()| Written::AndFinished);
        }
    }
}

async fn write_all(stream: &TcpStream, parts: &[Part]) -> io::Result<()> {
    let parts = parts.iter().map(Part::bytes).filter(|bytes| !bytes.is_empty());
    let mut parts: Vec<_> = parts.map(IoSlice::new).collect();
    let mut left = &mut parts[..];
    while !left.is_empty() {
        stream.writable().await?;
        match stream.try_write_vectored(left) {
            Ok(written) => IoSlice::advance_slices(&mut left, written),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
