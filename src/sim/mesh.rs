//! The node that gives each host a path to every other, where a simulation has no topology.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::{Sim, ToIpAddrs};
use crate::graph::{
    Change, Command, Context, DropReason, Names, Node, NodeId, Packet, Role, Scope, Target,
};
use crate::settings::{Keys, Origin, Value, ValueError, keys, update};
use crate::units::{Probability, Time, ms, ns};

pub(super) const MESH: &str = "mesh";
const MAX_PAIRS: usize = 4_000_000;

keys! {
    #[derive(Debug, Clone, Copy)]
    pub(super) struct PathKeys {
        min_latency: Time,
        max_latency: Time,
        /// The rate of the exponential distribution that spreads latency over its range.
        latency_curve: f64,
        /// The chance, for each packet, that a path fails.
        fail_rate: Probability,
        /// The chance, for each packet, that a failed path works again.
        repair_rate: Probability,
    }
}

keys! {
    struct ChoiceKeys {
        /// Two lists of hosts. Without it, a change is for all paths.
        between: Value [command],
    }
}

/// It has no limit on bandwidth. Datagrams may overtake each other, and TCP segments keep their order.
#[derive(Default)]
pub(super) struct Mesh {
    common: PathKeys,
    /// By the two hosts, the lesser first.
    paths: FxHashMap<[NodeId; 2], Path>,
}

#[derive(Default)]
struct Path {
    own: PathKeys,
    has_failed: bool,
    /// When the last segment arrives, for each direction.
    arrivals: [Time; 2],
}

impl PathKeys {
    /// These, with the keys that `change` has in their place.
    fn with(mut self, change: Self) -> Self {
        update(&mut self.min_latency, change.min_latency.map(Some));
        update(&mut self.max_latency, change.max_latency.map(Some));
        update(&mut self.latency_curve, change.latency_curve.map(Some));
        update(&mut self.fail_rate, change.fail_rate.map(Some));
        update(&mut self.repair_rate, change.repair_rate.map(Some));
        self
    }

    fn range(&self) -> (Time, Time) {
        (self.min_latency.unwrap_or(Time::ZERO), self.max_latency.unwrap_or(ms(100)))
    }

    fn check(&self, settings: &Value) -> Result<(), ValueError> {
        let (least, most) = self.range();
        if most < least {
            let cause = format_args!("it is {most}, which is less than `min_latency`, {least}");
            return Err(settings.error_at("max_latency", cause));
        } else if self.latency_curve.is_some_and(|curve| curve <= 0.0) {
            return Err(settings.error_at("latency_curve", "it must be above zero"));
        }
        Ok(())
    }

    fn latency(&self, ctx: &mut Context) -> Time {
        let (least, most) = self.range();
        if most <= least {
            return least;
        }
        let share = ctx.rng().exponential() / self.latency_curve.unwrap_or(5.0);
        let extra = (most - least).mul_f64(share.min(1.0)).as_nanos();
        // Whole milliseconds keep arrivals on tokio's ticks, where a sleep is not rounded up.
        least + ns(if most - least >= ms(10) { extra - extra % ms(1).as_nanos() } else { extra })
    }
}

impl Mesh {
    fn plan_change(&self, settings: &Value, scope: Scope) -> Result<Change, ValueError> {
        let (change, choice) = <(PathKeys, ChoiceKeys)>::read(settings, Origin::Command)?;
        let Some(between) = choice.between else {
            self.common.with(change).check(settings)?;
            return Ok(Change::new(move |mesh: &mut Self, _| {
                mesh.common = mesh.common.with(change)
            }));
        };
        let pairs = pairs_between(&between, &scope.names().unwrap_or_default())
            .map_err(|error| error.within("between"))?;
        for pair in &pairs {
            let own = self.paths.get(pair).map(|path| path.own).unwrap_or_default();
            self.common.with(own).with(change).check(settings)?;
        }
        Ok(Change::new(move |mesh: &mut Self, _| {
            for pair in pairs {
                let path = mesh.paths.entry(pair).or_default();
                path.own = path.own.with(change);
            }
        }))
    }
}

