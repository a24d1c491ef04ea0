//! The event loop: runs a model against a clock, and lets the outside in between events.

mod pace;
mod paced;
mod spin;
#[cfg(windows)]
mod timer_resolution;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::inbox::{Mail, Post};
use super::{Clock, Control, Inbox, Timing};
use crate::units::{Time, ns};
use pace::Pace;
use spin::Spin;

/// Events between two looks at the wall clock for progress reports.
const BATCH: usize = 1024;
const PROGRESS_PERIOD: Duration = Duration::from_millis(250);
/// Progress reports slow down before they take more than this share of a run.
const PROGRESS_SHARE: u32 = 50;
/// Sums saturate at `Time::MAX`, so an event there has overflowed the clock and must not run.
pub(crate) const LAST_TIME: Time = ns(u64::MAX - 1);

/// What the loop needs of the thing it runs.
pub(crate) trait Simulation {
    type Input;
    type Request;

    /// Called as each run begins, before the wall clock is first read.
    fn begin(&mut self);
    /// Called as each run ends, after the last of the mail.
    fn end(&mut self, _ending: &Ending) {}
    fn now(&self) -> Time;
    /// No later than the next event; `None` when there is none.
    fn next_time(&self) -> Option<Time>;
    /// No event before this time can be seen from outside, unless an input or a request comes first. Any
    /// answer up to `soon` will do.
    fn next_visible_time(&mut self, _soon: Time) -> Time {
        Time::ZERO
    }
    /// Runs the next event if its time is at most `limit`, unless halted. Returns whether it did.
    fn run_next(&mut self, limit: Time) -> bool;
    /// Runs up to `most` such events, and stops soon after there is `news`. Returns how many it ran.
    fn run_batch(&mut self, limit: Time, most: usize, news: &AtomicBool) -> usize {
        let runs =
            |&count: &usize| (count == 0 || !news.load(Ordering::Relaxed)) && self.run_next(limit);
        (0..most).take_while(runs).count()
    }
    /// Moves the clock on to `time`, before which no event is left.
    fn advance(&mut self, time: Time);
    /// Whether the model wants the run to end.
    fn is_halted(&self) -> bool;
    /// Whether inputs may still come when no event is left.
    fn is_live(&self) -> bool;
    fn admit(&mut self, input: Self::Input);
    /// No event is due now, or a batch of them has run.
    fn flush(&mut self);
    fn serve(&mut self, request: Self::Request);
    fn show_progress(&mut self);
    /// Whether an idle run must wake to show it.
    fn has_audience(&self) -> bool {
        true
    }
    fn timing(&mut self) -> &mut Timing;
}

pub(crate) enum Ending {
    /// The end time came, or nothing was left to do.
    Finished,
    Stopped,
    FellBehind(Time),
    ClockOverflow,
}

/// Runs `model` through time `until`, or until nothing is left to do.
pub(crate) fn drive<M: Simulation>(
    model: &mut M,
    inbox: &Inbox<M::Input, M::Request>,
    clock: Clock,
    until: Option<Time>,
) -> Ending {
    model.timing().begin_run();
    let mut driver = Driver::begin(model, inbox, clock, until);
    let ending = driver.run();
    // What was accepted during the run is accounted for in it. Model time moves no further.
    driver.is_over = true;
    driver.deliver_taken();
    driver.deliver_all();
    model.end(&ending);
    model.flush();
    inbox.clear_stop();
    model.timing().end_run();
    model.show_progress();
    ending
}

/// Takes the mail and runs one event. Returns why a run would end instead, if it would.
pub(crate) fn drive_one<M: Simulation>(
    model: &mut M,
    inbox: &Inbox<M::Input, M::Request>,
) -> Option<Ending> {
    let driver = Driver::begin(model, inbox, Clock::fast(), None);
    let ran = !driver.must_stop() && driver.model.run_next(LAST_TIME);
    if driver.must_stop() {
        inbox.clear_stop();
        Some(Ending::Stopped)
    } else if ran {
        None
    } else if driver.model.next_time().is_some() {
        Some(Ending::ClockOverflow)
    } else {
        Some(Ending::Finished)
    }
}

struct Driver<'a, M: Simulation> {
    model: &'a mut M,
    inbox: &'a Inbox<M::Input, M::Request>,
    clock: Clock,
    until: Option<Time>,
    limit: Time,
    paused: bool,
    is_over: bool,
    /// Present while the run follows the wall clock.
    pace: Option<Pace>,
    /// How many turns of the paced loop in a row have been quick.
    quick_turns: u64,
    spin: Spin,
    /// Held while the run follows the wall clock.
    #[cfg(windows)]
    fine_timer: Option<timer_resolution::FineTimer>,
    /// Events before this time cannot be seen from outside, and are in time until it is due.
    unseen_until: Time,
    mail: Mail<M::Input, M::Request>,
    next_progress: Instant,
}

/// How far one batch of events got.
enum Batch {
    /// More events may be due.
    Busy,
    /// Every event through this time has run.
    Reached(Time),
    FellBehind(Time),
}

