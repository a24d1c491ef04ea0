//! Where a bridge's real connections come from: accepting clients, and connecting to the server.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use socket2::{Domain, SockRef, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::budget::Pool;
use super::carrier::{Accepted, Carrier, MAX_READ, Shared, Socket};
use super::connection::Key;
use super::dial::{Spare, dial};
use crate::graph::{Inlet, Packet, SegmentKind};
use crate::live::bridge::{BridgeConfig, Side};
use crate::live::descriptors;
use crate::live::io_thread::IoThread;
use crate::live::upstream::Upstream;
use crate::units::{Size, bytes};

const BACKLOG: i32 = 4096;
const ACCEPT_RETRY: Duration = Duration::from_millis(20);

pub(super) struct Sockets {
    end: End,
    shared: Shared,
    io_thread: IoThread,
}

enum End {
    Listening(SocketAddr),
    Connecting(Arc<Upstream>),
}

impl Sockets {
    pub fn open(config: &BridgeConfig, segment: Size, inlet: Inlet) -> io::Result<Self> {
        let io_thread = IoThread::start("wirepace-tcp")?;
        let segment = segment.as_bytes().min(MAX_READ as u64) as usize;
        let shared = Shared { inlet: inlet.clone(), pool: Pool::default(), segment };
        if config.side == Side::Connect {
            let end = End::Connecting(Upstream::open(config, inlet)?.into());
            return Ok(Self { end, shared, io_thread });
        }
        let listeners = config.listen(&inlet, |address| listen(address, &io_thread))?;
        let end = End::Listening(listeners[0].1);
        let seats = Semaphore::new((config.max_clients as usize).min(Semaphore::MAX_PERMITS));
        let acceptor = Arc::new(Acceptor {
            seats: seats.into(),
            max_clients: config.max_clients,
            next_number: 0.into(),
            shared: shared.clone(),
        });
        for (listener, _) in listeners {
            io_thread.runtime().spawn(acceptor.clone().run(listener));
        }
        Ok(Self { end, shared, io_thread })
    }

    pub fn local_addr(&self) -> Option<SocketAddr> {
        match self.end {
            End::Listening(address) => Some(address),
            End::Connecting(_) => None,
        }
    }

    /// Starts to connect to the server. What is written meanwhile waits.
    pub fn connect(&self, key: Key, spare: Option<Spare>) -> Option<Socket> {
        let End::Connecting(upstream) = &self.end else { return None };
        let (socket, mut orders) = Socket::new(None);
        let (upstream, carrier) = (upstream.clone(), Carrier { shared: self.shared.clone(), key });
        self.io_thread.runtime().spawn(async move {
            spare.iter().for_each(Spare::release);
            let connected = tokio::select! {
                connected = dial(&upstream, &carrier.shared.inlet) => connected,
                () = abandoned(&mut orders.reset) => return,
            };
            match connected {
                Some(stream) => carrier.carry(stream, orders).await,
                None => carrier.signal(SegmentKind::Reset),
            }
        });
        Some(socket)
    }
}

/// Ends if the model resets a connection that the server is slow to accept.
async fn abandoned(reset: &mut oneshot::Receiver<()>) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if reset.has_message() {
            return;
        }
    }
}

fn listen(address: SocketAddr, io_thread: &IoThread) -> io::Result<(TcpListener, SocketAddr)> {
    if is_for_many(address) {
        return Err(io::Error::other("TCP cannot use a multicast or broadcast address"));
    }
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // So that a new run can listen while the last one's connections linger. On Windows it would let
    // two listen at once.
    socket.set_reuse_address(cfg!(unix))?;
    if address.is_ipv6() {
        _ = socket.set_only_v6(false);
    }
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    let _runtime = io_thread.runtime().enter();
    let listener = TcpListener::from_std(socket.into())?;
    listener.local_addr().map(|address| (listener, address))
}

/// Linux lets a TCP socket listen on such an address, where no client can reach it.
fn is_for_many(address: SocketAddr) -> bool {
    let ip = address.ip().to_canonical();
    // This sends nothing. It is refused only for a broadcast address, a subnet's too.
    let connect = |allows_broadcast| {
        let probe = UdpSocket::bind("0.0.0.0:0")?;
        probe.set_broadcast(allows_broadcast).and_then(|()| probe.connect((ip, 1)))
    };
    ip.is_multicast()
        || ip == Ipv4Addr::BROADCAST
        || connect(false).is_err() && connect(true).is_ok()
}

struct Acceptor {
    seats: Arc<Semaphore>,
    max_clients: u32,
    next_number: AtomicU32,
    shared: Shared,
}

impl Acceptor {
    async fn run(self: Arc<Self>, listener: TcpListener) {
        loop {
            let (stream, spare) = self.accept(&listener).await;
            if self.seats.available_permits() == 0 {
                self.shared.inlet.warn(format_args!(
                    "it has {} connections, so further clients wait; raise `max_clients`",
                    self.max_clients
                ));
            }
            let Ok(seat) = self.seats.clone().acquire_owned().await else { return };
            let number = self.next_number.fetch_add(1, Ordering::Relaxed);
            let carrier = Carrier { shared: self.shared.clone(), key: (None, number) };
            let (socket, orders) = Socket::new(Some(seat.into()));
            let accepted = Accepted(Some((socket, spare)).into());
            carrier.post(Packet::new(bytes(0)).with_value(accepted), SegmentKind::Open);
            tokio::spawn(carrier.carry(stream, orders));
        }
    }

    /// Clients wait in the backlog until there are descriptors for both ends of a connection.
    async fn accept(&self, listener: &TcpListener) -> (TcpStream, Spare) {
        loop {
            let attempt = async {
                let spare = Spare::set_aside(&SockRef::from(listener))?;
                io::Result::Ok((listener.accept().await?.0, spare))
            };
            let error = match attempt.await {
                Ok(accepted) => return accepted,
                // That client gave up before its turn.
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => continue,
                Err(error) => error,
            };
            let remedy = descriptors::are_exhausted(&error).then_some(descriptors::REMEDY);
            let remedy = remedy.map(|remedy| format!("; {remedy}")).unwrap_or_default();
            self.shared.inlet.warn(format_args!("further clients wait: {error}{remedy}"));
            tokio::time::sleep(ACCEPT_RETRY).await;
        }
    }
}
