//! What can be said of a journey without simulating it.

use super::Journey;
use crate::fabric::Fabric;
use crate::fabric::bottlenecks::Stage;
use crate::fabric::flow::Load;
use crate::fabric::map::{Edge, Kind};
use crate::graph::{Context, Packet};
use crate::nodes::{Inflow, Serialiser};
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

/// A place where frames wait their turns, as it is now.
struct Server<'a> {
    serialiser: &'a Serialiser,
    per_byte: FineTime,
    rate: Rate,
    load: Load,
    /// The size of the real frames that wait.
    queued: Size,
}

impl Train {
    fn pass(
        &mut self,
        Server { serialiser, per_byte, rate, load, .. }: &Server,
        is_paced_by_source: bool,
    ) {
        let per_byte = per_byte.as_nanos();
        let share = |load: u64| load as f64 / rate.as_bits_per_sec() as f64;
        let is_felt = serialiser.fluid.as_ref().is_some_and(|fluid| fluid.takes_bandwidth());
        let firm = share(if is_felt { load.firm } else { load.all - load.fluid });
        let flow_rate = firm / per_byte;
        if self.pace == 0.0 {
            // Unless paced, its source feeds it as the queue drains.
            let left = (1.0 - share(load.all)).max((1.0 - firm) * SHARE_BESIDE_ELASTIC);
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
    pub(super) fn is_estimable(&self, edge: u32) -> bool {
        let edge = self.map.edge(edge);
        edge.via.is_empty()
            && self
                .egress(edge)
                .is_none_or(|port| port.wire.only_delays() && port.transmitter.is_steady())
    }

    /// Where a frame that takes `edge` waits to leave: at the slower of its interface and a subnet that is shared.
    fn outbound(&self, edge: &Edge) -> Option<Server<'_>> {
        let (port, subnet) = (self.egress(edge)?, edge.subnet.filter(|_| !self.is_mrnes()));
        let queued = port.transmitter.queue().backlog().size();
        if let Some((number, medium)) =
            subnet.map(|number| (number, &self.subnets[number as usize]))
            && let per_byte = medium.per_byte(edge.egress? as usize)
            && per_byte >= port.per_byte()
        {
            // The fluid flows are in that time.
            let Load { all, fluid, .. } = self.load_at(Stage::Medium(number));
            let load = Load { all: all - fluid, ..Load::default() };
            return Some(Server {
                serialiser: &medium.serialiser,
                per_byte,
                rate: medium.bandwidth,
                load,
                queued,
            });
        }
        let (serialiser, load) =
            (port.transmitter.serialiser(), self.load_at(Stage::Transmitter(port.node)));
        Some(Server {
            serialiser,
            per_byte: port.per_byte(),
            rate: port.transmitter.mean_rate()?,
            load,
            queued,
        })
    }

    /// Where it waits to come in, in the mrnes profile.
    fn inbound(&self, edge: &Edge) -> Option<Server<'_>> {
        let (port, load) = (
            self.ingress(edge).filter(|_| self.is_mrnes())?,
            self.load_at(Stage::Inbound(edge.ingress?)),
        );
        Some(Server {
            serialiser: &port.inbound,
            per_byte: port.inbound.per_byte,
            rate: port.transmitter.mean_rate()?,
            load,
            queued: Size::default(),
        })
    }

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
            let mut pass = |server: Option<Server>, inflow, time: FineTime| {
                let Some(server) = server else { return time };
                train.pass(&server, self.is_mrnes());
                let (Serialiser { free_at, fluid, .. }, per_byte) =
                    (server.serialiser, server.per_byte);
                let for_flows = fluid.as_ref().map_or(0.0, |fluid| fluid.mean_wait(inflow));
                // A queue is as likely to be this long when the frame gets there.
                time + (*free_at - FineTime::of(now))
                    + FineTime::from_nanos(for_flows)
                    + per_byte * server.queued
                    + per_byte * frame
            };
            let edge = self.map.edge(number);
            let booked = self.egress(edge).and_then(|port| ctx.booked_until(port.node));
            time = time + (booked.unwrap_or_default() - FineTime::of(now));
            time = pass(self.outbound(edge), previous.map(|edge| self.inflow_by(edge)), time);
            time = pass(
                self.inbound(edge),
                Some(Inflow::Edge(number)),
                time + self.crossing(number, frame),
            );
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
        let spacing = source.per_byte() * frame + source.frame_gap;
        let last_start = self.slot_for(path[0], &first, spacing * followers + now);
        let squeezed = FineTime::from_nanos(train.pace * (followers * frame) as f64);
        (time + squeezed.max(last_start - start)).round()
    }

    /// Adds to `journey` what a frame of `size` meets on `edge`.
    pub(super) fn extend(&self, journey: &mut Journey, edge: &Edge, size: Size) {
        journey.devices.push(edge.to);
        let left = |server: Server| {
            Rate::bit(server.rate.as_bits_per_sec().saturating_sub(server.load.firm))
        };
        let servers = self.outbound(edge).into_iter().chain(self.inbound(edge));
        journey.least_rate = servers.map(left).chain(journey.least_rate).min();
        if let Some((port, server)) = self.egress(edge).zip(self.outbound(edge))
            && let Some(room) = port.transmitter.queue().policy().room_for(size)
        {
            let load = server.load.all as f64 / server.rate.as_bits_per_sec() as f64;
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
