//! `wirepace proxy`: a link between real clients and a real server.

use std::net::{TcpListener, UdpSocket};

use wirepace::{Address, Value};

use crate::args::{Ends, RunFlags};
use crate::failure::Failure;
use crate::link::{self, Link, Nodes, in_terms_of_flags, keys, names};
use crate::run::{self, Plain};

pub fn run(ends: &Ends, link: &Link, flags: &RunFlags) -> Result<(), Failure> {
    let (scenario, files) = (scenario(ends, link)?.into(), Plain { usual_capture: Some("client") });
    run::to_the_end(run::prepare(scenario, flags, &files, in_terms_of_flags)?, flags)
}

fn scenario(ends: &Ends, link: &Link) -> Result<Value, Failure> {
    if ends.to.leads_to(&ends.listen) {
        return Err(Failure::bad_input("--listen and --to are the same, so packets would circle"));
    }
    let (is_shared, [mut up, mut down]) = (ends.udp && ends.tcp, link.nodes()?);
    if !ends.udp {
        link.warn_of_idle_queue();
    }
    let listen = if is_shared { with_port_for_both(&ends.listen) } else { ends.listen.to_string() };
    let kinds =
        [("udp", ends.udp), ("tcp", ends.tcp)].into_iter().filter(|&(_, is_wanted)| is_wanted);
    let (mut clients, mut servers) = (Nodes::new(), Nodes::new());
    for ((kind, _), prefix) in kinds.zip(["", "tcp_"]) {
        let (kind, server) = (("type", Some(kind.into())), format!("{prefix}server"));
        let listener = [
            kind.clone(),
            ("listen", Some(listen.as_str().into())),
            ("to", Some(server.as_str().into())),
        ];
        clients.push((format!("{prefix}client"), keys(listener)));
        let connector = [
            kind,
            ("connect", Some(ends.to.to_string().into())),
            ("wait_for_name", ends.wait_for_name.then(|| true.into())),
        ];
        servers.push((server, keys(connector)));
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
    Ok(link::scenario(&[&clients, &up, &servers, &down], chains))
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
