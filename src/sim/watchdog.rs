//! Noticing, in real time, that model time has stopped. tokio returns from a turn only when all its tasks
//! wait, so a task that keeps yielding can only be interrupted from another thread.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;

use super::directory::HostId;
use super::world::World;
use crate::nodes::Owner;

/// The limit is this many periods. One long computation answers only one alarm, and so is let be.
const STRIKES: u32 = 10;

#[derive(Default)]
pub(super) struct Watchdog {
    /// One more than the host that is having a turn, or 0.
    turn: AtomicUsize,
    is_ringing: AtomicBool,
    /// Alarms that were answered at this instant of model time.
    strikes: AtomicU32,
}

impl Watchdog {
    #[inline]
    pub fn note_turn(&self, host: Option<HostId>) {
        self.turn.store(host.map_or(0, |host| host + 1), Relaxed);
    }

    /// Answers any alarm, and tells whether that was the last one allowed.
    #[inline]
    pub fn has_expired(&self) -> bool {
        self.is_ringing.load(Relaxed)
            && self.is_ringing.swap(false, Relaxed)
            && self.strikes.fetch_add(1, Relaxed) + 1 >= STRIKES
    }

    /// Watches until the sender is dropped.
    pub fn start(world: Arc<World>) -> io::Result<mpsc::Sender<()>> {
        let (alive, dropped) = mpsc::channel();
        let watch = move || {
            let (own, limit) = (&world.watchdog, world.settings.stall_limit);
            let (mut instant, mut unanswered) = (world.now(), 0);
            while dropped.recv_timeout(limit / STRIKES) == Err(mpsc::RecvTimeoutError::Timeout) {
                if std::mem::replace(&mut instant, world.now()) != instant {
                    own.strikes.store(0, Relaxed);
                    continue;
                }
                let Some(host) = own.turn.load(Relaxed).checked_sub(1) else { continue };
                unanswered = if own.is_ringing.swap(true, Relaxed) { unanswered + 1 } else { 0 };
                let directory = world.directory();
                if let Some(parking) = &directory[host].parking.upgrade() {
                    parking.interrupt();
                }
                if unanswered == STRIKES {
                    // Not `eprintln`, which a test harness keeps until the test ends.
                    _ = writeln!(
                        io::stderr(),
                        "note: `{}` has not reached an `await` for {limit:?}, at {instant} of model time, with seed {}",
                        directory[host].name.escape_debug(),
                        world.seed
                    );
                }
            }
        };
        thread::Builder::new().name("wirepace-watchdog".into()).spawn(watch).map(|_| alive)
    }
}
