//! The items of `connections`: checking them, opening their connections, and running each one's sockets.

use std::sync::Arc;

use indexmap::IndexMap;

use super::Connections;
use super::binding::{Binding, Side};
use super::reach::{Reachability, follow, mtu_to};
use super::settings::segment_for;
use super::socket::{Failure, Socket};
use super::stack::{Connection, Stack, Stimulus, User};
use super::transfer::{Item, Transfer};
use crate::engine::Rng;
use crate::fabric::Leg;
use crate::graph::{ConnectionReport, Context, Gauge, Network, NodeId, Shares};
use crate::nodes::{ArrivalProcess, Destinations, SocketTimer, link_rate};
use crate::units::{Distribution, Time};

/// An item's port is this plus its number.
const FIRST_ITEM_PORT: u16 = 5001;
const MAX_SOURCES: usize = 1_000_000;
const MOST_PAIRS_TRIED: usize = 4096;

/// One sender of an item.
pub(super) struct Source {
    item: usize,
    node: NodeId,
    arrivals: ArrivalProcess,
}

impl Stack {
    pub(super) fn start_sources(&mut self, ctx: &mut Context) {
        for (source, Source { item, node, arrivals }) in self.sources.iter_mut().enumerate() {
            let start =
                self.items[*item].spec.load.start.map(|start| arrivals.stream.sample(&start));
            let first = start.or_else(|| arrivals.first_gap()).unwrap_or_default();
            arrivals.schedule(first, SocketTimer::Open { source }, &mut ctx.of(*node));
        }
    }

    /// Returns whether the connection is over.
    #[inline]
    pub(super) fn attend_traffic(
        &mut self,
        slot: usize,
        side: Side,
        stimulus: Stimulus,
        ctx: &mut Context,
    ) -> bool {
        let Connection { binding, user: User::Traffic { sockets, transfer } } =
            &mut self.connections[slot]
        else {
            return false;
        };
        let (item, place) = (&mut self.items[transfer.item], &mut sockets[side as usize]);
        if item.is_watched {
            ctx.trigger_subject(transfer.item);
        }
        if place.is_none() && stimulus.is_first_syn() {
            *place = Some(counting_socket(item, binding, side, ctx));
        }
        let Some(socket) = place else {
            if let Stimulus::Segment(header, _) = stimulus {
                binding.refuse(header, side, ctx);
            }
            return false;
        };
        stimulus.apply(socket, ctx.now());
        item.has_seen_mark |=
            matches!(stimulus, Stimulus::Segment(_, packet) if packet.is_marked());
        if socket.is_open() {
            transfer.advance(side, socket, item, &self.ideal, ctx);
        } else if side == Side::Client {
            binding.fit(socket, item.spec.tcp.segment_size, side, ctx);
        }
        binding.flush(socket, side, &mut self.spares, ctx);
        transfer.account(side, socket, item, ctx);
        let due = if side == Side::Client { transfer.due } else { Time::MAX };
        binding.wake_by(socket.deadline().min(due), side, ctx);
        match socket.failure() {
            // The client may yet try again.
            Some(Failure::Unanswered) if side == Side::Server => *place = None,
            Some(cause) => {
                transfer.fail(cause, item, ctx);
                return true;
            }
            None if socket.is_finished() => {
                return sockets.iter().flatten().all(|end| end.is_finished());
            }
            None => {}
        }
        false
    }

    /// A sender opens a connection, and sets the timer for its next.
    pub(super) fn open_next(&mut self, index: usize, ctx: &mut Context) {
        let Source { item: number, ref mut arrivals, .. } = self.sources[index];
        arrivals.arrive(ctx);
        let (entropy, seed, item) =
            (arrivals.stream.next_u64(), arrivals.stream.next_u64(), &self.items[number]);
        let (to, port) = (
            item.to.draw(ctx.id(), &mut Rng::new(entropy)),
            FIRST_ITEM_PORT + (number % 20_000) as u16,
        );
        let (mut binding, item) =
            (self.new_binding(to, port, entropy, ctx), &mut self.items[number]);
        binding.item = number as u32 + 1;
        let sockets = [Some(counting_socket(item, &mut binding, Side::Client, ctx)), None];
        let user =
            User::Traffic { sockets, transfer: Transfer::open(number, item, &binding, seed, ctx) };
        let slot = self.connections.insert(Connection { binding, user });
        self.attend(slot, Side::Client, Stimulus::Application, ctx);
        let arrivals = &mut self.sources[index].arrivals;
        let next = ctx.now() + arrivals.gap();
        arrivals.schedule(next, SocketTimer::Open { source: index }, ctx);
    }

