//! What a rule can do.

use crate::graph::{Command, Target, Verb};
use crate::settings::{FromValue, Schema, Setting, Table, Value, ValueError, table};
use crate::units::Time;

/// Something that a [`Rule`](crate::Rule) does. Any [`Command`] converts to one.
///
/// Commands and stops wait until the present event is over. Actions on a packet apply to the one
/// whose monitor fired the rule, before it reaches the next node or is handled by it. A frame of a
/// [`Message`](crate::Message) and a TCP segment can be delayed or dropped, but not changed.
#[derive(Debug, Clone)]
pub struct Action(pub(crate) ActionKind);

#[derive(Debug, Clone)]
pub(crate) enum ActionKind {
    Stop,
    /// With no node, on the one that failed.
    Set(Option<Target>, Value),
    /// A command for two sides.
    Part(Command),
    Packet(Vec<Edit>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Edit {
    Drop,
    Delay(Time),
    To(Target),
    Port(u32),
    Contents(Vec<u8>),
}

impl Action {
    /// Ends the run. Its report says [which rule did](crate::Report::stopped_by), and on what facts.
    pub fn stop() -> Self {
        Self(ActionKind::Stop)
    }

    /// Sets a key, as a [`Command`] does, of the node whose failure fired the rule.
    pub fn set_here(key: &str, value: impl Into<Value>) -> Self {
        Self(ActionKind::Set(None, Value::map([(key, value.into())])))
    }

    /// Drops the packet, as `steered`.
    pub fn drop_packet() -> Self {
        Self::edit(Edit::Drop)
    }

    /// Delays the packet. Others may overtake it.
    pub fn delay_packet(delay: Time) -> Self {
        Self::edit(Edit::Delay(delay))
    }

    /// Gives the packet another destination, which counts wherever it is next routed.
    pub fn redirect_packet(destination: impl Into<Target>) -> Self {
        Self::edit(Edit::To(destination.into()))
    }

    /// Gives the packet another flow number.
    pub fn set_port(port: u32) -> Self {
        Self::edit(Edit::Port(port))
    }

    /// Replaces the packet's payload, and sets its size to match.
    pub fn rewrite_packet(contents: impl Into<Vec<u8>>) -> Self {
        Self::edit(Edit::Contents(contents.into()))
    }

    fn edit(edit: Edit) -> Self {
        Self(ActionKind::Packet(vec![edit]))
    }

    pub(super) fn is_on_packet(&self) -> bool {
        matches!(self.0, ActionKind::Packet(_))
    }
}

impl From<Command> for Action {
    fn from(command: Command) -> Self {
        Self(match command.sides {
            Some(_) => ActionKind::Part(command),
            None => ActionKind::Set(Some(command.node), command.settings),
        })
    }
}

const EDIT_KEYS: Table = table! {
    delay: Time::SCHEMA,
    to: String::SCHEMA,
    port: u32::SCHEMA,
    contents: Schema::TEXT,
};

impl Action {
    pub(crate) const KEYS: Table = table! {
        node: String::SCHEMA,
        set: Schema::MAP,
        packet: Schema::AnyOf(&[Schema::Words(&["drop"]), Schema::Keys(&EDIT_KEYS)]),
        ..Verb::KEYS
    };
}

fn read_edits(value: &Value) -> Result<Vec<Edit>, ValueError> {
    if value.as_text().is_some() {
        return Ok(vec![value.keyword(&[("drop", ())]).map(|()| Edit::Drop)?]);
    }
    let fields = value.fields_of(&EDIT_KEYS)?;
    if value.entries().is_empty() {
        return Err(value.unexpected("`drop`, or some of: delay, to, port, contents"));
    }
    let contents = value.get("contents").map(|contents| {
        contents.as_text().ok_or_else(|| contents.unexpected("text").within("contents"))
    });
    let edits = [
        fields.get::<String>("to")?.map(|name| Edit::To(name.into())),
        fields.get("port")?.map(Edit::Port),
        contents.transpose()?.map(|text| Edit::Contents(text.into())),
        fields.get("delay")?.map(Edit::Delay),
    ];
    Ok(edits.into_iter().flatten().collect())
}

/// `stop`, `{node, set}`, `{packet}`, or `{partition}` and the like, as in a scenario.
impl FromValue for Action {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if value.as_text().is_some() {
            return value.keyword(&[("stop", ())]).map(|()| Self::stop());
        }
        let fields = value.fields_of(&Self::KEYS)?;
        if let Some(command) = Command::read_verb_in(value, &["node", "set", "packet"])? {
            return Ok(command.into());
        }
        let Some(packet) = value.get("packet") else {
            let settings: Value = fields.require("set")?;
            settings.expect_map().map_err(|error| error.within("set"))?;
            return Ok(Self(ActionKind::Set(
                fields.get::<String>("node")?.map(Target::from),
                settings,
            )));
        };
        if value.entries().len() > 1 {
            return Err(fields.error("packet", "it stands alone; make `set` an action of its own"));
        }
        Ok(Self(ActionKind::Packet(read_edits(packet).map_err(|error| error.within("packet"))?)))
    }
}
