//! Fitting constraints and rules to a built network, or finding what is wrong with them.

use std::collections::{HashMap, HashSet};

use super::action::{ActionKind, Edit};
use super::{Action, Check, Constraint, Matcher, Probe, Prolog, Steering, Watched, When};
use crate::graph::{Network, NodeId, Role, Trigger};
use crate::settings::suggestion;

const MAX_CHECKS: usize = 1_000_000;

impl Steering {
    pub(super) fn attach_all(&mut self, network: &mut Network) -> Vec<(String, String)> {
        if let Some(script) = self.script.take() {
            match Prolog::start(&script, self.constraints.iter().map(|known| &*known.name), network)
            {
                Ok((prolog, constraints)) => {
                    let scripted =
                        |(name, monitors): (String, _)| Constraint::new(&name, monitors, None);
                    self.constraints.extend(constraints.into_iter().map(scripted));
                    self.prolog = Some(prolog);
                }
                Err(cause) => return vec![(script.name().to_owned(), cause)],
            }
        }
        let (mut faults, mut numbers, mut watched) = (Vec::new(), HashMap::new(), Vec::new());
        for number in 0..self.constraints.len() {
            let (name, first) = (self.constraints[number].name.to_string(), self.checks.len());
            let attached = match numbers.insert(name.clone(), number) {
                Some(_) => Err("two constraints have this name".to_owned()),
                None => self.attach_constraint(number, network),
            };
            faults.extend(attached.err().map(|cause| (name, cause)));
            watched.push(self.checks[first..].iter().map(|check| check.probe.node).collect());
        }
        self.warn_of_idle_checks(network);
        let mut names = HashSet::new();
        for number in 0..self.rules.len() {
            let name = self.rules[number].0.to_string();
            let attached = match names.insert(name.clone()) {
                true => self.attach_rule(number, &numbers, &watched, network),
                false => Err("two rules have this name".to_owned()),
            };
            faults.extend(attached.err().map(|cause| (name, cause)));
        }
        faults
    }

    fn attach_constraint(
        &mut self,
        constraint: usize,
        network: &mut Network,
    ) -> Result<(), String> {
        for mut monitor in std::mem::take(&mut self.constraints[constraint].monitors) {
            monitor.check().map_err(|(key, cause)| format!("{key}: {cause}"))?;
            monitor
                .only
                .iter_mut()
                .try_for_each(|filter| filter.bind(&network.names()))
                .map_err(|cause| format!("only: {cause}"))?;
            let nodes = monitor.node.as_ref().map(|node| network.select(node)).transpose()?;
            if self.checks.len() + nodes.as_ref().map_or(1, Vec::len) > MAX_CHECKS {
                return Err(format!("constraints can watch at most {MAX_CHECKS} nodes in all"));
            }
            let first = self.checks.len();
            for node in nodes.map_or(vec![None], |nodes| nodes.into_iter().map(Some).collect()) {
                let (number, probe) = (self.checks.len(), Probe::new(&monitor, node, network)?);
                if let Some(node) = node {
                    self.watch(node, number, &probe, network);
                }
                if let Some(item) = probe.item() {
                    network.watch_connections(item);
                }
                match probe.item() {
                    Some(item) if probe.heeds(When::Event) => {
                        self.item_checks.entry(item).or_default().push(number);
                        self.unread_checks.push(number);
                    }
                    Some(item) => _ = self.item_checks.entry(item).or_default(),
                    None => self.event_checks.extend(probe.heeds(When::Event).then_some(number)),
                }
                self.checks.push(Check { constraint, probe, is_failing: false, spells: 0 });
            }
            if let Some(When::Every(period)) = monitor.when {
                let numbers = first..self.checks.len();
                let trigger = move |network: &mut Network| {
                    numbers
                        .clone()
                        .for_each(|number| network.trigger(None, Trigger::Period(number)));
                };
                network.add_daemon(period, period, trigger);
            }
        }
        Ok(())
    }

