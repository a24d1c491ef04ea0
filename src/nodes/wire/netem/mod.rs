//! Linux's netem, as a model of a channel.

mod command_line;
mod draws;
mod parse;
mod slot;
mod words;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;

use crate::engine::Rng;
use crate::graph::{Context, DropReason, Packet};
use crate::nodes::{Bottleneck, FluidLoad, QueuePolicy, Serialiser};
use crate::settings::{FromValue, Schema, Setting, Value, ValueError, Written};
use crate::units::{FineTime, Rate, Size, Time};
use draws::{Correlated, Losses, Spread};
pub use parse::NetemError;
pub(super) use slot::SlotTimer;
use slot::{Slots, Slotting};

/// The options of `tc qdisc add … netem`, in tc's own grammar and units, for a
/// [`Channel`](crate::Channel) to apply as Linux does. The whole command is taken too, and so is a
/// line of `tc qdisc show`.
///
/// ```
/// use wirepace::Channel;
///
/// let wan = Channel::new().netem("delay 50ms 10ms distribution normal loss 1% rate 10mbit".parse()?);
/// # Ok::<(), wirepace::NetemError>(())
/// ```
#[derive(Clone)]
pub struct Netem {
    text: String,
    warnings: Vec<String>,
    limit: u64,
    pub(super) delay: Time,
    jitter: Time,
    spread: Spread,
    losses: Losses,
    pub(crate) ecn: bool,
    duplicate: Correlated,
    corrupt: Correlated,
    reorder: Correlated,
    gap: u64,
    rate: Option<Shaping>,
    slotting: Option<Slotting>,
    /// Whether tc hands correlations to the kernel at all. `duplicate`'s alone does not make it.
    has_correlations: bool,
    seed: Option<u64>,
}

#[derive(Clone, Copy)]
struct Shaping {
    rate: Rate,
    packet_overhead: i64,
    cell: u64,
    cell_overhead: i64,
}

impl Shaping {
    fn time_for(self, size: Size) -> FineTime {
        let mut size = size.as_bytes().saturating_add_signed(self.packet_overhead);
        if self.cell > 0 {
            size = size
                .div_ceil(self.cell)
                .saturating_mul(self.cell.saturating_add_signed(self.cell_overhead));
        }
        FineTime::per_byte(self.rate) * size
    }
}

impl Netem {
    /// Where it does what tc does, and that tends to surprise. A network lists these too.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(super) fn drain_time(&self) -> Option<Time> {
        let shaping = self.rate?;
        let waiting = QueuePolicy { packets: self.limit.checked_sub(1), ..QueuePolicy::default() };
        waiting.drain_time(|size| Some(shaping.time_for(size)))
    }
}

impl FromValue for Netem {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let text = value.expect_text("netem's options, such as `delay 50ms loss 1%`")?;
        text.parse().map_err(|error| value.error(error))
    }
}

impl Setting for Netem {
    const SCHEMA: Schema =
        Schema::Json(r#"{"type": "string", "examples": ["delay 50ms 10ms loss 1%"]}"#);
}

impl Written for Netem {
    fn show(&self) -> Value {
        self.text.as_str().into()
    }
}

/// The options as they were given.
impl fmt::Display for Netem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl fmt::Debug for Netem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Netem").field(&self.text).finish()
    }
}

/// A netem at work.
pub(super) struct Qdisc {
    pub options: Netem,
    rng: Rng,
    /// When each packet that it holds is due.
    held: BinaryHeap<Reverse<Time>>,
    /// It is free at the latest of those times.
    serialiser: Serialiser,
    delayed_in_a_row: u64,
    /// With `slot`, the packets themselves stay here, and are not in `held`.
    slots: Slots,
    has_warned_of_limit: bool,
}

impl Qdisc {
    /// The packets that `earlier` holds keep their due times, and count against the new limit.
    pub fn new(options: Netem, earlier: Option<Self>) -> Self {
        let (held, serialiser) =
            earlier.map(|earlier| (earlier.held, earlier.serialiser)).unwrap_or_default();
        let (rng, slots) = (Rng::new(0), Slots::default());
        Self {
            options,
            rng,
            held,
            serialiser,
            delayed_in_a_row: 0,
            slots,
            has_warned_of_limit: false,
        }
    }

    pub fn seed(&mut self, stream: Rng) {
        self.rng = self.options.seed.map_or(stream, Rng::new);
    }

    /// `earliest` is now, and any delay that the channel's other models add.
    pub fn enqueue(&mut self, packet: Packet, earliest: Time, ctx: &mut Context) {
        if !self.options.has_correlations {
            self.options.duplicate.blend = 0.0;
        }
        let is_doubled = self.options.duplicate.fires(&mut self.rng);
        self.admit(packet, is_doubled, earliest, ctx);
        self.serve_slots(ctx);
    }

    pub fn serve_slots(&mut self, ctx: &mut Context) {
        if let Some(slotting) = &self.options.slotting {
            self.slots.serve(slotting, &mut self.rng, ctx);
        }
    }

