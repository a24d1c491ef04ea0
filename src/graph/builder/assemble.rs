//! Turning a description into a network, or into the list of its faults.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::{BuildError, Builder, Callback, ChainStep, Fault, FaultKind, Setup, timeline};
use crate::graph::dispatch::core::Core;
use crate::graph::dispatch::topology::Topology;
use crate::graph::{Inlet, Network, NodeId, Nodes, Target, Topic};

/// Faults after this many get no spelling suggestion, which keeps a build linear in its size.
const MAX_SUGGESTIONS: usize = 20;

pub(super) fn open_live_nodes(mut network: Network) -> Result<Network, BuildError> {
    let (shared, topology) = (network.shared.clone(), network.core.topology.clone());
    let mut faults = Faults::default();
    for (node, id) in network.nodes.iter_mut().zip(topology.ids()) {
        if let Some(node) = node.live().filter(|_| faults.0.is_empty()) {
            network.live.push(id);
            if let Err(error) = node.open(Inlet::new(shared.clone(), id)) {
                faults.add(Fault::new(FaultKind::Open, topology.name(id), error));
            }
        }
    }
    faults.or(network)
}

impl Builder {
    /// The network with none of its live nodes open.
    pub(crate) fn assemble(mut self) -> Result<Network, BuildError> {
        let mut faults = Faults(self.faults.into_iter().collect());
        let mut wiring = Wiring::new(&self.topology, &self.groups, &mut faults);
        for step in self.steps {
            wiring.take(step);
        }
        let Wiring { links, excused, .. } = wiring;
        self.topology.connect(links);
        for (tag, node) in self.tags {
            if self.topology.names.contains(tag.as_str()) || self.groups.contains_key(&tag) {
                faults.add(Fault::repeated(&tag));
            } else if let Some(node) = faults.find(&self.topology, &node) {
                Arc::make_mut(self.topology.tags.entry(tag).or_default()).insert(node);
            }
        }
        let traced = self.traced.iter().flat_map(|node| faults.select(&self.topology, node));
        self.topology.traced = traced.collect();

        let mut core = Core::new(self.topology, self.seed, self.tuning, self.max_in_flight);
        (core.warnings, core.is_intercepted) = (self.warnings, self.interceptor.is_some());
        let topology = core.topology.clone();
        let (shared, services) = (&mut self.common, &self.services);
        for (node, id) in self.nodes.iter_mut().zip(topology.ids()) {
            let excused = excused.contains(&id);
            let mut setup =
                Setup { core: &mut core, services, node: id, excused, faults: &mut faults, shared };
            setup.check_outputs(node.kind());
            node.prepare(&mut setup);
        }
        let mut setup = Setup {
            core: &mut core,
            services,
            node: NodeId::NONE,
            excused: false,
            faults: &mut faults,
            shared,
        };
        for service in services.iter() {
            service.borrow_mut().prepare(&mut Nodes(&mut self.nodes), &mut setup);
        }
        for finish in std::mem::take(&mut setup.shared.finishers) {
            finish(&mut setup);
        }
        for Callback { target, topic, listener } in self.callbacks {
            let nodes = target.as_ref().map(|target| faults.select(&topology, target));
            if let Some(warning) =
                nodes.as_ref().and_then(|nodes| unreachable_callback(&topology, nodes, topic))
            {
                core.warnings.add("", warning);
            }
            core.listen(nodes.as_deref(), &[topic], listener);
        }
        for node in self.down.iter().flat_map(|node| faults.select(&topology, node)) {
            core.set_up(node, false);
        }

        let mut network = Network::new(self.nodes, core, self.services);
        timeline::check(&mut network, &self.timeline, self.is_strict, &mut faults);
        for (time, repeats, command) in self.timeline {
            timeline::schedule(&mut network, time, repeats, command);
        }
        for (kind, attach) in self.attachments {
            for (name, cause) in attach(&mut network) {
                faults.add(Fault::new(kind, &name, cause));
            }
        }
        if let Some(mut interceptor) = self.interceptor {
            for (name, cause) in interceptor.attach(&mut network) {
                faults.add(Fault::new(FaultKind::Steering, &name, cause));
            }
            network.interceptor = Some(interceptor.into());
            network.core.has_triggers = true;
        }
        faults.or(network)
    }
}

