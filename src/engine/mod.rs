//! The event queue, the loop that drains it, clocks and random streams. Knows nothing of packets.

mod clock;
mod driver;
mod inbox;
pub(crate) mod queue;
mod random;
mod sync;
mod timers;
mod timing;

pub use clock::{Clock, WhenBehind};
pub use queue::QueueTuning;
pub use random::Rng;
pub use timers::EventId;

pub(crate) use driver::{Ending, Simulation, drive, drive_one};
pub(crate) use inbox::{Control, Inbox, Refusal};
pub(crate) use queue::{EventQueue, Preview};
pub(crate) use random::{hash_text, mix};
pub(crate) use sync::lock;
pub(crate) use timers::Timers;
pub(crate) use timing::Timing;
