//! The real connections: a task for each, which reads into the network and writes what comes out.

use std::cell::RefCell;
use std::future::pending;
use std::io::{self, ErrorKind, IoSlice};
use std::net::{Shutdown, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use socket2::{Domain, SockRef, TcpKeepalive, Type};
use tokio::io::Interest;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::budget::{Account, Pool};
use super::connection::{Key, Segment};
use crate::graph::{Inlet, Packet, Signal};
use crate::live::bridge::{NO_SOCKET, Side, Site, UNREACHABLE};
use crate::live::edge::Edge;
use crate::units::{Size, bytes};

const MAX_READ: usize = 64 << 10;
const MAX_SEGMENTS_PER_WRITE: usize = 64;
/// A peer that is silent for this long is probed, so that one that has vanished gives up its seat.
const PROBE_AFTER: Duration = Duration::from_secs(60);
const BACKLOG: i32 = 4096;

thread_local! {
    /// One buffer serves all sockets of a thread, so an idle connection needs none.
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; MAX_READ]);
}

pub(super) struct Sockets {
    side: Side,
    address: SocketAddr,
    shared: Shared,
    edge: Edge,
}

#[derive(Clone)]
struct Shared {
    inlet: Inlet,
    pool: Pool,
    segment: usize,
}

/// The model's hold on a real connection.
pub(super) struct Socket {
    /// Bounded by the far bridge's budget, whose permits the segments hold.
    outputs: mpsc::UnboundedSender<Segment>,
    reset: oneshot::Sender<()>,
    /// Its place among a listener's clients, which it keeps until the model forgets it.
    _seat: Option<Arc<OwnedSemaphorePermit>>,
}

/// The task's side of a [`Socket`].
struct Orders {
    outputs: mpsc::UnboundedReceiver<Segment>,
    reset: oneshot::Receiver<()>,
    _seat: Option<Arc<OwnedSemaphorePermit>>,
}

/// Brings a new client's socket to the model, inside the packet that announces it.
pub(super) struct Handover(Mutex<Option<Socket>>);

impl Handover {
    pub fn take(&self) -> Option<Socket> {
        self.0.lock().ok()?.take()
    }
}

impl Socket {
    fn new(seat: Option<Arc<OwnedSemaphorePermit>>) -> (Self, Orders) {
        let ((outputs, to_write), (reset, is_reset)) =
            (mpsc::unbounded_channel(), oneshot::channel());
        (
            Self { outputs, reset, _seat: seat.clone() },
            Orders { outputs: to_write, reset: is_reset, _seat: seat },
        )
    }

    /// If the connection has failed, its task has told the model or is about to.
    pub fn write(&self, segment: Segment) {
        _ = self.outputs.send(segment);
    }

    pub fn reset(self) {
        _ = self.reset.send(());
    }
}

impl Sockets {
    pub fn open(site: &Site, segment: Size, inlet: Inlet) -> io::Result<Self> {
        let (mut address, edge) = (site.address.resolve()?, Edge::start("wirepace-tcp")?);
        let segment = segment.as_bytes().min(MAX_READ as u64) as usize;
        let shared = Shared { inlet, pool: Pool::default(), segment };
        if site.side == Side::Listen {
            let listener = listen(address, &edge)
                .map_err(|error| site.address.explain("listen on", &error))?;
            address = listener.local_addr()?;
            let seats = Semaphore::new((site.max_clients as usize).min(Semaphore::MAX_PERMITS));
            edge.runtime().spawn(accept(listener, Arc::new(seats), shared.clone()));
        }
        Ok(Self { side: site.side, address, shared, edge })
    }

    pub fn local_addr(&self) -> Option<SocketAddr> {
        (self.side == Side::Listen).then_some(self.address)
    }

