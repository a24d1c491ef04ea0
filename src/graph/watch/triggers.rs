//! Calling the interceptor between events, after a drop, a command or a period.

use crate::graph::{Network, NodeId};

/// What else happens to an observed node.
#[derive(Clone, Copy)]
pub(crate) enum Stir {
    Drop,
    Command,
    /// The timer that the observer asked for under this number.
    Period(usize),
}

impl Network {
    pub(crate) fn attend_after_every_event(&mut self) {
        (self.attends_always, self.core.needs_attention) = (true, true);
    }

    pub(crate) fn stir(&mut self, node: Option<NodeId>, stir: Stir) {
        self.core.stir(node.unwrap_or(NodeId::NONE), stir);
    }

    pub(crate) fn next_stir(&mut self) -> Option<(NodeId, Stir)> {
        self.core.stirs.pop_front()
    }

    /// Lets the observer act, if it has anything to act on. The caller is between two events.
    #[inline(always)]
    pub(crate) fn attend(&mut self) {
        if self.core.needs_attention {
            self.attend_now();
        }
    }

    #[inline(never)]
    fn attend_now(&mut self) {
        /// Rules that keep setting each other off go on after the next event.
        const MAX_ROUNDS: usize = 100;
        for _ in 0..MAX_ROUNDS {
            self.core.needs_attention = false;
            let Some(mut observer) = self.observer.take() else { return };
            observer.attend(self);
            self.observer = Some(observer);
            self.settle();
            if !self.core.needs_attention {
                break;
            }
        }
        self.core.needs_attention |= self.attends_always;
    }
}
