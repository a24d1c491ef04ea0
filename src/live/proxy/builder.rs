//! A proxy's nodes: the scenario that the command runs, and the network that the library does.

use std::collections::HashSet;
use std::fmt;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, UdpSocket};

use super::Proxy;
use crate::engine::Clock;
use crate::graph::{Builder, DEFAULT_SEED, Network, Node};
use crate::live::address::IN_USE;
use crate::live::link::{self, Layout, Path, names};
use crate::live::{Address, Link, Tcp, Udp};
use crate::nodes::{BuiltIn, Channel, Restrict, Scatter};
use crate::settings::{FromValue, Value, ValueError};
use crate::units::Time;

const MAX_PORTS: usize = 1000;

/// Describes a [`Proxy`].
///
/// ```
/// use wirepace::live::{Link, Proxy};
///
/// let link = Link::new().loss(0.01);
/// let proxy = Proxy::builder().tcp().udp().port(0, 5432).port(0, 6379).link(link).seed(7).start()?;
/// assert_eq!(proxy.addrs().len(), 2);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct ProxyBuilder {
    udp: bool,
    tcp: bool,
    ports: Vec<(Address, Address)>,
    waits_for_name: bool,
    link: Link,
    seed: Option<u64>,
}

impl ProxyBuilder {
    /// Has it carry TCP.
    pub fn tcp(self) -> Self {
        Self { tcp: true, ..self }
    }

    /// Has it carry UDP. With TCP, the two share each port.
    pub fn udp(self) -> Self {
        Self { udp: true, ..self }
    }

    /// Adds an address to listen on, and its server. Port 0 picks a free one, and a port alone is on
    /// 127.0.0.1. All share the link, and there can be 1,000.
    pub fn port(mut self, listen: impl fmt::Display, server: impl fmt::Display) -> Self {
        self.ports.push((Address::new(listen), Address::new(server)));
        self
    }

    /// Sets the link that it starts with.
    pub fn link(self, link: impl Into<Link>) -> Self {
        Self { link: link.into(), ..self }
    }

    /// Sets the seed of its losses, its jitter, and the connections that a fault picks.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// Lets it start while a server's name does not resolve yet.
    pub fn wait_for_name(self, waits: bool) -> Self {
        Self { waits_for_name: waits, ..self }
    }

    /// It is listening when this returns.
    pub fn start(self) -> io::Result<Proxy> {
        let invalid = |error| io::Error::new(ErrorKind::InvalidInput, error);
        let builder = self.read().map_err(invalid)?;
        let network = builder.seed(self.seed.unwrap_or(DEFAULT_SEED)).build();
        let network = network.map_err(|error| {
            let causes: Vec<_> = error.faults().iter().map(|fault| fault.cause()).collect();
            let is_taken = causes.iter().any(|cause| cause.ends_with(IN_USE));
            io::Error::new(
                if is_taken { ErrorKind::AddrInUse } else { ErrorKind::Other },
                causes.join("; "),
            )
        })?;
        let address_of = |node| match self.udp {
            true => network[network.find_as::<Udp>(node)?].local_addr(),
            false => network[network.find_as::<Tcp>(node)?].local_addr(),
        };
        let addresses = network.ids().filter_map(address_of).collect();
        // Tests run many at once, and none needs the last 0.1 ms of punctuality.
        Ok(Proxy { addresses, running: network.try_spawn(Clock::paced().spin(Time::ZERO), None)? })
    }

    pub(crate) fn read(&self) -> Result<Builder, ValueError> {
        read(&self.scenario()?)
    }

