use serde::{Deserialize, Serialize};

use super::json::Plain;
use crate::units::Rate;

/// What a background [`Flow`](crate::Flow) asks for and has, at one moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct FlowReport {
    #[serde(with = "Plain")]
    pub(crate) requested: Rate,
    #[serde(with = "Plain")]
    pub(crate) granted: Rate,
    pub(crate) refused: bool,
}

impl FlowReport {
    /// The rate that it is set to.
    pub fn requested(self) -> Rate {
        self.requested
    }

    /// The rate that it has: zero while it is stopped or has no route.
    pub fn granted(self) -> Rate {
        self.granted
    }

    /// Whether it is inelastic and its request did not fit. It then keeps any rate that it had.
    pub fn is_refused(self) -> bool {
        self.refused
    }
}
