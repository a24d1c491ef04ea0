//! The keys of devices, links and functions.

use std::collections::HashSet;
use std::fmt::Display;

use super::{Lint, given, is_keyword, items, read};
use crate::nodes::link::words::key_of;
use crate::settings::Value;

const DEVICES: [&str; 5] = ["host", "switch", "router", "subnet", "interface"];
const PROCESSOR_KEYS: [&str; 4] = ["cores", "model", "background", "accelerators"];

impl Lint<'_> {
    pub(super) fn check_devices(&mut self) {
        let root = self.root;
        let is_mrnes = is_keyword(root, "profile", "mrnes");
        if !self.has_any(&DEVICES) {
            let has_timings = items(root.get("timings")).next().is_some();
            let keys = [("profile", is_mrnes), ("timings", has_timings)];
            for (key, _) in keys.into_iter().filter(|&(_, is_given)| is_given) {
                self.no_effect(key, "the network has no device");
            }
        }
        if read(root, "ecmp") == Some(true) && !self.has_any(&["host", "switch", "router"]) {
            self.no_effect("ecmp", "only devices have routes; a scatter has `by: flow_hash`");
        }
        for key in ["routing", "convergence"].into_iter().filter(|key| given(root, key).is_some()) {
            if !self.has_any(&["host", "switch", "router"]) {
                self.no_effect(key, "only devices have routes");
            }
        }

        let computing: HashSet<_> =
            self.keys_of("function").filter_map(|keys| keys.get("host")?.as_text()).collect();
        let links = items(root.get("links")).map(|(_, link)| link.get("subnet"));
        let faced = links.chain(self.keys_of("interface").map(|keys| keys.get("faces")));
        let faced: HashSet<_> = faced.filter_map(|name| name?.as_text()).collect();
        let links = items(root.get("links")).filter(|(_, link)| link.get("between").is_none());
        let crossed: HashSet<_> =
            links.flat_map(|(_, link)| self.select(link.get("subnet"))).collect();
        let has_own_reach = self.keys_of("interface").any(|keys| keys.get("reaches").is_some());
        let is_crossed = |subnet| has_own_reach || crossed.contains(&subnet);
        for (name, keys, id) in self.nodes() {
            let path = format_args!("nodes.{name}");
            match self.network.kind_of(id) {
                "interface" => self.check_line(path, keys, is_mrnes, keys.get("reaches").is_some()),
                // An mrnes file gives every host a processor.
                "host" if !is_mrnes && !computing.contains(name) => {
                    self.check_idle_host(path, keys)
                }
                "subnet" if !faced.contains(name) => {
                    self.no_effect(path, "no link is on this subnet")
                }
                "subnet" if keys.get("latency").is_some() && !is_crossed(id) => {
                    let cause = "frames cross a subnet only on a `carry` or `wireless` link";
                    self.no_effect(format_args!("{path}.latency"), cause)
                }
                "flow" => self.check_span(path, keys),
                "function" => self.check_arrivals(path, keys),
                _ => {}
            }
        }
        for (index, link) in items(root.get("links")) {
            let has_no_cable = link.get("between").is_none();
            self.check_line(format_args!("links.{index}"), link, is_mrnes, has_no_cable);
        }
        for (index, layout) in items(root.get("layouts")) {
            for (key, keys) in layout.iter() {
                let path = format_args!("layouts.{index}.{key}");
                match key {
                    "trunks" if layout.get("star").is_some() => {
                        self.no_effect(path, "a star has one switch")
                    }
                    "links" | "trunks" => self.check_line(path, keys, is_mrnes, false),
                    "hosts" if computing.is_empty() => self.check_idle_host(path, keys),
                    _ => {}
                }
            }
        }
    }

    /// The keys that an interface and a link share.
    fn check_line(&mut self, path: impl Display, keys: &Value, is_mrnes: bool, has_no_cable: bool) {
        self.check_words(&path, keys);
        if keys.get("frame_gap").is_some() && !is_mrnes {
            self.no_effect(format_args!("{path}.frame_gap"), "only `profile: mrnes` leaves gaps");
        }
        let is_pace = |word| ["rate", "trace", "pps", "service", "preset"].contains(&key_of(word));
        let has_no_pace =
            ["rate", "bandwidth"].iter().any(|word| keys.get(word).is_some_and(Value::is_none))
                && keys.iter().all(|(word, value)| !is_pace(word) || value.is_none())
                && !self.may_change(&["rate", "trace", "preset"]);
        for (word, _) in keys
            .iter()
            .filter(|&(word, _)| has_no_pace && ["queue", "discipline"].contains(&key_of(word)))
        {
            self.no_effect(
                format_args!("{path}.{word}"),
                "with no `rate` or `trace` nothing waits",
            );
        }
        for (word, _) in keys.iter().filter(|_| has_no_cable && !is_mrnes) {
            match key_of(word) {
                "delay" => self
                    .no_effect(format_args!("{path}.{word}"), "with no cable the subnet's holds"),
                "preset" => self.warn(
                    format_args!("{path}.{word}"),
                    "with no cable the subnet's latency holds in place of its delay",
                ),
                _ => {}
            }
        }
    }

    fn check_idle_host(&mut self, path: impl Display, keys: &Value) {
        if let Some(key) = PROCESSOR_KEYS.into_iter().find(|key| given(keys, key).is_some()) {
            let cause = "no function runs there; packets take no core";
            self.no_effect(format_args!("{path}.{key}"), cause);
        }
    }

    fn check_arrivals(&mut self, path: impl Display, keys: &Value) {
        self.check_span(&path, keys);
        let is_once = keys.get("arrivals").is_none() || is_keyword(keys, "arrivals", "once");
        if is_once && keys.get("rate").is_some() && !self.may_change(&["arrivals"]) {
            let cause = "its threads begin at once unless `arrivals` is `fixed` or `poisson`";
            self.no_effect(format_args!("{path}.rate"), cause);
        }
    }
}