impl<'a, M: Simulation> Driver<'a, M> {
    /// What was posted before the run began comes before its first event.
    fn begin(
        model: &'a mut M,
        inbox: &'a Inbox<M::Input, M::Request>,
        clock: Clock,
        until: Option<Time>,
    ) -> Self {
        model.begin();
        let mut driver = Self {
            model,
            inbox,
            clock,
            until,
            limit: until.unwrap_or(LAST_TIME).min(LAST_TIME),
            paused: clock.starts_paused,
            is_over: false,
            pace: None,
            quick_turns: 0,
            spin: Spin::new(clock.spin),
            #[cfg(windows)]
            fine_timer: None,
            unseen_until: Time::ZERO,
            mail: Mail::new(),
            next_progress: Instant::now() + PROGRESS_PERIOD,
        };
        driver.restart_pace();
        driver.deliver_all();
        driver.restart_pace();
        driver
    }

    fn run(&mut self) -> Ending {
        let mut woke = None;
        while !self.must_stop() {
            let batch = match self.pace {
                Some(pace) => self.run_paced(pace, woke.take()),
                None => self.run_unpaced(),
            };
            self.model.flush();
            let reached = match batch {
                Batch::FellBehind(late) => return Ending::FellBehind(late),
                Batch::Reached(time) if !self.model.is_halted() => Some(time),
                _ => None,
            };
            if let Some(ending) = reached.and_then(|time| self.ending(time)) {
                return ending;
            } else if Instant::now() >= self.next_progress {
                if let Some(time) = reached {
                    self.follow_wall_clock(time);
                }
                self.show_progress();
            } else if reached.is_some() {
                woke = self.wait();
            }
        }
        if let Some(pace) = self.pace.filter(|_| !self.model.is_halted()) {
            let next = self.model.next_time().unwrap_or(Time::MAX);
            self.follow_wall_clock(
                pace.model_at(pace.wall_at(Instant::now())).min(next).min(self.limit),
            );
        }
        Ending::Stopped
    }

    fn must_stop(&self) -> bool {
        self.model.is_halted() || self.inbox.must_stop()
    }

    fn run_unpaced(&mut self) -> Batch {
        if self.inbox.has_news() || !self.mail.is_empty() {
            self.deliver_all();
            // A resume may have brought the wall clock back.
            if self.pace.is_some() || self.must_stop() {
                return Batch::Busy;
            }
        }
        if self.paused {
            return Batch::Reached(self.model.now());
        }
        let count = self.model.run_batch(self.limit, BATCH, self.inbox.news());
        if count == BATCH || count > 0 && self.inbox.has_news() {
            Batch::Busy
        } else {
            Batch::Reached(self.limit)
        }
    }

    /// Why the run is over, if it is, now that every event through `reached` has run.
    fn ending(&mut self, reached: Time) -> Option<Ending> {
        let next = self.model.next_time();
        let has_work = next.is_some_and(|next| next <= self.limit);
        let is_open_ended = self.until == Some(Time::MAX) || self.model.is_live();
        if self.paused && (has_work || is_open_ended || self.clock.is_paced()) {
            return None;
        }
        if self.pace.is_none() || reached < self.limit {
            let waits = self.pace.is_some() && (is_open_ended || self.until.is_some());
            if waits || has_work || self.inbox.has_news() {
                return None;
            }
        }
        match self.until.filter(|&until| until < Time::MAX) {
            Some(until) => self.model.advance(until),
            None if next.is_some() => return Some(Ending::ClockOverflow),
            None => {}
        }
        Some(Ending::Finished)
    }

    #[inline]
    fn collect_mail(&mut self) {
        if self.inbox.has_news() && self.mail.is_empty() {
            self.inbox.take_mail(&mut self.mail);
        }
    }

    /// Delivers one lot of mail at the present model time, so a flood cannot starve the events.
    fn deliver_all(&mut self) {
        self.collect_mail();
        self.deliver_taken();
    }

    fn deliver_taken(&mut self) {
        while let Some((_, post)) = self.mail.pop_front() {
            self.deliver(post);
        }
    }

    fn deliver(&mut self, post: Post<M::Input, M::Request>) {
        self.unseen_until = Time::ZERO;
        let control = match post {
            Post::Input(input) => return self.model.admit(input),
            Post::Control(control) => control,
        };
        self.inbox.count_obeyed();
        match control {
            Control::Pause => self.set_paused(true),
            Control::Resume => self.set_paused(false),
            Control::Speed(speed) => {
                self.clock.speed = speed;
                self.restart_pace();
            }
            Control::Serve(request) => self.model.serve(request),
            Control::Step(events, request) => {
                self.set_paused(true);
                for _ in 0..events {
                    if self.is_over || self.inbox.must_stop() || !self.model.run_next(self.limit) {
                        break;
                    }
                }
                self.model.serve(request);
            }
        }
    }

    fn set_paused(&mut self, paused: bool) {
        if self.paused != paused {
            self.paused = paused;
            self.restart_pace();
        }
    }

    /// Ties the model's present to the wall clock's, so a pause leaves nothing to catch up.
    fn restart_pace(&mut self) {
        self.inbox.note_lag(Time::ZERO);
        self.model.timing().set_pace(self.clock.speed, self.paused);
        let speed = self.clock.speed.filter(|_| !self.paused);
        #[cfg(windows)]
        {
            self.fine_timer = speed.map(|_| timer_resolution::FineTimer::begin());
        }
        self.pace = speed.map(|speed| Pace::starting_now(self.model.now(), speed));
    }

    fn show_progress(&mut self) {
        let start = Instant::now();
        self.model.show_progress();
        self.next_progress = start + PROGRESS_PERIOD.max(start.elapsed() * PROGRESS_SHARE);
    }
}
