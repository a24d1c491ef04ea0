//! The least time that an empty network allows a connection, which its slowdown is measured against.

use rustc_hash::FxHashMap;

use crate::fabric::Leg;
use crate::graph::{Context, Gauge, News, NodeId, Nodes, Packet, Role};
use crate::packet::TcpHeader;
use crate::units::bytes;

/// Routes are forgotten when so many are known.
const MAX_ROUTES: usize = 1 << 16;
/// A SYN has further options.
const SYN_BYTES: f64 = TcpHeader::OVERHEAD as f64 + 8.0;

/// Times are in nanoseconds. A rate or a delay that varies counts with its mean.
#[derive(Default)]
pub(super) struct IdealTimes {
    /// By node, for relays: the time for each byte, and the delay.
    relays: Vec<[f64; 2]>,
    routes: FxHashMap<[NodeId; 2], Option<Route>>,
}

#[derive(Default)]
struct Route {
    /// Of each link that has a rate, in order.
    per_byte: Vec<f64>,
    delay: f64,
}

impl Route {
    fn add(&mut self, [per_byte, delay]: [f64; 2]) {
        self.per_byte.extend((per_byte > 0.0).then_some(per_byte));
        self.delay += delay;
    }

    /// Until the last of a train has arrived, in which `leaders` packets of `full` bytes go before one of `last`.
    /// Each link stores a packet whole, so the last may catch up with the others at any link.
    fn time_of(&self, leaders: u64, full: f64, last: f64) -> f64 {
        let mut after: f64 = self.per_byte.iter().sum();
        let (mut before, mut slowest, mut longest) = (0.0, 0.0_f64, after * last);
        for &own in self.per_byte.iter().filter(|_| leaders > 0) {
            (before, slowest) = (before + own, slowest.max(own));
            longest = longest.max((before + slowest * (leaders - 1) as f64) * full + after * last);
            after -= own;
        }
        self.delay + longest
    }
}

impl IdealTimes {
    pub fn update(&mut self, news: &News, nodes: &Nodes, ctx: &Context) {
        let read = |node: NodeId| {
            let gauge =
                |gauge| nodes.get(node).gauge(gauge, ctx.scope()).filter(|&value| value > 0.0);
            [
                gauge(Gauge::Rate).map_or(0.0, |rate| 8e9 / rate),
                gauge(Gauge::MeanDelay).unwrap_or(0.0),
            ]
        };
        if self.relays.is_empty() {
            self.relays = nodes.ids().map(read).collect();
        }
        for &node in &news.changed {
            self.relays[node.index()] = read(node);
        }
        if news.changed.len() + news.switched.len() > 0 {
            self.routes.clear();
        }
    }

    /// Until the client, which is the first of `ends`, can send. `None` if there is no route.
    pub fn handshake(&mut self, [client, server]: [NodeId; 2], ctx: &mut Context) -> Option<f64> {
        let mut crossing = |ends| Some(self.route(ends, ctx)?.time_of(0, 0.0, SYN_BYTES));
        Some(crossing([client, server])? + crossing([server, client])?)
    }

    /// For `size` bytes to go from the first of `ends` to the other, in segments of `segment_size`.
    pub fn transfer(
        &mut self,
        ends: [NodeId; 2],
        size: u64,
        segment_size: u32,
        ctx: &mut Context,
    ) -> Option<f64> {
        let Some(but_one) = size.checked_sub(1) else { return Some(0.0) };
        let (full, header) = (u64::from(segment_size), u64::from(TcpHeader::OVERHEAD));
        let [first, last] = [full, but_one % full + 1].map(|data| (data + header) as f64);
        Some(self.route(ends, ctx)?.time_of(but_one / full, first, last))
    }

    fn route(&mut self, ends: [NodeId; 2], ctx: &mut Context) -> Option<&Route> {
        if self.routes.len() >= MAX_ROUTES {
            self.routes.clear();
        }
        self.routes.entry(ends).or_insert_with(|| follow(ends, &self.relays, ctx)).as_ref()
    }
}

/// Where there is a choice, it takes the fewest hops.
fn follow([from, to]: [NodeId; 2], relays: &[[f64; 2]], ctx: &mut Context) -> Option<Route> {
    let (mut route, mut at) = (Route::default(), from);
    // A loop of relays has no end.
    for _ in 0..relays.len() {
        let output = match ctx.role_of(at) {
            _ if at == to => return Some(route),
            Role::Device => {
                let probe = Packet::new(bytes(0)).with_source(from).to(to);
                let add = |leg| match leg {
                    Leg::Relay(node) => route.add(relays[node.index()]),
                    Leg::Known { per_byte, delay } => {
                        route.add([per_byte.as_nanos(), delay.as_nanos() as f64])
                    }
                };
                return ctx.follow_route(at, &probe, add).map(|()| route);
            }
            Role::End if at != from => return None,
            Role::Fork => ctx.of(at).output_towards(to)? as usize,
            _ => 0,
        };
        route.add(relays[at.index()]);
        at = *ctx.of(at).outputs().get(output)?;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_train_takes_as_long_as_its_packets_one_by_one() {
        for per_byte in [vec![1.0], vec![1.0, 8.0, 2.0], vec![8.0, 1.0, 1.0], vec![2.0, 2.0, 9.0]] {
            for (leaders, last) in [(0, 70.0), (1, 60.0), (7, 1500.0), (7, 100.0)] {
                let mut free_at = vec![0.0_f64; per_byte.len()];
                for size in std::iter::repeat_n(1500.0, leaders).chain([last]) {
                    let mut time = 0.0;
                    for (free_at, per_byte) in free_at.iter_mut().zip(&per_byte) {
                        time = free_at.max(time) + per_byte * size;
                        *free_at = time;
                    }
                }
                let route = Route { per_byte: per_byte.clone(), delay: 5.0 };
                assert_eq!(
                    route.time_of(leaders as u64, 1500.0, last),
                    free_at.last().unwrap() + 5.0
                );
            }
        }
    }
}
