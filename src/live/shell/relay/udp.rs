//! Relaying UDP as a NAT does (RFC 4787): each client has one socket on the machine, whatever it sends to,
//! and hears any port of an address that it has sent to.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::Hash;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use socket2::{Socket, Type};
use tokio::net::UdpSocket;
use tokio::sync::Notify;

use super::super::resolvers;
use super::{Relay, errors};
use crate::engine::lock;
use crate::graph::DropReason;
use crate::live::namespace::Namespace;
use crate::live::probe::{self, Probe};
use crate::live::udp::system::{prepare, receive, send};
use crate::live::udp::{Arrival, Datagram};
use crate::packet::Trouble;

/// Of one client.
const MAX_PEERS: usize = 10_000;
const IDLE: Duration = Duration::from_secs(180);
/// Each query comes from a new port.
const IDLE_FOR_QUERIES: Duration = Duration::from_secs(15);
/// How long a port keeps what it has found its target to be.
const TARGET_LIFE: Duration = Duration::from_secs(1);
const RECEIVE_BUFFER: usize = 4 << 20;

thread_local! {
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; 1 << 16]);
}

#[derive(Default)]
pub(super) struct Sockets {
    /// In the far namespace, by the address that each stands in for.
    stand_ins: Mutex<HashMap<SocketAddr, Arc<Port>>>,
    /// On the machine.
    clients: Mutex<HashMap<Client, Arc<Port>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Client {
    address: SocketAddr,
    /// What it sends to, if that stands for some other address.
    alias: Option<IpAddr>,
    is_ipv6: bool,
}

struct Port {
    socket: UdpSocket,
    last_used: Mutex<Instant>,
    /// That of the last packet that came for a stand-in, or that a client's socket sent.
    ttl: AtomicU8,
    /// For a client's socket: the real addresses that it has sent to.
    peers: Mutex<indexmap::IndexSet<IpAddr>>,
    evicted: Notify,
}

impl Port {
    fn new(socket: Socket, address: SocketAddr) -> io::Result<Arc<Self>> {
        prepare(&socket, address.is_ipv6());
        _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
        socket.bind(&address.into())?;
        let (last_used, ttl, peers) = (Instant::now().into(), AtomicU8::new(0), Mutex::default());
        Ok(Arc::new(Self {
            socket: UdpSocket::from_std(socket.into())?,
            last_used,
            ttl,
            peers,
            evicted: Notify::new(),
        }))
    }

    fn touch(self: &Arc<Self>) -> Arc<Self> {
        *lock(&self.last_used) = Instant::now();
        self.clone()
    }

    /// Hands each datagram to `pass_on`, for ever.
    async fn read(&self, relay: &Relay, mut pass_on: impl FnMut(&Arrival, Datagram)) {
        let mut overflows = 0;
        while self.socket.readable().await.is_ok() {
            BUFFER.with_borrow_mut(|buffer| {
                // An error is read from the error queue.
                let Ok(arrival) = receive(&self.socket, buffer) else { return };
                relay.inlet.count_drops(
                    DropReason::OVERLOAD,
                    arrival.overflows.saturating_sub(overflows).into(),
                );
                overflows = overflows.max(arrival.overflows);
                pass_on(
                    &arrival,
                    Datagram {
                        bytes: &buffer[..arrival.length],
                        traffic_class: arrival.traffic_class,
                        segment: None,
                    },
                );
            });
            tokio::task::coop::consume_budget().await;
        }
    }

