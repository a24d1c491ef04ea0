//! A table of keys, declared once. Its reader, `ctl show`, its serde form and its schema come from it.

use super::schema::Schema;
use super::{Fields, FromValue, Value, ValueError};

/// Declares a struct that has an `Option` for each key, and implements [`Keys`] for it.
///
/// A key's doc comment is its description in the schema. The marks in brackets are methods of [`Key`].
macro_rules! keys {
    ($(#[$meta:meta])* $vis:vis struct $name:ident {
        $($(#[doc = $about:literal])* $key:ident: $setting:ty $([$($mark:ident),+])?,)*
    }) => {
        $(#[$meta])*
        #[derive(Default)]
        $vis struct $name {
            $($(#[doc = $about])* $vis $key: Option<$setting>,)*
        }

        impl $crate::settings::Keys for $name {
            const TABLE: $crate::settings::Table = $crate::settings::Table {
                keys: &[$($crate::settings::Key::new(stringify!($key), concat!($($about),*), <$setting as $crate::settings::Setting>::SCHEMA)$($(.$mark())+)?,)*],
                parts: &[],
            };

            fn take(_fields: $crate::settings::Fields) -> Result<Self, $crate::settings::ValueError> {
                Ok(Self { $($key: _fields.get(stringify!($key))?,)* })
            }

            fn values(&self) -> Vec<Option<&dyn $crate::settings::Written>> {
                vec![$(self.$key.as_ref().map(|setting| setting as _),)*]
            }
        }
    };
}
pub(crate) use keys;

/// A [`Table`] for a map whose keys are read one by one, through [`Value::fields_of`]. Each key has its schema.
macro_rules! table {
    ($($(#[doc = $about:literal])* $key:ident: $schema:expr $(=> $mark:ident)?,)* $(..$parts:expr)?) => {
        $crate::settings::Table {
            keys: &[$($crate::settings::Key::new(stringify!($key), concat!($($about),*), $schema)$(.$mark())?,)*],
            parts: &[$($parts)?],
        }
    };
}
pub(crate) use table;

/// A type that a key can have.
pub(crate) trait Setting: FromValue + Written {
    const SCHEMA: Schema;
}

/// A setting in a scenario's spelling.
pub(crate) trait Written {
    /// For people, who need only a summary of what is long or is code.
    fn show(&self) -> Value;

    /// In full, so that it reads back.
    fn write(&self) -> Result<Value, ValueError> {
        Ok(self.show())
    }
}

/// The error for a setting that only Rust can give, such as "a closure".
pub(crate) fn unwritable(what: &str) -> ValueError {
    ValueError::at(None, format_args!("{what} cannot be serialized"))
}

/// Where settings come from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    File,
    Command,
}

#[derive(Clone, Copy)]
pub(crate) struct Key {
    pub name: &'static str,
    pub about: &'static str,
    pub schema: Schema,
    /// `None` if either origin may give it.
    pub only_from: Option<Origin>,
    pub is_required: bool,
}

impl Key {
    pub const fn new(name: &'static str, about: &'static str, schema: Schema) -> Self {
        Self { name, about, schema, only_from: None, is_required: false }
    }

    /// No command can change it.
    pub const fn fixed(self) -> Self {
        Self { only_from: Some(Origin::File), ..self }
    }

    /// Only a command can give it.
    pub const fn command(self) -> Self {
        Self { only_from: Some(Origin::Command), ..self }
    }

    /// A file must give it.
    pub const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub(super) fn comes_from(&self, origin: Origin) -> bool {
        self.only_from.is_none_or(|only| only == origin)
    }
}

pub(crate) struct Table {
    pub keys: &'static [Key],
    /// Whose keys follow its own.
    pub parts: &'static [Table],
}

impl Table {
    pub fn all(&self) -> Vec<&'static Key> {
        self.keys.iter().chain(self.parts.iter().flat_map(Self::all)).collect()
    }

    pub fn has(&self, name: &str) -> bool {
        self.keys.iter().any(|key| key.name == name) || self.parts.iter().any(|part| part.has(name))
    }

    pub(super) fn takes(&self, name: &str, origin: Origin) -> bool {
        self.keys.iter().any(|key| key.name == name && key.comes_from(origin))
            || self.parts.iter().any(|part| part.takes(name, origin))
    }

    pub fn check_required(&self, settings: &Value) -> Result<(), ValueError> {
        match self.keys.iter().find(|key| key.is_required && settings.get(key.name).is_none()) {
            Some(key) => Err(settings.missing(key.name)),
            None => self.parts.iter().try_for_each(|part| part.check_required(settings)),
        }
    }

    pub fn names(&self, origin: Origin) -> Vec<&'static str> {
        self.all().into_iter().filter(|key| key.comes_from(origin)).map(|key| key.name).collect()
    }
}

/// Some of the keys of a table: those that were given, or those that a node has set.
pub(crate) trait Keys: Sized {
    const TABLE: Table;

    /// Reads its own keys, and lets others be.
    fn take(fields: Fields) -> Result<Self, ValueError>;

    /// In the order of the table.
    fn values(&self) -> Vec<Option<&dyn Written>>;

    fn read(settings: &Value, origin: Origin) -> Result<Self, ValueError> {
        let keys = Self::take(settings.fields_from(&Self::TABLE, origin)?)?;
        if origin == Origin::File {
            Self::TABLE.check_required(settings)?;
        }
        Ok(keys)
    }

    /// For [`Node::settings`](crate::Node::settings).
    fn show(&self) -> Value {
        let pairs = Self::TABLE.all().into_iter().zip(self.values());
        Value::sparse_map(pairs.map(|(key, setting)| (key.name, setting.map(Written::show))))
    }

    /// As a file would give them.
    fn write(&self) -> Result<Value, ValueError> {
        let mut map = Value::empty_map();
        for (key, setting) in Self::TABLE.all().into_iter().zip(self.values()) {
            if let Some(setting) = setting.filter(|_| key.comes_from(Origin::File)) {
                map.insert(key.name, setting.write().map_err(|error| error.within(key.name))?);
            }
        }
        Ok(map)
    }
}

impl<A: Keys, B: Keys> Keys for (A, B) {
    const TABLE: Table = Table { keys: &[], parts: &[A::TABLE, B::TABLE] };

    fn take(fields: Fields) -> Result<Self, ValueError> {
        Ok((A::take(fields)?, B::take(fields)?))
    }

    fn values(&self) -> Vec<Option<&dyn Written>> {
        [self.0.values(), self.1.values()].concat()
    }
}

/// Replaces `setting` if its key was given.
pub(crate) fn update<T>(setting: &mut T, given: Option<T>) {
    if let Some(given) = given {
        *setting = given;
    }
}
