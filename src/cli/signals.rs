//! Ending a command on SIGINT, SIGTERM or SIGHUP, unless it was started with that signal ignored.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use crate::{Handle, Time};

use crate::cli::console::warn;
use crate::cli::failure::Failure;

static SIGNALLED: AtomicBool = AtomicBool::new(false);

pub fn is_signalled() -> bool {
    SIGNALLED.load(Ordering::Relaxed)
}

/// The first signal ends the run with its report. A second gives up on that.
pub fn stop_on_signal(handle: Handle) -> Result<(), Failure> {
    static RUNNING: Mutex<Option<Handle>> = Mutex::new(None);
    let running = || RUNNING.lock().unwrap_or_else(PoisonError::into_inner);
    let stop = move || {
        if SIGNALLED.swap(true, Ordering::Relaxed) {
            // `timeout` and some shells signal twice at once, so the report gets a moment.
            std::thread::sleep(Duration::from_secs(2));
            std::process::exit(1);
        }
        running().iter().for_each(Handle::stop);
    };
    if running().replace(handle).is_some() {
        return Ok(());
    }
    on_signal(stop)
}

/// For a run that had an end of its own, so that its figures do not pass for the whole run's.
pub fn warn_if_interrupted(reached: Time) {
    if is_signalled() {
        let reached = reached.rounded(6);
        warn(format_args!("Interrupted by a signal: the results end at {reached} of model time"));
    }
}

pub fn on_signal(handler: impl FnMut() + Send + 'static) -> Result<(), Failure> {
    install(handler).map_err(|e| Failure::while_running(format!("cannot catch signals: {e}")))
}

#[cfg(unix)]
fn install(mut handler: impl FnMut() + Send + 'static) -> std::io::Result<()> {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

    let heeded = [SIGINT, SIGTERM, SIGHUP].into_iter();
    let heeded = heeded.filter(|&signal| !crate::live::signals::was_ignored(signal));
    let mut signals = signal_hook::iterator::Signals::new(heeded)?;
    let thread = std::thread::Builder::new().name("wirepace-signals".into());
    thread.spawn(move || signals.forever().for_each(|_| handler())).map(drop)
}

#[cfg(windows)]
fn install(handler: impl FnMut() + Send + 'static) -> Result<(), ctrlc::Error> {
    ctrlc::set_handler(handler)
}
