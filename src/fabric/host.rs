use std::fmt;
use std::net::IpAddr;

use super::addresses::Addresses;
use super::cpu::{Pool, Processor, ProcessorKeys};
use super::map::Kind;
use super::{Fabric, Message};
use crate::engine::SharedFn;
use crate::graph::{Change, Context, DropReason, Live, Node, NodeId, Packet, Role, Scope, Setup};
use crate::nodes::{
    Actor, BuiltIn, Endpoint, EndpointChange, EndpointKeys, Lifecycle, Program, Traffic,
    TrafficTimer, built_in_methods,
};
use crate::packet::LastHop;
use crate::settings::{Keys, Named, Origin, Value, ValueError, keys, update};
use crate::units::Time;

keys! {
    pub(crate) struct OwnKeys {
        interrupt_delay: Time,
        /// For real programs in a lab. By default one is given out.
        address: Addresses [fixed],
        accelerators: Named<Processor> [fixed],
    }
}

type HostKeys = (EndpointKeys, (OwnKeys, ProcessorKeys));
type Wrap = SharedFn<dyn FnMut(Packet) -> Message + Send>;

/// A device where packets start and end, and where [jobs](crate::Job) run. No route leads through it.
///
/// It sends and reacts as an [`Endpoint`] does, but all that it sends needs a destination. What is
/// too large for its route is cut into frames, and is delivered whole when the last has come.
///
/// An endpoint or a live bridge that is chained to it and from it is a program on this host: the
/// host routes its packets, and others can address it.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// let a = net.add("a", Host::new().traffic(Traffic::every(ms(1)).count(10).to("b")));
/// let b = net.add("b", Host::echo());
/// net.link(a, b, Interface::new(Rate::mbit(100)).latency(us(20)));
///
/// let report = net.build()?.run(Clock::fast(), None)?;
/// assert_eq!(report[a].latency().unwrap().max(), us(2 * (80 + 20)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
#[repr(C)]
pub struct Host {
    // What each frame needs comes first, since a node's first bytes are prefetched.
    /// Whether a frame takes no time through its interface and its interrupt.
    lands_at_once: bool,
    endpoint: Endpoint,
    sources: Vec<(Traffic, Wrap)>,
    interrupt_delay: Time,
    processor: Processor,
    accelerators: Vec<(String, Processor)>,
    number: usize,
    addresses: Addresses,
    /// In a lab and its replay: the kernel of its real programs, which gets whole IP packets.
    kernel: Option<Box<dyn Program>>,
}

/// What a command asks of a host, checked.
struct HostChange {
    endpoint: EndpointChange,
    processor: Processor,
    interrupt_delay: Time,
    of_programs: Option<Lifecycle>,
}

/// A host as the rest of the fabric sees it.
pub(super) struct HostState {
    pub interrupt_delay: Time,
    /// Its processor, and then its accelerators.
    pub pools: Vec<Pool>,
}

impl Host {
    /// A host with one core, which only counts what it receives.
    pub fn new() -> Self {
        Self::default()
    }

    /// A host that sends back all it receives.
    pub fn echo() -> Self {
        Self { endpoint: Endpoint::echo(), ..Self::default() }
    }

    /// Calls `receive` with each packet or whole message that arrives.
    #[must_use]
    pub fn on_receive(self, receive: impl FnMut(Packet, &mut Context) + Send + 'static) -> Self {
        Self { endpoint: self.endpoint.on_receive(receive), ..self }
    }

    /// As [`Endpoint::on_timeout`].
    #[must_use]
    pub fn on_timeout(self, timeout: impl FnMut(u64, &mut Context) + Send + 'static) -> Self {
        Self { endpoint: self.endpoint.on_timeout(timeout), ..self }
    }

    /// As [`Endpoint::actor_with`].
    #[must_use]
    pub fn actor_with<A: Actor>(self, make: impl FnMut() -> A + Send + 'static) -> Self {
        Self { endpoint: self.endpoint.actor_with(make), ..self }
    }

    /// Runs `actor` here, from time zero.
    #[must_use]
    pub fn actor(self, actor: impl Actor) -> Self {
        Self { endpoint: self.endpoint.actor(actor), ..self }
    }

    /// Adds a stream of packets to send.
    #[must_use]
    pub fn traffic(self, traffic: Traffic) -> Self {
        Self { endpoint: self.endpoint.traffic(traffic), ..self }
    }

    /// Adds a stream of messages to send: `wrap` makes one of each packet of `traffic`.
    #[must_use]
    pub fn messages(
        mut self,
        traffic: Traffic,
        wrap: impl FnMut(Packet) -> Message + Send + 'static,
    ) -> Self {
        self.sources.push((traffic, SharedFn::new(Box::new(wrap))));
        self
    }

    /// Sets the time from a message's last frame to its delivery. The default is none.
    #[must_use]
    pub fn interrupt_delay(self, interrupt_delay: Time) -> Self {
        Self { interrupt_delay, ..self }
    }

