//! Putting the files that a scenario names in the place of their names: link traces, CDFs and topologies.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::source::Source;
use crate::engine::lock;
use crate::nodes::LinkTrace;
use crate::nodes::link::Direction;
use crate::settings::{Content, Entry, Value, ValueError};

/// Each setting that names a file has a copy of it.
const MAX_TOTAL_BYTES: usize = 512 << 20;
/// Elsewhere `empirical` may be a name of the user's.
const DISTRIBUTION_KEYS: [&str; 12] = [
    "latency", "send", "reply", "think", "start", "interval", "size", "on_time", "off_time",
    "service", "delay", "slice",
];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Trace,
    Cdf,
    Topology,
}

/// A setting that names a file, with its path of keys.
type Naming<'a> = (String, Kind, &'a mut Value);

/// What the last of `path` names, if `value` under it is a file's name.
fn kind_named(path: &[&str], parent: &Value, value: &Value) -> Option<Kind> {
    let is_name = |name: &Value| name.expect_text("").is_ok() && !name.is_none();
    match path {
        ["nodes" | "links", _, word]
        | ["layouts", "", "links" | "trunks", word]
        | ["timeline" | "steering", .., "set", word]
            if Direction::of_word(word).1 == "trace" =>
        {
            let is_built_in = parent
                .get("type")
                .is_none_or(|kind| kind.is_word("restrict") || kind.is_word("interface"));
            (is_built_in && is_name(value)).then_some(Kind::Trace)
        }
        ["layouts", "", "file"] => (value.get("text").is_none()
            && is_name(value.get("file").unwrap_or(value)))
        .then_some(Kind::Topology),
        // A channel's delays are a list.
        [first, .., key, last] | [first, .., key, "", last]
            if last.eq_ignore_ascii_case("empirical")
                && DISTRIBUTION_KEYS.contains(&Direction::of_word(key).1)
                && !first.starts_with("x-") =>
        {
            (value.get("text").is_none() && is_name(value.get("file").unwrap_or(value)))
                .then_some(Kind::Cdf)
        }
        _ => None,
    }
}

/// The location of each setting that names a file, as positions in maps and lists. In `path`, an item of a list is empty.
fn find<'a>(
    value: &'a Value,
    path: &mut Vec<&'a str>,
    location: &mut Vec<usize>,
    found: &mut Vec<(Vec<usize>, Kind)>,
) {
    let items = if let Content::List(items) = &value.content { &items[..] } else { &[] };
    for (position, (key, child)) in
        value.iter().chain(items.iter().map(|item| ("", item))).enumerate()
    {
        // Most of a large file is text under other keys.
        if child.as_text().is_some()
            && !["trace", "file", "empirical"]
                .iter()
                .any(|last| Direction::of_word(key).1.eq_ignore_ascii_case(last))
        {
            continue;
        }
        path.push(key);
        location.push(position);
        match kind_named(path, value, child) {
            Some(kind) => found.push((location.clone(), kind)),
            None => find(child, path, location, found),
        }
        path.pop();
        location.pop();
    }
}

fn locations(root: &Value) -> Vec<(Vec<usize>, Kind)> {
    let mut found = Vec::new();
    find(root, &mut Vec::new(), &mut Vec::new(), &mut found);
    found
}

fn follow<'a>(root: &'a mut Value, (location, kind): &(Vec<usize>, Kind)) -> Option<Naming<'a>> {
    let (mut value, mut keys) = (root, Vec::new());
    for &position in location {
        let (key, child) = match &mut value.content {
            Content::Map(entries) => entries
                .get_mut(position)
                .map(|Entry { key, value, .. }| (key.to_string(), value))?,
            Content::List(items) => (position.to_string(), items.get_mut(position)?),
            Content::Text(_) => return None,
        };
        keys.push(key);
        value = child;
    }
    Some((keys.join("."), *kind, value))
}

/// Whether [`read_into`] has anything to do.
pub(super) fn are_named_in(root: &Value) -> bool {
    !locations(root).is_empty()
}

/// A name that was written in the scenario's file is relative to `folder`, and any other, such as
/// a flag's, to the present directory.
fn path_of(setting: &Value, folder: &Path) -> Option<PathBuf> {
    let name = setting.get("file").unwrap_or(setting);
    name.as_text().map(|text| if name.place.is_some() { folder.join(text) } else { text.into() })
}

pub(super) fn paths(root: &Value, folder: &Path) -> Vec<PathBuf> {
    let mut root = if are_named_in(root) { root.clone() } else { return Vec::new() };
    locations(&root)
        .iter()
        .filter_map(|location| path_of(follow(&mut root, location)?.2, folder))
        .collect()
}

/// The files read so far. Clones share them, so all builds of a scenario have the same model.
#[derive(Debug, Clone, Default)]
pub(super) struct Files(Arc<Mutex<HashMap<PathBuf, Source>>>);

impl Files {
    fn read(&self, path: PathBuf, kind: Kind) -> Result<Source, String> {
        let mut known = lock(&self.0);
        if let Some(source) = known.get(&path) {
            return Ok(source.clone());
        }
        let source = Source::read(&path).map_err(|error| error.to_string())?;
        // A CDF is checked where it is used, since that decides its units.
        if kind == Kind::Trace {
            source
                .text()
                .parse::<LinkTrace>()
                .map_err(|error| format!("{}: {error}", path.display()))?;
        }
        if kind == Kind::Topology && source.text().trim().is_empty() {
            return Err(format!("{}: it is empty", path.display()));
        }
        Ok(known.entry(path).or_insert(source).clone())
    }
}

pub(super) fn read_into(root: &mut Value, folder: &Path, files: &Files) -> Vec<ValueError> {
    let (locations, mut total) = (locations(root), 0);
    let read = |location| {
        let (key, kind, setting) = follow(root, location)?;
        let checked = files.read(path_of(setting, folder)?, kind).and_then(|source| {
            total += source.text().len();
            let excess = format!(
                "the files of all settings come to more than {} MiB",
                MAX_TOTAL_BYTES >> 20
            );
            if total > MAX_TOTAL_BYTES { Err(excess) } else { Ok(source) }
        });
        let problem = checked.as_ref().err().map(|cause| setting.error(cause).within(key));
        if setting.as_text().is_some() {
            let name = (kind != Kind::Trace).then(|| ("file", setting.clone()));
            setting.content = Value::map(name).content;
        }
        // A stand-in keeps one fault from being reported twice.
        let stand_in = match kind {
            Kind::Trace => "1",
            Kind::Cdf => "1 1",
            Kind::Topology => "",
        };
        setting.insert("text", checked.as_ref().map_or(stand_in, Source::text).into());
        problem
    };
    locations.iter().filter_map(read).collect()
}
