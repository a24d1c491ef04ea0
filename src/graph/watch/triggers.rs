//! Calling the interceptor between events, after a drop, a command or a period.

use crate::graph::{Network, NodeId};

/// What else happens to an observed node.
#[derive(Clone, Copy)]
pub(crate) enum Trigger {
    Drop,
    Command,
    /// The timer that the interceptor asked for under this number.
    Period(usize),
}

impl Network {
    pub(crate) fn trigger_after_every_event(&mut self) {
        (self.triggers_always, self.core.has_triggers) = (true, true);
    }

    pub(crate) fn trigger(&mut self, node: Option<NodeId>, trigger: Trigger) {
        self.core.trigger(node.unwrap_or(NodeId::NONE), trigger);
    }

    pub(crate) fn next_trigger(&mut self) -> Option<(NodeId, Trigger)> {
        self.core.triggers.pop_front()
    }

    /// Lets the interceptor act, if it has anything to act on. The caller is between two events.
    #[inline(always)]
    pub(crate) fn run_triggers(&mut self) {
        if self.core.has_triggers {
            self.run_triggers_now();
        }
    }

    #[inline(never)]
    fn run_triggers_now(&mut self) {
        /// Rules that keep setting each other off go on after the next event.
        const MAX_ROUNDS: usize = 100;
        for _ in 0..MAX_ROUNDS {
            self.core.has_triggers = false;
            let Some(mut interceptor) = self.interceptor.take() else { return };
            interceptor.run_triggers(self);
            self.interceptor = Some(interceptor);
            self.settle();
            if !self.core.has_triggers {
                break;
            }
        }
        self.core.has_triggers |= self.triggers_always;
    }
}
