//! SWI-Prolog as a child process: terms go in, and lines of JSON come out.

use std::fmt::{self, Write as _};
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use crate::settings::Value;

const PRELUDE: &str = include_str!("prelude.pl");
const BOOT: &str = "prompt(_, ''), read(Text), open_string(Text, In), load_files(wirepace, [stream(In)]), wirepace:serve";
const MAX_LINE_BYTES: u64 = 64 << 20;
/// For a goal that waits. One that computes meets the prelude's limit on inferences first.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Process {
    child: Child,
    terms: Sender<String>,
    lines: Receiver<Vec<u8>>,
}

impl Process {
    pub fn start() -> Result<Self, String> {
        let mut command = Command::new("swipl");
        command.args([
            "--quiet",
            "--no-tty",
            "--no-signals",
            "--no-packs",
            "-f",
            "none",
            "-g",
            BOOT,
            "-t",
            "halt",
        ]);
        // Ctrl-C is for the run, which then ends with its report.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = spawned.map_err(|error| match error.kind() {
            ErrorKind::NotFound => {
                "a script needs SWI-Prolog, and `swipl` is not on the PATH; on Debian, install swi-prolog-nox".into()
            }
            _ => format!("cannot start `swipl`: {error}"),
        })?;
        let (mut input, output) =
            child.stdin.take().zip(child.stdout.take()).ok_or("`swipl` has no pipes")?;
        let ((terms, to_send), (received, lines)) =
            (mpsc::channel::<String>(), mpsc::sync_channel(1));
        let process = Self { child, terms, lines };
        // The pipes are on a thread of their own, so that no script can block the run for good.
        let converse = move || {
            let mut output = BufReader::new(output);
            for term in to_send {
                let mut line = Vec::new();
                input.write_all(term.as_bytes()).ok()?;
                output
                    .by_ref()
                    .take(MAX_LINE_BYTES)
                    .read_until(b'\n', &mut line)
                    .ok()
                    .filter(|&n| n > 0)?;
                received.send(line).ok()?;
            }
            Some(())
        };
        let spawned = thread::Builder::new().name("wirepace-prolog".into()).spawn(converse);
        spawned.map_err(|error| format!("cannot start a thread: {error}"))?;
        process.ask(Quoted('"', PRELUDE), Instant::now() + PATIENCE)?;
        Ok(process)
    }

    /// Sends a term, and returns the list that answers it.
    pub fn ask(&self, term: impl fmt::Display, deadline: Instant) -> Result<Vec<Value>, String> {
        _ = self.terms.send(format!("{term}.\n"));
        let line =
            self.lines.recv_timeout(deadline - Instant::now()).map_err(|error| match error {
                RecvTimeoutError::Timeout => format!("the script gave no answer in {PATIENCE:?}"),
                RecvTimeoutError::Disconnected => {
                    "SWI-Prolog has ended; does the script call `halt`?".into()
                }
            })?;
        serde_json::from_slice(&line).map_err(|_| {
            let start = String::from_utf8_lossy(&line[..line.len().min(100)]);
            format!("SWI-Prolog wrote {:?}, which is no answer", start.trim_end())
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// Text as an atom or a string, by its quote. Whatever it holds, it stays text.
pub(super) struct Quoted<'a>(pub char, pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char(self.0)?;
        for character in self.1.chars() {
            match character {
                ' '..='~' if character != self.0 && character != '\\' => f.write_char(character)?,
                _ => write!(f, "\\x{:x}\\", u32::from(character))?,
            }
        }
        f.write_char(self.0)
    }
}

pub(super) fn atom(text: &str) -> Quoted<'_> {
    Quoted('\'', text)
}

/// A whole number as an integer, so that `Value == 5` does what it seems to.
pub(super) fn number(value: f64) -> String {
    if value.fract() == 0.0 { format!("{value:.0}") } else { format!("{value}") }
}

pub(super) fn list<T: fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    format!("[{}]", items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(","))
}
