//! The real programs of a lab, as the model sees them.

use crate::graph::{Context, Packet};
use crate::nodes::{Lifecycle, Program};
use crate::settings::{FromValue, Schema, Setting, Table, Value, ValueError, table};
use crate::units::Time;

/// Stands in for a host's real kernel outside a lab. The model does the same with either, so a replay needs no other.
pub(crate) struct NoKernel;

impl Program for NoKernel {
    fn duplicate(&self) -> Box<dyn Program> {
        Box::new(Self)
    }

    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        ctx.deliver(packet);
    }

    fn crash(&mut self, _: Lifecycle, _: &mut Context) {}
}

/// An item of a scenario's `programs`.
#[derive(Debug, Clone)]
pub(crate) struct ProgramItem {
    /// A host, or a tag of hosts.
    pub host: String,
    /// For `sh -c`.
    pub run: String,
    /// In model time.
    pub start: Time,
}

impl ProgramItem {
    pub(crate) const KEYS: Table = table! {
        host: String::SCHEMA => required,
        /// A command for `sh -c`.
        run: Schema::TEXT => required,
        start: Time::SCHEMA,
    };
}

impl FromValue for ProgramItem {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields_of(&Self::KEYS)?;
        let (host, run) = (fields.require("host")?, fields.require::<Value>("run")?);
        let text = run.as_text().filter(|text| !text.trim().is_empty() && !text.contains('\0'));
        let run =
            text.ok_or_else(|| run.unexpected("a command for `sh -c`").within("run"))?.to_owned();
        Ok(Self { host, run, start: fields.get("start")?.unwrap_or_default() })
    }
}
