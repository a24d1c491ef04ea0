//! A [`Value`] as a serde deserializer, so that a derived type can be read from settings.

use std::fmt;

use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::value::{Content, Entry, Place};
use super::{FromValue, Value, ValueError};

impl de::Error for ValueError {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::at(None, cause)
    }

    fn unknown_field(field: &str, known: &'static [&'static str]) -> Self {
        Self::unknown_key(None, field, known)
    }

    fn missing_field(field: &'static str) -> Self {
        Self::missing_key(None, field)
    }
}

/// Gives `place` to an error that has none.
fn placed<T>(place: Option<Place>, outcome: Result<T, ValueError>) -> Result<T, ValueError> {
    outcome.map_err(|mut error| {
        error.place = error.place.or(place);
        error
    })
}

macro_rules! deserialize_numbers {
    ($($method:ident),*: $visit:ident, $wanted:literal) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
            let number = self.as_text().and_then(|text| text.trim().replace('_', "").parse().ok());
            visitor.$visit(number.ok_or_else(|| self.unexpected($wanted))?)
        }
    )*};
}

/// Text is read as the type that is asked for. A key that a struct does not have is an error.
///
/// ```
/// use serde::Deserialize;
/// use wirepace::prelude::*;
///
/// #[derive(Deserialize)]
/// struct Policer {
///     rate: Rate,
///     strikes: u8,
/// }
///
/// let settings = Value::map([("rate", "2Mbit/s".into()), ("strikes", "3".into())]);
/// let policer = Policer::deserialize(&settings)?;
/// assert_eq!((policer.rate, policer.strikes), (Rate::mbit(2), 3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
impl<'de> Deserializer<'de> for &'de Value {
    type Error = ValueError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        placed(
            self.place,
            match &self.content {
                Content::Text(text) => visitor.visit_borrowed_str(text),
                Content::List(items) => visitor.visit_seq(Items(items.iter().enumerate())),
                Content::Map(entries) => visitor.visit_map(Entries(entries)),
            },
        )
    }

    deserialize_numbers!(deserialize_u8, deserialize_u16, deserialize_u32, deserialize_u64: visit_u64, "a whole number");
    deserialize_numbers!(deserialize_i8, deserialize_i16, deserialize_i32, deserialize_i64: visit_i64, "a whole number");
    deserialize_numbers!(deserialize_f32, deserialize_f64: visit_f64, "a number");

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        visitor.visit_bool(bool::from_value(self)?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        if self.is_none() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        self.fields(&[]).and_then(|_| visitor.visit_unit())
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        self.fields(known)?;
        placed(self.place, visitor.visit_map(Entries(self.entries())))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        placed(
            self.place,
            match (self.as_text(), self.entries()) {
                (Some(word), _) => visitor.visit_enum(StrDeserializer::new(word)),
                (_, only @ [_]) => visitor.visit_enum(MapAccessDeserializer::new(Entries(only))),
                _ => Err(self.unexpected("a word, or one key")),
            },
        )
    }

    serde::forward_to_deserialize_any! {
        char str string bytes byte_buf seq tuple tuple_struct map identifier ignored_any
    }
}

struct Items<'de>(std::iter::Enumerate<std::slice::Iter<'de, Value>>);

impl<'de> SeqAccess<'de> for Items<'de> {
    type Error = ValueError;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, ValueError> {
        let read = |(index, item): (usize, &'de Value)| {
            placed(item.place, seed.deserialize(item)).map_err(|error| error.within(index))
        };
        self.0.next().map(read).transpose()
    }
}

/// The entries that are left.
struct Entries<'de>(&'de [Entry]);

impl<'de> MapAccess<'de> for Entries<'de> {
    type Error = ValueError;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, ValueError> {
        let read =
            |entry: &Entry| placed(entry.place, seed.deserialize(StrDeserializer::new(&entry.key)));
        self.0.first().map(read).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<S::Value, ValueError> {
        let Entry { key, value, .. } =
            self.0.split_off_first().ok_or_else(|| ValueError::at(None, "no key is left"))?;
        placed(value.place, seed.deserialize(value)).map_err(|error| error.within(key))
    }
}
