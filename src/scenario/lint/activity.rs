//! The keys of traffic, connections, the timeline and steering.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};
use std::fmt::Display;

use super::{Lint, first_of, given, is_keyword, items, read};
use crate::graph::{MAX_TRIED, NodeId, Role};
use crate::settings::Value;
use crate::units::Time;

impl Lint<'_> {
    pub(super) fn check_traffic(&mut self) {
        let is_routed = self.has_any(&["host", "switch", "router"])
            // A live node drops the copies that are meant for others.
            || self.has_any(&["udp", "tcp", "tun"]) && self.has_any(&["broadcast"])
            || self.keys_of("scatter").any(|keys| is_keyword(keys, "by", "destination"))
            || self.may_change(&["by"]);
        let is_served = self.keys_of("restrict").any(|keys| is_keyword(keys, "service", "packet"))
            || self.may_change(&["service"]);
        for (index, source) in items(self.root.get("traffic")) {
            let path = format_args!("traffic.{index}");
            self.check_span(path, source);
            if given(source, "service").is_some() && !is_served {
                self.no_effect(format_args!("{path}.service"), "no restrict has `service: packet`");
            }
            if !is_routed {
                self.check_destination(path, &self.select(source.get("from")), source);
            }
        }
        for (name, keys, id) in
            self.nodes().filter(|(_, keys, _)| !is_routed && keys.get("listen").is_some())
        {
            self.check_destination(format_args!("nodes.{name}"), &[id], keys);
        }
    }

    pub(super) fn check_connections(&mut self) {
        for (index, item) in items(self.root.get("connections")) {
            let (path, has) =
                (format_args!("connections.{index}"), |key| given(item, key).is_some());
            self.check_span(path, item);
            if read(item, "count") == Some(0_u64) {
                self.no_effect(path, "its `count` is 0");
            }
            let is_one_transfer =
                has("send") && !has("interval") && !has("load") && item.get("exchanges").is_none();
            if has("stop")
                && is_one_transfer
                && item.get("start").is_none_or(|start| start.entries().is_empty())
            {
                self.no_effect(
                    format_args!("{path}.stop"),
                    "a transfer that has begun goes on to its end",
                );
            }
            if has("interval") && !has("send") && !has("count") {
                self.warn(
                    path,
                    "with no `send`, none of the connections that `interval` opens will end",
                );
            }
            if has("think") && read(item, "exchanges") == Some(1_u64) {
                self.no_effect(format_args!("{path}.think"), "there is one exchange");
            }
        }
    }

    fn check_destination(&mut self, path: impl Display, senders: &[NodeId], keys: &Value) {
        if let [to] = self.select(keys.get("to"))[..]
            && !senders.iter().take(MAX_TRIED).all(|&from| self.ends_only_at(from, to))
        {
            let warning = "it does not steer these packets, since only devices and a scatter \
                           `by: destination` do that";
            self.warn(format_args!("{path}.to"), warning);
        }
    }

    /// Whether all that `from` sends can end nowhere but at `to`. A long path counts as a yes.
    fn ends_only_at(&self, from: NodeId, to: NodeId) -> bool {
        const MAX_STEPS: usize = 200;
        let names = self.network.names();
        let mut reached = self
            .network
            .outputs_of(from)
            .iter()
            .flat_map(|&first| names.walk(first))
            .take(MAX_STEPS);
        reached.all(|node| node == to || self.network.role_of(node) != Role::End)
    }

    pub(super) fn check_timeline(&mut self) {
        let (root, mut last_set, mut too_late) = (self.root, HashMap::new(), Vec::new());
        let nodes = LazyCell::new(|| {
            HashMap::<_, _>::from_iter(root.get("nodes").into_iter().flat_map(Value::iter))
        });
        for (index, change) in items(self.root.get("timeline")) {
            let (Some(at), Some(set)) = (read::<Time>(change, "at"), change.get("set")) else {
                continue;
            };
            let node = change.get("node").and_then(Value::as_text).unwrap_or_default();
            if self.duration.is_some_and(|end| at > end) {
                too_late.push(format!("timeline.{index}"));
            } else if set.iter().len() == 0 {
                self.no_effect(format_args!("timeline.{index}"), "it sets no key");
            }
            self.check_words(format_args!("timeline.{index}.set"), set);
            let is_once = change.get("every").is_none();
            // These two are events and not states, so each counts.
            let states =
                set.iter().filter(|(key, _)| is_once && !["signal", "reset"].contains(key));
            for (key, value) in states {
                let own = || nodes.get(node)?.get(key);
                if at == Time::ZERO && !value.is_relative() && own().is_some() {
                    let cause = format_args!("timeline.{index} replaces it at 0s");
                    self.no_effect(format_args!("nodes.{node}.{key}"), cause);
                }
                let earlier = last_set.insert((at, node, key), index);
                if let Some(earlier) = earlier.filter(|_| !value.is_relative()) {
                    let cause = format_args!("timeline.{index} sets it again at the same instant");
                    self.no_effect(format_args!("timeline.{earlier}.set.{key}"), cause);
                }
            }
        }
        if let Some((paths, end)) = first_of(&too_late).zip(self.duration) {
            self.no_effect(paths, format_args!("it comes after the run's end at {end}"));
        }
    }

    pub(super) fn check_steering(&mut self) {
        let Some(steering) = self.root.get("steering") else { return };
        let entries = |key| steering.get(key).into_iter().flat_map(Value::iter);
        let mut used = HashSet::new();
        for (name, constraint) in entries("constraints") {
            let Some(monitor) = constraint.get("monitor") else { continue };
            let named = monitor.as_text().and_then(|name| steering.get("monitors")?.get(name));
            used.extend(monitor.as_text());
            let path = format_args!("steering.constraints.{name}");
            self.check_in_time(path, named.unwrap_or(monitor), "every");
        }
        for (name, _) in entries("monitors").filter(|(name, _)| !used.contains(name)) {
            self.no_effect(format_args!("steering.monitors.{name}"), "no constraint has it");
        }
        for (index, rule) in items(steering.get("rules")) {
            let path = format_args!("steering.rules.{index}");
            let repeats = [
                ("cooldown", given(rule, "cooldown").is_some()),
                ("repeat", read(rule, "repeat") == Some(true)),
            ];
            let is_once = read(rule, "once") == Some(true);
            for (key, _) in repeats.into_iter().filter(|&(_, is_given)| is_given && is_once) {
                self.no_effect(format_args!("{path}.{key}"), "the rule fires only `once`");
            }
            let orders = [
                ("within", given(rule, "within").is_some()),
                ("in_order", read(rule, "in_order") == Some(true)),
            ];
            let has_one = items(rule.get("when")).count() < 2;
            for (key, _) in orders.into_iter().filter(|&(_, is_given)| is_given && has_one) {
                self.no_effect(format_args!("{path}.{key}"), "`when` has one constraint");
            }
            for (number, action) in items(rule.get("do")) {
                if let Some(set) = action.get("set") {
                    self.check_words(format_args!("{path}.do.{number}.set"), set);
                }
            }
        }
    }
}
