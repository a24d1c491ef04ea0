use super::Fabric;
use super::map::Kind;
use super::medium::{Medium, MediumTimer};
use crate::graph::{Change, Context, DropReason, Gauge, Node, Packet, Role, Scope, Setup};
use crate::nodes::{BuiltIn, built_in_methods};
use crate::settings::{Keys, Origin, Value, ValueError, keys, update};
use crate::units::{Rate, Time};

const NO_BANDWIDTH: &str = "it must be above zero; to stop all traffic, take the subnet down";

keys! {
    pub(crate) struct SubnetKeys {
        /// The default is 1Gbit/s.
        bandwidth: Rate,
        latency: Time,
        /// In the mrnes profile: drops the frames that are crossing it. Otherwise those are their senders' to flush.
        flush: bool [command],
    }
}

/// A network that carries frames between interfaces with no cable, by wire or by radio; see
/// [`Builder::carry`](crate::Builder::carry) and [`Builder::wireless`](crate::Builder::wireless).
///
/// It is one medium: all who send on it, in either direction, share its bandwidth equally, with no collisions. Each
/// queues at its own interface. A frame then takes the subnet's latency.
///
/// In the mrnes profile each sender has the whole bandwidth, and a frame also takes the mean wait of an M/D/1 queue
/// that is loaded by the fluid flows at its two interfaces.
#[derive(Debug, Clone)]
pub struct Subnet {
    bandwidth: Rate,
    latency: Time,
    number: usize,
}

impl Subnet {
    /// A subnet of `bandwidth`, with no latency.
    pub fn new(bandwidth: Rate) -> Self {
        Self { bandwidth, latency: Time::ZERO, number: 0 }
    }

    /// Sets the time that a frame takes to cross it.
    #[must_use]
    pub fn latency(self, latency: Time) -> Self {
        Self { latency, ..self }
    }
}

impl Node for Subnet {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let fabric = ctx.service::<Fabric>();
        let Some(edge) = fabric.map.came_by(packet.last_hop).filter(|edge| edge.subnet.is_some())
        else {
            ctx.warn("it carries only what an interface that `reaches` across it sends");
            return ctx.drop(packet, DropReason::NO_ROUTE);
        };
        // In the physical profile a frame has crossed by the time that it is counted here.
        let crossing = fabric.is_mrnes().then(|| fabric.crossing(packet.last_hop.0, packet.size()));
        ctx.pass_to(edge.to, ctx.now() + crossing.unwrap_or_default().round(), packet);
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        match ctx.due_timer() {
            Some(MediumTimer::Free) => ctx.service::<Fabric>().on_medium_free(self.number, ctx),
            None => ctx.warn_of_unheard_timer(),
        }
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::Device
    }

    fn gauge(&self, gauge: Gauge, scope: Scope) -> Option<f64> {
        let fabric = scope.service::<Fabric>().filter(|fabric| !fabric.is_mrnes());
        let medium = fabric.as_ref().and_then(|fabric| fabric.subnets.get(self.number));
        match gauge {
            Gauge::MeanDelay => Some(self.latency.as_nanos() as f64),
            Gauge::Utilisation => {
                medium.map(|medium| medium.busy.share_of(medium.serialiser.free_at, scope.now()))
            }
            _ => None,
        }
    }

    fn prepare(&mut self, setup: &mut Setup) {
        if self.bandwidth == Rate::bit(0) {
            setup.check("bandwidth", Err(NO_BANDWIDTH.to_owned()));
        }
        let node = setup.id();
        let mut fabric = setup.service::<Fabric>();
        self.number = fabric.subnets.len();
        fabric.map.register(node, Kind::Subnet(self.number as u32));
        fabric.subnets.push(Medium::new(node));
        fabric.subnets[self.number].set(self.bandwidth, self.latency);
    }
}

impl BuiltIn for Subnet {
    const TYPE: &str = "subnet";
    const ABOUT: &str = "Carries frames between interfaces with no cable.";
    type Keys = SubnetKeys;

    fn blank() -> Self {
        Self::new(Rate::gbit(1))
    }

    fn keys(&self) -> SubnetKeys {
        SubnetKeys { bandwidth: Some(self.bandwidth), latency: Some(self.latency), flush: None }
    }

    fn plan_change(&self, settings: &Value, scope: Scope) -> Result<Change, ValueError> {
        let mut changed = self.clone();
        changed.configure(settings, Origin::Command)?;
        let flushes = SubnetKeys::read(settings, Origin::Command)?.flush == Some(true);
        if flushes && scope.service::<Fabric>().is_some_and(|fabric| !fabric.is_mrnes()) {
            return Err(settings
                .error_at("flush", "the frames that cross it are their senders'; flush the link"));
        }
        Ok(Change::new(move |subnet: &mut Self, ctx| {
            if flushes {
                ctx.flush_wires();
            }
            ctx.service::<Fabric>().subnets[changed.number].set(changed.bandwidth, changed.latency);
            *subnet = changed;
        }))
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        let keys = SubnetKeys::read(settings, origin)?;
        if keys.bandwidth == Some(Rate::bit(0)) {
            return Err(settings.error_at("bandwidth", NO_BANDWIDTH));
        }
        update(&mut self.bandwidth, keys.bandwidth);
        update(&mut self.latency, keys.latency);
        Ok(())
    }
}