impl Node for Mesh {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let Some((from, to)) = packet.source().zip(packet.destination()) else {
            return ctx.drop(packet, DropReason::NO_ROUTE);
        };
        let path = self.paths.entry([from.min(to), from.max(to)]).or_default();
        let keys = self.common.with(path.own);
        let turns = if path.has_failed {
            keys.repair_rate.or(Some(Probability::ONE))
        } else {
            keys.fail_rate
        };
        path.has_failed ^= turns.is_some_and(|chance| ctx.rng().chance(chance));
        if path.has_failed {
            return ctx.drop(packet, DropReason::LOSS);
        }
        let mut arrival = ctx.now() + keys.latency(ctx);
        if packet.tcp().is_some() {
            let last = &mut path.arrivals[usize::from(from < to)];
            arrival = arrival.max(*last);
            *last = arrival;
        }
        ctx.pass_to(to, arrival, packet);
    }

    fn plan(&self, settings: &Value, scope: Scope) -> Option<Result<Change, ValueError>> {
        Some(self.plan_change(settings, scope))
    }

    fn settings(&self) -> Value {
        let (least, most) = self.common.range();
        PathKeys { min_latency: Some(least), max_latency: Some(most), ..self.common }.show()
    }

    fn kind(&self) -> &'static str {
        MESH
    }

    fn role(&self) -> Role {
        Role::Fork
    }
}

fn pairs_between(sides: &Value, names: &Names) -> Result<Vec<[NodeId; 2]>, ValueError> {
    let [one, other] = Command::read_two_sides(sides)?.map(|side| {
        let locate = |name: &Target| names.locate(name);
        side.iter().map(locate).collect::<Result<Vec<_>, _>>().map_err(|cause| sides.error(cause))
    });
    let (one, other) = (one?, other?);
    if one.len() * other.len() > MAX_PAIRS {
        return Err(sides.error(format_args!("a change is for at most {MAX_PAIRS} pairs of hosts")));
    }
    Ok(one.iter().flat_map(|&a| other.iter().map(move |&b| [a.min(b), a.max(b)])).collect())
}

/// # Latency and loss
///
/// Each is a command to the node `mesh`, which only a simulation with no topology has.
impl Sim<'_> {
    /// As [`Builder::max_message_latency`](super::Builder::max_message_latency).
    pub fn set_max_message_latency(&self, latency: Duration) {
        self.change_mesh(Command::set(MESH, "max_latency", Time::from(latency)));
    }

    /// Sets how steeply latencies gather at the least one. The default is 5, for a mean a fifth of the path up.
    pub fn set_message_latency_curve(&self, curve: f64) {
        self.change_mesh(Command::set(MESH, "latency_curve", curve));
    }

    /// As [`Builder::fail_rate`](super::Builder::fail_rate).
    pub fn set_fail_rate(&self, rate: f64) {
        self.change_mesh(Command::set(MESH, "fail_rate", rate));
    }

    /// Fixes the latency between two sets of hosts.
    pub fn set_link_latency(&self, one: impl ToIpAddrs, other: impl ToIpAddrs, latency: Duration) {
        let latency = Time::from(latency);
        self.change_mesh(
            self.between(one, other).and("min_latency", latency).and("max_latency", latency),
        );
    }

    /// Sets the greatest latency between two sets of hosts.
    pub fn set_link_max_message_latency(
        &self,
        one: impl ToIpAddrs,
        other: impl ToIpAddrs,
        latency: Duration,
    ) {
        self.change_mesh(self.between(one, other).and("max_latency", Time::from(latency)));
    }

    /// Sets the fail rate between two sets of hosts.
    pub fn set_link_fail_rate(&self, one: impl ToIpAddrs, other: impl ToIpAddrs, rate: f64) {
        self.change_mesh(self.between(one, other).and("fail_rate", rate));
    }

    fn between(&self, one: impl ToIpAddrs, other: impl ToIpAddrs) -> Command {
        let directory = self.world.directory();
        let sides = [directory.names(&one), directory.names(&other)];
        Command::set(
            MESH,
            "between",
            Value::list(sides.map(|side| Value::list(side.into_iter().map(Value::from)))),
        )
    }

    fn change_mesh(&self, command: Command) {
        match self.world.has_mesh {
            true => self.world.command(command),
            false => self.world.fail(None, HAS_OWN_LINKS),
        }
    }
}

pub(super) const HAS_OWN_LINKS: &str = "message latencies and fail rates are for a simulation with no \
    topology; set them on this network's own nodes";
