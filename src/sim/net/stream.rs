use std::fmt;
use std::future::poll_fn;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf, Ready};

use super::ports::Binding;
use super::tcp::{OwnedReadHalf, OwnedWriteHalf, ReadHalf, WriteHalf};
use super::{Place, cooperatively, seen_from, without_waiting};
use crate::engine::{Rng, hash_text, mix};
use crate::sim::ToSocketAddrs;
use crate::transport::{Ends, Stream};

/// A connection over the model's [TCP](crate::transport), as `tokio::net::TcpStream`.
///
/// Dropping it closes the connection: what has been written is still sent, unless data is unread, which
/// resets it.
pub struct TcpStream {
    pub(crate) stream: Stream,
    place: Place,
    local: SocketAddr,
    peer: SocketAddr,
    /// A client's port. A server's is its listener's.
    binding: Option<Binding>,
    pub(crate) resets_on_drop: AtomicBool,
}

impl TcpStream {
    pub(super) fn new(
        stream: Stream,
        place: Place,
        local: SocketAddr,
        peer: SocketAddr,
        binding: Option<Binding>,
    ) -> Self {
        place.world.directory()[place.host].streams += 1;
        Self { stream, place, local, peer, binding, resets_on_drop: AtomicBool::new(false) }
    }

    /// Connects to the first address that answers. It fails with `ConnectionRefused` if nothing listens there,
    /// `HostUnreachable` if no host has the address, and `TimedOut` after about 134 s of silence.
    pub async fn connect(address: impl ToSocketAddrs) -> io::Result<Self> {
        let (place, mut error) = (Place::here()?, io::ErrorKind::InvalidInput.into());
        for peer in place.resolve(&address, None)? {
            match Self::connect_to(place.clone(), peer).await {
                Ok(stream) => return Ok(stream),
                Err(cause) => error = cause,
            }
        }
        Err(error)
    }

    async fn connect_to(place: Place, peer: SocketAddr) -> io::Result<Self> {
        let opening = Self::open(place, peer)?;
        poll_fn(|cx| opening.stream.poll_open(cx)).await?;
        Ok(opening)
    }

    fn open(place: Place, peer: SocketAddr) -> io::Result<Self> {
        let (world, mut directory) = (&place.world, place.world.directory());
        if place.has_crashed(&directory) {
            return Err(io::Error::new(
                io::ErrorKind::ConnectionAborted,
                "its program has crashed",
            ));
        }
        let (to, ips) = place.route(peer.ip(), &directory);
        let nodes = directory
            .node(place.host)
            .zip(to.and_then(|to| directory.node(to)))
            .ok_or_else(|| {
                let name = to.map(|to| format!(" of `{}`", directory[to].name.escape_debug()));
                let cause =
                    format!("no host has the address {}{}", peer.ip(), name.unwrap_or_default());
                io::Error::new(io::ErrorKind::HostUnreachable, cause)
            })?;
        let own = &mut directory[place.host];
        let binding =
            own.tcp.bind(SocketAddr::new(ips[0], 0), &world.settings.ephemeral_ports, ())?;
        own.connects += 1;
        let rng = Rng::new(mix(hash_text(world.seed, &own.name), own.connects));
        drop(directory);
        let ends = Ends {
            nodes: nodes.into(),
            ports: [binding.address.port(), peer.port()],
            ips: Some(ips),
        };
        let stream =
            Stream::open(world.clone(), ends, !world.has_mesh, world.settings.tcp.clone(), rng)?;
        let [local, peer] = [binding.address, SocketAddr::new(ips[1], peer.port())]
            .map(|end| seen_from(peer.ip(), end));
        Ok(Self::new(stream, place, local, peer, Some(binding)))
    }

