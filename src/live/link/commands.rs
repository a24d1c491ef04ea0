//! Commands to a link's channels, in the link's words.

use super::words::{self, PACE_WORDS, Present, Way};
use crate::graph::{Facade, Network, NodeChange, NodeId};
use crate::live::{Tcp, Udp};
use crate::nodes::{BuiltIn, Channel, Restrict, Scatter};
use crate::settings::{FromValue, Value, ValueError, Written};

/// Has `uplink` and `downlink` take the words that are for their queues and their TCP bridges.
#[derive(Clone)]
pub(crate) struct LinkCommands {
    /// By [`Way`]: whether a new rate gives the queue a new limit.
    pub(super) has_auto_queue: [bool; 2],
}

fn tcp_bridges(network: &Network, way: Way) -> impl Iterator<Item = NodeId> {
    let sends_that_way = move |&node: &NodeId| {
        let bridge = network.find_as::<Tcp>(node);
        bridge.is_some_and(|bridge| network[bridge].is_listener() == (way == Way::Up))
    };
    network.ids().filter(sends_that_way)
}

/// The direction whose channel `node` is, and that direction's queue.
fn way_of(network: &Network, node: NodeId) -> Option<(Way, NodeId)> {
    let way = Way::BOTH.into_iter().find(|way| way.channel() == network.name_of(node))?;
    Some((way, network.find(way.queue())?))
}

/// Adds the settings of a direction's queue and bridges to its channel's.
fn add_others(network: &Network, way: Way, settings: &mut Value) {
    let nodes = network.find(way.queue()).into_iter().chain(tcp_bridges(network, way).take(1));
    for own in nodes.filter_map(|node| network.settings(node)) {
        let is_word =
            |key: &str| key == "queue" || PACE_WORDS.contains(&key) || words::is_for_bridges(key);
        own.iter()
            .filter(|(key, _)| is_word(key))
            .for_each(|(key, value)| settings.insert(key, value.clone()));
    }
}

/// Whether all that a bridge sends is sure to reach its peer at once.
fn is_transparent(network: &Network) -> bool {
    let passes_all = |node: NodeId| match network.kind_of(node) {
        Restrict::TYPE => {
            network.find_as::<Restrict>(node).is_some_and(|it| network[it].has_no_limit())
        }
        Channel::TYPE => {
            network.find_as::<Channel>(node).is_some_and(|it| network[it].is_transparent())
        }
        kind => [Tcp::TYPE, Udp::TYPE, Scatter::TYPE].contains(&kind),
    };
    !network.may_intervene() && network.ids().all(passes_all)
}

impl LinkCommands {
    fn present(&self, network: &Network, way: Way) -> Present {
        let mut settings = network.settings(way.channel()).unwrap_or_else(Value::empty_map);
        add_others(network, way, &mut settings);
        Present { settings, has_auto_queue: self.has_auto_queue[way as usize] }
    }
}

impl Facade for LinkCommands {
    fn expand(
        &self,
        network: &Network,
        nodes: &[NodeId],
        settings: &Value,
    ) -> Result<Option<Vec<NodeChange>>, (NodeId, ValueError)> {
        let ways: Vec<_> = nodes.iter().filter_map(|&node| way_of(network, node)).collect();
        if ways.len() < nodes.len() {
            return Ok(None);
        }
        let has_tcp = tcp_bridges(network, Way::Up).next().is_some();
        let present = Way::BOTH.map(|way| self.present(network, way));
        let chosen: Vec<_> = ways.iter().map(|&(way, _)| way).collect();
        let parts = words::split(settings, &chosen, &present, has_tcp)
            .map_err(|error| (nodes[0], error))?;
        let mut changes = Vec::new();
        for (&channel, (way, queue)) in nodes.iter().zip(ways) {
            let parts = &parts[way as usize];
            let mut faults = parts.bridges.clone();
            let congestion = faults.remove("congestion").map(|it| Value::map([("congestion", it)]));
            let bridges = tcp_bridges(network, way).map(|bridge| (bridge, faults.clone()));
            // Listening again can fail, and so comes before all else.
            let place = if way == Way::Up { 0 } else { changes.len() };
            changes.splice(place..place, bridges);
            let listeners = tcp_bridges(network, Way::Up);
            changes.extend(listeners.filter_map(|node| Some((node, congestion.clone()?))));
            changes.extend([(queue, parts.queue.clone()), (channel, parts.channel.clone())]);
        }
        changes.retain(|(_, settings)| !settings.entries().is_empty());
        Ok(Some(changes))
    }

    fn note_applied(&mut self, network: &Network, nodes: &[NodeId], settings: &Value) {
        for way in Way::BOTH {
            let is_among = |name| network.find(name).is_some_and(|node| nodes.contains(&node));
            let words = match is_among(way.channel()) {
                true => words::of_way(settings, way).ok(),
                false => is_among(way.queue()).then(|| settings.clone()),
            };
            for (word, value) in words.iter().flat_map(Value::iter) {
                if ["queue", "queue.packets", "queue.bytes"].contains(&word) {
                    self.has_auto_queue[way as usize] = value.is_word("auto");
                }
            }
        }
    }

    fn follow(&self, network: &mut Network) {
        let is_transparent = is_transparent(network);
        for node in network.ids() {
            if let Some(bridge) = network.node_mut::<Tcp>(node) {
                bridge.has_no_link = is_transparent;
            }
        }
    }

    fn show(&self, network: &Network, node: NodeId, settings: &mut Value) {
        let Some((way, _)) = way_of(network, node) else { return };
        add_others(network, way, settings);
        settings.remove("in_link");
        if settings.get("rate").or(settings.get("trace")).is_none() {
            settings.remove("queue");
        }
    }
}

/// A scenario's `two_way_link`.
impl FromValue for LinkCommands {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let names: Vec<String> =
            value.fields(&["auto_queues"])?.get("auto_queues")?.unwrap_or_default();
        Ok(Self {
            has_auto_queue: Way::BOTH.map(|way| names.iter().any(|name| name == way.queue())),
        })
    }
}

impl Written for LinkCommands {
    fn show(&self) -> Value {
        let ways = Way::BOTH.into_iter().filter(|&way| self.has_auto_queue[way as usize]);
        Value::map([("auto_queues", Value::list(ways.map(|way| way.queue().into())))])
    }
}
