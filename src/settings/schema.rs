//! JSON Schema for settings.
#![cfg_attr(not(feature = "scenario"), allow(dead_code, reason = "only scenarios have a schema"))]

use serde_json::{Map, Value as Json, json};

use super::keys::{Origin, Table};

pub(crate) enum Schema {
    /// A schema in JSON.
    Json(&'static str),
    /// One of `$defs`.
    Defined(&'static str),
    Words(&'static [&'static str]),
    AnyOf(&'static [Schema]),
    List(&'static Schema),
    /// A map by the user's own names.
    Named(&'static Schema),
    /// A map of the keys that a file can give.
    Keys(&'static Table),
}

impl Schema {
    pub const NONE: Self = Self::Json(r#"{"enum": ["none", null]}"#);

    pub fn to_json(&self) -> Json {
        match self {
            Self::Json(text) => text.parse().expect("a setting's schema is JSON"),
            Self::Defined(name) => json!({"$ref": format!("#/$defs/{name}")}),
            Self::Words(words) => json!({"enum": words}),
            Self::AnyOf(all) => json!({"anyOf": Vec::from_iter(all.iter().map(Self::to_json))}),
            Self::List(item) => json!({"type": "array", "items": item.to_json()}),
            Self::Named(item) => json!({"type": "object", "additionalProperties": item.to_json()}),
            Self::Keys(table) => Self::of_tables(&[table]),
        }
    }

    /// A map of the keys that a file can give, from all of `tables`.
    pub fn of_tables(tables: &[&Table]) -> Json {
        let (mut required, mut properties) = (Vec::new(), Map::new());
        let keys = tables.iter().flat_map(|table| table.all());
        for key in keys.filter(|key| key.comes_from(Origin::File)) {
            let mut schema = key.schema.to_json();
            if !key.about.is_empty() {
                schema["description"] = key.about.trim().into();
            }
            required.extend(key.is_required.then_some(key.name));
            properties.insert(key.name.into(), schema);
        }
        json!({"type": "object", "additionalProperties": false, "required": required, "properties": properties})
    }
}