    /// What its `rate` takes for the packets that it holds, if each is as large as Ethernet's.
    pub fn longest_backlog(&self) -> Option<Time> {
        let each = self.options.rate?.time_for(crate::units::bytes(1500));
        Some((each * self.held.len() as u64).round_up())
    }

    /// The packets that it has sent on are now due by `latest`.
    pub fn hold_no_later_than(&mut self, latest: Time) {
        self.held = self.held.drain().map(|Reverse(due)| Reverse(due.min(latest))).collect();
        self.serialiser.free_at = self.serialiser.free_at.min(FineTime::of(latest));
    }

    /// Call this before it is replaced.
    pub fn release_slots(&mut self, ctx: &mut Context) {
        self.slots.release(ctx);
    }

    fn admit(&mut self, mut packet: Packet, is_doubled: bool, earliest: Time, ctx: &mut Context) {
        let Self { options, rng, .. } = self;
        let is_lost = options.losses.fires(rng) && !(options.ecn && ctx.mark(&mut packet));
        if is_lost && !is_doubled {
            return ctx.drop(packet, DropReason::LOSS);
        }
        // The copy has draws of its own. One that is both doubled and lost goes on alone.
        if is_doubled && !is_lost {
            let copy = ctx.duplicate(&packet);
            self.admit(copy, false, earliest, ctx);
        }
        if self.options.corrupt.fires(&mut self.rng) {
            packet.corrupt(self.rng.next_u64());
            packet.fail_checksum();
        }
        while self.held.peek().is_some_and(|&Reverse(due)| due <= ctx.now()) {
            self.held.pop();
        }
        let service = self.options.rate.map(|shaping| shaping.time_for(packet.size()));
        if (self.held.len() + self.slots.len()) as u64 >= self.options.limit
            || service.is_some_and(|service| {
                !self.serialiser.wait_for_fluid(earliest + self.options.delay, service, None)
            })
        {
            self.warn_of_limit(&packet, earliest, ctx);
            return ctx.drop(packet, DropReason::QUEUE_FULL);
        }
        let due = self.due(&packet, earliest);
        match due.filter(|_| self.options.slotting.is_some()) {
            Some(due) => self.slots.add(due, packet),
            None => {
                self.held.push(Reverse(due.unwrap_or(earliest)));
                ctx.forward_at(due.unwrap_or(earliest), 0, packet);
            }
        }
    }

    /// A limit is meant for a backlog. Where the delay alone fills it, it caps the rate unasked.
    fn warn_of_limit(&mut self, packet: &Packet, earliest: Time, ctx: &mut Context) {
        let Netem { limit, rate, slotting, .. } = self.options;
        let delay = self.options.delay + (earliest - ctx.now());
        let backlog = rate.map(|shaping| (shaping.time_for(packet.size()) * limit).round());
        let backlog = backlog.max(slotting.map(|slotting| slotting.spacing)).unwrap_or_default();
        if limit > 0 && backlog < delay && !std::mem::replace(&mut self.has_warned_of_limit, true) {
            // Jitter beyond the delay lengthens its mean.
            let most = (self.options.jitter <= delay).then(|| limit as f64 / delay.as_secs_f64());
            let cap = most.map(|most| format!(", so at most {most:.0} a second pass"));
            ctx.warn(format_args!(
                "netem: its `limit` of {limit} drops packets that only wait out their delay, as in tc{}; \
                 raise `limit`",
                cap.unwrap_or_default()
            ));
        }
    }

    /// `None` for a packet that is reordered, and so skips the delay, the rate and the slots.
    fn due(&mut self, packet: &Packet, earliest: Time) -> Option<Time> {
        let Self { options, rng, .. } = self;
        self.delayed_in_a_row += 1;
        if self.delayed_in_a_row >= options.gap && options.reorder.fires(rng) {
            self.delayed_in_a_row = 0;
            return None;
        }
        let offset = options.jitter.as_nanos() as f64 * options.spread.draw(rng);
        let mut due = FineTime::from_nanos(options.delay.as_nanos() as f64 + offset) + earliest;
        if let Some(shaping) = options.rate {
            due = due.max(self.serialiser.free_at) + shaping.time_for(packet.size());
        }
        self.serialiser.free_at = self.serialiser.free_at.max(due);
        Some(due.round_up())
    }
}

impl Bottleneck for Qdisc {
    fn capacity(&self, frame: &Packet) -> Option<Rate> {
        let service = self.options.rate?.time_for(frame.size()).as_nanos();
        Some(Rate::bit((frame.size().as_bytes() as f64 * 8e9 / service).round() as u64))
    }

    fn set_fluid(&mut self, load: FluidLoad, ctx: &mut Context) {
        let service =
            self.options.rate.map(|shaping| shaping.time_for(load.frame())).unwrap_or_default();
        let per_byte = FineTime::from_nanos(service.as_nanos() / load.frame().as_bytes() as f64);
        let buffer = QueuePolicy { packets: Some(self.options.limit), ..QueuePolicy::default() };
        self.serialiser.set_fluid(load, per_byte, Some(buffer), ctx);
    }
}
