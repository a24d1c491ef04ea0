//! The signals that this process was started with ignored, as under `nohup`.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::sync::LazyLock;

/// A bit for each of the standard signals.
static IGNORED_AT_START: LazyLock<u32> = LazyLock::new(|| {
    (1..32).filter(|&signal| is_ignored(signal)).fold(0, |set, signal| set | 1 << signal)
});

/// Notes which signals are ignored now. Only a call before `main` sees SIGPIPE as it was inherited,
/// since Rust's runtime then ignores it.
pub extern "C" fn note_ignored() {
    LazyLock::force(&IGNORED_AT_START);
}

/// Whether `signal` was ignored when the process started.
pub fn was_ignored(signal: c_int) -> bool {
    (1..32).contains(&signal) && *IGNORED_AT_START & 1 << signal != 0
}

/// While SIGCHLD is ignored, the kernel reaps children and their exit status is lost.
pub fn keep_exit_statuses() {
    if was_ignored(libc::SIGCHLD) {
        set_ignored(libc::SIGCHLD, false);
    }
}

/// Makes `signal` ignored, or gives it its default action. It is async-signal-safe.
pub(super) fn set_ignored(signal: c_int, is_ignored: bool) {
    #[allow(unsafe_code, reason = "std cannot set a signal's disposition")]
    // SAFETY: neither disposition runs code in this process.
    unsafe {
        libc::signal(signal, if is_ignored { libc::SIG_IGN } else { libc::SIG_DFL })
    };
}

fn is_ignored(signal: c_int) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    #[allow(unsafe_code, reason = "std cannot read a signal's disposition")]
    // SAFETY: with no new action the call only fills `action`, which is also valid as zeros.
    unsafe {
        libc::sigaction(signal, std::ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}
