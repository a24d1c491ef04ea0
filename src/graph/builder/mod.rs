//! Describing a network, chain by chain.

mod assemble;
mod chain;
mod fault;
mod setup;
mod timeline;

use std::any::Any;
use std::cell::RefMut;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use indexmap::IndexMap;

use super::dispatch::topology::Topology;
use super::node::{downcast, unbox};
use super::report::warnings::Warnings;
use super::service::Services;
use super::{Command, Interceptor, Network, Node, NodeId, NodeRef, Outline, Service, Target};
use crate::engine::QueueTuning;
use crate::units::Time;
use callbacks::Callback;
use chain::ChainStep;
pub use chain::{Chain, ChainItem};
pub use fault::{BuildError, Fault, FaultKind};
use setup::Common;
pub use setup::Setup;

pub(crate) const DEFAULT_SEED: u64 = 1;
/// Before a run, a change to a tag is tried on so many of its nodes. In the run, all must take it.
pub(crate) const MAX_TRIED: usize = 100;

/// Describes a network. Nothing here fails: [`build`](Self::build) reports all faults at once.
///
/// A name may be used before the node that has it is added.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// net.chain().node("client").named("wan", Channel::new().delay(ms(20))).named("server", Endpoint::new());
/// net.add("client", Endpoint::new().traffic(Traffic::burst(1)));
/// assert_eq!(net.build()?.run(Clock::fast(), None)?.time(), ms(20));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Builder {
    topology: Topology,
    nodes: Vec<Box<dyn Node>>,
    unnamed: HashMap<&'static str, u32>,
    /// For each repeated name, the next numeric suffix to try.
    repeats: HashMap<String, u64>,
    groups: IndexMap<String, (Target, Target)>,
    steps: Vec<ChainStep>,
    down: Vec<Target>,
    tags: Vec<(String, Target)>,
    traced: Vec<Target>,
    services: Services,
    attachments: Vec<(FaultKind, Attachment)>,
    warnings: Warnings,
    callbacks: Vec<Callback>,
    interceptor: Option<Box<dyn Interceptor>>,
    /// Whether a timed command that is sure to be refused is a fault.
    pub(crate) is_strict: bool,
    common: Common,
    timeline: Vec<(Time, Repeats, Command)>,
    faults: Vec<Fault>,
    seed: u64,
    tuning: QueueTuning,
    max_in_flight: u64,
}

/// Fits something to a built network. Returns what is wrong, each with the name of what it is wrong with.
type Attachment = fn(&mut Network) -> Vec<(String, String)>;

/// How often a timeline's command comes; with no count, for as long as the run lasts.
struct Repeats {
    period: Time,
    count: Option<u64>,
}

impl Default for Builder {
    fn default() -> Self {
        static NETWORKS: AtomicU32 = AtomicU32::new(0);
        Self {
            topology: Topology::new(NETWORKS.fetch_add(1, Ordering::Relaxed)),
            nodes: Vec::new(),
            unnamed: HashMap::new(),
            repeats: HashMap::new(),
            groups: IndexMap::new(),
            steps: Vec::new(),
            down: Vec::new(),
            tags: Vec::new(),
            traced: Vec::new(),
            services: Services::default(),
            attachments: Vec::new(),
            warnings: Warnings::default(),
            callbacks: Vec::new(),
            interceptor: None,
            is_strict: false,
            common: Common::default(),
            timeline: Vec::new(),
            faults: Vec::new(),
            seed: DEFAULT_SEED,
            tuning: QueueTuning::default(),
            max_in_flight: 10_000_000,
        }
    }
}

