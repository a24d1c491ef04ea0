//! Telling from outside when a program has started up.

use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::live::socket_table::count_sockets;

const MAX_WAIT: Duration = Duration::from_secs(1);
/// For one that has opened a socket and stays busy, as a client does.
const MAX_BUSY: Duration = Duration::from_millis(50);
const SAMPLE: Duration = Duration::from_millis(1);
const QUIET_SAMPLES: u32 = 3;

pub(super) fn sockets(process: u32) -> [u64; 2] {
    count_sockets(&process.to_string())
}

/// Whether any thread of `process` or of its descendants is running or waits for a disk.
fn is_busy(process: u32) -> bool {
    fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten().any(|thread| {
        let [status, children] = ["stat", "children"]
            .map(|name| fs::read_to_string(thread.path().join(name)).unwrap_or_default());
        status.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with(['R', 'D']))
            || children.split_whitespace().filter_map(|child| child.parse().ok()).any(is_busy)
    })
}

/// Waits until these processes are all asleep, or have had a new socket for a while. Each comes with its
/// [`sockets`] at its start.
pub(super) fn wait(processes: &[(u32, [u64; 2])]) {
    let (start, mut quiet, mut opened) = (Instant::now(), 0, None);
    while quiet < QUIET_SAMPLES
        && start.elapsed() < MAX_WAIT
        && opened.is_none_or(|at: Instant| at.elapsed() < MAX_BUSY)
    {
        thread::sleep(SAMPLE);
        let busy = Vec::from_iter(processes.iter().filter(|&&(process, _)| is_busy(process)));
        quiet = if busy.is_empty() { quiet + 1 } else { 0 };
        if !busy.is_empty() && busy.iter().all(|&&(process, before)| sockets(process) != before) {
            opened.get_or_insert_with(Instant::now);
        }
    }
}
