use std::fmt;

/// Why a packet was dropped: a short name that reports and metrics show.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct DropReason(&'static str);

impl DropReason {
    /// A loss model chose it.
    pub const LOSS: Self = Self("loss");
    /// A queue had no room for it.
    pub const QUEUE_FULL: Self = Self("queue_full");
    /// A queue's [discipline](crate::Discipline) picked it before the queue was full.
    pub const AQM: Self = Self("aqm");
    /// The node was down.
    pub const DOWN: Self = Self("down");
    /// No output led where it had to go.
    pub const NO_ROUTE: Self = Self("no_route");
    /// It is larger than an interface's MTU.
    pub const TOO_BIG: Self = Self("too_big");
    /// A steering rule dropped it.
    pub const STEERED: Self = Self("steered");
    /// The emulator itself could not keep up. No model drops for this reason.
    pub const OVERLOAD: Self = Self("overload");

    /// A reason of your own. By convention it is in `snake_case`.
    pub const fn new(name: &'static str) -> Self {
        Self(name)
    }

    /// Its name.
    pub const fn as_str(self) -> &'static str {
        self.0
    }
}

impl fmt::Display for DropReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0)
    }
}
