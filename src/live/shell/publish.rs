//! Letting the machine's clients reach a server inside the shell, across the link.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{fmt, io};

use socket2::{Socket, Type};
use tokio::net::UdpSocket;
use tokio::task::JoinHandle;

use super::addresses::Role;
use super::relay::Relay;
use crate::live::Address;
use crate::live::forward::{dial, listen, serve};
use crate::live::namespace::Namespace;

/// A UDP client is forgotten once its server has been silent for so long.
const IDLE: Duration = Duration::from_secs(180);

/// `[[ADDR:]PORT:]INNER[/udp]`, as Docker has it.
#[derive(Debug, Clone)]
pub struct Published {
    outer: Address,
    inner: u16,
    is_udp: bool,
}

impl FromStr for Published {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "expected [[ADDR:]PORT:]INNER[/udp], as in 8080:80";
        let (ports, protocol) = text.split_once('/').unwrap_or((text, "tcp"));
        let (outer, inner) = ports.rsplit_once(':').unwrap_or((ports, ports));
        let inner = inner
            .parse()
            .ok()
            .filter(|&port| port > 0 && ["tcp", "udp"].contains(&protocol))
            .ok_or(FORM)?;
        Ok(Self { outer: outer.parse().map_err(|_| FORM)?, inner, is_udp: protocol == "udp" })
    }
}

/// Where it listens, and the port inside.
impl fmt::Display for Published {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{} (port {} inside)",
            if self.is_udp { "udp" } else { "tcp" },
            self.outer,
            self.inner
        )
    }
}

impl Published {
    /// Returns itself with the port that it got. For a runtime's thread.
    pub(super) fn open(&self, relay: &Arc<Relay>, inside: &Arc<Namespace>) -> io::Result<Self> {
        let server = SocketAddr::new(relay.addresses.of(Role::Inside, false), self.inner);
        let open = |outer| {
            if self.is_udp {
                open_udp(outer, server, relay)
            } else {
                open_tcp(outer, server, relay, inside)
            }
        };
        let bound = open(self.outer.resolve()?)
            .map_err(|error| self.outer.explain("publish on", &error))?;
        Ok(Self { outer: Address::new(bound), ..*self })
    }
}

/// A socket at the link's far end.
fn visitor(relay: &Relay, kind: Type) -> io::Result<Socket> {
    let own = SocketAddr::new(relay.addresses.of(Role::Visitor, false), 0);
    let socket = relay.far.socket(own, kind)?;
    socket.bind(&own.into()).map(|()| socket)
}

fn open_tcp(
    outer: SocketAddr,
    server: SocketAddr,
    relay: &Arc<Relay>,
    inside: &Arc<Namespace>,
) -> io::Result<SocketAddr> {
    // No route leads to a server on the inside's loopback, so a further port there passes clients on to it.
    let (listener, go_between) =
        (listen(&Namespace::own(), outer)?, listen(inside, SocketAddr::new(server.ip(), 0))?);
    let (bound, targets) = (listener.local_addr()?, [server, go_between.local_addr()?]);
    let loopbacks = [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()]
        .map(|ip| SocketAddr::new(ip, server.port()));
    let (inside, inlet, relay) = (inside.clone(), relay.inlet.clone(), relay.clone());
    tokio::spawn(serve(go_between, inlet.clone(), relay.joins.clone(), move || {
        let (inside, inlet) = (inside.clone(), inlet.clone());
        async move {
            let outcome = dial(|to| inside.socket(to, Type::STREAM), &loopbacks).await;
            outcome.inspect_err(|error| {
                inlet.warn(format_args!(
                    "a client of the published port {} was reset: {error}",
                    server.port()
                ))
            })
        }
    }));
    tokio::spawn(serve(listener, relay.inlet.clone(), relay.joins.clone(), move || {
        let relay = relay.clone();
        async move { dial(|_| visitor(&relay, Type::STREAM), &targets).await }
    }));
    Ok(bound)
}

/// Of a published UDP port.
struct Client {
    socket: Weak<UdpSocket>,
    last_used: Instant,
    replies: JoinHandle<()>,
}

fn open_udp(outer: SocketAddr, server: SocketAddr, relay: &Arc<Relay>) -> io::Result<SocketAddr> {
    let socket = Namespace::own().socket(outer, Type::DGRAM)?;
    socket.bind(&outer.into())?;
    let (listener, relay) = (Arc::new(UdpSocket::from_std(socket.into())?), relay.clone());
    let bound = listener.local_addr()?;
    tokio::spawn(async move {
        let (mut clients, mut buffer) = (HashMap::new(), vec![0; 1 << 16]);
        loop {
            let Ok((length, from)) = listener.recv_from(&mut buffer).await else {
                relay.lose(format_args!(
                    "a datagram to the published port {} could not be read",
                    server.port()
                ));
                continue;
            };
            let known = clients.get_mut(&from).and_then(|client: &mut Client| {
                client.last_used = Instant::now();
                client.socket.upgrade()
            });
            let socket = known.map(Ok).unwrap_or_else(|| {
                clients.retain(|_, client| client.socket.strong_count() > 0);
                relay.evict(
                    &mut clients,
                    |client| client.last_used,
                    |client| client.replies.abort(),
                );
                let socket = Arc::new(UdpSocket::from_std(visitor(&relay, Type::DGRAM)?.into())?);
                let replies = tokio::spawn(pass_replies(socket.clone(), listener.clone(), from));
                clients.insert(
                    from,
                    Client { socket: Arc::downgrade(&socket), last_used: Instant::now(), replies },
                );
                io::Result::Ok(socket)
            });
            if let Err(error) = async { socket?.send_to(&buffer[..length], server).await }.await {
                relay.lose(format_args!(
                    "a datagram to the published port {} was lost: {error}",
                    server.port()
                ));
            }
        }
    });
    Ok(bound)
}

async fn pass_replies(socket: Arc<UdpSocket>, listener: Arc<UdpSocket>, client: SocketAddr) {
    while let Ok(Ok(())) = tokio::time::timeout(IDLE, socket.readable()).await {
        // An idle client holds no buffer.
        let mut datagram = Vec::with_capacity(1 << 16);
        if socket.try_recv_buf(&mut datagram).is_ok() {
            _ = listener.send_to(&datagram, client).await;
        }
    }
}
