//! Names for a namespace whose machine has its resolver on loopback, which no route leads to.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use crate::engine::Clock;
use crate::graph::{Network, Running};
use crate::live::{Tcp, Udp};
use crate::units::{Time, secs};

/// Relays queries to that resolver, from this machine's end of the link.
pub(super) struct Resolver {
    pub udp_port: u16,
    pub tcp_port: u16,
    pub resolv_conf: String,
    _relay: Running,
}

fn nameserver(line: &str) -> Option<&str> {
    line.trim_start().strip_prefix("nameserver")?.split_whitespace().next()
}

impl Resolver {
    /// `None` if the system's first resolver can be reached as it is.
    pub fn start(host: Ipv4Addr) -> io::Result<Option<Self>> {
        let Ok(system) = std::fs::read_to_string("/etc/resolv.conf") else { return Ok(None) };
        // With none listed, the C library asks this machine.
        let first = system.lines().find_map(nameserver).unwrap_or("127.0.0.1");
        let Some(stub) = first.parse().ok().filter(IpAddr::is_loopback) else { return Ok(None) };

        let (stub, here, mut net) =
            (SocketAddr::new(stub, 53), SocketAddr::from((host, 0)), Network::builder());
        // Each query comes from a new port, and would keep a socket for minutes.
        let brief = |bridge: Udp| bridge.idle(secs(10)).max_clients(256);
        let (udp, tcp) =
            (net.add("udp", brief(Udp::listen(here))), net.add("tcp", Tcp::listen(here)));
        net.chain().node(udp).node(brief(Udp::connect(stub))).node(udp);
        net.chain().node(tcp).node(Tcp::connect(stub)).node(tcp);
        let relay = net.build().map_err(io::Error::other)?;
        let [udp_port, tcp_port] = [relay[udp].local_addr(), relay[tcp].local_addr()]
            .map(|at| at.map_or(0, |at| at.port()));

        let kept: String = system
            .lines()
            .filter(|line| nameserver(line).is_none())
            .flat_map(|line| [line, "\n"])
            .collect();
        let _relay = relay.spawn(Clock::paced().spin(Time::ZERO), None);
        Ok(Some(Self {
            udp_port,
            tcp_port,
            resolv_conf: format!("nameserver {host}\n{kept}"),
            _relay,
        }))
    }
}
