//! The topology's objects, with their parameters, as a scenario's nodes and chains.

use std::collections::{HashMap, HashSet};

use super::exp::{Flag, Rules};
use super::file::{Item, Megabits, Seconds};
use super::topo::{Class, Object, Topo};
use crate::fabric::{Processor, Timings};
use crate::settings::{FromValue, Value};
use crate::units::{PacketRate, Rate};

const DEFAULT_BANDWIDTH: Rate = Rate::mbit(10);
const DEFAULT_LATENCY: Seconds = Seconds(0.01);
const DEFAULT_MTU: u64 = 1560;
const MODES: [(&str, &str); 4] = [
    ("pckt", "packets"),
    ("packet", "packets"),
    ("inelastic-flow", "inelastic"),
    ("elastic-flow", "elastic"),
];

type Keys = Vec<(&'static str, Option<Value>)>;

#[derive(Default)]
pub(super) struct Described {
    pub nodes: Vec<(String, Value)>,
    pub chains: Vec<Value>,
    pub traced: Vec<Value>,
    pub has_flows: bool,
}

struct Describer<'a> {
    topo: &'a Topo<'a>,
    rules: &'a Rules<'a>,
    timings: &'a Timings,
    /// In mrnes a network may have a device's name, but no two nodes may share one.
    names: HashMap<(Class, &'a str), String>,
    /// Each interface, and each that it lists.
    listed: HashSet<(&'a str, &'a str)>,
    described: Described,
}

pub(super) fn describe(topo: &Topo, rules: &Rules, timings: &Timings) -> Described {
    let objects = || {
        [&topo.devices, &topo.flows, &topo.networks, &topo.interfaces]
            .into_iter()
            .flat_map(|all| all.iter())
    };
    let (mut names, mut taken) = (HashMap::new(), HashSet::new());
    for object in objects() {
        let mut name = object.name.to_owned();
        while !taken.insert(name.clone()) {
            name = format!("{name} ({})", object.class.noun());
        }
        names.insert((object.class, object.name), name);
    }
    let pairs = topo
        .interfaces
        .iter()
        .flat_map(|one| peers_of(one).1.into_iter().map(|peer| (one.name, peer)));
    let mut describer = Describer {
        topo,
        rules,
        timings,
        names,
        listed: pairs.collect(),
        described: Described::default(),
    };

    for object in objects() {
        let is_traced = matches!(rules.get(object, "trace"), Some(Flag(true)));
        let Some(mut keys) = describer.keys_of(object) else { continue };
        let tags = object.groups.iter().filter(|group| !taken.contains(**group));
        keys.push(("tags", Some(Value::list(tags.map(|&group| group.into())))));
        let name = describer.name(object);
        describer.described.traced.extend(is_traced.then(|| name.as_str().into()));
        describer.described.nodes.push((name, Value::sparse_map(keys)));
    }
    describer.described
}

/// The key that holds an interface's links, and the interfaces that it names.
fn peers_of<'a>(interface: &Object<'a>) -> (&'static str, Vec<&'a str>) {
    let lists =
        ["cable", "carry", "wireless"].into_iter().map(|key| (key, interface.item.texts(key)));
    lists.into_iter().find(|(_, peers)| !peers.is_empty()).unwrap_or(("cable", Vec::new()))
}

