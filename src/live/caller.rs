//! The user who called sudo.

use std::ffi::{CString, OsString};
use std::io;
use std::path::Path;
use std::process::Command;

use nix::unistd::{Gid, Uid, User, getgrouplist, setgid, setgroups, setuid};

/// The user who called sudo, as whom programs then run.
#[derive(Debug, Clone)]
pub struct Caller {
    user: Uid,
    group: Gid,
    groups: Vec<Gid>,
    /// Those that sudo has set to root's.
    pub(super) variables: Vec<(&'static str, OsString)>,
}

/// The user and the group of whoever called sudo, if this process is root by that.
fn sudo_ids() -> Option<(u32, u32)> {
    let id = |name| std::env::var(name).ok()?.parse::<u32>().ok();
    id("SUDO_UID").zip(id("SUDO_GID")).filter(|&(user, _)| user != 0 && Uid::effective().is_root())
}

impl Caller {
    /// `words`, or if that is empty, the shell of `caller` or of this process.
    pub(in crate::live) fn command(caller: Option<&Self>, words: &[OsString]) -> Command {
        let own =
            caller.and_then(|caller| caller.variables.iter().find(|(name, _)| *name == "SHELL"));
        let shell = own.map(|(_, path)| path.clone()).or_else(|| std::env::var_os("SHELL"));
        let mut command =
            Command::new(words.first().cloned().or(shell).unwrap_or_else(|| "/bin/sh".into()));
        command.args(words.iter().skip(1));
        command
    }

    /// `None` unless this process is root by sudo.
    pub fn of_sudo() -> io::Result<Option<Self>> {
        let Some((user, group)) = sudo_ids() else { return Ok(None) };
        let (user, group) = (Uid::from_raw(user), Gid::from_raw(group));
        let mut caller = Self { user, group, groups: vec![group], variables: Vec::new() };
        if let Some(User { name, dir, shell, .. }) = User::from_uid(user)? {
            caller.groups = getgrouplist(&CString::new(name.as_str())?, group)?;
            caller.variables = vec![
                ("USER", name.clone().into()),
                ("LOGNAME", name.into()),
                ("HOME", dir.into()),
                ("SHELL", shell.into()),
            ];
        }
        Ok(Some(caller))
    }

    /// This process's user, and the one that it acts for: who called sudo, or else the same.
    #[cfg(feature = "http")]
    pub(crate) fn own_users() -> [u32; 2] {
        let own = Uid::effective().as_raw();
        [own, sudo_ids().map_or(own, |(user, _)| user)]
    }

    /// Makes this process the caller's, for good. It only makes system calls.
    pub(super) fn become_it(&self) -> nix::Result<()> {
        setgroups(&self.groups)?;
        setgid(self.group)?;
        setuid(self.user)
    }

    /// Gives the caller a file that was made as root.
    pub fn take_over(&self, path: &Path) -> io::Result<()> {
        std::os::unix::fs::lchown(path, Some(self.user.as_raw()), Some(self.group.as_raw()))
    }
}
