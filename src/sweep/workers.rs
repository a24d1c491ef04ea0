//! Numbered tasks, on several threads.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

/// As much as a main thread has, so that what runs alone runs in a sweep.
const STACK_BYTES: usize = 8 << 20;

/// Does `task` for each number below `count`. After an error no more are begun, and that of the
/// lowest number is returned, which is the same whatever the threads did.
pub(super) fn for_each<E: Send>(
    count: u64,
    threads: usize,
    task: impl Fn(u64) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let next = AtomicU64::new(0);
    let work = || {
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let mut outcomes = numbers.take_while(|&number| number < count).map(|n| (n, task(n)));
        let failure = outcomes.find_map(|(number, outcome)| Some((number, outcome.err()?)));
        next.fetch_max(count, Ordering::Relaxed);
        failure
    };
    let first = thread::scope(|scope| {
        // This thread works too, so the tasks get done even if no other can be had.
        let spawn =
            |_| thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).ok();
        let others: Vec<_> = (1..count.min(threads as u64)).map_while(spawn).collect();
        let joined = others
            .into_iter()
            .map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        [work()].into_iter().chain(joined).flatten().min_by_key(|&(number, _)| number)
    });
    first.map_or(Ok(()), |(_, error)| Err(error))
}
