//! What a host needs to run real programs in a lab: a real kernel to hand packets to.

use std::collections::HashSet;
use std::io;

use crate::graph::{Network, Packet};
use crate::nodes::Lifecycle;
use crate::settings::{FromValue, Value, ValueError};
use crate::units::Time;

/// Each host that runs programs has a copy of all names, as its `/etc/hosts`.
const MAX_HOSTS: usize = 20_000;
/// Each has a namespace, a device and threads.
const MAX_OPEN_HOSTS: usize = 1000;
const MAX_JOBS: usize = 20_000;

/// The model does the same with one and without, so a replay needs none.
pub(crate) trait Kernel: Send + Sync {
    /// An IP packet has been delivered at its host.
    fn receive(&self, packet: &Packet);

    fn undergo(&self, step: Lifecycle);

    /// As [`Node::flush`](crate::Node::flush), for all hosts of its lab.
    fn flush(&self);
}

/// An item of a scenario's `programs`.
#[derive(Debug, Clone)]
pub struct Program {
    /// A host, or a tag of hosts.
    pub host: String,
    /// For `sh -c`.
    pub run: String,
    /// In model time.
    pub start: Time,
}

impl FromValue for Program {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields(&["host", "run", "start"])?;
        let (host, run) = (fields.require("host")?, fields.require::<Value>("run")?);
        let text = run.as_text().filter(|text| !text.trim().is_empty() && !text.contains('\0'));
        let run =
            text.ok_or_else(|| run.unexpected("a command for `sh -c`").within("run"))?.to_owned();
        Ok(Self { host, run, start: fields.get("start")?.unwrap_or_default() })
    }
}

/// Refuses a lab that is too large.
pub(crate) fn check_lab(network: &Network, programs: &[Program]) -> io::Result<()> {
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
