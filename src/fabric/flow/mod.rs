//! Background flows: load on the links between two hosts, as packets or as a mere rate.

mod loads;
mod share;

use std::fmt;

use super::Fabric;
use crate::engine::{EventId, SharedFn};
use crate::graph::{
    Change, Context, FlowReport, Node, NodeId, Packet, Role, Scope, Setup, Target, timers,
};
use crate::nodes::{BuiltIn, Misses, Peer, built_in_methods};
use crate::settings::{Keys, Limit, Origin, Value, ValueError, keys, keywords, update};
use crate::units::{FineTime, Rate, Size, Time, bytes};
pub(super) use loads::Load;
pub(super) use share::Flows;

keys! {
    pub(crate) struct FlowKeys {
        rate: Rate [required],
        mode: Mode,
        frame: Size,
        from: Peer [fixed, required],
        to: Peer [fixed, required],
        start: Time [fixed],
        stop: Limit<Time> [fixed],
    }
}

timers! {
    enum FlowTimer {
        Start,
        Stop,
        Send,
        /// The fabric has changed what this flow has.
        Changed,
    }
}

type Callback = SharedFn<dyn FnMut(FlowReport, &mut Context) + Send>;

/// Background traffic from one [`Host`](crate::Host) to another. It is a node, and needs no chain.
///
/// An [inelastic](Self::inelastic) or [elastic](Self::elastic) flow is fluid: it sends nothing and
/// costs no events, but real frames on its route wait behind its imaginary ones. A
/// [`Command`](crate::Command) changes its `rate`, `mode` or `frame`, and stops and starts it by
/// taking it down and up. It follows its route when that changes, and pauses while a partition lies between its hosts.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// net.layout(Layout::dumbbell(2).trunks(Interface::new(Rate::mbit(100))));
/// net.add("video", Flow::inelastic("l0", "r0", Rate::mbit(30)));
/// net.add("backup", Flow::elastic("l1", "r1", Rate::gbit(1)).start(secs(1)));
///
/// let report = net.build()?.run(Clock::fast(), secs(2))?;
/// assert_eq!(report.flow("backup").unwrap().granted(), Rate::mbit(70));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Flow {
    demand: Demand,
    ends: Option<[Target; 2]>,
    start: Time,
    stop: Option<Time>,
    on_change: Option<Callback>,
    told: Option<(Rate, bool)>,
    number: usize,
    pace: Option<Pace>,
    /// When its last packet left, and when the next will.
    last: Option<FineTime>,
    next: Option<(FineTime, EventId)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Packets,
    Inelastic,
    Elastic,
}

keywords!(Mode {
    "packets" => Packets,
    "inelastic" => Inelastic,
    "elastic" => Elastic,
});

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Demand {
    rate: Rate,
    mode: Mode,
    frame: Size,
}

/// How a flow of packets sends.
#[derive(Clone, Copy, PartialEq)]
struct Pace {
    source: NodeId,
    /// The time of one frame at its first interface; zero if it has none.
    slot: FineTime,
    mean_gap: f64,
    is_on_grid: bool,
}

impl Flow {
    /// Real frames: in each frame's time at its first interface, one is sent with probability
    /// `rate` / bandwidth. They end at this node, whose report has their latency.
    pub fn packets(from: impl Into<Target>, to: impl Into<Target>, rate: Rate) -> Self {
        Self::new(Mode::Packets, [from.into(), to.into()], rate)
    }

    /// A fixed rate. It is refused, with a warning, if other inelastic flows leave less than that
    /// of any bottleneck on its route.
    pub fn inelastic(from: impl Into<Target>, to: impl Into<Target>, rate: Rate) -> Self {
        Self::new(Mode::Inelastic, [from.into(), to.into()], rate)
    }

    /// Up to `rate`. Elastic flows share what the others leave, in proportion to their requests.
    pub fn elastic(from: impl Into<Target>, to: impl Into<Target>, rate: Rate) -> Self {
        Self::new(Mode::Elastic, [from.into(), to.into()], rate)
    }