impl Describer<'_> {
    fn name(&self, object: &Object) -> String {
        self.names[&(object.class, object.name)].clone()
    }

    /// `None` for an object that is left out.
    fn keys_of(&mut self, object: &Object) -> Option<Keys> {
        let (kind, mut keys) = match object.class {
            Class::Endpoint => ("host", self.host(object)),
            Class::Switch => ("switch", self.forwarder(object, "switch")),
            Class::Router => ("router", self.forwarder(object, "route")),
            Class::Network => ("subnet", self.line(object)),
            Class::Interface => ("interface", self.interface(object)?),
            Class::Flow => ("flow", self.flow(object)?),
        };
        keys.insert(0, ("type", Some(kind.into())));
        Some(keys)
    }

    /// Where `parameter` is set: in a rule, or else under the object's own key of that name.
    fn setting<'s>(&'s self, object: &'s Object, parameter: &'s str) -> (&'s Item<'s>, &'s str) {
        self.rules
            .winner(object, parameter)
            .map_or((&object.item, parameter), |rule| (rule, "value"))
    }

    fn host(&self, host: &Object) -> Keys {
        let ((model, model_key), (cores, cores_key)) =
            (self.setting(host, "model"), self.setting(host, "cores"));
        let microseconds = self.rules.get::<Seconds>(host, "interruptdelay");
        let rate = self.rules.get::<f64>(host, "bckgrndrate").map(PacketRate::per_sec);
        let background = rate.zip(self.rules.get::<Seconds>(host, "bckgrndsrv"));
        let background = background
            .map(|(rate, mean)| Value::map([("rate", rate.into()), ("mean", mean.into())]));

        let accelerators = host.item.map("accel").map(|accel| {
            Value::map(accel.keys().map(|key| {
                let (name, cores) = key.split_once(',').unwrap_or((key, "1"));
                let model = accel.get::<String>(key).map(Value::from);
                let processor =
                    Value::sparse_map([("cores", Some(cores.trim().into())), ("model", model)]);
                if let Err(error) = Processor::from_value(&processor) {
                    accel.refuse(key, error);
                }
                (name.trim(), processor)
            }))
        });
        let count = cores.get::<u32>(cores_key).map(|count| Value::from(count.max(1)));
        if let Err(error) = Processor::from_value(&Value::sparse_map([("cores", count.clone())])) {
            cores.refuse(cores_key, error.cause());
        }
        vec![
            ("model", model.get::<String>(model_key).map(Value::from)),
            ("cores", count),
            ("interrupt_delay", microseconds.map(|delay| Seconds(delay.0 / 1e6).into())),
            ("background", background),
            ("accelerators", accelerators),
        ]
    }

    fn forwarder(&self, device: &Object, usual: &str) -> Keys {
        let (item, key) = self.setting(device, "model");
        let Some(model) = item.require::<String>(key) else { return Keys::new() };
        if let Err(cause) = self.timings.find(&model, usual) {
            item.refuse(key, format_args!("in devExec, {cause}"));
        }
        let special = device.item.map("opdict").map(|opdict| {
            Value::map(opdict.keys().map(|previous| {
                self.topo.devices.find(previous, "device", &opdict, previous);
                let operation =
                    opdict.require::<String>(previous).unwrap_or_else(|| usual.to_owned());
                if let Err(cause) = self.timings.find(&model, &operation) {
                    opdict.refuse(previous, format_args!("in devExec, {cause}"));
                }
                (previous, operation.into())
            }))
        });
        vec![("model", Some(model.into())), ("operation_from", special)]
    }

    /// The parameters that networks and interfaces both have.
    fn line(&self, object: &Object) -> Keys {
        let rule = self.rules.winner(object, "bandwidth");
        let bandwidth = rule
            .and_then(|rule| rule.get("value"))
            .map_or(DEFAULT_BANDWIDTH, |Megabits(rate)| rate);
        if let Some(rule) = rule.filter(|_| bandwidth == Rate::bit(0)) {
            rule.refuse("value", "a bandwidth must be above zero");
        }
        let latency = self.rules.get(object, "latency").unwrap_or(DEFAULT_LATENCY);
        vec![("bandwidth", Some(bandwidth.into())), ("latency", Some(latency.into()))]
    }

    fn interface(&mut self, interface: &Object) -> Option<Keys> {
        let (item, topo, (_, device)) = (&interface.item, self.topo, interface.owner?);
        let faces = item
            .get::<String>("faces")
            .and_then(|name| topo.networks.find(&name, "network", item, "faces"));
        let (key, peers) = peers_of(interface);
        let peers: Vec<_> = peers
            .iter()
            .filter_map(|peer| topo.interfaces.find(peer, "interface", item, key))
            .collect();
        if key == "cable" && peers.len() > 1 {
            item.refuse(key, "a cable leads to one interface");
        }
        let name = self.name(interface);
        for peer in &peers {
            let far_name = peer.name.escape_debug();
            if !self.listed.contains(&(peer.name, interface.name)) {
                item.warn(
                    key,
                    format_args!(
                        "`{far_name}` does not list this interface, so the link is one-way"
                    ),
                );
            }
            let across =
                topo.networks.get(peer.item.text("faces")).map(|network| self.name(network));
            if key != "cable" && peer.item.raw("faces").is_none() {
                item.refuse(
                    key,
                    format_args!("`{far_name}` faces no network, so only a cable can reach it"),
                );
            }
            let steps = [
                Some(device),
                Some(&name),
                across.as_deref().filter(|_| key != "cable"),
                peer.owner.map(|o| o.1),
            ];
            self.described.chains.push(Value::list(steps.into_iter().flatten().map(Value::from)));
        }
        if peers.is_empty() {
            // It sends nowhere, but others may send to it.
            self.described.chains.push(Value::list([device, &name, device].map(Value::from)));
        }

        let mut peers = peers.iter().map(|peer| Value::from(self.name(peer)));
        let link = if key == "cable" {
            ("cable", peers.next())
        } else {
            ("reaches", Some(Value::list(peers)))
        };
        let rule = self.rules.winner(interface, "mtu");
        let mtu = rule.and_then(|rule| rule.get::<u64>("value")).unwrap_or(DEFAULT_MTU);
        if let Some(rule) = rule.filter(|_| mtu == 0) {
            rule.refuse("value", "an MTU must be above zero");
        }
        let gap = self.rules.get::<Seconds>(interface, "delay").map(Value::from);
        let own = [
            ("mtu", Some(mtu.into())),
            ("frame_gap", gap),
            ("faces", faces.map(|n| self.name(n).into())),
            link,
        ];
        Some([self.line(interface), own.into()].concat())
    }

    fn flow(&mut self, flow: &Object) -> Option<Keys> {
        let ((rate, rate_key), (mode, mode_key)) =
            (self.setting(flow, "reqrate"), self.setting(flow, "mode"));
        let is_negative = flow.item.text("reqrate").starts_with('-');
        if is_negative {
            flow.item.warn("reqrate", "it is negative, so the flow is left out");
        }
        if is_negative || flow.item.get("reqrate").is_none_or(|Megabits(rate)| rate == Rate::bit(0))
        {
            return None;
        }
        let (from, to) =
            (self.topo.endpoint(&flow.item, "srcdev"), self.topo.endpoint(&flow.item, "dstdev"));
        if from.is_some() && from == to {
            flow.item.refuse("dstdev", "a flow cannot end where it starts");
        }
        let chosen = mode
            .require::<Value>(mode_key)?
            .keyword(&MODES)
            .map_err(|error| error.within(mode_key));
        let (chosen, Megabits(rate)) = (mode.note(chosen)?, rate.get(rate_key)?);
        let frame = flow.item.get::<u32>("framesize").filter(|&size| size > 0);
        self.described.has_flows = true;
        Some(vec![
            ("from", from.map(Value::from)),
            ("to", to.map(Value::from)),
            ("rate", Some(rate.into())),
            ("mode", Some(chosen.into())),
            ("frame", frame.map(Value::from)),
        ])
    }
}
