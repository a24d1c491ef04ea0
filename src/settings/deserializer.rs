//! A [`Value`] as a serde deserializer, so that a derived type can be read from settings.

use std::fmt;

use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::serde_bridge::Scalar;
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
pub(crate) fn placed<T>(
    place: Option<Place>,
    outcome: Result<T, ValueError>,
) -> Result<T, ValueError> {
    outcome.map_err(|mut error| {
        error.place = error.place.or(place);
        error
    })
}

/// Whether `value` has a minus sign, and the number after that, in any spelling of a scenario's.
fn signed<T: FromValue>(value: &Value) -> Result<(bool, T), ValueError> {
    match value.as_text().and_then(|text| text.trim().strip_prefix('-')) {
        Some(rest) => Ok((true, T::from_value(&Value { place: value.place, ..rest.into() })?)),
        None => Ok((false, T::from_value(value)?)),
    }
}

macro_rules! deserialize_as {
    ($method:ident: $($alias:ident)*) => {$(
        fn $alias<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
            self.$method(visitor)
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
impl<'de> Deserializer<'de> for &Value {
    type Error = ValueError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        let visited = match &self.content {
            Content::Map(entries) => visitor.visit_map(Entries(entries)),
            Content::List(items) => {
                let mut left = Items(items.iter().enumerate());
                visitor.visit_seq(&mut left).and_then(|read| match left.0.next() {
                    Some((count, extra)) => {
                        Err(extra.error(format_args!("expected only {count} items")))
                    }
                    None => Ok(read),
                })
            }
            Content::Text(text) => match Scalar::of(text) {
                Scalar::Unsigned(whole) => visitor.visit_u64(whole),
                Scalar::Signed(whole) => visitor.visit_i64(whole),
                Scalar::Decimal(decimal) => visitor.visit_f64(decimal),
                Scalar::Boolean(boolean) => visitor.visit_bool(boolean),
                Scalar::Text => visitor.visit_str(text),
            },
        };
        placed(self.place, visited)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        visitor.visit_str(self.as_text().ok_or_else(|| self.unexpected("text"))?)
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match signed::<u64>(self)? {
            (false, whole) => visitor.visit_u64(whole),
            (true, whole) => visitor.visit_i64(
                0i64.checked_sub_unsigned(whole).ok_or_else(|| self.error("it is too small"))?,
            ),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        let (is_negative, number) = signed::<f64>(self)?;
        visitor.visit_f64(if is_negative { -number } else { number })
    }

    deserialize_as!(deserialize_str: deserialize_char deserialize_string deserialize_identifier);
    deserialize_as!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    deserialize_as!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    deserialize_as!(deserialize_f64: deserialize_f32);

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
        bytes byte_buf seq tuple tuple_struct map ignored_any
    }
}

struct Items<'a>(std::iter::Enumerate<std::slice::Iter<'a, Value>>);

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = ValueError;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, ValueError> {
        let read = |(index, item): (usize, &Value)| {
            placed(item.place, seed.deserialize(item)).map_err(|error| error.within(index))
        };
        self.0.next().map(read).transpose()
    }
}

/// The entries that are left.
struct Entries<'a>(&'a [Entry]);

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = ValueError;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, ValueError> {
        let read =
            |entry: &Entry| placed(entry.place, seed.deserialize(&Value::from(entry.key.as_str())));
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
