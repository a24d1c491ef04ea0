//! CUBIC, after RFC 9438, and HyStart, after Ha and Rhee's "Taming the elephants" (2011).
//!
//! Where Linux differs from the RFC, this follows Linux: the target is a least round trip ahead and
//! is in whole segments, and the Reno-friendly estimate keeps one slope.

use super::{Ack, CongestionControl, Signal, Window};
use crate::units::{Time, ms, ns, secs};

/// Sections 4.6 and 5.1.
const BETA: f64 = 717.0 / 1024.0;
const C: f64 = 0.4;
/// Section 4.3: the increase per round trip that is as fast as Reno on average.
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);
/// The pace is worked out again this often, and whenever the window has changed.
const REFRESH: Time = ns(31_250_000);

#[derive(Default)]
pub(super) struct Cubic {
    /// W_max; zero before the first reduction.
    last_peak: u32,
    /// Boxed, since an end that only acknowledges never has one.
    epoch: Option<Box<Epoch>>,
    least_rtt: Option<Time>,
    hystart: HyStart,
}

/// A stage of congestion avoidance.
struct Epoch {
    start: Time,
    /// The curve is flat at this window, K seconds after the start.
    plateau: f64,
    k: f64,
    /// W_est.
    reno_window: f64,
    /// Segments to be acknowledged for each increase, and the window and time that this is for.
    per_increase: u32,
    worked_out: (u32, Time),
}

impl Epoch {
    /// Section 4.2, figure 2.
    fn new(now: Time, window: u32, last_peak: u32) -> Self {
        let (window, plateau) = (f64::from(window), f64::from(last_peak.max(window)));
        let k = libm::cbrt((plateau - window) / C);
        Self { start: now, plateau, k, reno_window: window, per_increase: 0, worked_out: (0, now) }
    }

    fn pace(&self, at: Time, window: u32, has_peak: bool) -> u32 {
        let (window, t) = (f64::from(window), (at - self.start).as_secs_f64() - self.k);
        let target = self.plateau + (C * t * t * t).trunc();
        let cubic = if target > window { window / (target - window) } else { 100.0 * window };
        // With no peak to aim at, Linux grows by at least 5% a round trip.
        let cubic = if has_peak { cubic } else { cubic.min(20.0) };
        let behind_reno = self.reno_window.floor() - window;
        let friendly = if behind_reno > 0.0 { window / behind_reno } else { f64::MAX };
        // Section 4.2: at most half as much again in a round trip.
        (cubic.min(friendly) as u32).max(2)
    }
}

impl CongestionControl for Cubic {
    fn on_ack(&mut self, ack: &Ack, window: &mut Window) {
        // Samples from just after a recovery still hold its queue.
        let is_settled = self.epoch.as_ref().is_none_or(|epoch| ack.now - epoch.start >= secs(1));
        self.hystart.note_round(ack);
        if let Some(rtt) = ack.rtt.filter(|_| is_settled) {
            let least = *self.least_rtt.insert(self.least_rtt.unwrap_or(rtt).min(rtt));
            if window.is_in_slow_start() && self.hystart.finds_limit(ack, rtt, least, window) {
                window.threshold = window.segments;
            }
        }
        let delivered = if ack.may_grow { window.slow_start(ack.delivered) } else { 0 };
        if delivered == 0 {
            return;
        }
        let new = || Box::new(Epoch::new(ack.now, window.segments, self.last_peak));
        let epoch = self.epoch.get_or_insert_with(new);
        epoch.reno_window += ALPHA * f64::from(delivered) / f64::from(window.segments);
        if epoch.worked_out.0 != window.segments || ack.now - epoch.worked_out.1 > REFRESH {
            let ahead = ack.now + self.least_rtt.unwrap_or_default();
            epoch.per_increase = epoch.pace(ahead, window.segments, self.last_peak > 0);
            epoch.worked_out = (window.segments, ack.now);
        }
        window.grow(delivered, epoch.per_increase);
    }

    /// Section 4.6, with the fast convergence of 4.7.
    fn on_congestion(&mut self, _: Signal, window: &Window) -> u32 {
        let release = if window.segments < self.last_peak { (1.0 + BETA) / 2.0 } else { 1.0 };
        let segments = f64::from(window.segments);
        (self.last_peak, self.epoch) = ((segments * release) as u32, None);
        (segments * BETA) as u32
    }

    /// Section 4.8.
    fn on_timeout(&mut self) {
        *self = Self::default();
    }

    /// Section 5.8: the curve stands still while the application is idle.
    fn on_restart(&mut self, now: Time, idle: Time, _: &mut Window) {
        if let Some(epoch) = &mut self.epoch {
            epoch.start = (epoch.start + idle).min(now);
        }
    }
}

/// Ends slow start before a loss does, with Linux's constants.
#[derive(Default)]
struct HyStart {
    is_done: bool,
    round_start: Time,
    /// The last ACK of the closely spaced train that began the round.
    train_end: Time,
    samples: u8,
    round_least: Time,
}

impl HyStart {
    const LEAST_WINDOW: u32 = 16;
    const TRAIN_GAP: Time = ms(2);
    const SAMPLES: u8 = 8;

    fn note_round(&mut self, ack: &Ack) {
        if ack.is_new_round {
            (self.round_start, self.train_end) = (ack.now, ack.now);
            (self.samples, self.round_least) = (0, Time::MAX);
        }
    }

    fn finds_limit(&mut self, ack: &Ack, rtt: Time, least: Time, window: &Window) -> bool {
        if self.is_done || window.segments < Self::LEAST_WINDOW {
            return false;
        }
        if ack.now - self.train_end <= Self::TRAIN_GAP {
            self.train_end = ack.now;
        }
        // Linux allows for ACKs that offloads hold back: the time of 256 KiB at twice the present rate.
        let sent_per_round = f64::from(window.segments) * f64::from(window.segment_size);
        let allowance = ack.smoothed_rtt.mul_f64(f64::from(1 << 17) / sent_per_round).min(ms(1));
        let train_fills_path = self.train_end - self.round_start > (least + allowance) / 2;

        self.round_least = self.round_least.min(rtt);
        self.samples = self.samples.saturating_add(1);
        let has_queue = self.samples > Self::SAMPLES
            && self.round_least > least + (least / 8).clamp(ms(4), ms(16));
        self.is_done = train_fills_path || has_queue;
        self.is_done
    }
}
