use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use super::ip::{IpSettings, Nat, RouterKeys, RouterState};
use super::map::Kind;
use super::operations::{Cost, Operations};
use super::position::Position;
use super::timing::Timings;
use super::{Fabric, Profile};
use crate::graph::{Change, Context, Node, NodeId, Packet, Role, Scope, Setup, Target};
use crate::nodes::{BuiltIn, Delay, Peer, built_in_methods};
use crate::settings::{Keys, Named, Origin, Value, ValueError, keys, update};
use crate::units::{FineTime, PacketRate, Rate};

keys! {
    pub(crate) struct OwnKeys {
        model: Option<String>,
        operation: Option<String>,
        delay: Option<Delay>,
        operation_from: Named<String> [fixed],
        /// Its longitude and latitude, for the page.
        position: Position [fixed],
    }
}

type ForwarderKeys = (OwnKeys, RouterKeys);

/// A [`Forwarder`] whose usual operation is `switch`.
pub type Switch = Forwarder<false>;
/// A [`Forwarder`] whose usual operation is `route`.
pub type Router = Forwarder<true>;

/// A [`Switch`] or a [`Router`]: it passes each frame on by the shortest route to its
/// destination, after the time of an operation. Any number of frames may be in that stage at once.
///
/// To IP packets, of real programs or of tokio programs, a switch is invisible and passes broadcasts on. A
/// router has an [address](Router::address), lowers the TTL, sends ICMP, and can do [NAT](Router::nat).
///
/// The time comes from the [`TimingTable`](crate::TimingTable) of its model, or from an operation
/// that you [`define`](Self::define). With neither it is zero.
///
/// ```
/// use wirepace::{Delay, Router, Switch, ns, us};
///
/// let plain = Switch::new().delay(us(2));
/// let gateway = Router::new()
///     .define("decrypt", Delay::with(|frame, _, _| ns(8) * frame.size().as_bytes()))
///     .operation_from("outside", "decrypt");
/// ```
#[derive(Clone, Default)]
pub struct Forwarder<const IS_ROUTER: bool> {
    choice: Choice,
    delay: Option<Delay>,
    defined: Vec<(String, Delay)>,
    by_previous: Vec<(Target, String)>,
    position: Option<Position>,
    /// Few have any.
    ip: Option<Box<IpSettings>>,
    built: Option<Built>,
}

#[derive(Clone, Default)]
struct Choice {
    model: Option<String>,
    operation: Option<String>,
}

#[derive(Clone)]
struct Built {
    number: usize,
    timings: Arc<Timings>,
    profile: Profile,
    previous: Vec<Option<NodeId>>,
    addresses: Vec<IpAddr>,
}

type Costs = (Cost, Vec<(NodeId, Cost)>);

impl<const IS_ROUTER: bool> Forwarder<IS_ROUTER> {
    const USUAL: &str = if IS_ROUTER { "route" } else { "switch" };

    /// One that takes no time.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names its model, whose tables time its operations. The model `default` needs no table: it
    /// takes 20 µs to switch and 100 µs to route.
    #[must_use]
    pub fn model(mut self, model: impl Into<String>) -> Self {
        self.choice.model = Some(model.into());
        self
    }

    /// Sets the operation that frames undergo, in place of `switch` or `route`.
    #[must_use]
    pub fn operation(mut self, operation: impl Into<String>) -> Self {
        self.choice.operation = Some(operation.into());
        self
    }

    /// Sets the operation for frames that come straight from `device`.
    #[must_use]
    pub fn operation_from(
        mut self,
        device: impl Into<Target>,
        operation: impl Into<String>,
    ) -> Self {
        self.by_previous.insert(0, (device.into(), operation.into()));
        self
    }

    /// Defines an operation of its own, which comes before any table of that name.
    #[must_use]
    pub fn define(mut self, operation: impl Into<String>, time: impl Into<Delay>) -> Self {
        self.defined.push((operation.into(), time.into()));
        self
    }

    /// Adds `delay` to every operation.
    #[must_use]
    pub fn delay(mut self, delay: impl Into<Delay>) -> Self {
        self.delay = Some(delay.into());
        self
    }

    /// Sets where the page draws it.
    #[must_use]
    pub fn position(self, longitude: f64, latitude: f64) -> Self {
        Self { position: Some(Position([longitude, latitude])), ..self }
    }

    fn ip_settings(&self) -> IpSettings {
        self.ip.as_deref().cloned().unwrap_or_default()
    }

    #[inline(always)]
    fn relay(
        fabric: &mut Fabric,
        number: usize,
        packet: Packet,
        ready: FineTime,
        ctx: &mut Context,
    ) {
        match IS_ROUTER {
            true => fabric.relay_at_router(number, packet, ready, ctx),
            false => fabric.relay(number, packet, ready, ctx),
        }
    }

