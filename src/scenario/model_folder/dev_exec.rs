//! devExec.yaml: the times of switching and routing, by model and length.

use indexmap::IndexMap;

use super::file::{File, Item, Megabits, Seconds};
use crate::fabric::{TimingTable, Timings};
use crate::settings::{FromValue, Value};
use crate::units::Rate;

const ROW_KEYS: [&str; 4] = ["model", "pcktlen", "exectime", "bndwdth"];
const ASSUMED_PORT_SPEED: Rate = Rate::gbit(1);

pub(super) struct Tables {
    pub timings: Timings,
    /// The same, as a scenario has them.
    pub described: Vec<Value>,
}

pub(super) fn read(file: &File) -> Tables {
    let mut tables = Tables { timings: Timings::default(), described: Vec::new() };
    file.root().warn_of_misspellings(&["listname", "times"]);
    let Some(times) = file.root().map("times") else { return tables };
    let operations: Vec<_> =
        times.keys().map(|operation| (operation, times.list(operation))).collect();
    let rows = || operations.iter().flat_map(|(_, rows)| rows);
    if let Some(row) = rows().find(|row| row.raw("perbyte").is_some()) {
        row.refuse(
            "perbyte",
            "this is from an older layout of mrnes; give rows by `pcktlen` instead",
        );
    } else if let Some(row) =
        rows().next().filter(|_| rows().all(|row| row.raw("pcktlen").is_none()))
    {
        row.refuse_as_old("exectime", "no row has a `pcktlen`");
    }

    for (operation, rows) in &operations {
        for (model, (port_speed, times)) in by_model(rows) {
            let table = Value::map([
                ("model", model.into()),
                ("operation", (*operation).into()),
                ("measured_at", port_speed.into()),
                ("times", Value::map(times)),
            ]);
            if let Some(read) = rows[0].note(TimingTable::from_value(&table)) {
                tables.timings.insert(read);
                tables.described.push(table);
            }
        }
    }
    tables
}

/// Each model's port speed, and its times by length. Of two rows for one length, the later holds.
fn by_model(rows: &[Item]) -> IndexMap<String, (Rate, IndexMap<String, Value>)> {
    let mut models = IndexMap::new();
    for row in rows {
        row.warn_of_misspellings(&ROW_KEYS);
        let (length, time) = (row.get::<u32>("pcktlen"), row.require::<Seconds>("exectime"));
        let speed = row
            .get::<Megabits>("bndwdth")
            .map(|speed| speed.0)
            .filter(|&speed| speed > Rate::bit(0));
        let speed = speed.unwrap_or(ASSUMED_PORT_SPEED);
        let Some(model) = row.require("model") else { continue };
        let (first_speed, times) = models.entry(model).or_insert_with(|| (speed, IndexMap::new()));
        if speed != *first_speed {
            row.refuse(
                "bndwdth",
                format_args!("it is {speed}, and {first_speed} in this model's earlier rows"),
            );
        }
        times.insert(
            length.unwrap_or(0).to_string(),
            format!("{:e}s", time.unwrap_or_default().0).into(),
        );
    }
    models
}
