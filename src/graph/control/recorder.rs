//! Keeping all that comes from outside, and playing it again.

use std::io;

use crate::engine::Simulation;
use crate::graph::{Command, Network, NodeId, Packet, Report, RunError};
use crate::units::Time;

/// A point in a run: after every event up to this time, or with `None` before the first event.
pub(crate) type Moment = Option<Time>;

/// What a recording holds at one moment.
pub(crate) enum Input {
    Packet(NodeId, Packet),
    /// What issued it, and the command.
    Command(String, Command),
    /// The run has got this far.
    Progress,
    /// A run has ended, with this digest.
    End(u64),
}

/// Where a recording goes. An error ends the run, so that it never has a silent gap.
pub(crate) trait Recorder: Send {
    fn add(&mut self, moment: Moment, entry: &Input, network: &Network) -> io::Result<()>;
}

impl Network {
    pub(crate) fn set_recorder(&mut self, recorder: Box<dyn Recorder>) {
        self.recorder = Some(recorder.into());
    }

    fn moment(&self) -> Moment {
        Some(self.now()).filter(|&now| now > Time::ZERO || self.events() > 0)
    }

    /// Runs the events that are left of the present instant. All that comes from outside follows those,
    /// so its time alone gives its place.
    #[inline]
    pub(crate) fn finish_instant(&mut self) {
        if let Some(now) = self.moment() {
            while self.run_next(now) {}
        }
    }

    #[inline]
    pub(crate) fn log(&mut self, entry: impl FnOnce(&Self) -> Input) {
        let Some(recorder) = &self.recorder else { return };
        let added = recorder.borrow_mut().add(self.moment(), &entry(self), self);
        if let Err(error) = added {
            let (output, cause) = ("the recording".to_owned(), error.to_string());
            self.core.fail(RunError::Output { time: self.now(), output, cause });
            self.recorder = None;
        }
    }

    /// Plays `entries` at full speed, and ends with them or at `until`. If `is_exact`, they were
    /// recorded from this network on this model, so their digests must match.
    pub(crate) fn replay(
        &mut self,
        entries: impl Iterator<Item = (Moment, Input)>,
        is_exact: bool,
        has_duration: bool,
        until: Option<Time>,
    ) -> Result<Report, RunError> {
        self.run_has_end = has_duration || self.has_live_node();
        let shared = self.shared.clone();
        self.running(|network| {
            network.timing.begin_run();
            network.begin();
            let entries = entries.take_while(|&(moment, _)| until.is_none() || moment <= until);
            let mut begins_run = false;
            for (moment, entry) in entries.chain(until.map(|_| (until, Input::Progress))) {
                if std::mem::replace(&mut begins_run, matches!(entry, Input::End(_))) {
                    (network.core.halted, network.commands.stopped_by) = (false, None);
                }
                while moment.is_some_and(|time| !shared.inbox.must_stop() && network.run_next(time))
                {
                }
                // A run that stops itself still takes what waits, at its last instant.
                let is_stopped = network.core.halted && moment > Some(network.now());
                if shared.inbox.must_stop() || is_stopped || network.core.failure.is_some() {
                    break;
                }
                network.advance(moment.unwrap_or_default());
                network.play(entry, is_exact);
            }
            network.timing.end_run();
            network.show_progress();
        })?;
        Ok(self.report())
    }

    fn play(&mut self, entry: Input, is_exact: bool) {
        match entry {
            Input::Packet(node, packet) => self.take_input(node, packet),
            Input::Command(by, command) => {
                self.serve(Box::new(move |network| _ = network.apply_from_outside(&by, command)))
            }
            Input::End(digest) if is_exact && digest != self.core.ledger.digest => self.warn(
                "the replay differs from the run that was recorded, perhaps by a script that does not repeat itself",
            ),
            Input::End(_) | Input::Progress => {}
        }
    }
}
