//! The one queue through which other threads reach a running model.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::lock;
use crate::units::Time;

const MAX_INPUTS: usize = 65_536;
const MAX_INPUT_BYTES: usize = 32 << 20;
const MAX_CONTROLS: usize = 1024;

/// Asks something of the loop itself, or of the model between two events.
pub(crate) enum Control<R> {
    Pause,
    Resume,
    Speed(Option<f64>),
    /// Runs this many events, stays paused, and then serves the request.
    Step(u64, R),
    Serve(R),
}

pub(super) enum Post<I, R> {
    Input(I),
    Control(Control<R>),
}

/// Posts in the order they were made, each with the instant that it came.
pub(super) type Mail<I, R> = VecDeque<(Instant, Post<I, R>)>;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Refusal {
    Full,
    Closed,
}

/// Inputs and controls have limits of their own, so that a flood of packets locks no one out.
pub(crate) struct Inbox<I, R> {
    state: Mutex<State<I, R>>,
    bell: Condvar,
    // These let the loop look without taking the lock.
    /// Mail waits, or a stop.
    has_news: AtomicBool,
    must_stop: AtomicBool,
    /// Controls posted and not yet obeyed, whether here or with the loop.
    controls: AtomicUsize,
    lag_millis: AtomicU64,
}

struct State<I, R> {
    mail: Mail<I, R>,
    input_bytes: usize,
    sleeping: bool,
    closed: bool,
}

impl<I, R> Inbox<I, R> {
    pub fn new() -> Self {
        let state = State { mail: Mail::new(), input_bytes: 0, sleeping: false, closed: false };
        Self {
            state: Mutex::new(state),
            bell: Condvar::new(),
            has_news: AtomicBool::new(false),
            must_stop: AtomicBool::new(false),
            controls: AtomicUsize::new(0),
            lag_millis: AtomicU64::new(0),
        }
    }

    /// `weigh` gives an input's bytes, or `None` if it must not be refused. Returns how many were.
    pub fn post_inputs(
        &self,
        inputs: impl Iterator<Item = (Instant, I)>,
        weigh: impl Fn(&I) -> Option<usize>,
    ) -> Result<u64, Refusal> {
        let (mut state, mut refused) = (self.open_state()?, 0);
        for (came, input) in inputs {
            let bytes = weigh(&input);
            if bytes.is_some()
                && (state.mail.len() >= MAX_INPUTS || state.input_bytes >= MAX_INPUT_BYTES)
            {
                refused += 1;
            } else {
                state.input_bytes += bytes.unwrap_or(0);
                state.mail.push_back((came, Post::Input(input)));
            }
        }
        self.ring(state);
        Ok(refused)
    }

    pub fn post_control(&self, control: Control<R>) -> Result<(), Refusal> {
        let mut state = self.open_state()?;
        if self.controls.load(Ordering::Relaxed) >= MAX_CONTROLS {
            return Err(Refusal::Full);
        }
        self.controls.fetch_add(1, Ordering::Relaxed);
        state.mail.push_back((Instant::now(), Post::Control(control)));
        self.ring(state);
        Ok(())
    }

    /// A flag and not a post, so that nothing can refuse it or hold it up.
    pub fn post_stop(&self) {
        let state = self.state();
        self.must_stop.store(true, Ordering::Relaxed);
        self.ring(state);
    }

    /// Refuses all further posts, and lets go of those that wait.
    pub fn close(&self) {
        self.state().closed = true;
        self.take_mail(&mut Mail::new());
    }

    #[inline]
    pub(super) fn has_news(&self) -> bool {
        self.has_news.load(Ordering::Relaxed)
    }

    pub(super) fn news(&self) -> &AtomicBool {
        &self.has_news
    }

    #[inline]
    pub fn must_stop(&self) -> bool {
        self.must_stop.load(Ordering::Relaxed)
    }

    /// The stop has ended a run, and must not end the next.
    pub(super) fn clear_stop(&self) {
        self.must_stop.store(false, Ordering::Relaxed);
    }

    pub(super) fn has_controls(&self) -> bool {
        self.controls.load(Ordering::Relaxed) > 0
    }

    pub(super) fn count_obeyed(&self) {
        self.controls.fetch_sub(1, Ordering::Relaxed);
    }

    /// Swaps the waiting mail into `empty`.
    pub(super) fn take_mail(&self, empty: &mut Mail<I, R>) {
        let mut state = self.state();
        self.has_news.store(self.must_stop(), Ordering::Relaxed);
        state.input_bytes = 0;
        std::mem::swap(&mut state.mail, empty);
    }

    /// Takes the oldest control out of turn: from `taken`, or else from the mail still here.
    pub(super) fn take_first_control(&self, taken: &mut Mail<I, R>) -> Option<Post<I, R>> {
        let first = |mail: &mut Mail<I, R>| {
            let index = mail.iter().position(|(_, post)| matches!(post, Post::Control(_)))?;
            mail.remove(index).map(|(_, post)| post)
        };
        first(taken).or_else(|| first(&mut self.state().mail))
    }

    /// Spins until `deadline` and returns the clock's last reading, unless there is news first.
    /// It gives no spin-loop hint, which a hypervisor may take as its cue to run another guest.
    pub(super) fn spin(&self, deadline: Instant) -> Option<Instant> {
        let readings = std::iter::repeat_with(Instant::now);
        readings.take_while(|_| !self.has_news()).find(|&now| now >= deadline)
    }

    /// Sleeps until `deadline` or a little after, or until there is news. Returns how long after, if it ran its course.
    pub(super) fn sleep(&self, deadline: Instant) -> Option<Duration> {
        let timeout = deadline.checked_duration_since(Instant::now())?;
        let mut state = self.state();
        state.sleeping = true;
        let woken = self.bell.wait_timeout_while(state, timeout, |_| !self.has_news());
        let (mut state, outcome) = woken.unwrap_or_else(PoisonError::into_inner);
        state.sleeping = false;
        outcome.timed_out().then(|| deadline.elapsed())
    }

    #[inline]
    pub(super) fn note_lag(&self, lag: Time) {
        // Other threads read it, so it is written seldom.
        let millis = lag.as_nanos() / 1_000_000;
        if self.lag_millis.load(Ordering::Relaxed) != millis {
            self.lag_millis.store(millis, Ordering::Relaxed);
        }
    }

    /// How far a paced run is behind the wall clock, in whole milliseconds.
    pub fn lag(&self) -> Duration {
        Duration::from_millis(self.lag_millis.load(Ordering::Relaxed))
    }

    fn ring(&self, mut state: MutexGuard<'_, State<I, R>>) {
        self.has_news.store(true, Ordering::Relaxed);
        let sleeping = std::mem::take(&mut state.sleeping);
        drop(state);
        if sleeping {
            self.bell.notify_one();
        }
    }

    fn state(&self) -> MutexGuard<'_, State<I, R>> {
        lock(&self.state)
    }

    fn open_state(&self) -> Result<MutexGuard<'_, State<I, R>>, Refusal> {
        Some(self.state()).filter(|state| !state.closed).ok_or(Refusal::Closed)
    }
}
