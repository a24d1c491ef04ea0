//! Elsewhere a run holds the lock of a file in the temporary folder, which on macOS and Windows is the user's own.

use std::fs::{self, File, TryLockError};
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use tokio::runtime::Handle;

use super::ServedRun;

const PREFIX: &str = "wirepace-run-";

struct Entry {
    path: PathBuf,
    _lock: File,
}

impl Entry {
    fn new(folder: &Path, run: &ServedRun) -> io::Result<Self> {
        let path = folder.join(format!("{PREFIX}{}", run.name()));
        let file = File::create(&path)?;
        file.lock().map(|()| Self { path, _lock: file })
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

/// It lasts as long as `runtime`.
#[cfg_attr(target_os = "linux", expect(dead_code, reason = "Linux only tests this"))]
pub(in crate::server) fn announce(bound: SocketAddr, runtime: &Handle) -> io::Result<()> {
    let entry = Entry::new(&std::env::temp_dir(), &ServedRun::of_this_process(bound))?;
    runtime.spawn(async move { (std::future::pending::<()>().await, entry) });
    Ok(())
}

/// The runs of this process's user, in the order of their addresses.
#[cfg_attr(target_os = "linux", expect(dead_code, reason = "Linux only tests this"))]
pub fn candidate_runs() -> Vec<ServedRun> {
    runs_in(&std::env::temp_dir())
}

/// The file of a run that was killed has no lock.
fn runs_in(folder: &Path) -> Vec<ServedRun> {
    let living = |file: fs::DirEntry| {
        let run = ServedRun::from_name(file.file_name().to_str()?.strip_prefix(PREFIX)?)?;
        matches!(File::open(file.path()).ok()?.try_lock_shared(), Err(TryLockError::WouldBlock))
            .then_some(run)
    };
    let mut runs =
        Vec::from_iter(folder.read_dir().into_iter().flatten().flatten().filter_map(living));
    runs.sort();
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_runs_that_live_are_found() {
        let folder = tempfile::tempdir().unwrap();
        let [first, second, killed] = ["127.0.0.1:9464", "[::1]:80", "127.0.0.1:1"]
            .map(|address| ServedRun::of_this_process(address.parse().unwrap()));
        let [ending, _lasting] =
            [&first, &second].map(|run| Entry::new(folder.path(), run).unwrap());
        fs::write(folder.path().join(format!("{PREFIX}{}", killed.name())), "").unwrap();
        assert_eq!(runs_in(folder.path()), [first, second.clone()]);
        drop(ending);
        assert_eq!(runs_in(folder.path()), [second]);
    }
}
