//! What can be said of a journey without simulating it.

use super::Journey;
use super::transit::DEFAULT_FRAME_GAP;
use crate::fabric::Fabric;
use crate::fabric::flow::Origin;
use crate::fabric::map::{Edge, Kind};
use crate::fabric::port::Lane;
use crate::graph::{Context, Packet};
use crate::units::{FineTime, Rate, Size, Time};

/// Flows are taken to leave a message at least this share of a link.
const LEAST_SHARE: f64 = 0.01;
/// A message keeps about three frames in its first queue, and elastic flows keep eight.
const SHARE_BESIDE_ELASTIC: f64 = 0.3;

/// The frames of a long message, with the flows' frames that have come in between them.
#[derive(Debug, Default)]
struct Train {
    /// Nanoseconds per byte of the message; zero until it has started.
    pace: f64,
    /// The flows' bytes per byte of the message, and those flows' rate in bytes per nanosecond.
    mixed_in: f64,
    flow_rate: f64,
}

impl Train {
    fn pass(&mut self, lane: &Lane, is_paced_by_source: bool) {
        let per_byte = lane.per_byte.as_nanos();
        let share = |load: u64| load as f64 / lane.rate.as_bits_per_sec() as f64;
        let is_felt = lane.fluid.as_ref().is_some_and(|fluid| fluid.takes_bandwidth());
        let firm = share(if is_felt { lane.firm_load } else { lane.load - lane.fluid_load });
        let flow_rate = firm / per_byte;
        if self.pace == 0.0 {
            // Unless paced, its source feeds it as the queue drains.
            let left = (1.0 - share(lane.load)).max((1.0 - firm) * SHARE_BESIDE_ELASTIC);
            self.pace = per_byte / if is_paced_by_source { 1.0 } else { left.max(LEAST_SHARE) };
        }
        // Flows that came the same way are in the train already, and others join as it passes.
        self.mixed_in = if flow_rate < self.flow_rate {
            self.mixed_in * flow_rate / self.flow_rate
        } else {
            self.mixed_in + (flow_rate - self.flow_rate) * self.pace
        };
        (self.pace, self.flow_rate) = (self.pace.max(per_byte * (1.0 + self.mixed_in)), flow_rate);
    }
}

impl Fabric {
    /// When `whole`, in frames of `frame`, would be delivered at the end of `path`. In an idle
    /// network whose links are alike, that is exact.
    pub(super) fn estimate(
        &mut self,
        path: &[u32],
        whole: &Packet,
        frame: Size,
        ctx: &mut Context,
    ) -> Time {
        let (now, first) = (ctx.now(), whole.clone().with_size(frame));
        let start = self.slot_for(path[0], &first, FineTime::of(now));
        // The first frame goes the whole way, and the rest follow as a train.
        let (mut time, mut train, mut previous) = (start, Train::default(), None);
        for &number in path {
            let mut pass = |lane: &Lane, clear_at: FineTime, origin, time: FineTime| {
                train.pass(lane, self.is_mrnes());
                let for_flows = lane.fluid.as_ref().map_or(0.0, |fluid| fluid.mean_wait(origin));
                // A queue is as likely to be this long when the frame gets there.
                time + (clear_at - FineTime::of(now))
                    + FineTime::from_nanos(for_flows)
                    + lane.per_byte * frame
            };
            let edge = self.map.edge(number);
            if let Some(port) = self.egress(edge) {
                time = pass(
                    &port.outbound,
                    port.drained_at(now),
                    previous.map(|e| self.origin_by(e)),
                    time,
                );
            }
            time = time + self.crossing(number, frame);
            if let Some(port) = self.ingress(edge).filter(|_| self.is_mrnes()) {
                time = pass(&port.inbound, port.inbound.free_at, Some(Origin::Edge(number)), time);
            }
            let (from, to) = (edge.from, edge.to);
            time = match self.map.kind(to) {
                Kind::Forwarder(n) => {
                    time + self.forwarders[n as usize].delay(&first, Some(from), &mut ctx.of(to))
                }
                Kind::Host(n) => time + self.hosts[n as usize].interrupt_delay,
                _ => time,
            };
            previous = Some(number);
        }

        let (size, frame) = (whole.size().as_bytes(), frame.as_bytes());
        let Some(source) = self.egress(self.map.edge(path[0])).filter(|_| self.is_mrnes()) else {
            return (time + FineTime::from_nanos(train.pace * (size - frame) as f64)).round();
        };
        let followers = size.div_ceil(frame.max(1)).saturating_sub(1);
        let spacing =
            source.outbound.per_byte * frame + source.line.frame_gap.unwrap_or(DEFAULT_FRAME_GAP);
        let last_start = self.slot_for(path[0], &first, spacing * followers + now);
        let squeezed = FineTime::from_nanos(train.pace * (followers * frame) as f64);
        (time + squeezed.max(last_start - start)).round()
    }

    /// Adds to `journey` what a frame of `size` meets on `edge`.
    pub(super) fn extend(&self, journey: &mut Journey, edge: &Edge, size: Size) {
        journey.devices.push(edge.to);
        let (egress, ingress) = (self.egress(edge), self.ingress(edge).filter(|_| self.is_mrnes()));
        let lanes =
            egress.map(|port| &port.outbound).into_iter().chain(ingress.map(|port| &port.inbound));
        let left =
            lanes.map(|lane| Rate::bit(lane.rate.as_bits_per_sec().saturating_sub(lane.firm_load)));
        journey.least_rate = left.chain(journey.least_rate).min();
        if let Some(port) = egress
            && let Some(room) = port.line.buffer(self.profile).room_for(size)
        {
            let load = port.outbound.load as f64 / port.outbound.rate.as_bits_per_sec() as f64;
            journey.survival *= 1.0 - chance_of_finding_full(load, room as f64 + 1.0);
        }
    }
}

/// In an M/M/1 queue that holds `capacity`, the one in service included.
fn chance_of_finding_full(load: f64, capacity: f64) -> f64 {
    if (load - 1.0).abs() < 1e-9 {
        1.0 / (capacity + 1.0)
    } else if load < 1.0 {
        (1.0 - load) * libm::pow(load, capacity) / (1.0 - libm::pow(load, capacity + 1.0))
    } else {
        (1.0 - 1.0 / load) / (1.0 - libm::pow(load, -capacity - 1.0))
    }
}
