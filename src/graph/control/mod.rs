//! Reaching a running network from other threads, and recording all that comes from them.

pub(super) mod handle;
pub(super) mod inlet;
#[cfg_attr(not(feature = "scenario"), allow(dead_code, reason = "only a scenario is recorded"))]
pub(super) mod recorder;
pub(super) mod running;
pub(super) mod shared;
