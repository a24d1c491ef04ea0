//! Real programs on the hosts of any network.

mod address_book;
mod exec;
mod hosts;
mod lingering;
mod output;
mod patience;
mod readiness;
mod session;
mod station;

use std::ffi::OsStr;
use std::net::IpAddr;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io, thread};

use super::Control;
use crate::engine::Clock;
use crate::graph::{Handle, Network, Report, RunError, Running};
pub use exec::exec;
use hosts::Hosts;
pub use session::Session;

/// A network that runs paced, with real programs on its [hosts](crate::Host). It needs Linux, and no root.
///
/// Each host has an IPv4 and an IPv6 [address](crate::Host::address), and its name resolves on all others. It gets a
/// network namespace when it is first given a command. A [crash](crate::Command::crash) kills all that
/// runs on a host. So does dropping the lab, and so does the end of this process, however that comes.
///
/// ```no_run
/// use wirepace::live::Lab;
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// net.layout(Layout::dumbbell(1).trunks(Interface::new(Rate::mbit(10)).latency(ms(20))));
/// let lab = Lab::start(net.build()?)?;
/// lab.command("r0", "iperf3")?.arg("-s").spawn()?;
/// assert!(lab.command("l0", "iperf3")?.args(["-c", "r0"]).status()?.success());
/// println!("{}", lab.stop()?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Lab {
    hosts: Arc<Hosts>,
    /// Until it is stopped.
    running: Option<Running>,
    handle: Handle,
}

impl Lab {
    /// Runs `network` on a thread of its own, until the lab is stopped or dropped. Attach any server, capture
    /// or recording to it first.
    pub fn start(mut network: Network) -> io::Result<Self> {
        let hosts = Hosts::attach(&mut network, Control::default(), None, |_, _| ())?;
        Ok(Self::with(hosts, network.spawn(Clock::paced(), None)))
    }

    fn with(hosts: Arc<Hosts>, running: Running) -> Self {
        Self { hosts, handle: running.handle(), running: Some(running) }
    }

    /// A command that runs `program` on `host`.
    ///
    /// For two seconds from a host's first command, a TCP client of a closed port there waits for it to
    /// open, and is not refused. So a server that is started first need not be waited for.
    pub fn command(&self, host: &str, program: impl AsRef<OsStr>) -> io::Result<Command> {
        let mut command = Command::new(program);
        self.hosts.admit(self.hosts.find(host)?, &mut command).map(|()| command)
    }

    /// The first address of `host`.
    pub fn address(&self, host: &str) -> Option<IpAddr> {
        self.hosts.find(host).ok().map(|station| station.addresses[0])
    }

    /// For commands and reports while it runs.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Ends its programs, with SIGTERM and after a second SIGKILL, and then the run.
    ///
    /// First it waits, for as long as TCP would, for what was sent from hosts whose programs have ended. The
    /// report warns of any that does not arrive. Dropping the lab does not wait.
    pub fn stop(self) -> Result<Report, RunError> {
        let pause = |time: u16| {
            thread::sleep(Duration::from_millis(time.into()));
            Ok(true)
        };
        let warn = |warning: String| self.handle.warn(warning);
        if let Ok(Err(cut)) = self.hosts.drain(|_| false, &self.handle, pause, warn) {
            warn(cut.to_string());
        }
        self.stop_now()
    }

    fn stop_now(mut self) -> Result<Report, RunError> {
        self.hosts.end_programs();
        self.running.take().expect("only this takes it").stop()
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.hosts.end_programs();
        self.running = None;
        self.hosts.close();
    }
}

impl fmt::Debug for Lab {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lab").finish_non_exhaustive()
    }
}