    fn new(mode: Mode, ends: [Target; 2], rate: Rate) -> Self {
        let blank = Self::blank();
        Self { demand: Demand { mode, rate, ..blank.demand }, ends: Some(ends), ..blank }
    }

    /// Sets the size of its frames, real or imaginary. The default is 1,000 bytes.
    #[must_use]
    pub fn frame(mut self, size: Size) -> Self {
        self.demand.frame = size;
        self
    }

    /// Sets when it starts. The default is time zero.
    #[must_use]
    pub fn start(self, start: Time) -> Self {
        Self { start, ..self }
    }

    /// Sets when it stops for good. The default is never.
    #[must_use]
    pub fn stop(self, stop: Time) -> Self {
        Self { stop: Some(stop), ..self }
    }

    /// Calls `changed` when the rate that it has changes, or a request is refused.
    #[must_use]
    pub fn on_rate_change(
        self,
        changed: impl FnMut(FlowReport, &mut Context) + Send + 'static,
    ) -> Self {
        Self { on_change: Some(SharedFn::new(Box::new(changed))), ..self }
    }

    /// Whether it keeps a run going for ever.
    pub(crate) fn is_endless(&self) -> bool {
        self.demand.mode == Mode::Packets && self.stop.is_none()
    }

    fn follow_change(&mut self, ctx: &mut Context) {
        let (report, pace) = Fabric::with(ctx, |fabric, _| fabric.flows.status(self.number));
        if std::mem::replace(&mut self.pace, pace) != pace {
            if let Some((_, timer)) = self.next.take() {
                ctx.cancel(timer);
            }
            self.plan_first(ctx);
        }
        let state = (report.granted(), report.is_refused());
        if self.told.replace(state).unwrap_or((Rate::bit(0), false)) != state
            && let Some(changed) = &mut self.on_change
        {
            changed.call(|changed| changed(report, ctx));
        }
    }

    fn plan_first(&mut self, ctx: &mut Context) {
        let Some(Pace { slot, is_on_grid, .. }) = self.pace else { return };
        let now = FineTime::of(ctx.now());
        let earliest = self.last.map_or(now, |last| now.max(last + slot));
        // Off the grid, so that its frames do not meet others' at the very same instants.
        let first_slot = match is_on_grid {
            true => earliest.next_multiple_of(slot),
            false => earliest + FineTime::from_nanos(slot.as_nanos() * ctx.rng().fraction()),
        };
        self.plan_from(first_slot, ctx);
    }

    /// Sets the timer for the first slot from `first_slot` on that has a frame.
    fn plan_from(&mut self, first_slot: FineTime, ctx: &mut Context) {
        let Some(Pace { slot, mean_gap, .. }) = self.pace else { return };
        let wait = match slot {
            FineTime::ZERO => FineTime::from_nanos(ctx.rng().exponential() * mean_gap),
            _ => slot * Misses::new(slot.as_nanos() / mean_gap).draw(ctx.rng()) as u64,
        };
        let due = first_slot + wait;
        self.next = Some((due, ctx.set_own_timer(due.round() - ctx.now(), FlowTimer::Send)));
    }

    fn send(&mut self, ctx: &mut Context) {
        let (Some(pace), Some((due, _))) = (self.pace, self.next.take()) else { return };
        let mut frame = Packet::new(self.demand.frame).to(ctx.id());
        ctx.stamp(&mut frame);
        ctx.pass_to(pace.source, ctx.now(), frame);
        self.last = Some(due);
        self.plan_from(due + pace.slot, ctx);
    }
}

impl Demand {
    fn check(&self) -> Result<(), &'static str> {
        match self.frame {
            frame if frame == bytes(0) => Err("it must be above zero"),
            frame if frame > Packet::MAX_SIZE => Err("it must be under 4GiB"),
            _ => Ok(()),
        }
    }
}