    /// Those whose last byte has not been read.
    pub(super) fn open_transfers(&self) -> impl Iterator<Item = &Transfer> {
        self.connections.iter().filter_map(|(_, connection)| match &connection.user {
            User::Traffic { transfer, .. } if !transfer.is_complete() => Some(transfer),
            _ => None,
        })
    }

    pub(super) fn item_reports(&self, now: Time) -> IndexMap<Arc<str>, ConnectionReport> {
        let mut reports = IndexMap::from_iter(
            self.items.iter().map(|(name, item)| (name.clone(), item.report.so_far(now))),
        );
        let shared = self.items.values().enumerate().filter(|(_, item)| item.shares.len() > 1);
        let mut shares =
            IndexMap::<_, _>::from_iter(shared.map(|(number, item)| (number, item.shares.clone())));
        if !shares.is_empty() {
            for transfer in self.open_transfers() {
                // One that has only just arrived has had no chance.
                if let Some(all) = shares.get_mut(&transfer.item)
                    && !self.items[transfer.item].spec.are_arriving_transfers()
                {
                    transfer.set_share(all, now);
                }
            }
        }
        for (number, all) in shares {
            reports[number].shares = Shares::of(all);
        }
        reports
    }
}

/// Returns what is wrong, each with the name of its item.
pub(super) fn attach_items(network: &mut Network) -> Vec<(String, String)> {
    let planned =
        Stack::with(&mut network.context(), |stack, _| std::mem::take(&mut stack.planned));
    let mut reachability = Reachability::default();
    let attach = |(name, spec): (String, _)| {
        attach_item(&name, spec, &mut reachability, network).err().map(|cause| (name, cause))
    };
    let faults = planned.into_iter().filter_map(attach).collect();
    Stack::with(&mut network.context(), |stack, ctx| {
        ctx.names().set_items(stack.items.keys().cloned())
    });
    faults
}

