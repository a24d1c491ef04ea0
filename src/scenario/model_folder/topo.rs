//! topo.yaml: which objects there are, and what is joined to what.

use indexmap::IndexMap;

use super::file::{File, Item};
use crate::settings::suggestion;

const DEVICE_KEYS: [&str; 7] =
    ["name", "groups", "model", "interfaces", "cores", "accel", "opdict"];
const INTERFACE_KEYS: [&str; 9] =
    ["name", "groups", "device", "devtype", "mediatype", "faces", "cable", "carry", "wireless"];
const FLOW_KEYS: [&str; 7] = ["name", "groups", "srcdev", "dstdev", "mode", "reqrate", "framesize"];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Class {
    Endpoint,
    Switch,
    Router,
    Interface,
    Network,
    Flow,
}

impl Class {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Endpoint => "endpoint",
            Self::Switch => "switch",
            Self::Router => "router",
            Self::Interface => "interface",
            Self::Network => "network",
            Self::Flow => "flow",
        }
    }
}

pub(super) struct Object<'a> {
    pub class: Class,
    pub name: &'a str,
    pub groups: Vec<&'a str>,
    pub item: Item<'a>,
    /// An interface's device.
    pub owner: Option<(Class, &'a str)>,
}

/// Each of these has names of its own.
#[derive(Default)]
pub(super) struct Topo<'a> {
    pub devices: Objects<'a>,
    pub interfaces: Objects<'a>,
    pub networks: Objects<'a>,
    pub flows: Objects<'a>,
}

#[derive(Default)]
pub(super) struct Objects<'a>(IndexMap<&'a str, Object<'a>>);

impl<'a> Objects<'a> {
    pub fn iter(&self) -> impl Iterator<Item = &Object<'a>> {
        self.0.values()
    }

    pub fn get(&self, name: &str) -> Option<&Object<'a>> {
        self.0.get(name)
    }

    /// The object that `referrer` names under `key`. It is a problem there if there is none.
    pub fn find(&self, name: &str, noun: &str, referrer: &Item, key: &str) -> Option<&Object<'a>> {
        /// Each suggestion costs a pass over all names.
        const MAX_NAMES: usize = 5000;
        if !self.0.contains_key(name) {
            let hint = suggestion(name, self.0.keys().copied().take(MAX_NAMES)).unwrap_or_default();
            referrer
                .refuse(key, format_args!("no {noun} is named `{}`{hint}", name.escape_debug()));
        }
        self.get(name)
    }

    fn add(&mut self, class: Class, item: Item<'a>, owner: Option<(Class, &'a str)>) {
        let name = item.text("name");
        if item.require::<String>("name").is_none() {
            return;
        }
        if let Some(first) = self.0.get(name) {
            return item.refuse(
                "name",
                format_args!("this is also the name of an earlier {}", first.class.noun()),
            );
        }
        self.0.insert(name, Object { class, name, groups: item.texts("groups"), item, owner });
    }
}

impl<'a> Topo<'a> {
    /// The endpoint that `referrer` names under `key`.
    pub fn endpoint(&self, referrer: &Item, key: &str) -> Option<&'a str> {
        let device =
            self.devices.find(&referrer.require::<String>(key)?, "endpoint", referrer, key)?;
        if device.class != Class::Endpoint {
            referrer.refuse(
                key,
                format_args!("it is a {}, and an endpoint is needed", device.class.noun()),
            );
        }
        Some(device.name)
    }
}

pub(super) fn read(file: &File) -> Topo<'_> {
    let (root, mut topo) = (file.root(), Topo::default());
    root.warn_of_misspellings(&["name", "networks", "endpts", "switches", "routers", "flows"]);
    for (key, class) in
        [("endpts", Class::Endpoint), ("switches", Class::Switch), ("routers", Class::Router)]
    {
        for device in root.list(key) {
            device.warn_of_misspellings(&DEVICE_KEYS);
            let owner = device.raw("name").and_then(|name| name.as_text()).unwrap_or_default();
            for interface in device.list("interfaces") {
                check_interface(&interface, owner);
                topo.interfaces.add(Class::Interface, interface, Some((class, owner)));
            }
            topo.devices.add(class, device, None);
        }
    }
    for network in root.list("networks") {
        network.warn_of_misspellings(&["name", "groups", "netscale", "mediatype"]);
        topo.networks.add(Class::Network, network, None);
    }
    for flow in root.list("flows") {
        flow.warn_of_misspellings(&FLOW_KEYS);
        topo.flows.add(Class::Flow, flow, None);
    }
    if root.raw("endpts").is_none_or(|list| list.expect_list("").is_ok_and(<[_]>::is_empty)) {
        root.refuse("endpts", "a topology needs at least one endpoint");
    }
    topo
}

fn check_interface(interface: &Item, owner: &str) {
    interface.warn_of_misspellings(&INTERFACE_KEYS);
    if interface.raw("carry").is_some_and(|carry| carry.as_text().is_some()) {
        interface.refuse_as_old("carry", "it is one name and not a list");
    }
    if ![owner, ""].contains(&interface.text("device")) {
        interface.warn(
            "device",
            format_args!("it is ignored: the interface is listed under `{}`", owner.escape_debug()),
        );
    }
}
