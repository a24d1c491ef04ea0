//! `spawn_blocking`, and so `tokio::fs`, with model time held still.
//!
//! A blocking thread waits at a gate until its host is idle. Then one runs all that is queued, in order, while
//! the host waits in turn. So results come back in the same order in every run.

use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use tokio::runtime;

use crate::engine::lock;
use crate::sim::directory::HostId;
use crate::sim::world::{Entered, World};

const MAX_THREADS: usize = 64;
/// Tasks that take longer than this part of the stall limit may be waiting for each other or for the host, so
/// then all run at once.
const PATIENCE_DIVISOR: u32 = 10;
const POLL_PERIOD: Duration = Duration::from_micros(200);

thread_local! {
    static ENTERED: RefCell<Option<Entered>> = const { RefCell::new(None) };
}

#[derive(Default)]
pub(super) struct Blocking {
    /// Each ends as soon as it finds no task.
    threads: AtomicUsize,
    gate: Mutex<Gate>,
    change: Condvar,
}

#[derive(Default)]
struct Gate {
    lets_one: bool,
    lets_all: bool,
}

impl Blocking {
    pub fn install(builder: &mut runtime::Builder, world: &Arc<World>, host: HostId) -> Arc<Self> {
        let blocking = Arc::<Self>::default();
        let ([naming, starting, stopping], world) =
            ([(); 3].map(|()| blocking.clone()), Arc::downgrade(world));
        builder.max_blocking_threads(MAX_THREADS).thread_keep_alive(Duration::ZERO);
        // The only hook that is called by the thread that spawns.
        builder.thread_name_fn(move || {
            naming.threads.fetch_add(1, Ordering::SeqCst);
            "wirepace-blocking".into()
        });
        builder.on_thread_start(move || {
            ENTERED.set(world.upgrade().map(|world| world.enter(Some(host))));
            let gate = starting
                .change
                .wait_while(lock(&starting.gate), |gate| !gate.lets_one && !gate.lets_all);
            gate.unwrap_or_else(PoisonError::into_inner).lets_one = false;
        });
        builder.on_thread_stop(move || {
            ENTERED.take();
            stopping.update(|_| _ = stopping.threads.fetch_sub(1, Ordering::SeqCst));
        });
        blocking
    }

    fn update(&self, change: impl FnOnce(&mut Gate)) {
        change(&mut lock(&self.gate));
        self.change.notify_all();
    }

    pub fn is_busy(&self) -> bool {
        self.threads.load(Ordering::SeqCst) > 0
    }

    /// Lets the tasks run, and waits for them a while. Returns false if that has just cost them their order.
    pub fn let_run(&self, stall_limit: Duration) -> bool {
        let mut gate = lock(&self.gate);
        while let before @ 1.. = self.threads.load(Ordering::SeqCst) {
            gate.lets_one = true;
            self.change.notify_all();
            let patience = if gate.lets_all { POLL_PERIOD } else { stall_limit / PATIENCE_DIVISOR };
            let goes_on = |_: &mut Gate| self.threads.load(Ordering::SeqCst) >= before;
            let waited = self.change.wait_timeout_while(gate, patience, goes_on);
            let (next, outcome) = waited.unwrap_or_else(PoisonError::into_inner);
            gate = next;
            if outcome.timed_out() {
                self.change.notify_all();
                return std::mem::replace(&mut gate.lets_all, true);
            }
        }
        true
    }

    /// For a runtime that is shutting down.
    pub fn open(&self) {
        self.update(|gate| gate.lets_all = true);
    }
}
