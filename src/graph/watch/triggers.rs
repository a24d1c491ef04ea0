//! What is done between two events, if the first has asked for it: updating the services, and checking constraints.

use crate::graph::{Context, Network, News, NodeId};

/// What else happens to an observed node.
#[derive(Clone, Copy)]
pub(crate) enum Trigger {
    Drop,
    Command,
    /// The timer that the interceptor asked for under this number.
    Period(usize),
    /// Something that is no node has changed: that which has this number in its service.
    Subject(usize),
}

impl Network {
    pub(crate) fn trigger(&mut self, node: Option<NodeId>, trigger: Trigger) {
        self.core.trigger(node.unwrap_or(NodeId::NONE), trigger);
    }

    /// The caller is between two events.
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
            if self.core.needs_update {
                self.update_services(&News::default());
            }
            if let Some(interceptor) = &self.interceptor {
                let reaction = interceptor.borrow_mut().check(&self.core.triggers, self);
                self.core.triggers.clear();
                if let Some(react) = reaction {
                    react(self);
                }
            }
            self.settle();
            if !self.core.has_triggers {
                break;
            }
        }
        self.core.has_triggers |=
            self.interceptor.as_ref().is_some_and(|it| it.borrow().follows_every_event());
    }
}

impl Context<'_> {
    /// See [`Trigger::Subject`]. Only for a subject that a monitor has asked about.
    pub(crate) fn trigger_subject(&mut self, number: usize) {
        self.core.trigger(NodeId::NONE, Trigger::Subject(number));
    }
}
