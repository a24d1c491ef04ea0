//! How long a switch or a router holds a frame.

use std::sync::Arc;

use super::{Fabric, TimingTable};
use crate::engine::Rng;
use crate::graph::{Context, NodeId, Packet, Setup};
use crate::nodes::Delay;
use crate::units::{FineTime, Rate, Size, Time, bytes};

#[derive(Clone)]
pub(super) enum Cost {
    Free,
    /// A table, and the time per byte that it includes for the ports it was measured through.
    Measured(Arc<TimingTable>, f64),
    /// One of the device's own operations, by number.
    Defined(usize),
}

impl Cost {
    pub fn measured(table: Arc<TimingTable>, assumed_speed: Option<Rate>) -> Self {
        let speed = table.port_speed().or(assumed_speed);
        Self::Measured(table, speed.map_or(0.0, |speed| 16e9 / speed.as_bits_per_sec() as f64))
    }
}

pub(super) struct Operations {
    pub node: NodeId,
    pub usual: Cost,
    /// For frames that come from these devices.
    pub by_previous: Vec<(NodeId, Cost)>,
    pub defined: Vec<(Delay, Rng)>,
    /// Added to any operation.
    pub extra: Option<(Delay, Rng)>,
    pub has_warned: bool,
}

impl Fabric {
    /// The time that the context's device, the forwarder of this number, takes over `frame`.
    #[inline(always)]
    pub(super) fn operation_delay(
        &mut self,
        number: usize,
        frame: &Packet,
        ctx: &mut Context,
    ) -> FineTime {
        match &mut self.forwarders[number] {
            operations if operations.takes_no_time() => FineTime::ZERO,
            operations => {
                operations.delay(frame, self.map.came_by(frame.last_hop).map(|edge| edge.from), ctx)
            }
        }
    }

    pub(super) fn check_operations(&self, setup: &mut Setup) {
        for Operations { node, by_previous, .. } in &self.forwarders {
            for &(previous, _) in
                by_previous.iter().filter(|&&(previous, _)| !self.map.is_device(previous))
            {
                let cause = format!("`{}` is not a device", setup.name_of(previous).escape_debug());
                setup.of(*node).check("operation_from", Err(cause));
            }
        }
    }
}

impl Operations {
    #[inline(always)]
    pub fn takes_no_time(&self) -> bool {
        matches!(self.usual, Cost::Free) && self.extra.is_none() && self.by_previous.is_empty()
    }

    fn cost_from(&self, previous: Option<NodeId>) -> &Cost {
        let special = self.by_previous.iter().find(|&&(device, _)| Some(device) == previous);
        special.map_or(&self.usual, |(_, cost)| cost)
    }

    /// For a frame of 1,500 bytes from `previous`.
    pub fn mean_delay(&self, previous: NodeId) -> Time {
        const FRAME: Size = bytes(1500);
        let cost = match self.cost_from(Some(previous)) {
            Cost::Free => 0.0,
            Cost::Defined(number) => self.defined[*number].0.mean(),
            Cost::Measured(table, in_ports) => {
                table.nanos(FRAME) - in_ports * FRAME.as_bytes() as f64
            }
        };
        (FineTime::from_nanos(cost)
            + FineTime::from_nanos(self.extra.as_ref().map_or(0.0, |(extra, _)| extra.mean())))
        .round()
    }

    /// `ctx` is the device's.
    pub fn delay(
        &mut self,
        frame: &Packet,
        previous: Option<NodeId>,
        ctx: &mut Context,
    ) -> FineTime {
        let now = ctx.now();
        let draw = |(delay, rng): &mut (Delay, Rng)| FineTime::of(delay.draw(frame, now, rng));
        let cost = match self.cost_from(previous) {
            Cost::Free => FineTime::ZERO,
            &Cost::Defined(number) => draw(&mut self.defined[number]),
            Cost::Measured(table, in_ports) => {
                let (nanos, in_ports) = (table.nanos(frame.size()), *in_ports);
                if nanos < 0.0 && !std::mem::replace(&mut self.has_warned, true) {
                    let size = frame.size();
                    ctx.warn(format_args!(
                        "its timing table goes below zero at {size}; zero is used"
                    ));
                }
                FineTime::from_nanos(nanos - in_ports * frame.size().as_bytes() as f64)
            }
        };
        cost + self.extra.as_mut().map_or(FineTime::ZERO, draw)
    }
}
