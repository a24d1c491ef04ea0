//! An actor's end of a connection.

use std::fmt;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::sync::Arc;
use std::task::{self, Poll};

use super::TcpSettings;
use super::binding::Side;
use super::pipe::{Ends, Pipe, READERS, SharedPipe, WRITERS};
use super::socket::{Failure, Socket};
use super::stack::{Connection, Stack, Stimulus, User};
use crate::engine::{Rng, lock};
use crate::graph::{Context, NodeId, Target};
use crate::nodes::{ActorContext, Owner};
use crate::packet::{ConnectionId, Tuple};
use crate::units::Time;

/// An actor's end of a TCP connection, which carries real bytes.
///
/// Its methods take `&self`, so one part of an actor can read while another writes. Dropping it closes
/// the connection: what has been written is still sent, unless data is unread, which resets it.
///
/// ```
/// use wirepace::prelude::*;
///
/// struct Greeter;
///
/// #[async_trait]
/// impl Actor for Greeter {
///     async fn run(&mut self, ctx: &ActorContext) {
///         let listener = ctx.listen(7).await.unwrap();
///         listener.accept().await.write_all(b"hello").await.unwrap();
///     }
/// }
///
/// struct Visitor;
///
/// #[async_trait]
/// impl Actor for Visitor {
///     async fn run(&mut self, ctx: &ActorContext) {
///         let (stream, mut greeting) = (ctx.connect("server", 7).await.unwrap(), Vec::new());
///         stream.read_to_end(&mut greeting).await.unwrap();
///         assert_eq!(greeting, b"hello");
///     }
/// }
///
/// let mut net = Network::builder();
/// let client = net.add("client", Host::new().actor(Visitor));
/// let server = net.add("server", Host::new().actor(Greeter));
/// net.link(client, server, Interface::new(Rate::mbit(10)).latency(ms(20)));
/// assert_eq!(net.build()?.run(Clock::fast(), None)?.unfinished_actors().len(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Stream {
    pipe: SharedPipe,
    owner: Arc<dyn Owner>,
}

impl ActorContext {
    /// Opens a TCP connection to a port of an endpoint or a host. It fails with `ConnectionRefused` if
    /// nothing [listens](Self::listen) there, and with `TimedOut` after about 134 s with no answer.
    pub async fn connect(&self, node: impl Into<Target>, port: u16) -> io::Result<Stream> {
        self.connect_with(node, port, TcpSettings::new()).await
    }

    /// As [`connect`](Self::connect), with these settings.
    pub async fn connect_with(
        &self,
        node: impl Into<Target>,
        port: u16,
        settings: TcpSettings,
    ) -> io::Result<Stream> {
        let target = node.into();
        let unknown =
            || format!("no node is named `{}`", target.name().unwrap_or("?").escape_debug());
        let to = self
            .find(target.clone())
            .ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, unknown()))?;
        let ends = Ends { nodes: [self.id(), to], ports: [0, port], ips: None };
        let stream = Stream::open(self.owner(), ends, false, settings, self.rng())?;
        stream.wait(|cx| stream.poll_open(cx)).await?;
        Ok(stream)
    }
}

impl Stream {
    /// The node at the other end.
    pub fn peer(&self) -> NodeId {
        let pipe = lock(&self.pipe);
        pipe.ends.nodes[pipe.side.peer() as usize]
    }

