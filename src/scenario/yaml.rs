//! YAML, and so JSON, to a tree of text that remembers where each part was written.
//!
//! This builds on the parser's events and not on serde, which would lose those places, let a
//! repeated key win in silence, and expand aliases without bound.

use std::collections::{HashMap, HashSet};

use saphyr_parser::{Event, Marker, Parser, StrInput, Tag};

use crate::settings::{Content, Entry, Place, Value, ValueError};
use crate::units::AMBIGUOUS_COMMA;

const MAX_DEPTH: usize = 32;
/// Anchors and aliases may copy about this many bytes in all.
const MAX_COPIED: usize = 256 << 20;
const MERGE_KEY: &str = "<<";

pub(super) fn parse(text: &str) -> Result<Value, ValueError> {
    parse_yaml(text).or_else(|error| parse_yaml(&join_surrogates(text).ok_or(error)?))
}

/// JSON writes a character beyond U+FFFF as a pair of `\u` escapes, and YAML as one `\U`. This
/// rewrites the pairs in double quotes, with spaces after the string so that no column moves.
fn join_surrogates(text: &str) -> Option<String> {
    let unit = |escape: Option<&str>| u16::from_str_radix(escape?.strip_prefix("\\u")?, 16).ok();
    let (mut joined, mut rest, mut saved) = (String::with_capacity(text.len()), text, 0);
    while let Some(at) = rest.find(['\\', '"']) {
        joined += &rest[..at];
        rest = &rest[at..];
        let pair = unit(rest.get(..6)).zip(unit(rest.get(6..12)));
        let character = pair.and_then(|pair| char::decode_utf16([pair.0, pair.1]).next()?.ok());
        let length = match character.filter(|&character| character > '\u{ffff}') {
            Some(character) => {
                joined += &format!("\\U{:08x}", u32::from(character));
                saved += 2;
                12
            }
            None if rest.starts_with('"') => {
                joined += &format!("\"{}", " ".repeat(std::mem::take(&mut saved)));
                1
            }
            None => {
                let length = rest.chars().take(2).map(char::len_utf8).sum();
                joined += &rest[..length];
                length
            }
        };
        rest = &rest[length..];
    }
    Some(joined + rest).filter(|joined| joined != text)
}

fn parse_yaml(text: &str) -> Result<Value, ValueError> {
    let mut reader =
        Reader { text, parser: Parser::new_from_str(text), anchors: HashMap::new(), copied: 0 };
    let mut document = None;
    loop {
        match reader.next()? {
            (Event::StreamEnd, _) => return Ok(document.unwrap_or_else(|| "".into())),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (event, place) => match reader.value(event, place, 0)? {
                value if value.as_text() == Some("") => {}
                value if document.is_none() => document = Some(value),
                value => return Err(value.error("a second document starts here; a file holds one")),
            },
        }
    }
}

struct Reader<'a> {
    text: &'a str,
    parser: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Value>,
    copied: usize,
}

fn place_of(marker: &Marker) -> Option<Place> {
    Place::at(marker.line() as u32, marker.col() as u32 + 1)
}

impl<'a> Reader<'a> {
    fn next(&mut self) -> Result<(Event<'a>, Option<Place>), ValueError> {
        match self.parser.next_event() {
            Some(Ok((event, span))) => Ok((event, place_of(&span.start))),
            Some(Err(error)) => {
                let cause = format!(
                    "this is not valid YAML: {}{}",
                    error.info(),
                    self.hint(error.marker())
                );
                Err(ValueError::at(place_of(error.marker()), cause))
            }
            None => Err(ValueError::at(None, "the file ends too early")),
        }
    }

