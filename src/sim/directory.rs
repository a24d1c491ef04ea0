//! The hosts of a simulation: their names, addresses and ports, and what runs on them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::{Index, IndexMut};
use std::sync::{Arc, Weak};
use std::{fmt, io};

use rustc_hash::FxHashMap;

use super::address::HostName;
use super::net::{Mailbox, Ports};
use super::runtime::Parking;
use super::{IpVersion, ToIpAddrs};
use crate::fabric::addresses::AddressTable;
use crate::graph::{Names, NodeId};
use crate::settings::{composed, suggestion};
use crate::units::Time;

/// An index into the [`Directory`].
pub(super) type HostId = usize;

#[derive(Default)]
pub(super) struct Directory {
    hosts: Vec<HostState>,
    by_name: FxHashMap<String, HostId>,
    by_ip: FxHashMap<IpAddr, HostId>,
    last_number: u32,
    pub nodes: Names,
}

/// Unless it is a device's, a name gets its addresses when it is first used, which may be before it has a node or a program.
pub(super) struct HostState {
    pub name: String,
    ips: Vec<IpAddr>,
    node: Option<NodeId>,
    pub status: Status,
    pub is_client: bool,
    /// Set while a crash drops its program.
    pub is_crashing: bool,
    /// How many crashes are over. A socket from before one sends nothing.
    pub crashes: u32,
    /// Whether its node is a host of a routed network, and not an endpoint.
    pub is_device: bool,
    /// When its first program was added.
    pub since: Time,
    pub tcp: Ports<()>,
    pub udp: Ports<Arc<Mailbox>>,
    /// How many it has now, and how many it has opened.
    pub streams: usize,
    pub connects: u64,
    pub parking: Weak<Parking>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Vacant,
    Running,
    Finished,
    Crashed,
}

impl IpVersion {
    pub(super) fn of(ip: IpAddr) -> Self {
        if ip.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    pub(super) fn loopback(self) -> IpAddr {
        [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()][self as usize]
    }
}

impl HostState {
    /// Its first address of `version`, or if it has none, of the other.
    pub fn ip(&self, version: IpVersion) -> IpAddr {
        *self.ips.iter().find(|&&ip| IpVersion::of(ip) == version).unwrap_or(&self.ips[0])
    }

    /// The address that it sends from to `to`: the first of those with the longest common prefix, as in RFC 6724.
    pub fn source_for(&self, to: IpAddr) -> Option<IpAddr> {
        let common_bits = |&ip: &IpAddr| match (ip, to) {
            (IpAddr::V4(own), IpAddr::V4(to)) => {
                Some((own.to_bits() ^ to.to_bits()).leading_zeros())
            }
            (IpAddr::V6(own), IpAddr::V6(to)) => {
                Some((own.to_bits() ^ to.to_bits()).leading_zeros())
            }
            _ => None,
        };
        self.ips
            .iter()
            .rev()
            .copied()
            .max_by_key(common_bits)
            .filter(|ip| common_bits(ip).is_some())
    }

    /// Whether `ip` leads to this host from itself.
    pub fn has(&self, ip: IpAddr) -> bool {
        ip.is_loopback() || ip.is_unspecified() || self.ips.contains(&ip)
    }
}

impl Directory {
    pub fn find(&self, name: HostName) -> Option<HostId> {
        match name {
            HostName::Text(name) => self.by_name.get(&*composed(name)).copied(),
            HostName::Ip(ip) => self.by_ip.get(&ip.to_canonical()).copied(),
        }
    }

    /// The host, made now if it is new. One that is known only by an address has that as its name.
    pub fn enter(&mut self, name: HostName) -> HostId {
        if let Some(host) = self.find(name) {
            return host;
        }
        let (mut ips, name) = match name {
            HostName::Text(name) => (Vec::new(), name.to_owned()),
            HostName::Ip(ip) => (vec![ip.to_canonical()], ip.to_string()),
        };
        let given = ips.first().map(IpAddr::is_ipv4);
        ips.extend(self.free_ips().into_iter().filter(|ip| Some(ip.is_ipv4()) != given));
        self.add(name, ips)
    }

