//! The `wirepace` command.

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "Rust's runtime changes SIGPIPE before `main`")]
// SAFETY: the function takes no arguments, and needs nothing of the runtime.
#[unsafe(link_section = ".init_array")]
#[used]
static BEFORE_MAIN: extern "C" fn() = wirepace::internal::note_ignored;

fn main() -> std::process::ExitCode {
    wirepace::internal::wirepace()
}
