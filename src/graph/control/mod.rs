//! Reaching a running network from other threads, and recording all that comes from them.

pub(super) mod handle;
pub(super) mod inlet;
pub(super) mod recorder;
pub(super) mod running;
pub(super) mod shared;
