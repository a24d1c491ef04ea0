use crate::units::Time;

/// Why a run failed. [`Network::report`](super::Network::report) still tells what happened so far.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// Packets or events kept causing each other without time passing.
    #[error("at {time}, {} without time advancing; give the loop a delay", circling(nodes))]
    #[non_exhaustive]
    Loop {
        /// When.
        time: Time,
        /// The names of the nodes in the loop. Empty if it is made of scheduled closures alone.
        nodes: Vec<String>,
    },
    /// More packets were in flight than [`Builder::max_in_flight`](super::Builder::max_in_flight),
    /// or their payloads came to more than both 4 GB and 400 bytes for each packet that it allows.
    #[error(
        "at {time}, over {limit} packets are in flight, most of them in `{}`; limit its queue, \
         slow the traffic, or raise `max_in_flight`",
        node.escape_debug()
    )]
    #[non_exhaustive]
    TooManyPackets {
        /// When.
        time: Time,
        /// How many there was room for.
        limit: u64,
        /// The name of the node that holds the most.
        node: String,
    },
    /// Timers and scheduled closures piled up. The limit is 4 million more than `max_in_flight`.
    #[error("at {time}, over {limit} events wait; schedule fewer ahead, or raise `max_in_flight`")]
    #[non_exhaustive]
    TooManyEvents {
        /// When.
        time: Time,
        /// The limit.
        limit: u64,
    },
    /// A paced run fell behind, under [`WhenBehind::Fail`](crate::WhenBehind::Fail).
    /// It can be run on.
    #[error("at {time}, the run fell {} behind the wall clock", late.rounded(3))]
    #[non_exhaustive]
    FellBehind {
        /// The time of the event that was late.
        time: Time,
        /// By how much.
        late: Time,
    },
    /// An event lies beyond [`Time::MAX`].
    #[error("after {time}, the next event lies beyond the clock's range of 584 years")]
    #[non_exhaustive]
    ClockOverflow {
        /// The time of the last event that ran.
        time: Time,
    },
    /// A node called [`Context::fail`](super::Context::fail).
    #[error("at {time}, `{}` failed: {cause}", node.escape_debug())]
    #[non_exhaustive]
    Node {
        /// When.
        time: Time,
        /// The node's name.
        node: String,
        /// What it said.
        cause: String,
    },
    /// A constraint or a rule could not be evaluated.
    #[error("at {time}, {cause}")]
    #[non_exhaustive]
    Steering {
        /// When.
        time: Time,
        /// Which, and why.
        cause: String,
    },
    /// A file that the run writes, such as a trace, could not be written.
    #[error("at {time}, {output} could not be written: {cause}")]
    #[non_exhaustive]
    Output {
        /// When.
        time: Time,
        /// What was being written.
        output: String,
        /// What the system said.
        cause: String,
    },
    /// The clock's speed is not a finite number above zero.
    #[error("the speed must be a finite number above zero, not {0}")]
    BadSpeed(f64),
    /// The network has a live node, and the clock is not paced.
    #[error("a network with a live node needs a paced clock")]
    NeedsPacing,
    /// A run or a step was started inside an event, or after one panicked.
    #[error("the network is in the middle of an event, so it cannot be run from here")]
    InsideEvent,
}

fn circling(nodes: &[String]) -> String {
    if nodes.is_empty() {
        return "a scheduled closure keeps repeating".to_owned();
    }
    format!("packets or timers circle through {}", name_some(nodes.iter().map(String::as_str)))
}

/// The first few names, quoted, and how many more there are.
pub(super) fn name_some<'a>(mut names: impl ExactSizeIterator<Item = &'a str>) -> String {
    let shown: Vec<_> =
        names.by_ref().take(12).map(|n| format!("`{}`", n.escape_debug())).collect();
    match names.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