    fn cost(
        &self,
        choice: &Choice,
        operation: Option<&str>,
        built: &Built,
    ) -> Result<Cost, String> {
        let name = operation.unwrap_or(Self::USUAL);
        if let Some(number) = self.defined.iter().rposition(|(defined, _)| defined == name) {
            return Ok(Cost::Defined(number));
        }
        let table = match &choice.model {
            Some(model) => built.timings.find(model, name)?,
            None if name == Self::USUAL => None,
            None => built.timings.find("", name).map_err(|_| {
                format!(
                    "the operation `{}` needs a `model` with a table for it",
                    name.escape_debug()
                )
            })?,
        };
        let assumed_speed = (built.profile == Profile::Mrnes).then_some(Rate::gbit(1));
        Ok(table.map_or(Cost::Free, |table| Cost::measured(table, assumed_speed)))
    }

    fn costs(&self, choice: &Choice, built: &Built) -> Result<Costs, String> {
        let mut special = Vec::new();
        for ((_, operation), device) in self.by_previous.iter().zip(&built.previous) {
            let cost = self.cost(choice, Some(operation), built)?;
            special.extend(device.map(|device| (device, cost)));
        }
        Ok((self.cost(choice, choice.operation.as_deref(), built)?, special))
    }

    fn read_change(&self, settings: &Value, origin: Origin) -> Result<Revision, ValueError> {
        let (mut keys, of_router) = ForwarderKeys::read(settings, origin)?;
        let given = RouterKeys::TABLE.keys.iter().find(|key| settings.get(key.name).is_some());
        if let Some(key) = given.filter(|_| !IS_ROUTER) {
            return Err(
                settings.error_at(key.name, "only a router has this; a switch is invisible to IP")
            );
        }
        let forgets = of_router.mappings.is_some() || of_router.nat.is_some();
        let ip = given.map(|_| self.ip_settings().changed_by(of_router));
        ip.iter()
            .try_for_each(IpSettings::check)
            .map_err(|(key, cause)| settings.error_at(key, cause))?;
        if settings.get("mappings").is_some() && ip.as_ref().is_none_or(|ip| ip.nat.is_none()) {
            return Err(settings.error_at("mappings", "it has no `nat`"));
        }
        let mut choice = self.choice.clone();
        let key = if keys.model.is_some() { "model" } else { "operation" };
        update(&mut choice.model, keys.model.take());
        update(&mut choice.operation, keys.operation.take());
        let costs = self.built.as_ref().map(|built| self.costs(&choice, built)).transpose();
        Ok(Revision {
            choice,
            costs: costs.map_err(|cause| settings.error_at(key, cause))?,
            keys,
            ip,
            forgets,
        })
    }
}

impl Router {
    fn with_ip(mut self, change: impl FnOnce(&mut IpSettings)) -> Self {
        change(self.ip.get_or_insert_default());
        self
    }

    /// Gives it an IPv4 or IPv6 address, or a further one. By default routers count up from 100.64.0.1 and
    /// fd77:6972:6570:fffe::1.
    #[must_use]
    pub fn address(self, address: impl Into<IpAddr>) -> Self {
        self.with_ip(|ip| ip.addresses.0.push(address.into()))
    }

    /// With `false` it sends no ICMP, and so is a black hole for packets that are too big.
    #[must_use]
    pub fn icmp(self, sends: bool) -> Self {
        self.with_ip(|ip| ip.icmp = Some(sends))
    }

    /// Limits its ICMP errors, after a burst of 50. The default is 1,000 a second.
    #[must_use]
    pub fn icmp_rate(self, rate: PacketRate) -> Self {
        self.with_ip(|ip| ip.icmp_rate = Some(rate))
    }

    /// Has it translate addresses.
    #[must_use]
    pub fn nat(self, nat: Nat) -> Self {
        self.with_ip(|ip| ip.nat = Some(nat))
    }

    /// Once the network is built.
    pub(super) fn addresses(&self) -> &[IpAddr] {
        self.built.as_ref().map_or(&[], |built| &built.addresses)
    }
}

struct Revision {
    choice: Choice,
    /// Known once the network is built.
    costs: Option<Costs>,
    keys: OwnKeys,
    /// If it changes any.
    ip: Option<IpSettings>,
    /// Whether the NAT starts anew.
    forgets: bool,
}

