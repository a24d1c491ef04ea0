use std::fmt;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::{Interest, ReadBuf, Ready};

use super::datagram::{Mailbox, socket_for, wrap};
use super::ports::Binding;
use super::{Place, cooperatively, seen_from, without_waiting};
use crate::packet::{IpHeader, Tuple};
use crate::sim::{IpVersion, ToSocketAddrs};

/// A UDP socket, as `tokio::net::UdpSocket`.
///
/// Sending never waits. A broadcast or a multicast leaves its host as one packet for each receiver.
pub struct UdpSocket {
    place: Place,
    binding: Binding,
    mailbox: Arc<Mailbox>,
}

fn is_broadcast(ip: IpAddr) -> bool {
    ip == Ipv4Addr::BROADCAST
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

impl UdpSocket {
    /// Binds to an address of this host, to all, or to a multicast group. Port 0 takes a free one.
    pub async fn bind(address: impl ToSocketAddrs) -> io::Result<Self> {
        let place = Place::here()?;
        place.bind(&address, |address| {
            let (mut directory, mailbox) = (place.world.directory(), Arc::<Mailbox>::default());
            if !address.ip().is_multicast() && !is_broadcast(address.ip()) {
                place.check_own(address.ip(), &directory)?;
            }
            let ephemeral = &place.world.settings.ephemeral_ports;
            let binding = directory[place.host].udp.bind(address, ephemeral, mailbox.clone())?;
            Ok(Self { place: place.clone(), binding, mailbox })
        })
    }

    /// Sets the peer of [`send`](Self::send), and takes datagrams from no other. If the peer's port turns out
    /// to be closed, the next call fails with `ConnectionRefused`.
    pub async fn connect(&self, peer: impl ToSocketAddrs) -> io::Result<()> {
        let peer = self.resolve(&peer)?;
        let (_, [_, ip]) = self.place.route(peer.ip(), &self.place.world.directory());
        self.check_family(ip)?;
        self.mailbox.lock().peer = Some(SocketAddr::new(ip, peer.port()));
        Ok(())
    }

    /// The address that it is bound to.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.binding.address)
    }

    /// The address that it is connected to.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        let peer = self.mailbox.lock().peer.ok_or(ErrorKind::NotConnected)?;
        Ok(seen_from(self.binding.address.ip(), peer))
    }

    /// The refusal that no call has told of yet.
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        Ok(std::mem::take(&mut self.mailbox.lock().is_refused)
            .then(|| ErrorKind::ConnectionRefused.into()))
    }

    fn resolve(&self, address: &impl ToSocketAddrs) -> io::Result<SocketAddr> {
        Ok(self.place.resolve(address, Some(IpVersion::of(self.binding.address.ip())))?[0])
    }

    fn check_family(&self, to: IpAddr) -> io::Result<()> {
        let own = self.binding.address.ip();
        match own.is_ipv4() == to.is_ipv4() || own == Ipv6Addr::UNSPECIFIED {
            true => Ok(()),
            false => Err(io::Error::new(
                ErrorKind::InvalidInput,
                format!("a socket on {own} cannot reach {to}"),
            )),
        }
    }
}

/// # Sending
impl UdpSocket {
    /// Sends a datagram of up to 65,507 bytes, or 65,527 over IPv6.
    pub async fn send_to(&self, data: &[u8], target: impl ToSocketAddrs) -> io::Result<usize> {
        let target = self.resolve(&target)?;
        poll_fn(|cx| self.poll_send_to(cx, data, target)).await
    }

    /// Sends to the peer.
    pub async fn send(&self, data: &[u8]) -> io::Result<usize> {
        poll_fn(|cx| self.poll_send(cx, data)).await
    }

    /// Polls a [`send_to`](Self::send_to).
    pub fn poll_send_to(
        &self,
        cx: &mut Context<'_>,
        data: &[u8],
        target: SocketAddr,
    ) -> Poll<io::Result<usize>> {
        cooperatively(cx, |_| Poll::Ready(self.transmit(data, target)))
    }

    /// Polls a [`send`](Self::send).
    pub fn poll_send(&self, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        cooperatively(cx, |_| Poll::Ready(self.try_send(data)))
    }

