//! Having signals, and a program's end, behave as if it ran directly.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::sync::Arc;
use std::task::{Wake, Waker};

use libc::SI_KERNEL;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, SigmaskHow, Signal, kill, raise};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::{getpid, getsid, setsid};

use super::drain::CutShort;
use super::signals::{set_ignored, was_ignored};
use crate::graph::Running;

const PASSED_ON: [Signal; 7] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGWINCH,
];

pub(super) fn asks_to_end(signal: Signal) -> bool {
    !matches!(signal, Signal::SIGUSR1 | Signal::SIGUSR2 | Signal::SIGWINCH)
}

/// How the programs of a shell or a lab ended.
#[derive(Debug)]
pub struct Exit {
    /// That of the command, or of a lab's programs.
    pub status: ExitStatus,
    /// Whether all that they sent arrived.
    pub delivery: Result<(), CutShort>,
}

/// The signals that a process has blocked, to pass them on to its programs.
#[derive(Debug)]
pub struct Signals {
    arrivals: SignalFd,
    mask_before: SigSet,
}

impl Signals {
    /// Blocks them for good. Call it before any thread is started, since threads inherit that.
    pub fn block() -> io::Result<Self> {
        // A blocked signal is queued even if it is ignored.
        let heeded = PASSED_ON.into_iter().filter(|&signal| !was_ignored(signal as i32));
        let blocked: SigSet = heeded.chain([Signal::SIGCHLD]).collect();
        let mask_before = blocked.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let arrivals =
            SignalFd::with_flags(&blocked, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        Ok(Self { arrivals, mask_before })
    }

    /// The next signal within `timeout`, and whether a terminal sent it to the whole job. A child's end
    /// cuts the wait short, and so does [`wake_supervisor`].
    pub(super) fn next(
        &self,
        timeout: impl Into<PollTimeout>,
    ) -> io::Result<Option<(Signal, bool)>> {
        _ = poll(&mut [PollFd::new(self.arrivals.as_fd(), PollFlags::POLLIN)], timeout);
        let Some(info) = self.arrivals.read_signal()? else { return Ok(None) };
        let signal = Signal::try_from(info.ssi_signo as i32)?;
        // A terminal that hangs up tells only the leader of its session.
        let is_for_leader = signal == Signal::SIGHUP && getsid(None) == Ok(getpid());
        Ok(PASSED_ON
            .contains(&signal)
            .then_some((signal, info.ssi_code == SI_KERNEL && !is_for_leader)))
    }

    /// Has `command` start with the signals as this process got them.
    pub(super) fn restore_in(&self, command: &mut Command) {
        // wirepace has changed these two for itself, and the command inherits the rest.
        let (inherited, mask) = (
            [libc::SIGCHLD, libc::SIGPIPE].map(|signal| (signal, was_ignored(signal))),
            self.mask_before,
        );
        let restore = move || {
            for (signal, is_ignored) in inherited {
                set_ignored(signal, is_ignored);
            }
            Ok(mask.thread_set_mask()?)
        };
        #[allow(unsafe_code, reason = "a child's signals can only be set between fork and exec")]
        // SAFETY: `restore` only makes system calls.
        unsafe {
            command.pre_exec(restore)
        };
    }

    /// Sleeps for up to so many milliseconds. Returns false if a signal has asked this process to end.
    pub(super) fn pause(&self, milliseconds: u16) -> io::Result<bool> {
        Ok(!self.next(milliseconds)?.is_some_and(|(signal, _)| asks_to_end(signal)))
    }
}

/// Ends the present or the next wait for [`Signals`], from any thread.
pub(super) fn wake_supervisor() {
    _ = kill(getpid(), Signal::SIGCHLD);
}

/// Whether the run is over. If not, its end will wake the supervisor.
pub(super) fn has_ended(network: &Running) -> bool {
    struct Supervisor;

    impl Wake for Supervisor {
        fn wake(self: Arc<Self>) {
            wake_supervisor();
        }
    }
    network.poll_end(&Waker::from(Arc::new(Supervisor)))
}

/// Has `command` start with no terminal, which would stop it for reading.
pub(super) fn detach(command: &mut Command) {
    #[allow(unsafe_code, reason = "a child's session can only be set between fork and exec")]
    // SAFETY: the closure only makes a system call.
    unsafe {
        command.pre_exec(|| Ok(setsid().map(drop)?))
    };
}

/// Ends this process as a program ended: with its code, or by its signal.
pub fn exit_like(status: ExitStatus) -> ! {
    if let Some(cause) = status.signal().and_then(|number| Signal::try_from(number).ok()) {
        // The program has left its own core file, if any.
        _ = prctl::set_dumpable(false);
        // Rust's runtime ignores or handles some signals.
        set_ignored(cause as i32, false);
        _ = SigSet::from(cause).thread_unblock().and_then(|()| raise(cause));
    }
    std::process::exit(shell_code(status))
}

/// The number that a shell gives for `status`.
pub(super) fn shell_code(status: ExitStatus) -> i32 {
    status.code().unwrap_or(128 + status.signal().unwrap_or(0))
}
