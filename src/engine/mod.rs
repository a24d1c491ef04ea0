//! Clocks, random streams and the event queue's tuning.
//!
//! A [`Clock`] says whether a network runs as fast as possible or is paced to the wall clock; the result
//! is the same. An [`Rng`] is a seeded stream, and a generator of the [`rand`] crate. [`QueueTuning`]
//! changes only speed.

mod clock;
mod driver;
mod inbox;
pub(crate) mod large_table;
pub(crate) mod queue;
mod random;
mod shared_fn;
mod sync;
mod timers;
mod timing;
mod wander;

pub use clock::{Clock, WhenBehind};
pub use queue::QueueTuning;
pub use random::Rng;
pub use timers::EventId;

#[doc(no_inline)]
pub use {rand, rand_distr};

pub(crate) use driver::{Ending, LAST_TIME, Simulation, drive, drive_one};
pub(crate) use inbox::{Control, Inbox, Refusal};
pub(crate) use queue::{Entry, EventQueue, Rank};
pub(crate) use random::{hash_text, mix};
pub(crate) use shared_fn::SharedFn;
pub(crate) use sync::{block_on, lock};
pub(crate) use timers::Timers;
pub(crate) use timing::Timing;
pub(crate) use wander::Wander;