    /// Gives it an IPv4 or IPv6 address, or a further one, for a lab or for tokio programs. By default
    /// those give it one of each. With as many of one version as it has links, each belongs to one link, in order.
    #[must_use]
    pub fn address(mut self, address: impl Into<IpAddr>) -> Self {
        self.addresses.0.push(address.into());
        self
    }

    /// Sets the processor that its jobs run on.
    #[must_use]
    pub fn processor(self, processor: Processor) -> Self {
        Self { processor, ..self }
    }

    /// Adds a processor that a job can ask for by `name`, in place of any of that name.
    #[must_use]
    pub fn accelerator(mut self, name: impl Into<String>, processor: Processor) -> Self {
        let name = name.into();
        self.accelerators.retain(|(other, _)| *other != name);
        self.accelerators.push((name, processor));
        self
    }

    pub(crate) fn endpoint_mut(&mut self) -> &mut Endpoint {
        &mut self.endpoint
    }

    pub(super) fn addresses(&self) -> &[IpAddr] {
        &self.addresses.0
    }

    pub(crate) fn set_kernel(&mut self, kernel: impl Program) {
        self.kernel = Some(Box::new(kernel));
    }

    fn read_command(&self, settings: &Value, scope: Scope) -> Result<HostChange, ValueError> {
        let (mut endpoint, (own, processor)) = HostKeys::read(settings, Origin::Command)?;
        let actor = &mut endpoint.0.actor;
        let of_programs = if self.endpoint.program().is_some() {
            *actor
        } else {
            actor.take_if(|_| self.kernel.is_some())
        };
        Ok(HostChange {
            endpoint: self.endpoint.check(endpoint, settings, &self.message_sources(), scope)?,
            processor: self.processor.changed_by(processor, settings)?,
            interrupt_delay: own.interrupt_delay.unwrap_or(self.interrupt_delay),
            of_programs,
        })
    }

    fn apply(
        &mut self,
        HostChange { endpoint, processor, interrupt_delay, of_programs }: HostChange,
        ctx: &mut Context,
    ) {
        let open_before = self.open_sources();
        self.endpoint.apply(endpoint, self.sources.iter_mut().map(|(traffic, _)| traffic), ctx);
        if let Some((kernel, step)) = self.kernel.as_mut().zip(of_programs) {
            kernel.crash(step, ctx);
        }
        (self.processor, self.interrupt_delay) = (processor, interrupt_delay);
        let mut fabric = ctx.service::<Fabric>();
        self.lands_at_once = !fabric.is_mrnes() && interrupt_delay == Time::ZERO;
        // A change of rate can move a source's last packet past its end, or back.
        fabric.post.open_sources += self.open_sources();
        for _ in 0..open_before {
            fabric.post.end_source(ctx);
        }
        let state = &mut fabric.hosts[self.number];
        state.interrupt_delay = self.interrupt_delay;
        state.pools[0].change(&self.processor, ctx.now());
        fabric.fill_cores(self.number, 0, ctx);
    }

    fn open_sources(&self) -> usize {
        self.sources.iter().filter(|(traffic, _)| traffic.goes_on()).count()
    }

    fn message_sources(&self) -> Vec<&Traffic> {
        self.sources.iter().map(|(traffic, _)| traffic).collect()
    }

    /// `packet` is through this host's interface.
    #[inline]
    fn land(&mut self, packet: Packet, ctx: &mut Context) {
        let packet = match packet.is_tracked() {
            // Before it is reassembled, so that its sender hears of a loss.
            true if self.endpoint.has_crashed() && packet.destination() == Some(ctx.id()) => {
                return ctx.drop(packet, DropReason::CRASHED);
            }
            true => Fabric::reassemble(packet, ctx),
            false => Some(packet),
        };
        match packet {
            Some(packet) if packet.destination() == Some(ctx.id()) && packet.ip().is_some() => {
                self.take_ip(packet, ctx)
            }
            Some(packet) if packet.destination() == Some(ctx.id()) => {
                self.endpoint.on_packet(packet, ctx)
            }
            Some(packet) => Fabric::with(ctx, |fabric, ctx| fabric.pass_to_leaf(packet, ctx)),
            None => {}
        }
    }

    #[inline(never)]
    fn take_ip(&mut self, packet: Packet, ctx: &mut Context) {
        if packet.is_for_many() {
            Fabric::with(ctx, |fabric, ctx| fabric.copy_to_leaves(&packet, ctx));
        }
        match self.kernel.as_mut().filter(|_| packet.is_ip()) {
            Some(kernel) => kernel.on_packet(packet, ctx),
            None => self.endpoint.on_packet(packet, ctx),
        }
    }
}

