//! The work that waits at a serialiser, real and imaginary, by Lindley's recursion.
//!
//! Each flow set brings a frame, or none, in each of its slots. Those frames are drawn only when a
//! real one needs to know of them. All times here are nanoseconds from the last such look.

use super::{FlowSet, Inflow, Misses};

use crate::engine::Rng;
use crate::units::{FineTime, Time};

/// An elastic flow holds back a frame that would find this many waiting, or half the buffer full.
const ELASTIC_PATIENCE: f64 = 8.0;
/// Each imaginary frame costs a look at every set, so more than this are merged.
const MAX_SETS: usize = 16;
/// The most frame times that one look plays out. Before those, it jumps.
const MAX_WINDOW: f64 = 256.0;

#[derive(Default)]
pub(super) struct FluidQueue {
    looked_at: Time,
    /// When all the work that has come will be done.
    clear: f64,
    streams: Vec<Stream>,
    /// The share of the serialiser that the streams take, that of their inelastic flows, and the variance
    /// of the work that they bring per unit of time.
    load: f64,
    firm_load: f64,
    variance: f64,
    /// Whether they could never make each other wait.
    is_smooth: bool,
    window: f64,
    /// The most work that a frame may find waiting, and that an elastic flow's frame will.
    room: f64,
    patience: f64,
}

struct Stream {
    inflow: Inflow,
    slot: f64,
    service: f64,
    chance: f64,
    misses: Misses,
    elastic_share: f64,
    /// When its next frame would come, were its link free, and when that link is.
    next: f64,
    link_free: f64,
}

impl Stream {
    /// Forgets all before `time`, and starts in a random phase of a slot.
    fn restart(&mut self, time: f64, rng: &mut Rng) {
        self.next = time + self.slot * (rng.fraction() + self.misses.draw(rng));
        self.link_free = time;
    }

    fn load(&self) -> f64 {
        self.chance * self.service / self.slot
    }
}

impl FluidQueue {
    /// Plays the old sets out until `now`. `room` gives how many frames of a size the buffer holds.
    pub fn change(
        &mut self,
        sets: &[FlowSet],
        per_byte: f64,
        room: impl Fn(f64) -> Option<u64>,
        now: Time,
        free_at: FineTime,
        rng: &mut Rng,
    ) {
        self.look(now, None, rng);
        self.clear = self.clear.max((free_at - FineTime::of(now)).as_nanos());

        let mut sets = sets.to_vec();
        if sets.len() > MAX_SETS {
            sets.sort_by(|a, b| b.rate.total_cmp(&a.rate));
            let rest = sets.drain(MAX_SETS - 1..).reduce(FlowSet::merge);
            sets.extend(rest);
        }
        let stream = |set: &FlowSet| {
            let (chance, slot) = (set.rate / set.peak(), set.frame() * 8e9 / set.peak());
            let (service, elastic_share) = (set.frame() * per_byte, set.elastic_rate / set.rate);
            let (inflow, misses) = (set.inflow, Misses::new(chance));
            Stream {
                inflow,
                slot,
                service,
                chance,
                misses,
                elastic_share,
                next: 0.0,
                link_free: 0.0,
            }
        };
        self.streams = sets.iter().map(stream).collect();
        for stream in &mut self.streams {
            stream.restart(0.0, rng);
        }

        let sum = |term: fn(&Stream) -> f64| self.streams.iter().map(term).sum::<f64>();
        let (load, frames) = (sum(Stream::load), sum(|s| s.chance / s.slot));
        let service = if frames > 0.0 { load / frames } else { 0.0 };
        self.firm_load = sum(|s| s.load() * (1.0 - s.elastic_share));
        self.is_smooth =
            matches!(&self.streams[..], [only] if only.service <= only.slot * (1.0 + 1e-9));
        self.variance =
            if self.is_smooth { 0.0 } else { sum(|s| s.load() * (1.0 - s.chance) * s.service) };
        self.window = service * (16.0 / (1.0 - load).powi(2)).min(MAX_WINDOW);
        self.room =
            room(service / per_byte).map_or(f64::INFINITY, |frames| frames as f64 * service);
        self.load = load;
        self.patience = (ELASTIC_PATIENCE * service).min((self.room - service) / 2.0).max(0.0);
    }

    pub fn clear_at(&self) -> FineTime {
        FineTime::from_nanos(self.clear) + self.looked_at
    }

