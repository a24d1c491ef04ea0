//! Where programs' output goes: to this process's, with the host's name before each line, or to files.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::os::fd::OwnedFd;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::pty::openpty;
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use rustc_hash::FxHashMap;

use crate::live::supervision::Signals;

/// A longer line is broken.
const MAX_LINE: u64 = 64 << 10;
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Output {
    /// By host.
    pub files: FxHashMap<String, File>,
    copiers: Vec<JoinHandle<()>>,
    /// How many of them are writing.
    writing: Arc<AtomicUsize>,
}

impl Output {
    pub fn connect(&mut self, host: &str, command: &mut Command) -> io::Result<()> {
        if let Some(file) = self.files.get(host) {
            command.stdout(file.try_clone()?).stderr(file.try_clone()?);
            return Ok(());
        }
        self.copiers.retain(|copier| !copier.is_finished());
        let prefix = format!("{}: ", host.escape_debug());
        // A program holds its output back unless that goes to a terminal.
        let out = if io::stdout().is_terminal() { terminal().or_else(|_| pipe()) } else { pipe() }?;
        let err = pipe()?;
        command.stdout(out.1).stderr(err.1).envs(["PAGER", "GIT_PAGER"].map(|name| (name, "cat")));
        self.copy(out.0, prefix.clone(), io::stdout())?;
        self.copy(err.0, prefix, io::stderr())
    }

    fn copy(
        &mut self,
        from: OwnedFd,
        prefix: String,
        mut to: impl Write + Send + 'static,
    ) -> io::Result<()> {
        let writing = self.writing.clone();
        let copy = move || {
            let (mut from, mut line) =
                (BufReader::new(File::from(from)), prefix.clone().into_bytes());
            loop {
                // A terminal's end is an error, which may follow part of a line.
                _ = from.by_ref().take(MAX_LINE).read_until(b'\n', &mut line);
                if line.len() == prefix.len() {
                    return;
                }
                line.extend(line.last().filter(|&&last| last != b'\n').map(|_| b'\n'));
                writing.fetch_add(1, Ordering::Relaxed);
                let written = to.write_all(&line);
                writing.fetch_sub(1, Ordering::Relaxed);
                // If nobody reads this, the program finds that out in turn.
                if written.is_err() {
                    return;
                }
                line.truncate(prefix.len());
            }
        };
        self.copiers.push(thread::Builder::new().name("wirepace-output".into()).spawn(copy)?);
        Ok(())
    }

    /// Waits for the last lines of programs that have ended, however slowly they are read, or for a signal.
    /// A process that has left its host may keep its pipe, and is not waited for.
    pub fn finish(&self, signals: &Signals) -> io::Result<()> {
        let mut since = Instant::now();
        while !self.copiers.iter().all(JoinHandle::is_finished)
            && since.elapsed() < PATIENCE
            && signals.next(1_u8)?.is_none()
        {
            since = if self.writing.load(Ordering::Relaxed) > 0 { Instant::now() } else { since };
        }
        Ok(())
    }
}

/// Its reading end and its writing end.
fn pipe() -> io::Result<(OwnedFd, OwnedFd)> {
    io::pipe().map(|(reader, writer)| (reader.into(), writer.into()))
}

/// As [`pipe`].
fn terminal() -> io::Result<(OwnedFd, OwnedFd)> {
    let pair = openpty(None, None)?;
    let mut modes = tcgetattr(&pair.slave)?;
    cfmakeraw(&mut modes);
    tcsetattr(&pair.slave, SetArg::TCSANOW, &modes)?;
    for end in [&pair.master, &pair.slave] {
        fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
    }
    Ok((pair.master, pair.slave))
}
