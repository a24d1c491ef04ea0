//! The built-in nodes, their models, traffic sources and async actors.

mod actor;
mod channel;
mod endpoint;
mod junction;
mod queue;
mod restrict;
mod scatter;
mod traffic;

pub use actor::{Actor, ActorContext, Elapsed};
pub use channel::{Chance, Channel, Delay, Loss, Netem, NetemError, Reorder};
pub use endpoint::Endpoint;
pub use junction::{Broadcast, Gather};
pub use queue::Discipline;
pub use restrict::{LinkTrace, LinkTraceError, Release, Restrict};
pub use scatter::Scatter;
pub use traffic::Traffic;

pub(crate) use queue::{Queue, QueuePolicy};
pub(crate) use traffic::TrafficChange;

use crate::graph::Node;
use crate::settings::{Value, ValueError};

/// A built-in node whose settings a file and a command both set, through one reader.
pub(crate) trait Configure: Node {
    /// The node with nothing set.
    fn blank() -> Self
    where
        Self: Sized;

    /// Reads all of `settings`, and only then changes anything.
    fn configure(&mut self, settings: &Value) -> Result<(), ValueError>;
}
