//! Putting the programs that were added on their nodes.

use super::Sim;
use crate::fabric::Host;
use crate::graph::{Node, NodeId};
use crate::nodes::Endpoint;
use crate::sim::directory::{HostId, Status};
use crate::sim::mesh::MESH;
use crate::sim::world::TokioProgram;

impl Sim<'_> {
    pub(super) fn place_programs(&mut self) {
        if self.added.is_empty() {
            return;
        } else if self.world.has_mesh && !self.is_lent {
            self.grow_mesh();
        }
        for (host, source) in std::mem::take(&mut self.added) {
            match self.spawn(host) {
                Ok(node) => {
                    self.world.directory()[host].is_device = self.network.kind_of(node) == "host";
                    self.programs.add(host, node, source);
                }
                Err(cause) => {
                    self.world.directory()[host].status = Status::Finished;
                    self.world.fail(Some(host), cause);
                }
            }
        }
    }

    fn grow_mesh(&mut self) {
        let (mut directory, mesh) = (self.world.directory(), self.network.find(MESH));
        let names = self.added.iter().map(|&(host, _)| &directory[host].name);
        let new = names.filter(|name| !name.is_empty() && self.network.find(*name).is_none());
        let nodes = Vec::from_iter(
            new.map(|name| (name.clone(), Box::new(Endpoint::new()) as Box<dyn Node>)),
        );
        let hosts = (0..nodes.len()).map(|index| self.network.future_id(index));
        let links = hosts
            .zip(mesh.into_iter().cycle())
            .flat_map(|(host, mesh)| [(host, mesh), (mesh, host)])
            .collect();
        if !nodes.is_empty() {
            self.network.grow(nodes, links);
            directory.nodes = self.network.names();
        }
    }

    /// Makes the host's node pass on what comes for its program.
    fn spawn(&mut self, host: HostId) -> Result<NodeId, String> {
        let name = self.world.directory()[host].name.clone();
        let node = self.network.locate(&name.as_str().into()).map_err(|cause| match self.world.has_mesh {
            true if name.is_empty() => "a host's name cannot be empty".into(),
            true => "it was added after `network()`, and what watches a network cannot follow new nodes".into(),
            false => cause,
        })?;
        let program = TokioProgram { world: self.world.clone(), host };
        let (kind, has_output) =
            (self.network.kind_of(node), !self.network.outputs_of(node).is_empty());
        let is_taken_in = match self.network.node_mut::<Host>(node) {
            Some(host) => Some(host.endpoint_mut().spawn(program)),
            None => self.network.node_mut::<Endpoint>(node).map(|endpoint| endpoint.spawn(program)),
        };
        match is_taken_in {
            None => Err(format!(
                "that is the name of a {kind}, and a program needs a host or an endpoint"
            )),
            Some(false) => Err("its node echoes, or has an actor or a callback".into()),
            Some(true) if !has_output => Err("no link or chain leads away from it".into()),
            Some(true) => Ok(node),
        }
    }
}
