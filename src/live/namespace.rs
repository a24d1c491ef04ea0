//! Network namespaces, and the system's programs that set them up.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread;

use nix::sched::{CloneFlags, setns, unshare};

const OWN: &str = "/proc/thread-self/ns/net";
/// Where `ip netns` keeps its names.
const NAMED: &str = "/run/netns";

pub(super) struct Namespace {
    file: File,
    is_own: bool,
    /// Its name, if that was made here.
    to_delete: Option<String>,
}

impl Namespace {
    pub fn own() -> io::Result<Self> {
        Ok(Self { file: File::open(OWN)?, is_own: true, to_delete: None })
    }

    /// One with no name, which the kernel ends when nothing uses it any more.
    pub fn anonymous() -> io::Result<Self> {
        let file = on_own_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)
                .map_err(|e| explain("making a network namespace", &e.into()))?;
            File::open(OWN)
        });
        Ok(Self { file: file?, is_own: false, to_delete: None })
    }

    /// The one of this absolute path, or of this name, which is made if it does not exist.
    pub fn open(name: &str) -> io::Result<Self> {
        let (path, mut to_delete) = (Path::new(NAMED).join(name), None);
        if !name.starts_with('/') && !path.exists() {
            // Only this gives a plain error where privilege is missing.
            Self::anonymous()?;
            run_ip(&["netns", "add", name])?;
            to_delete = Some(name.to_owned());
        }
        let file = File::open(&path)
            .map_err(|error| explain(&format!("opening {}", path.display()), &error))?;
        Ok(Self { file, is_own: false, to_delete })
    }

    /// A path to it that holds in this process, while this lives.
    pub fn path(&self) -> String {
        format!("/proc/self/fd/{}", self.file.as_raw_fd())
    }

    /// Does `work` inside it. The sockets, devices and processes that it makes stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
        on_own_thread(|| {
            if !self.is_own {
                let entered = setns(&self.file, CloneFlags::CLONE_NEWNET);
                entered
                    .map_err(|error| explain("entering the network namespace", &error.into()))?;
            }
            work()
        })
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        if let Some(name) = &self.to_delete {
            // One that is left behind is used again by the next run.
            _ = run_ip(&["netns", "delete", name]);
        }
    }
}

/// A namespace belongs to a thread, so that no other is moved.
fn on_own_thread<T: Send>(work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, work)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// `error`, with what was being done, and the remedy if privilege is missing.
pub(super) fn explain(doing: &str, error: &io::Error) -> io::Error {
    let message = match error.kind() {
        ErrorKind::PermissionDenied => format!(
            "{doing} needs root (CAP_NET_ADMIN and CAP_SYS_ADMIN): run this with sudo, or use \
             `wirepace proxy`, which needs no privilege"
        ),
        _ => format!("{doing} failed: {error}"),
    };
    io::Error::new(error.kind(), message)
}

/// A program of the system's, which a user's `PATH` often leaves out, from this Debian package.
pub(super) fn system_program(name: &str, package: &str) -> io::Result<Command> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders =
        ["/usr/sbin", "/sbin"].map(PathBuf::from).into_iter().chain(std::env::split_paths(&path));
    let found = folders
        .filter(|folder| folder.is_absolute())
        .map(|folder| folder.join(name))
        .find(|path| path.is_file());
    let missing = || {
        io::Error::new(
            ErrorKind::NotFound,
            format!("the program `{name}` is needed; install {package}"),
        )
    };
    found.map(Command::new).ok_or_else(missing)
}

/// Runs `command` to its end, and returns its output.
pub(super) fn output_of(command: &mut Command) -> io::Result<String> {
    let output = command.stdin(Stdio::null()).output()?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let words: Vec<_> = [command.get_program()]
        .into_iter()
        .chain(command.get_args())
        .map(|w| w.to_string_lossy())
        .collect();
    Err(io::Error::other(format!(
        "`{}` failed: {}",
        words.join(" "),
        String::from_utf8_lossy(&output.stderr).trim()
    )))
}

pub(super) fn run_ip(args: &[&str]) -> io::Result<String> {
    output_of(system_program("ip", "iproute2")?.args(args))
}