impl<const IS_ROUTER: bool> Node for Forwarder<IS_ROUTER> {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let Some(built) = &self.built else { return };
        let mut fabric = ctx.service::<Fabric>();
        if fabric.takes_in_at_once(ctx) {
            Self::relay(&mut fabric, built.number, packet, FineTime::of(ctx.now()), ctx);
        } else if let Some((packet, ready)) = fabric.take_in(packet, ctx) {
            Self::relay(&mut fabric, built.number, packet, ready, ctx);
        }
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        if !Fabric::on_timer(ctx) {
            ctx.warn_of_unheard_timer();
        }
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::Device
    }

    fn prepare(&mut self, setup: &mut Setup) {
        let previous =
            self.by_previous.iter().map(|(device, _)| setup.find(device.clone())).collect();
        let (node, fabric) = (setup.id(), setup.service::<Fabric>());
        let (number, timings, profile) =
            (fabric.forwarders.len(), fabric.timings.clone(), fabric.profile);
        drop(fabric);
        let mut built = Built { number, timings, profile, previous, addresses: Vec::new() };
        let (usual, by_previous) = self.costs(&self.choice, &built).unwrap_or_else(|cause| {
            setup.fault(cause);
            (Cost::Free, Vec::new())
        });

        let mut seeded = |label: &str, delay: Delay| {
            setup.check(label, delay.validate());
            (delay, setup.stream(label))
        };
        let extra = self.delay.clone().map(|delay| seeded("delay", delay));
        let defined = self.defined.iter().cloned();
        let defined =
            defined.map(|(name, delay)| seeded(&format!("operation {name}"), delay)).collect();

        let router =
            IS_ROUTER.then(|| Box::new(RouterState::prepare(number, self.ip_settings(), setup)));
        built.addresses.extend(router.iter().flat_map(|router| &router.addresses));
        let mut fabric = setup.service::<Fabric>();
        fabric.ip.routers.push(router);
        fabric.map.register(node, Kind::Forwarder(number as u32));
        fabric.forwarders.push(Operations {
            node,
            usual,
            by_previous,
            defined,
            extra,
            has_warned: false,
        });
        fabric.routes.forwarders += 1;
        fabric.has_routers |= IS_ROUTER;
        self.built = Some(built);
    }
}

impl<const IS_ROUTER: bool> BuiltIn for Forwarder<IS_ROUTER> {
    const TYPE: &str = if IS_ROUTER { "router" } else { "switch" };
    const ABOUT: &str = "A device that passes frames on.";
    type Keys = ForwarderKeys;

    fn blank() -> Self {
        Self::new()
    }

    fn keys(&self) -> ForwarderKeys {
        let Choice { model, operation } = self.choice.clone();
        let mut by_name: Vec<(String, String)> = Vec::new();
        for (device, operation) in &self.by_previous {
            // The first for a device holds.
            let name = device.name().filter(|name| by_name.iter().all(|(known, _)| known != name));
            by_name.extend(name.map(|name| (name.to_owned(), operation.clone())));
        }
        let own = OwnKeys {
            position: self.position,
            model: model.map(Some),
            operation: operation.map(Some),
            delay: self.delay.clone().map(Some),
            operation_from: (!by_name.is_empty()).then_some(Named(by_name)),
        };
        (own, self.ip_settings().keys())
    }

    fn plan_change(&self, settings: &Value, scope: Scope) -> Result<Change, ValueError> {
        let Revision { choice, costs, keys, ip, forgets } =
            self.read_change(settings, Origin::Command)?;
        let nat = ip.as_ref().and_then(|ip| ip.nat.as_ref());
        let outside = match (nat, &self.built, scope.service::<Fabric>().zip(scope.names())) {
            (Some(nat), Some(built), Some((fabric, names))) => {
                let outside =
                    fabric.find_outside(nat, fabric.forwarders[built.number].node, &names);
                Some(outside.map_err(|cause| settings.error_at("nat", cause))?)
            }
            _ => None,
        };
        Ok(Change::new(move |device: &mut Self, ctx| {
            let (Some(built), Some(costs)) = (&device.built, costs) else { return };
            let mut fabric = ctx.service::<Fabric>();
            if let Some(ip) = ip {
                let router = fabric.router(built.number);
                router.set_icmp(&ip);
                if forgets {
                    router.set_nat(&ip, outside);
                }
                device.ip = Some(ip.into());
            }
            let operations = &mut fabric.forwarders[built.number];
            (operations.usual, operations.by_previous) = costs;
            if let Some(extra) = keys.delay {
                device.delay.clone_from(&extra);
                operations.extra = extra.map(|delay| (delay, ctx.stream("delay")));
            }
            device.choice = choice;
        }))
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        let Revision { choice, keys, ip, .. } = self.read_change(settings, origin)?;
        if let Some(Named(special)) = keys.operation_from {
            self.by_previous =
                special.into_iter().map(|(device, op)| (device.into(), op)).collect();
        }
        update(&mut self.delay, keys.delay);
        update(&mut self.position, keys.position.map(Some));
        update(&mut self.ip, ip.map(|ip| Some(ip.into())));
        self.choice = choice;
        Ok(())
    }

    fn beyond_keys(&self) -> Option<(&'static str, &'static str)> {
        let has_id = self.by_previous.iter().any(|(device, _)| device.name().is_none());
        let defined = self.defined.first().map(|_| ("define", "an operation of its own"));
        defined.or(has_id.then_some(("operation_from", Peer::ID)))
    }
}

impl<const IS_ROUTER: bool> fmt::Debug for Forwarder<IS_ROUTER> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", if IS_ROUTER { "Router" } else { "Switch" }, self.settings())
    }
}
