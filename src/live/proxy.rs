//! A link between real clients and a real server, as a scenario.

use std::net::{TcpListener, UdpSocket};

use super::Address;
use super::link::{self, Link, Nodes, names};
use crate::settings::Value;

/// The ends of a proxy.
#[derive(Debug, Clone)]
#[allow(missing_docs, reason = "each is the flag of its name")]
pub struct Proxy {
    pub udp: bool,
    pub tcp: bool,
    pub listen: Address,
    pub to: Address,
    pub wait_for_name: bool,
}

impl Proxy {
    /// The keys of its scenario.
    pub fn scenario(&self, link: &Link) -> Value {
        let (is_shared, [mut up, mut down]) = (self.udp && self.tcp, link.nodes());
        let listen =
            if is_shared { with_port_for_both(&self.listen) } else { self.listen.to_string() };
        let kinds =
            [("udp", self.udp), ("tcp", self.tcp)].into_iter().filter(|&(_, is_wanted)| is_wanted);
        let (mut clients, mut servers) = (Nodes::new(), Nodes::new());
        for ((kind, _), prefix) in kinds.zip(["", "tcp_"]) {
            let (kind, server) = (("type", Some(kind.into())), format!("{prefix}server"));
            let listener = [
                kind.clone(),
                ("listen", Some(listen.as_str().into())),
                ("to", Some(server.as_str().into())),
            ];
            clients.push((format!("{prefix}client"), Value::sparse_map(listener)));
            let connector = [
                kind,
                ("connect", Some(self.to.to_string().into())),
                ("wait_for_name", self.wait_for_name.then(|| true.into())),
            ];
            servers.push((server, Value::sparse_map(connector)));
        }
        if is_shared {
            let sorter = || Value::map([("type", "scatter".into()), ("by", "destination".into())]);
            up.push(("to_servers".to_owned(), sorter()));
            down.push(("to_clients".to_owned(), sorter()));
        }
        let round_trip = |(client, server)| {
            [vec![client], names(&up), vec![server], names(&down), vec![client]].concat()
        };
        let chains = names(&clients).into_iter().zip(names(&servers)).map(round_trip);
        link::scenario(&[&clients, &up, &servers, &down], chains)
    }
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
