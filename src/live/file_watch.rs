//! Hearing that one of the machine's files has changed, with no wake-up meanwhile.

use std::fs::{self, File};
use std::io::{self, PipeWriter};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::thread;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};

/// A user may have only so many inotify instances. Beyond those, files are looked at this often, in milliseconds.
const PERIOD_UNAIDED: u16 = 250;

/// Dropping it ends its thread.
pub(super) struct FileWatch {
    _stop: PipeWriter,
}

/// It changes when the file is rewritten or replaced.
fn version_of(path: &str) -> Option<[i64; 4]> {
    let file = fs::metadata(path).ok()?;
    Some([file.dev() as i64, file.ino() as i64, file.ctime(), file.ctime_nsec()])
}

/// Watches a file, and the nearest folders that it and its link's target are in. Returns whether it could.
fn watch(path: &Path, inotify: &Inotify) -> bool {
    let of_file = AddWatchFlags::IN_MODIFY | AddWatchFlags::IN_ATTRIB | AddWatchFlags::IN_MOVE_SELF;
    let of_folder =
        AddWatchFlags::IN_CREATE | AddWatchFlags::IN_DELETE | AddWatchFlags::IN_MOVED_TO;
    let target = fs::read_link(path).ok().zip(path.parent()).map(|(to, folder)| folder.join(to));
    let mut folders = [Some(path), target.as_deref()]
        .into_iter()
        .filter_map(|path| path?.ancestors().skip(1).find(|folder| folder.exists()));
    folders.all(|folder| inotify.add_watch(folder, of_folder).is_ok())
        && (inotify.add_watch(path, of_file).is_ok() || !path.exists())
}

impl FileWatch {
    /// Calls `on_change`, on a thread of its own, after each change from now on.
    pub fn start<const COUNT: usize>(
        paths: [&'static str; COUNT],
        mut on_change: impl FnMut() + Send + 'static,
    ) -> io::Result<Self> {
        let ((stopped, stop), mut versions) = (io::pipe()?, paths.map(version_of));
        // A mount over a file is a change too.
        let mounts = File::open("/proc/self/mountinfo")?;
        let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok();
        let follow = move || {
            loop {
                let aid =
                    inotify.as_ref().filter(|it| paths.iter().all(|path| watch(path.as_ref(), it)));
                if std::mem::replace(&mut versions, paths.map(version_of)) != versions {
                    on_change();
                }
                let mut watched = vec![
                    PollFd::new(stopped.as_fd(), PollFlags::POLLIN),
                    PollFd::new(mounts.as_fd(), PollFlags::POLLPRI),
                ];
                watched.extend(aid.map(|inotify| PollFd::new(inotify.as_fd(), PollFlags::POLLIN)));
                _ = poll(&mut watched, aid.map_or(PERIOD_UNAIDED.into(), |_| PollTimeout::NONE));
                if watched[0].any() == Some(true) {
                    return;
                }
                _ = aid.map(Inotify::read_events);
            }
        };
        thread::Builder::new().name("wirepace-files".into()).spawn(follow)?;
        Ok(Self { _stop: stop })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_hears_of_a_file_that_is_made_replaced_or_removed() {
        let folder = tempfile::tempdir().unwrap();
        let path: &'static str = format!("{}/inner/file", folder.path().display()).leak();
        let (tell, told) = std::sync::mpsc::channel();
        let watch = FileWatch::start([path], move || _ = tell.send(fs::read(path).ok())).unwrap();
        let hears = |text: Option<&[u8]>| told.iter().any(|seen| seen.as_deref() == text);
        fs::create_dir(folder.path().join("inner")).unwrap();
        for text in [b"one", b"two"] {
            fs::write(folder.path().join("new"), text).unwrap();
            fs::rename(folder.path().join("new"), path).unwrap();
            assert!(hears(Some(text)));
        }
        fs::remove_file(path).unwrap();
        assert!(hears(None));
        drop(watch);
        assert!(!hears(Some(b"its thread ends, and so does this wait")));
    }
}
