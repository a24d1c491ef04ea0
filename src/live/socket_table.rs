//! What the kernel's tables say of a namespace's sockets: proc_net(5).

use std::fs;
use std::net::{IpAddr, SocketAddr};

#[cfg(feature = "live")]
use super::namespace::Namespace;

/// A row of a table of sockets.
pub(crate) struct SocketRow {
    /// Its own address, and its peer's. IPv4 is never mapped into IPv6.
    pub ends: [SocketAddr; 2],
    state: u8,
    /// For TCP, bytes; a FIN counts as one.
    pub send_queue: u64,
    pub receive_queue: u64,
    /// `None` once no process has it.
    pub owner: Option<u32>,
}

impl SocketRow {
    fn parse(row: &str) -> Option<Self> {
        let words = Vec::from_iter(row.split_whitespace().take(10));
        let [_, own, peer, state, queues, _, _, user, _, inode] = words[..] else { return None };
        let (send_queue, receive_queue) = queues.split_once(':')?;
        Some(Self {
            ends: [parse_address(own)?, parse_address(peer)?],
            state: u8::from_str_radix(state, 16).ok()?,
            send_queue: u64::from_str_radix(send_queue, 16).ok()?,
            receive_queue: u64::from_str_radix(receive_queue, 16).ok()?,
            owner: user.parse().ok().filter(|_| inode != "0"),
        })
    }

    /// FIN-WAIT-1, LAST-ACK or CLOSING: its FIN is yet to be acknowledged.
    pub fn is_closing(&self) -> bool {
        matches!(self.state, 4 | 9 | 11)
    }

    /// TIME-WAIT, CLOSE-WAIT, LAST-ACK or CLOSING: all that its peer sent has come.
    pub fn has_peers_fin(&self) -> bool {
        matches!(self.state, 6 | 8 | 9 | 11)
    }

    /// CLOSE-WAIT: the same, and its program has yet to close it.
    pub fn is_closed_by_peer(&self) -> bool {
        self.state == 8
    }
}

/// The address is in hexadecimal words of 32 bits, each in this machine's byte order.
fn parse_address(text: &str) -> Option<SocketAddr> {
    let (words, port) = text.split_once(':')?;
    let word =
        |start| Some(u32::from_str_radix(words.get(start..start + 8)?, 16).ok()?.to_ne_bytes());
    let octets = (0..words.len()).step_by(8).map(word).collect::<Option<Vec<_>>>()?.concat();
    let ip = match octets[..] {
        [a, b, c, d] => IpAddr::from([a, b, c, d]),
        _ => IpAddr::from(<[u8; 16]>::try_from(octets).ok()?).to_canonical(),
    };
    Some(SocketAddr::new(ip, u16::from_str_radix(port, 16).ok()?))
}

fn read(process: &str, table: &str) -> String {
    fs::read_to_string(format!("/proc/{process}/net/{table}")).unwrap_or_default()
}

fn rows_of(tables: [&str; 2]) -> impl Iterator<Item = SocketRow> {
    let rows =
        |table| Vec::from_iter(read("thread-self", table).lines().filter_map(SocketRow::parse));
    tables.into_iter().flat_map(rows)
}

/// Those of this thread's network namespace.
pub(crate) fn tcp_sockets() -> impl Iterator<Item = SocketRow> {
    rows_of(["tcp", "tcp6"])
}

/// The TCP sockets, and the UDP ones, in the network namespace of `process`.
pub(in crate::live) fn count_sockets(process: &str) -> [u64; 2] {
    let rows = read(process, "sockstat") + &read(process, "sockstat6");
    let in_use = |row: &str, protocol: &str| {
        let mut words = row.split_whitespace();
        (words.next()?.trim_end_matches([':', '6']) == protocol)
            .then(|| words.nth(1)?.parse::<u64>().ok())?
    };
    ["TCP", "UDP"].map(|protocol| rows.lines().filter_map(|row| in_use(row, protocol)).sum())
}

#[cfg(feature = "live")]
impl Namespace {
    /// Its TCP sockets, and its UDP ones.
    pub fn sockets(&self) -> [Vec<SocketRow>; 2] {
        let read_both = || {
            // A full table takes milliseconds to read, even if it is empty.
            let [tcp, udp] = count_sockets("thread-self").map(|count| count > 0);
            let (tcp, udp) = (tcp.then(tcp_sockets), udp.then(|| rows_of(["udp", "udp6"])));
            Ok([tcp.into_iter().flatten().collect(), udp.into_iter().flatten().collect()])
        };
        self.enter(read_both).unwrap_or_default()
    }

    /// How many connections its TCP has given up on.
    pub fn abandoned_connections(&self) -> u64 {
        const COUNTERS: [&str; 2] = ["TCPAbortOnTimeout", "TCPAbortOnMemory"];
        let table = self.enter(|| Ok(read("thread-self", "netstat"))).unwrap_or_default();
        let mut rows =
            table.lines().filter(|row| row.starts_with("TcpExt:")).map(str::split_whitespace);
        let pairs =
            rows.next().zip(rows.next()).into_iter().flat_map(|(names, counts)| names.zip(counts));
        let counts = pairs.filter(|(name, _)| COUNTERS.contains(name));
        counts.filter_map(|(_, count)| count.parse::<u64>().ok()).sum()
    }
}
