//! The words of a tc command line, and tc's units.

use std::iter::Peekable;
use std::vec::IntoIter;

use crate::units::{Rate, Time, ns};

pub(super) struct Words<'a> {
    rest: Peekable<IntoIter<&'a str>>,
    pub warnings: Vec<String>,
}

type Read<T> = Result<T, String>;

/// A number that is finite and not negative, and its unit.
fn split(word: &str, wanted: &str) -> Read<(f64, String)> {
    let ends = word.char_indices().map(|(index, c)| index + c.len_utf8()).take(40);
    let parsed =
        ends.filter_map(|end| Some((word[..end].parse::<f64>().ok()?, &word[end..]))).last();
    let parsed = parsed.filter(|(number, _)| (0.0..1e18).contains(number));
    parsed.map(|(number, unit)| (number, unit.to_owned())).ok_or_else(|| not(word, wanted))
}

fn not(word: &str, wanted: &str) -> String {
    format!("`{}` is not {wanted}", word.escape_debug())
}

/// Splits `kibit` into 1,024 and `bit`.
fn split_scale(unit: &str, decimal_base: f64) -> (f64, &str) {
    let Some(index) = unit.chars().next().and_then(|c| "kmgt".find(c)) else { return (1.0, unit) };
    let (base, rest) =
        unit[1..].strip_prefix('i').map_or((decimal_base, &unit[1..]), |rest| (1024.0, rest));
    ((0..=index).fold(1.0, |scale, _| scale * base), rest)
}

impl<'a> Words<'a> {
    pub fn new(words: Vec<&'a str>) -> Self {
        Self { rest: words.into_iter().peekable(), warnings: Vec::new() }
    }

    pub fn next(&mut self) -> Option<&'a str> {
        self.rest.next()
    }

    pub fn take(&mut self, word: &str) -> bool {
        self.rest.next_if(|next| *next == word).is_some()
    }

    pub fn require(&mut self, wanted: &str) -> Read<&'a str> {
        self.next().ok_or_else(|| format!("{wanted} is missing"))
    }

    /// Reads a value that may be left out. As in tc, it is there if the next word is a number.
    pub fn optional<T>(&mut self, read: fn(&mut Self) -> Read<T>) -> Read<Option<T>> {
        self.is_at_number().then(|| read(self)).transpose()
    }

    /// The same for a value that `tc qdisc show` prints after a label.
    pub fn labelled<T>(&mut self, label: &str, read: fn(&mut Self) -> Read<T>) -> Read<Option<T>> {
        if self.take(label) { read(self).map(Some) } else { self.optional(read) }
    }

    /// Takes a keyword, which may be shortened.
    pub fn take_keyword(&mut self, keyword: &str) -> bool {
        self.rest.next_if(|next| keyword.starts_with(next)).is_some()
    }

    pub fn is_at_number(&mut self) -> bool {
        let is_number =
            |word: &&str| word.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit());
        self.rest.peek().is_some_and(is_number)
    }

    /// In bytes. Every prefix is a power of 1,024, even that of `kbit`.
    pub fn size(&mut self) -> Read<u64> {
        let word = self.require("a size")?;
        let (number, unit) = split(word, "a size")?;
        match split_scale(&unit, 1024.0) {
            (scale, "" | "b") => Ok((number * scale) as u64),
            (scale, "bit") => Ok((number * scale / 8.0) as u64),
            _ => Err(not(word, "a size such as `64kb`")),
        }
    }

    pub fn whole<T: std::str::FromStr>(&mut self) -> Read<T> {
        let word = self.require("a whole number")?;
        word.parse().map_err(|_| not(word, "a whole number in range"))
    }

    /// A count, in which `k` is 1,024.
    pub fn count(&mut self) -> Read<u64> {
        let word = self.require("a number")?;
        let (number, unit) = split(word, "a number")?;
        match split_scale(&unit, 1024.0) {
            (scale, "" | "b") if (number * scale).fract() == 0.0 => Ok((number * scale) as u64),
            _ => Err(not(word, "a whole number of packets")),
        }
    }

    pub fn time(&mut self) -> Read<Time> {
        let word = self.require("a time")?;
        let (number, unit) = split(word, "a time")?;
        let nanos = match unit.as_str() {
            "s" | "sec" | "secs" => 1e9,
            "ms" | "msec" | "msecs" => 1e6,
            "us" | "usec" | "usecs" => 1e3,
            "ns" | "nsec" | "nsecs" => 1.0,
            "" if number == 0.0 => 0.0,
            "" => {
                return Err(format!(
                    "`{word}` needs a unit: tc reads it as microseconds before iproute2 6.9, and as nanoseconds since"
                ));
            }
            _ => return Err(not(word, "a time in s, ms, us or ns")),
        };
        Some(number * nanos)
            .filter(|&nanos| nanos < 1e18)
            .map(|n| ns(n.round() as u64))
            .ok_or(not(word, "a time in range"))
    }

    /// A fraction, from a percentage whose sign may be left out.
    pub fn percentage(&mut self) -> Read<f64> {
        let word = self.require("a percentage")?;
        match split(word, "a percentage")? {
            (number, unit) if number > 100.0 || !matches!(unit.as_str(), "" | "%") => {
                Err(not(word, "a percentage from 0 to 100"))
            }
            (number, unit) => {
                if unit.is_empty() && number > 0.0 && number < 1.0 {
                    self.warnings
                        .push(format!("`{word}` is {word}%, as in tc, and not a fraction"));
                }
                Ok(number / 100.0)
            }
        }
    }

    /// Zero is no limit.
    pub fn rate(&mut self) -> Read<Rate> {
        let word = self.require("a rate")?;
        let (number, unit) = split(word, "a rate")?;
        let (scale, base) = split_scale(&unit, 1000.0);
        let bits = match base {
            "bit" => 1.0,
            "" if scale == 1.0 => 1.0,
            "bps" => 8.0,
            "%" => return Err("a share of a device's speed is not supported; give a rate".into()),
            _ => return Err(not(word, "a rate such as `10mbit`")),
        };
        let rate = Rate::bytes_per_sec((number * scale * bits).round() as u64 / 8);
        if base == "bps" {
            self.warnings.push(format!(
                "`{word}` is in bytes, as in tc, and so is {rate}; for bits write `bit`"
            ));
        }
        Some(rate)
            .filter(|&rate| rate > Rate::bit(0) || number == 0.0)
            .ok_or(not(word, "a byte a second or more"))
    }
}
