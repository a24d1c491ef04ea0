//! How soon anything can leave a live network, so that a paced run need not be punctual for what cannot.

use crate::graph::{Gauge, Network, NodeId, Scope};
use crate::units::{Time, ms, ns};

/// No event is put off for longer, so that what listeners hear stays close to the wall clock.
const MOST_SLACK: Time = ms(5);
/// How many nodes ahead delays are looked for.
const REACH: usize = 4;

impl Network {
    /// See [`Simulation::next_visible_time`](crate::engine::Simulation::next_visible_time).
    pub(super) fn look_ahead(&mut self, soon: Time) -> Time {
        // Rules and hooks may act at any event.
        if self.live.is_empty() || self.interceptor.is_some() || self.hooks.is_some() {
            return Time::ZERO;
        }
        let (nodes, topology) = (&self.nodes, &self.core.topology);
        let least_delay =
            |node: NodeId| nodes.get(node.index())?.gauge(Gauge::LeastDelay, Scope::UNBUILT);
        self.core.schedule.least_with_slack(soon, |mut node: NodeId| {
            let mut slack = Time::ZERO;
            for _ in 0..REACH {
                let Some(delay) = least_delay(node) else {
                    break;
                };
                let &[next] = topology.outputs(node) else { break };
                (slack, node) = (slack + ns(delay as u64), next);
            }
            slack.min(MOST_SLACK)
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::prelude::*;
    use crate::units::{ms, us};

    #[test]
    fn the_next_visible_time_is_when_a_packet_could_first_leave() {
        let mut net = Network::builder();
        let source = Endpoint::new().traffic(Traffic::burst(3));
        let link = Channel::new().delay(ms(3)).jitter(us(100));
        net.chain()
            .node(source)
            .node(Restrict::rate(Rate::mbit(8)))
            .node(link)
            .named("sink", Endpoint::new());
        let mut network = net.build().unwrap();
        network.run(Clock::fast(), us(500)).unwrap();
        assert_eq!(
            network.look_ahead(us(500)),
            Time::ZERO,
            "with no live node, any event may matter"
        );
        network.live.push(network.core.topology.locate(&"sink".into()).unwrap());
        assert_eq!(network.look_ahead(us(500)), us(3900));
        network.at(ms(2), |_| {});
        assert_eq!(network.look_ahead(us(500)), ms(2), "a closure may do anything");
    }
}