impl Builder {
    /// Starts a chain: each node put in it becomes an output of the one before.
    pub fn chain(&mut self) -> Chain<'_> {
        Chain::new(self)
    }

    /// Adds a node under `name`, and returns a handle to it.
    pub fn add<N: Node>(&mut self, name: impl Into<String>, node: N) -> NodeRef<N> {
        NodeRef::new(self.add_boxed(name.into(), Box::new(node)), self.topology.network)
    }

    /// Checks the description, opens any live nodes, and returns the network ready to run.
    pub fn build(self) -> Result<Network, BuildError> {
        self.assemble().and_then(assemble::open_live_nodes)
    }

    /// Checks the description as [`build`](Self::build) does, but opens nothing.
    pub fn check(self) -> Result<Outline, BuildError> {
        Ok(self.assemble()?.outline())
    }

    /// Sets the seed that all random streams derive from. The default is 1.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Fixes the event queue's buckets. By default they tune themselves.
    #[must_use]
    pub fn queue_tuning(mut self, tuning: QueueTuning) -> Self {
        self.tuning = tuning;
        self
    }

    /// Sets how many packets may be in flight before a run fails, rather than fill the memory.
    /// The default is 10 million; each takes about 64 bytes, and its payload. The limits on payloads,
    /// messages, jobs and timers follow this one, as `docs/limits.md` says.
    #[must_use]
    pub fn max_in_flight(mut self, packets: u64) -> Self {
        if packets == 0 {
            self.fault("max_in_flight", "it must be above zero");
        }
        self.max_in_flight = packets;
        self
    }

    pub(crate) fn add_boxed(&mut self, name: String, node: Box<dyn Node>) -> NodeId {
        let id = NodeId(self.nodes.len() as u32);
        if name.is_empty() {
            self.faults.push(Fault::new(FaultKind::Setting, "", "a node's name cannot be empty"));
        }
        if self.topology.named(&name).is_some() {
            self.faults.push(Fault::repeated(&name));
            let stand_in = self.free_name(node.kind());
            self.topology.add_name(stand_in);
        } else {
            self.topology.add_name(name);
        }
        self.topology.roles.push(node.role());
        self.nodes.push(node);
        id
    }

    /// `channel#1`, `channel#2`, …: numbered by kind, so a new named node renames none of them.
    fn free_name(&mut self, kind: &'static str) -> String {
        loop {
            let count = self.unnamed.entry(kind).or_default();
            *count += 1;
            let name = format!("{kind}#{count}");
            if !self.topology.names.contains(name.as_str()) {
                return name;
            }
        }
    }

    /// Puts `node` in the place of the node called `name`, with its links and tags. The old node's
    /// traffic goes with it; to keep that, use [`edit`](Self::edit). A [`NodeRef`] of the old type still names
    /// the node, but can no longer reach into it.
    pub fn replace<N: Node>(&mut self, name: &str, node: N) -> NodeRef<N> {
        let Some(id) = self.existing(&name.into()) else { return self.add(name, node) };
        (self.topology.roles[id.index()], self.nodes[id.index()]) = (node.role(), Box::new(node));
        NodeRef::new(id, self.topology.network)
    }

    /// Changes a node that is already there, such as one of a [scenario's](crate::Scenario::builder), or
    /// each that has a tag so far: `net.edit("client", |client: Endpoint| client.actor(Ping))`.
    pub fn edit<N: Node>(
        &mut self,
        node: impl Into<Target>,
        mut change: impl FnMut(N) -> N,
    ) -> &mut Self {
        let target = node.into();
        let tagged = self.tags.iter().filter(|(tag, _)| target.name() == Some(tag));
        let mut nodes = indexmap::IndexSet::<_>::from_iter(
            tagged.filter_map(|(_, node)| self.topology.find(node)),
        );
        if nodes.is_empty() {
            nodes.extend(self.existing(&target));
        }
        for id in nodes {
            let node = &mut self.nodes[id.index()];
            if downcast::<N>(&**node).is_none() {
                let wanted = std::any::type_name::<N>().rsplit("::").next().unwrap_or_default();
                let cause = format!("its type is {}, and `edit` asks for `{wanted}`", node.kind());
                self.faults.push(Fault::new(FaultKind::Setting, self.topology.name(id), cause));
                continue;
            }
            let changed = change(unbox(self.nodes.swap_remove(id.index())));
            self.topology.roles[id.index()] = changed.role();
            self.nodes.push(Box::new(changed));
            let last = self.nodes.len() - 1;
            self.nodes.swap(id.index(), last);
        }
        self
    }

    /// An unknown node is a fault.
    fn existing(&mut self, node: &Target) -> Option<NodeId> {
        let unknown =
            |cause| Fault::new(FaultKind::UnknownName, node.name().unwrap_or_default(), cause);
        self.topology.locate(node).map_err(|cause| self.faults.push(unknown(cause))).ok()
    }

    /// Names a part of the network that packets enter at `entry` and leave at `exit`. A chain then
    /// takes that name as it does a node's.
    pub fn group(
        &mut self,
        name: impl Into<String>,
        entry: impl Into<Target>,
        exit: impl Into<Target>,
    ) -> &mut Self {
        let name = name.into();
        if self.groups.insert(name.clone(), (entry.into(), exit.into())).is_some() {
            self.faults.push(Fault::repeated(&name));
        }
        self
    }

    /// Gives `node` a tag. A [`Command`] on the tag changes every node that has it, or none.
    pub fn tag(&mut self, tag: impl Into<String>, node: impl Into<Target>) -> &mut Self {
        self.tags.push((tag.into(), node.into()));
        self
    }

    /// Chooses a node, or all with a tag, for [`Network::trace_to`](super::Network::trace_to).
    pub fn trace(&mut self, node: impl Into<Target>) -> &mut Self {
        self.traced.push(node.into());
        self
    }

    /// Makes `node` down at the start of the run.
    pub fn start_down(&mut self, node: impl Into<Target>) -> &mut Self {
        self.down.push(node.into());
        self
    }

    /// Applies `command` at `time`, before any other event of that instant. The build checks its
    /// node, and warns of a misspelt key. A refusal at that time is in the report, with a warning.
    pub fn command_at(&mut self, time: Time, command: Command) -> &mut Self {
        self.timeline.push((time, Repeats { period: Time::ZERO, count: Some(1) }, command));
        self
    }

    /// Applies `command` at `first` and after each `period`, `count` times in all. With `None` it
    /// repeats for as long as the run lasts, and does not keep it going.
    pub fn command_every(
        &mut self,
        first: Time,
        period: Time,
        count: impl Into<Option<u64>>,
        command: Command,
    ) -> &mut Self {
        if period == Time::ZERO {
            self.fault("timeline", "a command's period must be above zero");
        }
        self.timeline.push((first, Repeats { period, count: count.into() }, command));
        self
    }
}

