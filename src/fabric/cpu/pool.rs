//! One processor's cores, and the jobs that wait for them.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;

use super::Processor;
use super::background::Background;
use crate::engine::EventId;
use crate::fabric::timer::DeviceTimer;
use crate::graph::{Context, Setup};
use crate::units::Time;

pub(in crate::fabric) struct Pool {
    /// `None` for the host's own processor.
    pub(super) name: Option<String>,
    pub(super) model: Option<String>,
    cores: u32,
    running: u32,
    /// By priority: each job's key, and when it began to wait.
    waiting: BTreeMap<u32, VecDeque<(Time, usize)>>,
    waiting_count: usize,
    background: Background,
    wake: Option<EventId>,
}

impl Pool {
    pub fn new(name: Option<&str>, processor: &Processor, setup: &mut Setup) -> Self {
        let checked = processor.check();
        let cores = if checked.is_ok() { processor.cores } else { 1 };
        setup.check("cores", checked);
        let stream = setup.stream(&format!("background/{}", name.unwrap_or_default()));
        Self {
            name: name.map(str::to_owned),
            model: processor.model.clone(),
            cores,
            running: 0,
            waiting: BTreeMap::new(),
            waiting_count: 0,
            background: Background::new(processor.load, cores, stream),
            wake: None,
        }
    }

    /// With fewer cores than are busy, the jobs on them still finish their turns.
    pub fn change(&mut self, processor: &Processor, now: Time) {
        self.catch_up(now);
        (self.cores, self.model) = (processor.cores, processor.model.clone());
        self.background.change(processor.load, now);
    }

    /// Must come before each change to the cores that jobs leave free.
    fn catch_up(&mut self, now: Time) {
        self.background.catch_up(now, self.cores.saturating_sub(self.running) as usize);
    }

    pub(super) fn enqueue(&mut self, job: usize, priority: u32, now: Time) {
        self.waiting.entry(priority).or_default().push_back((now, job));
        self.waiting_count += 1;
    }

    pub(super) fn release(&mut self, now: Time) {
        self.catch_up(now);
        self.running -= 1;
    }

    /// The job that gets a core now, if one waits and one is free.
    pub(super) fn start_next(&mut self, is_strict: bool, now: Time) -> Option<usize> {
        self.catch_up(now);
        if self.running as usize + self.background.busy() >= self.cores as usize {
            return None;
        }
        // The least 1 / (√wait × priority) is the greatest wait × priority².
        let urgency = |priority: u32, since: Time| match is_strict {
            true => 0,
            false => u128::from((now - since).as_nanos()) * u128::from(priority).pow(2),
        };
        let heads =
            self.waiting.iter().filter_map(|(&priority, line)| Some((priority, line.front()?.0)));
        let (_, priority) =
            heads.map(|(priority, since)| (urgency(priority, since), priority)).max()?;
        let (_, job) = self.waiting.get_mut(&priority)?.pop_front()?;
        // A few empty lines are kept for their memory, but every choice looks at them all.
        if self.waiting.len() > 8 {
            self.waiting.retain(|_, line| !line.is_empty());
        }
        (self.running, self.waiting_count) = (self.running + 1, self.waiting_count - 1);
        Some(job)
    }

    /// Sets a timer for when a background task next ends, if a job waits for that.
    pub(super) fn wake_for_free_core(&mut self, timer: DeviceTimer, ctx: &mut Context) {
        if let Some(earlier) = self.wake.take() {
            ctx.cancel(earlier);
        }
        let end = self.background.next_end().filter(|_| self.waiting_count > 0);
        self.wake = end.map(|end| ctx.set_own_timer(end - ctx.now(), timer));
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { cores, running, waiting_count, .. }, busy) = (self, self.background.busy());
        write!(f, "{running} running, {busy} in background, of {cores}; {waiting_count} waiting")
    }
}
