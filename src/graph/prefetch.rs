//! Fetching what a bucket's events will touch, all at once as the bucket opens.
//!
//! In a large network each event would otherwise wait for memory several times in a row.

use super::core::Port;
use super::schedule::Event;
use super::wires::Wires;
use super::{Node, NodeId};
use crate::engine::Loaded;

/// Fewer nodes than this stay in the cache by themselves.
const MANY_NODES: usize = 1000;
const CACHE_LINE: usize = 64;

#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    branches::prefetch_read_data::<T, 0>(address);
}

/// Each pass reads what the one before has fetched.
pub(super) fn prefetch_bucket(
    events: &Loaded<u32>,
    wires: &Wires,
    ports: &[Port],
    nodes: &[Box<dyn Node>],
) {
    let hops = || {
        events.iter().filter_map(|number| match Event::from(number) {
            Event::Hop(slot) => Some(slot),
            Event::Timer(_) => None,
        })
    };
    hops().for_each(|slot| wires.prefetch(slot));
    if nodes.len() < MANY_NODES {
        return;
    }
    let fetch_state = |node: NodeId| {
        let state = std::ptr::from_ref(&*nodes[node.index()]).cast::<u8>();
        (0..3).for_each(|line| prefetch(state.wrapping_add(line * CACHE_LINE)));
    };
    for hop in hops().map(|slot| wires.hop(slot)) {
        prefetch(&ports[hop.from.index()]);
        prefetch(&ports[hop.to.index()]);
        prefetch(&nodes[hop.to.index()]);
    }
    for hop in hops().map(|slot| wires.hop(slot)) {
        fetch_state(hop.to);
        if let Some(next) = ports[hop.to.index()].first_output.known() {
            prefetch(&ports[next.index()]);
            fetch_state(next);
        }
    }
}
