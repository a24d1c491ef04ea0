//! Network namespaces, with or without root.
//!
//! Without root each belongs to a user namespace of its own. Its owner has every capability over it from
//! outside, so this process never moves: it stays on the machine's network, and only sends [errands](errand).

mod congestion;
mod errand;
mod netlink;
mod processes;
mod refusal;
mod sandbox;
mod settings;
mod view;

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::errno::Errno;
use nix::sched::{CloneFlags, setns, unshare};
use nix::unistd::{getegid, geteuid};
use socket2::{Domain, Socket, Type};

pub(super) use congestion::congestion_of;
pub use congestion::default_congestion;
pub(super) use netlink::{Netlink, Route};
pub(super) use processes::{Sweeper, end_all, members, occupied, signal_all};
pub(super) use refusal::{check_tun, explain};
pub(super) use sandbox::{Entrance, Sandbox};

const OWN: &str = "/proc/thread-self/ns/net";
/// Where `ip netns` keeps its names.
const NAMED: &str = "/run/netns";

pub(super) struct Namespace {
    /// `None` for this process's own.
    net: Option<File>,
    /// The user namespace that must be entered first, if any.
    user: Option<File>,
    /// Deletes its name, if that was made here.
    _sweeper: Option<Sweeper>,
}

impl Namespace {
    pub fn own() -> Self {
        Self { net: None, user: None, _sweeper: None }
    }

    /// One with no name, which the kernel ends when nothing uses it any more.
    pub fn anonymous() -> io::Result<Self> {
        let (uid, gid) = (geteuid(), getegid());
        let made = errand::run(|| {
            let mut user = None;
            if let Err(error) = unshare(CloneFlags::CLONE_NEWNET) {
                if error != Errno::EPERM {
                    return Err(error.into());
                }
                unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
                fs::write("/proc/self/setgroups", "deny")?;
                fs::write("/proc/self/gid_map", format!("{gid} {gid} 1"))?;
                fs::write("/proc/self/uid_map", format!("{uid} {uid} 1"))?;
                user = Some(File::open("/proc/self/ns/user")?);
            }
            Netlink::open()?.bring_up(netlink::LOOPBACK)?;
            Ok(Self { net: Some(File::open(OWN)?), user, _sweeper: None })
        });
        made.map_err(refusal::explain_namespace)
    }

    /// The one of this absolute path, or of this name, which is made if it does not exist.
    pub fn open(name: &str) -> io::Result<Self> {
        let (path, mut sweeper) = (Path::new(NAMED).join(name), None);
        if !name.starts_with('/') && !path.exists() {
            // Only this gives a plain error where privilege is missing.
            errand::run(|| Ok(unshare(CloneFlags::CLONE_NEWNET)?))
                .map_err(|error| explain("making a named network namespace", &error))?;
            let ip = find_ip()?;
            run_ip(&ip, &["netns", "add", name])?;
            sweeper = Some(Sweeper::of_name(&ip, name)?);
        }
        let net = File::open(&path)
            .map_err(|error| explain(&format!("opening {}", path.display()), &error))?;
        let is_refused =
            errand::run(|| Ok(setns(&net, CloneFlags::CLONE_NEWNET)))? == Err(Errno::EPERM);
        Ok(Self {
            user: is_refused.then(|| owner_of(&net)).flatten(),
            net: Some(net),
            _sweeper: sweeper,
        })
    }

    /// A path to it that holds in this process, while this lives.
    pub fn path(&self) -> String {
        self.net.as_ref().map_or(OWN.into(), |net| format!("/proc/self/fd/{}", net.as_raw_fd()))
    }

    /// What tells it from others while this lives.
    pub fn id(&self) -> io::Result<u64> {
        Ok(fs::metadata(self.path())?.ino())
    }

    /// Whether this process made it without being root.
    pub fn is_rootless(&self) -> bool {
        self.user.is_some()
    }

    /// Does `work` inside it. The sockets, devices and files of `/proc/sys/net` that it opens stay there.
    /// It must start no thread and no process.
    pub fn enter<T>(&self, work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let Some(net) = &self.net else { return work() };
        errand::run(|| {
            let entered =
                self.user.iter().chain([net]).try_for_each(|file| setns(file, CloneFlags::empty()));
            entered.map_err(|error| explain("entering the network namespace", &error.into()))?;
            work()
        })
    }

    /// A non-blocking socket inside it, of the family of `address`.
    pub fn socket(&self, address: SocketAddr, kind: Type) -> io::Result<Socket> {
        let socket =
            self.enter(|| Socket::new(Domain::for_address(address), kind.nonblocking(), None));
        let socket = socket.and_then(super::descriptors::leave_headroom)?;
        // A route that makes all addresses a namespace's own lets it bind only those of IPv4.
        if self.net.is_some() && address.is_ipv6() {
            socket.set_freebind_v6(true)?;
        }
        Ok(socket)
    }
}

/// The user namespace that `net` belongs to.
fn owner_of(net: &File) -> Option<File> {
    #[allow(unsafe_code, reason = "no crate at hand wraps this ioctl")]
    // SAFETY: the request takes no argument, and returns a new descriptor that nothing else owns.
    unsafe {
        let fd = libc::ioctl(net.as_raw_fd(), libc::NS_GET_USERNS);
        (fd >= 0).then(|| File::from_raw_fd(fd))
    }
}

/// A user's `PATH` often leaves it out.
fn find_ip() -> io::Result<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders =
        ["/usr/sbin", "/sbin"].map(PathBuf::from).into_iter().chain(std::env::split_paths(&path));
    let found = folders
        .filter(|folder| folder.is_absolute())
        .map(|folder| folder.join("ip"))
        .find(|path| path.is_file());
    found.ok_or_else(|| {
        io::Error::new(
            ErrorKind::NotFound,
            "a named namespace needs the program `ip`; install iproute2",
        )
    })
}

fn run_ip(ip: &Path, args: &[&str]) -> io::Result<()> {
    let output = Command::new(ip).args(args).stdin(Stdio::null()).output()?;
    let cause = || {
        format!(
            "`ip {}` failed: {}",
            args.join(" "),
            String::from_utf8_lossy(&output.stderr).trim()
        )
    };
    output.status.success().then_some(()).ok_or_else(|| io::Error::other(cause()))
}
