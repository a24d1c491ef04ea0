//! A distribution in a scenario's spelling.

use serde_json::{Map, Value as Json, json};

use super::{Definitions, FromValue, Schema, Setting, Value, ValueError, empirical};
use crate::units::{Distribution, Quantity, Shape};

/// The shapes that have two parameters.
const SHAPES: [(&str, [&str; 2]); 3] =
    [("uniform", ["min", "max"]), ("normal", ["mean", "sd"]), ("pareto", ["min", "alpha"])];

pub(super) fn schema<Q: Setting>(definitions: &mut Definitions) -> Json {
    let map_of = |keys: Map<_, _>| json!({"type": "object", "required": Vec::from_iter(keys.keys()), "properties": keys, "additionalProperties": false});
    let (quantity, number) = (Q::SCHEMA.to_json(definitions), f64::SCHEMA.to_json(definitions));
    let parameter =
        |key: &str| (key.into(), if key == "alpha" { &number } else { &quantity }.clone());
    let shapes = SHAPES.map(|(name, keys)| (name, map_of(Map::from_iter(keys.map(parameter)))));
    let others = [
        ("exponential", quantity.clone()),
        ("empirical", Schema::to_json(empirical::SCHEMA, definitions)),
    ];
    let maps = others
        .into_iter()
        .chain(shapes)
        .map(|(name, of)| map_of(Map::from_iter([(name.into(), of)])));
    json!({"anyOf": Vec::from_iter([quantity.clone()].into_iter().chain(maps))})
}

impl<Q: Quantity + FromValue> Distribution<Q> {
    pub(crate) const KEYS: &[&str] = &["exponential", "uniform", "normal", "pareto", "empirical"];

    fn read_parameters(name: &str, value: &Value) -> Result<Self, ValueError> {
        let distribution = match SHAPES.into_iter().find(|&(shape, _)| shape == name) {
            None if name == "empirical" => Self::read_empirical(value)?,
            None => Self::exponential(Q::from_value(value)?),
            Some((_, keys @ [first, second])) => {
                let fields = value.fields(&keys)?;
                match name {
                    "uniform" => Self::uniform(fields.require(first)?, fields.require(second)?),
                    "normal" => Self::normal(fields.require(first)?, fields.require(second)?),
                    _ => Self::pareto(fields.require(first)?, fields.require(second)?),
                }
            }
        };
        distribution.check().map_err(|cause| value.error(cause))?;
        Ok(distribution)
    }
}

impl<Q: Quantity + FromValue> FromValue for Distribution<Q> {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if value.entries().is_empty() {
            let is_file =
                |text: &str| [".cdf", ".csv", ".txt"].iter().any(|end| text.ends_with(end));
            return match value.as_text().filter(|text| is_file(text)) {
                Some(_) => {
                    Err(value.error(format_args!("to read a CDF, write `{{empirical: {value}}}`")))
                }
                None => Q::from_value(value).map(Self::from),
            };
        }
        let (name, parameters) = value.only_key(Self::KEYS)?;
        Self::read_parameters(name, parameters).map_err(|error| error.within(name))
    }
}

impl<Q: Quantity + Into<Value>> From<Distribution<Q>> for Value {
    fn from(distribution: Distribution<Q>) -> Self {
        let text = |whole| Distribution::<Q>::quantity(whole).into();
        let (name, parameters) = match distribution.shape {
            Shape::Fixed(whole) => return text(whole),
            Shape::Exponential { mean } => ("exponential", text(mean)),
            Shape::Uniform { min, max } => {
                ("uniform", Value::map([("min", text(min)), ("max", text(max))]))
            }
            Shape::Normal { mean, sd } => {
                ("normal", Value::map([("mean", text(mean)), ("sd", text(sd))]))
            }
            Shape::Pareto { min, alpha } => {
                ("pareto", Value::map([("min", text(min)), ("alpha", alpha.into())]))
            }
            Shape::Empirical { cdf, factor } => {
                let point = |(whole, share): (u64, f64)| {
                    Value::list([text((whole as f64 * factor).round() as u64), share.into()])
                };
                ("empirical", Value::list(cdf.points().map(point)))
            }
        };
        Value::map([(name, parameters)])
    }
}