    /// As [`send_to`](Self::send_to).
    pub fn try_send_to(&self, data: &[u8], target: impl ToSocketAddrs) -> io::Result<usize> {
        self.transmit(data, self.resolve(&target)?)
    }

    /// As [`send`](Self::send).
    pub fn try_send(&self, data: &[u8]) -> io::Result<usize> {
        self.transmit(data, self.peer_addr()?)
    }

    /// It always is.
    pub async fn writable(&self) -> io::Result<()> {
        poll_fn(|cx| self.poll_send_ready(cx)).await
    }

    /// Polls [`writable`](Self::writable).
    pub fn poll_send_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        cooperatively(cx, |_| Poll::Ready(Ok(())))
    }

    fn transmit(&self, data: &[u8], target: SocketAddr) -> io::Result<usize> {
        let (Place { world, host, .. }, target, own) =
            (&self.place, canonical(target), self.binding.address);
        let invalid = |cause: String| Err(io::Error::new(ErrorKind::InvalidInput, cause));
        self.check_family(target.ip())?;
        let mut inbox = self.mailbox.lock();
        if std::mem::take(&mut inbox.is_refused) {
            return Err(ErrorKind::ConnectionRefused.into());
        } else if data.len() > if target.is_ipv4() { 65_507 } else { 65_527 } {
            return invalid(format!("a datagram cannot hold {} bytes", data.len()));
        } else if target.port() == 0 {
            return invalid("a datagram cannot go to port 0".into());
        } else if is_broadcast(target.ip()) && !inbox.may_broadcast {
            return Err(io::Error::new(
                ErrorKind::PermissionDenied,
                "a broadcast needs `set_broadcast`",
            ));
        }
        let is_for_many = is_broadcast(target.ip()) || target.ip().is_multicast();
        let ttl = inbox.ttl.unwrap_or(IpHeader::TTL);
        let skips_own = target.ip().is_multicast()
            && inbox.skips_own_multicast[IpVersion::of(target.ip()) as usize];
        drop(inbox);

        let mut directory = world.directory();
        if self.place.has_crashed(&directory) {
            return Ok(data.len());
        }
        let (receiver, [source, ip]) = self.place.route(target.ip(), &directory);
        if own.ip().is_loopback() && receiver != Some(*host) {
            return invalid(format!("a socket on {} cannot reach {ip}", own.ip()));
        }
        let source = Some(own.ip())
            .filter(|&ip| !ip.is_unspecified() && directory[*host].has(ip))
            .unwrap_or(source);
        let (from, to) = (SocketAddr::new(source, own.port()), SocketAddr::new(ip, target.port()));
        let sender = directory.node(*host).ok_or(ErrorKind::NetworkDown)?;
        let packet = wrap(IpHeader { ttl, ..IpHeader::new(Tuple::UDP, from, to) }, data);
        let send = |node| world.send(sender, packet.clone().to(node));
        let had_room = if is_for_many {
            // Switches copy it. Where there are none, each host that listens is sent its own.
            let is_flooded = directory[*host].is_device;
            let hears = |&(other, state): &_| {
                socket_for(state, to).is_some()
                    && if other == *host { !skips_own } else { !is_flooded }
            };
            let receivers =
                Vec::from_iter(directory.programs().filter(hears).map(|(other, _)| other));
            receivers.into_iter().filter_map(|other| directory.node(other)).all(send)
                && (!is_flooded || world.send(sender, packet))
        } else if let Some(node) = receiver.and_then(|receiver| directory.node(receiver)) {
            world.send(sender, packet.to(node))
        } else {
            drop(directory);
            if !std::mem::replace(&mut self.mailbox.lock().has_warned_of_stray, true) {
                world.warn(*host, format!("it sent a datagram to {ip}, which no host has"));
            }
            true
        };
        if !had_room {
            world.fail(
                Some(*host),
                "it keeps sending datagrams without waiting, and sending takes no model time",
            );
            return Err(ErrorKind::OutOfMemory.into());
        }
        Ok(data.len())
    }
}

