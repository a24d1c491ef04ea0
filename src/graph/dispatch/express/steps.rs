//! Routes that are written out ahead, so that a packet goes through a switch with no call and no look-up.

use crate::graph::{Context, NodeId};

/// All steps are forgotten when there are so many, and so many more for each node.
const MOST_STEPS: (usize, usize) = (1 << 18, 64);

/// A step's number. That of the next on its route is one more, and no number is soon given out twice.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct StepId(u32);

/// A packet that reaches the device `at` leaves at once by a link.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub at: NodeId,
    pub link: u32,
}

#[derive(Default)]
pub(super) struct Steps {
    all: Vec<Step>,
    first: u32,
}

impl StepId {
    pub const NONE: Self = Self(u32::MAX);

    #[inline(always)]
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub fn previous(self) -> Self {
        Self(self.0 - 1)
    }
}

impl Steps {
    #[inline(always)]
    pub fn are_any(&self) -> bool {
        !self.all.is_empty()
    }

    /// The link of a step, or `otherwise` for one that it does not have.
    #[inline(always)]
    pub fn link_or(&self, id: StepId, otherwise: u32) -> u32 {
        self.get(id).map_or(otherwise, |step| step.link)
    }

    /// That of the first, for one that it does not have.
    #[inline(always)]
    pub fn address(&self, id: StepId) -> *const Step {
        let index = id.0.wrapping_sub(self.first) as usize;
        self.all.as_ptr().wrapping_add(std::hint::select_unpredictable(
            index < self.all.len(),
            index,
            0,
        ))
    }

    #[inline(always)]
    pub fn get(&self, id: StepId) -> Option<&Step> {
        self.all.get(id.0.wrapping_sub(self.first) as usize)
    }
}

impl Context<'_> {
    /// Writes out a route: each device with the transmitter that it would at once pass a packet to, or else with itself.
    pub(crate) fn write_steps(&mut self, route: &[(NodeId, NodeId)]) -> StepId {
        if self.core.express.steps.all.len() > MOST_STEPS.0 + MOST_STEPS.1 * self.core.states.len()
        {
            self.forget_steps();
        }
        let express = &mut self.core.express;
        let first = StepId(express.steps.first + express.steps.all.len() as u32);
        for &(at, out) in route {
            let link = if self.core.states[out.index()].has_transmitter {
                express.link_for(out)
            } else {
                u32::MAX
            };
            express.steps.all.push(Step { at, link });
        }
        express.steps.all.push(Step { at: NodeId::NONE, link: u32::MAX });
        first
    }

    /// Whether `step` has not been forgotten.
    #[inline(always)]
    pub(crate) fn has_step(&self, step: StepId) -> bool {
        self.core.express.steps.get(step).is_some()
    }

    /// For when a route or a switch has changed. Packets under way then ask their next switch.
    pub(crate) fn forget_steps(&mut self) {
        let Steps { all, first } = &mut self.core.express.steps;
        *first = (*first + all.len() as u32) % (1 << 31);
        all.clear();
    }
}
