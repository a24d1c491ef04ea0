//! Starting a shell's command, and waiting for it.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::{env, io};

use nix::poll::PollTimeout;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::addresses::Role;
use super::{Shell, resolvers};
use crate::graph::Running;
use crate::live::Control;
use crate::live::caller::Caller;
use crate::live::drain::{Relayed, Source, drain};
use crate::live::file_watch::FileWatch;
use crate::live::forward::open_door;
use crate::live::namespace::members;
use crate::live::supervision::{Exit, Signals, asks_to_end, has_ended, wake_supervisor};

const FIRST_DISPLAY_PORT: u16 = 6000;

impl Shell {
    /// The command that runs `words` inside, or else the user's shell. `WIREPACE_HOST` and `WIREPACE_HOST6`
    /// stand for this machine's loopback there.
    pub fn command(
        &self,
        words: &[OsString],
        control: &Control,
        signals: &Signals,
    ) -> io::Result<Command> {
        let (mut command, addresses) =
            (Caller::command(control.caller.as_ref(), words), self.addresses);
        command.env_remove("WIREPACE_HOST6").env_remove("WIREPACE_DIRECT");
        command.envs(
            ["WIREPACE_HOST", "WIREPACE_HOST6"]
                .into_iter()
                .zip(addresses.all(Role::Host).map(|ip| ip.to_string())),
        );
        command.envs(
            (!self.far.is_rootless())
                .then(|| ("WIREPACE_DIRECT", addresses.of(Role::Direct, false).to_string())),
        );
        command.envs(control.variables());
        let entered = self.io.runtime().enter();
        control
            .http
            .into_iter()
            .chain(forwarded_display())
            .zip(self.relay.iter().cycle())
            .try_for_each(|(server, relay)| {
                open_door(&self.sandbox.namespace, server, &relay.inlet)
            })?;
        drop(entered);
        self.sandbox.entrance()?.admit(&mut command, control.caller.clone());
        signals.restore_in(&mut command);
        Ok(command)
    }

    /// Waits for `child`, and passes signals on to it. If `network` ends first, it is sent SIGTERM. Once it
    /// has ended, this waits for what it sent to arrive. `tell` is told if that takes long.
    pub fn supervise(
        &self,
        mut child: Child,
        network: &Running,
        signals: &Signals,
        tell: impl FnOnce(String),
    ) -> io::Result<Exit> {
        let (pid, mut has_link) = (Pid::from_raw(child.id() as i32), true);
        // They may have changed since the shell was made.
        let have_changed = Arc::new(AtomicBool::new(true));
        let told = have_changed.clone();
        let _resolvers = FileWatch::start([resolvers::FILE], move || {
            told.store(true, Ordering::SeqCst);
            wake_supervisor();
        })?;
        wake_supervisor();
        let mut was_told_to_end = false;
        loop {
            let arrival = signals.next(PollTimeout::NONE)?;
            was_told_to_end |= arrival.is_some_and(|(signal, _)| asks_to_end(signal));
            if let Some(status) = child.try_wait()? {
                // Whoever ended it by a signal does not want to wait.
                if status.signal().is_some() && (was_told_to_end || !has_link) {
                    return Ok(Exit { status, delivery: Ok(()) });
                }
                let namespace = self.sandbox.namespace.clone();
                let source = self.outflow.clone().map(|outflow| Source { namespace, outflow });
                let (peers, pause) = ([self.far.clone()], |time| signals.pause(time));
                let delivery =
                    drain(source, &peers, &network.handle(), || self.relayed(), pause, tell)?;
                return Ok(Exit { status, delivery });
            }
            // It has not been waited for, so its id is still its own.
            if let Some((signal, false)) = arrival {
                _ = kill(pid, signal);
            }
            if has_ended(network) && std::mem::take(&mut has_link) {
                _ = kill(pid, Signal::SIGTERM);
            }
            if have_changed.swap(false, Ordering::SeqCst) && Path::new(resolvers::FILE).exists() {
                self.show_resolvers()
                    .err()
                    .iter()
                    .zip(&self.relay)
                    .for_each(|(warning, relay)| relay.inlet.warn(warning));
            }
        }
    }

    fn relayed(&self) -> Relayed {
        let Some(relay) = &self.relay else { return Relayed::default() };
        let (done, is_done) = mpsc::channel::<()>();
        self.io.runtime().spawn(async move {
            // It goes on only after the relay's thread has polled its sockets, and run the tasks that they woke.
            tokio::task::yield_now().await;
            drop(done);
        });
        _ = is_done.recv();
        Relayed { backlogs: relay.joins.backlogs(), datagrams: relay.progress() }
    }

    /// Ends it in good order, and returns how many processes it leaves inside, such as daemons. Had this
    /// process been killed, they would have been too.
    pub fn close(mut self) -> usize {
        self.sandbox.sweeper.dismiss();
        self.sandbox.namespace.id().map_or(0, |id| members(&[id]).len())
    }
}

/// The X server that `ssh -X` has on loopback. Others are reached through the file system.
fn forwarded_display() -> Option<SocketAddr> {
    let display = env::var("DISPLAY").ok()?;
    let number = display
        .strip_prefix("localhost:")
        .or(display.strip_prefix("127.0.0.1:"))?
        .split('.')
        .next()?;
    Some((Ipv4Addr::LOCALHOST, FIRST_DISPLAY_PORT.checked_add(number.parse().ok()?)?).into())
}
