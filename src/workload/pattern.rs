use std::any::Any;

use super::Function;
use crate::graph::{Builder, NodeId, Target};

/// Adds [functions](Function) under one pattern's name; from [`Builder::pattern`].
#[derive(Debug)]
pub struct Pattern<'a> {
    net: &'a mut Builder,
    name: String,
    host: String,
    last: Option<NodeId>,
}

impl Builder {
    /// Starts to add functions. Each is a node named `pattern/label`, and a program on its host.
    ///
    /// ```
    /// use wirepace::prelude::*;
    ///
    /// let mut net = Network::builder();
    /// net.timing(TimingTable::new("cpu", "hash").row(bytes(1000), us(30)));
    /// net.add("pc", Host::new().processor(Processor::new(1).model("cpu")));
    /// net.pattern("job")
    ///     .on("pc")
    ///     .then("begin", Function::start(bytes(2000), bytes(2000)))
    ///     .then("hash", Function::process("hash"))
    ///     .then("end", Function::finish());
    /// assert_eq!(net.build()?.run(Clock::fast(), None)?.time(), us(60));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn pattern(&mut self, name: impl Into<String>) -> Pattern<'_> {
        Pattern { net: self, name: name.into(), host: String::new(), last: None }
    }

    /// Chains a function that has been added to its host, if `node` is one.
    pub(crate) fn seat_function(&mut self, node: NodeId) {
        let function: &mut dyn Any = self.node_mut(node);
        if let Some(host) =
            function.downcast_mut::<Function>().map(|function| function.spec.host.clone())
            && !host.is_empty()
        {
            self.chain().node(node).node(host).node(node);
        }
    }
}

impl Pattern<'_> {
    /// Puts the functions that follow on `host`.
    pub fn on(self, host: impl Into<Target>) -> Self {
        Self { host: self.net.name_of(&host.into()).to_owned(), ..self }
    }

    /// Adds a function, with an edge to it from the last. That edge's type is `label`.
    pub fn then(self, label: &str, function: Function) -> Self {
        let last = self.last.map(|last| self.net.node_mut(last) as &mut dyn Any);
        if let Some(last) = last.and_then(<dyn Any>::downcast_mut::<Function>) {
            last.spec.next.push((label.into(), label.into()));
        }
        self.apart(label, function)
    }

    /// Adds a function with no such edge.
    pub fn apart(self, label: &str, mut function: Function) -> Self {
        (function.spec.pattern, function.spec.host) = (Some(self.name.clone()), self.host.clone());
        let node = self.net.add(format!("{}/{label}", self.name), function).id();
        self.net.seat_function(node);
        Self { last: Some(node), ..self }
    }
}
