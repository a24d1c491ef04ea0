//! The plain kinds of setting: quantities, names, limits, lists and keywords.

use std::num::NonZeroU32;

use super::keys::{Setting, Written};
use super::schema::Schema;
use super::{FromValue, Value, ValueError, distribution};
use crate::units::{Distribution, PacketRate, Probability, Rate, Size, Time};

/// Implements [`Setting`] for types that convert to a [`Value`].
macro_rules! settings_by_conversion {
    ($($setting:ty: $schema:expr,)*) => {$(
        impl $crate::settings::Setting for $setting {
            const SCHEMA: $crate::settings::Schema = $schema;
        }

        impl $crate::settings::Written for $setting {
            fn show(&self) -> $crate::settings::Value {
                self.clone().into()
            }
        }
    )*};
}
pub(crate) use settings_by_conversion;

/// Makes an enum a setting that is one of some words, in any letter case.
macro_rules! keywords {
    ($setting:ty { $($word:literal => $variant:ident,)* }) => {
        impl $crate::settings::FromValue for $setting {
            fn from_value(value: &$crate::settings::Value) -> Result<Self, $crate::settings::ValueError> {
                value.keyword(&[$(($word, Self::$variant)),*])
            }
        }

        impl $crate::settings::Setting for $setting {
            const SCHEMA: $crate::settings::Schema = $crate::settings::Schema::Words(&[$($word),*]);
        }

        impl $crate::settings::Written for $setting {
            fn show(&self) -> $crate::settings::Value {
                match self { $(Self::$variant => $word,)* }.into()
            }
        }
    };
}
pub(crate) use keywords;

const COUNT: Schema = Schema::Json(r#"{"type": "integer", "minimum": 0}"#);
const SHARE: Schema = Schema::Json(r#"{"type": "number", "minimum": 0, "maximum": 1}"#);
/// One name, or a list.
pub(crate) const NAMES: Schema =
    Schema::Defined("names", &Schema::AnyOf(&[String::SCHEMA, Schema::List(&String::SCHEMA)]));

/// The schema of a number with a unit.
macro_rules! quantity {
    ($unit:literal, $example:literal) => {
        Schema::Json(concat!(
            r#"{"type": "string", "pattern": "^\\s*\\+?[0-9_]*\\.?[0-9_]+([eE][+-]?[0-9]+)?\\s*"#,
            $unit,
            r#"\\s*$", "examples": [""#,
            $example,
            r#""]}"#
        ))
    };
}

settings_by_conversion! {
    Time: Schema::Defined("time", &quantity!("[a-zA-Zµμ]+", "20ms")),
    Rate: Schema::Defined("rate", &quantity!("[a-zA-Z/]+", "10Mbit/s")),
    Size: Schema::Defined("size", &Schema::AnyOf(&[COUNT, quantity!("[a-zA-Z]*", "1500B")])),
    Probability: Schema::Defined("probability", &Schema::AnyOf(&[SHARE, quantity!("%?", "1%")])),
    Distribution<Time>: Schema::Defined("times", &Schema::Made(distribution::schema::<Time>)),
    Distribution<Size>: Schema::Defined("sizes", &Schema::Made(distribution::schema::<Size>)),
    String: Schema::Defined("name", &Schema::Json(r#"{"type": ["string", "number", "boolean"]}"#)),
    PacketRate: Schema::Json(r#"{"type": ["number", "string"]}"#),
    bool: Schema::Json(r#"{"type": "boolean"}"#),
    u32: COUNT,
    u64: COUNT,
    f64: Schema::Json(r#"{"type": "number", "minimum": 0}"#),
    Value: Schema::Json("{}"),
}

impl Setting for NonZeroU32 {
    const SCHEMA: Schema = Schema::Json(r#"{"type": "integer", "minimum": 1}"#);
}

impl Written for NonZeroU32 {
    fn show(&self) -> Value {
        self.get().into()
    }
}

impl<S: Setting> Setting for Option<S> {
    const SCHEMA: Schema = Schema::AnyOf(&[S::SCHEMA, Schema::NONE]);
}

impl<S: Written> Written for Option<S> {
    fn show(&self) -> Value {
        self.as_ref().map_or_else(|| "none".into(), S::show)
    }

    fn write(&self) -> Result<Value, ValueError> {
        self.as_ref().map_or_else(|| Ok(self.show()), S::write)
    }
}

impl<S: Setting> Setting for Vec<S> {
    const SCHEMA: Schema = Schema::AnyOf(&[S::SCHEMA, Schema::List(&S::SCHEMA), Schema::NONE]);
}

/// One item stands alone.
impl<S: Written> Written for Vec<S> {
    fn show(&self) -> Value {
        match &self[..] {
            [only] => only.show(),
            all => Value::list(all.iter().map(S::show)),
        }
    }

    fn write(&self) -> Result<Value, ValueError> {
        let item = |(index, item): (usize, &S)| item.write().map_err(|error| error.within(index));
        match &self[..] {
            // A name such as `none` would read back as no item.
            [only] => {
                only.write().map(|only| if only.is_none() { Value::list([only]) } else { only })
            }
            all => all.iter().enumerate().map(item).collect::<Result<Vec<_>, _>>().map(Value::list),
        }
    }
}

/// `None` is unlimited, which is written `none` or as infinity.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limit<S>(pub Option<S>);

impl<S> Limit<S> {
    /// The key of a setting that is unlimited by default.
    pub fn if_any(limit: Option<S>) -> Option<Self> {
        limit.map(|limit| Self(Some(limit)))
    }

    /// What `given` says, or else `present`.
    pub fn or(given: Option<Self>, present: Option<S>) -> Option<S> {
        given.map_or(present, |limit| limit.0)
    }
}

impl<S: FromValue> FromValue for Limit<S> {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if value.is_infinite() { Ok(Self(None)) } else { Option::from_value(value).map(Self) }
    }
}

impl<S: Setting> Setting for Limit<S> {
    const SCHEMA: Schema = Option::<S>::SCHEMA;
}

impl<S: Written> Written for Limit<S> {
    fn show(&self) -> Value {
        self.0.show()
    }
}

/// A map whose keys are the user's own names.
#[derive(Default)]
pub(crate) struct Named<S>(pub Vec<(String, S)>);

impl<S: FromValue> FromValue for Named<S> {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.named(S::from_value).map(Self)
    }
}

impl<S: Setting> Setting for Named<S> {
    const SCHEMA: Schema = Schema::Named(&S::SCHEMA);
}

impl<S: Written> Written for Named<S> {
    fn show(&self) -> Value {
        Value::map(self.0.iter().map(|(name, setting)| (name, setting.show())))
    }

    fn write(&self) -> Result<Value, ValueError> {
        let pair = |(name, setting): &(String, S)| {
            Ok((name.clone(), setting.write().map_err(|error| error.within(name))?))
        };
        self.0.iter().map(pair).collect::<Result<Vec<_>, _>>().map(Value::map)
    }
}
