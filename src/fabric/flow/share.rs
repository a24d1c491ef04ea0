//! Which flow gets how much.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::iter::repeat;

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::loads::Loads;
use super::{Demand, FlowTimer, Mode, Pace};
use crate::fabric::Fabric;
use crate::fabric::bottlenecks::Stage;
use crate::fabric::map::Kind;
use crate::fabric::routes::Path;
use crate::graph::{Context, FlowReport, NodeId, Nodes, Packet, Setup};
use crate::units::{FineTime, Rate, Time};

#[derive(Default)]
pub(in crate::fabric) struct Flows {
    pub(super) all: Vec<FlowState>,
    pub(super) loads: Loads,
    starts: u64,
    /// Whether links or routes have changed, so that all flows are to be worked out anew.
    pub is_stale: bool,
    /// The flows that have themselves changed since they were last worked out.
    changed: Vec<usize>,
    /// The running flows that take a share of each bottleneck.
    users: FxHashMap<Stage, FxHashSet<usize>>,
}

pub(super) struct FlowState {
    node: NodeId,
    hosts: [NodeId; 2],
    pub demand: Demand,
    /// Whether it is between its start and its stop.
    is_due: bool,
    /// While it runs: how many starts came before its own.
    seniority: Option<u64>,
    /// While it runs and has a route: the edges between its hosts.
    pub path: Option<Path>,
    /// For each of those edges, its bottlenecks and their capacities.
    pub stages: Vec<SmallVec<[(Stage, Rate); 2]>>,
    /// All that it takes a share of, with their capacities.
    resources: Vec<(Stage, Rate)>,
    /// In bits per second.
    pub granted: u64,
    /// What an inelastic flow was last granted, and gets back whenever there is room.
    admitted: u64,
    /// Whether its request is yet to be tried.
    is_asking: bool,
    is_refused: bool,
    pace: Option<Pace>,
    /// What its node was last woken for.
    published: Option<(u64, bool, Option<Pace>)>,
}

impl Flows {
    pub(super) fn add(
        &mut self,
        node: NodeId,
        hosts: [NodeId; 2],
        demand: Demand,
        is_due: bool,
    ) -> usize {
        self.all.push(FlowState {
            node,
            hosts,
            demand,
            is_due,
            seniority: None,
            path: None,
            stages: Vec::new(),
            resources: Vec::new(),
            granted: 0,
            admitted: 0,
            is_asking: false,
            is_refused: false,
            pace: None,
            published: Some((0, false, None)),
        });
        self.all.len() - 1
    }

    pub(super) fn set_due(&mut self, number: usize, is_due: bool) {
        self.all[number].is_due = is_due;
        self.changed.push(number);
    }

    pub(super) fn request(&mut self, number: usize, demand: Demand) {
        let flow = &mut self.all[number];
        let most = if [flow.demand.mode, demand.mode] == [Mode::Inelastic; 2] {
            demand.rate.as_bits_per_sec()
        } else {
            0
        };
        (flow.granted, flow.admitted) = (flow.granted.min(most), flow.admitted.min(most));
        self.changed.push(number);
        (flow.demand, flow.is_asking, flow.is_refused, flow.published) =
            (demand, true, false, None);
    }

    pub(super) fn status(&self, number: usize) -> (FlowReport, Option<Pace>) {
        (self.all[number].report(), self.all[number].pace)
    }

    pub fn reports(&self) -> Vec<(NodeId, FlowReport)> {
        self.all.iter().map(|flow| (flow.node, flow.report())).collect()
    }
}

impl FlowState {
    fn report(&self) -> FlowReport {
        let (requested, granted) = (self.demand.rate, Rate::bit(self.granted));
        FlowReport { requested, granted, refused: self.is_refused }
    }

    fn requested(&self) -> u64 {
        self.demand.rate.as_bits_per_sec()
    }
}

/// A bottleneck, and what is taken of it in bits per second.
struct Resource {
    capacity: u64,
    by_inelastic: u64,
    by_packets: u64,
}

/// The resources that some flows use.
#[derive(Default)]
struct Allocator {
    resources: IndexMap<Stage, Resource, FxBuildHasher>,
    /// Each flow's number, and its resources.
    uses: Vec<(usize, SmallVec<[Use; 8]>)>,
}

