//! The actions that rules have asked for, and the conflicts between them.

use std::mem::discriminant;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use super::action::{ActionKind, Edit};
use super::{Action, Reading};
use crate::engine::lock;
use crate::graph::{Cause, Command, CommandError, Network, NodeId, Outcome, PacketEdit};
use crate::units::Time;

#[derive(Default)]
pub(super) struct Agenda {
    /// Each with its rule's place among the rules.
    waiting: Vec<(usize, Arc<Cause>, Item)>,
    /// What is to be done to the packet in hand, and by which rule.
    edits: Vec<(Arc<Cause>, Edit)>,
    /// Shared with the actions that are being carried out.
    claims: Arc<Mutex<Claims>>,
}

/// What rules have set at one instant.
#[derive(Default)]
struct Claims {
    claims: FxHashMap<NodeId, Vec<Claim>>,
    claimed_at: Time,
    /// How many commands there had been then. Any from elsewhere may have undone a claim.
    command_count: u64,
}

enum Item {
    Stop,
    Command(Command),
    /// It is done, or refused, and only has to be reported.
    Settled(String, Outcome),
}

struct Claim {
    key: String,
    value: String,
    rule: Arc<str>,
}

/// Whether one key is the other, or a part of it.
fn overlap(one: &str, other: &str) -> bool {
    one.split('.').zip(other.split('.')).all(|(one, other)| one == other)
}

fn refused(cause: &str) -> Outcome {
    Outcome::Refused(CommandError::NotPossible(cause.to_owned()))
}

fn warn_of(rule: &str, refusal: &CommandError, network: &mut Network) {
    network
        .warn(&format!("an action of the rule `{}` was refused: {refusal}", rule.escape_debug()));
}

impl Agenda {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Takes the actions of the rule in place `order`, which `reading` has fired.
    pub fn add(
        &mut self,
        order: usize,
        cause: &Arc<Cause>,
        actions: Vec<Action>,
        reading: &Reading,
    ) {
        for Action(kind) in actions {
            let items = match kind {
                ActionKind::Stop => vec![Item::Stop],
                ActionKind::Set(node, settings) => {
                    vec![match node.or(reading.node.map(Into::into)) {
                        Some(node) => Item::Command(Command::new(node, settings)),
                        None => Item::Settled(
                            format!("set {settings}"),
                            refused("it names no node, and none failed"),
                        ),
                    }]
                }
                ActionKind::Part(command) => vec![Item::Command(command)],
                ActionKind::Packet(edits) => {
                    edits.into_iter().map(|edit| self.add_edit(cause, edit, reading)).collect()
                }
            };
            self.waiting.extend(items.into_iter().map(|item| (order, cause.clone(), item)));
        }
    }

    fn add_edit(&mut self, cause: &Arc<Cause>, edit: Edit, reading: &Reading) -> Item {
        let network = reading.network();
        let packet = reading.packet.map_or("packet".to_owned(), |p| format!("packet {}", p.id()));
        let mut unknown = None;
        let action = match &edit {
            Edit::Drop => format!("drop {packet}"),
            Edit::Delay(delay) => format!("delay {packet} by {delay}"),
            Edit::Port(port) => format!("move {packet} to port {port}"),
            Edit::Contents(contents) => format!("rewrite {packet} with {} bytes", contents.len()),
            Edit::To(node) => {
                let found = network.locate(node).map_err(|cause| unknown = Some(cause));
                let name = found.map_or("?", |node| network.name_of(node));
                format!("redirect {packet} to {}", name.escape_debug())
            }
        };
        let is_change = !matches!(edit, Edit::Drop | Edit::Delay(_));
        let rival = self.edits.iter().find(|(_, other)| {
            discriminant(other) == discriminant(&edit) || [other, &edit].contains(&&Edit::Drop)
        });
        let outcome = match (reading.packet, unknown, rival) {
            (None, ..) => {
                refused("no packet was crossing; its monitor must be on a send or an arrival")
            }
            (Some(packet), ..) if is_change && (packet.is_tracked() || packet.tcp().is_some()) => {
                refused("it is part of a message or a stream, which can only be delayed or dropped")
            }
            (_, Some(cause), _) => Outcome::Refused(CommandError::UnknownNode(cause)),
            (.., Some((_, other))) if *other == edit => Outcome::Duplicate,
            (.., Some((first, _))) => Outcome::Conflict(first.rule.to_string()),
            _ => {
                self.edits.push((cause.clone(), edit));
                Outcome::Applied
            }
        };
        Item::Settled(action, outcome)
    }

