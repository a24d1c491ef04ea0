//! The ways to watch a run. A node that nothing watches pays for none of them.

pub(super) mod callbacks;
pub(super) mod interceptor;
pub(super) mod sampler;
mod steering;
pub(super) mod taps;
pub(super) mod triggers;