/// A flow's use of a resource. Where that serves by the packet, its capacity depends on the flow's frames.
#[derive(Clone, Copy)]
struct Use {
    index: usize,
    /// The capacity that the resource counts in, and the one that it has for this flow.
    capacities: [u64; 2],
}

impl Use {
    /// What `rate` of this flow takes of the resource.
    fn cost(self, rate: u64) -> u64 {
        let [counted, own] = self.capacities.map(u128::from);
        (u128::from(rate) * counted).div_ceil(own.max(1)).try_into().unwrap_or(u64::MAX)
    }

    /// The rate of this flow that fits in `left` of the resource.
    fn room(self, left: u64) -> u64 {
        let [counted, own] = self.capacities.map(u128::from);
        (u128::from(left) * own / counted.max(1)) as u64
    }
}

impl Allocator {
    fn add(&mut self, number: usize, flow: &FlowState) {
        let mut uses = SmallVec::<[Use; 8]>::new();
        for &(stage, rate) in &flow.resources {
            let entry = self.resources.entry(stage);
            let (index, capacity) = (entry.index(), rate.as_bits_per_sec());
            let resource = entry.or_insert(Resource { capacity, by_inelastic: 0, by_packets: 0 });
            if uses.iter().all(|known| known.index != index) {
                let own = Use { index, capacities: [resource.capacity, capacity] };
                uses.push(own);
                if flow.demand.mode == Mode::Packets {
                    resource.by_packets =
                        resource.by_packets.saturating_add(own.cost(flow.granted));
                }
            }
        }
        self.uses.push((number, uses));
    }
}

impl Fabric {
    pub(in crate::fabric) fn attach_flows(&mut self, setup: &mut Setup) {
        for &FlowState { node, hosts: [from, to], .. } in &self.flows.all {
            for (key, end) in [("from", from), ("to", to)] {
                if !self.map.is_host(end) {
                    let cause = format!("`{}` is not a host", setup.name_of(end).escape_debug());
                    setup.of(node).check(key, Err(cause));
                }
            }
            if from == to {
                setup.of(node).fault("it runs from a host to itself");
            }
            self.map.attach(to, node);
        }
    }

    /// Works out anew the routes and rates of the flows that changes have reached.
    pub(in crate::fabric) fn share_bandwidth(&mut self, nodes: &mut Nodes, ctx: &mut Context) {
        let mut changed = std::mem::take(&mut self.flows.changed);
        if std::mem::take(&mut self.flows.is_stale) {
            changed = (0..self.flows.all.len()).collect();
        } else if changed.is_empty() {
            return;
        }
        changed.sort_unstable();
        let (affected, stages) = self.reroute_with_neighbours(changed, nodes, ctx);
        let mut allocator = Allocator::default();
        for &number in &affected {
            allocator.add(number, &self.flows.all[number]);
        }
        self.admit_inelastic(&mut allocator, ctx);
        self.share_among_elastic(&allocator);
        self.apply_loads(&affected, stages, nodes, ctx);

        for number in affected {
            let flow = &mut self.flows.all[number];
            let state = Some((flow.granted, flow.is_refused, flow.pace));
            if std::mem::replace(&mut flow.published, state) != state {
                ctx.of(flow.node).set_own_timer(Time::ZERO, FlowTimer::Changed);
            }
        }
    }

    /// Routes the `changed` flows, and all that share a bottleneck with those, directly or through others. Returns them in
    /// order, and the bottlenecks that they had or have.
    fn reroute_with_neighbours(
        &mut self,
        changed: Vec<usize>,
        nodes: &mut Nodes,
        ctx: &mut Context,
    ) -> (Vec<usize>, Vec<Stage>) {
        let (mut affected, mut stages) = (
            IndexSet::<_, FxBuildHasher>::from_iter(changed),
            IndexSet::<_, FxBuildHasher>::default(),
        );
        let mut next = 0;
        while let Some(&number) = affected.get_index(next) {
            next += 1;
            let before = std::mem::take(&mut self.flows.all[number].resources);
            self.forget_crossings(number);
            self.route_flow(number, nodes, ctx);
            let after = self.resources_of(number);
            for (&(stage, _), is_used) in
                before.iter().zip(repeat(false)).chain(after.iter().zip(repeat(true)))
            {
                let users = self.flows.users.entry(stage).or_default();
                _ = if is_used { users.insert(number) } else { users.remove(&number) };
                if stages.insert(stage) {
                    affected.extend(users.iter().copied());
                }
            }
            self.flows.all[number].resources = after;
        }
        affected.sort_unstable();
        (Vec::from_iter(affected), Vec::from_iter(stages))
    }

