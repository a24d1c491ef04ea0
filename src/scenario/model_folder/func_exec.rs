//! funcExec.yaml: the times of operations, by processor and length.

use indexmap::IndexMap;

use super::file::{File, Seconds};
use crate::settings::Value;

/// Its tables, as a scenario has them.
pub(super) fn read(file: &File) -> Vec<Value> {
    file.root().warn_of_misspellings(&["listname", "times"]);
    let Some(times) = file.root().map("times") else { return Vec::new() };
    let mut tables: IndexMap<_, IndexMap<String, Value>> = IndexMap::new();
    for (operation, row) in
        times.keys().flat_map(|key| times.list(key).into_iter().map(move |row| (key, row)))
    {
        row.warn_of_misspellings(&["cpumodel", "pcktlen", "exectime"]);
        let (length, time) = (row.get::<u32>("pcktlen"), row.require::<Seconds>("exectime"));
        if let Some(model) = row.require::<String>("cpumodel") {
            // Of two rows for one length, the later holds.
            let time = format!("{:e}s", time.unwrap_or_default().0).into();
            tables
                .entry((model, operation))
                .or_default()
                .insert(length.unwrap_or(0).to_string(), time);
        }
    }
    let table = |((model, operation), times): ((String, &str), _)| {
        Value::map([
            ("model", model.into()),
            ("operation", operation.into()),
            ("times", Value::map(times)),
        ])
    };
    tables.into_iter().map(table).collect()
}
