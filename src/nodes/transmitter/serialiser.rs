//! Putting packets on a medium one after the other.

use super::fluid::{Fluid, FluidLoad, Inflow};
use crate::graph::Context;
use crate::nodes::QueuePolicy;
use crate::units::{FineTime, Time};

#[derive(Default)]
pub(crate) struct Serialiser {
    pub per_byte: FineTime,
    /// When the last real packet to have started is through.
    pub free_at: FineTime,
    pub fluid: Option<Box<Fluid>>,
}

impl Serialiser {
    /// Moves `free_at` past the imaginary frames ahead of a packet that `came` and needs `service`. Returns false if
    /// those had filled the buffer. `inflow` is as [`Fluid::admit`] takes it.
    #[inline]
    pub fn wait_for_fluid(
        &mut self,
        came: Time,
        service: FineTime,
        inflow: Option<(Inflow, FineTime)>,
    ) -> bool {
        let Some(fluid) = &mut self.fluid else { return true };
        let start = fluid.admit(came, self.free_at, service, inflow);
        self.free_at = start.unwrap_or(self.free_at);
        start.is_some()
    }

    /// Serves a packet that `came`, after all that came before it, real or not. Returns when it is through.
    /// For a serialiser whose fluid has no limit on its buffer.
    #[inline]
    pub fn serve(
        &mut self,
        came: Time,
        service: FineTime,
        inflow: Option<(Inflow, FineTime)>,
    ) -> FineTime {
        self.free_at = self.free_at.max(FineTime::of(came));
        self.wait_for_fluid(came, service, inflow);
        self.free_at = self.free_at + service;
        self.free_at
    }

    /// `per_byte` is what the frames of `load` take.
    pub fn set_fluid(
        &mut self,
        load: FluidLoad,
        per_byte: FineTime,
        buffer: Option<QueuePolicy>,
        ctx: &mut Context,
    ) {
        if self.fluid.is_none() && !load.sets.is_empty() {
            self.fluid = Some(Box::new(Fluid::new(ctx.stream("fluid"))));
        }
        let Some(fluid) = &mut self.fluid else { return };
        fluid.change(load.sets, per_byte, buffer, load.is_slotted, ctx.now(), self.free_at);
        // What the last flow leaves behind is sent before any real packet.
        if let Some(clear_at) = fluid.ends_at() {
            (self.free_at, self.fluid) = (self.free_at.max(clear_at), None);
        }
    }
}