    /// Waits for some bytes, and returns how many it put in `buffer`. Zero means that the peer has
    /// closed its side. It is cancel safe.
    pub async fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        self.wait(|cx| self.poll_read(cx, buffer)).await
    }

    /// Fills `buffer`, or fails with `UnexpectedEof`.
    pub async fn read_exact(&self, mut buffer: &mut [u8]) -> io::Result<()> {
        while !buffer.is_empty() {
            match self.read(buffer).await? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => buffer = &mut buffer[count..],
            }
        }
        Ok(())
    }

    /// Appends all that comes until the peer closes its side, and returns how much that was.
    pub async fn read_to_end(&self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        let (before, mut chunk) = (buffer.len(), vec![0; 1 << 16]);
        while let count @ 1.. = self.read(&mut chunk).await? {
            buffer.extend_from_slice(&chunk[..count]);
        }
        Ok(buffer.len() - before)
    }

    /// Waits for room in the send buffer, and returns how much of `data` it took. It is cancel safe.
    pub async fn write(&self, data: &[u8]) -> io::Result<usize> {
        self.wait(|cx| self.poll_write(cx, &[IoSlice::new(data)])).await
    }

    /// Writes all of `data` to the send buffer.
    pub async fn write_all(&self, mut data: &[u8]) -> io::Result<()> {
        while !data.is_empty() {
            data = &data[self.write(data).await?..];
        }
        Ok(())
    }

    /// Closes the writing side, after what has been written. It can still read.
    pub fn shutdown(&self) {
        lock(&self.pipe).socket.shut_down();
        self.flush();
    }

    /// Ends the connection at once with a reset. What has not been sent is lost.
    pub fn reset(self) {
        lock(&self.pipe).socket.abort();
    }

    async fn wait<T>(&self, poll: impl FnMut(&mut task::Context) -> Poll<T>) -> T {
        let _waiting = self.owner.waiting();
        poll_fn(poll).await
    }
}

/// What actors' and programs' methods are made of.
impl Stream {
    pub(super) fn new(pipe: SharedPipe, owner: Arc<dyn Owner>) -> Self {
        Self { pipe, owner }
    }

    /// Begins to connect.
    pub(crate) fn open(
        owner: Arc<dyn Owner>,
        ends: Ends,
        shows_addresses: bool,
        settings: TcpSettings,
        mut rng: Rng,
    ) -> io::Result<Self> {
        let settings = settings.checked()?;
        let socket = Socket::new(&settings, true, true, rng.next_u64());
        let pipe = Pipe::shared(socket, ConnectionId::default(), Side::Client, ends);
        let (stream, Ends { nodes: [from, to], ports, .. }) =
            (Self::new(pipe.clone(), owner), ends);
        let open = move |stack: &mut Stack, ctx: &mut Context| {
            let (mut binding, mut own) =
                (stack.new_binding(to, ports[1], rng.next_u64(), ctx), lock(&pipe));
            if ports[0] != 0 {
                binding.ports = ports;
            }
            if let Some(ips) = ends.ips.filter(|_| shows_addresses) {
                let [from, to] = [0, 1].map(|end| (ips[end], ports[end]).into());
                let sent = Tuple { protocol: Tuple::TCP, from, to };
                binding.tuples = Some(Box::new([sent, sent.reversed()]));
            }
            (own.id, own.segment_size) = (binding.id, settings.segment_size);
            drop(own);
            let slot = stack
                .connections
                .insert(Connection { binding, user: User::Actors([Some(pipe), None]) });
            stack.by_node.extend(stack.connections[slot].binding.nodes.map(|node| (node, slot)));
            stack.attend(slot, Side::Client, Stimulus::Application, ctx);
        };
        stream.owner.act(Box::new(move |ctx| Stack::with(&mut ctx.of(from), open)));
        Ok(stream)
    }

    pub(crate) fn poll_open(&self, cx: &mut task::Context) -> Poll<io::Result<()>> {
        // A reset may have followed the handshake at once, and is for the first read or write to tell.
        let has_opened =
            |socket: &Socket| socket.is_open() || socket.failure() == Some(Failure::Reset);
        self.poll(WRITERS, cx, |pipe, _| has_opened(&pipe.socket).then_some(Ok(())))
    }

    pub(crate) fn poll_read(
        &self,
        cx: &mut task::Context,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let read = self.poll(READERS, cx, |Pipe { socket, .. }, now| {
            (socket.unread() > 0 || socket.has_fin() || buffer.is_empty())
                .then(|| Ok(socket.read(now, buffer)))
        });
        self.flush_after(read)
    }

