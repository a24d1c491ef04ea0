//! Seeing a spawned task's panic, which tokio catches and tells only to whoever joins the task.

use std::any::Any;
use std::panic;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::world::World;
use crate::engine::lock;

pub(super) const USED_CLOCK_CONTROL: &str =
    "used tokio's `pause`, `resume` or `advance`, but its clock is the model's";

pub(super) const USED_REAL_IO: &str = "used a real socket, process or signal, which cannot run in model time; \
    the sockets of `wirepace::sim::net` can";

static IS_HOOKED: AtomicBool = AtomicBool::new(false);

/// Lives in the hook, and so is dropped if another takes its place without calling it.
struct Presence;

impl Drop for Presence {
    fn drop(&mut self) {
        IS_HOOKED.store(false, Ordering::Relaxed);
    }
}

/// Puts a panic hook in front of the present one, unless that has been done.
pub(super) fn watch() {
    static INSTALLING: Mutex<()> = Mutex::new(());
    if IS_HOOKED.load(Ordering::Acquire) {
        return;
    }
    let _alone = lock(&INSTALLING);
    if std::thread::panicking() || IS_HOOKED.load(Ordering::Acquire) {
        return;
    }
    let (previous, presence) = (panic::take_hook(), Presence);
    panic::set_hook(Box::new(move |info| {
        let _held = &presence;
        // A program's own future is no task, and its panic is caught where it is polled.
        if let Some((world, host)) = World::current()
            && tokio::task::try_id().is_some()
            && !world.settings.allows_task_panics
        {
            world.fail(Some(host), describe("a task", info.payload()));
        }
        previous(info);
    }));
    IS_HOOKED.store(true, Ordering::Release);
}

pub(super) fn describe(who: &str, payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<&str>().copied();
    match text.or(payload.downcast_ref::<String>().map(String::as_str)) {
        Some(text) if text.contains("IO is disabled") => format!("{who} {USED_REAL_IO}"),
        Some("time is already frozen" | "time is not frozen") => {
            format!("{who} {USED_CLOCK_CONTROL}")
        }
        Some(text) => format!("{who} panicked: {text}"),
        None => format!("{who} panicked"),
    }
}
