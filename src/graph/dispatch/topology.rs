//! The names and links of a network, which never change while it runs.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::graph::ids::Reference;
use crate::graph::{NodeId, Role, Target};
use crate::settings::{composed, is_same_name, suggestion};

/// The nodes that a name or a tag stands for. All who ask for a tag share its set.
pub(crate) type Selection = Arc<IndexSet<NodeId, FxBuildHasher>>;

#[derive(Debug, Clone, Default)]
pub(crate) struct Topology {
    /// Tells this network's handles from another's.
    pub network: u32,
    pub names: IndexSet<Box<str>>,
    /// The nodes whose names are not in the composed form, by that form.
    decomposed: HashMap<String, NodeId>,
    pub roles: Vec<Role>,
    pub tags: IndexMap<String, Selection>,
    pub traced: Vec<NodeId>,
    /// The names of the items of connections, by the numbers that their segments carry.
    items: OnceLock<Box<[Arc<str>]>>,
    /// Node `n`'s outputs are `outputs[starts[n]..starts[n + 1]]`.
    starts: Vec<u32>,
    outputs: Vec<NodeId>,
}

impl Topology {
    pub fn new(network: u32) -> Self {
        Self { network, ..Self::default() }
    }

    /// `name` must be new.
    pub fn add_name(&mut self, name: String) {
        if let Cow::Owned(composed) = composed(&name) {
            self.decomposed.insert(composed, NodeId(self.len() as u32));
        }
        self.names.insert(name.into());
    }

    /// The node with this very name, or else with one whose accents are composed otherwise.
    pub fn named(&self, name: &str) -> Option<NodeId> {
        let exactly = |name: &str| self.names.get_index_of(name).map(|index| NodeId(index as u32));
        exactly(name).or_else(|| {
            let name = composed(name);
            exactly(&name).or_else(|| self.decomposed.get(&*name).copied())
        })
    }

    /// Sets the links. A node's outputs keep the order in which they first appear.
    pub fn connect(&mut self, mut links: Vec<(NodeId, NodeId)>) {
        let mut seen = HashSet::with_capacity(links.len());
        links.retain(|&link| seen.insert(link));
        links.sort_by_key(|&(from, _)| from);
        self.starts = vec![0; self.len() + 1];
        for (from, _) in &links {
            self.starts[from.index() + 1] += 1;
        }
        for node in 0..self.len() {
            self.starts[node + 1] += self.starts[node];
        }
        self.outputs = links.iter().map(|&(_, to)| to).collect();
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.len() as u32).map(NodeId)
    }

    pub fn name(&self, node: NodeId) -> &str {
        self.names.get_index(node.index()).map_or("", |name| name)
    }

    pub fn item(&self, number: usize) -> Option<&str> {
        Some(self.items.get()?.get(number)?)
    }

    #[inline]
    pub fn outputs(&self, node: NodeId) -> &[NodeId] {
        &self.outputs[self.starts[node.index()] as usize..self.starts[node.index() + 1] as usize]
    }

    /// Where what `node` sends to output `number` goes. A device routes that itself.
    pub fn output(&self, node: NodeId, number: usize) -> Option<NodeId> {
        match self.roles[node.index()] {
            Role::Device => Some(node),
            _ => self.outputs(node).get(number).copied(),
        }
    }

    /// The nodes that a packet could reach from `start` before it ends or is routed, each once, depth first. The ends
    /// and devices are among them, and so is `start`.
    pub fn walk(&self, start: NodeId) -> impl Iterator<Item = NodeId> {
        let (mut seen, mut ahead) = (FxHashSet::default(), vec![start]);
        std::iter::from_fn(move || {
            let node = std::iter::from_fn(|| ahead.pop()).find(|&node| seen.insert(node))?;
            if self.roles[node.index()].passes_on() {
                ahead.extend(self.outputs(node).iter().rev());
            }
            Some(node)
        })
    }

    /// The node that `target` names, or all that have it as a tag.
    pub fn select(&self, target: &Target) -> Option<Vec<NodeId>> {
        if let Reference::Pair { ids, network } = target.0 {
            return (network == self.network).then(|| ids.into());
        }
        let tagged = || Some(self.tag(target.name()?)?.iter().copied().collect());
        self.find(target).map(|node| vec![node]).or_else(tagged)
    }

    fn tag(&self, name: &str) -> Option<&Selection> {
        let equivalent = || self.tags.iter().find(|(tag, _)| is_same_name(tag, name));
        self.tags.get(name).or_else(|| Some(equivalent()?.1))
    }

    pub fn find(&self, target: &Target) -> Option<NodeId> {
        match target.0 {
            Reference::Name(ref name) => self.named(name),
            Reference::Id { id, network } => {
                let ours = network.is_none_or(|network| network == self.network);
                (ours && id.index() < self.len()).then_some(id)
            }
            Reference::Pair { .. } => None,
        }
    }

    /// The name of `target`, for people.
    pub fn describe(&self, target: &Target) -> String {
        match (self.find(target), target.name()) {
            (None, Some(name)) => name.to_owned(),
            _ => self.select(target).map_or("?".into(), |nodes| {
                Vec::from_iter(nodes.iter().map(|&node| self.name(node))).join(", ")
            }),
        }
    }

    /// As `find`, or why it was not found.
    pub fn locate(&self, target: &Target) -> Result<NodeId, String> {
        self.find(target).ok_or_else(|| self.explain_unknown(target, true))
    }

    /// Why `target` was not found. A suggestion costs a pass over all names.
    pub fn explain_unknown(&self, target: &Target, suggest: bool) -> String {
        let Some(name) = target.name() else {
            let is_pair = self.select(target).is_some();
            return if is_pair {
                "a pair of nodes was given, and one is needed here"
            } else {
                "a node handle belongs to another network"
            }
            .to_owned();
        };
        let known = self.names.iter().map(|name| &**name).chain(self.tags.keys().map(|tag| &**tag));
        let hint = match self.tags.contains_key(name) {
            true => Some(Some("; that is a tag, and one node is needed here".to_owned())),
            false => suggest.then(|| suggestion(name, known)),
        };
        format!("no node is named `{}`{}", name.escape_debug(), hint.flatten().unwrap_or_default())
    }
}

