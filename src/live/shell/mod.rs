//! Running any program behind an emulated link.

mod caller;
mod child;
mod nat;
mod resolver;

use std::ffi::OsString;
use std::fs::File;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::process::ExitStatus;
use std::{fmt, io};

use ipnet::IpNet;

use super::link::{self, Link, names};
use super::namespace::{Namespace, run_ip};
use crate::engine::mix;
use crate::graph::Running;
use crate::settings::Value;
use caller::Caller;
use child::Signals;
use nat::Nat;

/// Each shell takes one /30 of 198.18.0.0/15, which is set aside for benchmarks (RFC 2544).
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);
const SLOTS: u32 = 1 << 15;

/// What `wirepace shell` is made of: a new network namespace, and a program in it whose only way out
/// is a network between two [`Tun`](crate::Tun) nodes. It needs root.
///
/// Make it before any thread is started: it blocks the signals that it is to pass on, for good, and
/// threads take that over from the one that starts them.
pub struct Shell {
    namespace: Namespace,
    slot: u32,
    has_ipv6: bool,
    wants_nat: bool,
    caller: Option<Caller>,
    signals: Signals,
}

impl Shell {
    /// Makes the namespace, and picks free addresses. With `nat`, the program can reach all that
    /// this machine can.
    pub fn new(nat: bool) -> io::Result<Self> {
        let (signals, namespace) = (Signals::block()?, Namespace::anonymous()?);
        let setting = || std::fs::read_to_string("/proc/sys/net/ipv6/conf/default/disable_ipv6");
        let has_ipv6 = [setting(), namespace.enter(setting)]
            .iter()
            .all(|off| off.as_ref().is_ok_and(|off| off.trim() == "0"));
        Ok(Self {
            namespace,
            slot: free_slot()?,
            has_ipv6,
            wants_nat: nat,
            caller: Caller::of_sudo()?,
            signals,
        })
    }

    /// The keys of its scenario: a tun at each end of `link`.
    pub fn scenario(&self, link: &Link) -> Value {
        let [up, down] = link.nodes();
        let inside = vec![("inside".to_owned(), self.inside())];
        let outside = vec![("outside".to_owned(), self.outside())];
        let path = [&inside, &up, &outside, &down];
        link::scenario(&path, [[path.map(names).concat(), names(&inside)].concat()])
    }

    /// The scenario keys of the tun in the namespace.
    fn inside(&self) -> Value {
        let mut keys = self.tun(2);
        keys.insert("netns", self.namespace.path().into());
        keys.insert("device", "wirepace0".into());
        let everything = ["0.0.0.0/0"]
            .into_iter()
            .chain((self.has_ipv6 && Nat::forwards_ipv6()).then_some("::/0"));
        keys.insert("routes", Value::list(everything.filter(|_| self.wants_nat).map(Value::from)));
        keys
    }

    /// The scenario keys of the tun on this side.
    fn outside(&self) -> Value {
        let mut keys = self.tun(1);
        keys.insert("device", format!("wirepace-{:x}", self.slot).into());
        keys
    }

    /// Gives a file that was made as root to the user who called sudo, if one did.
    pub fn give_to_caller(&self, file: &File) -> io::Result<()> {
        self.caller.as_ref().map_or(Ok(()), |caller| caller.take_over(file))
    }

    /// Runs `command` in the namespace, with this process's terminal, and passes signals on to it.
    /// Under sudo it runs as the calling user. If `network` ends first, it is sent SIGTERM.
    ///
    /// `WIREPACE_HOST` is this machine's address as seen from there, and `WIREPACE_HOST6` its IPv6
    /// one. When the command has ended, what it sent gets up to three seconds to arrive.
    ///
    /// The outer error is in setting up; the inner, in starting the command.
    pub fn run(
        &self,
        command: &[OsString],
        network: &Running,
    ) -> io::Result<io::Result<ExitStatus>> {
        let ((host, host6), (inside, inside6)) = (self.addresses(1), self.addresses(2));
        let nat =
            self.wants_nat.then(|| Nat::start(self.slot, host, inside, inside6)).transpose()?;
        let variables = [
            ("WIREPACE_HOST", Some(host.to_string())),
            ("WIREPACE_HOST6", host6.map(|a| a.to_string())),
        ];
        let variables = variables.into_iter().filter_map(|(name, value)| Some((name, value?)));
        let resolv_conf =
            nat.as_ref().and_then(Nat::resolv_conf).map(child::temporary).transpose()?;
        let started =
            child::start(command, variables, self, resolv_conf.as_ref().map(AsRef::as_ref));
        drop(resolv_conf);
        match started {
            Ok(child) => self.signals.supervise(child, network).map(Ok),
            Err(error) => Ok(Err(error)),
        }
    }

    /// Ends this process as the command ended: with its code, or by its signal.
    pub fn exit_like(self, status: ExitStatus) -> ! {
        drop(self);
        child::exit_like(status)
    }

    fn addresses(&self, end: u32) -> (Ipv4Addr, Option<Ipv6Addr>) {
        let ipv6 = Ipv6Addr::new(0xfd77, 0x6972, 0x6570, self.slot as u16, 0, 0, 0, end as u16);
        (
            Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits() + self.slot * 4 + end),
            self.has_ipv6.then_some(ipv6),
        )
    }

    fn tun(&self, end: u32) -> Value {
        let (ipv4, ipv6) = self.addresses(end);
        let addresses =
            [format!("{ipv4}/30")].into_iter().chain(ipv6.map(|ipv6| format!("{ipv6}/64")));
        Value::map([("type", "tun".into()), ("address", Value::list(addresses.map(Value::from)))])
    }
}

/// One that no address of this machine is in. Shells that start together begin at different ones.
fn free_slot() -> io::Result<u32> {
    let listing = run_ip(&["-4", "-oneline", "address"])?;
    let taken: Vec<_> =
        listing.split_whitespace().filter_map(|word| word.parse::<IpNet>().ok()).collect();
    let slot_of = |network: &IpNet| match network {
        IpNet::V4(network) => {
            network.addr().to_bits().checked_sub(FIRST_ADDRESS.to_bits()).map(|offset| offset / 4)
        }
        IpNet::V6(_) => None,
    };
    let first = mix(0, std::process::id().into()) as u32 % SLOTS;
    let free = (first..first + SLOTS)
        .map(|slot| slot % SLOTS)
        .find(|&slot| taken.iter().all(|n| slot_of(n) != Some(slot)));
    free.ok_or_else(|| io::Error::other("no address is free in 198.18.0.0/15"))
}

impl fmt::Debug for Shell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shell").field("host", &self.addresses(1).0).finish_non_exhaustive()
    }
}
