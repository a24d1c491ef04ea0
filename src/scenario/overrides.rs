//! Changing one key of a scenario by its dotted path.

use super::yaml;
use crate::settings::{Content, Value, ValueError, suggestion};

const MAX_PATH_KEYS: usize = 32;

pub(super) fn set(root: &mut Value, path: &str, text: &str) -> Result<(), ValueError> {
    let refuse = |cause: &str| ValueError::at(None, cause).within(path);
    if path.split('.').any(str::is_empty) || path.split('.').count() > MAX_PATH_KEYS {
        return Err(refuse("expected a path of keys, such as `nodes.wan.delay`"));
    }
    let value = parse(text).map_err(|error| refuse(error.cause()))?;
    // On a copy, so that a path that fails half-way changes nothing.
    let mut changed = root.clone();
    put(&mut changed, path, value, "").map_err(|cause| refuse(&cause))?;
    *root = changed;
    Ok(())
}

/// `parent` is the key that holds `target`.
pub(super) fn parse(text: &str) -> Result<Value, ValueError> {
    let value: Value = match yaml::parse(text) {
        // An IPv6 address looks like a list that goes wrong.
        Err(_) if text.starts_with('[') && text.contains("]:") => text.into(),
        parsed => parsed?,
    };
    // Places in this text would be taken for places in a file.
    Ok(value.placed(None))
}

fn put(target: &mut Value, path: &str, value: Value, parent: &str) -> Result<(), String> {
    if path.is_empty() {
        *target = value;
        return Ok(());
    }
    let (first, rest) = path.split_once('.').unwrap_or((path, ""));
    match &mut target.content {
        Content::List(items) => {
            let count = items.len();
            let item = first.parse().ok().and_then(|index: usize| items.get_mut(index));
            let missing = || format!("`{parent}` is a list of {count}, numbered from 0");
            put(item.ok_or_else(missing)?, rest, value, first)
        }
        Content::Text(_) => {
            *target = Value::empty_map();
            put(target, path, value, parent)
        }
        Content::Map(entries) => {
            // A node's name may have dots in it, so the longest key that fits wins.
            let fitting = entries.iter_mut().filter_map(|entry| {
                let rest = path.strip_prefix(entry.key.as_str())?;
                Some((if rest.is_empty() { rest } else { rest.strip_prefix('.')? }, entry))
            });
            if let Some((rest, entry)) = fitting.min_by_key(|(rest, _)| rest.len()) {
                return put(&mut entry.value, rest, value, &entry.key);
            }
            if parent == "nodes" && !matches!(rest, "" | "type") {
                let hint = suggestion(first, entries.iter().map(|entry| entry.key.as_str()));
                return Err(format!("no node is named `{first}`{}", hint.unwrap_or_default()));
            }
            let mut added = Value::empty_map();
            put(&mut added, rest, value, first)?;
            target.insert(first, added);
            Ok(())
        }
    }
}
