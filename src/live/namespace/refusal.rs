//! Why the system refused, and the one command that mends it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

const OTHER_WAYS: &str = "run this with sudo, or use `wirepace proxy`, which needs no privilege";
const CONTAINER_FLAGS: &str = "--security-opt seccomp=unconfined --security-opt apparmor=unconfined --security-opt systempaths=unconfined --device /dev/net/tun";

/// `error`, with what was being done, and the remedy if privilege is missing.
pub(in crate::live) fn explain(doing: &str, error: &io::Error) -> io::Error {
    let message = match error.kind() {
        ErrorKind::PermissionDenied => {
            format!("{doing} needs root (CAP_NET_ADMIN and CAP_SYS_ADMIN): {OTHER_WAYS}")
        }
        _ if crate::live::descriptors::are_exhausted(error) => {
            format!("{doing} failed: {error}; {}", crate::live::descriptors::REMEDY)
        }
        _ => format!("{doing} failed: {error}"),
    };
    io::Error::new(error.kind(), message)
}

fn is_set(setting: &str, value: &str) -> bool {
    fs::read_to_string(Path::new("/proc/sys").join(setting.replace('.', "/")))
        .is_ok_and(|text| text.trim() == value)
}

fn is_in_container() -> bool {
    ["/.dockerenv", "/run/.containerenv"].iter().any(|mark| Path::new(mark).exists())
}

/// For a namespace that could be made neither as root nor in a user namespace.
pub(super) fn explain_namespace(error: io::Error) -> io::Error {
    let switches = [
        ("user.max_user_namespaces", "0", "15000", "user namespaces are turned off"),
        ("user.max_net_namespaces", "0", "15000", "network namespaces are turned off"),
        ("kernel.unprivileged_userns_clone", "0", "1", "user namespaces are for root alone"),
        (
            "kernel.apparmor_restrict_unprivileged_userns",
            "1",
            "0",
            "AppArmor restricts user namespaces",
        ),
    ];
    let is_filtered = || {
        fs::read_to_string("/proc/self/status").is_ok_and(|status| status.contains("Seccomp:\t2"))
    };
    let switch = switches.into_iter().find(|&(name, bad, ..)| is_set(name, bad));
    let cause = match (error.kind(), switch) {
        (ErrorKind::PermissionDenied, _) if is_filtered() && (is_in_container() || switch.is_none()) => format!(
            "a seccomp filter, such as Docker's default profile, forbids namespaces; start the container with `{CONTAINER_FLAGS}`"
        ),
        (ErrorKind::PermissionDenied | ErrorKind::StorageFull, Some((name, _, good, cause))) => {
            format!("{cause} here; allow them with `sudo sysctl {name}={good}`")
        }
        (ErrorKind::StorageFull, None) => {
            "there are too many namespaces; raise `sysctl user.max_user_namespaces` and `user.max_net_namespaces`".into()
        }
        (ErrorKind::PermissionDenied, None) => format!("a user namespace was refused ({error}), as in a chroot or under a security module"),
        _ => return explain("making a network namespace", &error),
    };
    io::Error::new(error.kind(), format!("{cause}. Or {OTHER_WAYS}"))
}

pub(in crate::live) fn check_tun() -> io::Result<()> {
    let Err(error) = File::options().read(true).write(true).open("/dev/net/tun") else {
        return Ok(());
    };
    let cause = match error.raw_os_error() {
        Some(libc::EACCES) => format!(
            "/dev/net/tun is closed to this user; open it, as most systems do, with `sudo chmod 666 /dev/net/tun`. Or {OTHER_WAYS}"
        ),
        Some(libc::ENOENT | libc::EPERM) if is_in_container() => {
            format!("this container has no /dev/net/tun; start it with `{CONTAINER_FLAGS}`")
        }
        Some(libc::ENOENT | libc::ENODEV) => {
            "there is no /dev/net/tun; load its driver with `sudo modprobe tun`".into()
        }
        _ => return Err(explain("opening /dev/net/tun", &error)),
    };
    Err(io::Error::new(error.kind(), cause))
}