    fn route_flow(&mut self, number: usize, nodes: &mut Nodes, ctx: &mut Context) {
        let flow = &mut self.flows.all[number];
        flow.stages.clear();
        if !flow.is_due || !ctx.is_up(flow.node) {
            (flow.seniority, flow.path, flow.pace, flow.granted) = (None, None, None, 0);
            (flow.is_refused, flow.admitted) = (false, 0);
            return;
        }
        if flow.seniority.is_none() {
            (flow.seniority, flow.is_asking) = (Some(self.flows.starts), true);
            self.flows.starts += 1;
        }
        if ctx.is_parted(flow.hosts[0], flow.hosts[1]) {
            (flow.path, flow.pace, flow.granted) = (None, None, 0);
            return;
        }
        let frame = Packet::new(flow.demand.frame).to(flow.node).with_source(flow.node);
        flow.path = self.routes.path(&self.map, flow.hosts[0], &frame, ctx);
        // Its last step is from the receiving host to the flow's own node.
        if flow.path.as_mut().and_then(Path::pop).is_none() {
            let [from, to] = flow.hosts.map(|host| ctx.name_of(host).escape_debug().to_string());
            ctx.of(flow.node).warn(format_args!("there is no route from `{from}` to `{to}`"));
            flow.granted = 0;
        }

        let (node, path) = (flow.node, flow.path.clone().unwrap_or_default());
        let frame = frame.with_source(flow.hosts[0]).to(flow.hosts[1]);
        let stages = Vec::from_iter(path.iter().map(|&edge| self.stages_of(edge, &frame, nodes)));
        let first = path.first().and_then(|&edge| self.egress(self.map.edge(edge)));
        let first = first.and_then(|port| {
            Some((port.per_byte(), port.transmitter.mean_rate()?.as_bits_per_sec()))
        });
        let forked = path.iter().map(|&edge| self.map.edge(edge)).find(|edge| edge.has_branches);
        if let Some(edge) = forked.filter(|_| self.flows.all[number].demand.mode != Mode::Packets) {
            let to = ctx.name_of(edge.to).escape_debug().to_string();
            ctx.of(node).warn(format_args!("its route to `{to}` forks, and as a fluid it loads only the first branch; give it `mode: packets`"));
        }
        self.flows.all[number].stages = stages;
        let is_on_grid = self.is_mrnes();
        let flow = &mut self.flows.all[number];
        let is_sending = flow.demand.mode == Mode::Packets && flow.requested() > 0;
        flow.pace = is_sending.then(|| Pace {
            source: flow.hosts[0],
            slot: first.map_or(FineTime::ZERO, |(per_byte, _)| per_byte * flow.demand.frame),
            mean_gap: flow.demand.frame.as_bytes() as f64 * 8e9 / flow.requested() as f64,
            is_on_grid,
        });
        if flow.demand.mode != Mode::Inelastic && flow.path.is_some() {
            let most = first.filter(|_| is_sending).map_or(u64::MAX, |(_, rate)| rate);
            flow.granted = flow.requested().min(most);
        }
    }

    fn resources_of(&self, number: usize) -> Vec<(Stage, Rate)> {
        let (flow, mut resources) = (&self.flows.all[number], Vec::new());
        for (&edge, stages) in flow.path.iter().flatten().zip(&flow.stages) {
            resources.extend_from_slice(stages);
            // A subnet admits the inelastic flows of its cables too.
            let edge = self.map.edge(edge);
            let faced =
                [self.egress(edge), self.ingress(edge)].into_iter().filter_map(|port| port?.faces);
            for node in faced.filter(|_| flow.demand.mode == Mode::Inelastic) {
                if let Kind::Subnet(subnet) = self.map.kind(node) {
                    resources
                        .push((Stage::Medium(subnet), self.subnets[subnet as usize].bandwidth));
                }
            }
        }
        resources
    }