    /// A constraint that is never checked would pass for one that holds.
    fn warn_of_idle_checks(&self, network: &mut Network) {
        let reached: HashSet<_> =
            network.ids().flat_map(|node| network.outputs_of(node)).copied().collect();
        for Check { constraint, probe, .. } in &self.checks {
            let Some(node) = probe.node.filter(|&node| network.role_of(node) == Role::End) else {
                continue;
            };
            let cause = match () {
                () if probe.looks_on(When::Send) && network.outputs_of(node).is_empty() => "leaves",
                () if probe.looks_on(When::Arrival) && !reached.contains(&node) => "reaches",
                () => continue,
            };
            let [name, node] =
                [&self.constraints[*constraint].name, network.name_of(node)].map(str::escape_debug);
            network.warn(&format!(
                "the constraint `{name}` is never checked on `{node}`, since no packet {cause} that"
            ));
        }
    }

    fn watch(&mut self, node: NodeId, check: usize, probe: &Probe, network: &mut Network) {
        const UNWATCHED: u32 = u32::MAX;
        let is_for_activity = probe.heeds(When::Activity);
        let [sends, arrivals] =
            [When::Send, When::Arrival].map(|side| is_for_activity || probe.heeds(side));
        network.intercept_at(node, sends, arrivals);
        self.places.resize(self.places.len().max(node.index() + 1), UNWATCHED);
        if self.places[node.index()] == UNWATCHED {
            self.places[node.index()] = self.watched.len() as u32;
            self.watched.push(Watched::default());
            // Its first reading of a speed is at the start.
            network.trigger(Some(node), Trigger::Command);
        }
        let watched = &mut self.watched[self.places[node.index()] as usize];
        watched.checks.push(check);
        watched.asks_for_activity |= is_for_activity;
    }

    /// `watched` has each constraint's nodes.
    fn attach_rule(
        &mut self,
        number: usize,
        numbers: &HashMap<String, usize>,
        watched: &[HashSet<Option<NodeId>>],
        network: &Network,
    ) -> Result<(), String> {
        let rule = &self.rules[number].1;
        rule.check()?;
        let find = |name: &String| {
            numbers.get(name).copied().ok_or_else(|| {
                let hint = suggestion(name, self.constraints.iter().map(|known| &*known.name));
                format!(
                    "no constraint is named `{}`{}",
                    name.escape_debug(),
                    hint.unwrap_or_default()
                )
            })
        };
        let constraints: Vec<_> = rule.constraints.iter().map(find).collect::<Result<_, _>>()?;
        let conditions = rule.conditions.iter().map(find).collect::<Result<_, _>>()?;
        // Checks are in the order of their constraints.
        let first_of =
            |constraint| self.checks.partition_point(|check| check.constraint < constraint);
        let mut checks =
            constraints.iter().flat_map(|&own| &self.checks[first_of(own)..first_of(own + 1)]);
        if rule.actions.iter().any(Action::is_on_packet)
            && checks.clone().next().is_some()
            && !checks.any(|check| check.probe.sees_packets())
        {
            return Err(
                "it acts on a packet, so a monitor of its must be `on` `send` or `arrival`".into(),
            );
        }
        for Action(kind) in &rule.actions {
            match kind {
                ActionKind::Set(Some(node), _) => _ = network.select(node)?,
                ActionKind::Part(command) => {
                    network.check_sides(command).map_err(|error| error.to_string())?;
                }
                ActionKind::Packet(edits) => edits.iter().try_for_each(|edit| match edit {
                    Edit::To(node) => network.locate(node).map(drop),
                    _ => Ok(()),
                })?,
                ActionKind::Set(None, _) | ActionKind::Stop => {}
            }
        }
        for &constraint in &constraints {
            let rules = &mut self.constraints[constraint].rules;
            rules.extend((rules.last() != Some(&number)).then_some(number));
        }
        let is_per_node =
            constraints.iter().all(|&other| watched[other] == watched[constraints[0]]);
        self.matchers.push(Matcher::new(constraints, conditions, is_per_node));
        Ok(())
    }
}
