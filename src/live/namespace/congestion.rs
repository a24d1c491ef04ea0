//! The kernel's congestion control: choosing a namespace's, and finding that of a socket.

use std::fs;
use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use nix::net::if_::if_nametoindex;
use socket2::{Domain, Socket, Type};

use super::{Namespace, Netlink, Route};

/// From `linux/sock_diag.h` and `linux/inet_diag.h`: the request, the attribute, and the sizes of
/// `nlmsghdr`, `inet_diag_req_v2` and `inet_diag_msg`.
const SOCK_DIAG_BY_FAMILY: u16 = 20;
const INET_DIAG_CONG: u16 = 4;
const HEADER: usize = 16;
const REQUEST: usize = 56;
const ANSWER: usize = 72;

/// The algorithm of this machine's sockets, unless they choose another.
pub fn default_congestion() -> Option<String> {
    let name = fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control").ok()?;
    Some(name.trim().to_owned())
}

/// That of the TCP socket on this machine that has these ends, its own first: sock_diag(7).
pub(in crate::live) fn congestion_of(ends: [SocketAddr; 2]) -> Option<Vec<u8>> {
    let family = if ends[0].is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
    let [own, peer] = ends.map(|end| match end.ip() {
        IpAddr::V4(ip) => [&ip.octets()[..], &[0; 12]].concat(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    });
    let (any_state, any_device, any_cookie) = ([0xff; 4], [0; 4], [0xff; 8]);
    let request = [
        &((HEADER + REQUEST) as u32).to_ne_bytes()[..],
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &(libc::NLM_F_REQUEST as u16).to_ne_bytes(),
        &[0; 8],
        &[family as u8, libc::IPPROTO_TCP as u8, 1 << (INET_DIAG_CONG - 1), 0],
        &any_state,
        &ends[0].port().to_be_bytes(),
        &ends[1].port().to_be_bytes(),
        &own,
        &peer,
        &any_device,
        &any_cookie,
    ];
    let protocol = Some(libc::NETLINK_SOCK_DIAG.into());
    let mut netlink = Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, protocol).ok()?;
    netlink.write_all(&request.concat()).ok()?;
    let mut answer = [0; 1024];
    let length = netlink.read(&mut answer).ok()?;
    let word = |bytes: &[u8], at| Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
    let mut attributes = answer[..length].get(HEADER + ANSWER..)?;
    (word(&answer, 4)? == SOCK_DIAG_BY_FAMILY).then_some(())?;
    while word(attributes, 2)? != INET_DIAG_CONG {
        attributes =
            attributes.get(usize::from(word(attributes, 0)?.max(4)).next_multiple_of(4)..)?;
    }
    attributes.get(4..)?.split(|&byte| byte == 0).next().map(<[u8]>::to_vec)
}

impl Namespace {
    /// Makes `name` the algorithm of its connections to `networks`, which `device` leads to. With `is_first`,
    /// their routes go in the table that is consulted first.
    pub fn use_congestion(
        &self,
        name: &str,
        device: &str,
        networks: impl IntoIterator<Item = IpNet>,
        is_first: bool,
    ) -> io::Result<()> {
        // Only one that the machine allows to all can be the default. A route can have any.
        if self.set("ipv4/tcp_congestion_control", name).is_ok() {
            return Ok(());
        }
        let added = self.enter(|| {
            let (netlink, device) = (Netlink::open()?, Some(if_nametoindex(device)?));
            // Ahead of all other routes.
            let route = |to| Route { to, device, metric: 1, is_first, congestion: Some(name) };
            networks.into_iter().try_for_each(|to| netlink.add_route(route(to)))
        });
        added.map_err(|error| match error.kind() {
            io::ErrorKind::InvalidInput => unknown(name),
            _ => super::explain("setting the congestion control", &error),
        })
    }
}

fn unknown(name: &str) -> io::Error {
    let known = fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control")
        .unwrap_or_default();
    let (name, known) = (name.escape_debug(), known.trim().replace(' ', ", "));
    io::Error::other(format!(
        "--congestion: the kernel has no `{name}`, only {known}; `sudo modprobe tcp_{name}` may add it"
    ))
}
