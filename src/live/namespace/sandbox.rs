//! A network namespace that is made for programs, and the way into it.

use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use nix::fcntl::{OFlag, open};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::stat::Mode;
use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::{chdir, fchdir, geteuid, sethostname};

use super::view::View;
use super::{Namespace, Sweeper, check_tun};
use crate::live::caller::Caller;
use crate::live::descriptors;

pub(in crate::live) struct Sandbox {
    pub namespace: Arc<Namespace>,
    view: Option<View>,
    host_name: Option<File>,
    /// What does not work in it as it should.
    pub warnings: Vec<String>,
    pub sweeper: Sweeper,
}

/// The namespaces to enter, in order.
pub(in crate::live) struct Entrance(pub Vec<OwnedFd>);

impl Sandbox {
    /// It can [replace](Self::replace) the files at `paths`. Its processes are killed when it is dropped.
    pub fn new(paths: &[&'static str], host_name: Option<&str>) -> io::Result<Self> {
        let namespace = Arc::new(Namespace::anonymous()?);
        check_tun()?;
        let mut warnings = Vec::new();
        warnings.extend(namespace.inherit_settings().err().map(|error| {
            match error.kind() {
                io::ErrorKind::ReadOnlyFilesystem => {
                    "it lacks the machine's network settings, since /proc/sys is read-only; \
                start a container with `--security-opt systempaths=unconfined`"
                        .into()
                }
                _ => format!("it lacks the machine's network settings, so ping may fail: {error}"),
            }
        }));
        let (view, warning) = match View::new(&namespace, paths) {
            Ok((view, warning)) => (Some(view), warning),
            Err(error) => (
                None,
                Some(format!(
                    "it cannot have mounts of its own, so names will not resolve: {error}"
                )),
            ),
        };
        warnings.extend(warning);
        let name_it = |name| {
            unshare(CloneFlags::CLONE_NEWUTS).and_then(|()| sethostname(name))?;
            File::open("/proc/self/ns/uts")
        };
        let host_name = host_name.map(|name| namespace.enter(|| name_it(name))).transpose()?;
        let sweeper = Sweeper::of_members(File::open(namespace.path())?)?;
        Ok(Self { namespace, view, host_name, warnings, sweeper })
    }

    /// Has its programs find `text` at `path`, where the machine must have a file too.
    pub fn replace(&self, path: &str, text: &str) -> io::Result<()> {
        self.view.as_ref().map_or(Ok(()), |view| view.replace(&self.namespace, path, text))
    }

    pub fn entrance(&self) -> io::Result<Entrance> {
        let Namespace { user, net, .. } = &*self.namespace;
        let files = user
            .iter()
            .chain(net)
            .chain(self.view.iter().map(|view| &view.mounts))
            .chain(&self.host_name);
        files
            .map(|file| file.try_clone().map(OwnedFd::from))
            .collect::<io::Result<_>>()
            .map(Entrance)
    }
}

impl Entrance {
    /// Has `command` start inside, in the same folder, and as `caller` if there is one.
    pub fn admit(self, command: &mut Command, caller: Option<Caller>) {
        command.envs(caller.iter().flat_map(|caller| caller.variables.clone()));
        let limit = descriptors::limit_at_start();
        let move_in = move || {
            // Entering a mount namespace leaves a process at its root.
            let (here, mut path) =
                (open(c".", OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty()), [0; 4096]);
            let path = working_folder(&mut path);
            self.0.iter().try_for_each(|namespace| setns(namespace, CloneFlags::empty()))?;
            keep_socket_capabilities();
            if path.is_none_or(|path| chdir(path).is_err()) {
                _ = here.and_then(fchdir);
            }
            limit.iter().try_for_each(|&(soft, hard)| rlimit::Resource::NOFILE.set(soft, hard))?;
            Ok(caller.as_ref().map_or(Ok(()), Caller::become_it)?)
        };
        #[allow(
            unsafe_code,
            reason = "a child's namespaces and user can only be set between fork and exec"
        )]
        // SAFETY: `move_in` makes system calls on values that were made before the fork. It neither
        // allocates nor takes a lock.
        unsafe {
            command.pre_exec(move_in)
        };
    }
}

/// Where no setting can let all users ping and take any port, has a program keep the capabilities for that.
/// They hold only in its own user namespace.
fn keep_socket_capabilities() {
    /// `CAP_NET_BIND_SERVICE` and `CAP_NET_RAW`, and the third version of capget(2)'s structures.
    const KEPT: [libc::c_ulong; 2] = [10, 13];
    const VERSION: u32 = 0x2008_0522;
    let is_read_only =
        statvfs(c"/proc/sys/net").is_ok_and(|it| it.flags().contains(FsFlags::ST_RDONLY));
    if !is_read_only || geteuid().is_root() {
        return;
    }
    // For each half of the capabilities: the effective, the permitted and the inheritable.
    let (mut header, mut sets) = ([VERSION, 0], [[0_u32; 3]; 2]);
    #[allow(unsafe_code, reason = "no crate at hand wraps these without allocating")]
    // SAFETY: both arrays have the layout of the kernel's structures, and outlive the calls.
    unsafe {
        libc::syscall(libc::SYS_capget, header.as_mut_ptr(), sets.as_mut_ptr());
        sets[0][2] |= 1 << KEPT[0] | 1 << KEPT[1];
        libc::syscall(libc::SYS_capset, header.as_mut_ptr(), sets.as_ptr());
        for capability in KEPT {
            let (raise, unused): (libc::c_ulong, libc::c_ulong) =
                (libc::PR_CAP_AMBIENT_RAISE as _, 0);
            libc::prctl(libc::PR_CAP_AMBIENT, raise, capability, unused, unused);
        }
    }
}

fn working_folder(buffer: &mut [u8]) -> Option<&CStr> {
    #[allow(unsafe_code, reason = "std's and nix's allocate")]
    // SAFETY: the kernel writes no more than the length that it is given.
    let length = unsafe { libc::syscall(libc::SYS_getcwd, buffer.as_mut_ptr(), buffer.len()) };
    CStr::from_bytes_until_nul(buffer).ok().filter(|_| length > 0)
}
