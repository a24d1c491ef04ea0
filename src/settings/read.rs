//! Reading typed settings out of a [`Value`], with errors that name the key.

use std::fmt;
use std::num::NonZeroU32;

use super::keys::{Origin, Table};
use super::value::{Content, Entry, Place, Value};
use crate::units::{Decimal, ParseError, is_infinity};
use crate::units::{Nanoseconds, PacketRate, Probability, Rate, Size, Time};

/// Pairs of a usual name and another that a link takes for it.
pub(crate) const SYNONYMS: [[&str; 2]; 3] =
    [["delay", "latency"], ["rate", "bandwidth"], ["queue", "buffer"]];
const UNKNOWN_KEY: &str = "unknown key";

/// A setting that was refused: its key and the cause.
#[derive(Debug, Clone, PartialEq, Eq, Hash, thiserror::Error)]
pub struct ValueError {
    key: String,
    cause: String,
    pub(crate) place: Option<Place>,
}

impl ValueError {
    /// The path of keys to the setting, such as `delay.normal.sd`.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// What is wrong with it.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    pub(crate) fn is_unknown_key(&self) -> bool {
        self.cause.starts_with(UNKNOWN_KEY)
    }

    pub(crate) fn at(place: Option<Place>, cause: impl fmt::Display) -> Self {
        Self { key: String::new(), cause: cause.to_string(), place }
    }

    pub(super) fn unknown_key(place: Option<Place>, key: &str, known: &[&str]) -> Self {
        let hint = synonym(key)
            .filter(|other| known.contains(other))
            .map_or_else(|| choices(key, known), |other| format!("; did you mean `{other}`?"));
        Self::at(place, format_args!("{UNKNOWN_KEY}{hint}")).within(key)
    }

    pub(super) fn missing_key(place: Option<Place>, key: &str) -> Self {
        Self::at(place, format_args!("the key `{key}` is missing"))
    }

    /// The same error, seen from the map or list that holds `key`.
    pub(crate) fn within(mut self, key: impl fmt::Display) -> Self {
        let dot = if self.key.is_empty() { "" } else { "." };
        self.key = format!("{}{dot}{}", key.to_string().escape_debug(), self.key);
        self
    }

    /// The same error, with what `rename` gives in place of the first key of its path.
    pub(crate) fn with_first_key<'a>(
        mut self,
        rename: impl FnOnce(&str) -> Option<&'a str>,
    ) -> Self {
        let end = self.key.find('.').unwrap_or(self.key.len());
        if let Some(key) = rename(&self.key[..end]) {
            self.key.replace_range(..end, &key.escape_debug().to_string());
        }
        self
    }
}

impl fmt::Display for ValueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let colon = if self.key.is_empty() { "" } else { ": " };
        write!(f, "{}{colon}{}", self.key, self.cause)
    }
}

/// A type that can be read from a [`Value`].
pub trait FromValue: Sized {
    /// Reads `value`, or says why it cannot be read.
    fn from_value(value: &Value) -> Result<Self, ValueError>;
}

/// A map whose keys are all known, from [`Value::fields`].
#[derive(Debug, Clone, Copy)]
pub struct Fields<'a>(&'a Value);

impl Fields<'_> {
    /// Reads `key`, if it is there.
    pub fn get<T: FromValue>(&self, key: &str) -> Result<Option<T>, ValueError> {
        self.0.get(key).map(T::from_value).transpose().map_err(|error| error.within(key))
    }

    /// Reads a limit, if it is there. The inner `None` is unlimited: `none`, or infinity.
    pub(crate) fn limit<T: FromValue>(&self, key: &str) -> Result<Option<Option<T>>, ValueError> {
        Ok(self.get::<super::Limit<T>>(key)?.map(|limit| limit.0))
    }

    /// Reads `key`, which must be there.
    pub fn require<T: FromValue>(&self, key: &str) -> Result<T, ValueError> {
        self.get(key)?.ok_or_else(|| self.0.missing(key))
    }

    /// An error about the value under `key`.
    pub fn error(&self, key: &str, cause: impl fmt::Display) -> ValueError {
        self.0.error_at(key, cause)
    }
}

