//! Learning what a paused runtime's timers are up to, which tokio does not tell.
//!
//! Its clock cannot go back, and another host may wake it at any instant. So in general it is advanced a
//! millisecond at a time. A runtime with no timers needs no such ticks, and nor does the only one with any.

use std::future::poll_fn;
use std::sync::{Arc, OnceLock, mpsc};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use tokio::runtime::{self, LocalRuntime};
use tokio::time::Instant;

use super::parking::{Parking, Plan, idle_timer};
use super::unparker::Unparker;

const TICK: Duration = Duration::from_millis(1);

/// Carries out `plan` on an idle runtime, and returns how far its clock went. Timers fire, and their
/// tasks wait for the next turn.
fn advance_by(plan: Plan, tokio: &LocalRuntime, parking: &Parking) -> Duration {
    let (mut plan, mut start) = (Some(plan), None);
    tokio.block_on(poll_fn(|cx| {
        let start = *start.get_or_insert_with(Instant::now);
        match plan.take() {
            Some(plan) => {
                parking.begin(plan, cx.waker());
                Poll::Pending
            }
            None => Poll::Ready(start.elapsed()),
        }
    }))
}

/// Moves the clock to the next timer or towards it, and no further than `most`. Returns how far.
pub(super) fn skip(tokio: &LocalRuntime, parking: &Parking, most: Duration) -> Duration {
    // After a wake-up, tokio passes over one auto-advance.
    let mut attempts = (0..2).map(|_| advance_by(Plan::AutoAdvance(most), tokio, parking));
    attempts.find(|moved| !moved.is_zero()).unwrap_or_default()
}

/// Tells whether the runtime has timers, and if so moves its clock by one tick. `None` if it could not tell.
///
/// A wake-up cancels the next auto-advance, and a park with no timers has none to cancel. So after a wake-up
/// and one park, the next park advances only if there were timers.
pub(super) fn tick_if_timers(tokio: &LocalRuntime, parking: &Parking) -> Option<bool> {
    parking.take_interrupt();
    let _unparker = if keeps_unparks() {
        parking.wake_main();
        None
    } else {
        tokio.block_on(poll_fn(|cx| {
            cx.waker().wake_by_ref();
            Poll::Ready(())
        }));
        Some(Unparker::start(tokio.handle())?)
    };
    let has_moved = !advance_by(Plan::PassThenAutoAdvance(TICK), tokio, parking).is_zero();
    (has_moved || !parking.take_interrupt()).then_some(has_moved)
}

fn paused_runtime() -> Option<(LocalRuntime, Arc<Parking>)> {
    let mut builder = runtime::Builder::new_current_thread();
    let parking = Parking::install(builder.enable_time().start_paused(true));
    Some((builder.build_local(Default::default()).ok()?, parking))
}

/// Whether a wake-up of a runtime that is not parked ends its next park, as it does before tokio 1.55. Then
/// [`tick_if_timers`] needs no other thread, and is cheap.
pub(super) fn keeps_unparks() -> bool {
    static DOES: OnceLock<bool> = OnceLock::new();
    *DOES.get_or_init(|| {
        let Some((tokio, parking)) = paused_runtime() else { return false };
        tokio.block_on(poll_fn(|cx| Poll::Ready(cx.waker().clone()))).wake();
        let moved = advance_by(Plan::AutoAdvance(TICK), &tokio, &parking);
        parking.release();
        moved.is_zero()
    })
}

/// tokio does not promise what [`tick_if_timers`] relies on, so it is tried once on known cases.
pub(super) fn can_see_timers() -> bool {
    static CAN: OnceLock<bool> = OnceLock::new();
    *CAN.get_or_init(|| {
        let Some((tokio, parking)) = paused_runtime() else { return false };
        let parking = &*parking;
        let (done, is_done) = mpsc::channel::<()>();
        let free_if_parked = move || {
            while is_done.recv_timeout(Duration::from_secs(1))
                == Err(mpsc::RecvTimeoutError::Timeout)
            {
                parking.interrupt();
            }
        };
        let answers = thread::scope(|scope| {
            thread::Builder::new().spawn_scoped(scope, free_if_parked).ok()?;
            let _done = done;
            advance_by(Plan::Return, &tokio, parking);
            Some([false, true, true, false].map(|has_timer| {
                let _timer =
                    has_timer.then(|| tokio.block_on(async { Some(idle_timer(TICK * 1000)) }));
                tick_if_timers(&tokio, parking) == Some(has_timer)
            }))
        });
        parking.release();
        answers == Some([true; 4])
    })
}
