//! The addresses and names of a lab's hosts and routers.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::fabric::addresses::AddressTable;
use crate::graph::{Network, NodeId};

/// The most that a label of DNS has.
const MAX_NAME: usize = 63;

pub(super) struct AddressBook {
    pub hosts: Vec<(NodeId, Vec<IpAddr>)>,
    pub owners: HashMap<IpAddr, NodeId>,
    /// The name that each device resolves by.
    pub host_names: HashMap<NodeId, String>,
    /// The text of `/etc/hosts`.
    pub text: String,
}

/// As much of a node's name as can stand in `/etc/hosts`, without accents, and with hyphens for the rest.
fn host_name(name: &str) -> String {
    let name = String::from_iter(name.nfd().filter(|&c| !is_combining_mark(c)));
    let words = name.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c));
    let joined = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
    let is_taken = joined.eq_ignore_ascii_case("localhost")
        || joined.to_lowercase().starts_with("0x")
        || joined.starts_with('-')
        || joined.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    ["n"]
        .into_iter()
        .filter(|_| is_taken)
        .chain([&*joined])
        .flat_map(str::chars)
        .take(MAX_NAME)
        .collect()
}

fn distinct_host_names(mut devices: Vec<NodeId>, network: &mut Network) -> HashMap<NodeId, String> {
    // A device whose own name is fit keeps it.
    devices.sort_by_cached_key(|&node| host_name(network.name_of(node)) != network.name_of(node));
    let (mut taken, mut suffixes) = (HashSet::new(), HashMap::<_, u32>::new());
    let name_one = |node| {
        let wanted = host_name(network.name_of(node));
        let mut name = wanted.clone();
        while !taken.insert(name.to_lowercase()) {
            let suffix =
                suffixes.entry(wanted.to_lowercase()).and_modify(|last| *last += 1).or_insert(2);
            name = format!("{wanted:.stem$}-{suffix}", stem = MAX_NAME - 8);
        }
        if wanted == "n" && network.name_of(node) != "n" {
            let own = network.name_of(node).escape_debug();
            network.warn(&format!("`{own}`: a host name needs Latin letters or digits, so programs reach it as `{name}`"));
        } else if name != wanted {
            let own = network.name_of(node).escape_debug();
            network.warn(&format!("`{own}`: the name `{wanted}` leads to another device, so programs reach it as `{name}`"));
        }
        (node, name)
    };
    devices.into_iter().map(name_one).collect()
}

impl AddressBook {
    pub fn of(network: &mut Network) -> Self {
        let table = AddressTable::of(network);
        let mut text = String::from("127.0.0.1 localhost\n::1 localhost\n");
        let host_names =
            distinct_host_names(table.devices().map(|&(node, _)| node).collect(), network);
        for (node, ips) in table.devices() {
            // Clients prefer IPv6, and many servers take only IPv4.
            let (name, has_ipv4) = (&host_names[node], ips.iter().any(IpAddr::is_ipv4));
            text.extend(ips.iter().map(|ip| {
                format!("{ip} {name}{}\n", if ip.is_ipv6() && has_ipv4 { ".ipv6" } else { "" })
            }));
        }
        Self { hosts: table.hosts, owners: table.owners, host_names, text }
    }
}
