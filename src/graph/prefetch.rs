//! Fetching what a bucket's events will touch, all at once as the bucket opens.
//!
//! In a large network each event would otherwise wait for memory several times in a row.

use super::Node;
use super::core::Port;
use super::schedule::{Event, Timer};
use super::wires::Wires;
use crate::engine::Timers;
use crate::units::Time;

/// Fewer nodes than this stay in the cache by themselves.
const MANY_NODES: usize = 1000;
const CACHE_LINE: usize = 64;

#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    branches::prefetch_read_data::<T, 0>(address);
}

/// The second pass reads what the first has fetched.
pub(super) fn prefetch_bucket(
    events: &[(Time, u32)],
    wires: &Wires,
    timers: &Timers<Timer>,
    ports: &[Port],
    nodes: &[Box<dyn Node>],
) {
    let events = || events.iter().map(|&(_, number)| Event::from(number));
    for event in events() {
        if let Event::Hop(slot) = event {
            wires.prefetch(slot);
        }
    }
    if nodes.len() < MANY_NODES {
        return;
    }
    for event in events() {
        let node = match event {
            Event::Hop(slot) => wires.hop(slot).to.index(),
            Event::Timer(slot) => timers.work(slot).node.index(),
        };
        // A chain's nodes are usually numbered in a row, so a packet tends to meet the neighbours.
        let port = ports.as_ptr().wrapping_add(node);
        prefetch_lines(port.wrapping_sub(1), 3);
        for (node, lines) in nodes.iter().skip(node).zip([3, 2]) {
            prefetch_lines(std::ptr::from_ref(&**node), lines);
        }
    }
}

#[inline(always)]
fn prefetch_lines<T: ?Sized>(start: *const T, lines: usize) {
    (0..lines).for_each(|line| prefetch(start.cast::<u8>().wrapping_add(line * CACHE_LINE)));
}
