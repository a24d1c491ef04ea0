//! The `steering` section: monitors, constraints and rules.

use std::collections::HashMap;

use super::Loader;
use crate::graph::{Fault, NodeId};
use crate::scenario::{condition, schema};
use crate::settings::{Entry, FromValue, Value, ValueError, suggestion};
use crate::steer::{Action, ActionKind, Edit, Monitor, Rule};

/// Each by its name, with the nodes that it watches; `None` for one that could not be read.
type Known<'a, T> = HashMap<&'a str, Option<(T, Vec<NodeId>)>>;

/// What the user calls the rule at `index`.
fn rule_name(rule: &Value, index: usize) -> String {
    rule.get("name").and_then(Value::as_text).map_or_else(|| format!("rule {index}"), String::from)
}

/// `fault` at the constraint or the rule that it names. A script's has no place here.
pub(super) fn locate(root: &Value, fault: &Fault) -> ValueError {
    let part = |key| root.get("steering")?.get(key);
    let mut rules = part("rules").and_then(Value::as_list).into_iter().flatten().enumerate();
    let located = match part("constraints").and_then(|constraints| constraints.get(fault.name())) {
        Some(constraint) => {
            constraint.error(fault.cause()).within(fault.name()).within("constraints")
        }
        None => match rules.find(|&(index, rule)| rule_name(rule, index) == fault.name()) {
            Some((index, rule)) => rule.error(fault.cause()).within(index).within("rules"),
            None => return ValueError::at(None, fault),
        },
    };
    located.within("steering")
}

fn look_up<'k, T>(
    known: &'k Known<T>,
    name: &Value,
    what: &str,
) -> Result<Option<&'k (T, Vec<NodeId>)>, ValueError> {
    let text = name.expect_text(&format!("a {what}'s name"))?;
    known.get(text).map(Option::as_ref).ok_or_else(|| {
        let mut names: Vec<_> = known.keys().copied().collect();
        names.sort_unstable();
        let hint = suggestion(text, names.into_iter()).unwrap_or_default();
        name.error(format!("no {what} is named `{name}`{hint}"))
    })
}

impl<'a> Loader<'a> {
    pub(super) fn read_steering(&mut self) {
        let Some(steering) = self.root.get("steering").filter(|section| !super::is_absent(section))
        else {
            return;
        };
        self.note(steering.fields_of(&schema::STEERING).map_err(|e| e.within("steering")));
        let part = |key| steering.get(key).filter(|part| !super::is_absent(part));
        let mut entries = |key| {
            self.note_in("steering", key, part(key).map_or(Ok(()), Value::expect_map));
            part(key).map_or(&[][..], Value::entries)
        };
        let (monitor_entries, constraint_entries) = (entries("monitors"), entries("constraints"));

        let (mut monitors, mut constraints) = (Known::new(), Known::new());
        for Entry { key: name, value, .. } in monitor_entries {
            let read = self.read_monitor(value).map_err(|error| error.within(name));
            monitors.insert(name, self.note_in("steering", "monitors", read));
        }
        for Entry { key: name, value, .. } in constraint_entries {
            let read =
                self.read_constraint(name, value, &monitors).map_err(|error| error.within(name));
            let nodes = self.note_in("steering", "constraints", read).flatten();
            constraints.insert(name, nodes.map(|nodes| ((), nodes)));
        }
        let rules = part("rules").map_or(Ok(&[][..]), |rules| rules.expect_list("a list of rules"));
        for (index, rule) in
            self.note_in("steering", "rules", rules).unwrap_or_default().iter().enumerate()
        {
            let read = self.read_rule(rule, &constraints).map_err(|error| error.within(index));
            if let Some(read) = self.note_in("steering", "rules", read).flatten() {
                self.loaded.builder.rule(rule_name(rule, index), read);
            }
        }
    }

