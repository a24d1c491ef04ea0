//! Settings that are given in terms of the present ones: a part of a key, or so much more or less.

use super::read::synonym;
use super::value::Entry;
use super::{FromValue, Value, ValueError};
use crate::units::{PacketRate, Probability, Rate, Size, Time, bytes, ns};

const OPERATIONS: [&str; 3] = ["times", "plus", "minus"];
const KEYS: [&str; 5] = ["times", "plus", "minus", "min", "max"];
/// A node leaves these out of its settings while they are zero.
const ZEROS: [(&str, &str); 6] = [
    ("delay", "0s"),
    ("jitter", "0s"),
    ("interrupt_delay", "0s"),
    ("loss", "0%"),
    ("duplicate", "0%"),
    ("corrupt", "0%"),
];
const MAX_DEPTH: usize = 8;

impl Value {
    /// Whether these settings mean the same whatever the present ones are.
    pub(crate) fn is_absolute(&self) -> bool {
        self.iter().all(|(key, value)| !key.contains('.') && !value.is_relative())
    }

    /// These settings with each dotted key and each relative value worked out from `present`.
    pub(crate) fn resolved(&self, present: impl FnOnce() -> Value) -> Result<Value, ValueError> {
        if self.is_absolute() {
            return Ok(self.clone());
        }
        let (present, mut resolved) =
            (present(), Value { place: self.place, ..Value::empty_map() });
        for Entry { key, value, .. } in self.entries() {
            let path: Vec<_> = key.splitn(MAX_DEPTH, '.').collect();
            let zero = ZEROS.iter().find(|(name, _)| name == key).map(|&(_, zero)| zero.into());
            let shown = present.get(path[0]).or_else(|| present.get(synonym(path[0])?));
            let before = resolved.get(path[0]).or(shown).or(zero.as_ref());
            let after = changed(before, &path[1..], value).map_err(|error| error.within(key))?;
            resolved.insert(path[0], after);
        }
        Ok(resolved)
    }

    /// Text that is the same for all ways to write one quantity.
    pub(crate) fn canonical(&self) -> String {
        fn as_a<Q: FromValue + Into<Value>>(value: &Value) -> Option<String> {
            Some(Q::from_value(value).ok()?.into().to_string())
        }
        let mut parts: Vec<_> =
            self.iter().map(|(key, value)| format!("{key}: {}", value.canonical())).collect();
        parts.sort();
        let chance =
            |value: &Value| Some(Probability::from_value(value).ok()?.as_f64().to_string());
        let size = |value: &Value| Some(Size::from_value(value).ok()?.as_bytes().to_string());
        let readers = [as_a::<f64>, chance, size, as_a::<Time>, as_a::<Rate>, as_a::<bool>];
        let otherwise = || {
            if parts.is_empty() { self.to_string() } else { format!("{{{}}}", parts.join(", ")) }
        };
        readers.iter().find_map(|read| read(self)).unwrap_or_else(otherwise)
    }

    pub(crate) fn is_relative(&self) -> bool {
        OPERATIONS.iter().any(|operation| self.get(operation).is_some())
    }
}

fn changed(before: Option<&Value>, path: &[&str], given: &Value) -> Result<Value, ValueError> {
    if let [key, rest @ ..] = path {
        let map = before.filter(|before| !before.entries().is_empty());
        let mut map = map.cloned().unwrap_or_else(Value::empty_map);
        map.insert(key, changed(map.get(key), rest, given)?);
        return Ok(Value { place: given.place, ..map });
    }
    if !given.is_relative() {
        return Ok(given.clone());
    }
    let before = before.ok_or_else(|| given.error("it has no value now to raise or lower"))?;
    let whole = |number: f64| number.round() as u64;
    let after = adjust(before, given, |count: u64| count as f64, whole)
        .or_else(|| adjust(before, given, |number: f64| number, |number| number))
        .or_else(|| adjust(before, given, |t: Time| t.as_nanos() as f64, |n| ns(whole(n))))
        .or_else(|| adjust(before, given, |s: Size| s.as_bytes() as f64, |n| bytes(whole(n))))
        .or_else(|| {
            adjust(before, given, |r: Rate| r.as_bits_per_sec() as f64, |n| Rate::bit(whole(n)))
        })
        .or_else(|| adjust(before, given, PacketRate::as_per_sec, PacketRate::per_sec))
        .or_else(|| adjust(before, given, Probability::as_f64, |n| n.min(1.0).into()));
    let no_quantity = || {
        given.error(format!("it is `{before}` now, which is not one quantity to raise or lower"))
    };
    Ok(Value { place: given.place, ..after.ok_or_else(no_quantity)?? })
}

/// `None` if `before` is no `Q`.
fn adjust<Q: FromValue + Into<Value>>(
    before: &Value,
    given: &Value,
    to_number: impl Fn(Q) -> f64,
    from_number: impl Fn(f64) -> Q,
) -> Option<Result<Value, ValueError>> {
    let before = to_number(Q::from_value(before).ok()?);
    Some(given.fields(&KEYS).and_then(|fields| {
        let amount = |key, default| Ok(fields.get(key)?.map_or(default, &to_number));
        let scaled = before * fields.get("times")?.unwrap_or(1.0);
        let after = scaled + amount("plus", 0.0)? - amount("minus", 0.0)?;
        match (amount("min", 0.0)?, amount("max", f64::MAX)?) {
            (min, max) if min > max => Err(fields.error("min", "it is above `max`")),
            (min, max) => Ok(from_number(after.clamp(min, max)).into()),
        }
    }))
}