/// # Receiving
///
/// What does not fit in the buffer is lost. All of these are cancel safe.
impl UdpSocket {
    /// Waits for a datagram, and returns its length and its sender.
    pub async fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        poll_fn(|cx| cooperatively(cx, |cx| self.poll_copy(cx, buffer, true))).await
    }

    /// Waits for a datagram, and returns its length.
    pub async fn recv(&self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.recv_from(buffer).await?.0)
    }

    /// As [`recv_from`](Self::recv_from), but leaves the datagram to be received.
    pub async fn peek_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        poll_fn(|cx| cooperatively(cx, |cx| self.poll_copy(cx, buffer, false))).await
    }

    /// As [`recv`](Self::recv), but leaves the datagram to be received.
    pub async fn peek(&self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.peek_from(buffer).await?.0)
    }

    /// The sender of the next datagram.
    pub async fn peek_sender(&self) -> io::Result<SocketAddr> {
        Ok(self.peek_from(&mut []).await?.1)
    }

    /// As [`recv_from`](Self::recv_from), or fails with `WouldBlock`.
    pub fn try_recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        without_waiting(|cx| self.poll_copy(cx, buffer, true))
    }

    /// As [`recv`](Self::recv), or fails with `WouldBlock`.
    pub fn try_recv(&self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.try_recv_from(buffer)?.0)
    }

    /// As [`peek_from`](Self::peek_from), or fails with `WouldBlock`.
    pub fn try_peek_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        without_waiting(|cx| self.poll_copy(cx, buffer, false))
    }

    /// Polls a [`recv_from`](Self::recv_from).
    pub fn poll_recv_from(
        &self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<SocketAddr>> {
        cooperatively(cx, |cx| self.poll_next(cx, buffer, true))
    }

    /// Polls a [`recv`](Self::recv).
    pub fn poll_recv(
        &self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.poll_recv_from(cx, buffer).map_ok(drop)
    }

    /// Polls a [`peek_from`](Self::peek_from).
    pub fn poll_peek_from(
        &self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<SocketAddr>> {
        cooperatively(cx, |cx| self.poll_next(cx, buffer, false))
    }

    /// Waits until a receive would not wait.
    pub async fn readable(&self) -> io::Result<()> {
        poll_fn(|cx| self.poll_recv_ready(cx)).await
    }

    /// Polls [`readable`](Self::readable).
    pub fn poll_recv_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        cooperatively(cx, |cx| {
            let mut inbox = self.mailbox.lock();
            if inbox.is_refused || !inbox.datagrams.is_empty() {
                return Poll::Ready(Ok(()));
            }
            inbox.readers.add(cx.waker());
            Poll::Pending
        })
    }

    /// Waits until a receive or a send, as `interest` asks, would not wait.
    pub async fn ready(&self, interest: Interest) -> io::Result<Ready> {
        let poll = |cx: &mut Context| {
            let can_read = interest.is_readable() && self.poll_recv_ready(cx).is_ready();
            let can_write = interest.is_writable() && self.poll_send_ready(cx).is_ready();
            let flags = [(can_read, Ready::READABLE), (can_write, Ready::WRITABLE)].into_iter();
            let ready = flags
                .filter_map(|(is_set, flag)| is_set.then_some(flag))
                .reduce(|all, flag| all | flag);
            ready.map_or(Poll::Pending, |ready| Poll::Ready(Ok(ready)))
        };
        poll_fn(poll).await
    }

    fn poll_copy(
        &self,
        cx: &mut Context,
        buffer: &mut [u8],
        takes: bool,
    ) -> Poll<io::Result<(usize, SocketAddr)>> {
        let mut buffer = ReadBuf::new(buffer);
        self.poll_next(cx, &mut buffer, takes).map_ok(|from| (buffer.filled().len(), from))
    }

    fn poll_next(
        &self,
        cx: &mut Context,
        buffer: &mut ReadBuf,
        takes: bool,
    ) -> Poll<io::Result<SocketAddr>> {
        let inbox = &mut *self.mailbox.lock();
        if std::mem::take(&mut inbox.is_refused) {
            return Poll::Ready(Err(ErrorKind::ConnectionRefused.into()));
        }
        let Some(&(from, ref packet)) = inbox.datagrams.front() else {
            inbox.readers.add(cx.waker());
            return Poll::Pending;
        };
        let data = packet.bytes().unwrap_or_default();
        buffer.put_slice(&data[..data.len().min(buffer.remaining())]);
        if takes {
            inbox.datagrams.pop_front();
        }
        Poll::Ready(Ok(seen_from(self.binding.address.ip(), from)))
    }
}

