//! Writing a user's files without ever destroying one.
//!
//! A command first [claims](Claims::stream) each output, which changes nothing. Once it can no longer be
//! refused, it [commits](Claims::commit) to them all, and only then are they emptied and written.

use std::collections::HashSet;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use same_file::{Handle, is_same_file};

use crate::cli::failure::Failure;

const IN_USE: &str = "another run is writing it";
/// What these name, the caller has opened.
const DESCRIPTORS: [&str; 4] = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];

/// Who may read an output.
#[derive(Clone, Copy, PartialEq)]
pub enum Readers {
    /// As the umask allows.
    Usual,
    /// For a file with the bytes of real traffic.
    Owner,
}

/// The files of one command. Dropped with no commit, it removes what it made.
#[derive(Default)]
pub struct Claims {
    inputs: Vec<PathBuf>,
    outputs: Vec<Stream>,
    identities: HashSet<Handle>,
    /// The outermost first.
    new_folders: Vec<PathBuf>,
}

/// An output that is written bit by bit. What comes before the commit waits in memory.
#[derive(Clone)]
pub struct Stream(Arc<Mutex<Output>>);

/// An output that is written at once, when the run has ended. If it never is, it is removed.
pub struct Document(Stream);

struct Output {
    file: File,
    path: PathBuf,
    /// `None` for a pipe, a device or a descriptor, which is never locked, emptied or removed.
    real_path: Option<PathBuf>,
    readers: Readers,
    is_new: bool,
    /// `None` after the commit.
    early: Option<Vec<u8>>,
    has_content: bool,
}

pub fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> Failure {
    Failure::bad_input(format_args!("cannot write {}: {cause}", path.display()))
}

/// The same, once the command has begun.
pub fn write_failed(path: &Path, error: io::Error) -> Failure {
    Failure::while_running(format_args!("cannot write {}: {error}", path.display()))
}

/// Waits for others that add to `file` to finish, and refuses one that a run is writing. The turn lasts as long as
/// the result. Where a file system has no locks, the file is written without one.
pub fn take_turn(path: &Path, file: &File) -> io::Result<File> {
    // A run has the file's own lock for as long as it lasts. Windows has refused a second writer already.
    let folder = path.canonicalize().and_then(|path| File::open(path.with_file_name("")));
    let Ok(folder) = folder else {
        _ = file.lock();
        return file.try_clone();
    };
    _ = folder.lock();
    match file.try_lock_shared() {
        Err(fs::TryLockError::WouldBlock) => Err(io::Error::other(IN_USE)),
        _ => Ok(folder),
    }
}

impl Claims {
    /// Has no output replace these. A folder stands for the models in it.
    pub fn protect(&mut self, inputs: impl IntoIterator<Item = impl Into<PathBuf>>) {
        let is_model = |path: &PathBuf| {
            path.extension().and_then(|kind| kind.to_str()).is_some_and(|kind| {
                ["yaml", "yml", "json"].iter().any(|known| kind.eq_ignore_ascii_case(known))
            })
        };
        for input in inputs.into_iter().map(Into::into) {
            let entries = input.read_dir().into_iter().flatten().flatten();
            self.inputs.extend(entries.map(|entry| entry.path()).filter(is_model));
            self.inputs.extend(input.is_file().then_some(input));
        }
    }

    /// Refuses a file that is an input or another output, under any name.
    pub fn check_apart(&self, path: &Path) -> Result<(), Failure> {
        let is_taken = path.is_file()
            && (Handle::from_path(path).is_ok_and(|own| self.identities.contains(&own))
                || self.inputs.iter().any(|input| is_same_file(input, path).unwrap_or(false)));
        let cause = "would be written over, and is an input or another output";
        if is_taken {
            Err(Failure::bad_input(format_args!("{} {cause}", path.display())))
        } else {
            Ok(())
        }
    }

    pub fn folder(&mut self, path: &Path) -> Result<(), Failure> {
        let is_missing = |part: &&Path| !part.as_os_str().is_empty() && !part.exists();
        let missing = Vec::from_iter(path.ancestors().take_while(is_missing));
        self.new_folders.extend(missing.iter().rev().map(PathBuf::from));
        let made = fs::create_dir_all(path)
            .and_then(|()| missing.into_iter().try_for_each(give_to_caller));
        made.map_err(|error| cannot_write(path, error))
    }

    pub fn stream(&mut self, path: &Path, readers: Readers) -> Result<Stream, Failure> {
        self.check_apart(path)?;
        let stream = Stream(Arc::new(Output::open(path, readers)?.into()));
        self.outputs.push(stream.clone());
        let output = stream.lock();
        if let Some(real_path) = &output.real_path {
            if readers == Readers::Owner {
                // Only its owner may set a file's mode, even to what it is.
                let same = output
                    .file
                    .metadata()
                    .and_then(|file| output.file.set_permissions(file.permissions()));
                same.map_err(|error| {
                    cannot_write(path, format_args!("it cannot be made private: {error}"))
                })?;
            }
            let identity = output.file.try_clone().and_then(Handle::from_file);
            self.identities.insert(identity.map_err(|error| cannot_write(path, error))?);
            if output.is_new {
                give_to_caller(real_path).map_err(|error| cannot_write(path, error))?;
            }
        }
        drop(output);
        Ok(stream)
    }

