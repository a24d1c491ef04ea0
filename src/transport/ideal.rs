//! The least time that an empty network allows a connection, which its slowdown is measured against.

use super::reach::follow;
use crate::fabric::Leg;
use crate::graph::{Context, Gauge, News, NodeId, Nodes};
use crate::packet::TcpHeader;

/// A SYN has further options.
const SYN_BYTES: f64 = TcpHeader::OVERHEAD as f64 + 8.0;

/// Times are in nanoseconds. A rate or a delay that varies counts with its mean.
#[derive(Default)]
pub(super) struct IdealTimes {
    /// By node, for relays: the time for each byte, and the delay.
    relays: Vec<[f64; 2]>,
}

#[derive(Default)]
pub(super) struct Route {
    /// Of each link that has a rate, in order.
    per_byte: Vec<f64>,
    delay: f64,
}

impl Route {
    /// For a SYN to cross it.
    pub fn opening(&self) -> f64 {
        self.time_of(0, 0.0, SYN_BYTES)
    }

    /// For `size` bytes to cross it, in segments of `segment_size`.
    pub fn transfer(&self, size: u64, segment_size: u32) -> f64 {
        let Some(but_one) = size.checked_sub(1) else { return 0.0 };
        let (full, header) = (u64::from(segment_size), u64::from(TcpHeader::OVERHEAD));
        let [first, last] = [full, but_one % full + 1].map(|data| (data + header) as f64);
        self.time_of(but_one / full, first, last)
    }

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
    }

    /// The routes of `flow` from each of `ends` to the other. `None` if it lacks one.
    pub fn routes(
        &self,
        [client, server]: [NodeId; 2],
        flow: u32,
        ctx: &mut Context,
    ) -> Option<[Route; 2]> {
        let mut route = |ends| {
            let mut route = Route::default();
            let add = |leg| match leg {
                Leg::Relay(node) => route.add(self.relays[node.index()]),
                Leg::Known { per_byte, delay } => {
                    route.add([per_byte.as_nanos(), delay.as_nanos() as f64])
                }
            };
            follow(ends, flow, ctx, add).map(|()| route)
        };
        Some([route([client, server])?, route([server, client])?])
    }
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
