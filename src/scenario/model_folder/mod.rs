//! A folder of mrnes and pces files, as a scenario.
//!
//! The files are checked here, where their lines are known, and are then put into the scenario's own
//! keys, so that everything that works on a scenario works on a folder.

mod application;
mod cfg;
mod dev_exec;
mod exp;
mod experiments;
mod file;
mod folder;
mod func_exec;
mod messages;
mod network;
mod topo;

use super::load::UNTIL_MESSAGES_END;
use super::source::Source;
use super::{Scenario, ScenarioError};
use crate::settings::{Value, ValueError};
pub use experiments::Experiment;
use file::File;
pub use folder::ModelFolder;

/// What `arrivals.yaml` and [`Scenario::set_arrivals`] can set.
const ARRIVAL_KEYS: [&str; 6] = ["arrivals", "rate", "count", "start", "stop", "carry"];

fn translate(folder: &ModelFolder) -> Result<Scenario, ScenarioError> {
    let has_application = ["cp", "cpInit", "map"].iter().any(|stem| folder.has(stem));
    let files = folder.read(has_application)?;
    let [topo_file, exp_file, dev_file, messages_file, cp, init, map, func_file, arrivals] = &files;
    let (topo, rules, tables) =
        (topo::read(topo_file), exp::read(exp_file), dev_exec::read(dev_file));
    let files = files.each_ref();
    // What could not be read would be missed by all that refers to it.
    File::check(&files)?;

    let mut network = network::describe(&topo, &rules, &tables.timings);
    rules.warn_of_unused();
    let traffic = messages::read(messages_file, &topo);
    let in_network = File::check(&files).err();
    if has_application {
        application::describe(cp, init, map, &topo, &mut network);
    }

    let name = folder.path().display().to_string();
    let is_idle = traffic.is_empty() && !network.has_flows && !has_application;
    let mut root = Value::sparse_map([
        ("profile", Some("mrnes".into())),
        ("duration", (!traffic.is_empty() && !has_application).then(|| UNTIL_MESSAGES_END.into())),
        (
            "timings",
            Some(Value::list(func_exec::read(func_file).into_iter().chain(tables.described))),
        ),
        ("nodes", Some(Value::map(network.nodes))),
        ("chains", Some(Value::list(network.chains))),
        ("traffic", Some(Value::list(traffic))),
        ("trace", Some(Value::list(network.traced))),
    ]);
    for (start, keys) in arrivals.root().value().iter() {
        arrivals
            .root()
            .note(set_arrivals(&mut root, start, keys).map_err(|error| error.within(start)));
    }
    let mut warnings: Vec<_> = files.iter().flat_map(|file| file.warnings()).collect();
    warnings.extend(
        is_idle.then(|| format!("{name}: nothing is sent, since no messages.yaml lists any")),
    );
    let source = Source::new(&name, "");
    let scenario = Scenario { source, warnings, is_converted: true, ..root.into() };

    let in_application = File::check(&files).err();
    // Stand-ins let a sound network's functions be followed too, so that all faults show at once.
    let further =
        (in_network.is_none() && in_application.is_some()).then(|| scenario.check().err());
    let problems = [in_network, in_application, further.flatten()]
        .into_iter()
        .flatten()
        .flat_map(|error| error.0);
    Some(ScenarioError(problems.collect()))
        .filter(|error| !error.0.is_empty())
        .map_or(Ok(scenario), Err)
}

/// Sets `keys` on the start function of this name, or for `*`, on all.
pub(super) fn set_arrivals(root: &mut Value, start: &str, keys: &Value) -> Result<(), ValueError> {
    keys.fields(&ARRIVAL_KEYS)?;
    let nodes = root.get_mut("nodes").map_or(&mut [][..], Value::entries_mut).iter_mut();
    let is_start = |node: &Value| node.get("class").is_some_and(|class| class.is_word("start"));
    let mut chosen = nodes
        .filter(|node| is_start(&node.value) && (start == "*" || node.key == start))
        .peekable();
    if chosen.peek().is_none() {
        return Err(keys.error(match start {
            "*" => "the model has no start function",
            _ => "there is no such start function; name one as `pattern/label`, or all as `*`",
        }));
    }
    // Their places are in another file.
    let keys = keys.clone().placed(None);
    chosen.for_each(|node| {
        keys.iter().for_each(|(key, value)| node.value.insert(key, value.clone()))
    });
    Ok(())
}
