use std::fmt;

/// The error from [`Builder::build`](super::Builder::build), with every fault that it found.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
pub struct BuildError(pub(super) Vec<Fault>);

impl BuildError {
    /// The faults. There is at least one.
    pub fn faults(&self) -> &[Fault] {
        &self.0
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.faults() {
            [fault] => fault.fmt(f),
            faults => {
                write!(f, "the network has {} faults:", faults.len())?;
                faults.iter().try_for_each(|fault| write!(f, "\n  {fault}"))
            }
        }
    }
}

/// The same as `Display`, since this is what `unwrap` and a failing `main` print.
impl fmt::Debug for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// One thing that is wrong with a network's description.
#[derive(Debug, Clone, PartialEq, Eq, Hash, thiserror::Error)]
pub struct Fault {
    kind: FaultKind,
    name: String,
    cause: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            FaultKind::UnknownName => f.write_str(&self.cause),
            _ => write!(f, "`{}`: {}", self.name.escape_debug(), self.cause),
        }
    }
}

/// What sort of [`Fault`] it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FaultKind {
    /// A name, or a handle, that belongs to no node of this network.
    UnknownName,
    /// A name given to two nodes or groups.
    RepeatedName,
    /// A node with more outputs than it takes.
    TooManyOutputs,
    /// A node that has packets to pass on, and no output.
    DeadEnd,
    /// A setting that makes no sense.
    Setting,
    /// A live node that could not open its socket.
    Open,
    /// A constraint, a rule or a script makes no sense.
    Steering,
    /// An item of [connections](super::Builder::connections) makes no sense, or has no route there and back.
    Connections,
}

impl Fault {
    pub(super) fn new(kind: FaultKind, name: &str, cause: impl fmt::Display) -> Self {
        Self { kind, name: name.to_owned(), cause: cause.to_string() }
    }

    pub(super) fn repeated(name: &str) -> Self {
        Self::new(FaultKind::RepeatedName, name, "this name is given more than once")
    }

    /// What sort of fault it is.
    pub fn kind(&self) -> FaultKind {
        self.kind
    }

    /// The name at fault: the node's, or the one that is unknown.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What is wrong.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}
