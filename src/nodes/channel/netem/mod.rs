//! Linux's netem, as a model of a channel.

mod draws;
mod parse;
mod words;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;

use crate::engine::Rng;
use crate::graph::{Context, DropReason, Packet};
use crate::units::{FineTime, FromValue, Rate, Time, Value, ValueError};
use draws::{Correlated, Losses, Spread};
pub use parse::NetemError;

/// The options of `tc qdisc add … netem`, in tc's own grammar and units, for a
/// [`Channel`](crate::Channel) to apply as Linux does.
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
    delay: Time,
    jitter: Time,
    spread: Spread,
    losses: Losses,
    ecn: bool,
    duplicate: Correlated,
    corrupt: Correlated,
    reorder: Correlated,
    gap: u64,
    rate: Option<Shaping>,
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
    fn time_for(self, packet: &Packet) -> FineTime {
        let mut size = packet.size().as_bytes().saturating_add_signed(self.packet_overhead);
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
}

impl FromValue for Netem {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let text = value.expect_text("netem's options, such as `delay 50ms loss 1%`")?;
        text.parse().map_err(|error| value.error(error))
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
    /// When each packet that it holds is due, and the latest of those times.
    held: BinaryHeap<Reverse<Time>>,
    latest: FineTime,
    delayed_in_a_row: u64,
}

impl Qdisc {
    /// The packets that `earlier` holds keep their due times, and count against the new limit.
    pub fn new(options: Netem, earlier: Option<Self>) -> Self {
        let (held, latest) =
            earlier.map(|earlier| (earlier.held, earlier.latest)).unwrap_or_default();
        Self { options, rng: Rng::new(0), held, latest, delayed_in_a_row: 0 }
    }

    pub fn seed(&mut self, stream: Rng) {
        self.rng = self.options.seed.map_or(stream, Rng::new);
    }

    /// `earliest` is now, and any delay that the channel's other models add.
    pub fn enqueue(&mut self, packet: Packet, earliest: Time, ctx: &mut Context) {
        let is_doubled = self.options.duplicate.fires(&mut self.rng);
        self.admit(packet, is_doubled, earliest, ctx);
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
        }
        while self.held.peek().is_some_and(|&Reverse(due)| due <= ctx.now()) {
            self.held.pop();
        }
        if self.held.len() as u64 >= self.options.limit {
            return ctx.drop(packet, DropReason::QUEUE_FULL);
        }
        let due = self.due(&packet, earliest);
        self.held.push(Reverse(due));
        ctx.forward_at(due, 0, packet);
    }

    fn due(&mut self, packet: &Packet, earliest: Time) -> Time {
        let Self { options, rng, .. } = self;
        self.delayed_in_a_row += 1;
        if self.delayed_in_a_row >= options.gap && options.reorder.fires(rng) {
            self.delayed_in_a_row = 0;
            return earliest;
        }
        let offset = options.jitter.as_nanos() as f64 * options.spread.draw(rng);
        let mut due = FineTime::from_nanos(options.delay.as_nanos() as f64 + offset) + earliest;
        if let Some(shaping) = options.rate {
            due = due.max(self.latest) + shaping.time_for(packet);
        }
        self.latest = self.latest.max(due);
        due.round_up()
    }
}
