//! What a host needs to run real programs in a lab: a real kernel to hand packets to.

use crate::graph::Packet;
use crate::nodes::Lifecycle;
use crate::settings::{FromValue, Value, ValueError};
use crate::units::Time;

/// The model does the same with one and without, so a replay needs none.
pub(crate) trait Kernel: Send + Sync {
    /// An IP packet has been delivered at its host.
    fn receive(&self, packet: &Packet);

    fn undergo(&self, step: Lifecycle);

    /// As [`Live::flush`](crate::graph::Live::flush), for all hosts of its lab.
    fn flush(&self);
}

/// An item of a scenario's `programs`.
#[derive(Debug, Clone)]
pub struct Program {
    /// A host, or a tag of hosts.
    pub host: String,
    /// For `sh -c`.
    pub run: String,
    /// In model time.
    pub start: Time,
}

impl FromValue for Program {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields(&["host", "run", "start"])?;
        let (host, run) = (fields.require("host")?, fields.require::<Value>("run")?);
        let text = run.as_text().filter(|text| !text.trim().is_empty() && !text.contains('\0'));
        let run =
            text.ok_or_else(|| run.unexpected("a command for `sh -c`").within("run"))?.to_owned();
        Ok(Self { host, run, start: fields.get("start")?.unwrap_or_default() })
    }
}
