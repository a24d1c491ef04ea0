//! What a sweep varies.

use std::collections::HashSet;
use std::fmt::Display;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::SweepError;
use super::plan::MAX_POINTS;
use super::unit::Unit;
use crate::settings::{expand_range, is_range};
use crate::units::{PacketRate, Probability, Rate, Size, Time};

/// A key and the values that a [`Sweep`](super::Sweep) gives it.
///
/// It parses from `KEY=A,B,C`. An item may be a range with a step or a factor, up to and including its end.
///
/// ```
/// # use wirepace::Axis;
/// let axis: Axis = "delay=0ms,10ms..30ms:10ms,100ms..1s:x10".parse()?;
/// assert_eq!(axis.values(), ["0ms", "10ms", "20ms", "30ms", "100ms", "1s"]);
/// # Ok::<(), wirepace::SweepError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Axis {
    pub(super) key: String,
    pub(super) values: Vec<String>,
    /// Further columns for the tables, each with a cell per value.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) notes: Vec<(String, Vec<String>)>,
}

impl Axis {
    /// Each value is kept as the text that it prints as.
    pub fn new(key: impl Into<String>, values: impl IntoIterator<Item = impl Display>) -> Self {
        let values = values.into_iter().take(MAX_POINTS + 1).map(|value| value.to_string());
        Self { key: key.into(), values: values.collect(), notes: Vec::new() }
    }

    /// Its key.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// Its values.
    pub fn values(&self) -> &[String] {
        &self.values
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let (key, mut seen) = (self.key.escape_debug(), HashSet::new());
        if let Some(value) = self.values.iter().find(|value| !seen.insert(*value)) {
            Err(format!("`{key}` has the value `{}` twice", value.escape_debug()))
        } else if self.values.is_empty() {
            Err(format!("`{key}` has no values"))
        } else if self.notes.iter().any(|(_, cells)| cells.len() != self.values.len()) {
            Err(format!("`{key}` has notes that do not fit its values"))
        } else {
            Ok(())
        }
    }

    /// The values as numbers, if they are all of one kind.
    pub(super) fn amounts(&self) -> Option<(Unit, Vec<f64>)> {
        type Reader = fn(&str) -> Option<f64>;
        let readers: [(Unit, Reader); 6] = [
            (Unit::Plain, |text| text.parse().ok().filter(|number: &f64| number.is_finite())),
            (Unit::Seconds, |text| text.parse().ok().map(Time::as_secs_f64)),
            (Unit::Share, |text| text.parse().ok().map(Probability::as_f64)),
            (Unit::BitsPerSecond, |text| Some(Rate::from_str(text).ok()?.as_bits_per_sec() as f64)),
            (Unit::Bytes, |text| Some(Size::from_str(text).ok()?.as_bytes() as f64)),
            (Unit::PerSecond, |text| text.parse().ok().map(PacketRate::as_per_sec)),
        ];
        readers.into_iter().find_map(|(unit, read)| {
            Some((unit, self.values.iter().map(|text| read(text)).collect::<Option<_>>()?))
        })
    }

    /// Its titles and cells in a table: as written, as numbers, and its notes.
    pub(super) fn columns(&self) -> Vec<(String, Vec<String>)> {
        let numbers = self.amounts().filter(|(unit, _)| *unit != Unit::Plain).map(|(unit, all)| {
            (format!("{} [{}]", self.key, unit.symbol()), all.iter().map(f64::to_string).collect())
        });
        let written = (self.key.clone(), self.values.clone());
        [written].into_iter().chain(numbers).chain(self.notes.clone()).collect()
    }
}

impl FromStr for Axis {
    type Err = SweepError;

    fn from_str(text: &str) -> Result<Self, SweepError> {
        let refuse = |cause: &dyn Display| SweepError::Invalid(cause.to_string());
        let Some((key, list)) = text.split_once('=').filter(|(key, _)| !key.trim().is_empty())
        else {
            return Err(refuse(&"expected KEY=A,B,C, as in nodes.wan.loss=0%,1%,5%"));
        };
        let mut values = Vec::new();
        for item in items(list).map(str::trim) {
            if item.is_empty() {
                return Err(refuse(&"one of its values is empty; write `none` for no value"));
            } else if is_range(item) {
                let room = MAX_POINTS.saturating_sub(values.len());
                values.extend(expand_range(item, room).map_err(|error| refuse(&error))?);
            } else {
                values.push(item.to_owned());
            }
        }
        Ok(Self::new(key.trim(), values))
    }
}

/// Splits at the commas that are outside brackets and quotes.
fn items(list: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut quote, mut is_at_start) = (0_u32, None, true);
    list.split(move |c| {
        match (quote, c) {
            (Some(open), _) if c == open => quote = None,
            (None, '"' | '\'') if is_at_start => quote = Some(c),
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth = depth.saturating_sub(1),
            _ => {}
        }
        is_at_start = " ,[{".contains(c);
        c == ',' && depth == 0 && quote.is_none()
    })
}
