//! Putting the files that a scenario names in the place of their names.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::source::Source;
use crate::engine::lock;
use crate::nodes::LinkTrace;
use crate::settings::{Content, Entry, Value, ValueError};

/// Each node that names a trace has a copy of it.
const MAX_TOTAL_BYTES: usize = 512 << 20;

/// The settings in `root` that name a link trace, each with its path of keys.
fn holders(root: &mut Value) -> impl Iterator<Item = (String, &mut Value)> {
    let mut found = Vec::new();
    for Entry { key, value, .. } in root.entries_mut() {
        match key.as_str() {
            "nodes" => {
                let named = value.entries_mut().iter_mut().filter(|node| names_file(&node.value));
                found.extend(named.map(|node| (format!("nodes.{}", node.key), &mut node.value)));
            }
            "timeline" | "steering" => gather_changes(key.clone(), value, &mut found),
            _ => {}
        }
    }
    found.into_iter()
}

/// Adds each `set` in `value` that names a file.
fn gather_changes<'a>(
    path: String,
    value: &'a mut Value,
    found: &mut Vec<(String, &'a mut Value)>,
) {
    if path.ends_with(".set") {
        return found.extend(names_file(value).then_some((path, value)));
    }
    match &mut value.content {
        Content::Map(entries) => {
            entries.iter_mut().for_each(|entry| {
                gather_changes(format!("{path}.{}", entry.key), &mut entry.value, found)
            });
        }
        Content::List(items) => {
            (0..)
                .zip(items)
                .for_each(|(index, item)| gather_changes(format!("{path}.{index}"), item, found));
        }
        Content::Text(_) => {}
    }
}

fn names_file(settings: &Value) -> bool {
    let is_restrict = settings.get("type").is_none_or(|kind| kind.is_word("restrict"));
    is_restrict
        && settings
            .get("trace")
            .is_some_and(|trace| trace.expect_text("").is_ok() && !trace.is_none())
}

/// Whether [`read_into`] has anything to do.
pub(super) fn are_named_in(root: &Value) -> bool {
    fn is_within(value: &Value) -> bool {
        match &value.content {
            Content::Map(entries) => {
                names_file(value) || entries.iter().any(|entry| is_within(&entry.value))
            }
            Content::List(items) => items.iter().any(is_within),
            Content::Text(_) => false,
        }
    }
    root.entries().iter().any(|section| is_within(&section.value))
}

/// A name that was written in the scenario's file is relative to `folder`, and any other, such as
/// a flag's, to the present directory.
fn path_of(trace: &Value, folder: &Path) -> Option<PathBuf> {
    let name = trace.as_text()?;
    Some(if trace.place.is_some() { folder.join(name) } else { name.into() })
}

pub(super) fn paths(root: &Value, folder: &Path) -> Vec<PathBuf> {
    let mut root = if are_named_in(root) { root.clone() } else { return Vec::new() };
    holders(&mut root).filter_map(|(_, holder)| path_of(holder.get("trace")?, folder)).collect()
}

/// The files read so far. Clones share them, so all builds of a scenario have the same model.
#[derive(Debug, Clone, Default)]
pub(super) struct Traces(Arc<Mutex<HashMap<PathBuf, Source>>>);

impl Traces {
    fn read(&self, path: PathBuf) -> Result<Source, String> {
        let mut known = lock(&self.0);
        if let Some(source) = known.get(&path) {
            return Ok(source.clone());
        }
        let source = Source::read(&path).map_err(|error| error.to_string())?;
        source
            .text()
            .parse::<LinkTrace>()
            .map_err(|error| format!("{}: {error}", path.display()))?;
        Ok(known.entry(path).or_insert(source).clone())
    }
}

pub(super) fn read_into(root: &mut Value, folder: &Path, traces: &Traces) -> Vec<ValueError> {
    let mut total = 0;
    let read = |(key, holder): (String, &mut Value)| {
        let trace = holder.get_mut("trace")?;
        let checked = traces.read(path_of(trace, folder)?).and_then(|source| {
            total += source.text().len();
            let excess =
                format!("the traces of all nodes come to more than {} MiB", MAX_TOTAL_BYTES >> 20);
            if total > MAX_TOTAL_BYTES { Err(excess) } else { Ok(source) }
        });
        let problem =
            checked.as_ref().err().map(|cause| trace.error(cause).within("trace").within(key));
        // A stand-in keeps one fault from being reported twice.
        trace.content =
            Value::map([("text", checked.as_ref().map_or("1", Source::text).into())]).content;
        problem
    };
    holders(root).filter_map(read).collect()
}
