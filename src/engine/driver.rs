//! The event loop: runs a model against a clock, and lets the outside in between events.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::pace::Pace;
use super::{Clock, Control, Inbox, Timing, WhenBehind};
use crate::units::{Time, ns, us};

/// Events between two looks at the wall clock for progress reports.
const BATCH: usize = 1024;
const PROGRESS_PERIOD: Duration = Duration::from_millis(250);
/// Progress reports slow down before they take more than this share of a run.
const PROGRESS_SHARE: u32 = 50;
const QUICK_TURN: Time = us(100);
const QUICK_TURNS_NEEDED: u64 = 2048;
const MAX_FOLLOWERS: u64 = 15;
/// Sums saturate at `Time::MAX`, so an event there has overflowed the clock and must not run.
pub(crate) const LAST_TIME: Time = ns(u64::MAX - 1);

/// What the loop needs of the thing it runs.
pub(crate) trait Model {
    type Input;
    type Request;

    /// Called as each run begins, before the wall clock is first read.
    fn begin(&mut self);
    fn now(&self) -> Time;
    /// No later than the next event; `None` when there is none.
    fn next_time(&self) -> Option<Time>;
    /// Runs the next event if its time is at most `limit`, unless halted. Returns whether it did.
    fn run_next(&mut self, limit: Time) -> bool;
    /// Moves the clock on to `time`, before which no event is left.
    fn advance(&mut self, time: Time);
    /// Whether the model wants the run to end.
    fn is_halted(&self) -> bool;
    /// Whether inputs may still come when no event is left.
    fn is_live(&self) -> bool;
    fn admit(&mut self, input: Self::Input);
    fn serve(&mut self, request: Self::Request);
    fn show_progress(&mut self);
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
pub(crate) fn drive<M: Model>(
    model: &mut M,
    inbox: &Inbox<M::Input, M::Request>,
    clock: Clock,
    until: Option<Time>,
) -> Ending {
    model.timing().begin_run(clock.is_paced());
    model.begin();
    let mut driver = Driver {
        model,
        inbox,
        clock,
        until,
        limit: until.unwrap_or(LAST_TIME).min(LAST_TIME),
        paused: clock.starts_paused,
        pace: None,
        quick_turns: 0,
        inputs: VecDeque::new(),
        next_progress: Instant::now() + PROGRESS_PERIOD,
    };
    driver.restart_pace();
    let ending = driver.run();
    driver.obey_waiting_controls();
    inbox.return_inputs(driver.inputs);
    model.timing().end_run();
    model.show_progress();
    ending
}

struct Driver<'a, M: Model> {
    model: &'a mut M,
    inbox: &'a Inbox<M::Input, M::Request>,
    clock: Clock,
    until: Option<Time>,
    limit: Time,
    paused: bool,
    /// Present while the run follows the wall clock.
    pace: Option<Pace>,
    /// How many turns of the paced loop in a row have been quick.
    quick_turns: u64,
    inputs: VecDeque<(Instant, M::Input)>,
    next_progress: Instant,
}

/// How far one batch of events got.
enum Batch {
    /// More events are due.
    Busy,
    /// Every event through this time has run.
    Reached(Time),
    FellBehind(Time),
}