    /// Starts to connect to the server. What is written meanwhile waits.
    pub fn connect(&self, key: Key) -> Option<Socket> {
        if self.side == Side::Listen {
            return None;
        }
        let (socket, mut orders) = Socket::new(None);
        let (address, carrier) = (self.address, Carrier { shared: self.shared.clone(), key });
        self.edge.runtime().spawn(async move {
            let connecting = async {
                let socket =
                    if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() };
                socket.map_err(|_| NO_SOCKET)?.connect(address).await.map_err(|_| UNREACHABLE)
            };
            let connected = tokio::select! {
                connected = connecting => connected,
                () = abandoned(&mut orders.reset) => return,
            };
            match connected {
                Ok(stream) => carrier.carry(stream, orders).await,
                Err(reason) => {
                    carrier.shared.inlet.count_drops(reason, 1);
                    carrier.signal(Signal::Reset);
                }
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

fn listen(address: SocketAddr, edge: &Edge) -> io::Result<TcpListener> {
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
    let _runtime = edge.runtime().enter();
    TcpListener::from_std(socket.into())
}

async fn accept(listener: TcpListener, seats: Arc<Semaphore>, shared: Shared) {
    let (mut number, mut is_stuck) = (0_u32, false);
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            // That client gave up before its turn.
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => continue,
            Err(_) => {
                // No file descriptor is left, and clients go on waiting until one is.
                shared
                    .inlet
                    .count_drops(NO_SOCKET, (!std::mem::replace(&mut is_stuck, true)).into());
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        is_stuck = false;
        let (carrier, (socket, orders)) = (
            Carrier { shared: shared.clone(), key: (None, number) },
            Socket::new(Some(seat.into())),
        );
        number = number.wrapping_add(1);
        carrier.post(Packet::new(bytes(0)).with_value(Handover(Some(socket).into())), Signal::Open);
        tokio::spawn(carrier.carry(stream, orders));
    }
}

struct Carrier {
    shared: Shared,
    key: Key,
}

impl Carrier {
    fn post(&self, packet: Packet, signal: Signal) {
        let packet = self.key.0.into_iter().fold(packet, Packet::to).with_flow(self.key.1);
        // Only a network that is gone refuses a stream.
        _ = self.shared.inlet.send(Instant::now(), packet.of_stream(signal));
    }

    fn signal(&self, signal: Signal) {
        self.post(Packet::new(bytes(0)), signal);
    }

    async fn carry(self, stream: TcpStream, orders: Orders) {
        // However this ends early, even by SIGKILL, the peer must not take that for a clean end.
        _ = SockRef::from(&stream).set_linger(Some(Duration::ZERO));
        _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER));
        _ = stream.set_nodelay(true);
        let reset = async {
            if orders.reset.await.is_err() {
                pending().await
            }
        };
        tokio::select! {
            // What came before a reset is written first, as far as that goes without waiting.
            biased;
            outcome = self.both_ways(&stream, orders.outputs) => match outcome {
                Ok(()) => _ = SockRef::from(&stream).set_linger(None),
                Err(_) => self.signal(Signal::Reset),
            },
            () = reset => {}
        }
    }

    async fn both_ways(
        &self,
        stream: &TcpStream,
        outputs: mpsc::UnboundedReceiver<Segment>,
    ) -> io::Result<()> {
        let (mut reading, mut writing) = (pin!(self.read(stream)), pin!(write(stream, outputs)));
        tokio::select! {
            read = &mut reading => {
                read?;
                self.signal(Signal::Finish);
                tokio::select! {
                    biased;
                    written = writing => written,
                    _ = stream.ready(Interest::ERROR) => Err(ErrorKind::ConnectionReset.into()),
                }
            }
            // A peer that takes no more may still have said why, so all that it sent is read.
            written = &mut writing => {
                reading.await.and(written)?;
                self.signal(Signal::Finish);
                Ok(())
            }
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
                    let permit = account.take(read.len());
                    self.post(Packet::from_bytes(read).with_value(permit), Signal::Data);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
            // Waiting for a socket that is always ready would never let the others run.
            tokio::task::coop::consume_budget().await;
        }
    }
}

async fn write(
    stream: &TcpStream,
    mut outputs: mpsc::UnboundedReceiver<Segment>,
) -> io::Result<()> {
    loop {
        let mut batch = Vec::new();
        if outputs.recv_many(&mut batch, MAX_SEGMENTS_PER_WRITE).await == 0 {
            // The model has reset the connection.
            return pending().await;
        }
        let parts = batch.iter().map(Segment::bytes).filter(|bytes| !bytes.is_empty());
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
        if batch.iter().any(|segment| segment.signal == Signal::Finish) {
            return SockRef::from(stream).shutdown(Shutdown::Write);
        }
    }
}