    /// This end's address.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.local)
    }

    /// The other end's address.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.peer)
    }

    /// The connection's failure, if no read or write has told of it.
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        Ok(self.stream.take_error())
    }

    /// Whether Nagle's algorithm is off.
    pub fn nodelay(&self) -> io::Result<bool> {
        Ok(!self.stream.has_nagle())
    }

    /// Turns Nagle's algorithm off, so that a short write is not held back while another is unacknowledged.
    pub fn set_nodelay(&self, nodelay: bool) -> io::Result<()> {
        self.stream.set_nagle(!nodelay);
        Ok(())
    }

    /// Has dropping it reset the connection.
    pub fn set_zero_linger(&self) -> io::Result<()> {
        self.resets_on_drop.fetch_or(!self.has_crashed(), Ordering::Relaxed);
        Ok(())
    }

    /// Waits for some bytes, and copies them without taking them.
    pub async fn peek(&self, buffer: &mut [u8]) -> io::Result<usize> {
        poll_fn(|cx| cooperatively(cx, |cx| self.stream.poll_peek(cx, buffer))).await
    }

    /// Polls a [`peek`](Self::peek).
    pub fn poll_peek(
        &self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<usize>> {
        let count = ready!(cooperatively(cx, |cx| self
            .stream
            .poll_peek(cx, buffer.initialize_unfilled())))?;
        buffer.advance(count);
        Poll::Ready(Ok(count))
    }

    /// Waits until a read or a write, as `interest` asks, would not wait.
    pub async fn ready(&self, interest: Interest) -> io::Result<Ready> {
        let directions = [
            (true, interest.is_readable(), Ready::READABLE, Ready::READ_CLOSED),
            (false, interest.is_writable(), Ready::WRITABLE, Ready::WRITE_CLOSED),
        ];
        let poll = |cx: &mut Context| {
            let mut ready = Ready::EMPTY;
            for (to_read, _, open, closed) in directions.into_iter().filter(|direction| direction.1)
            {
                if let Poll::Ready(is_closed) = self.stream.poll_ready(cx, to_read) {
                    ready |= if is_closed { open | closed } else { open };
                }
            }
            if ready.is_empty() { Poll::Pending } else { Poll::Ready(Ok(ready)) }
        };
        poll_fn(|cx| cooperatively(cx, poll)).await
    }

    /// Waits until a read would not wait.
    pub async fn readable(&self) -> io::Result<()> {
        poll_fn(|cx| self.poll_read_ready(cx)).await
    }

    /// Waits until a write would not wait.
    pub async fn writable(&self) -> io::Result<()> {
        poll_fn(|cx| self.poll_write_ready(cx)).await
    }

    /// Polls [`readable`](Self::readable).
    pub fn poll_read_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        cooperatively(cx, |cx| self.stream.poll_ready(cx, true)).map(|_| Ok(()))
    }

    /// Polls [`writable`](Self::writable).
    pub fn poll_write_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        cooperatively(cx, |cx| self.stream.poll_ready(cx, false)).map(|_| Ok(()))
    }

    /// Reads what has come, or fails with `WouldBlock`.
    pub fn try_read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        without_waiting(|cx| self.stream.poll_read(cx, buffer))
    }

    /// As [`try_read`](Self::try_read), into one buffer after another.
    pub fn try_read_vectored(&self, buffers: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        let mut total = 0;
        for buffer in buffers {
            match self.try_read(buffer) {
                Ok(count) => total += count,
                Err(_) if total > 0 => break,
                Err(error) => return Err(error),
            }
        }
        Ok(total)
    }

    /// Writes what the send buffer has room for, or fails with `WouldBlock`.
    pub fn try_write(&self, data: &[u8]) -> io::Result<usize> {
        self.try_write_vectored(&[IoSlice::new(data)])
    }

    /// As [`try_write`](Self::try_write), from one buffer after another.
    pub fn try_write_vectored(&self, data: &[IoSlice<'_>]) -> io::Result<usize> {
        without_waiting(|cx| self.poll_write_shared(cx, data))
    }

    /// Two halves that borrow it.
    pub fn split(&mut self) -> (ReadHalf<'_>, WriteHalf<'_>) {
        (ReadHalf(self), WriteHalf(self))
    }

    /// Two halves that own it. Dropping the writing one shuts that direction down.
    pub fn into_split(self) -> (OwnedReadHalf, OwnedWriteHalf) {
        let stream = Arc::new(self);
        (OwnedReadHalf(stream.clone()), OwnedWriteHalf(stream, true))
    }

    fn has_crashed(&self) -> bool {
        self.place.has_crashed(&self.place.world.directory())
    }

    pub(super) fn poll_write_shared(
        &self,
        cx: &mut Context,
        data: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        match self.has_crashed() {
            true => Poll::Ready(Ok(data.iter().map(|part| part.len()).sum())),
            false => self.stream.poll_write(cx, data),
        }
    }

    pub(super) fn poll_read_shared(
        &self,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        // No more of the buffer is zeroed than can be filled.
        let count = ready!(cooperatively(cx, |cx| {
            let length = buffer.remaining().min(self.stream.unread().max(1));
            self.stream.poll_read(cx, buffer.initialize_unfilled_to(length))
        }))?;
        buffer.advance(count);
        Poll::Ready(Ok(()))
    }
}

/// Implements tokio's traits for a type that gives a `&TcpStream`.
macro_rules! async_io {
    (read $type:ty, |$own:ident| $stream:expr) => {
        impl AsyncRead for $type {
            fn poll_read(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                buffer: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<()>> {
                let $own = &*self;
                $stream.poll_read_shared(cx, buffer)
            }
        }
    };
    (write $type:ty, |$own:ident| $stream:expr) => {
        impl AsyncWrite for $type {
            fn poll_write(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                data: &[u8],
            ) -> Poll<io::Result<usize>> {
                self.poll_write_vectored(cx, &[IoSlice::new(data)])
            }

            fn poll_write_vectored(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                data: &[IoSlice<'_>],
            ) -> Poll<io::Result<usize>> {
                let $own = &*self;
                cooperatively(cx, |cx| $stream.poll_write_shared(cx, data))
            }

            fn is_write_vectored(&self) -> bool {
                true
            }

            fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
                Poll::Ready(Ok(()))
            }

            fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
                let $own = &*self;
                $stream.stream.shutdown();
                Poll::Ready(Ok(()))
            }
        }
    };
}
pub(super) use async_io;

async_io!(read TcpStream, |stream| stream);
async_io!(write TcpStream, |stream| stream);

impl Drop for TcpStream {
    fn drop(&mut self) {
        if *self.resets_on_drop.get_mut() {
            self.stream.abort();
        }
        let own = &mut self.place.world.directory()[self.place.host];
        own.streams -= 1;
        if let Some(binding) = self.binding {
            own.tcp.release(binding);
        }
    }
}

impl fmt::Debug for TcpStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TcpStream").field("addr", &self.local).field("peer", &self.peer).finish()
    }
}