    /// Waits until it is evicted, or has been unused for `idle` and is taken out of `table`.
    async fn expire<K: Eq + Hash>(
        &self,
        idle: Duration,
        table: &Mutex<HashMap<K, Arc<Self>>>,
        key: K,
    ) {
        loop {
            let due = *lock(&self.last_used) + idle;
            tokio::select! {
                biased;
                () = self.evicted.notified() => return,
                () = tokio::time::sleep_until(due.into()) => {}
            }
            let mut table = lock(table);
            if lock(&self.last_used).elapsed() >= idle {
                return drop(table.remove(&key));
            }
        }
    }
}

fn make_room<K>(table: &mut HashMap<K, Arc<Port>>, relay: &Relay) {
    relay.evict(table, |port| *lock(&port.last_used), |port| port.evicted.notify_one());
}

pub(super) fn admits(relay: &Arc<Relay>, probe: Probe) -> bool {
    let port = stand_in(relay, probe.to)
        .inspect_err(|error| relay.lose(format_args!("a datagram was lost: {error}")));
    port.map(|port| port.ttl.store(probe.ttl, Ordering::Relaxed)).is_ok()
}

/// The far namespace's socket at `address`, made now if there is none.
fn stand_in(relay: &Arc<Relay>, address: SocketAddr) -> io::Result<Arc<Port>> {
    let mut table = lock(&relay.udp.stand_ins);
    if let Some(port) = table.get(&address) {
        return Ok(port.touch());
    }
    make_room(&mut table, relay);
    let port = Port::new(relay.far.socket(address, Type::DGRAM)?, address)?;
    table.insert(address, port.clone());
    let (relay, own) = (relay.clone(), port.clone());
    tokio::spawn(async move {
        let mut target = (choose_target(&relay, address), Instant::now());
        let pass_on = |arrival: &Arrival, datagram: Datagram| {
            if arrival.came > target.1 + TARGET_LIFE {
                target = (choose_target(&relay, address), arrival.came);
            }
            send_out(
                &relay,
                [arrival.peer.address, address, target.0],
                own.ttl.load(Ordering::Relaxed),
                datagram,
            );
        };
        tokio::select! {
            () = own.read(&relay, pass_on) => {}
            () = own.expire(IDLE, &relay.udp.stand_ins, address) => {}
        }
    });
    Ok(port)
}

/// Of the machine's two loopback addresses, the one that has a socket on the port.
fn choose_target(relay: &Relay, to: SocketAddr) -> SocketAddr {
    let (targets, port) = (relay.addresses.targets(to), format!(":{:04X}", to.port()));
    let is_bound = |target: &&SocketAddr| {
        let table = std::fs::read_to_string(if target.is_ipv6() {
            "/proc/net/udp6"
        } else {
            "/proc/net/udp"
        });
        table
            .unwrap_or_default()
            .lines()
            .filter_map(|row| row.split_whitespace().nth(1))
            .any(|local| local.ends_with(&port))
    };
    *targets.iter().filter(|_| targets.len() > 1).find(is_bound).unwrap_or(&targets[0])
}

/// Sends on the machine what `from` sent to `to`.
fn send_out(relay: &Arc<Relay>, [from, to, target]: [SocketAddr; 3], ttl: u8, datagram: Datagram) {
    let client = Client {
        address: from,
        alias: (to != target).then_some(to.ip()),
        is_ipv6: target.is_ipv6(),
    };
    let sent = socket_of(relay, client, target).and_then(|port| {
        let mut peers = lock(&port.peers);
        if peers.insert(target.ip()) && peers.len() > MAX_PEERS {
            peers.swap_remove_index(0);
        }
        if port.ttl.swap(ttl, Ordering::Relaxed) != ttl {
            errors::lower_ttl(&port.socket, client.is_ipv6, ttl);
        }
        // The first try may only return an earlier datagram's error.
        send(&port.socket, datagram, target).or_else(|_| send(&port.socket, datagram, target))
    });
    relay.note_progress();
    match sent.map_err(|error| (error.raw_os_error(), error)) {
        Ok(_) | Err((Some(libc::ECONNREFUSED), _)) => {}
        Err((
            Some(
                libc::ENETUNREACH
                | libc::EHOSTUNREACH
                | libc::EADDRNOTAVAIL
                | libc::EACCES
                | libc::EPERM,
            ),
            _,
        )) => {
            if let Some(quote) = &probe::datagram(from, to) {
                relay.report(Trouble::Unreachable, quote, None);
            }
        }
        Err((_, error)) => relay.lose(format_args!("a datagram was lost: {error}")),
    }
}

/// The machine's socket for `client`, made now if there is none.
fn socket_of(relay: &Arc<Relay>, client: Client, target: SocketAddr) -> io::Result<Arc<Port>> {
    let mut table = lock(&relay.udp.clients);
    if let Some(port) = table.get(&client) {
        return Ok(port.touch());
    }
    make_room(&mut table, relay);
    let choices: [IpAddr; 2] = match client.is_ipv6 {
        true => [Ipv6Addr::UNSPECIFIED.into(), Ipv6Addr::LOCALHOST.into()],
        false => [Ipv4Addr::UNSPECIFIED.into(), Ipv4Addr::LOCALHOST.into()],
    };
    // One that talks to loopback is not open to the machine's network.
    let own = SocketAddr::new(choices[usize::from(target.ip().is_loopback())], 0);
    let socket = Namespace::own().socket(own, Type::DGRAM)?;
    errors::ask_for(&socket, client.is_ipv6)?;
    let port = Port::new(socket, own)?;
    table.insert(client, port.clone());
    let idle = if target.port() == resolvers::PORT { IDLE_FOR_QUERIES } else { IDLE };
    tokio::spawn(bring_replies(relay.clone(), client, port.clone(), idle));
    Ok(port)
}

async fn bring_replies(relay: Arc<Relay>, client: Client, port: Arc<Port>, idle: Duration) {
    let seen_inside =
        |real: SocketAddr| SocketAddr::new(client.alias.unwrap_or(real.ip()), real.port());
    let pass_on = |arrival: &Arrival, datagram: Datagram| {
        if !lock(&port.peers).contains(&arrival.peer.address.ip()) {
            return relay.inlet.count_drops(crate::live::udp::STRANGER, 1);
        }
        port.touch();
        let sent = stand_in(&relay, seen_inside(arrival.peer.address))
            .and_then(|from| send(&from.socket, datagram, client.address));
        if let Some(error) = sent.err() {
            relay.lose(format_args!("a datagram was lost: {error}"));
        }
    };
    let complain = async {
        while let Ok(complaint) = errors::next(&port.socket).await {
            let Some(to) = complaint.to.map(seen_inside) else { continue };
            let reporter = if complaint.trouble == Trouble::ClosedPort {
                Some(to.ip())
            } else {
                complaint.reporter
            };
            if let Some(quote) = &probe::datagram(client.address, to) {
                relay.report(complaint.trouble, quote, reporter);
            }
        }
    };
    tokio::select! {
        _ = async { tokio::join!(port.read(&relay, pass_on), complain) } => {}
        () = port.expire(idle, &relay.udp.clients, client) => {}
    }
}
