//! A script's questions about the network. Each answer is a list, of the solutions.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

use super::process::{atom, list, number};
use crate::graph::{Network, NodeId, Role};
use crate::settings::{FromValue, Value};
use crate::steer::probe::{Probe, speed_of};
use crate::steer::{Monitor, Watch, When};

pub(super) fn answer(question: &[Value], network: &Network) -> Result<String, String> {
    let words: Vec<_> = question.iter().map(|word| word.as_text().unwrap_or_default()).collect();
    let node = |name: &str| network.locate(&name.into());
    let names = |nodes: &[NodeId]| list(nodes.iter().map(|&node| atom(network.name_of(node))));
    Ok(match words[..] {
        ["now"] => list([number(network.now().as_secs_f64())]),
        ["nodes"] => names(&Vec::from_iter(network.ids())),
        ["select", name] => names(&network.select(&name.into()).unwrap_or_default()),
        ["kind", name] => list([atom(network.kind_of(node(name)?))]),
        ["address", address] => names(&with_address(address, network)),
        ["link", a, b] => list(link(node(a)?, node(b)?, network).map(|link| names(&link))),
        ["speed", name] => list(
            speed_of(node(name)?, network)
                .map(|(key, rate)| format!("{key}-{}", rate.as_bits_per_sec())),
        ),
        ["setting", name, key] => {
            let settings = network.settings(node(name)?);
            let value = key.split('.').fold(settings.as_ref(), |value, key| value?.get(key));
            list(value.map(|value| {
                atom(&value.as_text().map_or(value.to_string(), String::from)).to_string()
            }))
        }
        ["reading", name, _] => {
            let watch = Watch::from_value(&question[2]).map_err(|error| error.to_string())?;
            let node = (!watch.is_of_run()).then(|| node(name)).transpose()?;
            let mut probe = Probe::new(&Monitor::of_run(watch).when(When::Command), node, network)?;
            let is_plain =
                !probe.remembers() && !watch.is_of_packet() && !watch.is_of_connections();
            let reading = probe.read(When::Command, network, None).filter(|_| is_plain);
            list([number(
                reading.ok_or(format!("`{watch}` can be read only by a monitor"))?.value(),
            )])
        }
        _ => return Err(format!("`{}` is no question", words.join(" "))),
    })
}

/// The tuns that have this address, or else the nodes that have it as their name or tag.
fn with_address(address: &str, network: &Network) -> Vec<NodeId> {
    let has_it = |&node: &NodeId| {
        let addresses =
            network.settings(node).and_then(|s| Vec::<String>::from_value(s.get("address")?).ok());
        addresses.iter().flatten().any(|own| own.split('/').next() == Some(address))
    };
    let tuns: Vec<_> =
        network.ids().filter(|&node| network.kind_of(node) == "tun").filter(has_it).collect();
    if tuns.is_empty() { network.select(&address.into()).unwrap_or_default() } else { tuns }
}

/// The nodes that make up the link between `a` and `b`, both routes: those with a speed, or else all.
fn link(a: NodeId, b: NodeId, network: &Network) -> Option<Vec<NodeId>> {
    // An interface stands for its device, so the route back is that of the cable's other end.
    let ends = [a, b].map(|end| peer_of(end, network));
    let routes = match ends {
        [Some(peer), _] if peer == b => [Some(vec![a, b]), None],
        [Some(peer), None] => {
            [route(a, b, network), route(b, peer, network).filter(|_| network.outputs_of(a) == [b])]
        }
        [None, Some(_)] => return link(b, a, network),
        _ => [route(a, b, network), route(b, a, network)],
    };
    let mut nodes: Vec<_> = routes
        .into_iter()
        .flatten()
        .flatten()
        .filter(|&n| network.role_of(n).passes_on())
        .collect();
    nodes.sort();
    nodes.dedup();
    let has_speed = |node: &NodeId| speed_of(*node, network).is_some();
    if nodes.iter().any(has_speed) {
        nodes.retain(has_speed);
    }
    Some(nodes).filter(|nodes| a != b && !nodes.is_empty())
}

/// The interface at the other end of the cable of `node`, if that is one.
fn peer_of(node: NodeId, network: &Network) -> Option<NodeId> {
    let onward = |from| {
        let devices =
            network.outputs_of(from).iter().filter(|&&next| network.role_of(next) == Role::Device);
        devices
            .flat_map(|&device| network.outputs_of(device))
            .filter(|&&n| network.kind_of(n) == "interface")
    };
    // Of several cables between two devices, the first at one is the first at the other.
    let peers: Vec<_> =
        onward(node).filter(|&&peer| onward(peer).any(|&back| back == node)).collect();
    let mut rivals = onward(**peers.first()?)
        .filter(|&&own| network.outputs_of(own) == network.outputs_of(node));
    peers.get(rivals.position(|&own| own == node)?).copied().copied()
}

/// The shortest, with both its ends, that passes no endpoint and no device.
fn route(from: NodeId, to: NodeId, network: &Network) -> Option<Vec<NodeId>> {
    let (mut came_from, mut frontier) = (HashMap::from([(from, None)]), VecDeque::from([from]));
    while let Some(node) = frontier.pop_front() {
        if node == to {
            return Some(std::iter::successors(Some(to), |node| came_from[node]).collect());
        }
        for &next in network
            .outputs_of(node)
            .iter()
            .filter(|_| node == from || network.role_of(node).passes_on())
        {
            if let Entry::Vacant(entry) = came_from.entry(next) {
                entry.insert(Some(node));
                frontier.push_back(next);
            }
        }
    }
    None
}
