//! A folder of mrnes model files, as a scenario.
//!
//! The files are checked here, where their lines are known, and are then put into the scenario's own
//! keys, so that everything that works on a scenario works on a folder.

mod dev_exec;
mod exp;
mod file;
mod messages;
mod network;
mod topo;

use std::path::Path;

use super::ScenarioError;
use super::load::UNTIL_MESSAGES_END;
use crate::units::Value;
use file::{File, Folder};

/// The keys of a scenario, and warnings.
pub(super) fn translate(path: &Path) -> Result<(Value, Vec<String>), ScenarioError> {
    let folder = Folder::open(path)?;
    let [topo_file, exp_file, dev_file, messages_file] =
        folder.read([("topo", true), ("exp", false), ("devExec", false), ("messages", false)])?;
    let topo = topo::read(&topo_file);
    let rules = exp::read(&exp_file);
    let tables = dev_exec::read(&dev_file);
    let files = [&topo_file, &exp_file, &dev_file, &messages_file];
    // What could not be read would be missed by all that refers to it.
    File::check(&files)?;

    let network = network::describe(&topo, &rules, &tables.timings);
    rules.warn_of_unused();
    let traffic = messages::read(&messages_file, &topo);
    File::check(&files)?;

    let mut warnings: Vec<_> = files.iter().flat_map(|file| file.warnings()).collect();
    if traffic.is_empty() && !network.has_flows {
        warnings
            .push(format!("{}: nothing is sent, since no messages.yaml lists any", path.display()));
    }
    let root = Value::sparse_map([
        ("profile", Some("mrnes".into())),
        ("duration", (!traffic.is_empty()).then(|| UNTIL_MESSAGES_END.into())),
        ("timings", Some(Value::list(tables.described))),
        ("nodes", Some(Value::map(network.nodes))),
        ("chains", Some(Value::list(network.chains))),
        ("traffic", Some(Value::list(traffic))),
        ("trace", Some(Value::list(network.traced))),
    ]);
    Ok((root, warnings))
}
