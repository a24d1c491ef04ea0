//! State that many nodes share, such as routes or a table of connections.

use std::any::{Any, TypeId};
use std::cell::{OnceCell, Ref, RefCell, RefMut};

use super::node::downcast_mut;
use super::report::ModelReport;
use super::{Context, Network, Node, NodeId, Setup};
use crate::settings::{Value, ValueError};

/// Settings for a node.
pub(crate) type NodeChange = (NodeId, Value);

/// What a network holds for a family of nodes, one of each type. It is made when it is first asked for.
///
/// Whoever has one borrowed must not call users' code with a [`Context`], since a second borrow panics.
pub(crate) trait Service: Any + Send {
    /// Every node has been prepared.
    fn prepare(&mut self, _nodes: &mut Nodes, _setup: &mut Setup) {}

    /// The nodes have started.
    fn on_start(&mut self, _ctx: &mut Context) {}

    /// Called before the nodes start, after each command, and after an event that has
    /// [asked for it](Context::request_update).
    fn update(&mut self, _news: &News, _nodes: &mut Nodes, _ctx: &mut Context) {}

    /// Takes out of `nodes` those for which `settings` stand for other changes, and returns those changes.
    fn expand(
        &self,
        _nodes: &mut Vec<NodeId>,
        _settings: &Value,
        _network: &Network,
    ) -> Result<Vec<NodeChange>, (NodeId, ValueError)> {
        Ok(Vec::new())
    }

    /// Adds to a node's own settings the present values of what [`expand`](Self::expand) takes.
    fn show(&self, _node: NodeId, _settings: &mut Value, _network: &Network) {}

    /// If it lets `device` be on a side of a partition: the ends that go with that.
    fn ends_on(&self, _device: NodeId) -> Option<Vec<NodeId>> {
        None
    }

    fn report(&self, _report: &mut ModelReport, _network: &Network) {}
}

/// What has happened since the services were last updated.
#[derive(Default)]
pub(crate) struct News {
    /// The nodes whose settings have changed.
    pub changed: Vec<NodeId>,
    /// The nodes that have gone down or up.
    pub switched: Vec<NodeId>,
    /// Whether a partition or a hold has begun or ended.
    pub has_parted: bool,
}

/// A network's nodes, while none of them is being called.
pub(crate) struct Nodes<'a>(pub(super) &'a mut [Box<dyn Node>]);

impl Nodes<'_> {
    pub fn get(&self, node: NodeId) -> &dyn Node {
        &*self.0[node.index()]
    }

    /// `None` if it is of another type.
    pub fn get_as<N: Node>(&mut self, node: NodeId) -> Option<&mut N> {
        downcast_mut(&mut *self.0[node.index()])
    }
}

/// A list that can grow while its items are borrowed.
#[derive(Default)]
pub(crate) struct Services(OnceCell<Box<Entry<dyn Service>>>);

struct Entry<S: ?Sized> {
    kind: TypeId,
    rest: Services,
    service: RefCell<S>,
}

const SAME_TYPE: &str = "an entry holds the type that it names";

impl Services {
    /// The cell that holds an `S`, or else the empty one at the end.
    #[inline(always)]
    fn cell_for<S: Service>(&self) -> &OnceCell<Box<Entry<dyn Service>>> {
        let mut cell = &self.0;
        while let Some(entry) = cell.get().filter(|entry| entry.kind != TypeId::of::<S>()) {
            cell = &entry.rest.0;
        }
        cell
    }

    #[inline(always)]
    pub fn get_mut<S: Service + Default>(&self) -> RefMut<'_, S> {
        let entry = self.cell_for::<S>().get_or_init(|| {
            let service = RefCell::new(S::default());
            Box::new(Entry { kind: TypeId::of::<S>(), rest: Self::default(), service })
        });
        RefMut::map(entry.service.borrow_mut(), |service| {
            (service as &mut dyn Any).downcast_mut().expect(SAME_TYPE)
        })
    }

    /// `None` if nothing has asked for it.
    pub fn find<S: Service>(&self) -> Option<Ref<'_, S>> {
        let service = self.cell_for::<S>().get()?.service.borrow();
        Some(Ref::map(service, |service| (service as &dyn Any).downcast_ref().expect(SAME_TYPE)))
    }

    #[inline]
    pub fn has<S: Service>(&self) -> bool {
        self.cell_for::<S>().get().is_some()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &RefCell<dyn Service>> {
        std::iter::successors(self.0.get(), |entry| entry.rest.0.get()).map(|entry| &entry.service)
    }
}

impl Network {
    pub(crate) fn service<S: Service>(&self) -> Option<Ref<'_, S>> {
        self.services.find()
    }

    pub(super) fn update_services(&mut self, news: &News) {
        let Self { core, services, nodes, .. } = self;
        core.needs_update = false;
        for service in services.iter() {
            let ctx = &mut Context { core, services, node: NodeId::NONE };
            service.borrow_mut().update(news, &mut Nodes(nodes), ctx);
        }
    }
}

impl<'a> Context<'a> {
    #[inline(always)]
    pub(crate) fn service<S: Service + Default>(&self) -> RefMut<'a, S> {
        self.services.get_mut()
    }

    #[inline]
    pub(crate) fn has_service<S: Service>(&self) -> bool {
        self.services.has::<S>()
    }

    /// Has the services [updated](Service::update) when the present event is over.
    pub(crate) fn request_update(&mut self) {
        (self.core.needs_update, self.core.has_triggers) = (true, true);
    }
}
