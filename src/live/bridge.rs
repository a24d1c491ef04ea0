//! What UDP and TCP bridges share: which side they are on, and where.

use std::fmt;

use super::Address;
use crate::graph::{DropReason, NodeId, Setup, Target};
use crate::units::{Fields, Value, ValueError};

/// The system refused to send it, or said that nobody took it.
pub(super) const UNREACHABLE: DropReason = DropReason::new("unreachable");
/// No socket could be opened for it: no file descriptor was left, or no route to the server.
pub(super) const NO_SOCKET: DropReason = DropReason::new("no_socket");

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Side {
    Listen,
    Connect,
}

impl Side {
    fn key(self) -> &'static str {
        match self {
            Self::Listen => "listen",
            Self::Connect => "connect",
        }
    }
}

pub(super) struct Site {
    pub side: Side,
    pub address: Address,
    pub to: Option<Target>,
    /// The node that `to` names, once the network is built.
    pub destination: Option<NodeId>,
    pub max_clients: u32,
}

impl Site {
    pub fn new(side: Side, address: impl fmt::Display) -> Self {
        Self {
            side,
            address: Address::new(address),
            to: None,
            destination: None,
            max_clients: 10_000,
        }
    }

    pub fn read(fields: Fields) -> Result<Self, ValueError> {
        let mut site = match (fields.get::<Address>("listen")?, fields.get::<Address>("connect")?) {
            (Some(address), None) => Self { address, ..Self::new(Side::Listen, "") },
            (None, Some(address)) => Self { address, ..Self::new(Side::Connect, "") },
            (None, None) => {
                return Err(fields.error("listen", "a bridge needs `listen` or `connect`"));
            }
            _ => return Err(fields.error("connect", "a bridge listens or connects, not both")),
        };
        site.to = fields.get::<String>("to")?.map(Target::from);
        site.max_clients = fields.get("max_clients")?.unwrap_or(site.max_clients);
        site.check().map_err(|(key, cause)| fields.error(key, cause))?;
        Ok(site)
    }

    /// The key at fault and the cause, if the settings make no sense.
    fn check(&self) -> Result<(), (&'static str, String)> {
        let port = self.address.check().map_err(|cause| (self.side.key(), cause))?;
        let (key, cause) = match self.side {
            Side::Connect if port == 0 => ("connect", "a server's port cannot be 0"),
            Side::Connect if self.to.is_some() => {
                ("to", "a server's replies go to its clients, so only a listener takes it")
            }
            _ if self.max_clients == 0 => ("max_clients", "it must be above zero"),
            _ => return Ok(()),
        };
        Err((key, cause.to_owned()))
    }

    pub fn prepare(&mut self, setup: &mut Setup) {
        if let Err((key, cause)) = self.check() {
            setup.check(key, Err(cause));
        }
        self.destination = self.to.take().and_then(|to| setup.find(to));
    }

    pub fn settings(&self) -> Value {
        Value::map([(self.side.key(), self.address.to_string().into())])
    }
}

/// Refuses any key of a running live node but the `changeable`.
pub(super) fn refuse_changes(settings: &Value, changeable: &[&str]) -> Result<(), ValueError> {
    match settings.entries().iter().find(|entry| !changeable.contains(&entry.key.as_str())) {
        None => Ok(()),
        Some(entry) => {
            let others: String = changeable.iter().map(|key| format!(" and `{key}`")).collect();
            Err(entry
                .value
                .error(format!("while it runs, only `up`{others} can be set"))
                .within(&entry.key))
        }
    }
}
