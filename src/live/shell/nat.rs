//! A route onward from the shell's namespace, through this machine.
//!
//! The rules are in an nftables table that a child `nft` owns. That ends when its input closes, and
//! the kernel then deletes the table, so nothing is left even after SIGKILL.

use std::io::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::time::Duration;
use std::{fs, thread};

use super::resolver::Resolver;
use crate::live::namespace::{explain, output_of, system_program};

const FORWARDING: &str = "/proc/sys/net/ipv4/ip_forward";
const TABLE_PREFIX: &str = "wirepace_";
/// In the table of each shell that runs on forwarding which wirepace turned on.
const GUARD: &str = "wirepace_forwarding";

pub(super) struct Nat {
    owner: Child,
    guards_forwarding: bool,
    resolver: Option<Resolver>,
}

fn nft(args: &[&str]) -> io::Result<String> {
    output_of(system_program("nft", "nftables")?.args(args))
}

fn is_on(setting: &str) -> bool {
    fs::read_to_string(setting).is_ok_and(|value| value.trim() != "0")
}

fn is_guarded() -> bool {
    nft(&["list", "chains", "inet"]).is_ok_and(|chains| chains.contains(GUARD))
}

impl Nat {
    /// Turning it on would stop this machine from taking its own routes from its router.
    pub fn forwards_ipv6() -> bool {
        is_on("/proc/sys/net/ipv6/conf/all/forwarding")
    }

    pub fn start(
        slot: u32,
        host: Ipv4Addr,
        inside: Ipv4Addr,
        inside6: Option<Ipv6Addr>,
    ) -> io::Result<Self> {
        let (resolver, guards_forwarding) =
            (Resolver::start(host)?, !is_on(FORWARDING) || is_guarded());
        let masquerade6 =
            inside6.map(|inside| format!("ip6 saddr {inside} masquerade;")).unwrap_or_default();
        let mut chains = format!(
            "chain out {{ type nat hook postrouting priority srcnat; ip saddr {inside} masquerade; {masquerade6} }};"
        );
        if let Some(Resolver { udp_port, tcp_port, .. }) = &resolver {
            chains += &format!(
                "chain names {{ type nat hook prerouting priority dstnat; \
                 ip daddr {host} udp dport 53 redirect to :{udp_port}; \
                 ip daddr {host} tcp dport 53 redirect to :{tcp_port}; }};"
            );
        }
        if guards_forwarding {
            // This machine was no router, and becomes one only for shells.
            chains += &format!(
                "chain {GUARD} {{ type filter hook forward priority filter; meta nfproto ipv6 accept; \
                 iifname \"wirepace-*\" accept; oifname \"wirepace-*\" ct state established,related accept; drop; }};"
            );
        }
        let table = format!("{TABLE_PREFIX}{slot:x}");
        let rules = format!("add table inet {table} {{ flags owner; {chains} }}");
        // An interactive `nft` does not tell of an error by its status, and a check does.
        nft(&["--check", &rules])?;

        let mut owner = system_program("nft", "nftables")?;
        // It must not write a history as root, nor hear the terminal's signals.
        owner.arg("--interactive").env("HOME", "/nonexistent").process_group(0);
        let owner =
            owner.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        let mut nat = Self { owner, guards_forwarding, resolver };
        nat.owner.stdin.iter_mut().try_for_each(|input| writeln!(input, "{rules}"))?;
        wait_for(&table)?;
        if !is_on(FORWARDING) {
            fs::write(FORWARDING, "1").map_err(|error| explain("turning on forwarding", &error))?;
        }
        Ok(nat)
    }

    /// What the namespace needs in place of the system's file, if that will not do.
    pub fn resolv_conf(&self) -> Option<&str> {
        Some(&self.resolver.as_ref()?.resolv_conf)
    }
}

fn wait_for(table: &str) -> io::Result<()> {
    for _ in 0..500 {
        if nft(&["list", "tables", "inet"])?.split_whitespace().any(|word| word == table) {
            return Ok(());
        }
        thread::sleep(Duration::from_millis(10));
    }
    Err(io::Error::other("nft did not add the rules for --nat"))
}

impl Drop for Nat {
    fn drop(&mut self) {
        // Waiting closes its input.
        _ = self.owner.wait();
        if self.guards_forwarding && !is_guarded() {
            _ = fs::write(FORWARDING, "0");
        }
    }
}
