//! A connection's faults at work, between its real socket and the network.

use std::collections::VecDeque;

use super::budget::Permit;
use super::faults::Fault;
use super::part::{Chunk, Part};
use crate::engine::Rng;
use crate::packet::SegmentKind;
use crate::units::{Rate, Time, bytes, ms, ns};

/// At a limited rate, data passes about this often.
const RATE_PERIOD: Time = ms(20);

/// What a connection is to do next.
pub(super) enum Step {
    Send(Part),
    Close,
    Reset,
    /// `Time::MAX` if only an input or a command can change that.
    Wait(Time),
}

pub(super) struct Shaper {
    fault: Fault,
    rng: Rng,
    /// Each with the time that it came.
    held: VecDeque<(Time, Part)>,
    /// When the first of them has waited out its delay.
    ready_at: Option<Time>,
    /// When its next piece is due, and that piece's length.
    planned: Option<(Time, usize)>,
    free_at: Time,
    /// Since each fault was set.
    passed: u64,
    doomed_since: Time,
    has_data_since: Option<Time>,
    idle_since: Time,
    /// When a fault closed it. The close then waits out the present `close_delay`.
    closing_since: Option<Time>,
}

impl Shaper {
    pub fn new(seed: u64) -> Self {
        Self {
            fault: Fault::default(),
            rng: Rng::new(seed),
            held: VecDeque::new(),
            ready_at: None,
            planned: None,
            free_at: Time::ZERO,
            passed: 0,
            doomed_since: Time::ZERO,
            has_data_since: None,
            idle_since: Time::ZERO,
            closing_since: None,
        }
    }

    /// What it holds then waits only for the new fault.
    pub fn change(&mut self, fault: Fault, now: Time) {
        let old = std::mem::replace(&mut self.fault, fault);
        if old.close_after.is_none() {
            self.passed = 0;
        }
        if old.reset_after != self.fault.reset_after {
            self.doomed_since = now;
        }
        if old.reset_on_data != self.fault.reset_on_data {
            self.has_data_since = (!self.held.is_empty()).then_some(now);
        }
        if old.close_when_idle != self.fault.close_when_idle {
            self.idle_since = now;
        }
        let pace = |fault: &Fault| {
            (
                fault.connection_rate,
                fault.connection_delay,
                fault.connection_jitter,
                fault.slice_gap,
            )
        };
        if pace(&old) != pace(&self.fault) || old.close_delay != self.fault.close_delay {
            (self.ready_at, self.planned, self.free_at) = (None, None, now);
        }
        // The stream could only go on with a hole in it.
        if old.swallows() && !self.fault.swallows() {
            self.close(now);
        }
    }

    pub fn take(&mut self, part: Part, now: Time) {
        self.idle_since = now;
        self.has_data_since.get_or_insert(now);
        // What only waits out a delay is as if on the link, and so does not stop the reading.
        if let Some(chunk) = part.data.as_ref().filter(|_| self.fault.connection_delay.is_some()) {
            chunk.permit().into_iter().for_each(Permit::note_sent);
        }
        // Behind data that never passes, a reset would never come.
        let is_stalled =
            self.fault.reset_on_data.is_some() || self.fault.connection_rate == Some(Rate::bit(0));
        if part.signal == SegmentKind::Reset && is_stalled {
            (self.held, self.ready_at, self.planned) = Default::default();
        }
        if self.closing_since.is_none() {
            self.held.push_back((now, part));
        }
    }

    /// Its connection is still sending, and so may not be reading.
    pub fn note_busy(&mut self, now: Time) {
        self.idle_since = now;
    }

    fn close(&mut self, now: Time) {
        self.held.clear();
        self.closing_since.get_or_insert(now);
    }

    pub fn step(&mut self, now: Time) -> Step {
        let after = |since: Time, wait: Option<Time>| wait.map_or(Time::MAX, |wait| since + wait);
        let resets_at = after(self.doomed_since, self.fault.reset_after).min(
            self.has_data_since.map_or(Time::MAX, |since| after(since, self.fault.reset_on_data)),
        );
        let idle_at = after(self.idle_since, self.fault.close_when_idle);
        if resets_at <= now {
            return Step::Reset;
        }
        let next = match self.next_part(now) {
            Ok(part) if part.signal == SegmentKind::Reset && self.fault.hides_reset() => {
                self.close(now);
                Time::MAX
            }
            Ok(part) => return Step::Send(part),
            Err(next) => next,
        };
        let is_idle = self.held.is_empty() && self.closing_since.is_none();
        if is_idle && idle_at <= now {
            self.close(now);
        }
        match self.closing_since.map(|since| since + self.fault.close_delay.unwrap_or_default()) {
            Some(time) if time <= now => Step::Close,
            Some(time) => Step::Wait(time.min(resets_at)),
            None => Step::Wait(resets_at.min(if is_idle { idle_at } else { next })),
        }
    }

    /// The error is when there may be one.
    fn next_part(&mut self, now: Time) -> Result<Part, Time> {
        if self.fault.swallows() {
            self.held.retain(|(_, part)| part.data.is_none());
            self.planned.take_if(|&mut (_, length)| length > 0);
        }
        let allowed =
            self.fault.close_after.map(|most| most.as_bytes().saturating_sub(self.passed));
        let has_data = self.held.front().is_some_and(|(_, part)| part.data.is_some());
        if allowed == Some(0) && (self.passed > 0 || has_data) {
            self.close(now);
        }
        if self.planned.is_none() {
            self.planned = self.plan();
        }
        let Some(((due, length), (_, first))) = self.planned.zip(self.held.front_mut()) else {
            return Err(Time::MAX);
        };
        if due > now || self.fault.reset_on_data.is_some() && first.signal != SegmentKind::Reset {
            return Err(if due > now { due } else { Time::MAX });
        }
        let length = length.min(allowed.unwrap_or(u64::MAX).try_into().unwrap_or(usize::MAX));
        (self.planned, self.passed) = (None, self.passed + length as u64);
        self.idle_since = now;
        self.free_at = due + self.fault.slice_gap.unwrap_or_default();
        let mut part = first.split_off(length).unwrap_or_else(|| {
            self.ready_at = None;
            self.held.pop_front().expect("it is the first").1
        });
        if self.fault.slice.is_some() {
            part.data.iter_mut().for_each(Chunk::make_slice);
        }
        Ok(part)
    }

