//! The command: starting it, and having signals and its end behave as if it ran directly.

use std::ffi::{CString, OsString};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use libc::SI_KERNEL;
use nix::mount::{MsFlags, mount};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, SigmaskHow, Signal, kill, raise};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::{Pid, getpid, getsid};
use tempfile::NamedTempFile;

use super::Shell;
use super::caller::Caller;
use crate::graph::Running;
use crate::live::signals::{set_ignored, was_ignored};

const PASSED_ON: [Signal; 7] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGWINCH,
];
const MAX_DRAIN: Duration = Duration::from_secs(3);

pub(super) struct Signals {
    arrivals: SignalFd,
    mask_before: SigSet,
}

impl Signals {
    pub fn block() -> io::Result<Self> {
        // A blocked signal is queued even if it is ignored.
        let heeded = PASSED_ON.into_iter().filter(|&signal| !was_ignored(signal as i32));
        let blocked: SigSet = heeded.chain([Signal::SIGCHLD]).collect();
        let mask_before = blocked.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let arrivals =
            SignalFd::with_flags(&blocked, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        Ok(Self { arrivals, mask_before })
    }

    /// The next signal within so many milliseconds, and whether a terminal sent it to the whole job.
    fn next(&self, milliseconds: u16) -> io::Result<Option<(Signal, bool)>> {
        _ = poll(&mut [PollFd::new(self.arrivals.as_fd(), PollFlags::POLLIN)], milliseconds);
        let Some(info) = self.arrivals.read_signal()? else { return Ok(None) };
        let signal = Signal::try_from(info.ssi_signo as i32)?;
        // A terminal that hangs up tells only the leader of its session.
        let is_for_leader = signal == Signal::SIGHUP && getsid(None) == Ok(getpid());
        Ok(PASSED_ON
            .contains(&signal)
            .then_some((signal, info.ssi_code == SI_KERNEL && !is_for_leader)))
    }

    pub fn supervise(&self, mut child: Child, network: &Running) -> io::Result<ExitStatus> {
        let (pid, mut has_link) = (Pid::from_raw(child.id() as i32), true);
        loop {
            if let Some(status) = child.try_wait()? {
                // Whoever ended it by a signal does not want to wait.
                if status.signal().is_none() {
                    self.drain(network)?;
                }
                return Ok(status);
            }
            // It has not been waited for, so its id is still its own.
            if let Some((signal, false)) = self.next(200)? {
                _ = kill(pid, signal);
            }
            if network.is_finished() && std::mem::take(&mut has_link) {
                _ = kill(pid, Signal::SIGTERM);
            }
        }
    }

    /// Waits until the network has been empty twice in a row, unless a signal comes.
    fn drain(&self, network: &Running) -> io::Result<()> {
        let (start, mut times_empty) = (Instant::now(), 0);
        while times_empty < 2 && start.elapsed() < MAX_DRAIN && self.next(5)?.is_none() {
            let report = network.handle().report().wait_timeout(MAX_DRAIN);
            times_empty =
                if report.is_ok_and(|report| report.in_flight() > 0) { 0 } else { times_empty + 1 };
        }
        Ok(())
    }
}

/// A file that every user can read.
pub(super) fn temporary(text: &str) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new()?;
    file.write_all(text.as_bytes())?;
    file.as_file().set_permissions(PermissionsExt::from_mode(0o644))?;
    Ok(file)
}

/// Starts `command` in the shell's namespace, with `resolv_conf` in place of the system's.
pub(super) fn start(
    command: &[OsString],
    variables: impl Iterator<Item = (&'static str, String)>,
    shell: &Shell,
    resolv_conf: Option<&Path>,
) -> io::Result<Child> {
    let (caller, mask) = (shell.caller.clone(), shell.signals.mask_before);
    let callers_variables = caller.iter().flat_map(|caller| caller.variables.clone());
    let own_shell =
        callers_variables.clone().find(|&(name, _)| name == "SHELL").map(|(_, path)| path);
    let default =
        [own_shell.or_else(|| std::env::var_os("SHELL")).unwrap_or_else(|| "/bin/sh".into())];
    let words = if command.is_empty() { &default } else { command };
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).envs(variables).envs(callers_variables);

    let namespace = shell.namespace.as_fd().try_clone_to_owned()?;
    let resolv_conf =
        resolv_conf.map(|path| CString::new(path.as_os_str().as_bytes())).transpose()?;
    // wirepace has changed these two for itself, and the command inherits the rest.
    let inherited = [libc::SIGCHLD, libc::SIGPIPE].map(|signal| (signal, was_ignored(signal)));
    let move_in = move || {
        inherited.into_iter().for_each(|(signal, is_ignored)| set_ignored(signal, is_ignored));
        setns(&namespace, CloneFlags::CLONE_NEWNET)?;
        if let Some(file) = resolv_conf.as_deref() {
            let none = None::<&std::ffi::CStr>;
            unshare(CloneFlags::CLONE_NEWNS)?;
            mount(none, c"/", none, MsFlags::MS_REC | MsFlags::MS_SLAVE, none)?;
            mount(Some(file), c"/etc/resolv.conf", none, MsFlags::MS_BIND, none)?;
        }
        caller.as_ref().map_or(Ok(()), Caller::become_it)?;
        // Killing wirepace outright kills the command too. A change of user would clear this.
        prctl::set_pdeathsig(Signal::SIGKILL)?;
        Ok(mask.thread_set_mask()?)
    };
    #[allow(
        unsafe_code,
        reason = "a child's namespace and user can only be set between fork and exec"
    )]
    // SAFETY: `move_in` makes system calls on values that were made before the fork. It neither
    // allocates nor takes a lock.
    unsafe { command.pre_exec(move_in) }.spawn()
}

pub(super) fn exit_like(status: ExitStatus) -> ! {
    if let Some(cause) = status.signal().and_then(|number| Signal::try_from(number).ok()) {
        // The command has left its own core file, if any.
        _ = prctl::set_dumpable(false);
        // Rust's runtime ignores or handles some signals.
        set_ignored(cause as i32, false);
        _ = SigSet::from(cause).thread_unblock().and_then(|()| raise(cause));
    }
    std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0)))
}