/// What other parts of the crate build on.
impl Builder {
    pub(crate) fn service<S: Service + Default>(&mut self) -> RefMut<'_, S> {
        self.services.get_mut()
    }

    /// Has `attach` called once the network is built. What it returns are faults of this `kind`.
    pub(crate) fn attach(&mut self, kind: FaultKind, attach: Attachment) {
        self.attachments.push((kind, attach));
    }

    pub(crate) fn interceptor<O: Interceptor + Default>(&mut self) -> &mut O {
        let interceptor: &mut dyn Any =
            &mut **self.interceptor.get_or_insert_with(|| Box::new(O::default()));
        interceptor.downcast_mut().expect("the crate has one type of interceptor")
    }

    pub(crate) fn node_mut(&mut self, node: NodeId) -> &mut dyn Node {
        &mut *self.nodes[node.index()]
    }

    pub(crate) fn find(&self, node: impl Into<Target>) -> Option<NodeId> {
        self.topology.find(&node.into())
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        self.topology.ids()
    }

    pub(crate) fn node_as<N: Node>(&mut self, node: NodeId) -> Option<&mut N> {
        super::node::downcast_mut(self.node_mut(node))
    }

    /// What [`Setup::shared`] is to give.
    pub(crate) fn shared<T: Any + Default + Send + Sync>(&mut self) -> Arc<T> {
        self.common.shared()
    }

    /// The name that `node` has, or is to have.
    pub(crate) fn name_of<'a>(&'a self, node: &'a Target) -> &'a str {
        node.name().or(self.topology.find(node).map(|id| self.topology.name(id))).unwrap_or("?")
    }

    /// `name`, with a number after it if it is taken.
    pub(crate) fn unique(&mut self, name: String) -> String {
        if !self.topology.names.contains(name.as_str()) {
            return name;
        }
        let number = self.repeats.entry(name.clone()).or_insert(2);
        while self.topology.names.contains(format!("{name}#{number}").as_str()) {
            *number += 1;
        }
        format!("{name}#{number}")
    }

    pub(crate) fn warn(&mut self, warning: String) {
        self.warnings.add("", warning);
    }

    /// Reports a setting of the whole that makes no sense.
    pub(crate) fn fault(&mut self, name: &str, cause: impl fmt::Display) {
        self.faults.push(Fault::new(FaultKind::Setting, name, cause));
    }
}

/// What a file's loader needs, to check each name where it is written.
impl Builder {
    /// The tags given so far, but for any that is a node's name too, with their nodes.
    pub(crate) fn tags(&self) -> IndexMap<String, Vec<NodeId>> {
        let mut tags: IndexMap<_, Vec<_>> = IndexMap::new();
        for (tag, node) in self.tags.iter().filter(|(tag, _)| !self.topology.names.contains(&**tag))
        {
            tags.entry(tag.clone()).or_default().extend(self.topology.find(node));
        }
        tags
    }

    pub(crate) fn for_each<N: Node>(&mut self, change: impl FnMut(&mut N)) {
        self.nodes
            .iter_mut()
            .filter_map(|node| super::node::downcast_mut(&mut **node))
            .for_each(change);
    }

    pub(crate) fn has_node(&self, name: &str) -> bool {
        self.topology.named(name).is_some()
    }

    pub(crate) fn names(&self) -> &indexmap::IndexSet<Box<str>> {
        &self.topology.names
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("nodes", &self.nodes.len()).finish_non_exhaustive()
    }
}

// Last, so that rustdoc lists its methods after the main ones.
mod callbacks;