    pub(crate) fn poll_write(
        &self,
        cx: &mut task::Context,
        data: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = self.poll(WRITERS, cx, |Pipe { socket, has_told_failure, .. }, now| {
            // As on Linux, a reset is told once, and not at all after the peer's FIN.
            let is_broken = match socket.failure() {
                Some(cause) => *has_told_failure || cause == Failure::Reset && socket.has_fin(),
                None => socket.is_shut_down(),
            };
            if is_broken || socket.failure().is_some() {
                return is_broken.then(|| Err(io::ErrorKind::BrokenPipe.into()));
            }
            let mut total = 0;
            let has_all = data.iter().all(|part| {
                let taken = socket.write(now, part);
                total += taken;
                taken == part.len()
            });
            (total > 0 || has_all).then_some(Ok(total))
        });
        self.flush_after(written)
    }

    /// Waits among `waiters` until `attempt` gives an outcome or the connection fails.
    fn poll<T>(
        &self,
        waiters: usize,
        cx: &mut task::Context,
        attempt: impl FnOnce(&mut Pipe, Time) -> Option<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let (now, pipe) = (self.owner.now(), &mut *lock(&self.pipe));
        if let Some(outcome) = attempt(pipe, now) {
            return Poll::Ready(outcome);
        } else if let Some(cause) = pipe.socket.failure() {
            pipe.has_told_failure = true;
            return Poll::Ready(Err(cause.into()));
        }
        pipe.waiting[waiters].add(cx.waker());
        Poll::Pending
    }

    fn flush_after<T>(&self, outcome: Poll<T>) -> Poll<T> {
        if outcome.is_ready() {
            self.flush();
        }
        outcome
    }

    /// Has the socket send what it now can, once its owner waits.
    fn flush(&self) {
        if std::mem::replace(&mut lock(&self.pipe).is_flush_planned, true) {
            return;
        }
        let pipe = self.pipe.clone();
        let flush = move |stack: &mut Stack, ctx: &mut Context| stack.flush(&pipe, ctx);
        self.owner.act(Box::new(|ctx| Stack::with(ctx, flush)));
    }
}

/// What only tokio's sockets offer.
impl Stream {
    pub(crate) fn ends(&self) -> Ends {
        lock(&self.pipe).ends
    }

    pub(crate) fn unread(&self) -> usize {
        lock(&self.pipe).socket.unread() as usize
    }

    pub(crate) fn send_queue(&self) -> super::SendQueue {
        lock(&self.pipe).socket.send_queue()
    }

    pub(crate) fn poll_peek(
        &self,
        cx: &mut task::Context,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        self.poll(READERS, cx, |Pipe { socket, .. }, _| {
            (socket.unread() > 0 || socket.has_fin() || buffer.is_empty())
                .then(|| Ok(socket.peek(buffer)))
        })
    }

    /// Ready once a read, or else a write, would not wait. Tells whether that direction is closed.
    pub(crate) fn poll_ready(&self, cx: &mut task::Context, to_read: bool) -> Poll<bool> {
        let ready =
            self.poll(if to_read { READERS } else { WRITERS }, cx, |Pipe { socket, .. }, _| {
                let (is_ready, is_closed) = match to_read {
                    true => (socket.unread() > 0, socket.has_fin()),
                    false => (socket.is_writable(), socket.is_shut_down()),
                };
                let is_closed = is_closed || socket.failure().is_some();
                (is_ready || is_closed).then_some(Ok(is_closed))
            });
        ready.map(|is_closed| is_closed.unwrap_or(true))
    }

    /// The failure that no read or write has told of yet.
    pub(crate) fn take_error(&self) -> Option<io::Error> {
        let pipe = &mut *lock(&self.pipe);
        let cause = pipe.socket.failure()?;
        (!std::mem::replace(&mut pipe.has_told_failure, true)).then(|| cause.into())
    }

    pub(crate) fn has_nagle(&self) -> bool {
        lock(&self.pipe).socket.has_nagle()
    }

    pub(crate) fn set_nagle(&self, nagle: bool) {
        lock(&self.pipe).socket.set_nagle(nagle);
        self.flush();
    }

    /// As [`reset`](Self::reset), for one that is being dropped.
    pub(crate) fn abort(&self) {
        lock(&self.pipe).socket.abort();
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        lock(&self.pipe).is_orphan = true;
        self.shutdown();
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream").field("peer", &self.peer()).finish_non_exhaustive()
    }
}