/// The warning for a callback on `nodes` that can never be called.
fn unreachable_callback(topology: &Topology, nodes: &[NodeId], topic: Topic) -> Option<String> {
    let cause = match topic {
        Topic::Transfer if nodes.iter().all(|&node| topology.outputs(node).is_empty()) => {
            "no packet leaves it, so `on_transfer` is never called; use `on_deliver`"
        }
        Topic::Delivery if nodes.iter().all(|node| topology.roles[node.index()].passes_on()) => {
            "it is a relay, and `on_deliver` hears only of what ends there; use `on_transfer`"
        }
        _ => return None,
    };
    Some(format!("`{}`: {cause}", topology.name(*nodes.first()?).escape_debug()))
}

#[derive(Default)]
pub(super) struct Faults(IndexSet<Fault>);

impl Faults {
    pub fn add(&mut self, fault: Fault) {
        self.0.insert(fault);
    }

    pub fn find(&mut self, topology: &Topology, target: &Target) -> Option<NodeId> {
        let found = topology.find(target);
        if found.is_none() {
            let name = target.name().unwrap_or_default();
            let mut first = self.0.iter().take(MAX_SUGGESTIONS);
            if !first.any(|fault| fault.kind() == FaultKind::UnknownName && fault.name() == name) {
                let message = topology.explain_unknown(target, self.0.len() < MAX_SUGGESTIONS);
                self.add(Fault::new(FaultKind::UnknownName, name, message));
            }
        }
        found
    }

    pub fn select(&mut self, topology: &Topology, target: &Target) -> Vec<NodeId> {
        topology.select(target).unwrap_or_else(|| self.find(topology, target).into_iter().collect())
    }

    fn or(self, network: Network) -> Result<Network, BuildError> {
        if self.0.is_empty() { Ok(network) } else { Err(BuildError(self.0.into_iter().collect())) }
    }
}

/// Walks the chains and collects their links.
struct Wiring<'a> {
    topology: &'a Topology,
    groups: IndexMap<&'a str, (Option<NodeId>, Option<NodeId>)>,
    faults: &'a mut Faults,
    last: Option<NodeId>,
    links: Vec<(NodeId, NodeId)>,
    /// Nodes that lead to an unknown name: that is their fault, and not a dead end as well.
    excused: HashSet<NodeId>,
}

impl<'a> Wiring<'a> {
    fn new(
        topology: &'a Topology,
        groups: &'a IndexMap<String, (Target, Target)>,
        faults: &'a mut Faults,
    ) -> Self {
        let resolve = |(name, (entry, exit)): (&'a String, &(Target, Target))| {
            if topology.names.contains(name.as_str()) {
                faults.add(Fault::repeated(name));
            }
            (name.as_str(), (faults.find(topology, entry), faults.find(topology, exit)))
        };
        let groups = groups.iter().map(resolve).collect();
        Self { topology, groups, faults, last: None, links: Vec::new(), excused: HashSet::new() }
    }

    fn take(&mut self, step: ChainStep) {
        self.last = match step {
            ChainStep::NewChain => None,
            ChainStep::Jump(target) => self.ends_of(&target).1,
            ChainStep::Visit(target) => {
                let (entry, exit) = self.ends_of(&target);
                match (self.last, entry) {
                    (Some(from), Some(to)) => self.links.push((from, to)),
                    (Some(from), None) => _ = self.excused.insert(from),
                    (None, _) => {}
                }
                exit
            }
        };
    }

    /// The entry and the exit of a group, or a node as both.
    fn ends_of(&mut self, target: &Target) -> (Option<NodeId>, Option<NodeId>) {
        target.name().and_then(|name| self.groups.get(name).copied()).unwrap_or_else(|| {
            let node = self.faults.find(self.topology, target);
            (node, node)
        })
    }
}
