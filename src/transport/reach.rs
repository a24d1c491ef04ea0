//! Whether one node's segments can reach another, and how large they may be.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::fabric::Leg;
use crate::graph::{Context, NodeId, Packet, Role};
use crate::units::{Size, bytes};

/// The searches that are remembered at a time.
const MAX_KNOWN: usize = 64;

/// The context's node if that is a device, or else the one that it is a program on.
pub(super) fn own_device(ctx: &Context) -> Option<NodeId> {
    let mut nearest = [ctx.id()].into_iter().chain(ctx.outputs().first().copied());
    nearest.find(|&node| ctx.role_of(node) == Role::Device)
}

/// The MTU of the route from the context's node, if that is a host or a program on one.
pub(super) fn mtu_to(to: NodeId, flow: u32, ctx: &mut Context) -> Option<Size> {
    let device = own_device(ctx)?;
    let probe = Packet::new(bytes(0)).with_source(ctx.id()).to(to).with_flow(flow);
    ctx.route_mtu(device, &probe)?
}

/// Senders share the forks that they lead to, so the search from each fork is kept.
#[derive(Default)]
pub(super) struct Reachability(FxHashMap<NodeId, Reach>);

/// What a fork leads to by relays and forks alone.
struct Reach {
    seen: FxHashSet<NodeId>,
    devices: Vec<NodeId>,
}

impl Reachability {
    pub fn lead(&mut self, from: NodeId, to: NodeId, ctx: &mut Context) -> bool {
        let probe = Packet::new(bytes(0)).with_source(from).to(to);
        let first = if ctx.role_of(from) == Role::Device {
            Some(from)
        } else {
            ctx.of(from).outputs().first().copied()
        };
        let names = ctx.names();
        let Some(node) = first
            .and_then(|first| names.walk(first).find(|&node| ctx.role_of(node) != Role::Relay))
        else {
            return false;
        };
        match ctx.role_of(node) {
            Role::Device => ctx.route_mtu(node, &probe).is_some(),
            Role::End => node == to,
            _ => {
                if self.0.len() >= MAX_KNOWN && !self.0.contains_key(&node) {
                    self.0.clear();
                }
                let Reach { seen, devices } =
                    self.0.entry(node).or_insert_with(|| Reach::of(node, ctx));
                seen.contains(&to)
                    || devices.iter().any(|&device| ctx.route_mtu(device, &probe).is_some())
            }
        }
    }
}

impl Reach {
    fn of(fork: NodeId, ctx: &mut Context) -> Self {
        let reached = Vec::from_iter(ctx.names().walk(fork));
        let devices =
            reached.iter().copied().filter(|&node| ctx.role_of(node) == Role::Device).collect();
        Self { seen: reached.into_iter().collect(), devices }
    }
}

/// Shows `visit` each leg that `flow` takes from the first of `ends` to the other. At a scatter it takes the fewest hops.
/// `None` if there is no route.
pub(super) fn follow(
    [from, to]: [NodeId; 2],
    flow: u32,
    ctx: &mut Context,
    mut visit: impl FnMut(Leg),
) -> Option<()> {
    let mut at = from;
    // A loop of relays has no end.
    for _ in 0..ctx.node_count() {
        let output = match ctx.role_of(at) {
            _ if at == to => return Some(()),
            Role::Device => {
                let probe = Packet::new(bytes(0)).with_source(from).with_flow(flow).to(to);
                return ctx.follow_route(at, &probe, visit);
            }
            Role::End if at != from => return None,
            Role::Fork => ctx.of(at).output_towards(to)? as usize,
            _ => 0,
        };
        visit(Leg::Relay(at));
        at = *ctx.of(at).outputs().get(output)?;
    }
    None
}