impl<M: Model> Driver<'_, M> {
    fn run(&mut self) -> Ending {
        // What was asked before the run began comes before its first event.
        if self.obey_waiting_controls() {
            return Ending::Stopped;
        }
        loop {
            let batch = if self.pace.is_some() { self.run_paced() } else { self.run_unpaced() };
            if self.model.is_halted() {
                return Ending::Stopped;
            }
            let reached = match batch {
                Batch::Busy => None,
                Batch::Reached(time) => Some(time),
                Batch::FellBehind(late) => return Ending::FellBehind(late),
            };
            if let Some(ending) = reached.and_then(|time| self.ending(time)) {
                return ending;
            } else if Instant::now() >= self.next_progress {
                self.follow_wall_clock(reached);
                self.show_progress();
            } else if self.inbox.has_controls() {
                self.follow_wall_clock(reached);
                if self.obey_control() {
                    return Ending::Stopped;
                }
            } else if reached.is_some() {
                self.wait();
            }
        }
    }

    fn run_unpaced(&mut self) -> Batch {
        self.collect_inputs();
        while !self.model.is_halted()
            && let Some((_, input)) = self.inputs.pop_front()
        {
            self.model.admit(input);
        }
        if self.paused {
            return Batch::Reached(self.model.now());
        }
        for _ in 0..BATCH {
            if !self.model.run_next(self.limit) {
                return Batch::Reached(self.limit);
            }
            if self.inbox.has_controls() {
                break;
            }
        }
        Batch::Busy
    }

    fn run_paced(&mut self) -> Batch {
        let mut wall = self.look_outside();
        for _ in 0..BATCH {
            let Some(pace) = self.pace.filter(|_| !self.model.is_halted()) else { break };
            let reached = pace.model_at(wall).min(self.limit);
            // An input follows every event up to its stamp, however the threads were scheduled.
            let stamp = self.inputs.front().map(|&(came, _)| pace.model_at(pace.wall_at(came)));
            let stamp = stamp.filter(|&stamp| stamp <= reached).map(|t| t.max(self.model.now()));
            let due = stamp.unwrap_or(reached);
            if !self.model.run_next(due) {
                let Some((_, input)) = stamp.and_then(|_| self.inputs.pop_front()) else {
                    return Batch::Reached(reached);
                };
                self.model.advance(due);
                self.model.admit(input);
            }

            let first_due = pace.due(self.model.now());
            let followers = self.run_followers(due);
            let began = std::mem::replace(&mut wall, self.look_outside());
            self.quick_turns = if wall - began < QUICK_TURN { self.quick_turns + 1 } else { 0 };
            let late = if followers == 0 { began } else { wall } - first_due;
            self.model.timing().record(late, 1 + followers, self.clock.tolerance);
            if late > self.clock.tolerance {
                match self.clock.when_behind {
                    WhenBehind::CatchUp => {}
                    WhenBehind::Fail => return Batch::FellBehind(late),
                    WhenBehind::Slip => {
                        self.pace = Some(pace.slipped(late));
                        self.model.timing().slipped += late;
                        wall = self.look_outside();
                    }
                }
                if self.inbox.has_controls() {
                    break;
                }
            }
        }
        Batch::Busy
    }

    /// Reading the clock costs as much as an event. So while events have long been quick, those
    /// that are due run as a group, and each is charged the most that any can have been late.
    #[inline]
    fn run_followers(&mut self, due: Time) -> u64 {
        let most = if self.quick_turns >= QUICK_TURNS_NEEDED { MAX_FOLLOWERS } else { 0 };
        (0..most).take_while(|_| self.model.run_next(due)).count() as u64
    }

    /// Collects inputs, and then reads the wall clock, so that none of them is from the future.
    #[inline]
    fn look_outside(&mut self) -> Time {
        self.collect_inputs();
        self.pace.map_or(Time::ZERO, |pace| pace.wall_at(Instant::now()))
    }

    #[inline]
    fn collect_inputs(&mut self) {
        if self.inbox.has_inputs() && self.inputs.is_empty() {
            self.inbox.take_inputs(&mut self.inputs);
        }
    }

    /// Why the run is over, if it is, now that every event through `reached` has run.
    fn ending(&mut self, reached: Time) -> Option<Ending> {
        let next = self.model.next_time();
        let paused_with_work = self.paused && next.is_some_and(|next| next <= self.limit);
        if paused_with_work || (self.paused && self.clock.is_paced()) {
            return None;
        }
        let has_end = self.until.is_some_and(|until| until < Time::MAX);
        if has_end {
            let over = self.pace.is_none() || reached >= self.limit;
            return over.then(|| {
                self.model.advance(self.limit);
                Ending::Finished
            });
        }
        let waits_for_input = self.pace.is_some() && (self.model.is_live() || self.until.is_some());
        match next {
            _ if waits_for_input && reached < self.limit => None,
            Some(Time::MAX) => Some(Ending::ClockOverflow),
            None if self.inputs.is_empty() && !self.inbox.has_inputs() => Some(Ending::Finished),
            _ => None,
        }
    }

    /// Brings an idle paced model's clock up to date before anyone looks at it.
    fn follow_wall_clock(&mut self, reached: Option<Time>) {
        if let (Some(_), Some(time)) = (&self.pace, reached) {
            self.model.advance(time);
        }
    }

    /// Obeys one control, so that a flood of them cannot starve the events.
    /// Returns whether the run must stop.
    fn obey_control(&mut self) -> bool {
        match self.inbox.take_control() {
            Some(Control::Pause) => self.set_paused(true),
            Some(Control::Resume) => self.set_paused(false),
            Some(Control::Step(events, request)) => {
                self.set_paused(true);
                for _ in 0..events {
                    if self.inbox.must_stop() || !self.model.run_next(self.limit) {
                        break;
                    }
                }
                self.model.serve(request);
            }
            Some(Control::Serve(request)) => self.model.serve(request),
            None => {}
        }
        self.inbox.take_stop()
    }

    fn obey_waiting_controls(&mut self) -> bool {
        let mut stop = self.inbox.take_stop();
        for _ in 0..self.inbox.waiting_controls() {
            stop |= self.obey_control();
        }
        stop
    }

    fn set_paused(&mut self, paused: bool) {
        if self.paused != paused {
            self.paused = paused;
            self.restart_pace();
        }
    }

    /// Ties the model's present to the wall clock's, so a pause leaves nothing to catch up.
    fn restart_pace(&mut self) {
        let speed = self.clock.speed.filter(|_| !self.paused);
        self.pace = speed.map(|speed| Pace::starting_now(self.model.now(), speed));
    }

    fn show_progress(&mut self) {
        let start = Instant::now();
        self.model.show_progress();
        self.next_progress = start + PROGRESS_PERIOD.max(start.elapsed() * PROGRESS_SHARE);
    }

    fn wait(&self) {
        let next = self.model.next_time().map_or(self.limit, |next| next.min(self.limit));
        // Waking for progress just before an event would make that event late, so progress waits.
        let latest = self.next_progress + PROGRESS_PERIOD / 10;
        match self.pace.and_then(|pace| pace.deadline(next)) {
            Some(deadline) if Time::from(deadline - latest) <= self.clock.spin => {
                if let Some(wake) = deadline.checked_sub(self.clock.spin.into()) {
                    self.inbox.sleep(wake);
                }
                self.inbox.spin(deadline.min(latest));
            }
            _ => self.inbox.sleep(self.next_progress),
        }
    }
}
