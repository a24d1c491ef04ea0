//! JSON Schema for settings.

use serde_json::{Map, Value as Json, json};

use super::keys::{Origin, Table};

/// A document's `$defs`.
pub(crate) type Definitions = Map<String, Json>;

#[derive(Clone, Copy)]
pub(crate) enum Schema {
    /// A schema in JSON.
    Json(&'static str),
    /// One that is written once, under this name in `$defs`.
    Defined(&'static str, &'static Schema),
    Words(&'static [&'static str]),
    AnyOf(&'static [Schema]),
    List(&'static Schema),
    /// A map by the user's own names.
    Named(&'static Schema),
    /// A map of the keys that a file can give.
    Keys(&'static Table),
    /// A schema, and further keywords for it in JSON.
    With(&'static Schema, &'static str),
    Made(fn(&mut Definitions) -> Json),
}

impl Schema {
    pub const NONE: Self = Self::Json(r#"{"enum": ["none", null]}"#);
    pub const MAP: Self = Self::Json(r#"{"type": "object"}"#);
    pub const TEXT: Self = Self::Json(r#"{"type": ["string", "boolean"]}"#);

    pub fn to_json(self, definitions: &mut Definitions) -> Json {
        match self {
            Self::Json(text) => text.parse().expect("a setting's schema is JSON"),
            Self::Defined(name, schema) => {
                if !definitions.contains_key(name) {
                    let schema = schema.to_json(definitions);
                    definitions.insert(name.into(), schema);
                }
                json!({"$ref": format!("#/$defs/{name}")})
            }
            Self::Words(words) => json!({"enum": words}),
            Self::AnyOf(all) => {
                json!({"anyOf": Vec::from_iter(all.iter().map(|one| one.to_json(definitions)))})
            }
            Self::List(item) => json!({"type": "array", "items": item.to_json(definitions)}),
            Self::Named(item) => {
                json!({"type": "object", "additionalProperties": item.to_json(definitions)})
            }
            Self::Keys(table) => Self::of_tables(&[table], definitions),
            Self::With(schema, more) => {
                let (mut schema, more) =
                    (schema.to_json(definitions), Self::Json(more).to_json(definitions));
                for (keyword, value) in more.as_object().into_iter().flatten() {
                    schema[keyword] = value.clone();
                }
                schema
            }
            Self::Made(make) => make(definitions),
        }
    }

    /// One of the words of `options`.
    pub fn of_options<T>(options: &[(&str, T)]) -> Json {
        json!({"enum": Vec::from_iter(options.iter().map(|(word, _)| word))})
    }

    /// A map of the keys that a file can give, from all of `tables`.
    pub fn of_tables(tables: &[&Table], definitions: &mut Definitions) -> Json {
        let (mut required, mut properties) = (Vec::new(), Map::new());
        let keys = tables.iter().flat_map(|table| table.all());
        for key in keys.filter(|key| key.comes_from(Origin::File)) {
            let mut schema = key.schema.to_json(definitions);
            if !key.about.is_empty() {
                schema["description"] = key.about.trim().into();
            }
            required.extend(key.is_required.then_some(key.name));
            properties.insert(key.name.into(), schema);
        }
        json!({"type": "object", "additionalProperties": false, "required": required, "properties": properties})
    }
}