    fn hint(&self, marker: &Marker) -> &'static str {
        let line = self.text.lines().nth(marker.line().saturating_sub(1)).unwrap_or_default();
        let before = || self.text.lines().take(marker.line());
        if line.trim_start_matches(' ').starts_with('\t') {
            "; indent with spaces, not tabs"
        } else if line.contains("]:") {
            "; put an IPv6 address in quotes"
        } else if before().any(|line| line.contains(":\u{a0}")) {
            "; a colon here or above is followed by a no-break space, which YAML takes for text"
        } else if before().any(|line| line.trim_start().starts_with("//")) {
            "; a comment starts with `#`, not `//`"
        } else {
            ""
        }
    }

    fn value(
        &mut self,
        event: Event<'a>,
        place: Option<Place>,
        depth: usize,
    ) -> Result<Value, ValueError> {
        if depth > MAX_DEPTH {
            return Err(too_deep(place));
        }
        let (content, anchor, tag) = match event {
            Event::Scalar(text, _, anchor, tag) => (Content::Text(text.into()), anchor, tag),
            Event::SequenceStart(anchor, tag) => (self.list(depth)?, anchor, tag),
            Event::MappingStart(anchor, tag) => (self.map(depth)?, anchor, tag),
            Event::Alias(anchor) => {
                let endless = || ValueError::at(place, "an alias cannot be inside its own anchor");
                let value = self.anchors.get(&anchor).ok_or_else(endless)?;
                return copy(value, depth, &mut self.copied)
                    .map_err(|e| ValueError::at(place, e.cause()));
            }
            _ => return Err(ValueError::at(place, "expected a value")),
        };
        if let Some(tag) = tag.filter(|tag| !Tag::is_yaml_core_schema(tag)) {
            return Err(ValueError::at(place, format!("the tag `{tag}` means nothing here")));
        }
        let value = Value { content, place };
        if anchor != 0 {
            self.anchors.insert(anchor, copy(&value, depth, &mut self.copied)?);
        }
        Ok(value)
    }

    fn list(&mut self, depth: usize) -> Result<Content, ValueError> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd, _) => return Ok(Content::List(items)),
                (event, place) => items.push(self.value(event, place, depth + 1)?),
            }
        }
    }

    fn map(&mut self, depth: usize) -> Result<Content, ValueError> {
        let (mut entries, mut merged, mut has_merged) = (Vec::<Entry>::new(), Vec::new(), false);
        loop {
            let (event, place) = self.next()?;
            if event == Event::MappingEnd {
                return join(entries, merged);
            }
            let Content::Text(key) = self.value(event, place, depth + 1)?.content else {
                return Err(ValueError::at(place, "a key must be text"));
            };
            let (event, value_place) = self.next()?;
            let mut value = self.value(event, value_place, depth + 1)?;
            if value.as_text() == Some("") {
                value.place = place;
                entries.last().map_or(Ok(()), |last| refuse_split_number(last, &key))?;
            }
            if key.starts_with('\u{a0}') {
                return Err(ValueError::at(
                    place,
                    "a no-break space is before this key, and YAML takes it for text",
                ));
            } else if key == MERGE_KEY && std::mem::replace(&mut has_merged, true) {
                return Err(ValueError::at(
                    place,
                    "this key is repeated; to merge several, write `<<: [*a, *b]`",
                ));
            } else if key == MERGE_KEY {
                collect_merged(value, &mut merged)?;
            } else {
                entries.push(Entry { key, place, value });
            }
        }
    }
}

/// In `{delay: 1,5ms}`, YAML sees a delay of 1 and a key `5ms` with no value.
fn refuse_split_number(last: &Entry, key: &str) -> Result<(), ValueError> {
    let is_digit = |c: char| c.is_ascii_digit();
    match last.value.as_text().filter(|text| text.ends_with(is_digit) && key.starts_with(is_digit))
    {
        Some(_) => {
            let whole = format!("{},{}", last.value, key.escape_debug());
            Err(last.value.error(format!("in `{whole}`, {AMBIGUOUS_COMMA}")).within(&last.key))
        }
        None => Ok(()),
    }
}

fn collect_merged(value: Value, merged: &mut Vec<Entry>) -> Result<(), ValueError> {
    match value.content {
        Content::Map(entries) => merged.extend(entries),
        Content::List(maps) => maps.into_iter().try_for_each(|map| collect_merged(map, merged))?,
        Content::Text(_) => return Err(value.unexpected("keys and values to merge")),
    }
    Ok(())
}

/// A map's own entries, which must not repeat, and those merged in that it does not override.
fn join(mut entries: Vec<Entry>, mut merged: Vec<Entry>) -> Result<Content, ValueError> {
    // Comparing a few keys is quicker than hashing them.
    let is_new = |(index, entry): (usize, &Entry)| {
        entries[..index].iter().all(|earlier| earlier.key != entry.key)
    };
    if merged.is_empty() && entries.len() <= 8 && entries.iter().enumerate().all(is_new) {
        entries.shrink_to_fit();
        return Ok(Content::Map(entries));
    }
    let mut keys = HashSet::with_capacity(entries.len());
    if let Some(repeat) = entries.iter().find(|entry| !keys.insert(entry.key.as_str())) {
        let first =
            entries.iter().find(|entry| entry.key == repeat.key).and_then(|entry| entry.place);
        let line = first.map_or(0, |place| place.line.get());
        let cause = format!("this key is repeated; it was first given on line {line}");
        return Err(ValueError::at(repeat.place, cause).within(&repeat.key));
    }
    let mut merged_keys = HashSet::new();
    merged.retain(|entry| {
        !keys.contains(entry.key.as_str()) && merged_keys.insert(entry.key.clone())
    });
    entries.append(&mut merged);
    entries.shrink_to_fit();
    Ok(Content::Map(entries))
}

/// Clones `value` for a place `depth` deep, if the limits allow.
fn copy(value: &Value, depth: usize, copied: &mut usize) -> Result<Value, ValueError> {
    charge(value, depth, copied)?;
    Ok(value.clone())
}

fn charge(value: &Value, depth: usize, copied: &mut usize) -> Result<(), ValueError> {
    *copied += size_of::<Entry>() + value.as_text().map_or(0, str::len);
    if *copied > MAX_COPIED {
        return Err(value.error(format!("aliases expand to more than {} MiB", MAX_COPIED >> 20)));
    }
    match &value.content {
        _ if depth > MAX_DEPTH => Err(too_deep(value.place)),
        Content::Text(_) => Ok(()),
        Content::List(items) => items.iter().try_for_each(|item| charge(item, depth + 1, copied)),
        Content::Map(entries) => entries.iter().try_for_each(|entry| {
            *copied += entry.key.len();
            charge(&entry.value, depth + 1, copied)
        }),
    }
}

fn too_deep(place: Option<Place>) -> ValueError {
    ValueError::at(place, format!("this is nested more than {MAX_DEPTH} deep"))
}
