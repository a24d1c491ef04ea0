use std::collections::BTreeSet;
use std::fmt;
use std::sync::Mutex;

use crate::engine::lock;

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
    /// A [partition](crate::Command::partition) lay between its source and where it was going.
    pub const PARTITION: Self = Self("partition");
    /// The node's actor had [crashed](crate::Command::crash).
    pub const CRASHED: Self = Self("crashed");
    /// No output led where it had to go.
    pub const NO_ROUTE: Self = Self("no_route");
    /// It is larger than an interface's MTU.
    pub const TOO_BIG: Self = Self("too_big");
    /// A steering rule dropped it.
    pub const STEERED: Self = Self("steered");
    /// The emulator itself could not keep up. No model drops for this reason.
    pub const OVERLOAD: Self = Self("overload");

    /// The names of those that built-in nodes give, to tell a misspelt one by.
    #[cfg(feature = "scenario")]
    pub(crate) const BUILT_IN: [&str; 20] = [
        "loss",
        "queue_full",
        "aqm",
        "down",
        "partition",
        "crashed",
        "no_route",
        "too_big",
        "steered",
        "overload",
        "corrupt",
        "flushed",
        "nat",
        "no_client",
        "no_socket",
        "no_thread",
        "refused",
        "stranger",
        "ttl",
        "unreachable",
    ];

    /// A reason of your own. By convention it is in `snake_case`.
    pub const fn new(name: &'static str) -> Self {
        Self(name)
    }

    /// A reason from a file. Its name is kept for good, so a process takes only so many.
    pub(crate) fn intern(name: &str) -> Result<Self, &'static str> {
        static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
        let mut names = lock(&NAMES);
        if !names.contains(name) && names.len() < 10_000 && name.len() <= 200 {
            names.insert(name.to_owned().leak());
        }
        names
            .get(name)
            .copied()
            .map(Self)
            .ok_or("there are too many drop reasons, or one is too long")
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

impl<'de> serde::Deserialize<'de> for DropReason {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::intern(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