    fn add(&mut self, name: String, ips: Vec<IpAddr>) -> HostId {
        let host = self.hosts.len();
        self.by_name.insert(composed(&name).into(), host);
        self.by_ip.extend(ips.iter().map(|&ip| (ip, host)));
        self.hosts.push(HostState {
            name,
            ips,
            node: None,
            status: Status::Vacant,
            is_client: false,
            is_crashing: false,
            crashes: 0,
            is_device: false,
            since: Time::ZERO,
            tcp: Ports::default(),
            udp: Ports::default(),
            streams: 0,
            connects: 0,
            parking: Weak::new(),
        });
        host
    }

    /// Enters the devices of its network.
    pub fn begin_with(&mut self, table: &AddressTable) {
        for (node, ips) in table.devices() {
            self.add(self.nodes.of(*node).to_owned(), ips.clone());
        }
    }

    /// For a host that is no device of a routed network.
    fn free_ips(&mut self) -> [IpAddr; 2] {
        loop {
            self.last_number += 1;
            let v4 =
                Ipv4Addr::from_bits(Ipv4Addr::new(192, 168, 0, 0).to_bits() + self.last_number);
            let v6 = Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(self.last_number));
            let ips = [v4.into(), v6.into()];
            if !ips.iter().any(|ip| self.by_ip.contains_key(ip)) {
                return ips;
            }
        }
    }

    /// As a program's resolver: only what exists has an address.
    pub fn resolve(&mut self, name: HostName, version: IpVersion) -> io::Result<IpAddr> {
        let text = match name {
            HostName::Ip(ip) => return Ok(ip),
            HostName::Text(text) => text,
        };
        if self.find(name).is_some() || self.nodes.find(&text.into()).is_some() {
            let host = self.enter(name);
            return Ok(self[host].ip(version));
        } else if text == "localhost" {
            return Ok(version.loopback());
        }
        let hint = suggestion(text, self.hosts.iter().map(|host| &*host.name)).unwrap_or_default();
        let cause = format!("no host is named `{}`{hint}", text.escape_debug());
        Err(io::Error::new(io::ErrorKind::NotFound, cause))
    }

    /// A name that is not known stays, for a command to refuse.
    pub fn names(&self, hosts: &impl ToIpAddrs) -> Vec<String> {
        let chosen = hosts.choose(self.programs().map(|(_, host)| &*host.name));
        chosen.into_iter().flat_map(|name| self.expand(name)).collect()
    }

    /// A tag stands for several names.
    fn expand(&self, name: HostName) -> Vec<String> {
        let text = match (self.find(name), name) {
            (Some(host), _) => return vec![self[host].name.clone()],
            (None, HostName::Ip(ip)) => return vec![ip.to_string()],
            (None, HostName::Text(text)) => text,
        };
        let selected = self.nodes.select(text);
        selected.map_or_else(
            |_| vec![text.to_owned()],
            |all| all.iter().map(|&node| self.nodes.of(node).to_owned()).collect(),
        )
    }

    pub fn node(&mut self, host: HostId) -> Option<NodeId> {
        let state = &mut self.hosts[host];
        state.node = state.node.or_else(|| self.nodes.find(&state.name.as_str().into()));
        state.node
    }

    pub fn host_of(&mut self, node: NodeId) -> HostId {
        let nodes = self.nodes.clone();
        self.enter(HostName::Text(nodes.of(node)))
    }

    /// The hosts that have had a program, in the order that they were first named.
    pub fn programs(&self) -> impl Iterator<Item = (HostId, &HostState)> {
        self.hosts.iter().enumerate().filter(|(_, host)| host.status != Status::Vacant)
    }
}

impl Index<HostId> for Directory {
    type Output = HostState;

    fn index(&self, host: HostId) -> &HostState {
        &self.hosts[host]
    }
}

impl IndexMut<HostId> for Directory {
    fn index_mut(&mut self, host: HostId) -> &mut HostState {
        &mut self.hosts[host]
    }
}

impl fmt::Debug for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.hosts.iter().map(|host| &host.name)).finish()
    }
}
