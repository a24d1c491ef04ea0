//! JSON Schema for settings. It is written as the crate compiles, since `Scenario::SCHEMA` is a constant.
#![cfg_attr(not(feature = "scenario"), allow(dead_code, reason = "only scenarios have a schema"))]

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
}

/// JSON text of up to `N` bytes. What does not fit is still counted, so a first pass finds `N`.
pub(crate) struct Writer<const N: usize> {
    pub bytes: [u8; N],
    pub length: usize,
}

impl<const N: usize> Writer<N> {
    pub const fn new() -> Self {
        Self { bytes: [0; N], length: 0 }
    }

    pub const fn raw(&mut self, text: &str) -> &mut Self {
        if N > 0 {
            let free = self.bytes.split_at_mut(self.length).1;
            free.split_at_mut(text.len()).0.copy_from_slice(text.as_bytes());
        }
        self.length += text.len();
        self
    }

    pub const fn quoted(&mut self, text: &str) -> &mut Self {
        let (bytes, mut index) = (text.as_bytes(), 0);
        while index < bytes.len() {
            assert!(!matches!(bytes[index], b'"' | b'\\' | ..b' '), "it would need an escape");
            index += 1;
        }
        self.raw("\"").raw(text.trim_ascii()).raw("\"")
    }

    /// A comma, unless this is the first item of a list or a map.
    pub const fn comma(&mut self, index: usize) -> &mut Self {
        self.raw(if index == 0 { "" } else { ", " })
    }

    /// With no description if `about` is empty.
    pub const fn schema(&mut self, schema: &Schema, about: &str) -> &mut Self {
        self.raw("{");
        if !about.is_empty() {
            let has_more = !matches!(schema, Schema::Json(json) if json.len() == 2);
            self.raw("\"description\": ").quoted(about).raw(if has_more { ", " } else { "" });
        }
        let mut index = 0;
        match schema {
            Schema::Json(json) => return self.raw(json.split_at(1).1),
            Schema::Defined(name) => self.raw("\"$ref\": \"#/$defs/").raw(name).raw("\""),
            Schema::List(item) => self.raw(r#""type": "array", "items": "#).schema(item, ""),
            Schema::Named(item) => {
                self.raw(r#""type": "object", "additionalProperties": "#).schema(item, "")
            }
            Schema::Keys(table) => self.members(&[table]),
            Schema::Words(words) => {
                self.raw("\"enum\": [");
                while index < words.len() {
                    self.comma(index).quoted(words[index]);
                    index += 1;
                }
                self.raw("]")
            }
            Schema::AnyOf(choices) => {
                self.raw("\"anyOf\": [");
                while index < choices.len() {
                    self.comma(index).schema(&choices[index], "");
                    index += 1;
                }
                self.raw("]")
            }
        }
        .raw("}")
    }

    /// A map of the keys that a file can give, from all of `tables`.
    pub const fn object(&mut self, tables: &[&Table], about: &str) -> &mut Self {
        self.raw("{\"description\": ").quoted(about).raw(", ").members(tables).raw("}")
    }

    const fn members(&mut self, tables: &[&Table]) -> &mut Self {
        self.raw(r#""type": "object", "additionalProperties": false, "required": ["#);
        self.keys_of_all(tables, true).raw(r#"], "properties": {"#);
        self.keys_of_all(tables, false).raw("\n    }")
    }

    const fn keys_of_all(&mut self, mut tables: &[&Table], is_list: bool) -> &mut Self {
        let mut count = 0;
        while let [table, rest @ ..] = tables {
            (count, tables) = (self.keys(table, is_list, count), rest);
        }
        self
    }

    /// The names of the required keys, or else all keys with their schemas. `count` is of those
    /// written so far, and so is the result.
    const fn keys(&mut self, table: &Table, is_list: bool, mut count: usize) -> usize {
        let mut index = 0;
        while index < table.keys.len() {
            let key = &table.keys[index];
            index += 1;
            if matches!(key.only_from, Some(Origin::Command)) || is_list && !key.is_required {
                continue;
            }
            match is_list {
                true => self.comma(count).quoted(key.name),
                false => {
                    self.raw(if count == 0 { "\n      " } else { ",\n      " });
                    self.quoted(key.name).raw(": ").schema(&key.schema, key.about)
                }
            };
            count += 1;
        }
        index = 0;
        while index < table.parts.len() {
            count = self.keys(&table.parts[index], is_list, count);
            index += 1;
        }
        count
    }
}