/// # Broadcast and multicast
///
/// A host has one interface, so any that is named means that one.
impl UdpSocket {
    /// The TTL of its datagrams.
    pub fn ttl(&self) -> io::Result<u32> {
        Ok(self.mailbox.lock().ttl.unwrap_or(IpHeader::TTL).into())
    }

    /// Sets that, from 1 to 255, for both IP versions. The default is 64.
    pub fn set_ttl(&self, ttl: u32) -> io::Result<()> {
        let ttl = u8::try_from(ttl).ok().filter(|&ttl| ttl > 0).ok_or(ErrorKind::InvalidInput)?;
        self.mailbox.lock().ttl = Some(ttl);
        Ok(())
    }

    /// Whether it may send to 255.255.255.255.
    pub fn broadcast(&self) -> io::Result<bool> {
        Ok(self.mailbox.lock().may_broadcast)
    }

    /// Lets it send to 255.255.255.255, which reaches every host.
    pub fn set_broadcast(&self, on: bool) -> io::Result<()> {
        self.mailbox.lock().may_broadcast = on;
        Ok(())
    }

    /// Whether its own host hears its IPv4 multicasts, as it does by default.
    pub fn multicast_loop_v4(&self) -> io::Result<bool> {
        Ok(!self.mailbox.lock().skips_own_multicast[IpVersion::V4 as usize])
    }

    /// Sets [`multicast_loop_v4`](Self::multicast_loop_v4).
    pub fn set_multicast_loop_v4(&self, on: bool) -> io::Result<()> {
        self.mailbox.lock().skips_own_multicast[IpVersion::V4 as usize] = !on;
        Ok(())
    }

    /// Whether its own host hears its IPv6 multicasts, as it does by default.
    pub fn multicast_loop_v6(&self) -> io::Result<bool> {
        Ok(!self.mailbox.lock().skips_own_multicast[IpVersion::V6 as usize])
    }

    /// Sets [`multicast_loop_v6`](Self::multicast_loop_v6).
    pub fn set_multicast_loop_v6(&self, on: bool) -> io::Result<()> {
        self.mailbox.lock().skips_own_multicast[IpVersion::V6 as usize] = !on;
        Ok(())
    }

    /// Has it receive what is sent to `group` on its port.
    pub fn join_multicast_v4(&self, group: Ipv4Addr, _interface: Ipv4Addr) -> io::Result<()> {
        self.join(group.into())
    }

    /// Has it receive what is sent to `group` on its port.
    pub fn join_multicast_v6(&self, group: &Ipv6Addr, _interface: u32) -> io::Result<()> {
        self.join((*group).into())
    }

    /// Undoes [`join_multicast_v4`](Self::join_multicast_v4).
    pub fn leave_multicast_v4(&self, group: Ipv4Addr, _interface: Ipv4Addr) -> io::Result<()> {
        self.leave(group.into())
    }

    /// Undoes [`join_multicast_v6`](Self::join_multicast_v6).
    pub fn leave_multicast_v6(&self, group: &Ipv6Addr, _interface: u32) -> io::Result<()> {
        self.leave((*group).into())
    }

    fn join(&self, group: IpAddr) -> io::Result<()> {
        if !group.is_multicast() {
            return Err(io::Error::new(
                ErrorKind::InvalidInput,
                format!("{group} is not a multicast address"),
            ));
        }
        let groups = &mut self.mailbox.lock().groups;
        groups.extend((!groups.contains(&group)).then_some(group));
        Ok(())
    }

    fn leave(&self, group: IpAddr) -> io::Result<()> {
        let groups = &mut self.mailbox.lock().groups;
        let index =
            groups.iter().position(|&joined| joined == group).ok_or(ErrorKind::AddrNotAvailable)?;
        groups.swap_remove(index);
        Ok(())
    }
}

impl Drop for UdpSocket {
    fn drop(&mut self) {
        self.place.world.directory()[self.place.host].udp.release(self.binding);
    }
}

impl fmt::Debug for UdpSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UdpSocket").field("addr", &self.binding.address).finish()
    }
}
