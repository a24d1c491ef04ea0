//! A link's words: those for both directions, for one, and of a preset, as the keys of each direction.

use super::Preset;
use crate::settings::{FromValue, SYNONYMS, Value, ValueError};

/// What `clear` stands for.
const CLEARED: [(&str, &str); 13] = [
    ("delay", "0s"),
    ("jitter", "none"),
    ("loss", "none"),
    ("reorder", "none"),
    ("duplicate", "none"),
    ("corrupt", "none"),
    ("netem", "none"),
    ("only", "none"),
    ("rate", "none"),
    ("burst", "none"),
    ("queue", "auto"),
    ("discipline", "tail_drop"),
    ("ecn", "false"),
];

/// One of a link's two, and its index among them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    /// From the client, or from the first of the two ends.
    Up,
    Down,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Up, Self::Down];

    pub fn name(self) -> &'static str {
        ["up", "down"][self as usize]
    }

    pub fn reversed(self) -> Self {
        Self::BOTH[1 - self as usize]
    }

    /// The direction that a word such as `up_rate` or `up-rate` is for, and the rest of it.
    pub fn of_word(word: &str) -> (Option<Self>, &str) {
        let strip =
            |own: Self| Some((Some(own), word.strip_prefix(own.name())?.strip_prefix(['_', '-'])?));
        Self::BOTH.into_iter().find_map(strip).unwrap_or((None, word))
    }

    /// Whether any of the words `given` is for one direction alone.
    pub fn is_named_in(given: &Value) -> bool {
        given.iter().any(|(word, _)| Self::of_word(word).0.is_some())
    }

    /// The words of `given` that name this direction, without that, over those for both if it `takes_common` ones.
    pub fn pick(self, given: &Value, takes_common: bool) -> Value {
        let mut picked = Value { place: given.place, ..Value::empty_map() };
        for wanted in [None, Some(self)].into_iter().skip(usize::from(!takes_common)) {
            overlay(&mut picked, &layer(given, wanted));
        }
        picked
    }
}

/// Whether a word makes something happen once, and so is no part of what a link is.
pub(crate) fn is_event(word: &str) -> bool {
    ["reset", "close", "flush"].contains(&Direction::of_word(word).1)
}

/// `word`, or the usual name for which it is another.
pub(super) fn usual_name(word: &str) -> &str {
    SYNONYMS.iter().find(|[_, other]| *other == word).map_or(word, |[usual, _]| usual)
}

/// `word` with no direction, by its usual name.
pub(crate) fn key_of(word: &str) -> &str {
    usual_name(Direction::of_word(word).1)
}

/// The other name of `word`, if it has one.
pub(crate) fn other_name(word: &str) -> &str {
    SYNONYMS.iter().find(|[usual, _]| *usual == word).map_or(word, |[_, other]| other)
}

/// The words that name the direction `wanted`, or none, by their usual names.
fn layer(given: &Value, wanted: Option<Direction>) -> Value {
    given.renamed(|word| {
        let (direction, word) = Direction::of_word(word);
        (direction == wanted).then(|| usual_name(word))
    })
}

/// A rate and a trace stand in each other's place.
fn overlay(words: &mut Value, layer: &Value) {
    if layer.get("rate").or(layer.get("trace")).is_some() {
        _ = (words.remove("rate"), words.remove("trace"));
    }
    words.merge(layer);
}

/// The keys of one direction, or with `None` of a link that has no directions. Its own words go over those for
/// both, those over a preset's, and all over `clear`, which stays among them.
pub(crate) fn keys_for(given: &Value, direction: Option<Direction>) -> Result<Value, ValueError> {
    given.expect_map()?;
    for (index, (word, _)) in given.iter().enumerate() {
        let meaning = |word| {
            let (direction, word) = Direction::of_word(word);
            (direction, usual_name(word))
        };
        if let Some((same, _)) =
            given.iter().take(index).find(|&(earlier, _)| meaning(earlier) == meaning(word))
        {
            return Err(given.error_at(
                word,
                format_args!("it is another name for `{same}`; give one of the two"),
            ));
        } else if direction.is_none() && meaning(word).0.is_some() {
            return Err(given.error_at(
                word,
                "only a link `between` two ends, or a `wireless` one, has two directions",
            ));
        }
    }
    let own = direction.unwrap_or(Direction::Up).pick(given, true);
    let clears = own
        .get("clear")
        .map(bool::from_value)
        .transpose()
        .map_err(|error| error.within("clear"))?;
    let preset = own
        .get("preset")
        .map(|name| Preset::words(name, direction).map_err(|error| error.within("preset")));
    if clears.is_none() && preset.is_none() {
        return Ok(own);
    }
    let cleared = CLEARED
        .into_iter()
        .filter(|_| clears == Some(true))
        .map(|(word, none)| (word, none.into()));
    let mut keys = Value { place: given.place, ..Value::map(cleared) };
    for layer in preset.transpose()?.iter().chain([&own]) {
        overlay(&mut keys, layer);
    }
    keys.remove("preset");
    Ok(keys)
}

/// `error`, which is about one of a direction's keys, under the word of `given` that that came from.
pub(crate) fn in_given_words(
    error: ValueError,
    given: &Value,
    direction: Option<Direction>,
) -> ValueError {
    let is_source = |word: &&str, wanted, key: &str| {
        let (own, word) = Direction::of_word(word);
        own == wanted && usual_name(word) == key
    };
    error.with_first_key(|key| {
        [direction, None].into_iter().find_map(|wanted| {
            given.iter().map(|(word, _)| word).find(|word| is_source(word, wanted, key))
        })
    })
}
