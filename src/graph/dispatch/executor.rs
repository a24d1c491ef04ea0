//! Code that takes turns with a network's events on the engine's thread, and so need not be `Send`.

use std::sync::Arc;

use super::core::NodeState;
use crate::engine::{Clock, Simulation, Timing};
use crate::graph::control::shared::Shared;
use crate::graph::{Network, Node, NodeId, RunError, Topic};
use crate::units::Time;

pub(crate) trait Executor {
    fn is_due(&self) -> bool;

    /// Called while it is due, once the present instant has no more events.
    fn run(&mut self, network: &mut Network);
}

struct Interleaved<'a, C> {
    network: &'a mut Network,
    executor: &'a mut C,
}

impl Network {
    /// As [`run`](Self::run), but with no report.
    pub(crate) fn run_with(
        &mut self,
        executor: &mut impl Executor,
        clock: Clock,
        until: Time,
    ) -> Result<(), RunError> {
        self.run_through(clock, Some(until), |network, inbox| {
            crate::engine::drive(&mut Interleaved { network, executor }, inbox, clock, Some(until))
        })
    }

    /// Adds nodes that need no preparing or starting, and links. Nothing may be watching the network yet.
    pub(crate) fn grow(
        &mut self,
        nodes: Vec<(String, Box<dyn Node>)>,
        links: Vec<(NodeId, NodeId)>,
    ) {
        self.give_all_links_back();
        let is_watched = self.core.listeners.hear_everywhere(Topic::Transfer);
        let topology = Arc::make_mut(&mut self.core.topology);
        let old = topology
            .ids()
            .flat_map(|from| topology.outputs(from).iter().map(move |&to| (from, to)));
        let links = old.chain(links).collect();
        for (name, node) in nodes {
            topology.add_name(name);
            topology.roles.push(node.role());
            self.nodes.push(node);
        }
        topology.connect(links);
        self.core.states.resize_with(topology.len(), || NodeState::new(NodeId::NONE));
        for (state, node) in self.core.states.iter_mut().zip(topology.ids()) {
            state.first_output = topology.output(node, 0).unwrap_or(NodeId::NONE);
            state.add(if is_watched { NodeState::WATCHED } else { 0 });
        }
        self.core.ledger.nodes.resize(topology.len(), None);
        self.core.rngs.resize(topology.len(), None);
        self.find_links();
        self.shared = Arc::new(Shared::new(self.core.topology.clone(), false));
    }

    /// The id that [`grow`](Self::grow) is to give the node at `index` of its list.
    pub(crate) fn future_id(&self, index: usize) -> NodeId {
        NodeId((self.nodes.len() + index) as u32)
    }

    /// Whether another thread could reach it.
    pub(crate) fn has_handles(&self) -> bool {
        Arc::strong_count(&self.shared) > 1
    }
}

impl<C: Executor> Simulation for Interleaved<'_, C> {
    type Input = <Network as Simulation>::Input;
    type Request = <Network as Simulation>::Request;

    fn next_time(&self) -> Option<Time> {
        if self.executor.is_due() { Some(self.now()) } else { self.network.next_time() }
    }

    fn run_next(&mut self, limit: Time) -> bool {
        let is_due = self.executor.is_due();
        let has_run = self.network.run_next(if is_due { self.now() } else { limit });
        if has_run || !is_due || self.is_halted() {
            return has_run;
        }
        self.network.core.depth = 0;
        self.executor.run(self.network);
        self.network.settle();
        self.network.run_triggers();
        true
    }

    fn begin(&mut self) {
        self.network.begin();
    }

    fn now(&self) -> Time {
        self.network.now()
    }

    fn advance(&mut self, time: Time) {
        self.network.advance(time);
    }

    fn is_halted(&self) -> bool {
        self.network.is_halted()
    }

    fn is_live(&self) -> bool {
        self.network.is_live()
    }

    fn admit(&mut self, input: Self::Input) {
        self.network.admit(input);
    }

    fn flush(&mut self) {
        self.network.flush();
    }

    fn serve(&mut self, request: Self::Request) {
        self.network.serve(request);
    }

    fn show_progress(&mut self) {
        self.network.show_progress();
    }

    fn timing(&mut self) -> &mut Timing {
        self.network.timing()
    }
}
