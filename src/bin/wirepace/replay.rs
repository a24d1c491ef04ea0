//! `wirepace replay`: a recording, at full speed.

use std::path::Path;

use wirepace::{Recording, ReplayError};

use crate::failure::Failure;
use crate::flags::Overrides;
use crate::outputs::{Outputs, check_apart};
use crate::run::{self, Plain};
use crate::signals;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum HeldScript {
    /// Trust it, and run it again
    Run,
    /// Replay without it
    Drop,
}

pub fn run(
    path: &Path,
    script: Option<HeldScript>,
    overrides: &Overrides,
    outputs: &Outputs,
) -> Result<(), Failure> {
    check_apart(outputs.paths(), [path])?;
    let mut recording = Recording::open(path)?;
    overrides.set.iter().try_for_each(|(key, value)| recording.set(key, value))?;
    overrides.warn_if_replaced([]);
    if script.is_some() && !recording.has_script() {
        crate::console::warn("--script has no effect, since the recording holds none");
    }
    match script {
        Some(HeldScript::Run) => recording.trust_script(),
        Some(HeldScript::Drop) => recording.drop_script(),
        None => {}
    }
    let mut network = recording.build()?;
    let usual_capture = ["client", "inside"].into_iter().find(|&node| network.find(node).is_some());
    let page = outputs.attach(&mut network, &Plain { usual_capture })?;
    signals::stop_on_signal(network.handle())?;

    let outcome = recording.replay(&mut network);
    network.warnings().iter().for_each(crate::warn);
    let so_far = network.report();
    crate::outputs::print(&run::render(&so_far, outputs.json, false)?)?;
    page.write(&so_far)?;
    signals::warn_if_interrupted(so_far.time());
    let report = outcome.map_err(|error| match error {
        ReplayError::Run(error) => error.into(),
        damaged => Failure::bad_input(damaged),
    })?;
    Failure::if_stopped(&report)
}