    /// See [`Fluid::admit`](super::Fluid::admit).
    pub fn admit(
        &mut self,
        came: Time,
        earliest: FineTime,
        service: FineTime,
        inflow: Option<(Inflow, FineTime)>,
        rng: &mut Rng,
    ) -> Option<FineTime> {
        let own = inflow.and_then(|(inflow, lead)| {
            Some((self.streams.iter().position(|stream| stream.inflow == inflow)?, lead.as_nanos()))
        });
        self.look(came, own, rng);
        if let Some(stream) = own.map(|(index, _)| &mut self.streams[index]) {
            stream.link_free = stream.link_free.max(stream.slot);
        }
        // Less than a nanosecond over is rounding.
        if self.clear > self.room + 1.0 {
            return None;
        }
        let start = earliest.max(self.clear_at());
        self.clear = (start + service - FineTime::of(self.looked_at)).as_nanos();
        Some(start)
    }

    /// Adds the imaginary frames up to `time`. A real frame that comes then with the set `own.0`
    /// has had their link to itself for the last `own.1`.
    fn look(&mut self, time: Time, own: Option<(usize, f64)>, rng: &mut Rng) {
        let elapsed = (time - self.looked_at).as_nanos() as f64;
        self.looked_at = self.looked_at.max(time);
        let (last_look, horizon) = (-elapsed, -self.window);
        if last_look < horizon {
            self.clear = horizon + self.backlog_after(horizon - last_look, rng);
        } else {
            self.clear -= elapsed;
        }
        for stream in &mut self.streams {
            (stream.next, stream.link_free) = (stream.next - elapsed, stream.link_free - elapsed);
            if stream.next < horizon {
                stream.restart(horizon, rng);
            }
        }

        while let Some((due, index, limit)) = self.next_frame(own) {
            let stream = &mut self.streams[index];
            // With nothing waiting, a smooth set's frames leave no trace but the last.
            let recent = limit - 2.0 * stream.slot;
            if self.is_smooth
                && due < recent
                && self.clear.max(stream.link_free) <= stream.next + 1e-3
            {
                stream.restart(recent, rng);
                continue;
            }
            let ahead = self.clear - due;
            let holds_back = ahead > self.patience && rng.chance(stream.elastic_share);
            if ahead <= self.room && !holds_back {
                self.clear = self.clear.max(due) + stream.service;
            }
            stream.link_free = due + stream.slot;
            stream.next += stream.slot * (1.0 + stream.misses.draw(rng));
        }
    }

    /// The earliest frame that has come by now: when, of which stream, and by when it had to.
    #[inline]
    fn next_frame(&self, own: Option<(usize, f64)>) -> Option<(f64, usize, f64)> {
        let mut earliest: Option<(f64, usize, f64)> = None;
        for (index, stream) in self.streams.iter().enumerate() {
            let mut due = stream.next.max(stream.link_free);
            let lead = own.filter(|&(own, _)| own == index).map(|(_, lead)| lead);
            let limit = -lead.unwrap_or(0.0);
            // One that was on the link when the real frame wanted it is right ahead of that frame.
            if lead.is_some() && due > limit - stream.slot {
                due = due.max(limit);
            }
            if due <= limit && earliest.is_none_or(|(first, ..)| due < first) {
                earliest = Some((due, index, limit));
            }
        }
        earliest
    }

    /// The work that waits after `span`, taken for Brownian motion that is reflected at zero: two
    /// draws, however long the span.
    fn backlog_after(&self, span: f64, rng: &mut Rng) -> f64 {
        let start = self.clear.max(0.0);
        let spread = self.variance * span;
        let moved = (self.load - 1.0) * span + spread.sqrt() * rng.standard_normal();
        // How far the end is above the lowest point on the way, in a form that does not cancel.
        let dip = 2.0 * spread * rng.exponential();
        let root = (moved * moved + dip).sqrt();
        let climb = if moved < 0.0 { dip / (2.0 * (root - moved)) } else { (moved + root) / 2.0 };
        let mut backlog = (start + moved).max(climb).min(self.room);
        if self.firm_load < self.load {
            backlog = backlog.min(self.patience.max(start - (1.0 - self.firm_load) * span));
        }
        backlog
    }

    /// In the steady state, for a frame that comes at a random time with the set of `inflow`.
    pub fn mean_wait(&self, inflow: Option<Inflow>) -> f64 {
        if self.is_smooth && Some(self.streams[0].inflow) == inflow {
            return 0.0;
        }
        let sum = |term: fn(&Stream) -> f64| self.streams.iter().map(term).sum::<f64>();
        let in_service = sum(|s| s.load() * s.service) / 2.0;
        // A set's own frames come spaced out, and so wait for each other less than Poisson ones.
        let spared = sum(|s| s.load().powi(2) * s.slot.min(s.service)) / (2.0 * self.load);
        let load = self.load.min(0.999);
        let wait = in_service + load * (in_service - spared).max(0.0) / (1.0 - load);
        wait.min(self.room).min(if self.firm_load < self.load {
            self.patience
        } else {
            f64::INFINITY
        })
    }
}
