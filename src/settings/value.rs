//! Settings as a tree of text: what scenario files and commands both carry.

use std::fmt;
use std::num::NonZeroU32;

use smol_str::{SmolStr, ToSmolStr};

use crate::units::{PacketRate, Probability, Rate, Size, Time};

/// Text, a list or a map, as written in a scenario file or given in a [`Command`](crate::Command).
///
/// Every scalar is text until a node reads it, so a node may be called `no` or `1`, and quotes
/// around a number change nothing.
///
/// ```
/// use wirepace::{Time, Value, ms};
///
/// let settings = Value::map([("delay", ms(20).into()), ("loss", "1%".into())]);
/// assert_eq!(settings.to_string(), "{delay: 20ms, loss: 1%}");
/// assert_eq!(settings.fields(&["delay", "loss"])?.require::<Time>("delay")?, ms(20));
/// # Ok::<(), wirepace::ValueError>(())
/// ```
#[derive(Debug, Clone)]
pub struct Value {
    pub(crate) content: Content,
    pub(crate) place: Option<Place>,
}

#[derive(Debug, Clone)]
pub(crate) enum Content {
    Text(SmolStr),
    List(Vec<Value>),
    Map(Vec<Entry>),
}

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub key: SmolStr,
    pub place: Option<Place>,
    pub value: Value,
}

/// Where in a file something was written, counted from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    pub line: NonZeroU32,
    pub column: u32,
}

impl Place {
    pub fn at(line: u32, column: u32) -> Option<Self> {
        Some(Self { line: NonZeroU32::new(line)?, column })
    }
}

impl Value {
    /// A map, which keeps its keys in the order given.
    pub fn map<K: Into<String>>(entries: impl IntoIterator<Item = (K, Value)>) -> Self {
        let entry = |(key, value): (K, Value)| Entry { key: key.into().into(), place: None, value };
        Content::Map(entries.into_iter().map(entry).collect()).into()
    }

    /// A list.
    pub fn list(items: impl IntoIterator<Item = Value>) -> Self {
        Content::List(items.into_iter().collect()).into()
    }

    /// The value under `key`, if this is a map that has it.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.entries().iter().find(|entry| entry.key == key).map(|entry| &entry.value)
    }

    /// The keys and values of a map, in order; none if this is no map.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Value)> {
        self.entries().iter().map(|entry| (entry.key.as_str(), &entry.value))
    }

    /// The text, if this is neither a list nor a map.
    pub fn as_text(&self) -> Option<&str> {
        match &self.content {
            Content::Text(text) => Some(text),
            _ => None,
        }
    }

    pub(crate) fn as_list(&self) -> Option<&[Value]> {
        match &self.content {
            Content::List(items) => Some(items),
            _ => None,
        }
    }

    /// The items of a list, or else this value alone.
    pub(crate) fn one_or_many(&self) -> &[Value] {
        self.as_list().unwrap_or(std::slice::from_ref(self))
    }

    /// A map of those keys that have a value.
    pub(crate) fn sparse_map<'a>(
        entries: impl IntoIterator<Item = (&'a str, Option<Value>)>,
    ) -> Self {
        Self::map(entries.into_iter().filter_map(|(key, value)| Some((key, value?))))
    }

    pub(crate) fn empty_map() -> Self {
        Content::Map(Vec::new()).into()
    }

    pub(crate) fn is_empty_map(&self) -> bool {
        matches!(&self.content, Content::Map(entries) if entries.is_empty())
    }

    /// Whether this says "nothing". A blank does not: it is more often a value that went missing.
    pub(crate) fn is_none(&self) -> bool {
        let spellings = ["none", "null", "~"];
        self.as_text().is_some_and(|text| spellings.iter().any(|s| text.eq_ignore_ascii_case(s)))
    }

    pub(crate) fn entries(&self) -> &[Entry] {
        match &self.content {
            Content::Map(entries) => entries,
            _ => &[],
        }
    }

    pub(crate) fn entries_mut(&mut self) -> &mut [Entry] {
        match &mut self.content {
            Content::Map(entries) => entries,
            _ => &mut [],
        }
    }

    pub(crate) fn get_mut(&mut self, key: &str) -> Option<&mut Value> {
        self.entries_mut().iter_mut().find(|entry| entry.key == key).map(|entry| &mut entry.value)
    }

    /// The same, with all of it said to be written at `place`.
    pub(crate) fn placed(self, place: Option<Place>) -> Self {
        let entry = |entry: Entry| Entry { place, value: entry.value.placed(place), ..entry };
        let content = match self.content {
            Content::List(items) => {
                Content::List(items.into_iter().map(|item| item.placed(place)).collect())
            }
            Content::Map(entries) => Content::Map(entries.into_iter().map(entry).collect()),
            text => text,
        };
        Self { content, place }
    }

    /// Sets `key` of a map, in place if it is there already.
    pub(crate) fn insert(&mut self, key: &str, value: Value) {
        let Content::Map(entries) = &mut self.content else { return };
        match entries.iter_mut().find(|entry| entry.key == key) {
            Some(entry) => entry.value = value,
            None => entries.push(Entry { key: key.into(), place: None, value }),
        }
    }

    /// Sets each key of the map `other`.
    pub(crate) fn merge(&mut self, other: &Value) {
        let Content::Map(entries) = &mut self.content else { return };
        for entry in other.entries() {
            match entries.iter_mut().find(|own| own.key == entry.key) {
                Some(own) => *own = entry.clone(),
                None => entries.push(entry.clone()),
            }
        }
    }

    /// A map of the entries to which `rename` gives a key, each said to be written where it was.
    pub(crate) fn renamed<'a>(&'a self, rename: impl Fn(&'a str) -> Option<&'a str>) -> Self {
        let entry = |old: &'a Entry| Some(Entry { key: rename(&old.key)?.into(), ..old.clone() });
        Self {
            content: Content::Map(self.entries().iter().filter_map(entry).collect()),
            place: self.place,
        }
    }

    /// Takes `key` out of a map.
    pub(crate) fn remove(&mut self, key: &str) -> Option<Value> {
        let Content::Map(entries) = &mut self.content else { return None };
        let index = entries.iter().position(|entry| entry.key == key)?;
        Some(entries.remove(index).value)
    }
}

impl From<Content> for Value {
    fn from(content: Content) -> Self {
        Self { content, place: None }
    }
}

macro_rules! value_from_text {
    ($($source:ty),*) => {$(
        impl From<$source> for Value {
            fn from(source: $source) -> Self {
                Content::Text(source.to_smolstr()).into()
            }
        }
    )*};
}
value_from_text!(&str, String, bool, i32, u32, u64, usize, f64);
value_from_text!(Time, Rate, PacketRate, Size, Probability);

impl From<std::time::Duration> for Value {
    fn from(duration: std::time::Duration) -> Self {
        Time::from(duration).into()
    }
}

impl fmt::Display for Value {
    /// One line, for people to read.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.content {
            Content::Text(text) => write!(f, "{}", text.escape_debug()),
            Content::List(items) => {
                let items: Vec<_> = items.iter().map(Value::to_string).collect();
                write!(f, "[{}]", items.join(", "))
            }
            Content::Map(entries) => {
                let pair = |entry: &Entry| format!("{}: {}", entry.key.escape_debug(), entry.value);
                write!(f, "{{{}}}", entries.iter().map(pair).collect::<Vec<_>>().join(", "))
            }
        }
    }
}
