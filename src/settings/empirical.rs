//! An empirical distribution, from pairs or from the text of a CDF file.

use super::{FromValue, LineError, Schema, Setting, Table, TwoColumns, Value, ValueError, table};
use crate::units::{Cdf, Distribution, Probability, Quantity, Shape};

const FILE_KEYS: Table = table! {
    file: Schema::TEXT,
    text: Schema::TEXT,
    /// What a bare number counts.
    unit: String::SCHEMA,
};
const PAIRS: Schema =
    Schema::List(&Schema::Json(r#"{"type": "array", "minItems": 2, "maxItems": 2}"#));
pub(super) const SCHEMA: Schema =
    Schema::Defined("empirical", &Schema::AnyOf(&[PAIRS, Schema::TEXT, Schema::Keys(&FILE_KEYS)]));

impl<Q: Quantity + FromValue> Distribution<Q> {
    /// A measured distribution. Each point is a value, and the share of draws that do not exceed it.
    /// Both rise from point to point, and the last share is 1. Between two points, all values are
    /// equally likely.
    ///
    /// The points stay in memory until the process ends, once however often they are given.
    ///
    /// ```
    /// use wirepace::prelude::*;
    /// use wirepace::units::Distribution;
    ///
    /// let sizes = Distribution::empirical([(bytes(1000), 0.5), (bytes(50_000), 1.0)])?;
    /// assert_eq!(Distribution::from_cdf("1 50\n50 100", bytes(1000))?, sizes);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn empirical(points: impl IntoIterator<Item = (Q, f64)>) -> Result<Self, ValueError> {
        let points =
            Vec::from_iter(points.into_iter().map(|(value, share)| (Self::whole(value), share)));
        Self::of_points(&points).map_err(|(index, cause)| ValueError::at(None, cause).within(index))
    }

    /// The same from the text of a file. Each line has a value and a share, with spaces, a tab, a
    /// comma or a semicolon between. A value with no unit counts in `unit`s. Shares end at 1 or at 100, and `#` starts a comment.
    pub fn from_cdf(text: &str, unit: Q) -> Result<Self, ValueError> {
        Self::read_cdf(text, Some(unit)).map_err(|cause| ValueError::at(None, cause))
    }

    fn of_points(points: &[(u64, f64)]) -> Result<Self, (usize, String)> {
        Cdf::keep(points).map(|cdf| Self::of(Shape::Empirical { cdf, factor: 1.0 }))
    }

    /// With no `unit`, the heading may name one.
    fn read_cdf(text: &str, unit: Option<Q>) -> Result<Self, String> {
        let at_line = |(line, cause): LineError| format!("line {line}: {cause}");
        let table = TwoColumns::read(text, "a value and a cumulative share").map_err(at_line)?;
        // A bare size is in bytes, and a bare time is an error.
        let unit = if unit.is_some() { unit } else { table.heading.unit().map_err(at_line)? };
        let unit = unit.or(Q::from_value(&"1".into()).ok());
        let at_row = |(index, cause): (usize, String)| at_line((table.rows[index].0, cause));
        let point = |&(line, cells): &(usize, _)| {
            Self::read_line(cells, unit).map_err(|cause| at_line((line, cause)))
        };
        let mut points: Vec<_> = table.rows.iter().map(point).collect::<Result<_, _>>()?;
        let Some(&(_, last)) = points.last() else {
            return Err("it has no line with a value and a share".into());
        };
        if points.iter().any(|&(_, share)| share > 1.0) {
            if last != 100.0 {
                let cause = "the last share must be 1, or 100 where shares are in percent";
                return Err(at_row((points.len() - 1, cause.into())));
            }
            for (_, share) in &mut points {
                *share /= 100.0;
            }
        }
        Self::of_points(&points).map_err(at_row)
    }

    fn read_line([value, share]: [&str; 2], unit: Option<Q>) -> Result<(u64, f64), String> {
        let (value, share) = (Value::from(value), Value::from(share));
        let whole = match unit.zip(f64::from_value(&value).ok()) {
            Some((unit, count)) => Ok((count * Self::whole(unit) as f64).round() as u64),
            None if unit.is_none() && f64::from_value(&value).is_ok() => {
                return Err(format!(
                    "`{value}` needs a unit, here or as in `{{empirical: {{file: NAME, unit: 1ms}}}}`"
                ));
            }
            None => Q::from_value(&value).map(Self::whole),
        };
        let share = f64::from_value(&share)
            .or_else(|_| Probability::from_value(&share).map(Probability::as_f64));
        whole.and_then(|whole| Ok((whole, share?))).map_err(|error| error.to_string())
    }

    /// A list of pairs, or a file's `text`. A scenario puts that in the place of a file's name.
    pub(super) fn read_empirical(value: &Value) -> Result<Self, ValueError> {
        if let Ok(pairs) = value.expect_list("") {
            let point = |(index, pair): (usize, &Value)| match pair.expect_list("") {
                Ok([whole, share]) => Q::from_value(whole)
                    .and_then(|whole| {
                        Ok((Self::whole(whole), Probability::from_value(share)?.as_f64()))
                    })
                    .map_err(|error| error.within(index)),
                _ => Err(pair
                    .error("expected a value and a cumulative share, as in `[10kB, 0.5]`")
                    .within(index)),
            };
            let points: Vec<_> = pairs.iter().enumerate().map(point).collect::<Result<_, _>>()?;
            let at_fault =
                |(index, cause)| pairs.get(index).unwrap_or(value).error(cause).within(index);
            return Self::of_points(&points).map_err(at_fault);
        }
        let unread = || {
            value.error("a file is read only where a scenario names it; give its points as a list")
        };
        let fields = value
            .as_text()
            .map_or(Ok(()), |_| Err(unread()))
            .and_then(|()| value.fields_of(&FILE_KEYS))?;
        let (file, text) =
            (fields.get::<String>("file")?, value.get("text").and_then(Value::as_text));
        let text =
            text.ok_or_else(|| if file.is_some() { unread() } else { value.missing("file") })?;
        let unit = fields.get("unit")?;
        let place = file.map(|file| format!("{}: ", file.escape_debug())).unwrap_or_default();
        Self::read_cdf(text, unit).map_err(|cause| value.error(format_args!("{place}{cause}")))
    }
}
