//! The JSON Schema of a scenario: `schema.json`, with what the tables of keys declare added to its `$defs`.

use serde_json::{Value as Json, json};

use super::Scenario;
use super::items::{NamedConnectionKeys, SourceKeys};
use super::types::{BUILT_IN, CommonKeys};
use crate::fabric::LinkKeys;
use crate::nodes::QueuePolicy;
use crate::settings::{Key, Keys, Schema, Setting, Table};

impl Scenario {
    /// The JSON Schema of a scenario file, for editors.
    pub fn schema() -> String {
        const COMMON: Table =
            Table { keys: &[Key::of::<String>("type", "")], parts: &[CommonKeys::TABLE] };
        let mut schema: Json = include_str!("schema.json").parse().expect("schema.json is JSON");
        let definitions = &mut schema["$defs"];
        definitions["limits"] = QueuePolicy::SCHEMA.to_json();
        definitions["line"] = Schema::of_tables(&[&LinkKeys::TABLE]);
        definitions["source"] = Schema::of_tables(&[&SourceKeys::TABLE]);
        definitions["connections"] = Schema::of_tables(&[&NamedConnectionKeys::TABLE]);

        let (mut names, mut cases) = (Vec::new(), Vec::new());
        for kind in BUILT_IN.iter().copied().flatten() {
            definitions[kind.name] = Schema::of_tables(&[&COMMON, kind.table]);
            definitions[kind.name]["description"] = kind.about.into();
            let then = Schema::Defined(kind.name).to_json();
            cases.push(json!({"if": {"properties": {"type": {"const": kind.name}}}, "then": then}));
            names.push(kind.name);
        }
        definitions["node"] = json!({
            "type": "object",
            "required": ["type"],
            "allOf": cases,
            "properties": {"type": {"enum": names}},
        });
        format!("{schema:#}\n")
    }
}
