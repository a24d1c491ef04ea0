//! The processes in a network namespace, and ending them.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::errand;

/// A sweeper is in the namespace of its wirepace, which may be an outer shell's, and must outlive that.
const SWEEPER: &str = "wirepace-sweep";
const WAIT_FOR_END: &str =
    r#"trap '' HUP INT QUIT TERM; printf %s "$0" >/proc/self/comm; read -r _"#;
/// Descriptor 3 is the namespace, which keeps another from getting that one's number.
const KILL_MEMBERS: &str = r#"
for _ in 1 2 3 4 5 6 7 8 9 10; do
  found=
  for process in /proc/[0-9]*; do
    [ "$process/ns/net" -ef /proc/self/fd/3 ] && read -r name <"$process/comm" && [ "$name" != "$0" ] &&
      kill -KILL "${process#/proc/}" && found=1
  done
  [ "$found" ] || exit
done"#;

/// A process that tidies up once this one has ended, however that happens, or once this is dropped.
pub(in crate::live) struct Sweeper(Child);

impl Sweeper {
    fn start(script: &str, set_up: impl FnOnce(&mut Command) -> &mut Command) -> io::Result<Self> {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", &format!("exec 3<&1 >/dev/null; {WAIT_FOR_END}; {script}"), SWEEPER]);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .current_dir("/")
            .process_group(0);
        set_up(&mut command).spawn().map(Self)
    }

    pub(super) fn of_name(ip: &Path, name: &str) -> io::Result<Self> {
        Self::start(r#"exec "$1" netns delete "$2""#, |command| command.arg(ip).arg(name))
    }

    /// Kills every process in the namespace.
    pub(super) fn of_members(net: File) -> io::Result<Self> {
        Self::start(KILL_MEMBERS.trim_start(), |command| command.stdout(net))
    }

    /// Kills the sweeper, so that it cleans nothing up.
    pub fn dismiss(&mut self) {
        _ = self.0.kill();
    }
}

impl Drop for Sweeper {
    fn drop(&mut self) {
        // Waiting closes its input.
        _ = self.0.wait();
    }
}

/// Each process in the namespaces with these [ids](super::Namespace::id), and its namespace.
fn processes_in(namespaces: &[u64]) -> Vec<(Pid, u64)> {
    let _no_errands = errand::exclude();
    let member = |process: fs::DirEntry| {
        let pid = process.file_name().to_str()?.parse().ok()?;
        let namespace = fs::metadata(process.path().join("ns/net")).ok()?.ino();
        namespaces.contains(&namespace).then_some(())?;
        (fs::read_to_string(process.path().join("comm")).ok()?.trim_end() != SWEEPER)
            .then(|| (Pid::from_raw(pid), namespace))
    };
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(member).collect()
}

/// The processes in these namespaces.
pub(in crate::live) fn members(namespaces: &[u64]) -> Vec<Pid> {
    processes_in(namespaces).into_iter().map(|(process, _)| process).collect()
}

/// Those of these namespaces that have a process.
pub(in crate::live) fn occupied(namespaces: &[u64]) -> HashSet<u64> {
    processes_in(namespaces).into_iter().map(|(_, namespace)| namespace).collect()
}

/// Returns whether there were any.
pub(in crate::live) fn signal_all(
    namespaces: &[u64],
    signal: impl Into<Option<Signal>> + Copy,
) -> bool {
    members(namespaces).into_iter().filter(|&pid| kill(pid, signal).is_ok()).count() > 0
}

/// Asks them to end, and after `grace` kills those that have not.
pub(in crate::live) fn end_all(namespaces: &[u64], grace: Duration) {
    const KILLING: Duration = Duration::from_secs(2);
    let start = Instant::now();
    let mut are_left = grace.is_zero() || signal_all(namespaces, Signal::SIGTERM);
    while are_left && start.elapsed() < grace + KILLING {
        are_left = signal_all(namespaces, (start.elapsed() >= grace).then_some(Signal::SIGKILL));
        thread::sleep(Duration::from_millis(are_left.into()));
    }
}