    pub fn document(&mut self, path: &Path) -> Result<Document, Failure> {
        self.stream(path, Readers::Usual).map(Document)
    }

    /// Empties each output, and writes what has waited.
    pub fn commit(mut self) -> Result<(), Failure> {
        // A write may fail, so those that replace nothing come first.
        self.outputs.sort_by_key(|stream| {
            let output = stream.lock();
            (
                output.real_path.is_some() && !output.is_new,
                output.early.as_ref().is_some_and(Vec::is_empty),
            )
        });
        for stream in &self.outputs {
            let mut output = stream.lock();
            output.begin().map_err(|error| write_failed(&output.path, error))?;
        }
        self.outputs.clear();
        self.new_folders.clear();
        Ok(())
    }
}

impl Drop for Claims {
    fn drop(&mut self) {
        for stream in &self.outputs {
            let mut output = stream.lock();
            let is_empty = output.file.metadata().is_ok_and(|file| file.len() == 0);
            if output.is_new && (is_empty || output.early.is_none()) {
                output.remove();
            }
        }
        for folder in self.new_folders.iter().rev() {
            _ = fs::remove_dir(folder);
        }
    }
}

impl Output {
    fn open(path: &Path, readers: Readers) -> Result<Self, Failure> {
        let failed = |error| cannot_write(path, error);
        loop {
            let is_new = !path.exists();
            let file = options(readers).open(path).map_err(failed)?;
            let is_regular = file.metadata().map_err(failed)?.is_file()
                && !DESCRIPTORS.iter().any(|name| path.starts_with(name));
            // Windows has refused a second writer already, and its lock would bar readers. Where a file
            // system has no locks, the file is written without one.
            if is_regular
                && cfg!(unix)
                && matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock))
            {
                return Err(cannot_write(path, IN_USE));
            }
            // The run that had the lock may have removed the file.
            if !is_regular || path.exists() {
                let real_path =
                    is_regular.then(|| path.canonicalize().unwrap_or_else(|_| path.into()));
                let (path, early) = (path.into(), Some(Vec::new()));
                return Ok(Self {
                    file,
                    path,
                    real_path,
                    readers,
                    is_new,
                    early,
                    has_content: false,
                });
            }
        }
    }

    fn begin(&mut self) -> io::Result<()> {
        if self.real_path.is_some() {
            self.file.set_len(0)?;
            if self.readers == Readers::Owner && !self.is_new {
                make_private(&self.file)?;
            }
        }
        let early = self.early.take().unwrap_or_default();
        self.write(&early)
    }

    /// If not even the first write succeeds, the file is removed.
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        if let Some(early) = &mut self.early {
            return early.write_all(bytes);
        }
        let outcome = self.file.write_all(bytes);
        self.has_content |= outcome.is_ok() && !bytes.is_empty();
        if outcome.is_err() && !self.has_content {
            self.remove();
        }
        outcome
    }

    fn remove(&mut self) {
        if let Some(path) = self.real_path.take() {
            _ = fs::remove_file(path).or_else(|_| self.file.set_len(0));
        }
    }
}

impl Stream {
    fn lock(&self) -> MutexGuard<'_, Output> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For a child to write to, after the commit.
    #[cfg(target_os = "linux")]
    pub fn file(&self) -> Result<File, Failure> {
        let output = self.lock();
        output.file.try_clone().map_err(|error| cannot_write(&output.path, error))
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.lock().write(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Document {
    pub fn write(self, text: &str) -> Result<(), Failure> {
        let mut output = self.0.lock();
        output.write(text.as_bytes()).map_err(|error| write_failed(&output.path, error))
    }
}

impl Drop for Document {
    fn drop(&mut self) {
        let mut output = self.0.lock();
        if output.early.is_none() && !output.has_content {
            output.remove();
        }
    }
}

#[cfg(unix)]
fn options(readers: Readers) -> OpenOptions {
    use std::os::unix::fs::OpenOptionsExt;

    let mode = if readers == Readers::Owner { 0o600 } else { 0o666 };
    File::options().append(true).create(true).mode(mode).clone()
}

#[cfg(windows)]
fn options(_: Readers) -> OpenOptions {
    use std::os::windows::fs::OpenOptionsExt;

    const SHARE_READ_AND_DELETE: u32 = 0b101;
    File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .share_mode(SHARE_READ_AND_DELETE)
        .clone()
}

#[cfg(unix)]
fn make_private(file: &File) -> io::Result<()> {
    file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600))
}

/// A file has its folder's access list.
#[cfg(windows)]
fn make_private(_: &File) -> io::Result<()> {
    Ok(())
}

/// Under sudo, what is new belongs to the user who called that.
fn give_to_caller(path: &Path) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if let Some(caller) = crate::live::caller::Caller::of_sudo()? {
        return caller.take_over(path);
    }
    _ = path;
    Ok(())
}