impl Node for Flow {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        ctx.deliver(packet);
    }

    fn on_start(&mut self, ctx: &mut Context) {
        if self.start > Time::ZERO {
            ctx.set_own_timer(self.start, FlowTimer::Start);
        }
        if let Some(stop) = self.stop {
            ctx.set_own_timer(stop, FlowTimer::Stop);
        }
    }

    fn on_timer(&mut self, _: u64, ctx: &mut Context) {
        match ctx.due_timer() {
            Some(FlowTimer::Send) => self.send(ctx),
            Some(FlowTimer::Changed) => self.follow_change(ctx),
            Some(timer @ (FlowTimer::Start | FlowTimer::Stop)) => {
                ctx.service::<Fabric>()
                    .flows
                    .set_due(self.number, matches!(timer, FlowTimer::Start));
                ctx.request_update();
            }
            None => ctx.warn_of_unheard_timer(),
        }
    }

    built_in_methods!();

    fn role(&self) -> Role {
        Role::End
    }

    fn prepare(&mut self, setup: &mut Setup) {
        setup.check("frame", self.demand.check().map_err(str::to_owned));
        if self.stop.is_some_and(|stop| stop < self.start) {
            setup.fault("stop: it is before `start`");
        }
        let ends = self.ends.clone().map(|ends| ends.map(|end| setup.find(end)));
        if let Some([Some(from), Some(to)]) = ends {
            self.ends = Some([from, to].map(|host| setup.name_of(host).into()));
            let (node, is_due) = (setup.id(), self.start == Time::ZERO);
            self.number =
                setup.service::<Fabric>().flows.add(node, [from, to], self.demand, is_due);
        }
    }
}

impl BuiltIn for Flow {
    const TYPE: &str = "flow";
    const ABOUT: &str = "Background traffic between two hosts.";
    type Keys = FlowKeys;

    fn blank() -> Self {
        Self {
            demand: Demand { rate: Rate::bit(0), mode: Mode::Inelastic, frame: bytes(1000) },
            ends: None,
            start: Time::ZERO,
            stop: None,
            on_change: None,
            told: None,
            number: 0,
            pace: None,
            last: None,
            next: None,
        }
    }

    fn keys(&self) -> FlowKeys {
        let (from, to) = self.ends.clone().map(|[from, to]| (Peer(from), Peer(to))).unzip();
        FlowKeys {
            rate: Some(self.demand.rate),
            mode: Some(self.demand.mode),
            frame: Some(self.demand.frame),
            from,
            to,
            start: Some(self.start).filter(|&start| start > Time::ZERO),
            stop: Limit::if_any(self.stop),
        }
    }

    fn plan_change(&self, settings: &Value, _: Scope) -> Result<Change, ValueError> {
        let mut changed = Self { demand: self.demand, ..Self::blank() };
        changed.configure(settings, Origin::Command)?;
        let demand = changed.demand;
        Ok(Change::new(move |flow: &mut Self, ctx| {
            // A request that is refused again is news all the same.
            (flow.demand, flow.told) = (demand, flow.told.map(|(rate, _)| (rate, false)));
            ctx.service::<Fabric>().flows.request(flow.number, demand);
        }))
    }

    fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
        let (keys, mut demand) = (FlowKeys::read(settings, origin)?, self.demand);
        update(&mut demand.rate, keys.rate);
        update(&mut demand.mode, keys.mode);
        update(&mut demand.frame, keys.frame);
        demand.check().map_err(|cause| settings.error_at("frame", cause))?;
        update(&mut self.ends, keys.from.zip(keys.to).map(|(from, to)| Some([from.0, to.0])));
        update(&mut self.start, keys.start);
        (self.demand, self.stop) = (demand, Limit::or(keys.stop, self.stop));
        Ok(())
    }

    fn beyond_keys(&self) -> Option<(&'static str, &'static str)> {
        self.on_change.as_ref().map(|_| ("on_rate_change", "a closure"))
    }
}

impl Clone for Flow {
    fn clone(&self) -> Self {
        let (ends, on_change) = (self.ends.clone(), self.on_change.clone());
        Self {
            demand: self.demand,
            ends,
            start: self.start,
            stop: self.stop,
            on_change,
            ..Self::blank()
        }
    }
}

impl fmt::Debug for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Flow {}", self.settings())
    }
}