/// A network's names, for code that has no context at hand.
#[derive(Clone, Default)]
pub(crate) struct Names(pub(in crate::graph) Arc<Topology>);

impl Names {
    pub fn of(&self, node: NodeId) -> &str {
        self.0.name(node)
    }

    pub fn find(&self, node: &Target) -> Option<NodeId> {
        self.0.find(node)
    }

    pub fn role_of(&self, node: NodeId) -> Role {
        self.0.roles[node.index()]
    }

    pub fn outputs_of(&self, node: NodeId) -> &[NodeId] {
        self.0.outputs(node)
    }

    /// Once, as the network is built.
    pub fn set_items(&self, names: impl Iterator<Item = Arc<str>>) {
        _ = self.0.items.set(names.collect());
    }

    /// See [`Topology::walk`].
    pub fn walk(&self, start: NodeId) -> impl Iterator<Item = NodeId> {
        self.0.walk(start)
    }

    /// The error is for users.
    pub fn locate(&self, node: &Target) -> Result<NodeId, String> {
        self.0.locate(node)
    }

    /// As [`select`](Self::select), with no copy of a tag's nodes.
    pub fn selection(&self, name: &str) -> Result<Selection, String> {
        match self.0.named(name).map_or_else(|| self.0.tag(name), |_| None) {
            Some(nodes) => Ok(nodes.clone()),
            None => Ok(Arc::new([self.locate(&name.into())?].into_iter().collect())),
        }
    }

    /// As [`selection`](Self::selection), for a node that may be given by its handle.
    pub fn selection_of(&self, target: &Target) -> Result<Selection, String> {
        match target.name() {
            Some(name) => self.selection(name),
            None => Ok(Arc::new([self.locate(target)?].into_iter().collect())),
        }
    }

    /// The node of this name, or all with the tag. The error is for users.
    pub fn select(&self, name: &str) -> Result<Vec<NodeId>, String> {
        self.0.select(&name.into()).ok_or_else(|| self.0.explain_unknown(&name.into(), true))
    }
}
