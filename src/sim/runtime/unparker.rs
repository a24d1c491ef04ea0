//! Ending the park of a runtime that has no timers, and would otherwise wait for ever.
//!
//! Only another thread can wake a parked runtime. This one does so by setting a timer that is later than any
//! other, which wakes the runtime if that has none, and is not noticed if it has.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;

use super::parking::idle_timer;
use crate::engine::lock;

const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);
/// Ample for a runtime that has begun to park to look at its timers, and not find ours among them.
const SETTLING: Duration = Duration::from_micros(5);
const RETRY: Duration = Duration::from_millis(1);

/// The runtime, until the park is over, and its count of parks and unparks during that.
type Job = Arc<Mutex<Option<(Handle, u64)>>>;

thread_local! {
    /// `None` if the thread could not be started.
    static HELPER: Option<mpsc::Sender<Job>> = {
        let (jobs, to_do) = mpsc::channel();
        let serve = move || to_do.iter().for_each(unpark);
        thread::Builder::new().name("wirepace-unpark".into()).spawn(serve).ok().map(|_| jobs)
    };
}

/// Watches a runtime's next park, until it is dropped.
pub(super) struct Unparker(Job);

impl Unparker {
    pub fn start(runtime: &Handle) -> Option<Self> {
        let park = runtime.metrics().worker_park_unpark_count(0) + 1;
        let job = Arc::new(Mutex::new(Some((runtime.clone(), park))));
        HELPER.try_with(|helper| helper.as_ref()?.send(job.clone()).ok()).ok()?.map(|()| Self(job))
    }
}

impl Drop for Unparker {
    fn drop(&mut self) {
        lock(&self.0).take();
    }
}

fn unpark(job: Job) {
    let mut due = None;
    loop {
        match &*lock(&job) {
            None => return,
            Some((runtime, park)) if runtime.metrics().worker_park_unpark_count(0) == *park => {
                let now = Instant::now();
                if *due.get_or_insert(now + SETTLING) <= now {
                    let _entered = runtime.enter();
                    drop(idle_timer(CENTURY));
                    due = Some(now + RETRY);
                }
            }
            Some(_) => {}
        }
        thread::yield_now();
    }
}