impl Value {
    /// This value as a map that has only `known` keys. An unknown one is an error, with a
    /// suggestion where it looks misspelt.
    pub fn fields(&self, known: &[&str]) -> Result<Fields<'_>, ValueError> {
        self.expect_map()?;
        self.entries().iter().try_for_each(|entry| entry.check_key(known))?;
        Ok(Fields(self))
    }

    /// The same, for the keys that a file can give of `table`.
    pub(crate) fn fields_of(&self, table: &Table) -> Result<Fields<'_>, ValueError> {
        self.fields_from(table, Origin::File)
    }

    pub(super) fn fields_from(
        &self,
        table: &Table,
        origin: Origin,
    ) -> Result<Fields<'_>, ValueError> {
        match self.iter().all(|(key, _)| table.takes(key, origin)) {
            true => self.expect_map().map(|()| Fields(self)),
            false => self.fields(&table.names(origin)),
        }
    }

    /// An error about this value.
    pub fn error(&self, cause: impl fmt::Display) -> ValueError {
        ValueError::at(self.place, cause)
    }

    /// An error about the value under `key`.
    pub(crate) fn error_at(&self, key: &str, cause: impl fmt::Display) -> ValueError {
        self.get(key).unwrap_or(self).error(cause).within(key)
    }

    pub(crate) fn missing(&self, key: &str) -> ValueError {
        ValueError::missing_key(self.place, key)
    }

    pub(crate) fn is_infinite(&self) -> bool {
        self.as_text().is_some_and(is_infinity)
    }

    pub(crate) fn expect_map(&self) -> Result<(), ValueError> {
        if matches!(self.content, Content::Map(_)) || self.is_none() {
            Ok(())
        } else {
            Err(self.unexpected("keys and values"))
        }
    }

    pub(crate) fn expect_text(&self, wanted: &str) -> Result<&str, ValueError> {
        self.as_text().filter(|text| !text.is_empty()).ok_or_else(|| self.unexpected(wanted))
    }

    pub(crate) fn expect_list(&self, wanted: &str) -> Result<&[Value], ValueError> {
        self.as_list().ok_or_else(|| self.unexpected(wanted))
    }

    /// A map whose keys are the user's own names, with each value as `read` makes it.
    pub(crate) fn named<T>(
        &self,
        read: impl Fn(&Value) -> Result<T, ValueError>,
    ) -> Result<Vec<(String, T)>, ValueError> {
        self.expect_map()?;
        let pair = |Entry { key, value, .. }: &Entry| {
            Ok((key.to_string(), read(value).map_err(|e| e.within(key))?))
        };
        self.entries().iter().map(pair).collect()
    }

    /// Whether this is `word`, in any letter case.
    pub(crate) fn is_word(&self, word: &str) -> bool {
        self.as_text().is_some_and(|text| text.trim().eq_ignore_ascii_case(word))
    }

    /// The option that this text names, in any letter case.
    pub(crate) fn keyword<T: Copy>(&self, options: &[(&str, T)]) -> Result<T, ValueError> {
        let word = self.expect_text("a word")?;
        let found = options.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
        found.map(|&(_, option)| option).ok_or_else(|| {
            let names: Vec<_> = options.iter().map(|&(name, _)| name).collect();
            self.error(format!("`{self}` is not known{}", choices(word, &names)))
        })
    }

    /// The one key of a map such as `{normal: …}`, in any letter case, and its value.
    pub(crate) fn only_key<'k>(&self, known: &[&'k str]) -> Result<(&'k str, &Value), ValueError> {
        if let [entry] = self.entries()
            && let Some(key) = known.iter().find(|key| key.eq_ignore_ascii_case(&entry.key))
        {
            return Ok((key, &entry.value));
        }
        self.fields(known)?;
        Err(self.error(format!("expected exactly one of: {}", known.join(", "))))
    }

    pub(crate) fn unexpected(&self, wanted: &str) -> ValueError {
        let found = match &self.content {
            Content::Text(text) if text.is_empty() => "nothing".to_owned(),
            Content::Text(_) => format!("`{self}`"),
            Content::List(_) => "a list".to_owned(),
            Content::Map(_) => "keys and values".to_owned(),
        };
        self.error(format!("expected {wanted}, found {found}"))
    }
}

