//! How large a lab can be.

use std::collections::HashSet;
use std::io;

use super::kernel::ProgramItem;
use crate::graph::Network;

/// Each host that runs programs has a copy of all names, as its `/etc/hosts`.
const MAX_HOSTS: usize = 20_000;
/// Each has a namespace, a device and threads.
const MAX_OPEN_HOSTS: usize = 1000;
const MAX_JOBS: usize = 20_000;

/// Refuses a lab that is too large.
pub(crate) fn check_lab(network: &Network, programs: &[ProgramItem]) -> io::Result<()> {
    let hosts = network.ids().filter(|&node| network.kind_of(node) == "host").count();
    refuse_if(hosts > MAX_HOSTS, || {
        format!("a lab has at most {MAX_HOSTS} hosts, and this network has {hosts}")
    })?;
    let (mut jobs, mut open) = (0, HashSet::new());
    for program in programs {
        let hosts = network.select(&program.host.as_str().into()).unwrap_or_default();
        jobs += hosts.len();
        open.extend(hosts);
        refuse_if(jobs > MAX_JOBS, || {
            format!("a lab lists at most {MAX_JOBS} programs, with each host of a tag")
        })?;
    }
    check_open_count(open.len())
}

/// The same, for a count of hosts that run programs.
pub(crate) fn check_open_count(count: usize) -> io::Result<()> {
    refuse_if(count > MAX_OPEN_HOSTS, || {
        format!("a lab runs programs on at most {MAX_OPEN_HOSTS} hosts")
    })
}

fn refuse_if(is_too_large: bool, cause: impl FnOnce() -> String) -> io::Result<()> {
    if is_too_large { Err(io::Error::new(io::ErrorKind::InvalidInput, cause())) } else { Ok(()) }
}