fn attach_item(
    name: &str,
    spec: Connections,
    reachability: &mut Reachability,
    network: &mut Network,
) -> Result<(), String> {
    let (is_taken, sources) = Stack::with(&mut network.context(), |stack, _| {
        (stack.items.contains_key(name), stack.sources.len())
    });
    if is_taken {
        return Err("two items of connections have this name".into());
    }
    spec.check().map_err(|(key, cause)| format!("{key}: {cause}"))?;
    let (Some(from), Some(to)) = (&spec.load.from, &spec.load.to) else { return Ok(()) };
    let (mut senders, to) =
        (network.select(&from.0)?, Destinations::find(&to.0, &network.names())?);
    let only = senders.first().copied();
    senders.retain(|&sender| Some(sender) != to.only());
    let name_of = |node, network: &Network| network.name_of(node).escape_debug().to_string();
    if name.is_empty() {
        return Err("an item of connections needs a name".into());
    } else if senders.is_empty() {
        return Err(format!(
            "`from` and `to` are both `{}`",
            name_of(only.unwrap_or(NodeId::NONE), network)
        ));
    } else if sources + senders.len() > MAX_SOURCES {
        return Err(format!("connections can have at most {MAX_SOURCES} senders in all"));
    }
    for node in senders.iter().copied().chain(to.iter()) {
        if let kind = network.kind_of(node)
            && !matches!(kind, "endpoint" | "host")
        {
            let node = name_of(node, network);
            return Err(format!(
                "a connection runs between endpoints or hosts, and the type of `{node}` is {kind}"
            ));
        }
    }
    // Where all pairs are too many, each sender is tried with one receiver and each receiver with one sender.
    let receiver_of = |sender: NodeId| to.iter().find(|&receiver| receiver != sender);
    let sender_to = |receiver: NodeId| senders.iter().copied().find(|&sender| sender != receiver);
    let each = if senders.len() * to.iter().count() <= MOST_PAIRS_TRIED { usize::MAX } else { 1 };
    let pairs = senders.iter().flat_map(|&sender| {
        to.iter()
            .filter(move |&receiver| receiver != sender)
            .take(each)
            .map(move |receiver| (sender, receiver))
    });
    for (node, to) in
        pairs.chain(to.iter().skip(1).filter_map(|receiver| Some((sender_to(receiver)?, receiver))))
    {
        for (from, to, route) in [(node, to, "route"), (to, node, "route back for ACKs")] {
            if !reachability.lead(from, to, &mut network.context()) {
                let [from, to] = [from, to].map(|node| name_of(node, network));
                return Err(format!(
                    "there is no {route} from `{from}` to `{to}`; add a chain or a link"
                ));
            }
        }
    }
    let interval = |&sender: &NodeId| {
        interval_of(&spec, [sender, receiver_of(sender).unwrap_or(sender)], network)
    };
    let intervals = senders.iter().map(interval).collect::<Result<Vec<_>, _>>()?;
    Stack::with(&mut network.context(), |stack, ctx| {
        for (node, interval) in senders.into_iter().zip(intervals) {
            let stream = ctx.of(node).stream(&format!("connections/{name}"));
            let mut arrivals = ArrivalProcess::new(interval, stream);
            (arrivals.remaining, arrivals.stop) = (spec.per_sender(), spec.stop_time());
            stack.sources.push(Source { item: stack.items.len(), node, arrivals });
        }
        let (report, warned, shares) = Default::default();
        let item = Item {
            name: name.into(),
            report,
            spec,
            to,
            warned,
            shares,
            has_seen_mark: false,
            is_watched: false,
        };
        stack.items.insert(name.into(), item);
    });
    Ok(())
}

/// Between the connections that the first of `ends` opens, of which the other is a receiver.
fn interval_of(
    spec: &Connections,
    [sender, receiver]: [NodeId; 2],
    network: &mut Network,
) -> Result<Distribution<Time>, String> {
    let Some(load) = spec.load.load else {
        return Ok(spec.load.interval.unwrap_or(Time::ZERO.into()));
    };
    let rate = match spec.has_larger_replies() {
        true => last_rate([receiver, sender], network),
        false => link_rate(sender, &network.names(), |node| network.gauge(node, Gauge::Rate)),
    };
    let mtu = mtu_to(receiver, 0, &mut network.context().of(sender));
    let mean_bytes = spec.mean_bytes(segment_for(spec.tcp.segment_size, mtu));
    Ok(load.interval(mean_bytes, rate.map_err(|cause| format!("load: {cause}"))?))
}

/// The bits per second of the last link on the way from the first of `ends` to the other. The error is for users.
fn last_rate(ends: [NodeId; 2], network: &mut Network) -> Result<f64, String> {
    let mut legs = Vec::new();
    follow(ends, 0, &mut network.context(), |leg| legs.push(leg));
    let mut rates = legs.into_iter().rev().filter_map(|leg| match leg {
        Leg::Relay(node) => network.gauge(node, Gauge::Rate),
        Leg::Known { per_byte, .. } => Some(8e9 / per_byte.as_nanos()),
    });
    rates.find(|rate| rate.is_normal()).ok_or_else(|| {
        let name = network.name_of(ends[1]).escape_debug();
        format!("replies reach `{name}` by no link with a rate, so there is nothing to take a share of; give `interval`")
    })
}

fn counting_socket(
    item: &Item,
    binding: &mut Binding,
    side: Side,
    ctx: &mut Context,
) -> Box<Socket> {
    let mut socket =
        Box::new(Socket::new(&item.spec.tcp, side == Side::Client, false, binding.seed(side)));
    binding.fit(&mut socket, item.spec.tcp.segment_size, side, ctx);
    socket
}