    /// Those that have a rate keep it, oldest first, while it fits. Then requests are tried,
    /// and those that have been put out are let back in.
    fn admit_inelastic(&mut self, allocator: &mut Allocator, ctx: &mut Context) {
        let (Allocator { resources, uses }, mut refusals) = (allocator, Vec::new());
        let all = &mut self.flows.all;
        let is_inelastic =
            |flow: &FlowState| flow.demand.mode == Mode::Inelastic && flow.path.is_some();
        let mut flows =
            Vec::from_iter(uses.iter().filter(|(number, _)| is_inelastic(&all[*number])));
        flows.sort_by_key(|(number, _)| all[*number].seniority);

        // Returns the tightest resource and what is left of it, if that is less than `rate`.
        let mut reserve = |uses: &[Use], rate: u64| {
            let left = |&own: &Use| {
                (
                    own.room(resources[own.index].capacity - resources[own.index].by_inelastic),
                    own.index,
                )
            };
            if let Some((left, index)) =
                uses.iter().map(left).min().filter(|&(left, _)| left < rate)
            {
                return resources.get_index(index).map(|(&stage, _)| (stage, left));
            }
            for own in uses {
                resources[own.index].by_inelastic += own.cost(rate);
            }
            None
        };
        for (number, uses) in &flows {
            let flow = &mut all[*number];
            if reserve(uses, flow.granted).is_some() {
                flow.granted = 0;
            }
        }
        for (number, uses) in flows {
            let flow = &mut all[*number];
            let request = std::mem::take(&mut flow.is_asking).then_some(flow.requested());
            let return_to = (flow.granted < flow.admitted).then_some(flow.admitted);
            for rate in request.into_iter().chain(return_to) {
                let Some((stage, left)) = reserve(uses, rate - flow.granted) else {
                    (flow.granted, flow.admitted) = (rate, rate);
                    break;
                };
                if !std::mem::replace(&mut flow.is_refused, true) {
                    refusals.push((
                        flow.node,
                        stage,
                        Rate::bit(rate),
                        Rate::bit(left + flow.granted),
                    ));
                }
            }
            flow.is_refused = flow.granted < flow.requested();
        }
        for (flow, stage, rate, left) in refusals {
            let node = ctx.name_of(self.node_of(stage)).escape_debug();
            let warning = format!("{rate} is refused: `{node}` has {left} for it");
            ctx.of(flow).warn(warning);
        }
    }

    /// Raises all elastic flows together, each in proportion to its request, and holds back those
    /// on each resource as it fills.
    fn share_among_elastic(&mut self, allocator: &Allocator) {
        let is_elastic = |flow: &FlowState| flow.demand.mode == Mode::Elastic && flow.granted > 0;
        let left_of = |r: &Resource| (r.capacity - r.by_inelastic).saturating_sub(r.by_packets);
        // For each resource: what is left, the requests of those not held back, and who they are.
        let mut accounts: Vec<_> =
            allocator.resources.values().map(|r| (left_of(r), 0_u128, Vec::new())).collect();
        for (place, (number, uses)) in allocator.uses.iter().enumerate() {
            let flow = &self.flows.all[*number];
            for own in uses.iter().filter(|_| is_elastic(flow)) {
                accounts[own.index].1 += u128::from(own.cost(flow.requested()));
                accounts[own.index].2.push(place);
            }
        }

        // The bits of a float that is not negative sort as it does.
        let share = |left: u64, asked: u128| (left as f64 / asked as f64).to_bits();
        let crowded =
            accounts.iter().enumerate().filter(|(_, account)| u128::from(account.0) < account.1);
        let mut tightest: BinaryHeap<_> =
            crowded.map(|(index, account)| Reverse((share(account.0, account.1), index))).collect();
        let mut is_held = vec![false; allocator.uses.len()];
        while let Some(Reverse((expected, index))) = tightest.pop() {
            let (left, asked, _) = accounts[index];
            if u128::from(left) >= asked {
                continue;
            } else if share(left, asked) > expected {
                tightest.push(Reverse((share(left, asked), index)));
                continue;
            }
            for place in std::mem::take(&mut accounts[index].2) {
                if std::mem::replace(&mut is_held[place], true) {
                    continue;
                }
                let (number, uses) = &allocator.uses[place];
                let flow = &mut self.flows.all[*number];
                flow.granted = (u128::from(flow.requested()) * u128::from(left) / asked) as u64;
                for own in uses {
                    let (left, asked, _) = &mut accounts[own.index];
                    *left = left.saturating_sub(own.cost(flow.granted));
                    *asked -= u128::from(own.cost(flow.requested()));
                }
            }
        }
    }
}