    fn read_monitor(&self, value: &Value) -> Result<(Monitor, Vec<NodeId>), ValueError> {
        let nodes =
            value.get("node").map(|node| self.selection(node).map_err(|e| e.within("node")));
        Ok((Monitor::from_value(value)?, nodes.transpose()?.unwrap_or_default()))
    }

    /// Returns the nodes that it watches, unless its monitor has a problem of its own.
    fn read_constraint(
        &mut self,
        name: &str,
        value: &Value,
        monitors: &Known<Monitor>,
    ) -> Result<Option<Vec<NodeId>>, ValueError> {
        let fields = value.fields_of(&schema::CONSTRAINT)?;
        let (monitor, holds): (Value, String) =
            (fields.require("monitor")?, fields.require("holds")?);
        let monitor = match monitor.as_text() {
            Some(_) => look_up(monitors, &monitor, "monitor").map(Option::<&_>::cloned),
            None => self.read_monitor(&monitor).map(Some),
        };
        let Some((monitor, nodes)) = monitor.map_err(|error| error.within("monitor"))? else {
            return Ok(None);
        };
        let test = condition::compile(&holds, monitor.watch.is_text());
        let test = test.map_err(|cause| fields.error("holds", cause))?;
        self.loaded.builder.fallible_constraint(name.to_owned(), monitor, test);
        Ok(Some(nodes))
    }

    /// `None` if one of its constraints has a problem of its own.
    fn read_rule(
        &mut self,
        value: &Value,
        constraints: &Known<()>,
    ) -> Result<Option<Rule>, ValueError> {
        let fields = value.fields_of(&schema::RULE)?;
        fields.get::<String>("name")?;
        let mut watched = Vec::new();
        for name in fields.require::<Vec<Value>>("when")? {
            match look_up(constraints, &name, "constraint").map_err(|error| error.within("when"))? {
                Some(((), nodes)) => watched.extend(nodes),
                None => return Ok(None),
            }
        }
        let mut rule = Rule::when(fields.require::<Vec<String>>("when")?).gated_by(fields)?;
        for name in fields.get::<Vec<Value>>("while")?.unwrap_or_default() {
            if look_up(constraints, &name, "constraint")
                .map_err(|error| error.within("while"))?
                .is_none()
            {
                return Ok(None);
            }
            rule = rule.while_failing(String::from_value(&name)?);
        }
        if fields.require::<Vec<Value>>("do")?.is_empty() {
            return Err(fields.error("do", "it needs at least one action"));
        }
        rule = fields.get("within")?.into_iter().fold(rule, Rule::within);
        if fields.get("in_order")? == Some(true) {
            rule = rule.in_order();
        }
        rule.check().map_err(|cause| fields.error("when", cause))?;
        for (index, item) in fields.require::<Vec<Value>>("do")?.iter().enumerate() {
            rule = rule
                .then(self.read_action(item, &watched).map_err(|e| e.within(index).within("do"))?);
        }
        Ok(Some(rule))
    }

    fn read_action(&mut self, item: &Value, watched: &[NodeId]) -> Result<Action, ValueError> {
        let action = Action::from_value(item)?;
        match &action.0 {
            ActionKind::Set(_, settings) => {
                let named =
                    item.get("node").map(|node| self.selection(node).map_err(|e| e.within("node")));
                let nodes = named.transpose()?.unwrap_or_else(|| watched.to_vec());
                if nodes.is_empty() {
                    return Err(
                        item.error("the key `node` is missing, and the rule's monitors watch none")
                    );
                }
                self.try_change(&nodes, settings).map_err(|error| error.within("set"))?;
            }
            ActionKind::Packet(edits) if edits.iter().any(|edit| matches!(edit, Edit::To(_))) => {
                let packet = item.get("packet").unwrap_or(item);
                self.check_reference(packet, "to").map_err(|error| error.within("packet"))?;
            }
            ActionKind::Part(_) => self.check_sides(item)?,
            ActionKind::Packet(_) | ActionKind::Stop => {}
        }
        Ok(action)
    }
}
