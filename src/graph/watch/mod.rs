//! The ways to watch a run. A node that nothing watches pays for none of them.
//!
//! - `listeners` hear of transfers, deliveries and drops, and change nothing.
//! - The `interceptor` is steering. It sees a packet before a hop and may change it, and `triggers`
//!   call it between events.
//! - A `sampler` reads the whole network at chosen times, for a series or the page's charts.

pub(super) mod callbacks;
pub(super) mod interceptor;
pub(super) mod listeners;
pub(super) mod sampler;
mod steering;
pub(super) mod triggers;
