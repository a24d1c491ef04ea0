//! What programs in a network namespace see of the file system: the machine's, but for `/sys` and a few files.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::statvfs::{FsFlags, statvfs};

use super::Namespace;

/// A tmpfs here holds the view's own files, and is then covered. So the machine has none to be left with.
const SCRATCH: &str = "/sys/class/net";
const NONE: Option<&str> = None;

/// A mount namespace.
pub(super) struct View {
    pub mounts: File,
    /// Each with the path that it stands in for.
    files: Vec<(&'static str, File)>,
}

fn bind(from: &str, to: &str) -> io::Result<()> {
    Ok(mount(Some(from), to, NONE, MsFlags::MS_BIND, NONE)?)
}

impl View {
    /// It can replace the files at `paths`. The warning says why `/sys` stays the machine's, if it does.
    pub fn new(
        namespace: &Namespace,
        paths: &[&'static str],
    ) -> io::Result<(Self, Option<String>)> {
        namespace.enter(|| {
            unshare(CloneFlags::CLONE_NEWNS)?;
            mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
            mount(Some("wirepace"), SCRATCH, Some("tmpfs"), MsFlags::empty(), Some("mode=755"))?;
            let create = |(index, &path): (usize, _)| {
                let file = File::create(format!("{SCRATCH}/.{index}"))?;
                file.set_permissions(Permissions::from_mode(0o644)).map(|()| (path, file))
            };
            let files = paths.iter().enumerate().map(create).collect::<io::Result<_>>()?;
            let warning = show_own_devices()
                .err()
                .map(|error| format!("/sys does not show its network devices: {error}"));
            Ok((Self { mounts: File::open("/proc/self/ns/mnt")?, files }, warning))
        })
    }

    /// The kernel undoes this when the machine's own file is replaced, so it may have to be done again.
    pub fn replace(&self, namespace: &Namespace, path: &str, text: &str) -> io::Result<()> {
        let (_, file) = self
            .files
            .iter()
            .find(|(known, _)| *known == path)
            .ok_or(io::ErrorKind::InvalidInput)?;
        file.write_all_at(text.as_bytes(), 0)?;
        file.set_len(text.len() as u64)?;
        namespace.enter(|| {
            let source = format!("/proc/self/fd/{}", file.as_raw_fd());
            setns(&self.mounts, CloneFlags::CLONE_NEWNS)?;
            let [shown, own] =
                [fs::metadata(path)?, file.metadata()?].map(|file| (file.dev(), file.ino()));
            if shown == own { Ok(()) } else { bind(&source, path) }
        })
    }
}

/// A whole new `/sys` would hide what is mounted below the old one, such as cgroups.
fn show_own_devices() -> io::Result<()> {
    let fresh = format!("{SCRATCH}/.sys");
    fs::create_dir(&fresh)?;
    // In a user namespace it may be no freer than the old one.
    let (old, mut flags) =
        (statvfs("/sys")?.flags(), MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC);
    flags.set(MsFlags::MS_RDONLY, old.contains(FsFlags::ST_RDONLY));
    flags.set(MsFlags::MS_NOATIME, old.contains(FsFlags::ST_NOATIME));
    mount(Some("sysfs"), fresh.as_str(), Some("sysfs"), flags, NONE)?;
    bind(&format!("{fresh}/devices/virtual/net"), "/sys/devices/virtual/net")?;
    bind(&format!("{fresh}/class/net"), SCRATCH)
}
