//! What each class does with a message. A run and the check before it both ask here.

use std::sync::Arc;

use super::arrivals::Schedule;
use super::directory::Directory;
use crate::graph::NodeId;
use crate::settings::Value;
use crate::units::Size;

/// The names that all mean a class's usual behaviour.
const USUAL_METHODS: [&str; 6] = ["", "default", "processOp", "finishOp", "measure", "request"];

/// A function, as far as a message needs to know it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Target {
    pub node: NodeId,
    pub host: NodeId,
    pub pattern: Arc<str>,
}

/// What decides a message's path.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Heading {
    pub kind: Arc<str>,
    /// The pattern that it last left.
    pub previous: Arc<str>,
    /// A destination, and the type to have there.
    pub carried: Option<(Target, Arc<str>)>,
}

/// By a message's type, or `*` for any.
#[derive(Debug, Clone, Default)]
pub(crate) struct ByType(pub Vec<(Arc<str>, Arc<str>)>);

impl ByType {
    pub fn get(&self, kind: &str) -> Option<&Arc<str>> {
        let find = |wanted: &str| self.0.iter().find(|(key, _)| **key == *wanted);
        find(kind).or_else(|| find("*")).map(|(_, value)| value)
    }

    pub fn set(&mut self, kind: &str, value: &str) {
        self.0.retain(|(key, _)| **key != *kind);
        self.0.push((kind.into(), value.into()));
    }
}

#[derive(Debug, Clone)]
pub(super) enum Class {
    Start {
        length: Size,
        size: Size,
        message: Arc<str>,
        schedule: Schedule,
    },
    Finish,
    Measure {
        begin: Option<Arc<str>>,
        end: Option<Arc<str>>,
    },
    Process,
    Request {
        operation: Arc<str>,
        server: String,
        server_pattern: String,
        then: String,
        bypass: bool,
    },
    Respond {
        prefixes: Vec<String>,
    },
    /// With no destination, to the one that the message carries.
    Transfer {
        to: Option<(String, Arc<str>)>,
    },
    Custom(String),
}

impl Class {
    pub fn name(&self) -> &str {
        match self {
            Self::Start { .. } => "start",
            Self::Finish => "finish",
            Self::Measure { .. } => "measure",
            Self::Process => "processPckt",
            Self::Request { .. } => "srvReq",
            Self::Respond { .. } => "srvRsp",
            Self::Transfer { .. } => "transfer",
            Self::Custom(name) => name,
        }
    }
}

/// All the settings of a function.
#[derive(Debug, Clone)]
pub(super) struct Spec {
    pub class: Class,
    pub pattern: Option<String>,
    pub host: String,
    pub priority: u32,
    pub accelerator: Option<String>,
    /// Its edges: a type, and the function that it leads to.
    pub next: Vec<(Arc<str>, String)>,
    pub operations: ByType,
    /// The type that a message wants to leave with.
    pub messages: ByType,
    pub methods: ByType,
    /// The services that it gives: a pattern whose table lists it, and the name there.
    pub serves: Vec<(String, String)>,
    pub config: Value,
}

/// Where a function stands among the others.
#[derive(Debug, Clone)]
pub(super) struct Place {
    pub own: Target,
    pub edges: Vec<(Arc<str>, Target)>,
    /// A request's edge to a server, which no message is forwarded along.
    pub server: Option<Target>,
}

/// A function that a message goes to, and the type that it has there.
pub(super) type Onward = (Target, Arc<str>);

fn service_of(operation: &str) -> &str {
    operation.split('-').next().unwrap_or(operation)
}

impl Spec {
    pub fn new(class: Class) -> Self {
        let (next, operations, messages, methods, serves) = Default::default();
        let (host, config) = (String::new(), Value::empty_map());
        Self {
            class,
            pattern: None,
            host,
            priority: 1,
            accelerator: None,
            next,
            operations,
            messages,
            methods,
            serves,
            config,
        }
    }

    /// The name of the user's method for `kind`, if it is not to have the usual behaviour.
    pub fn method_for(&self, kind: &str) -> Option<&str> {
        let method = self.methods.get(kind).map_or("", |method| method);
        match self.class {
            Class::Custom(_) if method.is_empty() => Some("default"),
            Class::Custom(_) => Some(method),
            _ => Some(method).filter(|method| !USUAL_METHODS.contains(method)),
        }
    }

    pub fn operation_for<'a>(&'a self, kind: &'a str) -> Result<&'a str, String> {
        if let Class::Respond { prefixes } = &self.class
            && kind.contains('-')
            && prefixes.iter().any(|prefix| prefix == service_of(kind))
        {
            return Ok(kind);
        }
        let missing =
            || format!("it has no operation for a message of the type `{}`", kind.escape_debug());
        self.operations.get(kind).map(|operation| &**operation).ok_or_else(missing)
    }

    /// The edge for a message that came as `kind`.
    pub fn onward(&self, place: &Place, kind: &str) -> Result<Onward, String> {
        place.edge(self.messages.get(kind).map_or("", |wanted| wanted))
    }

    /// Where a request or a transfer sends a message; `None` for any other, and for a bypass.
    pub fn addressee(
        &self,
        place: &Place,
        heading: &Heading,
        directory: &Directory,
    ) -> Result<Option<Onward>, String> {
        Ok(Some(match &self.class {
            Class::Request { operation, server, server_pattern, bypass: false, .. } => {
                let pattern =
                    if server_pattern.is_empty() { &*heading.previous } else { server_pattern };
                let server = match &place.server {
                    Some(server) => server.clone(),
                    None if server.is_empty() => {
                        directory.service(pattern, service_of(operation))?
                    }
                    None => directory.find(pattern, server)?,
                };
                (server, operation.clone())
            }
            Class::Transfer { to: Some((to, message)) } => {
                (directory.find(&place.own.pattern, to)?, message.clone())
            }
            Class::Transfer { to: None } => {
                let cause = "it follows the destination that a message carries, and that one has none; give its start function `carry`";
                heading.carried.clone().ok_or(cause)?
            }
            _ => return Ok(None),
        }))
    }
}

impl Place {
    /// With one edge, that; with several, the one for `wanted`, or if that is empty, the first.
    pub fn edge(&self, wanted: &str) -> Result<Onward, String> {
        match &self.edges[..] {
            [] => Err("a message has to leave it, and it has no edge".into()),
            [(kind, only)] => Ok((only.clone(), kind.clone())),
            [(_, first), ..] if wanted.is_empty() => Ok((first.clone(), "".into())),
            edges => {
                let found = edges.iter().find(|(kind, _)| **kind == *wanted);
                let missing = || format!("it has no edge for the type `{}`", wanted.escape_debug());
                found.map(|(kind, target)| (target.clone(), kind.clone())).ok_or_else(missing)
            }
        }
    }
}
