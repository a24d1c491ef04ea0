//! The one door through which other threads reach a running model.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

const MAX_INPUTS: usize = 65_536;
const MAX_INPUT_BYTES: usize = 32 << 20;
const MAX_CONTROLS: usize = 1024;

/// Asks something of the loop itself, or of the model between two events.
pub(crate) enum Control<R> {
    Pause,
    Resume,
    /// Runs this many events, stays paused, and then serves the request.
    Step(u64, R),
    Serve(R),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Refusal {
    Full,
    Closed,
}

/// Inputs wait for the model to reach the instant they came in. Controls do not, so they are
/// answered even by a run that is far behind.
pub(crate) struct Inbox<I, R> {
    state: Mutex<State<I, R>>,
    bell: Condvar,
    /// Lets the loop look for inputs and controls without taking the lock.
    has_inputs: AtomicBool,
    has_controls: AtomicBool,
}

struct State<I, R> {
    inputs: VecDeque<(Instant, I)>,
    input_bytes: usize,
    controls: VecDeque<Control<R>>,
    stop: bool,
    sleeping: bool,
    closed: bool,
}

impl<I, R> Inbox<I, R> {
    pub fn new() -> Self {
        let state = State {
            inputs: VecDeque::new(),
            input_bytes: 0,
            controls: VecDeque::new(),
            stop: false,
            sleeping: false,
            closed: false,
        };
        Self {
            state: Mutex::new(state),
            bell: Condvar::new(),
            has_inputs: AtomicBool::new(false),
            has_controls: AtomicBool::new(false),
        }
    }

    pub fn post_input(&self, came: Instant, input: I, bytes: usize) -> Result<(), Refusal> {
        let mut state = self.open_state()?;
        if state.inputs.len() >= MAX_INPUTS || state.input_bytes >= MAX_INPUT_BYTES {
            return Err(Refusal::Full);
        }
        state.input_bytes += bytes;
        state.inputs.push_back((came, input));
        self.ring(state, &self.has_inputs);
        Ok(())
    }

    pub fn post_control(&self, control: Control<R>) -> Result<(), Refusal> {
        let mut state = self.open_state()?;
        if state.controls.len() >= MAX_CONTROLS {
            return Err(Refusal::Full);
        }
        state.controls.push_back(control);
        self.ring(state, &self.has_controls);
        Ok(())
    }

    /// A flag and not a message, so that a full inbox cannot refuse it.
    pub fn post_stop(&self) {
        let mut state = self.state();
        state.stop = true;
        self.ring(state, &self.has_controls);
    }

    /// Refuses all further posts, and lets go of those that wait.
    pub fn close(&self) {
        let mut state = self.state();
        state.closed = true;
        let waiting = (std::mem::take(&mut state.inputs), std::mem::take(&mut state.controls));
        drop(state);
        drop(waiting);
    }

    #[inline]
    pub(super) fn has_controls(&self) -> bool {
        self.has_controls.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn has_inputs(&self) -> bool {
        self.has_inputs.load(Ordering::Relaxed)
    }

    /// Swaps the waiting inputs into `empty`.
    pub(super) fn take_inputs(&self, empty: &mut VecDeque<(Instant, I)>) {
        let mut state = self.state();
        self.has_inputs.store(false, Ordering::Relaxed);
        state.input_bytes = 0;
        std::mem::swap(&mut state.inputs, empty);
    }

    /// Puts back inputs that a run ended before reaching, for the next run.
    pub(super) fn return_inputs(&self, mut inputs: VecDeque<(Instant, I)>) {
        let mut state = self.state();
        inputs.append(&mut state.inputs);
        self.has_inputs.store(!inputs.is_empty(), Ordering::Relaxed);
        state.inputs = inputs;
    }

    pub(super) fn take_control(&self) -> Option<Control<R>> {
        let mut state = self.state();
        let control = state.controls.pop_front();
        self.has_controls.store(state.stop || !state.controls.is_empty(), Ordering::Relaxed);
        control
    }

    pub(super) fn waiting_controls(&self) -> usize {
        self.state().controls.len()
    }

    pub(super) fn must_stop(&self) -> bool {
        self.has_controls() && self.state().stop
    }

    pub(super) fn take_stop(&self) -> bool {
        let mut state = self.state();
        self.has_controls.store(!state.controls.is_empty(), Ordering::Relaxed);
        std::mem::take(&mut state.stop)
    }

    /// Waits until `deadline` to within a microsecond, or until something is posted.
    pub(super) fn spin(&self, deadline: Instant) {
        while !self.has_post() && Instant::now() < deadline {
            std::hint::spin_loop();
        }
    }

    /// Sleeps until `deadline` or a little after, or until something is posted.
    pub(super) fn sleep(&self, deadline: Instant) {
        let Some(timeout) = deadline.checked_duration_since(Instant::now()) else { return };
        let mut state = self.state();
        state.sleeping = true;
        let woken = self.bell.wait_timeout_while(state, timeout, |_| !self.has_post());
        woken.unwrap_or_else(PoisonError::into_inner).0.sleeping = false;
    }

    fn has_post(&self) -> bool {
        self.has_inputs() || self.has_controls()
    }

    fn ring(&self, mut state: MutexGuard<'_, State<I, R>>, flag: &AtomicBool) {
        flag.store(true, Ordering::Relaxed);
        let sleeping = std::mem::take(&mut state.sleeping);
        drop(state);
        if sleeping {
            self.bell.notify_one();
        }
    }

    fn state(&self) -> MutexGuard<'_, State<I, R>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn open_state(&self) -> Result<MutexGuard<'_, State<I, R>>, Refusal> {
        Some(self.state()).filter(|state| !state.closed).ok_or(Refusal::Closed)
    }
}