    /// The keys of its scenario.
    pub(crate) fn scenario(&self) -> Result<Value, ValueError> {
        self.check().map_err(|cause| ValueError::at(None, cause))?;
        let Layout { nodes: [mut up, mut down], bridges } = self.link.layout(self.tcp)?;
        let (mut clients, mut servers) = (Path::new(), Path::new());
        for ((listen, to), suffix) in self.ports.iter().zip(self.suffixes()) {
            let listen =
                if self.udp && self.tcp { with_port_for_both(listen) } else { listen.to_string() };
            let kinds = [("udp", self.udp), ("tcp", self.tcp)].into_iter().filter(|kind| kind.1);
            for ((kind, _), prefix) in kinds.zip(["", "tcp_"]) {
                let bridge = |role: &str, own: Value, faults: &Value| {
                    let tags = (!suffix.is_empty()).then(|| Value::from(format!("{prefix}{role}")));
                    let mut keys = Value::sparse_map([("type", Some(kind.into())), ("tags", tags)]);
                    let faults = faults.iter().filter(|&(key, _)| kind == "tcp" && key != "clear");
                    own.iter()
                        .chain(faults)
                        .for_each(|(key, value)| keys.insert(key, value.clone()));
                    (format!("{prefix}{role}{suffix}"), keys)
                };
                let waits = self.waits_for_name.then(|| true.into());
                let own = [("connect", Some(to.to_string().into())), ("wait_for_name", waits)];
                let server = bridge("server", Value::sparse_map(own), &bridges[1]);
                let own = [("listen", listen.as_str().into()), ("to", server.0.as_str().into())];
                clients.push(bridge("client", Value::map(own), &bridges[0]));
                servers.push(server);
            }
        }
        if clients.len() > 1 {
            let sorter = || Value::map([("type", "scatter".into()), ("by", "destination".into())]);
            up.push(("to_servers".to_owned(), sorter()));
            down.push(("to_clients".to_owned(), sorter()));
        }
        let round_trip = |(client, server)| {
            [vec![client], names(&up), vec![server], names(&down), vec![client]].concat()
        };
        let chains = names(&clients).into_iter().zip(names(&servers)).map(round_trip);
        Ok(link::scenario(&[&clients, &up, &servers, &down], chains))
    }

    fn check(&self) -> Result<(), String> {
        if !self.udp && !self.tcp || self.ports.is_empty() {
            return Err("a proxy needs TCP or UDP, and a port".into());
        } else if self.ports.len() > MAX_PORTS {
            return Err(format!("a proxy can have at most {MAX_PORTS} ports"));
        }
        for (listen, to) in &self.ports {
            let port = listen.check().and(to.check())?;
            let mut listeners = self.ports.iter().filter(|(listen, _)| listen.check() == Ok(port));
            if listeners.any(|(listen, _)| to.leads_to(listen)) {
                return Err(format!("it would listen on {to} itself, so packets would circle"));
            }
        }
        Ok(())
    }

    /// What tells apart the names of several ports' nodes: the port, or else the place in the list.
    fn suffixes(&self) -> Vec<String> {
        let ports = self.ports.iter().filter_map(|(listen, _)| listen.check().ok());
        let ports: Vec<_> = ports.filter(|&port| port > 0).collect();
        match self.ports.len() {
            1 => vec![String::new()],
            count if HashSet::<_>::from_iter(&ports).len() == count => {
                ports.iter().map(|port| format!("_{port}")).collect()
            }
            count => (1..=count).map(|place| format!("_{place}")).collect(),
        }
    }
}

/// Reads what [`ProxyBuilder::scenario`] writes, so that a proxy needs no reader of files.
fn read(scenario: &Value) -> Result<Builder, ValueError> {
    fn boxed<N: BuiltIn>(keys: &Value) -> Result<Box<dyn Node>, ValueError> {
        N::read(keys).map(|node| Box::new(node) as _)
    }
    let (fields, mut builder) =
        (scenario.fields(&["nodes", "chains", "two_way_link"])?, Network::builder());
    for (name, keys) in fields.require::<Value>("nodes")?.iter() {
        let mut keys = keys.clone();
        let (kind, tags) = (keys.remove("type"), keys.remove("tags"));
        let read = match kind.as_ref().and_then(Value::as_text).unwrap_or_default() {
            Tcp::TYPE => boxed::<Tcp>,
            Udp::TYPE => boxed::<Udp>,
            Restrict::TYPE => boxed::<Restrict>,
            Channel::TYPE => boxed::<Channel>,
            _ => boxed::<Scatter>,
        };
        let node = builder.add_boxed(name.to_owned(), read(&keys)?);
        for tag in tags.as_ref().map_or(Ok(Vec::new()), Vec::<String>::from_value)? {
            builder.tag(tag, node);
        }
    }
    for chain in fields.require::<Vec<Vec<String>>>("chains")? {
        builder.chain().nodes(chain.iter().map(String::as_str));
    }
    link::join(&mut builder, &fields.require("two_way_link")?)?;
    Ok(builder)
}

/// `listen`, with a port that is free for both UDP and TCP in place of port 0.
fn with_port_for_both(listen: &Address) -> String {
    let any_port = listen.resolve().ok().filter(|address| address.port() == 0);
    let free = |address| {
        TcpListener::bind(address)
            .and_then(|tcp| UdpSocket::bind(tcp.local_addr()?)?.local_addr())
            .ok()
    };
    any_port
        .and_then(|address| (0..20).find_map(|_| free(address)))
        .map_or_else(|| listen.to_string(), |free| free.to_string())
}
