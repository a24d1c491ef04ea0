//! Accepting clients, and refusing them for a while.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use socket2::{Domain, SockRef, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::sync::oneshot;

use super::carrier::{Accepted, Carrier, Shared, Socket};
use super::dial::Spare;
use crate::graph::Packet;
use crate::live::bridge::BridgeConfig;
use crate::live::{Address, descriptors};
use crate::packet::{SegmentKind, Tuple};
use crate::transport::End;
use crate::units::bytes;

const BACKLOG: i32 = 4096;
const ACCEPT_RETRY: Duration = Duration::from_millis(20);

pub(super) struct Listening {
    /// There is at least one.
    pub addresses: Vec<SocketAddr>,
    acceptor: Arc<Acceptor>,
    runtime: Handle,
    /// Each task ends when its sender is dropped, and then drops the receiver's.
    tasks: Vec<(oneshot::Sender<()>, mpsc::Receiver<()>)>,
    /// Keep the port from being given away while it refuses.
    placeholders: Vec<socket2::Socket>,
}

impl Listening {
    pub fn open(config: &BridgeConfig, shared: Shared, runtime: Handle) -> io::Result<Self> {
        let (listeners, addresses): (Vec<_>, Vec<_>) =
            config.listen(&shared.inlet, |address| listen(address, &runtime))?.into_iter().unzip();
        let seats = Semaphore::new((config.max_clients as usize).min(Semaphore::MAX_PERMITS));
        let acceptor = Arc::new(Acceptor {
            seats: seats.into(),
            max_clients: config.max_clients,
            next_number: 0.into(),
            template: socket2::Socket::new(Domain::for_address(addresses[0]), Type::STREAM, None)?,
            shared,
        });
        let (tasks, placeholders) = Default::default();
        let mut listening = Self { addresses, acceptor, runtime, tasks, placeholders };
        listening.accept_on(listeners);
        Ok(listening)
    }

    /// The new sockets that [`set_refusing`](Self::set_refusing) needs to take clients again.
    pub fn listeners_for(&self, refuses: bool) -> io::Result<Vec<TcpListener>> {
        let again = |&address: &SocketAddr| {
            let explain = |error| Address::new(address).explain("listen again on", &error);
            listen(address, &self.runtime).map(|(listener, _)| listener).map_err(explain)
        };
        self.addresses.iter().filter(|_| !refuses && self.tasks.is_empty()).map(again).collect()
    }

    /// When this returns, the system refuses clients, or takes them again.
    pub fn set_refusing(&mut self, refuses: bool, listeners: Vec<TcpListener>) {
        if refuses && !self.tasks.is_empty() {
            for (alive, ended) in self.tasks.drain(..) {
                drop(alive);
                _ = ended.recv();
            }
            // Other systems ignore a client of a socket that does not listen, where Linux refuses it.
            let addresses = self.addresses.iter().filter(|_| cfg!(target_os = "linux"));
            self.placeholders = addresses.filter_map(|&address| bind(address).ok()).collect();
        } else if !listeners.is_empty() {
            self.placeholders.clear();
            self.accept_on(listeners);
        }
    }

    fn accept_on(&mut self, listeners: Vec<TcpListener>) {
        for listener in listeners {
            let ((alive, dropped), (running, ended)) = (oneshot::channel(), mpsc::channel());
            let acceptor = self.acceptor.clone();
            self.runtime.spawn(async move {
                tokio::select! {
                    // Clients that have connected already are taken first.
                    biased;
                    () = acceptor.run(&listener) => {}
                    _ = dropped => {}
                }
                // A child process that has just been forked holds the socket too.
                _ = SockRef::from(&listener).shutdown(Shutdown::Both);
                drop((listener, running));
            });
            self.tasks.push((alive, ended));
        }
    }
}

fn bind(address: SocketAddr) -> io::Result<socket2::Socket> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // So that a new run can listen while the last one's connections linger. On Windows it would let
    // two listen at once.
    socket.set_reuse_address(cfg!(unix))?;
    if address.is_ipv6() {
        _ = socket.set_only_v6(false);
    }
    socket.bind(&address.into()).map(|()| socket)
}

fn listen(address: SocketAddr, runtime: &Handle) -> io::Result<(TcpListener, SocketAddr)> {
    if is_for_many(address) {
        return Err(io::Error::other("TCP cannot use a multicast or broadcast address"));
    }
    let socket = bind(address)?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    let _runtime = runtime.enter();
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
    /// Spare descriptors are copies of it. A listener's would keep that open.
    template: socket2::Socket,
    shared: Shared,
}

impl Acceptor {
    async fn run(&self, listener: &TcpListener) {
        loop {
            let ((stream, from), spare) = self.accept(listener).await;
            if self.seats.available_permits() == 0 {
                self.shared.inlet.warn(format_args!(
                    "it has {} connections, so further clients wait; raise `max_clients`",
                    self.max_clients
                ));
            }
            let Ok(seat) = self.seats.clone().acquire_owned().await else { return };
            let number = self.next_number.fetch_add(1, Ordering::Relaxed);
            if let Ok(to) = stream.local_addr() {
                self.shared
                    .inlet
                    .name_flow(End::flow_of(number), Tuple { protocol: Tuple::TCP, from, to });
            }
            let carrier = Carrier { shared: self.shared.clone(), key: (None, number) };
            let (socket, orders) = Socket::new(Some(seat.into()));
            let accepted = Accepted(Some((socket, spare)).into());
            carrier.post(Packet::new(bytes(0)).with_value(accepted), SegmentKind::Open);
            tokio::spawn(carrier.carry(stream, orders));
        }
    }

    /// Clients wait in the backlog until there are descriptors for both ends of a connection. A stream that is
    /// already reset no longer tells its peer, so that comes with it.
    async fn accept(&self, listener: &TcpListener) -> ((TcpStream, SocketAddr), Spare) {
        loop {
            let attempt = async {
                let spare = Spare::set_aside(&self.template)?;
                io::Result::Ok((listener.accept().await?, spare))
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
