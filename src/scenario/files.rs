//! Putting the files that a scenario names in the place of their names.

use std::path::Path;

use super::source::Source;
use crate::nodes::LinkTrace;
use crate::units::{Content, Value, ValueError};

/// The settings in `root` that name a link trace, each with its path of keys.
fn holders(root: &mut Value) -> impl Iterator<Item = (String, &mut Value)> {
    let sections = root.entries_mut().iter_mut();
    let holders =
        sections.flat_map(|section| match (section.key.as_str(), &mut section.value.content) {
            ("nodes", Content::Map(nodes)) => {
                let named = nodes.iter_mut().filter(|node| names_file(&node.value));
                named.map(|node| (format!("nodes.{}", node.key), &mut node.value)).collect()
            }
            ("timeline", Content::List(changes)) => {
                let sets = changes
                    .iter_mut()
                    .enumerate()
                    .filter_map(|(n, change)| Some((n, change.get_mut("set")?)));
                sets.map(|(index, set)| (format!("timeline.{index}.set"), set)).collect()
            }
            _ => Vec::new(),
        });
    holders.filter(|(_, holder)| names_file(holder))
}

fn names_file(settings: &Value) -> bool {
    let is_restrict =
        settings.get("type").is_none_or(|kind| kind.keyword(&[("restrict", ())]).is_ok());
    is_restrict
        && settings
            .get("trace")
            .is_some_and(|trace| trace.expect_text("").is_ok() && !trace.is_none())
}

/// Whether [`read_into`] has anything to do.
pub(super) fn are_named_in(root: &Value) -> bool {
    let nodes = root.get("nodes").map_or(&[][..], Value::entries).iter().map(|node| &node.value);
    let changes =
        root.get("timeline").and_then(|list| list.expect_list("").ok()).unwrap_or_default();
    nodes.chain(changes.iter().filter_map(|change| change.get("set"))).any(names_file)
}

/// A name that was written in the scenario's file is relative to `folder`, and any other, such as
/// a flag's, to the present directory.
pub(super) fn read_into(root: &mut Value, folder: &Path) -> Vec<ValueError> {
    let read = |(key, holder): (String, &mut Value)| {
        let trace = holder.get_mut("trace")?;
        let name = trace.as_text()?;
        let path = if trace.place.is_some() { folder.join(name) } else { name.into() };
        let source = Source::read(&path).map_err(|error| error.to_string());
        let checked = source.and_then(|source| match source.text().parse::<LinkTrace>() {
            Ok(_) => Ok(source),
            Err(error) => Err(format!("{}: {error}", path.display())),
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