    /// `None` if there is nothing to send, or the rate is zero.
    fn plan(&mut self) -> Option<(Time, usize)> {
        let (fault, rng, (came, part)) = (&self.fault, &mut self.rng, self.held.front()?);
        let ready = *self.ready_at.get_or_insert_with(|| match part.signal {
            SegmentKind::Data => {
                let jitter = fault.connection_jitter.unwrap_or_default();
                let drawn = ns(rng.below(jitter.as_nanos().saturating_mul(2).saturating_add(1)));
                *came + (fault.connection_delay.unwrap_or_default() + drawn - jitter)
            }
            SegmentKind::Finish => {
                (*came).max(self.free_at) + fault.close_delay.unwrap_or_default()
            }
            SegmentKind::Open | SegmentKind::Reset => *came,
        });
        let ready = ready.max(self.free_at);
        let Some(chunk) = &part.data else { return Some((ready, 0)) };
        let slice = fault.slice.as_ref().map_or(u64::MAX, |slice| rng.sample(slice).as_bytes());
        let length = (chunk.len() as u64).min(slice.max(1));
        let Some(rate) = fault.connection_rate else { return Some((ready, length as usize)) };
        let in_period = rate.as_bits_per_sec() as f64 / 8.0 * RATE_PERIOD.as_secs_f64();
        let length = length.min((in_period as u64).max(1));
        (rate.as_bits_per_sec() > 0).then(|| (ready + bytes(length) / rate, length as usize))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Packet;
    use crate::settings::{FromValue, Value};

    #[test]
    fn data_starts_the_idle_timeout_anew() {
        let (mut shaper, timeout) =
            (Shaper::new(1), Value::map([("close_when_idle", "300ms".into())]));
        shaper.change(Fault::from_value(&timeout).unwrap(), ms(0));
        assert!(matches!(shaper.step(ms(0)), Step::Wait(time) if time == ms(300)));
        shaper.take(Part::of_input(SegmentKind::Data, Packet::new(bytes(9))), ms(299));
        assert!(matches!(shaper.step(ms(299)), Step::Send(part) if part.len() == 9));
        assert!(matches!(shaper.step(ms(598)), Step::Wait(time) if time == ms(599)));
        assert!(matches!(shaper.step(ms(599)), Step::Close));
    }

    #[test]
    fn a_close_that_a_fault_made_waits_only_for_the_present_delay() {
        let fault = |text: &str| Fault::from_value(&text.parse().unwrap()).unwrap();
        let mut shaper = Shaper::new(1);
        shaper.change(fault("{close_when_idle: 1ms, close_delay: 100s}"), ms(0));
        assert!(matches!(shaper.step(ms(1)), Step::Wait(time) if time == ms(100_001)));
        shaper.change(fault("{close_delay: 5ms}"), ms(2));
        assert!(matches!(shaper.step(ms(2)), Step::Wait(time) if time == ms(6)));
        shaper.change(Fault::default(), ms(3));
        assert!(matches!(shaper.step(ms(3)), Step::Close));
    }

    /// What a connection does under `fault`, if `length` bytes come at 10 ms: each step, after its time in milliseconds.
    fn steps(fault: &str, length: u64) -> String {
        let (mut shaper, mut now, mut steps) = (Shaper::new(1), ms(10), Vec::new());
        shaper.change(Fault::from_value(&fault.parse().unwrap()).unwrap(), ms(0));
        shaper.take(
            Part::of_input(SegmentKind::Data, Packet::from_bytes(vec![0; length as usize])),
            now,
        );
        loop {
            let (step, is_last) = match shaper.step(now) {
                Step::Wait(Time::MAX) => return steps.join(", "),
                Step::Wait(time) => {
                    now = time;
                    continue;
                }
                Step::Send(part) => (format!("{}B", part.len()), false),
                Step::Close => ("close".into(), true),
                Step::Reset => ("reset".into(), true),
            };
            steps.push(format!("{} {step}", now.as_nanos() / 1_000_000));
            if is_last {
                return steps.join(", ");
            }
        }
    }

    #[test]
    fn each_fault_acts_at_its_time() {
        for (fault, expected) in [
            ("{}", "10 500B"),
            ("{connection_delay: 30ms}", "40 500B"),
            ("{connection_rate: 10kB/s}", "30 200B, 50 200B, 60 100B"),
            ("{connection_rate: 0bit/s}", ""),
            ("{slice: 200B, slice_gap: 5ms}", "10 200B, 15 200B, 20 100B"),
            ("{swallow: true}", ""),
            ("{close_after: 120B}", "10 120B, 10 close"),
            ("{close_after: 120B, close_delay: 7ms}", "10 120B, 17 close"),
            ("{close_when_idle: 50ms}", "10 500B, 60 close"),
            ("{reset_after: 25ms}", "10 500B, 25 reset"),
            ("{reset_on_data: 25ms}", "35 reset"),
        ] {
            assert_eq!(steps(fault, 500), expected, "{fault}");
        }
    }
}