impl Entry {
    pub(crate) fn check_key(&self, known: &[&str]) -> Result<(), ValueError> {
        if known.contains(&self.key.as_str()) {
            return Ok(());
        }
        Err(ValueError::unknown_key(self.place, &self.key, known))
    }

    /// An error, if this key looks like one of `known` misspelt.
    pub(crate) fn misspelling_of(&self, known: &[&str]) -> Option<ValueError> {
        suggestion(&self.key, known.iter().copied()).and_then(|_| self.check_key(known).err())
    }
}

pub(super) fn synonym(key: &str) -> Option<&'static str> {
    SYNONYMS.into_iter().find(|pair| pair.contains(&key))?.into_iter().find(|&other| other != key)
}

/// "; did you mean …?" for the closest of `known`, if one is close.
pub(crate) fn suggestion<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    const LONGEST: usize = 100;
    let word = word.to_lowercase();
    let allowed = word.chars().count() / 3;
    let (distance, best) = known
        .filter(|name| name.len() <= LONGEST && name.len().abs_diff(word.len()) <= 4 * allowed)
        .map(|name| (strsim::osa_distance(&word, &name.to_lowercase()), name))
        .min_by_key(|&(distance, _)| distance)?;
    (distance <= allowed).then(|| format!("; did you mean `{}`?", best.escape_debug()))
}

pub(crate) fn choices(word: &str, known: &[&str]) -> String {
    suggestion(word, known.iter().copied()).unwrap_or_else(|| match known {
        [] => "; this takes no settings of its own".to_owned(),
        _ => format!("; expected one of: {}", known.join(", ")),
    })
}

macro_rules! from_value_by_parsing {
    ($($target:ty: $wanted:literal),*) => {$(
        impl FromValue for $target {
            fn from_value(value: &Value) -> Result<Self, ValueError> {
                value.expect_text($wanted)?.parse().map_err(|error| value.error(error))
            }
        }
    )*};
}
from_value_by_parsing!(
    String: "text", Time: "a time", Rate: "a rate", PacketRate: "a packet rate", Size: "a size",
    Probability: "a probability", Nanoseconds: "a time"
);

fn plain_number<T>(
    value: &Value,
    wanted: &str,
    convert: impl Fn(Decimal) -> Result<T, &'static str>,
) -> Result<T, ValueError> {
    let text = value.expect_text(wanted)?;
    let number = Decimal::split(text).and_then(|(number, unit)| match unit {
        "" => convert(number),
        _ => Err("it takes no unit"),
    });
    number.map_err(|cause| value.error(ParseError::new(text, wanted, cause)))
}

impl FromValue for u64 {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        plain_number(value, "a whole number", |number| {
            if number.is_whole() { number.times(1) } else { Err("it has a fraction") }
        })
    }
}

impl FromValue for u32 {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let number = u64::from_value(value)?;
        number.try_into().map_err(|_| value.error(format!("it must be at most {}", u32::MAX)))
    }
}

impl FromValue for NonZeroU32 {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Self::new(u32::from_value(value)?).ok_or_else(|| value.error("it must be above zero"))
    }
}

/// A finite number that is not negative.
impl FromValue for f64 {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        plain_number(value, "a number", |number| {
            Some(number.to_f64(0)).filter(|float| float.is_finite()).ok_or("it is too large")
        })
    }
}

impl FromValue for bool {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let yes = [("true", true), ("yes", true), ("on", true)];
        let no = [("false", false), ("no", false), ("off", false)];
        value.keyword([yes, no].as_flattened()).map_err(|_| value.unexpected("true or false"))
    }
}

impl FromValue for Value {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Ok(value.clone())
    }
}

/// `none` and `null` read as `None`.
impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if value.is_none() { Ok(None) } else { T::from_value(value).map(Some) }
    }
}

/// A list, one item on its own, or `none`.
impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let item = |(index, item)| T::from_value(item).map_err(|error| error.within(index));
        match &value.content {
            Content::List(items) => items.iter().enumerate().map(item).collect(),
            _ => Ok(Option::from_value(value)?.into_iter().collect()),
        }
    }
}
