//! The exact mode: what std's clocks, timed waits and entropy give on a thread while a host runs on it.

use std::cell::RefCell;
use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use crate::engine::Rng;
use crate::units::Time;

#[cfg(all(
    target_os = "linux",
    target_env = "gnu",
    target_pointer_width = "64",
    not(target_feature = "crt-static")
))]
pub mod system;

#[cfg(not(all(
    target_os = "linux",
    target_env = "gnu",
    target_pointer_width = "64",
    not(target_feature = "crt-static")
)))]
#[path = "unsupported.rs"]
pub mod system;

/// After so many readings in one turn, a program is taken to be spinning on the clock.
const MAX_READINGS: u64 = 50_000_000;

/// Turns on the exact mode for all simulations of a binary. Write it once, outside any function.
///
/// ```
/// wirepace::sim::exact_time!();
/// # fn main() {}
/// ```
///
/// While a program runs, `std::time::Instant` and `SystemTime` then follow model time, `HashMap` and
/// `getrandom` follow the seed, and a host that waits costs nothing. A socket of tokio's is refused before
/// it reaches the real network. For that it defines libc's `clock_gettime`, `getrandom`, `syscall`, `socket`,
/// `connect` and `getaddrinfo`. Other threads and other clocks get the real functions.
///
/// It needs 64-bit Linux with a dynamic glibc. Elsewhere it does nothing, and [`is_exact`] is false.
#[doc(hidden)]
#[macro_export]
macro_rules! __exact_time {
    () => {
        $crate::__replace_libc!();
    };
}

thread_local! {
    static VIEW: RefCell<Option<View>> = const { RefCell::new(None) };
}

/// What a host sees of the system.
pub(super) struct View {
    monotonic: Duration,
    date: Duration,
    pub entropy: Rng,
    /// tokio is about to wait for its next timer.
    is_parking: bool,
    parked_for: Option<Duration>,
    /// Added to the next reading alone.
    jump: Duration,
    readings: u64,
    /// The program has waited for the clock without awaiting, and the clock was moved to free it.
    pub has_stalled: bool,
}

/// Whether this binary has [`exact_time!`](super::exact_time), on a system where that works.
pub fn is_exact() -> bool {
    static IS_EXACT: OnceLock<bool> = OnceLock::new();
    let view = || View::new(Duration::ZERO, Time::ZERO, Rng::new(0));
    *IS_EXACT.get_or_init(|| view().show(SystemTime::now).0 == SystemTime::UNIX_EPOCH)
}

impl View {
    pub fn new(epoch: Duration, now: Time, entropy: Rng) -> Self {
        // Near the real clock, so that an `Instant` from outside a host is not far off.
        static ORIGIN: OnceLock<u64> = OnceLock::new();
        let origin = *ORIGIN.get_or_init(|| system::uptime().as_secs() + 1);
        Self {
            monotonic: Duration::from_secs(origin) + now.into(),
            date: epoch + now.into(),
            entropy,
            is_parking: false,
            parked_for: None,
            jump: Duration::ZERO,
            readings: 0,
            has_stalled: false,
        }
    }

    /// `work` must not panic.
    pub fn show<T>(self, work: impl FnOnce() -> T) -> (T, Self) {
        let outer = VIEW.replace(Some(self));
        let result = work();
        (result, VIEW.replace(outer).expect("it was put there above"))
    }

    /// `None` where no host is running. A signal handler that interrupts this gets that too.
    #[inline]
    fn with<T>(work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        VIEW.with(|view| view.try_borrow_mut().ok()?.as_mut().map(work))
    }

    /// Has the next timed wait return at once.
    pub fn begin_park() {
        Self::with(|view| view.is_parking = true);
    }

    /// How long tokio meant to wait, if it got that far.
    pub fn end_park() -> Option<Duration> {
        Self::with(|view| {
            view.is_parking = false;
            view.parked_for.take()
        })?
    }
}

/// What the replaced functions ask.
#[allow(dead_code, reason = "not on every system")]
impl View {
    fn read(&mut self, is_date: bool) -> Duration {
        self.readings += 1;
        if self.readings > MAX_READINGS {
            self.free_from_wait(Duration::from_millis(1));
        }
        if is_date { self.date } else { self.monotonic + std::mem::take(&mut self.jump) }
    }

    /// Returns whether the wait is tokio's, and is to be skipped. A caller with a relative timeout
    /// (parking_lot) checks the clock next, and must find that it is over.
    fn skips_wait(&mut self, timeout: Duration, is_relative: bool) -> bool {
        let is_parking = std::mem::take(&mut self.is_parking);
        if is_parking {
            self.parked_for = Some(timeout);
            self.jump = if is_relative { timeout } else { Duration::ZERO };
        }
        is_parking
    }

    fn free_from_wait(&mut self, time: Duration) {
        (self.monotonic, self.date, self.has_stalled) =
            (self.monotonic + time, self.date + time, true);
    }
}