impl Node for Host {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let landed = match packet.last_hop {
            LastHop::LANDED => Some(packet),
            LastHop::OUTSIDE if packet.destination() == Some(ctx.id()) => Some(packet),
            LastHop::OUTSIDE => {
                return Fabric::with(ctx, |fabric, ctx| fabric.send_packet(packet, ctx));
            }
            _ if self.lands_at_once && !ctx.has_outages() => Some(packet),
            _ => Fabric::with(ctx, |fabric, ctx| {
                let (packet, through) = fabric.take_in(packet, ctx)?;
                let due = (through + self.interrupt_delay).round();
                if due == ctx.now() {
                    return Some(packet);
                }
                land_at(ctx.id(), due, packet, ctx);
                None
            }),
        };
        if let Some(packet) = landed {
            self.land(packet, ctx);
        }
    }

    fn on_start(&mut self, ctx: &mut Context) {
        self.endpoint.on_start(ctx);
        for (source, (traffic, _)) in self.sources.iter_mut().enumerate() {
            if !traffic.begin(TrafficTimer::Message { source }, ctx) {
                Fabric::with(ctx, |fabric, ctx| fabric.post.end_source(ctx));
            }
        }
    }

    fn on_timer(&mut self, token: u64, ctx: &mut Context) {
        if let Some(timer @ TrafficTimer::Message { source }) = ctx.due_timer() {
            let (traffic, wrap) = &mut self.sources[source];
            let send = |packet, ctx: &mut Context| ctx.send_message(wrap.call(|wrap| wrap(packet)));
            if !traffic.fire(timer, ctx, send) {
                ctx.service::<Fabric>().post.end_source(ctx);
            }
        } else if !Fabric::on_timer(ctx) {
            self.endpoint.on_timer(token, ctx);
        }
    }

    fn live(&mut self) -> Option<&mut dyn Live> {
        self.kernel.as_mut()?.live()
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::Device
    }

    fn prepare(&mut self, setup: &mut Setup) {
        let mut traffic = self.endpoint.sources().iter().chain(self.sources.iter().map(|(t, _)| t));
        if !traffic.all(Traffic::has_destination) {
            setup.fault("its traffic needs a destination; give it `to`");
        }
        self.endpoint.prepare(setup);
        self.addresses.claim(setup);
        for (index, (traffic, _)) in self.sources.iter_mut().enumerate() {
            traffic.prepare("messages", index, setup);
        }
        let accelerators =
            self.accelerators.iter().map(|(name, processor)| (Some(&**name), processor));
        let processors = [(None, &self.processor)].into_iter().chain(accelerators);
        let pools = processors.map(|(name, processor)| Pool::new(name, processor, setup)).collect();

        let (node, mut fabric) = (setup.id(), setup.service::<Fabric>());
        self.number = fabric.hosts.len();
        self.lands_at_once = !fabric.is_mrnes() && self.interrupt_delay == Time::ZERO;
        fabric.map.register(node, Kind::Host(self.number as u32));
        fabric.hosts.push(HostState { interrupt_delay: self.interrupt_delay, pools });
        fabric.post.open_sources += self.sources.len();
        if self.addresses.0.len() > 1 {
            fabric.multihomed.push((node, self.addresses.0.clone()));
        }
    }
}

/// Has `packet` be through the interface of `host` at `time`.
#[inline]
pub(super) fn land_at(host: NodeId, time: Time, mut packet: Packet, ctx: &mut Context) {
    packet.last_hop = LastHop::LANDED;
    ctx.pass_to(host, time, packet);
}

impl BuiltIn for Host {
    const TYPE: &str = "host";
    const ABOUT: &str = "A device where packets start and end.";
    type Keys = HostKeys;

    fn blank() -> Self {
        Self::new()
    }

    fn keys(&self) -> HostKeys {
        let own = OwnKeys {
            interrupt_delay: Some(self.interrupt_delay).filter(|&delay| delay > Time::ZERO),
            address: Some(self.addresses.clone()).filter(|all| !all.0.is_empty()),
            accelerators: Some(Named(self.accelerators.clone())).filter(|all| !all.0.is_empty()),
        };
        (self.endpoint.keys_with(&self.message_sources()), (own, self.processor.keys()))
    }

    fn plan_change(&self, settings: &Value, scope: Scope) -> Result<Change, ValueError> {
        let change = self.read_command(settings, scope)?;
        Ok(Change::new(|host: &mut Self, ctx| host.apply(change, ctx)))
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        let ((reaction, _), (own, processor)) = HostKeys::read(settings, origin)?;
        self.processor = self.processor.changed_by(processor, settings)?;
        self.endpoint.set_echo(reaction.echo);
        update(&mut self.interrupt_delay, own.interrupt_delay);
        update(&mut self.addresses, own.address);
        update(&mut self.accelerators, own.accelerators.map(|all| all.0));
        Ok(())
    }

    fn beyond_keys(&self) -> Option<(&'static str, &'static str)> {
        self.endpoint.beyond_keys().or(self.sources.first().map(|_| ("messages", "a closure")))
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Host {}", self.settings())
    }
}