    /// What is to be done to the packet in hand, now that every rule has had its say.
    #[inline]
    pub fn take_packet_edit(&mut self, network: &Network) -> Option<Box<PacketEdit>> {
        if self.edits.is_empty() {
            return None;
        }
        let mut combined = Box::<PacketEdit>::default();
        for (_, edit) in self.edits.drain(..) {
            match edit {
                Edit::Drop => combined.is_dropped = true,
                Edit::Delay(delay) => combined.delay = delay,
                Edit::To(node) => combined.destination = network.find(node),
                Edit::Port(port) => combined.flow = Some(port),
                Edit::Contents(contents) => combined.contents = Some(contents),
            }
        }
        Some(combined)
    }

    /// Takes all that waits, for the caller to have it applied.
    pub fn take(&mut self) -> impl FnOnce(&mut Network) + use<> {
        let (waiting, claims) = (std::mem::take(&mut self.waiting), self.claims.clone());
        move |network| lock(&claims).carry_out(waiting, network)
    }
}

impl Claims {
    /// Applies `waiting` in the order of the rules.
    fn carry_out(&mut self, mut waiting: Vec<(usize, Arc<Cause>, Item)>, network: &mut Network) {
        if (self.claimed_at, self.command_count) != (network.now(), network.command_count()) {
            self.claims.clear();
        }
        waiting.sort_by_key(|&(order, ..)| order);
        for (_, cause, item) in waiting {
            match item {
                Item::Stop => network.stop_by_rule(cause),
                Item::Settled(action, outcome) => {
                    if let Outcome::Refused(error) = &outcome {
                        warn_of(&cause.rule, error, network);
                    }
                    network.record(cause, action, outcome);
                }
                Item::Command(command) => self.apply(cause, command, network),
            }
        }
        (self.claimed_at, self.command_count) = (network.now(), network.command_count());
    }

    fn apply(&mut self, cause: Arc<Cause>, command: Command, network: &mut Network) {
        let nodes = network.select(&command.node).unwrap_or_default();
        let wanted = command
            .settings
            .entries()
            .iter()
            .map(|entry| (entry.key.to_string(), entry.value.canonical()));
        let wanted: Vec<_> = wanted.collect();
        if let Some(outcome) = self.clash(&nodes, &wanted) {
            return network.record(cause, network.describe(&command), outcome);
        }
        let rule = cause.rule.clone();
        if let Err(error) = network.apply_from(cause, command) {
            return warn_of(&rule, &error, network);
        }
        for node in nodes {
            let claim = |(key, value)| Claim { key, value, rule: rule.clone() };
            self.claims.entry(node).or_default().extend(wanted.iter().cloned().map(claim));
        }
    }

    /// Why `wanted` is not to be set on `nodes`, if earlier actions of this instant forbid it.
    fn clash(&self, nodes: &[NodeId], wanted: &[(String, String)]) -> Option<Outcome> {
        let mut is_repeat = !nodes.is_empty() && !wanted.is_empty();
        for (node, (key, value)) in
            nodes.iter().flat_map(|node| wanted.iter().map(move |w| (node, w)))
        {
            let claims = self.claims.get(node).into_iter().flatten();
            let mut claims = claims.filter(|claim| overlap(&claim.key, key));
            if claims.clone().any(|claim| claim.key == *key && claim.value == *value) {
                continue;
            }
            // Signals are events, and two of them do not contradict each other.
            if let Some(rival) = claims.find(|_| key != "signal") {
                return Some(Outcome::Conflict(rival.rule.to_string()));
            }
            is_repeat = false;
        }
        is_repeat.then_some(Outcome::Duplicate)
    }
}
